//! Hosts and prefixes, as people write them.

use std::fmt::{self, Display};
use std::net::{IpAddr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::str::FromStr;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::Error;

/// The C library would wait ten seconds or more for a name server that is silent.
const RESOLVER_PATIENCE: Duration = Duration::from_millis(2500);

/// A version of IP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// IPv4.
    V4,
    /// IPv6.
    V6,
}

/// A name or an address, perhaps with a port: `host`, `192.0.2.1:862`, `[2001:db8::1]:862`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Target {
    host: String,
    port: Option<u16>,
}

impl Target {
    /// The port, where one was written.
    pub fn port(&self) -> Option<u16> {
        self.port
    }

    /// The first address of `family`, or of any, in the resolver's order of preference.
    pub fn resolve(&self, default_port: u16, family: Option<Family>) -> Result<SocketAddr, Error> {
        let unknown = |cause: &str| Error::UnknownHost {
            host: self.host.clone(),
            cause: cause.to_owned(),
        };
        #[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
        keep_to_files_and_dns();
        let query = (self.host.clone(), self.port.unwrap_or(default_port));
        let (answer, answers) = mpsc::channel();
        thread::Builder::new().spawn(move || answer.send(query.to_socket_addrs()))?;
        let mut addresses = answers
            .recv_timeout(RESOLVER_PATIENCE)
            .map_err(|_| unknown("the name server does not answer"))?
            .map_err(|error| unknown(error.to_string().rsplit(": ").next().unwrap_or_default()))?
            .map(canonical);
        match family {
            None => addresses.next().ok_or("it has no address"),
            Some(Family::V4) => {
                (addresses.find(SocketAddr::is_ipv4)).ok_or("it has no IPv4 address")
            }
            Some(Family::V6) => {
                (addresses.find(SocketAddr::is_ipv6)).ok_or("it has no IPv6 address")
            }
        }
        .map_err(unknown)
    }
}

/// For any other source in nsswitch.conf, a static glibc would load the system's module, and with
/// it a second C library of another version.
#[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
fn keep_to_files_and_dns() {
    use std::ffi::{c_char, c_int};
    unsafe extern "C" {
        fn __nss_configure_lookup(database: *const c_char, sources: *const c_char) -> c_int;
    }
    static ONCE: std::sync::Once = std::sync::Once::new();
    // SAFETY: both are C strings, and no lookup has started.
    ONCE.call_once(|| unsafe {
        __nss_configure_lookup(c"hosts".as_ptr(), c"files dns".as_ptr());
    });
}

/// With an IPv4-mapped address as the IPv4 address that it stands for.
pub(crate) fn canonical(address: SocketAddr) -> SocketAddr {
    match address.ip().to_canonical() {
        IpAddr::V4(ip) => (ip, address.port()).into(),
        IpAddr::V6(_) => address,
    }
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let refusal = || format!("{text:?} is not a host such as \"192.0.2.1\" or \"name:862\"");
        let (host, port) = match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            Some((host, "")) => (host, None),
            Some((host, port)) => (host, Some(port.strip_prefix(':').ok_or_else(refusal)?)),
            None => match text.split_once(':') {
                Some((host, port)) if !port.contains(':') => (host, Some(port)),
                _ => (text, None),
            },
        };
        let is_name = |name: &str| {
            let fits = |c: char| c.is_alphanumeric() || "-._".contains(c);
            !name.is_empty() && name.chars().all(fits)
        };
        let is_ipv6 = |address: &str| address.parse::<Ipv6Addr>().is_ok();
        let is_sound = match host.split_once('%') {
            Some((address, zone)) => is_ipv6(address) && is_name(zone),
            None => is_ipv6(host) || is_name(host),
        };
        if !is_sound {
            return Err(refusal());
        }
        if (host.parse()).is_ok_and(|ip: IpAddr| ip.is_multicast() || ip.is_unspecified()) {
            return Err(format!("{text:?} is not the address of one host"));
        }
        let port = port.map(|port| {
            let number = port.parse().ok().filter(|number| *number != 0);
            number.ok_or_else(|| format!("{port:?} is not a port from 1 to 65535"))
        });
        Ok(Self {
            host: host.to_owned(),
            port: port.transpose()?,
        })
    }
}

impl Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.host, self.port) {
            (host, None) => f.write_str(host),
            (host, Some(port)) if host.contains(':') => write!(f, "[{host}]:{port}"),
            (host, Some(port)) => write!(f, "{host}:{port}"),
        }
    }
}

/// A prefix, or one address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Prefix(IpNet);

impl Prefix {
    /// Whether `address` lies inside.
    pub fn contains(self, address: IpAddr) -> bool {
        self.0.contains(&address)
    }
}

impl FromStr for Prefix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        (text.parse().ok())
            .or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
            .map(Self)
            .ok_or_else(|| format!("{text:?} is not a prefix such as \"192.0.2.0/24\""))
    }
}

impl Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

macro_rules! as_text {
    ($($name:ty),*) => {$(
        impl TryFrom<String> for $name {
            type Error = String;

            fn try_from(text: String) -> Result<Self, String> {
                text.parse()
            }
        }

        impl From<$name> for String {
            fn from(value: $name) -> Self {
                value.to_string()
            }
        }
    )*};
}

as_text!(Target, Prefix);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_target_reads_with_or_without_a_port() {
        for (text, host, port) in [
            ("edge-2.example", "edge-2.example", None),
            ("192.0.2.1:8620", "192.0.2.1", Some(8620)),
            ("2001:db8::862", "2001:db8::862", None),
            ("[2001:db8::1]:862", "2001:db8::1", Some(862)),
            ("fe80::1%eth0.5", "fe80::1%eth0.5", None),
        ] {
            let target: Target = text.parse().unwrap();
            assert_eq!((target.host.as_str(), target.port), (host, port));
            assert_eq!(target.to_string(), text);
        }
    }

    #[test]
    fn what_is_no_single_host_is_refused() {
        for text in [
            "",
            "a b",
            "a\nb",
            "host:0",
            "host:",
            "host:65536",
            "[::1]862",
            "[::1",
            "1:2:3",
            "192.0.2.0/24",
            "http://host",
            "224.0.0.1",
            "::",
        ] {
            assert!(text.parse::<Target>().is_err(), "{text:?}");
        }
    }
}
