//! IP addresses and ranges of them.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use ipnet::{IpNet, Ipv4Net};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// An IPv4 or IPv6 address, or a range of them in CIDR notation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, utoipa::ToSchema)]
#[schema(value_type = String, example = "203.0.113.0/24")]
pub struct Network(IpNet);

#[derive(Debug, thiserror::Error, Serialize, Deserialize)]
#[error("must be an IP address, or a range like 203.0.113.0/24 or 2001:db8::/32")]
pub struct NotANetwork;

impl Network {
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address.to_canonical())
    }

    pub fn first(&self) -> IpAddr {
        self.0.network()
    }

    pub fn is_range(&self) -> bool {
        self.0.prefix_len() < self.0.max_prefix_len()
    }
}

impl FromStr for Network {
    type Err = NotANetwork;

    fn from_str(text: &str) -> Result<Self, NotANetwork> {
        let text = text.trim();
        let net = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| NotANetwork)?.trunc();
        // A client on a dual-stack socket counts by its IPv4 address, so a range of mapped ones must too.
        let unmapped = match net {
            IpNet::V6(v6) => v6.addr().to_ipv4_mapped().zip(v6.prefix_len().checked_sub(96)),
            IpNet::V4(_) => None,
        };
        Ok(Self(unmapped.and_then(|(address, bits)| Ipv4Net::new(address, bits).ok()).map_or(net, IpNet::V4)))
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_range() { self.0.fmt(f) } else { self.first().fmt(f) }
    }
}

impl Serialize for Network {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Network {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// One subscriber has a whole /64 of IPv6.
pub fn subscriber(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
        v4 => v4,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_holds_its_own_addresses_in_either_family() {
        for (network, address, is_inside) in [
            ("203.0.113.7", "203.0.113.7", true),
            ("203.0.113.7/24", "::ffff:203.0.113.200", true),
            ("::ffff:203.0.113.0/120", "203.0.113.9", true),
            ("203.0.113.0/24", "203.0.114.0", false),
            ("2001:db8::/32", "2001:db8:ffff::1", true),
            ("2001:db8::/32", "2001:db9::1", false),
            ("0.0.0.0/0", "2001:db8::1", false),
        ] {
            assert_eq!(network.parse::<Network>().unwrap().contains(address.parse().unwrap()), is_inside, "{network}");
        }
    }

    #[test]
    fn what_parses_reads_back_and_holds_its_first_address() {
        let (mut rng, mut parsed) = (fastrand::Rng::with_seed(11), 0);
        let parts = ["1.2.3.4", "::", "ffff:", "/", "0", "96", "128", "33", ".", "db8", " "];
        for _ in 0..20_000 {
            let text: String = (0..rng.usize(1..6)).map(|_| parts[rng.usize(..parts.len())]).collect();
            let Ok(network) = text.parse::<Network>() else { continue };
            assert!(network.contains(network.first()) && network.to_string().parse::<Network>().unwrap() == network);
            parsed += 1;
        }
        assert!(parsed > 100);
    }
}
