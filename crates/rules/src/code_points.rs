//! Every number that identifies something on the wire.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

const UNASSIGNED_COMPONENTS: RangeInclusive<u8> = 14..=254;
/// Sub-types of [`community::GENERIC`].
const ASSIGNED_ACTIONS: RangeInclusive<u8> = 0x06..=0x0d;

/// Type and sub-type of the extended communities that FlowSpec documents define.
pub(crate) mod community {
    /// The type that the congestion draft's three sub-types live under.
    pub const GENERIC: u8 = 0x80;
    pub const BYTE_RATE: [u8; 2] = [0x80, 0x06];
    pub const TRAFFIC_ACTION: [u8; 2] = [0x80, 0x07];
    pub const DSCP_MARKING: [u8; 2] = [0x80, 0x09];
    pub const PACKET_RATE: [u8; 2] = [0x80, 0x0c];
    pub const SFC_CLASSIFIER: [u8; 2] = [0x80, 0x0d];
    pub const REDIRECT_TO_VRF: [[u8; 2]; 3] = [[0x80, 0x08], [0x81, 0x08], [0x82, 0x08]];
    pub const REDIRECT_TO_IPV4: [u8; 2] = [0x01, 0x0c];
    pub const REDIRECT_TO_BGP_NEXT_HOP: [u8; 2] = [0x08, 0x00];
    pub const INTERFACE_SET: [[u8; 2]; 2] = [[0x07, 0x02], [0x47, 0x02]];
    /// What else [`GENERIC`] holds: three of OSPF's communities, and Layer2 Info.
    const GENERIC_NON_ACTIONS: [u8; 4] = [0x00, 0x01, 0x05, 0x0a];
    /// The other types whose sub-types IANA gives to FlowSpec.
    const ACTION_TYPES: [u8; 6] = [0x07, 0x08, 0x09, 0x47, 0x81, 0x82];

    /// Whether a community asks something of FlowSpec, unlike a route target or an origin.
    pub fn is_action([kind, sub_type]: [u8; 2]) -> bool {
        ACTION_TYPES.contains(&kind)
            || (kind == GENERIC && !GENERIC_NON_ACTIONS.contains(&sub_type))
    }

    /// 20-byte forms, in attribute 25. GoBGP and ExaBGP send the VRF redirect as 80 0b.
    pub const REDIRECT_TO_IPV6: [u8; 2] = [0x00, 0x0c];
    pub const IPV6_REDIRECT_TO_VRF: [[u8; 2]; 2] = [[0x00, 0x0d], [0x80, 0x0b]];
}

/// The numbers that the congestion draft leaves to IANA. The defaults are provisional.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct CodePoints {
    /// TBD1
    pub ecn_component: u8,
    /// TBD2
    pub ecn_marking: u8,
    /// TBD3
    pub fast_cnp: u8,
    /// TBD4
    pub marking_threshold: u8,
}

impl Default for CodePoints {
    fn default() -> Self {
        Self {
            ecn_component: 254,
            ecn_marking: 0xf2,
            fast_cnp: 0xf3,
            marking_threshold: 0xf4,
        }
    }
}

impl CodePoints {
    /// Refuses values that already mean something else.
    pub fn validate(&self) -> Result<(), String> {
        if !UNASSIGNED_COMPONENTS.contains(&self.ecn_component) {
            return Err(format!(
                "ecn-component {} is assigned or reserved: use 14 to 254",
                self.ecn_component
            ));
        }
        let sub_types = [self.ecn_marking, self.fast_cnp, self.marking_threshold];
        for (index, sub_type) in sub_types.iter().enumerate() {
            if ASSIGNED_ACTIONS.contains(sub_type) {
                return Err(format!(
                    "sub-type {sub_type:#04x} is assigned to another action"
                ));
            }
            if sub_types[..index].contains(sub_type) {
                return Err(format!("sub-type {sub_type:#04x} is given to two actions"));
            }
        }
        Ok(())
    }
}
