//! A body that brings files: JSON with base64 in it, or a multipart form. The files go to disk as they arrive.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use axum::body::Body;
use axum::extract::{DefaultBodyLimit, FromRequest, Multipart, Request};
use axum::http::header::CONTENT_TYPE;
use futures_util::{StreamExt, TryStreamExt};
use postern_core::ports::media::Limit;
use postern_model::Error;
use postern_model::media::{Attachment, Claims, Purpose, Source, Upload};
use postern_model::text::Binary;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use tokio::io::{AsyncWriteExt, BufWriter};
use utoipa::ToSchema;

use super::budget::{self, LARGE_SHAPE, Share};
use super::json_files::{Piece, Splitter, is_link};
use super::{broke_off, check_size, check_still_allowed, lenient, refuse_compressed};
use crate::Api;
use crate::edge::RequestInfo;
use crate::error::{ApiError, ApiResult};

/// Apart from the files. A bulk request has room for its 10,000 messages.
const MOST_TEXT_KB: usize = 16 << 10;
const MOST_FILES: usize = 10_000;
const MOST_FORM_FIELDS: usize = 50_000;
const MOST_UNREAD_BYTES: usize = 8 << 20;

pub struct WithFiles<T>(pub T, pub Uploads);

#[derive(Default)]
pub struct Uploads {
    /// `None` for an empty string in place of a file.
    in_json: Vec<Option<(Arc<Upload>, Claims)>>,
    in_form: Option<(Arc<Upload>, Claims)>,
}

/// The file in base64, which may be wrapped, unpadded, URL-safe or a `data:` URL.
#[derive(Debug, Clone, Copy, Deserialize, ToSchema)]
#[schema(value_type = String, format = Byte)]
pub struct UploadRef(u32);

/// A file: `url` or `base64`, or the file of a multipart request.
#[derive(Debug, Clone, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct FileInput {
    pub url: Option<String>,
    pub base64: Option<UploadRef>,
    /// The file's content outranks it.
    pub mimetype: Option<String>,
    pub filename: Option<String>,
    /// For audio: sends it as a voice note.
    pub ptt: Option<bool>,
}

impl Uploads {
    /// The file that `base64` names, or else the form's, which no other field can then have.
    pub(crate) fn take(&mut self, base64: Option<UploadRef>) -> Option<Arc<Upload>> {
        let in_json = base64.and_then(|UploadRef(number)| self.in_json.get(number as usize)?.clone());
        in_json.or_else(|| self.in_form.take()).map(|(upload, _)| upload)
    }
}

impl FileInput {
    pub fn attach(self, uploads: &Uploads, purpose: Purpose) -> Result<Attachment, Error> {
        let filled = |text: Option<String>| text.filter(|text| !text.trim().is_empty());
        let claims = Claims { mimetype: filled(self.mimetype), filename: filled(self.filename) };
        let in_json = self.base64.and_then(|UploadRef(number)| uploads.in_json.get(number as usize)?.clone());
        let (source, claims) = match (in_json.or_else(|| uploads.in_form.clone()), filled(self.url)) {
            (Some((upload, its_own)), _) => (Source::Upload(upload), claims.or(its_own)),
            (None, Some(url)) => (Source::Url(url), claims),
            (None, None) => {
                return Err(Error::invalid("url", "is required, or else base64 or the file of a multipart request"));
            }
        };
        Ok(Attachment {
            source,
            claims,
            purpose: if purpose == Purpose::Audio && self.ptt == Some(true) { Purpose::Voice } else { purpose },
        })
    }
}

/// One of Evolution's fields, which holds a URL or base64.
#[derive(Deserialize)]
#[serde(untagged, expecting = "must be a URL or base64")]
pub enum LinkOrFile {
    Spooled(UploadRef),
    Text(String),
}

impl LinkOrFile {
    /// Without the field, the file of a multipart request takes its place.
    pub async fn attach(
        given: Option<Self>,
        field: &str,
        api: &Api,
        uploads: &Uploads,
        purpose: Purpose,
        Claims { mimetype, filename }: Claims,
    ) -> Result<Attachment, Error> {
        let (mut file, invalid) =
            (FileInput { mimetype, filename, ..FileInput::default() }, |problem| Error::invalid(field, problem));
        match given {
            Some(Self::Spooled(number)) => file.base64 = Some(number),
            Some(Self::Text(url)) if is_link(url.as_bytes()) => file.url = Some(url),
            Some(Self::Text(text)) if uploads.in_form.is_none() => {
                let (bytes, mimetype) = Binary::parse(&text).ok_or_else(|| invalid("must be a URL or base64"))?;
                let mut spool =
                    Spool { api, limit: api.gateway.media.limits().of(purpose.kind()), written: 0, current: None };
                spool.write(&bytes.0).await?;
                let in_form = spool.finish(Claims { mimetype: mimetype.map(str::to_owned), filename: None }).await?;
                return file
                    .attach(&Uploads { in_json: Vec::new(), in_form }, purpose)
                    .map_err(|_| invalid("must not be empty"));
            }
            _ => {}
        }
        file.attach(uploads, purpose)
            .map_err(|_| invalid("is required, as a URL, as base64 or as the file of a multipart request"))
    }
}

/// Writes one request's files.
struct Spool<'a> {
    api: &'a Api,
    /// For all of them together.
    limit: Limit,
    written: u64,
    current: Option<(Upload, BufWriter<tokio::fs::File>, Sha256)>,
}

impl Spool<'_> {
    async fn write(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.written += bytes.len() as u64;
        self.limit.check(self.written)?;
        if self.current.is_none() && !bytes.is_empty() {
            let file = self.api.gateway.media.scratch_file()?;
            let writer = BufWriter::with_capacity(256 * 1024, tokio::fs::File::create(&file).await?);
            self.current = Some((Upload { file, digest: Binary::default() }, writer, Sha256::new()));
        }
        if let Some((_, writer, digest)) = &mut self.current {
            digest.update(bytes);
            writer.write_all(bytes).await?;
        }
        Ok(())
    }

    /// `None` for a file that was empty.
    async fn finish(&mut self, claims: Claims) -> Result<Option<(Arc<Upload>, Claims)>, Error> {
        let Some((upload, mut writer, digest)) = self.current.take() else { return Ok(None) };
        writer.flush().await?;
        Ok(Some((Arc::new(Upload { digest: Binary(digest.finalize().to_vec()), ..upload }), claims)))
    }

    async fn read_json<T: DeserializeOwned>(
        mut self,
        request: Request,
        mut splitter: Splitter,
    ) -> ApiResult<(T, Uploads)> {
        let mut share = Share::new(true);
        let (mut chunks, mut uploads) = (request.into_body().into_data_stream(), Uploads::default());
        while let Some(chunk) = chunks.try_next().await.map_err(broke_off)? {
            for piece in splitter.feed(&chunk)? {
                match piece {
                    Piece::Bytes(bytes) => self.write(&bytes).await?,
                    Piece::EndOfFile(_) if uploads.in_json.len() >= MOST_FILES => {
                        return Err(Error::invalid("body", format!("has more than {MOST_FILES} files")).into());
                    }
                    Piece::EndOfFile(mimetype) => {
                        uploads.in_json.push(self.finish(Claims { mimetype, filename: None }).await?)
                    }
                }
            }
            check_size(splitter.json.len(), MOST_TEXT_KB)?;
            share.grow_to(splitter.json.len())?;
        }
        Ok((budget::parse(splitter.json, LARGE_SHAPE).await?, uploads))
    }

    /// A field that comes more than once is a list.
    async fn read_form<T: DeserializeOwned>(mut self, request: Request) -> ApiResult<(T, Uploads)> {
        let malformed = |cause: String| Error::invalid("body", format!("is not a whole multipart form ({cause})"));
        let (unread, mut share, mut count) = (Arc::<AtomicUsize>::default(), Share::new(true), 0);
        let mut request = request.map(|body| counting_into(body, unread.clone()));
        DefaultBodyLimit::disable().apply(&mut request);
        let mut form = Multipart::from_request(request, &()).await.map_err(|error| malformed(error.body_text()))?;
        let (mut fields, mut uploads, mut text_bytes) = (Map::new(), Uploads::default(), 0);
        while let Some(mut field) = form.next_field().await.map_err(|error| malformed(error.body_text()))? {
            let (name, mut text) = (field.name().unwrap_or_default().trim_end_matches("[]").to_owned(), Vec::new());
            count += 1;
            if count > MOST_FORM_FIELDS {
                return Err(Error::TooLarge(format!("body: has more than {MOST_FORM_FIELDS} fields.")).into());
            }
            let is_file = name == "file" || field.file_name().is_some();
            if (is_file && uploads.in_form.is_some()) || (!is_file && name == "base64") {
                return Err(Error::invalid(name, "is one file too many: a form carries one, as a file part").into());
            }
            let claims = Claims {
                mimetype: field.content_type().map(str::to_owned),
                filename: field.file_name().map(str::to_owned),
            };
            while let Some(chunk) = field.chunk().await.map_err(|error| malformed(error.body_text()))? {
                unread.store(0, Relaxed);
                if is_file {
                    self.write(&chunk).await?;
                } else {
                    share.grow_to(text_bytes + text.len() + chunk.len())?;
                    check_size(text_bytes + text.len() + chunk.len(), MOST_TEXT_KB)?;
                    text.extend(chunk);
                }
            }
            if is_file {
                uploads.in_form =
                    Some(self.finish(claims).await?.ok_or_else(|| Error::MediaInvalid("it is empty".to_owned()))?);
                continue;
            }
            text_bytes += name.len() + text.len() + 1;
            check_size(text_bytes, MOST_TEXT_KB)?;
            let value = Value::from(String::from_utf8(text).map_err(|_| Error::invalid(&name, "is not UTF-8"))?);
            match fields.entry(name).or_insert(Value::Null) {
                Value::Array(values) => values.push(value),
                first @ Value::Null => *first = value,
                second => *second = Value::Array(vec![second.take(), value]),
            }
        }
        fields.retain(|_, value| value != "");
        Ok((lenient::read(Value::Object(fields), "body")?, uploads))
    }
}

/// The parser of forms holds whatever comes before it finds a part's content, so a body breaks off if that is too much.
fn counting_into(body: Body, unread: Arc<AtomicUsize>) -> Body {
    Body::from_stream(body.into_data_stream().map(move |chunk| match chunk {
        Ok(chunk) if unread.fetch_add(chunk.len(), Relaxed) > MOST_UNREAD_BYTES => {
            Err(axum::Error::new("no part begins"))
        }
        other => other,
    }))
}

impl<T: DeserializeOwned> FromRequest<Api> for WithFiles<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, api: &Api) -> ApiResult<Self> {
        refuse_compressed(&request)?;
        let limits = api.gateway.media.limits();
        let largest = [limits.image, limits.audio, limits.video]
            .into_iter()
            .fold(limits.document, |a, b| if b.most_bytes > a.most_bytes { b } else { a });
        let is_native = request.extensions().get::<RequestInfo>().is_none_or(|info| info.dialect.is_native());
        let splitter = if is_native { Splitter::default() } else { Splitter::for_evolution() };
        let limit = match request.uri().path().rsplit(['/', '-']).next().filter(|_| is_native) {
            Some("image" | "sticker" | "picture") => limits.image,
            Some("audio" | "voice") => limits.audio,
            Some("video") => limits.video,
            Some("document") => limits.document,
            Some("csv") => Limit { most_bytes: largest.most_bytes + postern_sheet::MOST_BYTES, ..largest },
            _ => largest,
        };
        let (spool, caller) = (Spool { api, limit, written: 0, current: None }, request.extensions().get().cloned());
        let is_form = request
            .headers()
            .get(CONTENT_TYPE)
            .is_some_and(|kind| kind.as_bytes().to_ascii_lowercase().starts_with(b"multipart/"));
        let read = if is_form { spool.read_form(request).await } else { spool.read_json(request, splitter).await };
        check_still_allowed(caller)?;
        read.map(|(fields, uploads)| Self(fields, uploads))
    }
}
