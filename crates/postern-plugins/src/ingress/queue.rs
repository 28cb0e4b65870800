//! The deliveries that wait for a plugin, in the database: handled at least once, and in order within a conversation.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use postern_core::ports::lease::Tenure;
use postern_core::ports::store::RecordWrite;
use postern_model::{Error, Timestamp};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::{Notify, Semaphore};

use super::sha256;
use crate::hooks::{Firing, raw};
use crate::host::Quota;
use crate::lanes::Lanes;
use crate::plugin::{Phase, Plugin};
use crate::runtime::Task;

/// Those that failed are in it too, and so under its quota, with names that begin `failed/`.
const QUEUED: &str = "ingress";
const SEEN: &str = "ingress_seen";
const SEEN_LASTS: Duration = Duration::from_secs(7 * 86_400);
const FAILED_LASTS: Duration = Duration::from_secs(30 * 86_400);
const AT_ONCE: usize = 32;
/// Before the second attempt and the third, which is the last.
const PAUSES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(4)];
const LOOK_AGAIN: Duration = Duration::from_secs(5);
const STORE_RETRY: Duration = Duration::from_secs(1);

/// Its JSON is part of the stored format.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Entry {
    pub instance: String,
    pub route: String,
    pub lane: String,
    pub delivery_id: String,
    pub method: String,
    pub headers: BTreeMap<String, String>,
    pub query: BTreeMap<String, String>,
    pub body: String,
    pub is_verified: bool,
}

#[derive(Default)]
pub(crate) struct Inbox {
    quota: Quota,
    last_number: AtomicI64,
    arrived: Notify,
}

impl Inbox {
    /// Names begin with a zero, and sort in the order of arrival, across restarts too.
    fn next_name(&self) -> String {
        self.last_number.fetch_max(Timestamp::now().millis() * 1000, Relaxed);
        format!("{:020}", self.last_number.fetch_add(1, Relaxed))
    }
}

impl Entry {
    fn identity(&self) -> String {
        sha256(json!([self.instance, self.route, self.delivery_id]).to_string().as_bytes())
    }
}

impl Plugin {
    /// False when it has come before.
    pub(super) async fn enqueue(self: &Arc<Self>, entry: Entry) -> Result<bool, Error> {
        let (key, seen) = (self.record(QUEUED, self.inbox.next_name()), self.record(SEEN, entry.identity()));
        let value = serde_json::to_vec(&entry).unwrap_or_default();
        let (size, expires_at) = (value.len(), Some(Timestamp::now() + SEEN_LASTS));
        let writes = vec![
            RecordWrite::Put { key: key.clone(), value: value.into(), expires_at: None },
            RecordWrite::Put { key: seen.clone(), value: Default::default(), expires_at },
        ];
        // In a task, so that the worker is told even if the sender hangs up.
        let this = self.clone();
        let storing = tokio::spawn(async move {
            let is_new =
                this.inbox.quota.spend(&this.shared, &key, size, |store| store.write_records(writes, Some(seen))).await;
            this.inbox.arrived.notify_one();
            is_new
        });
        storing.await.unwrap_or(Err(Error::ShuttingDown))
    }

    pub(super) async fn revive(&self, instance: &str) -> Result<u64, Error> {
        let (store, mut count) = (&self.shared.store, 0);
        for name in store.record_names(self.record(QUEUED, format!("failed/{instance}/")), 1000).await? {
            let failed = self.record(QUEUED, name);
            let Some(value) = store.record(failed.clone()).await? else { continue };
            let queued = RecordWrite::Put { key: self.record(QUEUED, self.inbox.next_name()), value, expires_at: None };
            store.write_records(vec![RecordWrite::Delete(failed), queued], None).await?;
            self.inbox.arrived.notify_one();
            count += 1;
        }
        Ok(count)
    }

    /// Waits for the plugin to run, however long that takes. An instance that is deleted takes its deliveries along.
    async fn attempt(&self, entry: &Entry) -> Result<(), Error> {
        loop {
            let _ = self.phase.subscribe().wait_for(|phase| matches!(phase, Phase::Running(_))).await.is_ok();
            let setup = self.setup();
            let Some(instance) = setup.state.instances.get(&entry.instance) else { return Ok(()) };
            let Entry { route, delivery_id, method, headers, query, body, .. } = entry;
            let mut request = json!({
                "instanceId": entry.instance,
                "deliveryId": delivery_id,
                "method": method,
                "headers": headers,
                "query": query,
                "body": body,
                "verified": entry.is_verified,
            });
            instance.session.iter().for_each(|session| request["sessionId"] = json!(session));
            let (session_id, cause) = (instance.session.as_deref(), entry.identity());
            let task = Task::Ingress { route, request, instance_id: &entry.instance, session_id, cause: &cause };
            match self.ask::<IgnoredAny>("an ingress route", &task).await {
                Err(Error::PluginUnavailable(_)) => tokio::task::yield_now().await,
                outcome => return outcome.map(drop),
            }
        }
    }

    async fn deliver(&self, name: &str, entry: &Entry) {
        let mut outcome = self.attempt(entry).await;
        for pause in PAUSES {
            if outcome.is_err() {
                tokio::time::sleep(pause).await;
                outcome = self.attempt(entry).await;
            }
        }
        let mut writes = vec![RecordWrite::Delete(self.record(QUEUED, name))];
        writes.extend(outcome.is_err().then(|| RecordWrite::Put {
            key: self.record(QUEUED, format!("failed/{}/{name}", entry.instance)),
            value: serde_json::to_vec(entry).unwrap_or_default().into(),
            expires_at: Some(Timestamp::now() + FAILED_LASTS),
        }));
        while self.shared.store.write_records(writes.clone(), None).await.is_err() {
            tokio::time::sleep(STORE_RETRY).await;
        }
        if let Err(error) = outcome {
            let Entry { instance, route, delivery_id, .. } = entry;
            let session = self.setup().state.instances.get(instance).and_then(|it| it.session.clone());
            let data = json!({ "pluginId": self.id, "instanceId": instance, "route": route, "deliveryId": delivery_id, "error": error.to_string() });
            Firing::new(&self.shared, "ingress:error", session.as_deref(), "IngressService").run(&raw(&data)).await;
        }
    }
}

/// Works through the queue until the plugin is gone. In a cluster, only the leader does.
pub(crate) async fn work(plugin: Arc<Plugin>) {
    let Ok(gateway) = plugin.shared.gateway() else { return };
    plugin.gone.run_until_cancelled(gateway.ownership.whenever_leading(|tenure| work_under(&plugin, tenure))).await;
}

async fn work_under(plugin: &Arc<Plugin>, tenure: Tenure) {
    let in_hand = Arc::new(Mutex::new(HashSet::new()));
    let (lanes, room) = (Lanes::default(), Arc::new(Semaphore::new(AT_ONCE)));
    let take_up = async |name: String| {
        let Ok(turn_at_once) = room.clone().acquire_owned().await else { return Ok(()) };
        let stored = plugin.shared.store.record(plugin.record(QUEUED, &name)).await?;
        let Some(entry) = stored.and_then(|json| serde_json::from_slice::<Entry>(&json).ok()) else { return Ok(()) };
        in_hand.lock().insert(name.clone());
        let (plugin, mut turn) = (plugin.clone(), lanes.join(format!("{} {}", entry.instance, entry.lane)));
        let (tenure, in_hand) = (tenure.clone(), in_hand.clone());
        tokio::spawn(plugin.gone.clone().run_until_cancelled_owned(async move {
            turn.wait().await;
            let Some(_stay) = tenure.enter() else { return };
            tenure.until_end(plugin.deliver(&name, &entry)).await;
            in_hand.lock().remove(&name);
            plugin.inbox.arrived.notify_one();
            drop(turn_at_once);
        }));
        Ok::<_, Error>(())
    };
    loop {
        let round = async {
            for name in plugin.shared.store.record_names(plugin.record(QUEUED, "0"), 4 * AT_ONCE as u32).await? {
                let is_in_hand = in_hand.lock().contains(&name);
                if !is_in_hand {
                    take_up(name).await?;
                }
            }
            Ok::<_, Error>(())
        };
        match round.await {
            // The leader before this one may have stored a delivery as it handed over.
            Ok(()) if plugin.shared.store.is_shared() => {
                drop(tokio::time::timeout(LOOK_AGAIN, plugin.inbox.arrived.notified()).await)
            }
            Ok(()) => plugin.inbox.arrived.notified().await,
            Err(_) => tokio::time::sleep(STORE_RETRY).await,
        }
    }
}
