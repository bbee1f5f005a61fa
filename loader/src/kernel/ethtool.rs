//! A link's speed and offloads, by the same calls for every driver.

use std::collections::BTreeSet;
use std::io;

use ethtool::{
    EthtoolAttr, EthtoolError, EthtoolFeatureAttr, EthtoolFeatureBit, EthtoolHandle, EthtoolHeader,
    EthtoolLinkModeAttr, EthtoolMessage,
};
use futures_util::{StreamExt, TryStreamExt};
use netlink_packet_core::{
    DecodeError, DefaultNla, Emitable, NLA_F_NESTED, NLM_F_ACK, NLM_F_REQUEST, NetlinkMessage,
    NetlinkPayload, ParseableParametrized,
};
use netlink_packet_generic::{GenlFamily, GenlHeader, GenlMessage};

use super::netlink::{nested, refusal};
use super::socket::{ImmediateSocket, complete};

/// An interface's features, by the kernel's names, such as `tx-checksum-ip-generic`. The `ethtool`
/// crate leaves out the first, `tx-scatter-gather`.
#[derive(Clone, Debug, Default)]
pub struct Features {
    /// Those that are on.
    pub active: BTreeSet<String>,
    /// Those that have been asked for. One may be off for want of another.
    pub wanted: BTreeSet<String>,
    /// Those that the driver lets users switch.
    pub changeable: BTreeSet<String>,
}

fn ask<T>(work: impl AsyncFnOnce(EthtoolHandle) -> Result<T, EthtoolError>) -> io::Result<T> {
    let (mut connection, handle, _) = ethtool::new_connection_with_socket::<ImmediateSocket>()?;
    // The connection ends with the last handle.
    complete(&mut connection, work(handle.clone()))?.map_err(|error| match error {
        EthtoolError::NetlinkError(answer) => refusal(&answer),
        EthtoolError::RequestFailed(cause) | EthtoolError::Bug(cause) => io::Error::other(cause),
        error => io::Error::other(error),
    })
}

fn attributes(answers: Vec<GenlMessage<EthtoolMessage>>) -> impl Iterator<Item = EthtoolAttr> {
    answers.into_iter().flat_map(|answer| answer.payload.nlas)
}

/// In bits a second, if the driver reports one.
pub fn speed(name: &str) -> Option<u64> {
    /// Older drivers say "unknown" in 16 bits.
    const UNKNOWN: [u32; 3] = [0, u16::MAX as u32, u32::MAX];
    let answers = ask(async |mut handle| {
        let request = handle.link_mode().get(Some(name));
        request.execute().await?.try_collect().await
    });
    attributes(answers.ok()?).find_map(|attribute| match attribute {
        EthtoolAttr::LinkMode(EthtoolLinkModeAttr::Speed(megabits)) => {
            (!UNKNOWN.contains(&megabits)).then_some(u64::from(megabits) * 1_000_000)
        }
        _ => None,
    })
}

/// What `ethtool -k` shows.
pub fn features(name: &str) -> io::Result<Features> {
    let answers = ask(async |mut handle| {
        let request = handle.feature().get(Some(name));
        request.execute().await?.try_collect().await
    })?;
    let names = |bits: Vec<EthtoolFeatureBit>| {
        let set = bits.into_iter().filter(|bit| bit.value);
        set.map(|bit| bit.name).collect()
    };
    let mut features = Features::default();
    for attribute in attributes(answers) {
        match attribute {
            EthtoolAttr::Feature(EthtoolFeatureAttr::Active(bits)) => features.active = names(bits),
            EthtoolAttr::Feature(EthtoolFeatureAttr::Wanted(bits)) => features.wanted = names(bits),
            EthtoolAttr::Feature(EthtoolFeatureAttr::Hw(bits)) => features.changeable = names(bits),
            _ => {}
        }
    }
    Ok(features)
}

/// Asks for each feature to be on or off, as `ethtool -K` does. A driver may decline in silence,
/// so read [`features`] afterwards.
pub fn set_features<'a>(
    ifindex: u32,
    switches: impl IntoIterator<Item = (&'a str, bool)>,
) -> io::Result<()> {
    let request = SetFeatures::new(ifindex, switches);
    let mut message = NetlinkMessage::from(GenlMessage::from_payload(request));
    message.header.flags = NLM_F_REQUEST | NLM_F_ACK;
    ask(async |mut ethtool| {
        let answers = ethtool.handle.request(message).await;
        let answers = answers.map_err(|error| EthtoolError::RequestFailed(error.to_string()))?;
        let answers: Vec<_> = answers.collect().await;
        (answers.into_iter().flatten()).try_for_each(|answer| match answer.payload {
            NetlinkPayload::Error(answer) => Err(EthtoolError::NetlinkError(answer)),
            _ => Ok(()),
        })
    })
}

/// The multicast group that tells of changed settings, a speed among them.
pub(super) fn monitor_group() -> io::Result<Option<u32>> {
    ask(async |ethtool| {
        let family = ethtool.handle.resolve_family::<EthtoolMessage>().await;
        Ok(family
            .ok()
            .and_then(|family| family.multicast_groups.get("monitor").copied()))
    })
}

/// The `ethtool` crate reads features but cannot set them, so this one request is built here.
#[derive(Debug)]
struct SetFeatures([DefaultNla; 2]);

// From linux/ethtool_netlink.h.
const ETHTOOL_MSG_FEATURES_SET: u8 = 12;
const ETHTOOL_GENL_VERSION: u8 = 1;
const ETHTOOL_FLAG_OMIT_REPLY: u32 = 1 << 1;
const ETHTOOL_A_FEATURES_HEADER: u16 = 1;
const ETHTOOL_A_FEATURES_WANTED: u16 = 3;
const ETHTOOL_A_BITSET_BITS: u16 = 3;
const ETHTOOL_A_BITSET_BITS_BIT: u16 = 1;
const ETHTOOL_A_BITSET_BIT_NAME: u16 = 2;
const ETHTOOL_A_BITSET_BIT_VALUE: u16 = 3;

impl SetFeatures {
    fn new<'a>(ifindex: u32, switches: impl IntoIterator<Item = (&'a str, bool)>) -> Self {
        let bit = |(name, on): (&str, bool)| {
            let name = [name.as_bytes(), b"\0"].concat();
            let mut parts = vec![DefaultNla::new(ETHTOOL_A_BITSET_BIT_NAME, name)];
            parts.extend(on.then(|| DefaultNla::new(ETHTOOL_A_BITSET_BIT_VALUE, Vec::new())));
            nested(ETHTOOL_A_BITSET_BITS_BIT | NLA_F_NESTED, &parts)
        };
        let bits: Vec<DefaultNla> = switches.into_iter().map(bit).collect();
        let bitset = [nested(ETHTOOL_A_BITSET_BITS | NLA_F_NESTED, &bits)];
        let header = [
            EthtoolHeader::DevIndex(ifindex),
            EthtoolHeader::Flags(ETHTOOL_FLAG_OMIT_REPLY),
        ];
        Self([
            nested(ETHTOOL_A_FEATURES_HEADER | NLA_F_NESTED, &header),
            nested(ETHTOOL_A_FEATURES_WANTED | NLA_F_NESTED, &bitset),
        ])
    }
}

impl GenlFamily for SetFeatures {
    fn family_name() -> &'static str {
        EthtoolMessage::family_name()
    }

    fn command(&self) -> u8 {
        ETHTOOL_MSG_FEATURES_SET
    }

    fn version(&self) -> u8 {
        ETHTOOL_GENL_VERSION
    }
}

impl Emitable for SetFeatures {
    fn buffer_len(&self) -> usize {
        self.0.as_slice().buffer_len()
    }

    fn emit(&self, buffer: &mut [u8]) {
        self.0.as_slice().emit(buffer)
    }
}

impl ParseableParametrized<[u8], GenlHeader> for SetFeatures {
    fn parse_with_param(_: &[u8], _: GenlHeader) -> Result<Self, DecodeError> {
        Err("no reply was asked for".into())
    }
}
