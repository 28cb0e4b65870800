//! Bulk sends to the recipients in a CSV file, and a batch's results as one.

use axum::Json;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use postern_core::SessionApi;
use postern_model::batch::{BatchItem, ItemResult, NewBatch, Pace};
use postern_model::media::Purpose;
use postern_model::{Draft, Error};
use postern_sheet::{Mailing, Sheet};
use serde::Deserialize;
use utoipa::ToSchema;

use super::InSession;
use super::batches::{AcceptedBatch, InBatch, accept};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{FileInput, IdempotencyKey, In, Moment, Path, UploadRef, Uploads, WithFiles};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        preview_csv => session(MessagesSend),
        send_csv => session(MessagesSend),
        export_batch => session(MessagesRead),
    ]
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct CsvSend {
    /// The CSV file, unless it is the file of a multipart request. Up to 8 MB and 10,000 rows.
    base64: Option<UploadRef>,
    /// Each `{{placeholder}}` names a column. With a file to send, it is the caption.
    text: Option<String>,
    /// A template's id or name, in place of `text`.
    template_id: Option<String>,
    /// A file for everyone, sent as what its content is.
    media: Option<FileInput>,
    /// The same by its URL, for a multipart request.
    media_url: Option<String>,
    /// The heading over the phone numbers. The default is one such as phone, mobile, whatsapp or number.
    column: Option<String>,
    /// Such as `windows-1252`. The default is to detect it.
    encoding: Option<String>,
    /// Leaves out the rows that are refused. Without it, one of them refuses the request.
    skip_invalid: Option<bool>,
    /// Milliseconds. The default is 3000.
    delay_between_messages: Option<u32>,
    /// Adds up to two thirds more to each delay. The default is true.
    randomize_delay: Option<bool>,
    stop_on_error: Option<bool>,
    /// A repeat of the request under the same id makes no second batch.
    batch_id: Option<String>,
    send_at: Option<Moment>,
}

impl CsvSend {
    async fn read(&self, session: &SessionApi, uploads: &mut Uploads) -> Result<Sheet, Error> {
        let text = match (&self.text, &self.template_id) {
            (Some(_), Some(_)) => return Err(Error::invalid("templateId", "cannot be given with text")),
            (_, Some(template)) => session.template(template).await?.text(),
            (text, None) => text.clone().unwrap_or_default(),
        };
        let missing =
            || Error::invalid("file", "is required: the CSV as the file of a multipart request, or as base64");
        let file = uploads.take(self.base64).ok_or_else(missing)?;
        let mailing = Mailing { text, column: self.column.clone(), encoding: self.encoding.clone() };
        let reading = tokio::task::spawn_blocking(move || {
            if std::fs::metadata(&*file)?.len() > postern_sheet::MOST_BYTES {
                return Err(Error::invalid(
                    "file",
                    format!("is larger than {} MB. Split it", postern_sheet::MOST_BYTES >> 20),
                ));
            }
            Sheet::read(&std::fs::read(&*file)?, &mailing)
        });
        reading.await.unwrap_or(Err(Error::ShuttingDown))
    }

    fn pace(&self) -> Pace {
        let usual = Pace::default();
        Pace {
            delay_between_messages: self.delay_between_messages.unwrap_or(usual.delay_between_messages),
            randomize_delay: self.randomize_delay.unwrap_or(usual.randomize_delay),
            stop_on_error: self.stop_on_error.unwrap_or(usual.stop_on_error),
        }
    }
}

/// See what each row of a CSV file would get, and send nothing
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/preview-csv", tag = "Batches",
    params(InSession), request_body = CsvSend, responses((status = OK, body = Sheet))
)]
async fn preview_csv(In(session): In, WithFiles(send, mut uploads): WithFiles<CsvSend>) -> ApiResult<Json<Sheet>> {
    Ok(Json(send.read(&session, &mut uploads).await?))
}

/// Make a batch with a message for each row of a CSV file
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-csv", tag = "Batches",
    params(InSession, IdempotencyKey), request_body = CsvSend, responses((status = ACCEPTED, body = AcceptedBatch))
)]
async fn send_csv(
    In(session): In,
    key: IdempotencyKey,
    WithFiles(send, mut uploads): WithFiles<CsvSend>,
) -> ApiResult<Response> {
    let (sheet, pace) = (send.read(&session, &mut uploads).await?, send.pace());
    let file = send.media.or(send.media_url.map(|url| FileInput { url: Some(url), ..FileInput::default() }));
    let attachment = match file.map(|file| file.attach(&uploads, Purpose::Document)) {
        Some(attached) => Some(session.media().by_content(attached.map_err(|error| error.within("media"))?).await?),
        None => None,
    };
    if attachment.is_none() && send.template_id.is_none() && send.text.is_none_or(|text| text.trim().is_empty()) {
        return Err(Error::invalid("text", "is required, or else templateId or media").into());
    }
    let item = |(to, text)| match attachment.clone() {
        Some(attachment) => BatchItem { to, draft: Draft::media(attachment, text) },
        None => BatchItem { to, draft: Draft::text(text) },
    };
    let items = sheet.messages(send.skip_invalid.unwrap_or(false))?.into_iter().map(item).collect();
    let send_at = send.send_at.map(|moment| moment.0);
    accept(&session, NewBatch { id: send.batch_id, items, pace, send_at, idempotency_key: key.value }).await
}

/// Download the result of each of a batch's messages as CSV
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/messages/batch/{batchId}/export", tag = "Batches",
    params(InSession, InBatch), responses((status = OK, content_type = "text/csv", body = String))
)]
async fn export_batch(In(session): In, Path(path): Path<InBatch>) -> ApiResult<Response> {
    let batch = session.batch(&path.batch_id).await?;
    let rows = session.batch_results(&batch.id).await?.into_iter().map(|(chat, result)| {
        let (status, [message_id, sent_at, code, message]) = match result {
            ItemResult::Pending => ("pending", Default::default()),
            ItemResult::Cancelled => ("cancelled", Default::default()),
            ItemResult::Sent { message_id, sent_at } => {
                ("sent", [message_id, sent_at.to_string(), "".into(), "".into()])
            }
            ItemResult::Failed { error } => ("failed", ["".into(), "".into(), error.code, error.message]),
        };
        // As an id, the number is text to a spreadsheet, which would round its digits.
        [chat.to_string(), status.to_owned(), message_id, sent_at, code, message]
    });
    let headings = ["chatId", "status", "messageId", "sentAt", "errorCode", "error"].map(str::to_owned);
    let saved_as = format!("attachment; filename=\"{}.csv\"", batch.id);
    let headers = [(CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()), (CONTENT_DISPOSITION, saved_as)];
    Ok((headers, postern_sheet::export([headings].into_iter().chain(rows))).into_response())
}
