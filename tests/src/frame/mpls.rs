/// A label stack entry (RFC 3032 2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label {
    pub label: u32,
    pub class: u8,
    pub ttl: u8,
}

impl Label {
    pub const fn new(label: u32, class: u8, ttl: u8) -> Self {
        Self { label, class, ttl }
    }

    pub fn bytes(self, bottom: bool) -> [u8; 4] {
        (self.label << 12
            | u32::from(self.class) << 9
            | u32::from(bottom) << 8
            | u32::from(self.ttl))
        .to_be_bytes()
    }
}

/// The entries from the top down, with the bottom-of-stack bit on the last.
pub fn label_stack(labels: &[Label]) -> Vec<u8> {
    labels
        .iter()
        .enumerate()
        .flat_map(|(depth, label)| label.bytes(depth + 1 == labels.len()))
        .collect()
}
