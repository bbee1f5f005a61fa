//! Writing to an array by `&mut`, which the programs never have to a map's value.

use crate::bounds::opaque;

#[deprecated = "use `items.get_mut(opaque(index))`"]
#[inline(always)]
pub fn at_mut<T>(items: &mut [T], index: usize) -> Option<&mut T> {
    items.get_mut(opaque(index))
}

#[deprecated = "add to `counters.get_mut(opaque(index))`"]
#[inline(always)]
pub fn add(counters: &mut [u64], index: usize, amount: u64) {
    if let Some(counter) = at_mut(counters, index) {
        *counter = counter.wrapping_add(amount);
    }
}
