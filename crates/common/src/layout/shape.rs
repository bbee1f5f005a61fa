//! The descriptions themselves. Only the host has them.

use alloc::boxed::Box;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use bytemuck::Pod;

/// Plain data that can describe itself. It has no padding, so each field follows the one before.
pub trait Layout: Pod {
    /// The type's description.
    fn shape() -> Shape;
}

/// A type whose values index an array.
pub trait Labels {
    /// The name of each index.
    fn labels() -> Vec<(usize, String)>;
}

/// What a type consists of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Shape {
    /// An integer of this many bytes.
    Integer(usize),
    /// A byte that numbers one of these names.
    Variant(Vec<String>),
    /// This many elements, which are matched by position.
    Array(usize, Box<Shape>),
    /// Named fields, in order.
    Struct(Vec<(String, Shape)>),
}

impl Shape {
    /// Names an array's elements. One without a label is named by its position.
    ///
    /// # Panics
    /// If this is no array, or a label lies beyond it.
    pub fn by<L: Labels>(self) -> Self {
        let Self::Array(len, element) = self else {
            panic!("only an array has labels");
        };
        let mut fields: Vec<_> = (0..len)
            .map(|index| (index.to_string(), (*element).clone()))
            .collect();
        for (index, label) in L::labels() {
            fields[index].0 = label;
        }
        Self::Struct(fields)
    }

    /// Names a byte's values.
    ///
    /// # Panics
    /// If this is no byte.
    pub fn one_of<L: Labels>(self) -> Self {
        assert_eq!(self, Self::Integer(1), "a variant takes one byte");
        Self::Variant(L::labels().into_iter().map(|(_, name)| name).collect())
    }

    /// In bytes.
    pub fn size(&self) -> usize {
        match self {
            Self::Integer(size) => *size,
            Self::Variant(_) => 1,
            Self::Array(len, element) => len * element.size(),
            Self::Struct(fields) => fields.iter().map(|(_, shape)| shape.size()).sum(),
        }
    }

    /// Rewrites a value of the shape `from` in this shape. What `from` lacks is zero, and a variant
    /// that this shape lacks becomes 255.
    ///
    /// # Panics
    /// If `value` is shorter than `from` says.
    pub fn convert(&self, from: &Self, value: &[u8]) -> Vec<u8> {
        let mut result = alloc::vec![0; self.size()];
        self.fill(&mut result, from, &value[..from.size()]);
        result
    }

    fn fill(&self, target: &mut [u8], from: &Self, source: &[u8]) {
        match (self, from) {
            (Self::Integer(_), Self::Integer(_)) => {
                let len = target.len().min(source.len());
                let low = |size| {
                    if cfg!(target_endian = "big") {
                        size - len
                    } else {
                        0
                    }
                };
                let start = low(target.len());
                target[start..][..len].copy_from_slice(&source[low(source.len())..][..len]);
            }
            (Self::Variant(names), Self::Variant(old_names)) => {
                let name = old_names.get(usize::from(source[0]));
                let number = names.iter().position(|other| Some(other) == name);
                target[0] = number.map_or(u8::MAX, |number| number as u8);
            }
            (Self::Array(_, element), Self::Array(_, old)) => {
                let targets = target.chunks_mut(element.size().max(1));
                for (target, source) in targets.zip(source.chunks(old.size().max(1))) {
                    element.fill(target, old, source);
                }
            }
            (Self::Struct(fields), Self::Struct(old_fields)) => {
                let old_fields: Vec<_> = with_offsets(old_fields).collect();
                for (name, shape, at) in with_offsets(fields) {
                    if let Some(&(_, old, old_at)) = old_fields.iter().find(|old| old.0 == name) {
                        let source = &source[old_at..][..old.size()];
                        shape.fill(&mut target[at..][..shape.size()], old, source);
                    }
                }
            }
            _ => {}
        }
    }
}

fn with_offsets(fields: &[(String, Shape)]) -> impl Iterator<Item = (&str, &Shape, usize)> {
    fields.iter().scan(0, |end, (name, shape)| {
        let start = core::mem::replace(end, *end + shape.size());
        Some((name.as_str(), shape, start))
    })
}

macro_rules! integers {
    ($($integer:ty),+) => {$(
        impl Layout for $integer {
            fn shape() -> Shape {
                Shape::Integer(size_of::<Self>())
            }
        }
    )+};
}
integers!(u8, u16, u32, u64, i32, i64);

impl<T: Layout, const N: usize> Layout for [T; N] {
    fn shape() -> Shape {
        Shape::Array(N, Box::new(T::shape()))
    }
}

#[cfg(test)]
mod tests {
    use bytemuck::{Pod, Zeroable, bytes_of, pod_read_unaligned};

    use crate::layout::Layout;

    named_enum! {
        pub enum OldKind { Red = "red", Gone = "gone", Blue = "blue", }
    }
    named_enum! {
        pub enum NewKind { Blue = "blue", Added = "added", Red = "red", }
    }

    #[derive(Clone, Copy, Pod, Zeroable, Layout)]
    #[repr(C)]
    struct Old {
        narrow: u16,
        #[layout(one_of = OldKind)]
        kind: u8,
        removed: u8,
        row: [u32; 3],
        #[layout(by = OldKind)]
        counts: [u64; OldKind::COUNT],
    }

    #[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable, Layout)]
    #[repr(C)]
    struct New {
        #[layout(by = NewKind)]
        counts: [u64; NewKind::COUNT],
        narrow: u64,
        row: [u32; 5],
        added: [u8; 3],
        #[layout(one_of = NewKind)]
        kind: u8,
    }

    #[test]
    fn values_follow_their_names_into_another_layout() {
        for (old_kind, kind) in OldKind::ALL.into_iter().zip([2, 255, 0]) {
            let old = Old {
                narrow: 0x1234,
                kind: old_kind as u8,
                removed: 9,
                row: [1, 2, 3],
                counts: [10, 20, 30],
            };
            let expected = New {
                counts: [30, 0, 10],
                narrow: 0x1234,
                row: [1, 2, 3, 0, 0],
                added: [0; 3],
                kind,
            };
            let new = New::shape().convert(&Old::shape(), bytes_of(&old));
            assert_eq!(pod_read_unaligned::<New>(&new), expected);
        }
    }
}
