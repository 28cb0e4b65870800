//! The calls that are ringing. Only a call's offer says who calls and how, so it is kept until the call ends.

use std::collections::VecDeque;
use std::time::Duration;

use parking_lot::Mutex;
use postern_model::Timestamp;
use postern_model::arrival::{Arrival, Call, CallOutcome};
use serde::{Deserialize, Serialize};
use wacore::types::call::{CallAction, IncomingCall};
use wacore_binary::Jid;

use crate::names::peer;

const MOST_RINGING: usize = 64;
/// A phone gives up well before.
pub(crate) const RINGS_FOR: Duration = Duration::from_secs(120);

/// Its JSON is part of the stored format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Ringing {
    pub call: Call,
    from: Jid,
    creator: Jid,
    /// It began while the session was away. How it ended may be further on in the backlog.
    #[serde(default)]
    pub is_untold: bool,
}

#[derive(Default)]
pub(crate) struct Calls(Mutex<VecDeque<Ringing>>);

impl Calls {
    /// For those that were ringing when the last connection ended.
    pub(crate) fn restore(&self, ringing: Vec<Ringing>) {
        self.0.lock().extend(ringing);
    }

    pub(crate) fn ringing(&self) -> Vec<Ringing> {
        self.0.lock().iter().cloned().collect()
    }

    pub(crate) fn note(&self, incoming: &IncomingCall) -> Option<Arrival> {
        let (id, creator) = (incoming.action.call_id(), incoming.action.call_creator());
        let at = Timestamp::from_seconds(incoming.timestamp.timestamp());
        let (number, is_video, is_group) = match &incoming.action {
            CallAction::Offer { caller_pn, is_video, group_jid, .. } => {
                (caller_pn.as_ref(), *is_video, group_jid.is_some() || incoming.group.is_some())
            }
            CallAction::OfferNotice { is_video, is_group, .. } => (None, *is_video, *is_group),
            CallAction::Accept { .. } => return self.end(id, CallOutcome::Accepted, at),
            // A device that is busy says so while the others ring on.
            CallAction::Reject { reason, .. } if reason.as_deref() != Some("busy") => {
                return self.end(id, CallOutcome::Rejected, at);
            }
            CallAction::Terminate { reason, .. } => {
                let outcome = match reason.as_deref() {
                    Some("accepted_elsewhere") => CallOutcome::Accepted,
                    Some("rejected_elsewhere") => CallOutcome::Rejected,
                    _ => CallOutcome::Missed,
                };
                return self.end(id, outcome, at);
            }
            _ => return None,
        };
        let call = Call { id: id.to_owned(), caller: peer(creator, number), is_video, is_group, at, outcome: None };
        let mut ringing = self.0.lock();
        ringing.retain(|other| other.call.id != id);
        ringing.truncate(MOST_RINGING - 1);
        let (from, creator, is_untold) = (incoming.from.clone(), creator.clone(), incoming.offline);
        ringing.push_front(Ringing { call: call.clone(), from, creator, is_untold });
        (!is_untold).then_some(Arrival::Call(call))
    }

    /// For those of the backlog that it has no end for. They were missed, unless they can still be ringing.
    pub(crate) fn end_of_backlog(&self) -> Vec<Arrival> {
        let (mut ringing, mut calls) = (self.0.lock(), Vec::new());
        ringing.retain_mut(|it| {
            let is_over = Timestamp::now().since(it.call.at) > RINGS_FOR / 2;
            let was_untold = std::mem::take(&mut it.is_untold);
            calls.extend(
                was_untold.then(|| Call { outcome: is_over.then_some(CallOutcome::Missed), ..it.call.clone() }),
            );
            !(was_untold && is_over)
        });
        calls.into_iter().rev().map(Arrival::Call).collect()
    }

    /// The device that the offer came from, and the call's creator.
    pub(crate) fn parties(&self, id: &str) -> Option<(Jid, Jid)> {
        self.0.lock().iter().find(|it| it.call.id == id).map(|it| (it.from.clone(), it.creator.clone()))
    }

    pub(crate) fn end(&self, id: &str, outcome: CallOutcome, at: Timestamp) -> Option<Arrival> {
        let mut ringing = self.0.lock();
        let position = ringing.iter().position(|it| it.call.id == id)?;
        Some(Arrival::Call(Call { outcome: Some(outcome), at, ..ringing.remove(position)?.call }))
    }
}
