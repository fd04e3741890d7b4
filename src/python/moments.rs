//! [`Moments`] as one flat array, in which they travel between processes.

use crate::design::Moments;
use crate::runtime::memory;

/// The numbers that one group takes: its weight, shifts, means and products.
pub fn packed_len(p: usize, responses: usize) -> usize {
    1 + 2 * (p + responses) + Moments::products_len(p, responses)
}

pub fn pack_moments(groups: &[Moments]) -> Vec<f64> {
    let mut packed = Vec::new();
    for group in groups {
        memory::reserve(&mut packed, packed_len(group.p, group.responses()));
        packed.push(group.weight);
        packed.extend(group.shift.iter().chain(&group.mean).chain(&group.products));
    }
    packed
}

pub fn unpack_moments(packed: &[f64], p: usize, responses: usize) -> Vec<Moments> {
    let q = p + responses;
    let unpack = |group: &[f64]| Moments {
        p,
        weight: group[0],
        shift: memory::copy(&group[1..][..q]),
        mean: memory::copy(&group[1 + q..][..q]),
        products: memory::copy(&group[1 + 2 * q..]),
    };
    packed.chunks(packed_len(p, responses)).map(unpack).collect()
}
