//! Puts a person's privacy token on every message to them, as a message without it invites error 463.
//!
//! The library does that only while one of the server's feature flags is on, and each connection starts with none.

use std::time::Duration;

use tokio::sync::watch;
use wacore::iq::abprops::web::PRIVACY_TOKEN_SENDING_ON_ALL_1_ON_1_MESSAGES as LIBRARY_ATTACHES;
use wacore::iq::tctoken::{TcTokenConfig, build_tc_token_node, is_tc_token_expired_with};
use wacore::store::traits::ProtocolStore;
use wacore_binary::{Jid, Node, NodeRef};
use whatsapp_rust::Client;

use crate::connection::Shared;
use crate::names::{jid, known_peer};

/// Whether the library attaches tokens. `None` until the server has sent its flags.
#[derive(Default)]
pub(crate) struct Flags(watch::Sender<Option<bool>>);

impl Flags {
    pub(crate) fn note(&self, props: &NodeRef<'_>) {
        let is_ours =
            |prop: &&NodeRef<'_>| prop.attrs().optional_u64("config_code") == Some(LIBRARY_ATTACHES.code.into());
        let value = props.get_children_by_tag("prop").find(is_ours).and_then(|prop| prop.get_attr("config_value"));
        let is_on =
            value.map(|value| ["1", "true", "enabled"].iter().any(|on| value.as_str().eq_ignore_ascii_case(on)));
        let is_delta = props.get_attr("delta_update").is_some_and(|it| it.as_str() == "true");
        self.0.send_modify(|known| *known = is_on.or(known.filter(|_| is_delta)).or(Some(false)));
    }

    pub(crate) fn have_come(&self) -> bool {
        self.0.borrow().is_some()
    }

    /// Should they come in the middle of a send, it would get two tokens or none.
    pub(crate) async fn wait(&self, patience: Duration) {
        let _ = tokio::time::timeout(patience, self.0.subscribe().wait_for(Option::is_some)).await;
    }
}

/// `None` when there is none, or the library will attach it.
pub(crate) async fn missing_token(shared: &Shared, client: &Client, person: &Jid) -> Option<Node> {
    if *shared.flags.0.borrow() == Some(true) {
        return None;
    }
    let holder = jid(&known_peer(client, person).await.stable_address());
    let entry = shared.vault.get_tc_token(&holder.user).await.ok()??;
    let is_valid =
        !entry.token.is_empty() && !is_tc_token_expired_with(entry.token_timestamp, &TcTokenConfig::default());
    is_valid.then(|| build_tc_token_node(&entry.token))
}
