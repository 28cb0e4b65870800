//! The engines that a gateway has, by the names that sessions give.

use std::sync::Arc;

use async_trait::async_trait;
use postern_model::engine::{Capability, Ending};
use postern_model::session::EngineKind;

use super::Sessions;
use crate::ports::engine::{CloudEngine, ConnectionContext, Engine};

#[derive(Clone, Default)]
pub struct Engines(Vec<(EngineKind, Arc<dyn Engine>)>);

impl Engines {
    /// It replaces the engine that had this name.
    pub fn add(&mut self, kind: EngineKind, engine: impl Engine + 'static) {
        self.0.retain(|(other, _)| *other != kind);
        self.0.push((kind, Arc::new(engine)));
    }

    pub(super) fn get(&self, kind: EngineKind) -> Arc<dyn Engine> {
        let found = self.0.iter().find(|(other, _)| *other == kind);
        found.map_or_else(|| Arc::new(Absent(kind)) as _, |(_, engine)| engine.clone())
    }

    /// In the order in which they were added.
    pub(super) fn that_can(&self, capability: Capability) -> impl Iterator<Item = EngineKind> {
        self.0.iter().filter(move |(_, engine)| engine.capabilities().contains(&capability)).map(|(kind, _)| *kind)
    }

    fn recent_traffic(&self) -> Vec<(EngineKind, Vec<String>)> {
        self.0.iter().map(|(kind, engine)| (*kind, engine.recent_traffic())).collect()
    }

    pub(super) fn webhook_receiver(&self) -> Option<&dyn CloudEngine> {
        self.0.iter().find_map(|(_, engine)| engine.webhook_receiver())
    }
}

impl Sessions {
    /// For each engine, the shapes of what its server has sent lately. They hold no text, number, name or key.
    pub fn recent_traffic(&self) -> Vec<(EngineKind, Vec<String>)> {
        self.options.engines.recent_traffic()
    }
}

/// Stands for an engine that was not added, so that its sessions can still be read and deleted.
struct Absent(EngineKind);

#[async_trait]
impl Engine for Absent {
    async fn run(&self, _: ConnectionContext) -> Ending {
        Ending::Rejected(format!("this gateway has no {} engine.", self.0))
    }

    fn capabilities(&self) -> &[Capability] {
        &[]
    }
}
