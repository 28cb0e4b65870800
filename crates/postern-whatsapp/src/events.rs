//! What the library tells us.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::FutureExt;
use postern_core::ports::engine::Progress;
use postern_core::ports::store::Pending;
use postern_model::arrival::Arrival;
use postern_model::engine::Ending;
use postern_model::session::{PasskeyStep, SessionConfig};
use wacore::runtime::Runtime;
use wacore::types::events::{
    ConnectFailureReason, DecryptFailMode, Event, EventHandler, EventInterest, EventKind, InboundMessage,
    UnavailableType,
};
use waproto::whatsapp as wa;
use whatsapp_rust::{Client, InboundDurabilityHook, NodeFilter};

use crate::connection::{Shared, Stage, tell_of_calls};
use crate::jobs::{app_state, resend};
use crate::names::Own;
use crate::{content, notices, sealed, standing, stanzas};

pub(crate) struct Listener(pub Arc<Shared>);

#[async_trait]
impl InboundDurabilityHook for Listener {
    /// WhatsApp is acknowledged when this returns.
    async fn on_messages(&self, client: Arc<Client>, batch: &[InboundMessage]) -> anyhow::Result<()> {
        self.0.ratchets.note_step();
        // Only a sealed one waits here. Meanwhile the library's copies of the batch are stored with any ratchet step.
        let mut opened = Vec::new();
        for inbound in batch {
            opened.push(sealed::open(&self.0.vault, &client, inbound).await);
        }
        let write = self.record(&client, batch, &opened);
        let is_ratchet_unsaved = self.0.vault.note_handed_over(batch);
        if is_ratchet_unsaved && !self.0.awaiting_ack.lock().is_empty() {
            // The deadline is for a backlog that is still draining, when saving needs a permit whose holder may be waiting
            // for the wire.
            let (shared, patience) = (self.0.clone(), self.0.response_timeout / 2);
            let saved = self.0.spawner.call(async move {
                shared.ratchets.save(&client).await;
                shared.vault.catch_up().await;
            });
            self.0.hold_wire_for(Box::pin(tokio::time::timeout(patience, saved).map(|_| Ok(()))));
        }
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
            RawNode,
            GroupUpdate,
            PictureUpdate,
            Presence,
            ChatPresence,
            IncomingCall,
            MexNotification,
            OfflineSyncCompleted,
            ArchiveUpdate,
            PinUpdate,
            MuteUpdate,
            MarkChatAsReadUpdate,
            ClearChatUpdate,
            DeleteChatUpdate,
            StarUpdate,
            DeleteMessageForMeUpdate,
            ContactUpdate,
            LabelEditUpdate,
            LabelAssociationUpdate,
            PairPasskeyRequest,
            PairPasskeyConfirmation,
            PairPasskeyError,
            AppStateSyncFailed,
        ])
    }

    fn handle_event(&self, event: Arc<Event>) {
        let shared = &self.0;
        let Some(client) = shared.client() else { return };
        match &*event {
            Event::ServerAck(ack) if ack.class.as_deref().is_none_or(|class| class == "message") => {
                match shared.awaiting_ack.lock().remove(&ack.id) {
                    Some(awaited) => drop(awaited.waiter.send(ack.error.clone())),
                    None => resend::note_ack(shared, &ack.id),
                }
            }

            // Channel posts and recovered placeholders do not pass the hook.
            Event::Messages(batch) if !batch.hook_committed => {
                shared.hold_wire_for(self.record(&client, &batch.messages, &[]))
            }
            Event::UndecryptableMessage(stub) if stub.unavailable_type == UnavailableType::ViewOnce => {
                self.keep(Own::of(&client).map(|own| content::view_once_stub(&stub.info, &own)));
            }
            Event::RawNode(stanza) => self.keep(stanzas::read(shared, &client, stanza.get())),
            // The library passes over news of a change while it is syncing, though that sync may have begun too early for it.
            Event::AppStateSyncFailed(sync) => {
                self.keep(app_state::jobs_for(&sync.skipped));
                shared.stop_waiting_for_sync(&client);
            }
            Event::OfflineSyncCompleted(_) => {
                let shared = shared.clone();
                shared.has_backlog_ended.store(true, Ordering::Relaxed);
                self.0.spawner.spawn_detached(Box::pin(async move {
                    tokio::time::sleep(shared.response_timeout * 2).await;
                    shared.client().inspect(|client| shared.stop_waiting_for_sync(client));
                    // A very long backlog ends after the library has called the connection ready.
                    tell_of_calls(&shared).await;
                }));
            }
            Event::MexNotification(notice) => {
                standing::pushed_restriction(&notice.payload)
                    .into_iter()
                    .for_each(|it| self.tell(Progress::Restricted(it)));
            }
            Event::IncomingCall(call) => {
                if let Some(arrival) = shared.calls.note(call) {
                    drop(shared.vault.save_ringing_calls(&shared.calls.ringing()));
                    self.keep([arrival]);
                }
            }

            Event::PairPasskeyRequest(request) => {
                self.tell(Progress::Passkey(PasskeyStep::Assert {
                    options: serde_json::from_str(&request.request_options_json).unwrap_or_default(),
                }));
            }
            Event::PairPasskeyConfirmation(it) => {
                self.tell(Progress::Passkey(PasskeyStep::Confirm { code: it.code.clone() }))
            }
            Event::PairPasskeyError(failed) => {
                self.tell(Progress::Passkey(PasskeyStep::Failed { message: failed.error.clone() }))
            }
            Event::UndecryptableMessage(failed) => {
                let (session, id) = (shared.vault.lease.session(), &failed.info.id);
                tracing::warn!(%session, id, "a message could not be decrypted");
                // Its sender says whether phones would show anything for it. They do not for a reaction.
                if failed.decrypt_fail_mode == DecryptFailMode::Show {
                    self.keep(Own::of(&client).and_then(|own| content::placeholder(&failed.info, &own)));
                }
            }
            Event::PairingQrCode(qr) => drop(shared.stage.send_replace(Stage::ShowingQr(qr.code.clone()))),
            Event::PairSuccess(_) => drop(shared.stage.send_replace(Stage::Paired)),
            Event::Connected(_) => drop(shared.stage.send_replace(Stage::Ready(client.push_name()))),
            Event::SelfPushNameUpdated(update) => self.renamed(client, &update.new_name),
            other => match ending_of(other) {
                Some(ending) => shared.explain(ending),
                None => self.keep(notices::read(other)),
            },
        }
    }
}

impl Listener {
    /// `opened` has what stands in the place of each sealed message.
    fn record(&self, client: &Client, batch: &[InboundMessage], opened: &[Option<Box<wa::Message>>]) -> Pending<()> {
        let own = Own::of(client);
        let arrivals = batch.iter().enumerate().filter_map(|(place, it)| {
            content::read(opened.get(place).and_then(Option::as_deref).unwrap_or(&it.message), &it.info, own.as_ref()?)
        });
        self.0.vault.record(self.wanted(arrivals))
    }

    /// For what the library acknowledges without waiting.
    fn keep(&self, arrivals: impl IntoIterator<Item = Arrival>) {
        let arrivals = self.wanted(arrivals);
        if !arrivals.is_empty() {
            self.0.hold_wire_for(self.0.vault.record(arrivals));
        }
    }

    fn wanted(&self, arrivals: impl IntoIterator<Item = Arrival>) -> Vec<Arrival> {
        let config = self.0.config.borrow();
        arrivals.into_iter().filter(|arrival| !is_ignored(arrival, &config)).collect()
    }

    fn tell(&self, news: Progress) {
        let progress = self.0.progress.clone();
        self.0.spawner.spawn_detached(Box::pin(async move { drop(progress.send(news).await) }));
    }

    /// The library is about to announce the new name as online.
    fn renamed(&self, client: Arc<Client>, name: &str) {
        let shared = self.0.clone();
        shared.note_name(name);
        let announced = client.wait_for_sent_node(NodeFilter::tag("presence").attr("type", "available"));
        self.0.spawner.spawn_detached(Box::pin(async move {
            let _ = tokio::time::timeout(Duration::from_secs(10), announced).await;
            shared.announce_presence(&client).await;
        }));
    }
}

fn is_ignored(arrival: &Arrival, config: &SessionConfig) -> bool {
    match arrival {
        Arrival::Message(message) | Arrival::Undecryptable(message) => {
            config.ignores(&message.chat.address) || (config.ignore_own_messages && message.from_me)
        }
        Arrival::Change(change) => {
            config.ignores(&change.chat.address) || (config.ignore_own_messages && change.sender.is_none())
        }
        Arrival::Group(notice) => config.ignores(&notice.group),
        Arrival::Presence { chat, .. } => config.ignores(&chat.address),
        _ => false,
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
            other if other.code() == 429 => Ending::RateLimited,
            ConnectFailureReason::BadUserAgent | ConnectFailureReason::ClientUnknown => {
                Ending::Rejected(format!("WhatsApp does not accept this client ({}).", failure.reason.code()))
            }
            other => Ending::Unreachable(format!("the login failed with {}", other.code())),
        },
        _ => return None,
    })
}
