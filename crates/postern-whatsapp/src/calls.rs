//! The calls that are ringing. Only a call's offer says who calls and how, so it is kept until the call ends.

use std::collections::VecDeque;

use parking_lot::Mutex;
use postern_model::Timestamp;
use postern_model::arrival::{Arrival, Call, CallOutcome};
use serde::{Deserialize, Serialize};
use wacore::types::call::{CallAction, IncomingCall, MissedCall, MissedReason};
use wacore_binary::Jid;

use crate::names::peer;

const MOST_RINGING: usize = 64;

/// Its JSON is part of the stored format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Ringing {
    pub call: Call,
    from: Jid,
    creator: Jid,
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
        let (number, is_video, is_group) = match &incoming.action {
            CallAction::Offer { caller_pn, is_video, group_jid, .. } => {
                (caller_pn.as_ref(), *is_video, group_jid.is_some() || incoming.group.is_some())
            }
            CallAction::OfferNotice { is_video, is_group, .. } => (None, *is_video, *is_group),
            CallAction::Accept { .. } => return self.end(id, CallOutcome::Accepted),
            // A device that is busy says so while the others ring on.
            CallAction::Reject { reason, .. } if reason.as_deref() != Some("busy") => {
                return self.end(id, CallOutcome::Rejected);
            }
            CallAction::Terminate { reason, .. } => {
                let outcome = match reason.as_deref() {
                    Some("accepted_elsewhere") => CallOutcome::Accepted,
                    Some("rejected_elsewhere") => CallOutcome::Rejected,
                    _ => CallOutcome::Missed,
                };
                return self.end(id, outcome);
            }
            _ => return None,
        };
        let at = Timestamp::from_seconds(incoming.timestamp.timestamp());
        let call = Call { id: id.to_owned(), caller: peer(creator, number), is_video, is_group, at, outcome: None };
        let mut ringing = self.0.lock();
        ringing.retain(|other| other.call.id != id);
        ringing.truncate(MOST_RINGING - 1);
        ringing.push_front(Ringing { call: call.clone(), from: incoming.from.clone(), creator: creator.clone() });
        Some(Arrival::Call(call))
    }

    /// A call that came and went while the session was away.
    pub(crate) fn missed(missed: &MissedCall) -> Option<Arrival> {
        let (id, at) = (missed.call_id.clone(), Timestamp::from_seconds(missed.timestamp.timestamp()));
        let call = Call {
            id,
            caller: peer(&missed.from, None),
            is_video: false,
            is_group: false,
            at,
            outcome: Some(CallOutcome::Missed),
        };
        matches!(missed.reason, MissedReason::Offline).then_some(Arrival::Call(call))
    }

    /// The device that the offer came from, and the call's creator.
    pub(crate) fn parties(&self, id: &str) -> Option<(Jid, Jid)> {
        self.0.lock().iter().find(|it| it.call.id == id).map(|it| (it.from.clone(), it.creator.clone()))
    }

    pub(crate) fn end(&self, id: &str, outcome: CallOutcome) -> Option<Arrival> {
        let mut ringing = self.0.lock();
        let position = ringing.iter().position(|it| it.call.id == id)?;
        Some(Arrival::Call(Call { outcome: Some(outcome), at: Timestamp::now(), ..ringing.remove(position)?.call }))
    }
}
