//! Draws pixels or triangles in proportion to their weights.

use rand::RngExt;
use rand::seq::SliceRandom;

use crate::random::Rng;

pub(super) const BYTES_PER_POINT: usize = size_of::<f64>() + size_of::<usize>();

/// The places of `count` independent draws, in random order. The weights must have a positive, finite sum.
///
/// This inverts the cumulative weight in one sweep over sorted uniform numbers, so it keeps nothing for each weight.
pub(super) fn by_weight(
    weights: impl Iterator<Item = f64> + Clone,
    count: usize,
    rng: &mut Rng,
) -> Vec<usize> {
    let total: f64 = weights.clone().sum();
    let mut marks: Vec<f64> = (0..count).map(|_| total * rng.random::<f64>()).collect();
    marks.sort_unstable_by(f64::total_cmp);
    let (mut places, mut sum) = (Vec::with_capacity(count), 0.0);
    for (place, weight) in weights.enumerate().filter(|&(_, weight)| weight > 0.0) {
        sum += weight;
        while marks.get(places.len()).is_some_and(|&mark| mark <= sum) {
            places.push(place);
        }
    }
    places.shuffle(rng);
    places
}
