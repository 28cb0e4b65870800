//! What a linked device can ask of its own phone: a message that it did not get, and a chat's older messages.

use anyhow::Result;
use buffa::Message;
use postern_model::proto;
use wa::message::peer_data_operation_request_response_message::{PeerDataOperationResult, peer_data_operation_result};
use wa::message::protocol_message::Type as Protocol;
use waproto::whatsapp as wa;

use super::{DeviceId, Network};
use crate::history;
use crate::stanza::now;

impl Network {
    pub(super) fn answer_own_device(&mut self, asker: DeviceId, id: &str, message: &wa::Message) -> Result<()> {
        let request = &message.protocol_message.peer_data_operation_request_message;
        if let Some(notice) = request.history_sync_on_demand_request.as_option().and_then(history::older_messages) {
            return self.tell_own_device(asker, &notice?);
        }
        let phone = self.phone_mut(asker.phone)?.0;
        let results = request.placeholder_message_resend_request.iter().filter_map(|wanted| {
            let (key, (_, message)) =
                (wanted.message_key.as_option()?.clone(), phone.history.find(wanted.message_key.id.as_ref()?)?);
            let entry = proto!(wa::WebMessageInfo { key, message, message_timestamp: now().unsigned_abs() });
            let found = proto!(peer_data_operation_result::PlaceholderMessageResendResponse {
                web_message_info_bytes: entry.encode_to_vec()
            });
            Some(proto!(PeerDataOperationResult { placeholder_message_resend_response: found }))
        });
        let results = Vec::from_iter(results);
        if results.is_empty() {
            return Ok(());
        }
        let protocol_message = proto!(wa::message::ProtocolMessage {
            r#type: Protocol::PEER_DATA_OPERATION_REQUEST_RESPONSE_MESSAGE,
            peer_data_operation_request_response_message: proto!(
                wa::message::PeerDataOperationRequestResponseMessage {
                    peer_data_operation_request_type: request.peer_data_operation_request_type,
                    stanza_id: id.to_owned(),
                    peer_data_operation_result: results
                }
            )
        });
        self.tell_own_device(asker, &proto!(wa::Message { protocol_message }))
    }
}
