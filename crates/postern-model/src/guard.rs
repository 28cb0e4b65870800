//! Decides which addresses the gateway may dial on a user's word.
//!
//! This is the pure half. The HTTP client applies it to what its resolver returns, so that the address checked
//! is the address dialled.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use serde::{Deserialize, Serialize};
use url::{Host, Url};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[error("{host} is a private, loopback or reserved address. To allow it, add {host} to SSRF_ALLOWED_HOSTS.")]
pub struct Refused {
    host: String,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[error("\"{0}\" is not a host name, an IP address or a CIDR range; leave out any scheme, port or path")]
pub struct BadAllowedHost(String);

/// Allows public addresses, and the hosts and ranges that the operator listed.
#[derive(Debug, Clone, Default)]
pub struct AddressGuard {
    names: Vec<String>,
    ranges: Vec<IpNet>,
}

impl FromStr for AddressGuard {
    type Err = BadAllowedHost;

    fn from_str(list: &str) -> Result<Self, BadAllowedHost> {
        let mut guard = Self::default();
        for entry in list.split([',', ' ', '\n', '\r', '\t']).filter(|entry| !entry.is_empty()) {
            if let Ok(range) = entry.parse::<IpNet>() {
                guard.ranges.push(range);
            } else if let Some(ip) = literal(entry) {
                guard.ranges.push(ip.to_canonical().into());
            } else if let Ok(Host::Domain(name)) = Host::parse(entry)
                && !name.contains(['*', ';'])
            {
                guard.names.push(name.trim_end_matches('.').to_owned());
            } else {
                return Err(BadAllowedHost(entry.to_owned()));
            }
        }
        Ok(guard)
    }
}

impl AddressGuard {
    /// Keeps those of `host`'s addresses that may be dialled, and fails when that is none of them.
    pub fn admit(&self, host: &str, mut addresses: Vec<IpAddr>) -> Result<Vec<IpAddr>, Refused> {
        if !self.names.iter().any(|name| name.eq_ignore_ascii_case(host.trim_end_matches('.'))) {
            addresses.retain(|ip| is_public(*ip) || self.ranges.iter().any(|range| range.contains(&ip.to_canonical())));
        }
        if addresses.is_empty() { Err(Refused { host: host.to_owned() }) } else { Ok(addresses) }
    }

    /// Checks a URL whose host is an IP address, which no resolver gets to see.
    pub fn admit_literal(&self, url: &Url) -> Result<(), Refused> {
        let ip: IpAddr = match url.host() {
            Some(Host::Ipv4(ip)) => ip.into(),
            Some(Host::Ipv6(ip)) => ip.into(),
            _ => return Ok(()),
        };
        if is_public(ip) {
            return Ok(());
        }
        self.admit(url.host_str().unwrap_or_default(), vec![ip]).map(drop)
    }
}

fn literal(host: &str) -> Option<IpAddr> {
    host.trim_start_matches('[').trim_end_matches(']').parse().ok()
}

pub fn is_loopback(url: &Url) -> bool {
    url.host_str().is_some_and(|host| host == "localhost" || literal(host).is_some_and(|ip| ip.is_loopback()))
}

fn is_public(ip: IpAddr) -> bool {
    const fn v4(a: u8, b: u8, c: u8, length: u8) -> Ipv4Net {
        Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, 0), length)
    }
    const fn v6(a: u16, b: u16, length: u8) -> Ipv6Net {
        Ipv6Net::new_assert(Ipv6Addr::new(a, b, 0, 0, 0, 0, 0, 0), length)
    }
    const SPECIAL_V4: [Ipv4Net; 14] = [
        v4(0, 0, 0, 8),
        v4(10, 0, 0, 8),
        v4(100, 64, 0, 10),
        v4(127, 0, 0, 8),
        v4(169, 254, 0, 16),
        v4(172, 16, 0, 12),
        v4(192, 0, 0, 24),
        v4(192, 0, 2, 24),
        v4(192, 88, 99, 24),
        v4(192, 168, 0, 16),
        v4(198, 18, 0, 15),
        v4(198, 51, 100, 24),
        v4(203, 0, 113, 24),
        v4(224, 0, 0, 3),
    ];
    const GLOBAL_V6: Ipv6Net = v6(0x2000, 0, 3);
    // Teredo and 6to4 can tunnel to any IPv4 address; the other two are for documentation.
    const SPECIAL_V6: [Ipv6Net; 4] = [v6(0x2001, 0, 23), v6(0x2002, 0, 16), v6(0x2001, 0xdb8, 32), v6(0x3fff, 0, 20)];

    match ip.to_canonical() {
        IpAddr::V4(ip) => !SPECIAL_V4.iter().any(|range| range.contains(&ip)),
        IpAddr::V6(ip) => GLOBAL_V6.contains(&ip) && !SPECIAL_V6.iter().any(|range| range.contains(&ip)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admits(guard: &str, url: &str) -> bool {
        guard.parse::<AddressGuard>().unwrap().admit_literal(&url.parse().unwrap()).is_ok()
    }

    #[test]
    fn refuses_private_addresses_however_they_are_spelled() {
        let hosts = "127.0.0.1 127.1 2130706433 0x7f000001 0177.0.0.1 0.0.0.0 10.1.2.3 100.64.0.1 169.254.169.254 \
                     172.31.255.255 192.168.0.1 198.18.0.1 224.0.0.1 255.255.255.255 [::] [::1] [::ffff:10.0.0.1] \
                     [::10.0.0.1] [64:ff9b::a00:1] [2002:a00:1::] [2001::1] [fd00::1] [fe80::1] [ff02::1]";
        for host in hosts.split_whitespace() {
            assert!(!admits("", &format!("http://{host}/")), "{host}");
        }
    }

    #[test]
    fn admits_public_addresses() {
        for host in ["1.1.1.1", "172.32.0.1", "100.128.0.1", "[2606:4700::1]", "[::ffff:1.1.1.1]"] {
            assert!(admits("", &format!("https://{host}/")), "{host}");
        }
    }

    #[test]
    fn the_allow_list_admits_only_what_it_names() {
        let list = "127.0.0.1, 10.1.0.0/16,[::1],Hooks.Internal";
        assert!(
            admits(list, "http://127.0.0.1:9/") && admits(list, "http://10.1.2.3/") && admits(list, "http://[::1]/")
        );
        assert!(!admits(list, "http://127.0.0.2/") && !admits(list, "http://10.2.0.1/"));

        let guard: AddressGuard = list.parse().unwrap();
        let private = vec!["192.168.0.1".parse().unwrap()];
        assert_eq!(guard.admit("hooks.internal.", private.clone()), Ok(private.clone()));
        assert!(guard.admit("other.hooks.internal", private).unwrap_err().to_string().contains("SSRF_ALLOWED_HOSTS"));
    }

    #[test]
    fn a_name_with_mixed_answers_keeps_only_the_public_ones() {
        let [private, public] = ["10.0.0.1".parse().unwrap(), "1.1.1.1".parse().unwrap()];
        assert_eq!(AddressGuard::default().admit("example.com", vec![private, public]), Ok(vec![public]));
    }

    #[test]
    fn an_entry_that_would_never_match_is_an_error() {
        for entry in ["http://localhost", "localhost:8080", "10.0.0.0/33", "*.internal", "a;b"] {
            assert!(entry.parse::<AddressGuard>().is_err(), "{entry}");
        }
    }

    #[test]
    fn an_ipv4_address_is_judged_the_same_inside_ipv6() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..20_000 {
            let ip = Ipv4Addr::from_bits(rng.u32(..));
            assert_eq!(is_public(ip.into()), is_public(ip.to_ipv6_mapped().into()));
            assert!(!(is_public(ip.into()) && (ip.is_private() || ip.is_loopback() || ip.is_multicast())), "{ip}");
        }
    }
}
