//! Finds the client's address behind trusted proxies.

use std::net::{IpAddr, SocketAddr};

use axum::http::HeaderMap;
use postern_model::access::Network;

/// Each proxy appends the address that it heard from, and a client can write anything before those. So the list is
/// read from its end, for as long as the speaker is a trusted proxy.
pub(crate) fn of(peer: IpAddr, headers: &HeaderMap, trusted: &[Network]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
    let mut speaker = peer.to_canonical();
    while trusted.iter().any(|proxy| proxy.contains(speaker))
        && let Some(hop) = hops.next()
    {
        let hop = str::from_utf8(hop).unwrap_or_default().trim();
        let address = hop.parse().or_else(|_| hop.parse::<SocketAddr>().map(|it| it.ip()));
        // What a proxy could not name must not pass for the proxy itself.
        let Ok(address) = address else { return std::net::Ipv4Addr::UNSPECIFIED.into() };
        speaker = address.to_canonical();
    }
    speaker
}

/// The other end of the socket.
#[derive(Clone, Copy)]
pub struct PeerAddress(pub IpAddr);

#[cfg(test)]
mod tests {
    use super::*;

    fn client(peer: &str, lines: &[&str]) -> String {
        let headers = lines.iter().map(|line| ("x-forwarded-for".parse().unwrap(), line.parse().unwrap())).collect();
        of(peer.parse().unwrap(), &headers, &["10.0.0.0/8".parse().unwrap()]).to_string()
    }

    #[test]
    fn only_a_trusted_proxy_is_believed() {
        assert_eq!(client("198.51.100.1", &["203.0.113.9"]), "198.51.100.1");
        assert_eq!(client("::ffff:10.0.0.1", &["203.0.113.9"]), "203.0.113.9");
        assert_eq!(client("10.0.0.1", &["203.0.113.9", "[2001:db8::1]:443, 10.0.0.2"]), "2001:db8::1");
        assert_eq!(client("10.0.0.1", &["203.0.113.9, unknown"]), "0.0.0.0");
        assert_eq!(client("10.0.0.1", &[]), "10.0.0.1");
    }

    #[test]
    fn nothing_that_a_client_writes_changes_its_address() {
        let mut rng = fastrand::Rng::with_seed(12);
        for _ in 0..2000 {
            let parts = ["10.0.0.5", "203.0.113.9", ",", " ", "::1", "x", ":80"];
            let forged: String = (0..rng.usize(..8)).map(|_| parts[rng.usize(..parts.len())]).collect();
            assert_eq!(client("10.0.0.1", &[&format!("{forged}, 198.51.100.7")]), "198.51.100.7");
            assert_eq!(client("10.0.0.1", &[&forged, "198.51.100.7"]), "198.51.100.7");
        }
    }
}
