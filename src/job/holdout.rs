//! Splits laws that are known by samples, so that stopping and the report use points that training never saw.

use std::sync::Arc;

use rand::seq::SliceRandom;

use super::law::Law;
use super::weighted::WeightedPoints;
use crate::random::{Rng, stream};

/// A smaller set is taken to be the law itself, such as a few known starts, and is not split.
pub const FEWEST_TO_SPLIT: usize = 20;

const MOST_HELD_OUT: usize = 8192;
/// A point with this many times the usual weight is a feature of its law, and no part may lack it.
const HEAVY: f64 = 4.0;

/// What a law's samples are used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Training,
    Validation,
    Report,
}

impl Law {
    /// The law with only those of its samples that serve `role`. Other kinds of law stay as they are.
    ///
    /// The split depends on no seed, so a warm start has never seen the points that judge it.
    pub fn part(&self, role: Role) -> Self {
        self.select(FEWEST_TO_SPLIT, &mut |count| {
            let mut order: Vec<usize> = (0..count).collect();
            order.shuffle(&mut stream(0, "holdout", 0));
            let held = (count / 10).max((count / 6).min(200)).min(MOST_HELD_OUT);
            match role {
                Role::Report => &order[..held],
                Role::Validation => &order[held..2 * held],
                Role::Training => &order[2 * held..],
            }
            .to_vec()
        })
    }

    /// Two copies of the law that share its samples out at random.
    pub fn halves(&self, rng: &mut Rng) -> (Self, Self) {
        let mut rests = Vec::new();
        let first = self.select(0, &mut |count| {
            let mut order = rand::seq::index::sample(rng, count, count).into_vec();
            rests.push(order[count / 2..].to_vec());
            order.truncate(count.div_ceil(2));
            order
        });
        (first, self.select(0, &mut |_| rests.remove(0)))
    }

    /// Keeps the places that `picks` gives for a set of so many samples, unless they are worth under `fewest`.
    fn select(&self, fewest: usize, picks: &mut impl FnMut(usize) -> Vec<usize>) -> Self {
        match self {
            Self::Samples(points) if points.ncols() >= fewest => {
                Self::Samples(Arc::new(points.select_columns(&picks(points.ncols()))))
            }
            Self::Weighted(set) if set.worth() >= fewest => {
                Self::Weighted(Arc::new(select_light(set, picks)))
            }
            Self::Product(parts) => {
                Self::Product(parts.iter().map(|part| part.select(fewest, picks)).collect())
            }
            other => other.clone(),
        }
    }
}

/// All heavy points, and those `picks` of the others with the weight of them all.
fn select_light(set: &WeightedPoints, picks: &mut impl FnMut(usize) -> Vec<usize>) -> WeightedPoints {
    let (weights, heavy) = (set.weights(), HEAVY / set.worth() as f64);
    let light: Vec<_> = (0..weights.len()).filter(|&place| weights[place] < heavy).collect();
    let picked: Vec<_> = picks(light.len()).into_iter().map(|pick| light[pick]).collect();
    let mass = |places: &[usize]| places.iter().map(|&place| weights[place]).sum::<f64>();
    let factor = mass(&light) / mass(&picked);
    let mut kept: Vec<_> = weights.iter().map(|&weight| if weight < heavy { 0.0 } else { weight }).collect();
    picked.into_iter().for_each(|place| kept[place] = factor * weights[place]);
    if kept.iter().any(|&weight| weight > 0.0) {
        WeightedPoints::new(&set.points, &kept)
    } else {
        set.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Points;

    const ROLES: [Role; 3] = [Role::Training, Role::Validation, Role::Report];

    #[test]
    fn each_sample_serves_exactly_one_role() {
        for count in [FEWEST_TO_SPLIT, 777, 100_000] {
            let law = Law::Samples(Points::from_fn(1, count, |_, column| column as f64).into());
            let mut seen = Vec::new();
            for role in ROLES {
                let Law::Samples(points) = law.part(role) else { unreachable!() };
                assert!(points.ncols() >= count / 20);
                seen.extend(points.iter().map(|&value| value as usize));
            }
            seen.sort_unstable();
            assert!(seen.into_iter().eq(0..count));
        }
    }

    #[test]
    fn a_heavy_point_keeps_its_share_in_every_role_and_no_other_point_has_two() {
        let mut weights: Vec<_> = (0..2000).map(|place| 1.0 + (place % 3) as f64).collect();
        weights[0] = weights[1..].iter().sum::<f64>() / 9.0;
        let points = Points::from_fn(1, 2000, |_, column| column as f64);
        let (law, mut seen) = (Law::Weighted(WeightedPoints::new(&points, &weights).into()), Vec::new());
        for role in ROLES {
            let Law::Weighted(part) = law.part(role) else { unreachable!() };
            let heavy = part.points.iter().position(|&value| value == 0.0).unwrap();
            assert!((part.weights()[heavy] - 0.1).abs() < 1e-12);
            seen.extend(part.points.iter().map(|&value| value as usize).filter(|&value| value > 0));
        }
        seen.sort_unstable();
        assert!(seen.into_iter().eq(1..2000));
    }
}
