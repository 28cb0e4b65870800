//! The client's WebSocket.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::stream::{SplitSink, SplitStream};
use futures_util::{SinkExt, StreamExt};
use postern_model::engine::Ending;
use reqwest::Upgraded;
use tokio::sync::Mutex;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use wacore::net::{DisconnectReason, Transport, TransportEvent, TransportFactory};
use wacore::runtime::Runtime;

use crate::connection::Shared;
use crate::network::root_cause;

type Socket = WebSocketStream<Upgraded>;

const INCOMING_FRAMES: usize = 16;

pub(crate) struct Dialer(pub Arc<Shared>);

#[async_trait]
impl TransportFactory for Dialer {
    async fn create_transport(&self) -> anyhow::Result<(Arc<dyn Transport>, async_channel::Receiver<TransportEvent>)> {
        halt_if_lapsed(&self.0).await;
        let socket = self.0.network.open_socket().await;
        let socket = socket.inspect_err(|error| self.0.explain(Ending::Unreachable(error.root_cause().to_string())))?;
        let (sink, stream) = socket.split();
        let (sender, events) = async_channel::bounded(INCOMING_FRAMES);
        self.0.traffic.lock().reset();
        self.0.spawner.spawn_detached(Box::pin(read(stream, sender, self.0.clone())));
        Ok((Arc::new(Writer { sink: Mutex::new(sink), shared: self.0.clone() }), events))
    }
}

async fn read(mut stream: SplitStream<Socket>, events: async_channel::Sender<TransportEvent>, shared: Arc<Shared>) {
    let reason = loop {
        match stream.next().await {
            Some(Ok(Message::Binary(bytes))) => {
                shared.traffic.lock().note_received();
                if events.send(TransportEvent::DataReceived(bytes)).await.is_err() {
                    return;
                }
            }
            Some(Ok(Message::Close(frame))) => {
                let (code, reason) = frame.map(|frame| (frame.code.into(), frame.reason.to_string())).unzip();
                break DisconnectReason::ServerClose { code, reason: reason.unwrap_or_default() };
            }
            Some(Ok(_)) => {}
            Some(Err(error)) => break DisconnectReason::ReadError(root_cause(&error)),
            None => break DisconnectReason::StreamEnded,
        }
    };
    let _ = events.send(TransportEvent::Disconnected(reason)).await;
}

/// A process that wakes from a freeze can get here before the timer that ends its connections has fired.
async fn halt_if_lapsed(shared: &Shared) {
    if shared.vault.lease.has_lapsed() {
        std::future::pending::<()>().await;
    }
}

struct Writer {
    sink: Mutex<SplitSink<Socket, Message>>,
    shared: Arc<Shared>,
}

#[async_trait]
impl Transport for Writer {
    async fn send(&self, data: Bytes) -> anyhow::Result<()> {
        self.shared.await_unacknowledged_writes().await;
        self.shared.traffic.lock().sent += 1;
        let mut sink = self.sink.lock().await;
        halt_if_lapsed(&self.shared).await;
        Ok(sink.send(Message::Binary(data)).await?)
    }

    async fn disconnect(&self) {
        const CLOSE_DEADLINE: std::time::Duration = std::time::Duration::from_millis(500);
        let _ = tokio::time::timeout(CLOSE_DEADLINE, async { self.sink.lock().await.close().await }).await;
    }
}
