//! The handlers of the running plugins, in the order that they are called.

use std::cmp::Ordering;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use parking_lot::RwLock;

use super::Hook;
use crate::runtime::Runtime;

pub(super) struct Handler {
    pub runtime: Arc<Runtime>,
    pub id: u32,
    priority: f64,
}

impl Handler {
    pub(super) fn plugin(&self) -> &str {
        &self.runtime.host.plugin.id
    }

    /// The same handler of a plugin's next runtime has the same place, as it registers in the same order.
    pub(super) fn order(&self, other: &Self) -> Ordering {
        self.priority.total_cmp(&other.priority).then_with(|| (self.plugin(), self.id).cmp(&(other.plugin(), other.id)))
    }
}

#[derive(Default)]
struct Published {
    runtimes: BTreeMap<String, Arc<Runtime>>,
    chains: HashMap<Hook, Arc<Vec<Handler>>>,
}

/// A runtime that has ended stays here until the next takes its place, so that its hooks are waited for.
#[derive(Default)]
pub(crate) struct Table(RwLock<Published>);

impl Table {
    pub(crate) fn publish(&self, plugin: &str, runtime: Option<Arc<Runtime>>) {
        match runtime {
            Some(runtime) => self.0.write().runtimes.insert(plugin.to_owned(), runtime),
            None => self.0.write().runtimes.remove(plugin),
        };
        self.refresh();
    }

    pub(crate) fn refresh(&self) {
        let (mut published, mut chains) = (self.0.write(), HashMap::<_, Vec<_>>::new());
        for runtime in published.runtimes.values() {
            for (&id, &(hook, priority)) in &*runtime.host.handlers.lock() {
                chains.entry(hook).or_default().push(Handler { runtime: runtime.clone(), id, priority });
            }
        }
        chains.values_mut().for_each(|chain| chain.sort_by(Handler::order));
        published.chains = chains.into_iter().map(|(hook, chain)| (hook, chain.into())).collect();
    }

    pub(super) fn has(&self, hook: Hook) -> bool {
        self.0.read().chains.contains_key(hook)
    }

    pub(super) fn chain(&self, hook: Hook) -> Option<Arc<Vec<Handler>>> {
        self.0.read().chains.get(hook).cloned()
    }

    pub(super) fn runtimes_where(&self, is_wanted: impl Fn(&Runtime) -> bool) -> Vec<Arc<Runtime>> {
        self.0.read().runtimes.values().filter(|runtime| is_wanted(runtime)).cloned().collect()
    }
}
