//! Says which jobs follow from an event. It is asked inside the event's transaction, and reads only what is in memory.

use std::sync::{Arc, Weak};

use postern_model::address::ChatKind;
use postern_model::event::{Event, MessageEvent};
use postern_model::job::{JobKind, NewJob};

use crate::ports::jobs::JobPlanner;
use crate::sessions::{SessionApi, SessionApis};

pub(crate) fn planner(session_apis: Weak<SessionApis>) -> JobPlanner {
    Arc::new(move |session, event| {
        let session = || session_apis.upgrade()?.get(session.as_str()).ok();
        match event {
            Event::MessageSent(message) if !message.from_phone => None,
            Event::MessageReceived(message) | Event::MessageSent(message) | Event::StatusReceived(message) => {
                session().map(|session| session.jobs_for_message(event, message))
            }
            // A model may have been set, or turned on, since these files came.
            Event::SessionAuthenticated { .. } => session()
                .filter(|session| session.handle.config.borrow().understand_media && session.media.has_a_model())
                .map(|_| vec![NewJob::new(JobKind::Understand, "recent")]),
            Event::Call(call) if call.outcome.is_none() => session()
                .filter(|session| session.handle.config.borrow().auto_reject_calls)
                .map(|_| vec![NewJob::new(JobKind::RejectCall, &call.call_id).with_json(call)]),
            _ => None,
        }
        .unwrap_or_default()
    })
}

impl SessionApi {
    fn jobs_for_message(&self, event: &Event, message: &MessageEvent) -> Vec<NewJob> {
        let (config, has_file) = (self.handle.config.borrow(), message.details.media.is_some());
        let is_in_chat = matches!(message.kind, ChatKind::Individual | ChatKind::Group);
        let is_to_answer = is_in_chat && !message.from_me;
        let is_status = matches!(event, Event::StatusReceived(_));
        // While the rules are being changed, the job finds out.
        let may_match =
            || self.handle.runtime.rules.lock().as_ref().is_none_or(|rules| rules.iter().any(|it| it.answers(event)));
        let wanted = [
            (JobKind::Download, has_file),
            (
                JobKind::Understand,
                has_file && is_in_chat && config.understand_media && self.media.understands(message.message_kind),
            ),
            (JobKind::ReadReceipt, if is_status { config.read_status } else { is_to_answer && config.read_on_receipt }),
            (JobKind::AutoReply, is_to_answer && may_match()),
        ];
        wanted
            .into_iter()
            .filter(|(_, is_wanted)| *is_wanted)
            .map(|(kind, _)| NewJob::new(kind, &message.record_id))
            .collect()
    }
}
