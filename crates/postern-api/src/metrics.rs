//! What the gateway counts, in Prometheus's text format.

use std::collections::{BTreeMap, HashMap};
use std::fmt::{Display, Write};
use std::sync::Arc;
use std::time::Duration;

use axum::http::Method;
use parking_lot::Mutex;
use postern_core::{EventTail, Gateway};
use postern_model::Timestamp;
use postern_model::event::EventKind;
use postern_model::job::{JobCount, JobKind};
use postern_model::session::SessionStatus;

const BUCKETS: [f64; 9] = [0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 5.0, 25.0, f64::INFINITY];

#[derive(Default)]
pub(crate) struct Metrics {
    requests: Mutex<Requests>,
    events: Mutex<HashMap<EventKind, u64>>,
}

#[derive(Default)]
struct Requests {
    /// By the route's pattern, then by method and status, so that no client can make up a label.
    counts: BTreeMap<String, BTreeMap<(&'static str, u16), u64>>,
    at_most: [u64; BUCKETS.len()],
    seconds: f64,
}

struct Page(String);

impl Page {
    fn family<V: Display>(
        &mut self,
        name: &str,
        kind: &str,
        help: &str,
        samples: impl IntoIterator<Item = (String, V)>,
    ) {
        let _ = writeln!(self.0, "# HELP {name} {help}\n# TYPE {name} {kind}");
        for (rest_of_name, value) in samples {
            let _ = writeln!(self.0, "{name}{rest_of_name} {value}");
        }
    }

    fn gauge(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, "gauge", help, [(String::new(), value)]);
    }
}

fn label(name: &str, value: impl Display) -> String {
    format!("{{{name}=\"{value}\"}}")
}

impl Metrics {
    pub(crate) fn count_request(&self, method: &Method, route: &str, status: u16, took: Duration) {
        let known = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD"].into_iter().find(|known| method == known);
        let (mut requests, seconds) = (self.requests.lock(), took.as_secs_f64());
        requests.seconds += seconds;
        BUCKETS.iter().zip(&mut requests.at_most).for_each(|(most, count)| *count += u64::from(seconds <= *most));
        let of_route = match requests.counts.get_mut(route) {
            Some(known) => known,
            None => requests.counts.entry(route.to_owned()).or_default(),
        };
        *of_route.entry((known.unwrap_or("OTHER"), status)).or_default() += 1;
    }

    pub(crate) async fn count_events(self: Arc<Self>, mut events: EventTail) {
        while let Some(event) = events.next().await {
            *self.events.lock().entry(event.event).or_default() += 1;
        }
    }

    pub(crate) async fn render(&self, gateway: &Gateway, version: &str, resident_bytes: u64) -> String {
        let (mut page, backlog) = (Page(String::new()), gateway.backlog().await);
        page.family("postern_build_info", "gauge", "The version.", [(label("version", version), 1)]);
        page.gauge("process_resident_memory_bytes", "Resident memory.", resident_bytes);
        page.gauge("postern_database_up", "Whether the database answers.", u8::from(backlog.is_ok()));
        if let Ok(backlog) = backlog {
            let age = backlog.oldest_delivery.map_or(0.0, |oldest| Timestamp::now().since(oldest).as_secs_f64());
            page.gauge("postern_webhook_backlog", "Deliveries that webhooks have yet to take.", backlog.deliveries);
            page.gauge("postern_webhook_backlog_age_seconds", "The age of the oldest of them.", age);
            page.gauge("postern_webhook_parked", "Deliveries that were given up on.", backlog.parked_deliveries);
            page.gauge("postern_unsent_messages", "Messages that wait for WhatsApp.", backlog.unsent_messages);
        }
        if let Ok(counts) = gateway.job_counts(Vec::new()).await {
            let by_kind = |part: fn(&JobCount) -> u64| {
                let of = |kind| counts.iter().find(|count| count.kind == kind).map_or(0, part);
                Vec::from_iter(JobKind::ALL.iter().map(|kind| (label("kind", kind), of(*kind))))
            };
            page.family(
                "postern_jobs_pending",
                "gauge",
                "Stored jobs that are still to be tried.",
                by_kind(|it| it.pending),
            );
            page.family(
                "postern_jobs_failing",
                "gauge",
                "Those that keep failing, or were given up on.",
                by_kind(|it| it.failing),
            );
        }
        if let Some(room) = gateway.media.room().await {
            page.gauge("postern_disk_room_bytes", "Free space beyond the reserve. At 0, downloads are put off.", room);
        }
        if let Some(cache) = &gateway.shared_cache {
            page.gauge("postern_redis_up", "Whether Redis answers.", u8::from(cache.is_up()));
        }
        if let Some(cluster) = &gateway.cluster {
            page.gauge(
                "postern_cluster_member",
                "Whether this node is in the cluster.",
                u8::from(cluster.node_id().is_some()),
            );
        }
        let mut sessions = gateway.sessions.list();
        // So that a sum over the nodes counts each once.
        sessions.retain(|view| gateway.ownership.tenure(&view.session.id).is_some());
        let in_status = |status| sessions.iter().filter(|view| view.session.state.status == status).count();
        let events = self.events.lock().clone();
        let logged = |kind| events.get(&kind).copied().unwrap_or(0);
        // Also under OpenWA's names, for the dashboards and alerts that people have.
        for prefix in ["postern", "openwa"] {
            page.gauge(&format!("{prefix}_up"), "Always 1.", 1);
            let by_status = SessionStatus::ALL.iter().map(|status| (label("status", status), in_status(*status)));
            page.family(&format!("{prefix}_sessions"), "gauge", "Sessions by status.", by_status);
            let directions = [("incoming", EventKind::MessageReceived), ("outgoing", EventKind::MessageSent)];
            let messages = directions.map(|(direction, kind)| (label("direction", direction), logged(kind)));
            page.family(&format!("{prefix}_messages_total"), "counter", "Messages since the start.", messages);
        }
        let by_kind = EventKind::ALL.iter().map(|kind| (label("event", kind), logged(*kind)));
        page.family("postern_events_total", "counter", "Events since the start.", by_kind);
        self.requests.lock().render(&mut page);
        page.0
    }
}

impl Requests {
    fn render(&self, page: &mut Page) {
        let counts = self.counts.iter().flat_map(|(route, counts)| {
            counts.iter().map(move |((method, status), count)| {
                (format!(r#"{{method="{method}",route="{route}",status="{status}"}}"#), count)
            })
        });
        page.family("postern_http_requests_total", "counter", "Requests that were answered.", counts);
        let bound = |most: f64| if most.is_finite() { most.to_string() } else { "+Inf".to_owned() };
        let buckets = BUCKETS
            .iter()
            .zip(self.at_most)
            .map(|(most, count)| (format!("_bucket{}", label("le", bound(*most))), count as f64));
        let totals = [("_sum".to_owned(), self.seconds), ("_count".to_owned(), self.at_most[BUCKETS.len() - 1] as f64)];
        page.family("postern_http_request_seconds", "histogram", "Time until an answer began.", buckets.chain(totals));
    }
}
