//! A static model, as Model2Vec and WordLlama make them: a text's vector is the mean of its tokens' rows in a table.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use async_trait::async_trait;
use postern_core::ports::models::{EmbedAs, Embedder, EmbeddingModel, ModelError};
use safetensors::SafeTensors;
use tokenizers::Tokenizer;
use tokio::sync::OnceCell;

use crate::tensors::Tensor;

const TABLE_NAMES: [&str; 2] = ["embeddings", "embedding.weight"];
const UNKNOWN_TOKENS: [&str; 2] = ["[UNK]", "<unk>"];

#[derive(Debug, thiserror::Error)]
#[error("must be a folder with one {0}, or whose folder {1} has one")]
pub struct FolderError(&'static str, &'static str);

/// It is loaded when it is first used.
pub struct LocalEmbedder {
    model: EmbeddingModel,
    weights: PathBuf,
    tokenizer: PathBuf,
    loaded: OnceCell<Arc<Loaded>>,
}

struct Loaded {
    tokenizer: Tokenizer,
    unknown: Option<u32>,
    file: Vec<u8>,
    table: Tensor,
    /// Each token's row, where tokens share rows.
    mapping: Option<Tensor>,
    weights: Option<Tensor>,
}

/// The file with the usual name, or else the only one of its kind.
fn find(folder: &Path, usual: &str, subfolder: &str, is_of_kind: fn(&str) -> bool) -> Option<PathBuf> {
    let only_in = |folder: &Path| {
        let entries = std::fs::read_dir(folder).ok()?.flatten();
        let found: Vec<_> = entries.filter(|it| it.file_name().to_str().is_some_and(is_of_kind)).collect();
        if let [only] = &found[..] { Some(only.path()) } else { None }
    };
    Some(folder.join(usual))
        .filter(|it| it.is_file())
        .or_else(|| only_in(folder))
        .or_else(|| only_in(&folder.join(subfolder)))
}

fn stamp(path: &Path) -> String {
    let size_and_time = || {
        let metadata = path.metadata().ok()?;
        Some((metadata.len(), metadata.modified().ok()?.duration_since(UNIX_EPOCH).ok()?.as_millis()))
    };
    let (size, time) = size_and_time().unwrap_or_default();
    format!("{} {size} {time}", path.display())
}

impl LocalEmbedder {
    /// It blocks, but reads none of the files.
    pub fn find(folder: &Path) -> Result<Self, FolderError> {
        let weights = find(folder, "model.safetensors", "weights", |name| name.ends_with(".safetensors"));
        let weights = weights.ok_or(FolderError(".safetensors file", "weights"))?;
        let is_tokenizer = |name: &str| name.contains("tokenizer") && name.ends_with(".json");
        let tokenizer = find(folder, "tokenizer.json", "tokenizers", is_tokenizer);
        let tokenizer = tokenizer.ok_or(FolderError("tokenizer.json", "tokenizers"))?;
        let name =
            weights.file_stem().filter(|stem| *stem != "model").or(folder.file_name()).unwrap_or("model".as_ref());
        let (name, fingerprint) =
            (name.to_string_lossy().into_owned(), format!("local {} {}", stamp(&weights), stamp(&tokenizer)));
        let model = EmbeddingModel { provider: "local", name, fingerprint, dimensions: None, is_local: true };
        Ok(Self { model, weights, tokenizer, loaded: OnceCell::new() })
    }
}

impl Loaded {
    fn read(weights: &Path, tokenizer: &Path) -> Result<Self, String> {
        let unreadable = |path: &Path, cause: &dyn std::fmt::Display| {
            format!("cannot read {} ({cause})", path.file_name().unwrap_or_default().display())
        };
        let json = std::fs::read(tokenizer).map_err(|error| unreadable(tokenizer, &error))?;
        let parsed = Tokenizer::from_bytes(json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&json));
        let mut parsed = parsed.map_err(|error| unreadable(tokenizer, &error))?;
        parsed.with_padding(None).with_truncation(None).map_err(|error| unreadable(tokenizer, &error))?;

        let file = std::fs::read(weights).map_err(|error| unreadable(weights, &error))?;
        let (header_length, metadata) =
            SafeTensors::read_metadata(&file).map_err(|error| unreadable(weights, &error))?;
        let tensor = |name: &str| Tensor::new(metadata.info(name)?, size_of::<u64>() + header_length);
        let table = TABLE_NAMES.into_iter().find_map(tensor).filter(|it| it.shape.len() == 2 && !it.shape.contains(&0));
        let table = table.ok_or("is no static model, as it has no table named embeddings or embedding.weight")?;
        let (mapping, weights) = (tensor("mapping"), tensor("weights"));
        if mapping.as_ref().unwrap_or(&table).shape.first() < Some(&parsed.get_vocab_size(false)) {
            return Err("has a tokenizer of another model, with more tokens than its table has rows".to_owned());
        }
        let unknown = UNKNOWN_TOKENS.into_iter().find_map(|token| parsed.token_to_id(token));
        Ok(Self { tokenizer: parsed, unknown, file, table, mapping, weights })
    }

    /// The sum, which points the same way as the mean.
    fn embed(&self, text: &str) -> Result<Vec<f32>, ModelError> {
        let Self { file, table, .. } = self;
        let tokens = self.tokenizer.encode_fast(text, false).map_err(|error| ModelError::Refused(error.to_string()))?;
        let (rows, width) = (table.shape[0], table.shape[1]);
        let mut sum = vec![0.0; width];
        for token in tokens.get_ids().iter().filter(|token| Some(**token) != self.unknown).map(|it| *it as usize) {
            let look_up = |tensor: &Option<Tensor>| tensor.as_ref()?.at(file, token);
            let row = look_up(&self.mapping).map_or(token, |row| row as usize).min(rows);
            let weight = look_up(&self.weights).unwrap_or(1.0);
            table.for_each(file, row * width..(row + 1) * width, |place, number| sum[place] += weight * number);
        }
        Ok(sum)
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, ModelError> + Send + 'static,
) -> Result<T, ModelError> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|_| ModelError::Unusable("has a tokenizer that failed".to_owned()))?
}

#[async_trait]
impl Embedder for LocalEmbedder {
    fn model(&self) -> &EmbeddingModel {
        &self.model
    }

    async fn embed(&self, texts: Vec<String>, _: EmbedAs) -> Result<Vec<Vec<f32>>, ModelError> {
        let load = || {
            let (weights, tokenizer) = (self.weights.clone(), self.tokenizer.clone());
            blocking(move || Loaded::read(&weights, &tokenizer).map(Arc::new).map_err(ModelError::Unusable))
        };
        let loaded = self.loaded.get_or_try_init(load).await?.clone();
        blocking(move || texts.iter().map(|text| loaded.embed(text)).collect()).await
    }
}
