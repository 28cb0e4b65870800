//! A SOCKS and HTTP proxy on loopback.

use std::sync::Arc;

use base64::prelude::*;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt, Result};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

/// Speaks SOCKS5 and HTTP on one port, requires a password, and leads to loopback only. Dropping it cuts every
/// connection.
pub(crate) struct Proxy {
    pub address: String,
    /// The first line of what each client asked of its server, or its `CONNECT`.
    pub requests: Arc<Mutex<Vec<String>>>,
    _accepting: JoinSet<()>,
}

impl Proxy {
    pub(crate) const PASSWORD: &str = "MARKER-proxy@password";

    pub(crate) async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (address, requests) = (listener.local_addr().unwrap().to_string(), Arc::<Mutex<Vec<String>>>::default());
        let (mut accepting, log) = (JoinSet::new(), requests.clone());
        accepting.spawn(async move {
            let mut relays = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                relays.spawn(relay(client, log.clone()));
            }
        });
        Self { address, requests, _accepting: accepting }
    }

    pub(crate) fn url(&self, scheme: &str) -> String {
        format!("{scheme}://ann:{}@{}", Self::PASSWORD.replace('@', "%40"), self.address)
    }
}

async fn relay(mut client: TcpStream, log: Arc<Mutex<Vec<String>>>) -> Result<()> {
    let mut first = [0];
    client.peek(&mut first).await?;
    let socks_port = if first == [5] { Some(socks_handshake(&mut client).await?) } else { None };
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        head.push(client.read_u8().await?);
    }
    let head = String::from_utf8(head).unwrap();
    let line = head.lines().next().unwrap();
    let port = socks_port.unwrap_or_else(|| {
        assert!(head.contains(&BASE64_STANDARD.encode(format!("ann:{}", Proxy::PASSWORD))));
        line.split("127.0.0.1:").nth(1).unwrap().split(['/', ' ']).next().unwrap().parse().unwrap()
    });
    log.lock().push(line.to_owned());

    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    if line.starts_with("CONNECT") {
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
    } else {
        server.write_all(head.as_bytes()).await?;
    }
    tokio::io::copy_bidirectional(&mut client, &mut server).await.map(drop)
}

async fn socks_handshake(client: &mut TcpStream) -> Result<u16> {
    async fn bytes(client: &mut TcpStream, count: u8) -> Result<Vec<u8>> {
        let mut bytes = vec![0; count.into()];
        client.read_exact(&mut bytes).await.map(|_| bytes)
    }
    async fn counted(client: &mut TcpStream) -> Result<Vec<u8>> {
        let count = client.read_u8().await?;
        bytes(client, count).await
    }
    client.read_u8().await?;
    counted(client).await?;
    client.write_all(&[5, 2]).await?;
    client.read_u8().await?;
    assert_eq!((counted(client).await?, counted(client).await?), ("ann".into(), Proxy::PASSWORD.into()));
    client.write_all(&[1, 0]).await?;
    match bytes(client, 4).await?[3] {
        1 => bytes(client, 4).await?,
        _ => counted(client).await?,
    };
    let port = client.read_u16().await?;
    client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).await?;
    Ok(port)
}
