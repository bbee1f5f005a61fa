//! Address learning, with ageing (RFC 6325 section 4.8).

use ecnctl_common::frame::VID_MASK;
use ecnctl_common::mac::Mac;
use ecnctl_common::state::{Station, StationKey};
use ecnctl_common::tables::{Port, Route, Tables};

use crate::helper::coarse_now_ns;
use crate::maps::{self, ECN_STATIONS};

/// Looks stations up, and learns them, in one VLAN.
pub struct Stations {
    vid: u16,
    now_ns: u64,
}

pub enum Location<'a> {
    Local(&'a Port),
    Remote(u16, &'a Route),
    Unknown,
}

impl Stations {
    #[inline(always)]
    pub fn in_vlan(tci: u16) -> Self {
        Self {
            vid: tci & VID_MASK,
            now_ns: coarse_now_ns(),
        }
    }

    /// One of `ifindex` and `nickname` is zero.
    #[inline(always)]
    pub fn learn(&self, mac: Mac, ifindex: u32, nickname: u16) {
        let key = StationKey::new(mac, self.vid);
        let station = Station {
            seen_ns: self.now_ns,
            ifindex,
            nickname: nickname.into(),
        };
        match maps::value(ECN_STATIONS.get_ptr_mut(key)) {
            Some(known)
                if known.ifindex == station.ifindex && known.nickname == station.nickname =>
            {
                // Writing only once a tick keeps the cache line shared.
                if known.seen_ns != self.now_ns {
                    known.seen_ns = self.now_ns;
                }
            }
            // A station that cannot be stored is reached by flooding.
            _ => drop(ECN_STATIONS.insert(key, station, 0)),
        }
    }

    /// What was learned counts only while the configuration still has that port or route.
    #[inline(always)]
    pub fn locate<'a>(&self, mac: Mac, tables: &'a Tables) -> Location<'a> {
        if mac.is_group() {
            return Location::Unknown;
        }
        let Some(station) = maps::value(ECN_STATIONS.get_ptr_mut(StationKey::new(mac, self.vid)))
        else {
            return Location::Unknown;
        };
        if self.now_ns.saturating_sub(station.seen_ns) > tables.trill.ageing_ns {
            return Location::Unknown;
        }
        if station.ifindex == 0 {
            let nickname = station.nickname as u16;
            return tables
                .trill
                .route(nickname)
                .map_or(Location::Unknown, |route| Location::Remote(nickname, route));
        }
        match tables.port(station.ifindex) {
            Some(port) if port.role == Port::ACCESS && port.carries(self.vid) => {
                Location::Local(port)
            }
            _ => Location::Unknown,
        }
    }
}
