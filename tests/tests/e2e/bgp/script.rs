//! A BGP peer that sends exactly the bytes a test gives it. It shares no code with ecnctl.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use ecnctl_tests::frame::Family;
use ecnctl_tests::patience;
use ecnctl_tests::site::Site;
use socket2::{Domain, Socket, Type};

pub const OPEN: u8 = 1;
pub const UPDATE: u8 = 2;
pub const NOTIFICATION: u8 = 3;
pub const KEEPALIVE: u8 = 4;
pub const ROUTE_REFRESH: u8 = 5;

/// ORIGIN IGP and an empty AS_PATH.
pub const INTERNAL_PATH: &str = "40010100 400200";
pub const DISCARD: &str = "8006 000000000000";
pub const MARK_CE: &str = "80f2 000000000003";
/// To 203.0.113.2/32.
pub const TO_RECEIVER: &str = "01 20 cb007102";

pub fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).expect("hex")
}

/// Components behind their length (RFC 8955 4.1).
pub fn nlri(components: &str) -> Vec<u8> {
    let components = bytes(components);
    match components.len() {
        short @ ..240 => [&[short as u8], &components[..]].concat(),
        long => [&(0xf000 | long as u16).to_be_bytes(), &components[..]].concat(),
    }
}

/// To the receiver's port `port`.
pub fn to_port(port: u16) -> Vec<u8> {
    nlri(&format!("{TO_RECEIVER} 05 91 {port:04x}"))
}

pub fn attribute(flags: u8, code: u8, value: &[u8]) -> Vec<u8> {
    let length = (value.len() as u16).to_be_bytes();
    [&[flags | 0x10, code], &length, value].concat()
}

fn afi(family: Family) -> u8 {
    match family {
        Family::V4 => 1,
        Family::V6 => 2,
    }
}

pub fn reach(family: Family, nlris: &[u8]) -> Vec<u8> {
    attribute(0x80, 14, &[&[0, afi(family), 133, 0, 0], nlris].concat())
}

pub fn unreach(family: Family, nlris: &[u8]) -> Vec<u8> {
    attribute(0x80, 15, &[&[0, afi(family), 133], nlris].concat())
}

pub struct Script {
    stream: TcpStream,
    /// The attributes that go with each announcement, in hex.
    pub path: String,
}

impl Script {
    pub fn over(stream: TcpStream) -> Self {
        let limit = patience(Duration::from_secs(10));
        stream.set_read_timeout(Some(limit)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self {
            stream,
            path: INTERNAL_PATH.into(),
        }
    }

    /// Connects to the router from one of the controller's IPv4 addresses.
    pub fn connect(site: &Site, from: &str) -> Self {
        let address = |text: String| text.parse::<SocketAddr>().unwrap().into();
        let socket = site
            .controller
            .enter(|| Socket::new(Domain::IPV4, Type::STREAM, None))
            .unwrap();
        socket.bind(&address(format!("{from}:0"))).unwrap();
        socket.connect(&address("192.0.2.2:179".into())).unwrap();
        Self::over(socket.into())
    }

    /// An iBGP session with no hold timer.
    pub fn establish(site: &Site, from: &str) -> Self {
        Self::establish_as(site, from, 64512, 0)
    }

    pub fn establish_as(site: &Site, from: &str, asn: u32, hold_time: u16) -> Self {
        let mut script = Self::connect(site, from);
        script.open(asn, hold_time, from);
        script.expect(OPEN);
        script.confirm();
        script
    }

    /// As [`Script::establish`], with graceful restart for both families if a time is given.
    pub fn establish_restartable(site: &Site, from: &str, restart_time: Option<u16>) -> Self {
        let restart = restart_time.map(|time| format!("400a {time:04x} 00018580 00028580"));
        Self::establish_with(site, from, &restart.unwrap_or_default())
    }

    /// As [`Script::establish`], with these capabilities too, in hex.
    pub fn establish_with(site: &Site, from: &str, capabilities: &str) -> Self {
        let mut script = Self::connect(site, from);
        script.open_with(64512, 0, from, capabilities);
        script.expect(OPEN);
        script.confirm();
        script
    }

    /// Offers both FlowSpec families, route refresh and four-byte AS numbers.
    pub fn open(&mut self, asn: u32, hold_time: u16, identifier: &str) {
        self.open_with(asn, hold_time, identifier, "");
    }

    fn open_with(&mut self, asn: u32, hold_time: u16, identifier: &str, more: &str) {
        let short_asn = u16::try_from(asn).unwrap_or(23456);
        let identifier = identifier.parse::<std::net::Ipv4Addr>().unwrap().to_bits();
        let capabilities = format!("0104 00010085 0104 00020085 0200 4104 {asn:08x} {more}");
        let length = bytes(&capabilities).len();
        let options = format!("{:02x} 02 {length:02x} {capabilities}", length + 2);
        let body = format!("04 {short_asn:04x} {hold_time:04x} {identifier:08x} {options}");
        self.send(OPEN, &bytes(&body));
    }

    pub fn confirm(&mut self) {
        self.expect(KEEPALIVE);
        self.send(KEEPALIVE, &[]);
    }

    pub fn local_port(&self) -> u16 {
        self.stream.local_addr().unwrap().port()
    }

    /// Closes the connection and leaves no trace of it.
    pub fn reset(self) {
        Socket::from(self.stream)
            .set_linger(Some(Duration::ZERO))
            .unwrap();
    }

    pub fn send_raw(&mut self, bytes: &[u8]) {
        self.stream.write_all(bytes).unwrap();
    }

    pub fn send(&mut self, kind: u8, body: &[u8]) {
        let length = (19 + body.len() as u16).to_be_bytes();
        self.send_raw(&[&[0xff; 16], &length[..], &[kind], body].concat());
    }

    pub fn update(&mut self, attributes: &[u8]) {
        let length = (attributes.len() as u16).to_be_bytes();
        self.send(UPDATE, &[&[0, 0], &length, attributes].concat());
    }

    pub fn announce(&mut self, family: Family, nlris: &[u8], communities: &str) {
        let communities = attribute(0xc0, 16, &bytes(communities));
        self.update(&[reach(family, nlris), bytes(&self.path), communities].concat());
    }

    /// The next message's type and body; `None` once the router has closed the connection.
    pub fn receive(&mut self) -> Option<(u8, Vec<u8>)> {
        let mut header = [0; 19];
        if let Err(error) = self.stream.read_exact(&mut header) {
            assert_ne!(error.kind(), std::io::ErrorKind::WouldBlock, "no message");
            return None;
        }
        let mut body = vec![0; usize::from(u16::from_be_bytes([header[16], header[17]])) - 19];
        self.stream.read_exact(&mut body).unwrap();
        Some((header[18], body))
    }

    #[track_caller]
    pub fn expect(&mut self, kind: u8) -> Vec<u8> {
        let (received, body) = self.receive().expect("the router closed the connection");
        assert_eq!(received, kind, "{body:02x?}");
        body
    }

    /// Skips to the NOTIFICATION, which must be `expected` in hex and the last message.
    #[track_caller]
    pub fn expect_notification(mut self, expected: &str) {
        let mut messages = std::iter::from_fn(|| self.receive());
        let notification = messages.find(|(kind, _)| *kind == NOTIFICATION);
        assert_eq!(notification, Some((NOTIFICATION, bytes(expected))));
        assert_eq!(messages.next(), None);
    }
}
