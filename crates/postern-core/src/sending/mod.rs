//! From a draft to WhatsApp's answer: single messages, changes to messages, status posts and batches.

mod batches;
mod changes;
mod compose;
mod drafts;
mod idempotency;
mod new_chats;
pub(crate) mod scheduler;
mod send;
mod spelling;
mod status;
mod templates;

pub(crate) use self::send::Until;
