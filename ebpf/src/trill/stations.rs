//! Address learning, with ageing (RFC 6325 section 4.8).

use ecnctl_common::frame::VID_MASK;
use ecnctl_common::mac::Mac;
use ecnctl_common::shared::Shared;
use ecnctl_common::state::{Station, StationKey};
use ecnctl_common::tables::{Port, Tables};

use super::findings;
use super::holds::STATION_HOLD_NS;
use crate::carrier;
use crate::helper::coarse_now_ns;
use crate::maps::{ECN_STATIONS, Values};

/// Looks stations up, and learns them, in one VLAN.
pub struct Stations {
    vid: u16,
    now_ns: u64,
}

/// Where a station is: behind a nickname, on a local port, or neither.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Location(u32);

impl Location {
    pub const UNKNOWN: Self = Self(0);
    /// It was on a port that has since lost carrier, or gone.
    pub const LEFT: Self = Self(1 << 31);

    #[inline(always)]
    pub fn on(port: &Port) -> Self {
        Self((u32::from(port.slot) + 1) << 16)
    }

    #[inline(always)]
    pub fn port(self, tables: &Tables) -> Option<&Port> {
        tables.port_in(((self.0 >> 16) as u16).wrapping_sub(1))
    }

    /// Zero unless it is remote.
    #[inline(always)]
    pub fn nickname(self) -> u16 {
        self.0 as u16
    }

    #[inline(always)]
    pub fn is_known(self) -> bool {
        self.0 & !Self::LEFT.0 != 0
    }
}

impl Stations {
    #[inline(always)]
    pub fn in_vlan(tci: u16) -> Self {
        Self {
            vid: tci & VID_MASK,
            now_ns: coarse_now_ns(),
        }
    }

    /// Learns from a frame that has come in by the access port `edge`, or that has come from
    /// `nickname` and goes out by it. A frame that may be an echo teaches nothing, and the place that
    /// the station is held to is returned.
    #[inline(always)]
    pub fn learn(
        &self,
        mac: Mac,
        nickname: u16,
        edge: Location,
        is_flooded: bool,
        tables: &Tables,
    ) -> Location {
        let way = edge.0 & !0xffff | u32::from(nickname);
        Location(learn_station(
            self.key(mac),
            way,
            is_flooded,
            self.now_ns,
            tables,
        ))
    }

    #[inline(always)]
    pub fn forget(&self, mac: Mac) {
        ECN_STATIONS.remove(StationKey::new(mac, self.vid)).ok();
    }

    #[inline(always)]
    pub fn locate(&self, mac: Mac, tables: &Tables) -> Location {
        if mac.is_group() {
            return Location::UNKNOWN;
        }
        Location(locate_station(self.key(mac), self.now_ns, tables))
    }

    #[inline(always)]
    fn key(&self, mac: Mac) -> u64 {
        bytemuck::cast(StationKey::new(mac, self.vid))
    }
}

#[inline(always)]
fn known(key: &u64) -> Option<&'static Shared<Station>> {
    ECN_STATIONS.shared(bytemuck::cast_ref::<_, StationKey>(key))
}

subprogram! {
    #[feature = TRILL]
    fn learn_station(key: u64, way: u32, is_flooded: bool, now_ns: u64, tables: &Tables) -> u32 {
        let (edge, nickname) = (Location(way).port(tables), u32::from(Location(way).nickname()));
        let ifindex = edge.filter(|_| nickname == 0).map_or(0, |port| port.ifindex);
        if let Some(known) = known(&key) {
            if known.ifindex.get() == ifindex && known.nickname.get() == nickname {
                // Writing only once a tick keeps the cache line shared.
                if known.seen_ns.get() != now_ns {
                    known.seen_ns.set(now_ns);
                }
                if is_flooded {
                    known.flooded_ns.set(now_ns);
                }
                return Location::UNKNOWN.0;
            }
            // A bridge floods unicast too, so where one has made a loop, any frame may be an echo.
            let held_from_ns = match edge.is_some_and(findings::has_loop) {
                true => known.seen_ns.get(),
                false => known.flooded_ns.get() * u64::from(is_flooded),
            };
            if now_ns < held_from_ns + STATION_HOLD_NS {
                let held = location_of(known, key, tables);
                if held.is_known() {
                    return held.0;
                }
            }
        }
        let flooded_ns = if is_flooded { now_ns } else { 0 };
        let station = Station { seen_ns: now_ns, ifindex, nickname, flooded_ns };
        // A station that cannot be stored is reached by flooding.
        ECN_STATIONS.insert(bytemuck::cast_ref::<_, StationKey>(&key), station, 0).ok();
        Location::UNKNOWN.0
    }
}

subprogram! {
    #[feature = TRILL]
    fn locate_station(key: u64, now_ns: u64, tables: &Tables) -> u32 {
        match known(&key) {
            Some(known) if now_ns.saturating_sub(known.seen_ns.get()) <= tables.trill.ageing_ns => location_of(known, key, tables).0,
            _ => Location::UNKNOWN.0,
        }
    }
}

/// What was learned counts only while the configuration still has that port.
#[inline(always)]
fn location_of(station: &Shared<Station>, key: u64, tables: &Tables) -> Location {
    let ifindex = station.ifindex.get();
    if ifindex == 0 {
        return Location(station.nickname.get() & 0xffff);
    }
    match tables.port(ifindex) {
        Some(port) if port.role != Port::ACCESS || !port.carries((key >> 48) as u16) => {
            Location::UNKNOWN
        }
        Some(port) if carrier::has_lasted(port, station.seen_ns.get()) => Location::on(port),
        _ => Location::LEFT,
    }
}
