//! What the library needs of a chunk of history: privacy tokens, the secrets of messages, LIDs and the account's name.

use postern_model::Error;
use wacore::msg_secret;
use wacore::store::DeviceCommand;
use wacore::store::traits::{MsgSecretEntry, MsgSecretStore, ProtocolStore};
use wacore_binary::{Jid, JidExt};
use waproto::whatsapp as wa;
use whatsapp_rust::Client;
use whatsapp_rust::lid_pn_cache::LearningSource;

use crate::commands::Commands;
use crate::connection::Shared;
use crate::names::{Own, jid, parse};
use crate::sealed::secret_entry;

const SECRETS_PER_WRITE: usize = 500;

struct Token {
    person: Jid,
    bytes: Vec<u8>,
    received_at: i64,
    issued_at: Option<i64>,
}

#[derive(Default)]
pub(super) struct HistoryKeys {
    tokens: Vec<Token>,
    secrets: Vec<MsgSecretEntry>,
    /// Each LID with its number.
    lids: Vec<(String, String)>,
    own_name: Option<String>,
    salt: Option<Vec<u8>>,
}

impl HistoryKeys {
    pub(super) fn collect(&mut self, conversation: &wa::Conversation, own: &Own) {
        let Ok(chat) = conversation.id.parse::<Jid>() else { return };
        let is_person = chat.is_pn() || chat.is_lid() || chat.is_bot();
        if let Some((bytes, at)) = conversation.tc_token.clone().zip(conversation.tc_token_timestamp)
            && is_person
            && !bytes.is_empty()
        {
            let issued_at = conversation.tc_token_sender_timestamp.map(u64::cast_signed);
            self.tokens.push(Token { person: chat.clone(), bytes, received_at: at.cast_signed(), issued_at });
        }
        let me = own.peer();
        for entry in conversation.messages.iter().map(|entry| &*entry.message) {
            let secret = entry.message_secret.as_ref().or(entry.message.message_context_info.message_secret.as_ref());
            let (Some(secret), Some(id)) = (secret, &entry.key.id) else { continue };
            let class = msg_secret::classify(&entry.message, chat.is_bot());
            let at = entry.message_timestamp.unwrap_or(0).cast_signed();
            let writers = match entry.key.from_me {
                Some(true) => vec![jid(&me.address), jid(&me.stable_address())],
                _ if is_person => vec![chat.clone()],
                _ => parse(&entry.key.participant).or_else(|| parse(&entry.participant)).into_iter().collect(),
            };
            self.secrets.extend(writers.iter().filter_map(|writer| secret_entry(&chat, writer, id, secret, class, at)));
        }
    }

    /// From all of the chunk but its conversations.
    pub(super) fn collect_rest(&mut self, rest: &wa::HistorySync, own: &Own) {
        let pairs = rest.phone_number_to_lid_mappings.iter().filter_map(|it| parse(&it.lid_jid).zip(parse(&it.pn_jid)));
        let pairs = pairs.filter(|(lid, number)| lid.is_lid() && number.is_pn());
        self.lids = pairs.map(|(lid, number)| (lid.user.to_string(), number.user.to_string())).collect();
        let is_own = |it: &&wa::Pushname| parse(&it.id).is_some_and(|id| id.user == own.phone.digits());
        self.own_name = rest.pushnames.iter().find(is_own).and_then(|it| it.pushname.clone());
        self.salt = rest.nct_salt.clone().filter(|salt| !salt.is_empty());
    }

    pub(super) async fn save(self, commands: &Commands) -> Result<(), Error> {
        let shared = commands.0.clone();
        commands.work(|client| async move { self.hand_over(&shared, &client).await }).await
    }

    async fn hand_over(self, shared: &Shared, client: &std::sync::Arc<Client>) -> anyhow::Result<()> {
        let (vault, persistence) = (&shared.vault, client.persistence_manager());
        // First, as tokens are kept under a person's LID.
        client.add_lid_pn_mappings(self.lids, LearningSource::Other).await?;
        for Token { person, bytes, received_at, issued_at } in self.tokens {
            let known = client.get_lid_pn_entry(&person).await?;
            let user = known.map_or_else(|| person.user.to_string(), |known| known.lid.to_string());
            vault.store_received_tc_token(&user, &bytes, received_at).await?;
            if let Some(at) = issued_at {
                vault.touch_tc_token_sender_timestamp(&user, at).await?;
            }
        }
        for some in self.secrets.chunks(SECRETS_PER_WRITE) {
            vault.put_msg_secrets(some.to_vec()).await?;
        }
        if let Some(salt) = self.salt {
            persistence.process_command(DeviceCommand::SetNctSaltFromHistorySync(salt)).await;
        }
        if let Some(name) = self.own_name.filter(|name| !name.is_empty() && *name != client.push_name()) {
            persistence.process_command(DeviceCommand::SetPushName(crate::free_text::for_attribute(&name))).await;
            shared.note_name(&name);
            shared.announce_presence(client).await;
        }
        Ok(persistence.flush().await?)
    }
}
