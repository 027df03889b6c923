//! Client addresses, blocked ranges, and which addresses we may connect to.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use url::{Host, Url};

use super::id::{BlockId, UserId};
use super::name::Label;
use super::time::Time;

/// Reads an address as proxies write it: with or without a port and brackets, IPv4 mapped into IPv6 or not.
pub fn parse_address(text: &str) -> Option<IpAddr> {
    let text = text.trim();
    let bare = text.trim_start_matches('[').trim_end_matches(']').parse::<IpAddr>().ok();
    let with_port = || text.parse::<SocketAddr>().ok().map(|socket| socket.ip());
    // CloudFront appends the port to an IPv6 address without brackets.
    let unbracketed = || text.rsplit_once(':').and_then(|(address, _)| address.parse().ok());
    bare.or_else(with_port).or_else(unbracketed).map(|ip: IpAddr| ip.to_canonical())
}

fn prefix(ip: IpAddr, v4: u8, v6: u8) -> String {
    let ip = ip.to_canonical();
    IpNet::new(ip, if ip.is_ipv4() { v4 } else { v6 }).map_or_else(|_| ip.to_string(), |net| net.trunc().to_string())
}

/// One caller, for rate limits. An IPv6 host controls a whole /64.
pub fn caller_group(ip: IpAddr) -> String {
    prefix(ip, 32, 64)
}

/// One site, for noticing that a key has moved.
pub fn network_group(ip: IpAddr) -> String {
    prefix(ip, 24, 48)
}

pub fn parse_range(text: &str) -> Result<IpNet, &'static str> {
    const INVALID: &str = "must be an address or a range, such as 203.0.113.7 or 203.0.113.0/24";
    let text: String = text.split_whitespace().collect();
    if !text.contains('/') {
        return parse_address(&text).map(IpNet::from).ok_or(INVALID);
    }
    let net: IpNet = text.parse().map_err(|_| INVALID)?;
    let address = net.addr().to_canonical();
    if address == net.addr() {
        return Ok(net.trunc());
    }
    let bits = net.prefix_len().checked_sub(96).ok_or(INVALID)?;
    IpNet::new(address, bits).map(|net| net.trunc()).map_err(|_| INVALID)
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct IpBlocks {
    pub blocks: Vec<IpBlock>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct IpBlock {
    pub id: BlockId,
    pub cidr: IpNet,
    pub reason: Option<Label>,
    pub created_by: Option<UserId>,
    pub created_at: Time,
    pub expires_at: Option<Time>,
}

impl IpBlock {
    pub fn in_force(&self, now: Time) -> bool {
        self.expires_at.is_none_or(|end| now < end)
    }
}

/// The blocks as every instance reads them every few seconds: without what only admins need, and so a few read units.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BlockedRanges {
    lasting: Vec<IpNet>,
    expiring: Vec<(IpNet, Time)>,
}

impl IpBlocks {
    pub fn ranges(&self) -> BlockedRanges {
        let blocks = || self.blocks.iter();
        BlockedRanges {
            lasting: blocks().filter(|block| block.expires_at.is_none()).map(|block| block.cidr).collect(),
            expiring: blocks().filter_map(|block| Some((block.cidr, block.expires_at?))).collect(),
        }
    }
}

impl BlockedRanges {
    pub fn refuses(&self, ip: IpAddr, now: Time) -> bool {
        let expiring = self.expiring.iter().filter(|(_, end)| now < *end).map(|(range, _)| range);
        self.lasting.iter().chain(expiring).any(|range| range.contains(&ip.to_canonical()))
    }
}

/// The IANA special-purpose ranges that are not globally reachable, and multicast.
const RESERVED: &str = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 \
    192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3 \
    2001::/23 2001:db8::/32 2002::/16 3fff::/20";

pub fn is_public(ip: IpAddr) -> bool {
    // Global IPv6 lies in 2000::/3, which leaves out mapped, compatible and NAT64 forms of IPv4 too.
    let allocated = match ip {
        IpAddr::V4(_) => true,
        IpAddr::V6(v6) => v6.to_bits() >> 125 == 1,
    };
    allocated && !RESERVED.split(' ').filter_map(|range| range.parse::<IpNet>().ok()).any(|range| range.contains(&ip))
}

/// The URL's host as an address, if it is one. The URL parser has already undone octal, hex and dotless spellings.
pub fn literal_address(url: &Url) -> Option<IpAddr> {
    match url.host()? {
        Host::Ipv4(ip) => Some(ip.into()),
        Host::Ipv6(ip) => Some(ip.into()),
        Host::Domain(_) => None,
    }
}

pub fn is_loopback(url: &Url) -> bool {
    let name = url.domain().unwrap_or_default().trim_end_matches('.');
    name == "localhost" || name.ends_with(".localhost") || literal_address(url).is_some_and(|ip| ip.is_loopback())
}
