//! One client's WebSocket: frames and Noise on this side, stanzas towards the network.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use axum::extract::State;
use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::http::StatusCode;
use axum::response::Response;
use bytes::Bytes;
use futures_util::SinkExt;
use tokio::sync::mpsc;
use wacore::framing::{FrameDecoder, encode_frame};
use wacore_binary::consts::WA_CONN_HEADER;

use crate::network::{LinkId, Output};
use crate::noise::{Established, Handshake};
use crate::{Server, stanza};

const HANDSHAKE_DEADLINE: Duration = Duration::from_secs(20);
const CLOSE_DEADLINE: Duration = Duration::from_secs(2);
/// Batches of stanzas waiting for a client. One that falls further behind is cut off, and finds them queued.
const BACKLOG: usize = 4096;

pub(crate) async fn client_version(State(sandbox): State<Server>) -> Result<String, StatusCode> {
    let revision = sandbox.network.ask(|network| Ok(network.published_revision())).await.ok().flatten();
    let revision = revision.ok_or(StatusCode::SERVICE_UNAVAILABLE)?;
    Ok(format!("self.site = {{\"client_revision\":{revision}}};\n"))
}

pub(crate) async fn upgrade(State(sandbox): State<Server>, request: WebSocketUpgrade) -> Response {
    request.read_buffer_size(8192).on_upgrade(async move |socket| {
        let link = LinkId::next();
        if let Err(error) = serve(&sandbox, link, Frames { socket, decoder: FrameDecoder::new() }).await {
            tracing::debug!("a sandbox connection ended: {error:#}");
        }
        let _ = sandbox.network.tell(move |network| network.disconnected(link)).await;
    })
}

async fn serve(sandbox: &Server, link: LinkId, mut frames: Frames) -> Result<()> {
    let Established { client_key, payload, mut from_client, mut to_client } =
        tokio::time::timeout(HANDSHAKE_DEADLINE, shake_hands(sandbox, &mut frames)).await??;
    let (sender, mut outputs) = mpsc::channel::<Output>(BACKLOG);
    sandbox.network.tell(move |network| network.connected(link, sender, client_key, &payload)).await?;
    let mut held = None;
    loop {
        tokio::select! {
            biased;
            stanzas = next_due(&mut outputs, &mut held) => {
                let Some(stanzas) = stanzas else { return Ok(()) };
                if stanzas.is_empty() {
                    return frames.close().await;
                }
                for stanza in stanzas {
                    frames.queue(&to_client.seal(&stanza)?).await?;
                }
                frames.socket.flush().await?;
            }
            frame = frames.next() => {
                let stanza = stanza::decode(&from_client.open(frame?)?)?;
                sandbox.network.tell(move |network| network.received(link, &stanza)).await?;
            }
        }
    }
}

/// Safe to cancel, as what it has taken waits in `held`.
async fn next_due(outputs: &mut mpsc::Receiver<Output>, held: &mut Option<Output>) -> Option<Vec<Bytes>> {
    let due = match held {
        Some(output) => output.due,
        None => held.insert(outputs.recv().await?).due,
    };
    wait_until(due).await;
    held.take().map(|output| output.stanzas)
}

/// A timer would take a millisecond also for a time that has come.
async fn wait_until(due: Instant) {
    if due > Instant::now() {
        tokio::time::sleep_until(due.into()).await;
    }
}

async fn shake_hands(sandbox: &Server, frames: &mut Frames) -> Result<Established> {
    let opening = frames.message().await?;
    frames.decoder.feed(opening.strip_prefix(&WA_CONN_HEADER).context("not WhatsApp's protocol")?);
    let (reply, handshake) = sandbox.keys.greet(&frames.next().await?)?;
    wait_until(Instant::now() + sandbox.conditions.delay()).await;
    frames.queue(&reply).await?;
    frames.socket.flush().await?;
    match handshake {
        Handshake::Done(established) => Ok(established),
        Handshake::Unfinished(unfinished) => unfinished.finish(&frames.next().await?),
    }
}

struct Frames {
    socket: WebSocket,
    decoder: FrameDecoder,
}

impl Frames {
    async fn message(&mut self) -> Result<Bytes> {
        loop {
            match self.socket.recv().await.context("the client left")?? {
                Message::Binary(bytes) => return Ok(bytes),
                Message::Close(_) | Message::Text(_) => bail!("the client closed the socket"),
                Message::Ping(_) | Message::Pong(_) => {}
            }
        }
    }

    /// Safe to cancel.
    async fn next(&mut self) -> Result<Vec<u8>> {
        loop {
            if let Some(frame) = self.decoder.decode_frame() {
                return Ok(frame.to_vec());
            }
            let bytes = self.message().await?;
            self.decoder.feed(&bytes);
        }
    }

    /// Closing with input unread would reset the connection, and the client would lose the last stanzas.
    async fn close(mut self) -> Result<()> {
        self.socket.send(Message::Close(None)).await?;
        let drain = async { while let Some(Ok(_)) = self.socket.recv().await {} };
        Ok(tokio::time::timeout(CLOSE_DEADLINE, drain).await?)
    }

    async fn queue(&mut self, payload: &[u8]) -> Result<()> {
        Ok(self.socket.feed(Message::Binary(encode_frame(payload, None)?.into())).await?)
    }
}
