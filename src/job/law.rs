//! Checked probability distributions.

use std::sync::Arc;

use rand::RngExt;
use rand::seq::SliceRandom;

use super::weighted::WeightedPoints;
use crate::linalg::{self, Matrix, Moments, Points, Vector};
use crate::random::{Rng, normal_matrix};

#[derive(Clone, Debug)]
pub enum Law {
    /// Weights are positive and sum to one. A Gaussian is a mixture of one.
    Mixture(Vec<Component>),
    Samples(Arc<Points>),
    Weighted(Arc<WeightedPoints>),
    /// `low ≤ high` in every coordinate.
    Uniform {
        low: Vector,
        high: Vector,
    },
    Product(Vec<Law>),
}

/// One Gaussian of a mixture.
#[derive(Clone, Debug)]
pub struct Component {
    pub weight: f64,
    pub mean: Vector,
    pub covariance: Matrix,
    root: Matrix,
}

impl Component {
    /// `covariance` must be symmetric and positive semidefinite.
    pub fn new(weight: f64, mean: Vector, covariance: Matrix) -> Self {
        Self { weight, mean, root: linalg::covariance_root(&covariance), covariance }
    }

    /// Draws into these `columns` of `points`. When `balanced`, the draws have the component's own moments.
    pub(crate) fn fill(&self, points: &mut Points, columns: &[usize], balanced: bool, rng: &mut Rng) {
        let normal = normal_matrix(self.mean.len(), columns.len(), rng);
        let offsets = &self.root * if balanced { standardised(normal) } else { normal };
        for (offset, &column) in offsets.column_iter().zip(columns) {
            offset.add_to(&self.mean, &mut points.column_mut(column));
        }
    }
}

impl Law {
    pub fn gaussian(mean: Vector, covariance: Matrix) -> Self {
        Self::Mixture(vec![Component::new(1.0, mean, covariance)])
    }

    pub fn dimension(&self) -> usize {
        match self {
            Self::Mixture(components) => components[0].mean.len(),
            Self::Samples(points) => points.nrows(),
            Self::Weighted(set) => set.points.nrows(),
            Self::Uniform { low, .. } => low.len(),
            Self::Product(parts) => parts.iter().map(Self::dimension).sum(),
        }
    }

    /// The independent parts that are not products themselves, each with its first coordinate.
    pub fn factors(&self) -> Vec<(usize, &Self)> {
        let Self::Product(parts) = self else { return vec![(0, self)] };
        let mut factors = Vec::new();
        let mut start = 0;
        for part in parts {
            factors.extend(part.factors().into_iter().map(|(offset, law)| (start + offset, law)));
            start += part.dimension();
        }
        factors
    }

    pub fn is_gaussian(&self) -> bool {
        self.factors()
            .iter()
            .all(|(_, law)| matches!(law, Self::Mixture(components) if components.len() == 1))
    }

    /// The size of the smallest set of samples in the law, if it has any. Weighted ones count for their worth.
    pub fn sample_count(&self) -> Option<usize> {
        let count = |(_, law): (usize, &Self)| match law {
            Self::Samples(points) => Some(points.ncols()),
            Self::Weighted(set) => Some(set.worth()),
            _ => None,
        };
        self.factors().into_iter().filter_map(count).min()
    }

    /// For a law that is one set of samples, with weights or without.
    pub fn points(&self) -> Option<&Points> {
        match self {
            Self::Samples(points) => Some(points),
            Self::Weighted(set) => Some(&set.points),
            _ => None,
        }
    }

    /// Whether the law has no density, because some of its mass lies on a lower-dimensional set.
    pub fn is_singular(&self) -> bool {
        self.factors().iter().any(|(_, law)| match law {
            Self::Mixture(components) => {
                components.iter().any(|part| !linalg::has_full_rank(&part.covariance))
            }
            other => !linalg::has_full_rank(&other.moments().covariance),
        })
    }

    pub fn moments(&self) -> Moments {
        let n = self.dimension();
        let mut moments = Moments { mean: Vector::zeros(n), covariance: Matrix::zeros(n, n) };
        match self {
            Self::Samples(points) => moments = Moments::of(points),
            Self::Weighted(set) => moments = set.moments(),
            Self::Uniform { low, high } => {
                moments.mean = (low + high) / 2.0;
                moments.covariance.set_diagonal(&(high - low).map(|width| width * width / 12.0));
            }
            Self::Mixture(components) => {
                // Offsets from one mean keep a coordinate that all components share exact.
                let origin = &components[0].mean;
                moments.mean = origin
                    + components.iter().map(|part| (&part.mean - origin) * part.weight).sum::<Vector>();
                for part in components {
                    let offset = &part.mean - &moments.mean;
                    moments.covariance += (&part.covariance + &offset * offset.transpose()) * part.weight;
                }
            }
            Self::Product(_) => {
                for (start, law) in self.factors() {
                    let (part, size) = (law.moments(), law.dimension());
                    moments.mean.rows_mut(start, size).copy_from(&part.mean);
                    moments.covariance.view_mut((start, start), (size, size)).copy_from(&part.covariance);
                }
            }
        }
        moments
    }

    /// Independent draws. Samples are drawn without replacement for as long as they last.
    pub fn sample(&self, count: usize, rng: &mut Rng) -> Points {
        self.draw(count, false, rng)
    }

    /// Draws, in random order, whose averages vary far less than those of independent ones:
    /// each component gets its share, with its exact mean and covariance where it has enough draws.
    pub fn sample_balanced(&self, count: usize, rng: &mut Rng) -> Points {
        self.draw(count, true, rng)
    }

    fn draw(&self, count: usize, balanced: bool, rng: &mut Rng) -> Points {
        let n = self.dimension();
        let mut points = Points::zeros(n, count);
        match self {
            Self::Mixture(components) => {
                let levels = unit_draws(count, balanced, rng);
                let mut below = 0.0;
                for (index, part) in components.iter().enumerate() {
                    let above =
                        if index + 1 == components.len() { f64::INFINITY } else { below + part.weight };
                    let members: Vec<_> =
                        (0..count).filter(|&i| (below..above).contains(&levels[i])).collect();
                    part.fill(&mut points, &members, balanced, rng);
                    below = above;
                }
            }
            Self::Samples(known) => {
                let mut picks = Vec::with_capacity(count);
                while picks.len() < count {
                    picks.extend(rand::seq::index::sample(
                        rng,
                        known.ncols(),
                        known.ncols().min(count - picks.len()),
                    ));
                }
                points = known.select_columns(&picks);
            }
            Self::Weighted(set) => points = set.sample(count, rng),
            Self::Uniform { low, high } => {
                for row in 0..n {
                    for (column, level) in unit_draws(count, balanced, rng).into_iter().enumerate() {
                        points[(row, column)] = low[row] + level * (high[row] - low[row]);
                    }
                }
            }
            Self::Product(_) => {
                for (start, law) in self.factors() {
                    points.rows_mut(start, law.dimension()).copy_from(&law.draw(count, balanced, rng));
                }
            }
        }
        points
    }
}

/// Draws from [0, 1); when `stratified`, one from each of `count` equal slices, shuffled.
pub(super) fn unit_draws(count: usize, stratified: bool, rng: &mut Rng) -> Vec<f64> {
    if !stratified {
        return (0..count).map(|_| rng.random()).collect();
    }
    let mut levels: Vec<f64> =
        (0..count).map(|slice| (slice as f64 + rng.random::<f64>()) / count as f64).collect();
    levels.shuffle(rng);
    levels
}

/// Standard normal draws moved to a mean of exactly zero and a covariance of exactly one.
/// Too few draws stay as they are, since the correction would distort their higher moments.
fn standardised(normal: Points) -> Points {
    if normal.ncols() < 6 * (normal.nrows() + 1) {
        return normal;
    }
    let Moments { mean, covariance } = Moments::of(&normal);
    match linalg::whitening(&covariance) {
        Some(whitening) => whitening * linalg::centred(&normal, &mean),
        None => normal,
    }
}
