//! Starts for a law with weights, among which every listed point and every component stands, however light.
//!
//! Draws in proportion miss a light point, though a far one can own most of the variance. So each weighted factor takes
//! its turn to be listed in full while the others are drawn. One more turn favours the light points of all factors, so
//! that they meet. Each start is weighted by the balance heuristic of multiple importance sampling (Veach and
//! Guibas, 1995). For a law that is one list, those weights are exact.

use rand::distr::Distribution;
use rand::distr::weighted::WeightedIndex;
use rand::seq::SliceRandom;

use crate::job::{Law, WeightedPoints};
use crate::linalg::Points;
use crate::random::Rng;

/// A factor as a choice among members: its points, or a mixture's components.
struct Choice<'a> {
    row: usize,
    law: &'a Law,
    /// For a mixture, the points are the components' places.
    members: WeightedPoints,
}

/// Gives the starts in random order, with weights that sum to one. They are worth at least `usual` equal ones.
pub fn census(law: &Law, usual: usize, rng: &mut Rng) -> WeightedPoints {
    let choices: Vec<_> = law.factors().into_iter().filter_map(Choice::of).collect();
    let turn_size = usual.div_ceil(choices.len());
    let joint_size = if choices.len() > 1 { usual / 4 } else { 0 };
    let lists: Vec<_> = choices.iter().map(|choice| choice.list(turn_size, rng)).collect();
    let shares: Vec<_> = choices.iter().map(Choice::joint_shares).collect();
    let (mut values, mut weights) = (Vec::new(), Vec::new());
    let own_turns = lists.iter().enumerate().map(|(index, list)| (Some(index), list.len()));
    for (listed, count) in own_turns.chain((joint_size > 0).then_some((None, joint_size))) {
        let mut starts = law.sample_balanced(count, rng);
        // How often a start is to be expected in the factors' own turns, and in the joint one, over its probability.
        let mut densities = vec![(0.0, joint_size as f64); count];
        for (index, (choice, shares)) in choices.iter().zip(&shares).enumerate() {
            let places = match listed {
                Some(listed) if listed == index => lists[index].clone(),
                Some(_) => choice.members.places(count, rng),
                None => WeightedIndex::new(shares)
                    .expect("shares are positive")
                    .sample_iter(&mut *rng)
                    .take(count)
                    .collect(),
            };
            starts.rows_mut(choice.row, choice.law.dimension()).copy_from(&choice.points(&places, rng));
            for ((own, joint), place) in densities.iter_mut().zip(places) {
                let over_weight = |often: f64| (often / choice.members.weights()[place]).min(f64::MAX);
                *own += over_weight(choice.repeats(place, turn_size) as f64);
                *joint *= over_weight(shares[place]);
            }
        }
        values.extend_from_slice(starts.as_slice());
        weights.extend(densities.into_iter().map(|(own, joint)| (own + joint).recip()));
    }
    WeightedPoints::new(&Points::from_vec(law.dimension(), weights.len(), values), &weights)
}

/// At least as many starts as [`census`] gives.
pub fn census_size(law: &Law, usual: usize) -> usize {
    let members = |(_, law): (usize, &Law)| match law {
        Law::Mixture(components) => components.len(),
        other => other.points().map_or(0, Points::ncols),
    };
    7 * usual / 4 + law.factors().into_iter().map(|factor| members(factor) + 2).sum::<usize>()
}

impl<'a> Choice<'a> {
    fn of((row, law): (usize, &'a Law)) -> Option<Self> {
        let members = match law {
            Law::Weighted(set) => (**set).clone(),
            Law::Samples(points) => WeightedPoints::new(points, &vec![1.0; points.ncols()]),
            Law::Mixture(components) if components.len() > 1 => {
                let weights: Vec<_> = components.iter().map(|component| component.weight).collect();
                WeightedPoints::new(&Points::from_fn(1, weights.len(), |_, place| place as f64), &weights)
            }
            _ => return None,
        };
        Some(Self { row, law, members })
    }

    /// How often the joint turn draws each member: half of the time evenly, and half by the inverse of its weight.
    fn joint_shares(&self) -> Vec<f64> {
        let weights = self.members.weights();
        let least = weights.iter().copied().fold(1.0, f64::min);
        let total: f64 = weights.iter().map(|weight| least / weight).sum();
        weights.iter().map(|weight| 0.5 / weights.len() as f64 + 0.5 * least / weight / total).collect()
    }

    /// The places of all members, each with its repeats, in random order.
    fn list(&self, turn_size: usize, rng: &mut Rng) -> Vec<usize> {
        let members = 0..self.members.weights().len();
        let mut list: Vec<_> =
            members.flat_map(|place| vec![place; self.repeats(place, turn_size)]).collect();
        list.shuffle(rng);
        list
    }

    /// A light member stands many times where there is room, so that no single draw of the noise speaks for it.
    fn repeats(&self, place: usize, turn_size: usize) -> usize {
        let weights = self.members.weights();
        ((weights[place] * turn_size as f64).ceil() as usize).max(turn_size / (2 * weights.len()))
    }

    fn points(&self, places: &[usize], rng: &mut Rng) -> Points {
        let Law::Mixture(components) = self.law else { return self.members.points.select_columns(places) };
        let mut points = Points::zeros(self.law.dimension(), places.len());
        let mut columns = vec![Vec::new(); components.len()];
        for (column, &place) in places.iter().enumerate() {
            columns[self.members.points[place] as usize].push(column);
        }
        for (component, columns) in components.iter().zip(columns) {
            component.fill(&mut points, &columns, true, rng);
        }
        points
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::job::Component;
    use crate::linalg::{Matrix, Vector};
    use crate::random::stream;

    fn weighted(points: &[f64], weights: &[f64]) -> Law {
        Law::Weighted(WeightedPoints::new(&Points::from_row_slice(1, points.len(), points), weights).into())
    }

    #[test]
    fn one_set_keeps_its_exact_moments() {
        let law = weighted(&[0.0, 1.0, 1e3, -1e6], &[0.7, 0.3, 2e-5, 1e-12]);
        let (found, wanted) = (census(&law, 1000, &mut stream(0, "census", 0)).moments(), law.moments());
        assert!((found.mean - wanted.mean).amax() < 1e-9);
        assert!((found.covariance[0] / wanted.covariance[0] - 1.0).abs() < 1e-9);
    }

    #[test]
    fn the_light_points_of_two_factors_meet_in_their_true_share() {
        let list = |light: f64| {
            weighted(&[[0.0; 50].as_slice(), &[1.0]].concat(), &[[0.02; 50].as_slice(), &[light]].concat())
        };
        let law = Law::Product(vec![list(1e-5), list(1e-6)]);
        let found = census(&law, 8192, &mut stream(0, "census", 0));
        let share: f64 = found
            .points
            .column_iter()
            .zip(found.weights())
            .map(|(point, weight)| weight * point.product())
            .sum();
        assert!((share / 1e-11 - 1.0).abs() < 0.25, "{share}");
    }

    #[test]
    fn a_product_keeps_the_light_points_of_every_factor() {
        let law = Law::Product(vec![
            weighted(&[0.0, 1e3], &[1.0, 2e-6]),
            Law::gaussian(Vector::zeros(1), Matrix::identity(1, 1)),
            Law::Samples(Points::from_row_slice(1, 3, &[-1.0, 0.0, 4.0]).into()),
            Law::Mixture(Vec::from([(1.0 - 1e-6, 0.0, 1.0), (1e-6, 1e3, 1e6)].map(
                |(weight, mean, variance)| {
                    Component::new(
                        weight,
                        Vector::from_element(1, mean),
                        Matrix::from_element(1, 1, variance),
                    )
                },
            ))),
            weighted(&[1.0, 2.0, -1e4], &[1.0, 3.0, 1e-7]),
        ]);
        for seed in 0..5 {
            let found = census(&law, 8192, &mut stream(seed, "census", 0));
            assert!(found.worth() >= 8192 && found.points.ncols() <= census_size(&law, 8192));
            let ratios =
                found.moments().covariance.diagonal().component_div(&law.moments().covariance.diagonal());
            assert!(ratios.add_scalar(-1.0).amax() < 0.1, "{ratios}");
        }
    }
}
