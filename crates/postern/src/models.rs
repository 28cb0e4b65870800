//! Puts together what uses language models: memory, and the understanding of media.

use std::sync::Arc;

use anyhow::Result;
use postern_core::media::UnderstandingOptions;
use postern_core::ports::models::{Embedder, Interpreter};
use postern_memory::{Memory, MemoryOptions};
use postern_models::{Describer, Endpoint, GeminiEmbedder, LocalEmbedder, OpenAiEmbedder, Transcriber};
use rustls::ClientConfig;

use crate::settings::{Embeddings, RemoteModel, Settings};

fn endpoint(model: &RemoteModel, tls: &ClientConfig) -> Result<Endpoint> {
    Ok(Endpoint::new(model.endpoint.clone(), tls.clone())?)
}

fn embedder(embeddings: &Embeddings, tls: &ClientConfig) -> Result<Arc<dyn Embedder>> {
    Ok(match embeddings {
        Embeddings::OpenAi(model, size) => {
            Arc::new(OpenAiEmbedder::new(endpoint(model, tls)?, model.name.clone(), *size))
        }
        Embeddings::Gemini(model, size) => Arc::new(GeminiEmbedder::new(endpoint(model, tls)?, &model.name, *size)),
        Embeddings::Local(folder) => Arc::new(LocalEmbedder::find(folder)?),
    })
}

pub(crate) fn memory(settings: &Settings, tls: &ClientConfig) -> Result<Arc<Memory>> {
    let (memory, is_shared) = (&settings.memory, settings.cluster.is_enabled);
    Ok(Memory::new(match memory.is_enabled {
        false => Err("Set MEMORY_ENABLED=true."),
        // Each node would otherwise remember something else.
        true if is_shared && memory.workspaces.is_none() => {
            Err("In a cluster, set WORKSPACES_DIR to a folder that all nodes share.")
        }
        true => Ok(MemoryOptions {
            workspaces: settings.workspaces(),
            indexes: settings.data_dir.join("memory-index"),
            is_shared,
            chunking: memory.chunking,
            embedders: settings.models.embeddings.iter().map(|it| embedder(it, tls)).collect::<Result<_>>()?,
            vector_weight: memory.vector_weight,
            batch_from: memory.batch_from,
            most_bytes: memory.most_bytes,
            may_index_chats: !settings.seals_messages,
        }),
    }))
}

pub(crate) fn understanding(Settings { models, .. }: &Settings, tls: &ClientConfig) -> Result<UnderstandingOptions> {
    let transcriber = |model: &RemoteModel| -> Result<Arc<dyn Interpreter>> {
        let language = models.transcription_language.clone();
        Ok(Arc::new(Transcriber { endpoint: endpoint(model, tls)?, model: model.name.clone(), language }))
    };
    let describer = |model: &RemoteModel| -> Result<Arc<dyn Interpreter>> {
        let prompt = models.description_prompt.clone();
        Ok(Arc::new(Describer { endpoint: endpoint(model, tls)?, model: model.name.clone(), prompt }))
    };
    Ok(UnderstandingOptions {
        transcriber: models.transcription.as_ref().map(transcriber).transpose()?,
        describer: models.description.as_ref().map(describer).transpose()?,
        audio: models.audio_limit,
        image: models.image_limit,
        video: models.video_limit,
    })
}
