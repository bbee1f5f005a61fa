//! What the real link adds to each frame.

use super::keyword::keywords;

keywords! {
    /// How a link cuts frames up.
    Framing {
        /// It does not.
        None = "none",
        /// ADSL: cells of 48 bytes, which take 53.
        Atm = "atm",
        /// VDSL2: 64 bytes take 65.
        Ptm = "ptm",
    }
}

/// Each with the overhead from the network header on, the least size, and the framing.
macro_rules! presets {
    ($($variant:ident = $word:literal: $overhead:literal, $mpu:literal, $framing:ident;)+) => {
        keywords! {
            /// The links that tc-cake(8) has names for.
            LinkPreset {
                $(#[doc = concat!("`", $word, "`")] $variant = $word,)+
            }
        }

        impl LinkPreset {
            pub(super) const fn cost(self) -> (i16, u16, Framing) {
                match self {
                    $(Self::$variant => ($overhead, $mpu, Framing::$framing),)+
                }
            }
        }
    };
}

presets! {
    Ethernet = "ethernet": 38, 84, None;
    EtherVlan = "ether-vlan": 42, 84, None;
    Docsis = "docsis": 18, 64, None;
    PppoePtm = "pppoe-ptm": 30, 0, Ptm;
    BridgedPtm = "bridged-ptm": 22, 0, Ptm;
    PppoaVcmux = "pppoa-vcmux": 10, 0, Atm;
    PppoaLlc = "pppoa-llc": 14, 0, Atm;
    PppoeVcmux = "pppoe-vcmux": 32, 0, Atm;
    PppoeLlcsnap = "pppoe-llcsnap": 40, 0, Atm;
    BridgedVcmux = "bridged-vcmux": 24, 0, Atm;
    BridgedLlcsnap = "bridged-llcsnap": 32, 0, Atm;
    IpoaVcmux = "ipoa-vcmux": 8, 0, Atm;
    IpoaLlcsnap = "ipoa-llcsnap": 16, 0, Atm;
    Conservative = "conservative": 48, 0, Atm;
}
