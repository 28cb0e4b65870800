//! A simulated WhatsApp network, on the wire.
//!
//! Clients connect by WebSocket and Noise and speak binary stanzas. The server routes ciphertext that it cannot
//! read. Each account's phone is a Signal client inside this process, which gets the same stanzas as a socket.
//!
//! All state lives on one thread (`network`). It applies a batch of inputs, writes what changed to its journal,
//! and only then lets the replies out, so that a sandbox with a state file survives a kill.

mod cdn;
mod conditions;
mod control;
mod encoding;
mod files;
mod history;
mod journal;
mod network;
mod noise;
mod phone;
mod socket;
mod stanza;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use axum::serve::ListenerExt;
use postern_model::Error;
use tokio::net::TcpListener;
use tokio::sync::OnceCell;

use self::cdn::Cdn;
pub use self::conditions::Conditions;
use self::network::{NetworkHandle, internal};
use self::noise::ServerKeys;

/// Without a state file, its phones and devices end with the process.
pub struct SimulatedWhatsApp {
    state_file: Option<PathBuf>,
    conditions: Conditions,
    server: OnceCell<Server>,
}

#[derive(Clone)]
struct Server {
    network: NetworkHandle,
    keys: Arc<ServerKeys>,
    cdn: Arc<Cdn>,
    address: SocketAddr,
    conditions: Conditions,
}

impl SimulatedWhatsApp {
    /// Costs nothing until it is first used, and then listens on a free loopback port.
    pub fn on_demand(state_file: PathBuf) -> Self {
        Self { state_file: Some(state_file), conditions: Conditions::default(), server: OnceCell::new() }
    }

    /// For one that has not been used yet.
    pub fn under(self, conditions: Conditions) -> Self {
        Self { conditions, ..self }
    }

    /// Starts now. The caller serves the router at `address`.
    pub async fn start(address: SocketAddr, state_file: Option<PathBuf>) -> Result<(Self, Router), Error> {
        Self::start_under(Conditions::default(), address, state_file).await
    }

    pub async fn start_under(
        conditions: Conditions,
        address: SocketAddr,
        state_file: Option<PathBuf>,
    ) -> Result<(Self, Router), Error> {
        let server = Server::start(address, state_file.clone(), conditions).await.map_err(internal)?;
        Ok((Self { state_file, conditions, server: server.clone().into() }, server.router()))
    }

    async fn server(&self) -> Result<&Server, Error> {
        let listen = async || {
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
            let server = Server::start(listener.local_addr()?, self.state_file.clone(), self.conditions).await?;
            let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
            tokio::spawn(axum::serve(listener, server.clone().router()).into_future());
            Ok(server)
        };
        self.server.get_or_try_init(listen).await.map_err(internal)
    }
}

impl Server {
    async fn start(address: SocketAddr, state_file: Option<PathBuf>, conditions: Conditions) -> anyhow::Result<Self> {
        let beside = state_file.clone();
        let cdn =
            Arc::new(tokio::task::spawn_blocking(move || Cdn::open(beside.as_deref(), address.to_string())).await??);
        let (network, seed) = NetworkHandle::start(state_file, cdn.clone(), conditions).await?;
        Ok(Self { network, keys: Arc::new(ServerKeys::from_seed(&seed)?), cdn, address, conditions })
    }

    /// What WhatsApp itself serves: the chat socket, media, and the script that names the current client version.
    fn router(self) -> Router {
        Router::new()
            .route("/ws/chat", get(socket::upgrade))
            .route("/sw.js", get(socket::client_version))
            .route("/mms/{kind}/{token}", post(cdn::upload))
            .route("/newsletter/{kind}/{token}", post(cdn::upload))
            .route("/v/{id}", get(cdn::download))
            .with_state(self)
    }
}
