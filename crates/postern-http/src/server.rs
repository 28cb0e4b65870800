//! Accepts connections, and keeps slow or greedy clients from holding on to them.

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::Router;
use futures_util::FutureExt;
use futures_util::future::FusedFuture;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::Mutex;
use postern_api::edge::PeerAddress;
use postern_model::access::{Network, subscriber};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;

const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// At shutdown, for a connection that has only just been made.
const FIRST_REQUEST_WAIT: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct ServerOptions {
    pub tls: Option<Arc<rustls::ServerConfig>>,
    /// For a TLS handshake, for a request's headers, between requests, and for a client that has stopped reading.
    pub patience: Duration,
    pub most_connections: usize,
    pub most_connections_per_address: usize,
    /// They speak for many, so the limit for one address is not theirs.
    pub trusted_proxies: Vec<Network>,
}

impl Default for ServerOptions {
    fn default() -> Self {
        // Load balancers commonly keep an idle connection for 60 seconds, and must be the first to close it.
        let patience = Duration::from_secs(65);
        Self {
            tls: None,
            patience,
            most_connections: 10_000,
            most_connections_per_address: 1000,
            trusted_proxies: Vec::new(),
        }
    }
}

/// Ends when `closing` has resolved and the requests under way have been answered.
pub async fn serve(listener: TcpListener, router: Router, options: ServerOptions, closing: impl Future<Output = ()>) {
    let (tasks, stop, open) = (TaskTracker::new(), CancellationToken::new(), Arc::<Mutex<Open>>::default());
    let mut closing = pin!(closing.fuse());
    loop {
        let accepted = match closing.is_terminated() {
            // Those in the queue have been told that they are connected, and would be reset.
            true => listener.accept().now_or_never().filter(Result::is_ok),
            false => tokio::select! {
                () = &mut closing => continue,
                accepted = listener.accept() => Some(accepted),
            },
        };
        let (stream, peer) = match accepted {
            Some(Ok((stream, peer))) => (stream, peer.ip().to_canonical()),
            // Out of file descriptors, most likely.
            Some(Err(_)) => {
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            }
            None => break,
        };
        let Some(socket) = Socket::admit(stream, peer, &open, &options) else { continue };
        let (router, stop, tls, patience) = (router.clone(), stop.clone(), options.tls.clone(), options.patience);
        tasks.spawn(async move {
            let Some(tls) = tls else { return converse(Either::Left(socket), peer, router, patience, stop).await };
            let handshake = tokio::time::timeout(patience, TlsAcceptor::from(tls).accept(socket));
            if let Some(Ok(Ok(stream))) = stop.run_until_cancelled(handshake).await {
                converse(Either::Right(Box::new(stream)), peer, router, patience, stop).await;
            }
        });
    }
    drop(listener);
    stop.cancel();
    tasks.close();
    tasks.wait().await;
}

type Stream = Either<Socket, Box<TlsStream<Socket>>>;

async fn converse(stream: Stream, peer: IpAddr, router: Router, patience: Duration, stop: CancellationToken) {
    let has_asked = CancellationToken::new();
    let asking = has_asked.clone();
    let service = hyper::service::service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        asking.cancel();
        request.extensions_mut().insert(PeerAddress(peer));
        router.clone().oneshot(request)
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(patience);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service).with_upgrades());
    let time_to_close = async {
        stop.cancelled().await;
        let _ = tokio::time::timeout(FIRST_REQUEST_WAIT, has_asked.cancelled()).await;
    };
    tokio::select! {
        _ = connection.as_mut() => return,
        () = time_to_close => connection.as_mut().graceful_shutdown(),
    }
    let _ = connection.await;
}

#[derive(Default)]
struct Open {
    total: usize,
    by_address: HashMap<IpAddr, usize>,
}

/// It counts as open for as long as it lives, also after it has become a WebSocket.
struct Socket {
    stream: TcpStream,
    address: IpAddr,
    open: Arc<Mutex<Open>>,
}

impl Socket {
    fn admit(stream: TcpStream, peer: IpAddr, open: &Arc<Mutex<Open>>, options: &ServerOptions) -> Option<Self> {
        let (address, mut counts) = (subscriber(peer), open.lock());
        let is_greedy =
            counts.by_address.get(&address).is_some_and(|open| *open >= options.most_connections_per_address)
                && !options.trusted_proxies.iter().any(|proxy| proxy.contains(peer));
        if is_greedy || counts.total >= options.most_connections {
            return None;
        }
        counts.total += 1;
        *counts.by_address.entry(address).or_default() += 1;
        let _ = stream.set_nodelay(true);
        #[cfg(target_os = "linux")]
        let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(options.patience));
        Some(Self { stream, address, open: open.clone() })
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let mut open = self.open.lock();
        open.total -= 1;
        if let Some(count @ 2..) = open.by_address.remove(&self.address) {
            open.by_address.insert(self.address, count - 1);
        }
    }
}

impl AsyncRead for Socket {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, into: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, into)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
