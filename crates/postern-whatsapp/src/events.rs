//! What the library tells us.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use postern_core::engine::Ending;
use postern_core::message::DeliveryStatus;
use postern_core::store::Pending;
use wacore::runtime::Runtime;
use wacore::types::events::{
    ConnectFailureReason, Event, EventHandler, EventInterest, EventKind, InboundMessage, Receipt,
};
use wacore::types::presence::ReceiptType;
use whatsapp_rust::{Client, InboundDurabilityHook, NodeFilter};

use crate::connection::{Shared, Stage, account};
use crate::content;

pub(crate) struct Listener(pub Arc<Shared>);

#[async_trait]
impl InboundDurabilityHook for Listener {
    /// WhatsApp is acknowledged when this returns.
    async fn on_messages(&self, client: Arc<Client>, batch: &[InboundMessage]) -> anyhow::Result<()> {
        let write = self.record(&client, batch);
        self.0.vault.note_handed_over(batch);
        if !cfg!(feature = "faulty-early-ack") {
            self.0.vault.or_crash(write).await;
        }
        Ok(())
    }
}

impl EventHandler for Listener {
    fn interest(&self) -> EventInterest {
        use EventKind::*;
        EventInterest::of(&[
            ServerAck,
            Receipt,
            Messages,
            UndecryptableMessage,
            PairingQrCode,
            PairingQrCodesExhausted,
            PairSuccess,
            PairError,
            Connected,
            SelfPushNameUpdated,
            Disconnected,
            StreamReplaced,
            LoggedOut,
            TemporaryBan,
            ClientOutdated,
            ConnectFailure,
        ])
    }

    fn handle_event(&self, event: Arc<Event>) {
        let shared = &self.0;
        let Some(client) = shared.client() else { return };
        match &*event {
            Event::ServerAck(ack) if ack.class.as_deref().is_none_or(|class| class == "message") => {
                if let Some(waiter) = shared.awaiting_ack.lock().remove(&ack.id) {
                    let _ = waiter.send(ack.error.clone());
                }
            }
            Event::Receipt(receipt) => self.record_receipt(receipt),
            // Channel posts and recovered placeholders do not pass the hook.
            Event::Messages(batch) if !batch.hook_committed => {
                shared.hold_wire_for(self.record(&client, &batch.messages))
            }
            Event::UndecryptableMessage(failed) => {
                let (session, id) = (shared.vault.lease.session(), &failed.info.id);
                tracing::warn!(%session, id, "a message could not be decrypted, and was asked for again");
            }
            Event::PairingQrCode(qr) => drop(shared.stage.send_replace(Stage::ShowingQr(qr.code.clone()))),
            Event::PairSuccess(_) => drop(shared.stage.send_replace(Stage::Paired)),
            Event::Connected(_) => drop(shared.stage.send_replace(Stage::Ready(client.push_name()))),
            Event::SelfPushNameUpdated(update) => self.renamed(client, &update.new_name),
            other => ending_of(other).into_iter().for_each(|ending| shared.explain(ending)),
        }
    }
}

impl Listener {
    fn record(&self, client: &Client, batch: &[InboundMessage]) -> Pending<()> {
        let own = account(client);
        let messages = batch.iter().filter_map(|inbound| content::read(inbound, &own.as_ref()?.phone)).collect();
        self.0.vault.store.record_arrivals(&self.0.vault.lease, messages)
    }

    fn record_receipt(&self, receipt: &Receipt) {
        let status = match receipt.r#type {
            ReceiptType::Delivered | ReceiptType::Inactive => DeliveryStatus::Delivered,
            ReceiptType::Read | ReceiptType::Played => DeliveryStatus::Read,
            _ => return,
        };
        let vault = &self.0.vault;
        self.0.hold_wire_for(vault.store.record_receipt(&vault.lease, receipt.message_ids.clone(), status));
    }

    /// The library is about to announce the new name as online.
    fn renamed(&self, client: Arc<Client>, name: &str) {
        let shared = self.0.clone();
        if matches!(*shared.stage.borrow(), Stage::Ready(_)) {
            shared.stage.send_replace(Stage::Ready(name.to_owned()));
        }
        let announced = client.wait_for_sent_node(NodeFilter::tag("presence").attr("type", "available"));
        self.0.spawner.spawn_detached(Box::pin(async move {
            let _ = tokio::time::timeout(Duration::from_secs(10), announced).await;
            shared.announce_presence(&client).await;
        }));
    }
}

fn ending_of(event: &Event) -> Option<Ending> {
    Some(match event {
        Event::Disconnected(lost) => Ending::Lost(lost.reason.to_string()),
        Event::StreamReplaced(_) => Ending::Replaced,
        Event::ClientOutdated(_) => Ending::Outdated,
        Event::PairingQrCodesExhausted(exhausted) if exhausted.disconnected => Ending::QrExpired,
        Event::PairError(failed) => Ending::Lost(format!("pairing failed: {}", failed.error)),
        // The library calls 403 and 406 logouts too, but the device is still linked and its keys may serve again.
        Event::LoggedOut(out) if out.reason == ConnectFailureReason::LoggedOut => Ending::LoggedOut,
        Event::LoggedOut(out) => Ending::Locked { code: out.reason.code().to_string() },
        Event::TemporaryBan(ban) => {
            Ending::TemporaryBan { code: ban.code.code().to_string(), lasts: ban.expire.to_std().unwrap_or_default() }
        }
        Event::ConnectFailure(failure) => match failure.reason {
            ConnectFailureReason::TempBanned => {
                Ending::TemporaryBan { code: "402".to_owned(), lasts: Duration::from_secs(3600) }
            }
            ConnectFailureReason::BadUserAgent | ConnectFailureReason::ClientUnknown => {
                Ending::Rejected(format!("WhatsApp does not accept this client ({}).", failure.reason.code()))
            }
            other => Ending::Unreachable(format!("the login failed with {}", other.code())),
        },
        _ => return None,
    })
}
