//! Bulk and scheduled sends.

use axum::Json;
use axum::http::StatusCode;
use axum::response::Response;
use postern_core::SessionApi;
use postern_model::address::Address;
use postern_model::batch::{Batch, BatchItem, BatchProgress, BatchStatus, ItemResult, NewBatch, Pace};
use postern_model::media::Purpose;
use postern_model::text::fill;
use postern_model::{Draft, Error, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::envelope::respond;
use super::{InSession, Paging};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{FileInput, IdempotencyKey, In, Moment, Path, Query, Uploads, Variables, WithFiles};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        send_bulk => session(MessagesSend),
        list_batches => session(MessagesRead),
        get_batch => session(MessagesRead),
        cancel_batch => session(MessagesSend),
    ]
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Bulk {
    /// Up to 10,000.
    messages: Vec<BulkItem>,
    options: Option<Pace>,
    /// A repeat of the request under the same id makes no second batch.
    batch_id: Option<String>,
    send_at: Option<Moment>,
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct BulkItem {
    chat_id: Address,
    r#type: BulkKind,
    content: BulkContent,
    /// With these, each `{{placeholder}}` of the text or caption must have a value.
    variables: Option<Variables>,
}

#[derive(Debug, Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum BulkKind {
    Text,
    Image,
    Video,
    Audio,
    Document,
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct BulkContent {
    text: Option<String>,
    caption: Option<String>,
    mentions: Option<Vec<Address>>,
    image: Option<FileInput>,
    video: Option<FileInput>,
    audio: Option<FileInput>,
    document: Option<FileInput>,
}

impl BulkItem {
    fn read(self, uploads: &Uploads) -> Result<BatchItem, Error> {
        let (content, mut text) =
            (self.content.clone(), self.content.text.or(self.content.caption).unwrap_or_default());
        if let Some(Variables(values)) = &self.variables {
            text = fill(&text, "variables", values)?;
        }
        let (file, purpose) = match self.r#type {
            BulkKind::Text => {
                return Ok(BatchItem {
                    to: self.chat_id,
                    draft: Draft { mentions: content.mentions.unwrap_or_default(), ..Draft::text(text) },
                });
            }
            BulkKind::Image => (content.image, Purpose::Image),
            BulkKind::Video => (content.video, Purpose::Video),
            BulkKind::Audio => (content.audio, Purpose::Audio),
            BulkKind::Document => (content.document, Purpose::Document),
        };
        let field = format!("content.{purpose}");
        let attachment = file
            .ok_or_else(|| Error::invalid(&field, "is required"))?
            .attach(uploads, purpose)
            .map_err(|error| error.within(&field))?;
        Ok(BatchItem {
            to: self.chat_id,
            draft: Draft { mentions: content.mentions.unwrap_or_default(), ..Draft::media(attachment, text) },
        })
    }
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct AcceptedBatch {
    batch_id: String,
    status: BatchStatus,
    total_messages: u32,
    estimated_completion_time: Timestamp,
    status_url: String,
}

pub(super) async fn accept(session: &SessionApi, new: NewBatch) -> ApiResult<Response> {
    let (batch, is_replayed) = session.create_batch(new).await?;
    let accepted = AcceptedBatch {
        status_url: format!("/api/sessions/{}/messages/batch/{}", batch.session, batch.id),
        estimated_completion_time: batch.due_at + batch.pace.delay(0.5) * batch.progress.total.saturating_sub(1),
        batch_id: batch.id,
        status: batch.status,
        total_messages: batch.progress.total,
    };
    Ok(respond(StatusCode::ACCEPTED, is_replayed, accepted))
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct BatchView {
    batch_id: String,
    status: BatchStatus,
    progress: BatchProgress,
    /// When a scheduled batch starts, or one that WhatsApp's restriction has paused goes on.
    waits_until: Option<Timestamp>,
    started_at: Option<Timestamp>,
    completed_at: Option<Timestamp>,
    /// Only where one batch is asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    results: Option<Vec<ItemView>>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ItemView {
    chat_id: Address,
    #[serde(flatten)]
    result: ItemResult,
}

fn show(batch: Batch) -> BatchView {
    let Batch { id: batch_id, status, progress, started_at, completed_at, due_at, .. } = batch;
    let waits_until = Some(due_at).filter(|due_at| completed_at.is_none() && *due_at > Timestamp::now());
    BatchView { batch_id, status, progress, waits_until, started_at, completed_at, results: None }
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
pub(super) struct InBatch {
    pub batch_id: String,
}

/// Store many messages, and send them at a pace
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-bulk", tag = "Batches",
    params(InSession, IdempotencyKey), request_body = Bulk, responses((status = ACCEPTED, body = AcceptedBatch))
)]
async fn send_bulk(
    In(session): In,
    key: IdempotencyKey,
    WithFiles(bulk, uploads): WithFiles<Bulk>,
) -> ApiResult<Response> {
    let read = |(index, item): (usize, BulkItem)| {
        item.read(&uploads).map_err(|error| error.within(&format!("messages[{index}]")))
    };
    let items = bulk.messages.into_iter().enumerate().map(read).collect::<Result<_, _>>()?;
    let (pace, send_at) = (bulk.options.unwrap_or_default(), bulk.send_at.map(|moment| moment.0));
    accept(&session, NewBatch { id: bulk.batch_id, items, pace, send_at, idempotency_key: key.value }).await
}

/// List batches and scheduled sends, newest first
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/messages/batch", tag = "Batches",
    params(InSession, Paging), responses((status = OK, body = [BatchView]))
)]
async fn list_batches(In(session): In, Query(paging): Query<Paging>) -> ApiResult<Json<Vec<BatchView>>> {
    Ok(Json(session.batches(paging.page()?).await?.into_iter().map(show).collect()))
}

/// Get a batch, with the result of each message
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/messages/batch/{batchId}", tag = "Batches",
    params(InSession, InBatch), responses((status = OK, body = BatchView))
)]
async fn get_batch(In(session): In, Path(path): Path<InBatch>) -> ApiResult<Json<BatchView>> {
    let batch = show(session.batch(&path.batch_id).await?);
    let results =
        session.batch_results(&path.batch_id).await?.into_iter().map(|(chat_id, result)| ItemView { chat_id, result });
    Ok(Json(BatchView { results: Some(results.collect()), ..batch }))
}

/// Cancel what a batch has not sent
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/batch/{batchId}/cancel", tag = "Batches",
    params(InSession, InBatch), responses((status = OK, body = BatchView))
)]
async fn cancel_batch(In(session): In, Path(path): Path<InBatch>) -> ApiResult<Json<BatchView>> {
    Ok(Json(show(session.cancel_batch(&path.batch_id).await?)))
}
