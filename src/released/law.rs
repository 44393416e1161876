//! The released checked distribution, which has no weighted points.

use std::sync::Arc;

use crate::job::{self, Component, Role, StarvedMode};
use crate::linalg::{Matrix, Moments, Points, Vector};
use crate::random::Rng;

#[derive(Clone, Debug)]
pub enum Law {
    /// Weights are positive and sum to one. A Gaussian is a mixture of one.
    Mixture(Vec<Component>),
    Samples(Arc<Points>),
    /// `low ≤ high` in every coordinate.
    Uniform {
        low: Vector,
        high: Vector,
    },
    Product(Vec<Law>),
}

impl Law {
    pub fn gaussian(mean: Vector, covariance: Matrix) -> Self {
        Self::view(&job::Law::gaussian(mean, covariance))
    }

    pub fn dimension(&self) -> usize {
        self.working().dimension()
    }

    /// The independent parts that are not products themselves, each with its first coordinate.
    pub fn factors(&self) -> Vec<(usize, &Self)> {
        let Self::Product(parts) = self else { return vec![(0, self)] };
        let starts: Vec<_> = self.working().factors().into_iter().map(|(start, _)| start).collect();
        starts.into_iter().zip(parts.iter().flat_map(Self::factors).map(|(_, law)| law)).collect()
    }

    pub fn is_gaussian(&self) -> bool {
        self.working().is_gaussian()
    }

    /// The size of the smallest set of samples in the law, if it has any.
    pub fn sample_count(&self) -> Option<usize> {
        self.working().sample_count()
    }

    /// Whether the law has no density, because some of its mass lies on a lower-dimensional set.
    pub fn is_singular(&self) -> bool {
        self.working().is_singular()
    }

    pub fn moments(&self) -> Moments {
        self.working().moments()
    }

    /// Independent draws. Samples are drawn without replacement for as long as they last.
    pub fn sample(&self, count: usize, rng: &mut Rng) -> Points {
        self.working().sample(count, rng)
    }

    /// Draws, in random order, whose averages vary far less than those of independent ones.
    pub fn sample_balanced(&self, count: usize, rng: &mut Rng) -> Points {
        self.working().sample_balanced(count, rng)
    }

    /// The same law with each set of samples replaced by `replace` of it.
    pub fn map_samples(&self, replace: &mut impl FnMut(&Points) -> Points) -> Self {
        match self {
            Self::Samples(points) => Self::Samples(Arc::new(replace(points))),
            Self::Product(parts) => {
                Self::Product(parts.iter().map(|part| part.map_samples(replace)).collect())
            }
            other => other.clone(),
        }
    }

    /// Whether the density is smooth and positive everywhere: Gaussians, mixtures, and products of them.
    pub fn has_smooth_density(&self) -> bool {
        self.working().has_smooth_density()
    }

    /// The log-density at each point, or `None` if the law is singular or known by samples.
    pub fn log_density(&self, points: &Points) -> Option<Vector> {
        self.working().log_density(points)
    }

    /// For a mixture of several Gaussians, the share of `points` that belongs to each.
    pub fn shares(&self, points: &Points) -> Option<Vec<f64>> {
        self.working().shares(points)
    }

    /// The component that lacks the largest part of its share of `points`, if any lacks more than chance explains.
    pub fn starved_mode(&self, points: &Points) -> Option<StarvedMode> {
        self.working().starved_mode(points)
    }

    /// The law with only those of its samples that serve `role`. Other kinds of law stay as they are.
    pub fn part(&self, role: Role) -> Self {
        Self::view(&self.working().part(role))
    }

    /// Two copies of the law that share its samples out at random.
    pub fn halves(&self, rng: &mut Rng) -> (Self, Self) {
        let (first, second) = self.working().halves(rng);
        (Self::view(&first), Self::view(&second))
    }

    pub(super) fn view(law: &job::Law) -> Self {
        match law {
            job::Law::Mixture(components) => Self::Mixture(components.clone()),
            job::Law::Samples(points) => Self::Samples(points.clone()),
            job::Law::Uniform { low, high } => Self::Uniform { low: low.clone(), high: high.clone() },
            job::Law::Product(parts) => Self::Product(parts.iter().map(Self::view).collect()),
            job::Law::Weighted(_) => unreachable!("a released job has no `weights`"),
        }
    }

    pub(super) fn working(&self) -> job::Law {
        match self {
            Self::Mixture(components) => job::Law::Mixture(components.clone()),
            Self::Samples(points) => job::Law::Samples(points.clone()),
            Self::Uniform { low, high } => job::Law::Uniform { low: low.clone(), high: high.clone() },
            Self::Product(parts) => job::Law::Product(parts.iter().map(Self::working).collect()),
        }
    }
}
