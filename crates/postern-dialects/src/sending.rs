//! What the dialects' sends have in common.

use postern_api::gate::AuditNote;
use postern_core::SessionApi;
use postern_model::address::{Address, Peer, PhoneNumber};
use postern_model::message::Sent;
use postern_model::{Draft, Error, Timestamp};
use serde_json::json;

/// Their clients take an answer to mean "accepted", and would send again after an error. So a message that is stored,
/// and waits for WhatsApp, is a success.
pub(crate) async fn accepted(session: &SessionApi, outcome: Result<Sent, Error>) -> Result<Sent, Error> {
    let (Err(Error::SendUnconfirmed { message_id: id }) | Err(Error::IdempotencyKeyInProgress { message_id: id })) =
        &outcome
    else {
        return outcome;
    };
    let Ok(stored) = session.message(None, id).await else { return outcome };
    Ok(Sent {
        id: id.clone(),
        chat: stored.message.chat.address,
        at: Timestamp::now(),
        replayed: false,
        is_pending: true,
    })
}

/// A quote of a message that is not known is dropped, as those gateways do. It may be from before the move.
pub(crate) async fn send(
    session: &SessionApi,
    to: &Address,
    mut draft: Draft,
    key: Option<String>,
) -> Result<Sent, Error> {
    if let Some(id) = &draft.quoted_id {
        let is_here = |chat: &Peer| {
            let respelled = to.phone().and_then(PhoneNumber::other_spelling).map(Address::Phone);
            chat.address == *to || chat.stable_address() == *to || Some(&chat.address) == respelled.as_ref()
        };
        match session.message(None, id).await {
            Ok(quoted) if is_here(&quoted.message.chat) => {}
            Ok(_) | Err(Error::NotFound { .. }) => draft.quoted_id = None,
            Err(error) => return Err(error),
        }
    }
    accepted(session, session.send(to, draft, key).await).await
}

type Header = [(&'static str, &'static str); 1];

pub(crate) fn noted(sent: &Sent) -> (axum::Extension<AuditNote>, Option<Header>) {
    (
        AuditNote::of(json!({ "chatId": sent.chat, "messageId": sent.id })),
        sent.replayed.then_some([("idempotent-replayed", "true")]),
    )
}
