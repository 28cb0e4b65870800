//! The made-up history that a phone shares with its linked devices.

use std::io::Write;

use anyhow::Result;
use postern_model::address::PhoneNumber;
use postern_model::proto;
use wa::message::peer_data_operation_request_message::HistorySyncOnDemandRequest;
use wa::message::{HistorySyncNotification, HistorySyncType};
use wacore::download::MediaType;
use wacore::upload::encrypt_media;
use waproto::whatsapp as wa;

use crate::cdn::Cdn;
use crate::stanza::{new_id, now};

pub(crate) const MESSAGES_PER_CHUNK: u32 = 5000;
const MOST_ON_DEMAND: i32 = 50;

/// Every third is the account's own.
fn entry(chat: &str, text: String, back: u32, written_at: u64) -> wa::HistorySyncMsg {
    let message = proto!(wa::WebMessageInfo {
        key: proto!(wa::MessageKey { remote_jid: chat.to_owned(), from_me: back % 3 == 2, id: new_id() }),
        message: proto!(wa::Message { conversation: text }),
        message_timestamp: written_at,
    });
    proto!(wa::HistorySyncMsg { message })
}

fn pack(history: &wa::HistorySync) -> Result<Vec<u8>> {
    let mut packer = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(&waproto::codec::history_sync_to_vec(history))?;
    Ok(packer.finish()?)
}

fn notice(history_sync_notification: HistorySyncNotification) -> wa::Message {
    let r#type = wa::message::protocol_message::Type::HISTORY_SYNC_NOTIFICATION;
    proto!(wa::Message { protocol_message: proto!(wa::message::ProtocolMessage { r#type, history_sync_notification }) })
}

/// Uploads the chunk that begins `first` messages back, and returns the notice of it.
pub(crate) fn chunk(cdn: &Cdn, chats: &[PhoneNumber], first: u32, messages: u32, days: u32) -> Result<wa::Message> {
    let mut conversations: Vec<_> =
        chats.iter().map(|chat| proto!(wa::Conversation { id: format!("{chat}@s.whatsapp.net") })).collect();
    for back in first..messages.min(first + MESSAGES_PER_CHUNK) {
        let conversation = &mut conversations[back as usize % chats.len()];
        let age = 60 + u64::from(back) * u64::from(days) * 24 * 3600 / u64::from(messages);
        conversation.messages.push(entry(
            &conversation.id,
            format!("Old message {back}"),
            back,
            now().unsigned_abs().saturating_sub(age),
        ));
    }
    let chunk_order = 1 + first / MESSAGES_PER_CHUNK;
    let (progress, sync_type) =
        (100 * chunk_order / messages.div_ceil(MESSAGES_PER_CHUNK), wa::history_sync::HistorySyncType::RECENT);
    let packed = pack(&proto!(wa::HistorySync { sync_type, conversations, chunk_order, progress }))?;
    let sealed = encrypt_media(&packed, MediaType::History)?;
    Ok(notice(proto!(HistorySyncNotification {
        direct_path: cdn.put(&sealed.data_to_upload)?,
        media_key: sealed.media_key.to_vec(),
        file_sha256: sealed.file_sha256.to_vec(),
        file_enc_sha256: sealed.file_enc_sha256.to_vec(),
        file_length: packed.len() as u64,
        sync_type: HistorySyncType::RECENT,
        chunk_order,
        progress
    })))
}

/// One a day before the message that is named. `None` for a request that a phone would pass over.
pub(crate) fn older_messages(request: &HistorySyncOnDemandRequest) -> Option<Result<wa::Message>> {
    // In spite of its name, the field holds seconds.
    let (chat, oldest) =
        (request.chat_jid.clone()?, request.oldest_msg_timestamp_ms.filter(|at| (0..=now()).contains(at))?);
    let messages = (1..=request.on_demand_msg_count?.clamp(0, MOST_ON_DEMAND).unsigned_abs()).map(|back| {
        entry(
            &chat,
            format!("Older message {back}"),
            back,
            oldest.unsigned_abs().saturating_sub(u64::from(back) * 24 * 3600),
        )
    });
    let conversations = vec![proto!(wa::Conversation { messages: Vec::from_iter(messages), id: chat })];
    let packed =
        pack(&proto!(wa::HistorySync { sync_type: wa::history_sync::HistorySyncType::ON_DEMAND, conversations }));
    let sync_type = HistorySyncType::ON_DEMAND;
    Some(packed.map(|packed| {
        notice(proto!(HistorySyncNotification { sync_type, initial_hist_bootstrap_inline_payload: packed }))
    }))
}
