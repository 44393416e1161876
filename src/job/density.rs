//! Log-densities of the laws that have one.

use std::f64::consts::TAU;

use super::law::{Component, Law};
use crate::linalg::{self, Matrix, Points, Vector};

/// A Gaussian's share of a mixture's density: `exp(log_peak − ½‖whitening·(x − mean)‖²)`.
#[derive(Clone, Debug)]
pub struct Kernel {
    pub mean: Vector,
    pub whitening: Matrix,
    pub log_peak: f64,
}

/// A component of a mixture that gets a `share` of some points below its `weight`.
#[derive(Clone, Copy, Debug)]
pub struct StarvedMode {
    pub index: usize,
    pub weight: f64,
    pub share: f64,
    /// What it misses, less one standard error, relative to its weight or to the others', whichever is less.
    pub lack: f64,
}

impl Component {
    /// `None` if the covariance is singular.
    pub fn kernel(&self) -> Option<Kernel> {
        let whitening = linalg::whitening(&self.covariance)?;
        let log_volume = 0.5 * self.mean.len() as f64 * TAU.ln() - whitening.diagonal().map(f64::ln).sum();
        Some(Kernel { mean: self.mean.clone(), whitening, log_peak: self.weight.ln() - log_volume })
    }
}

impl Law {
    /// Whether the density is smooth and positive everywhere: Gaussians, mixtures, and products of them.
    pub fn has_smooth_density(&self) -> bool {
        self.factors().iter().all(|(_, law)| matches!(law, Self::Mixture(_))) && !self.is_singular()
    }

    /// The log-density at each point, or `None` if the law is singular or known by samples.
    pub fn log_density(&self, points: &Points) -> Option<Vector> {
        match self {
            Self::Samples(_) | Self::Weighted(_) => None,
            Self::Mixture(components) => {
                let terms = log_terms(components, points)?;
                let each = terms.column_iter().map(|terms| log_sum_exp(terms.as_slice()));
                Some(Vector::from_iterator(points.ncols(), each))
            }
            Self::Uniform { low, high } => {
                let level = -(high - low).map(f64::ln).sum();
                let inside =
                    |point: &[f64]| point.iter().enumerate().all(|(i, x)| (low[i]..=high[i]).contains(x));
                let each = linalg::each_point(points)
                    .map(|point| if inside(point) { level } else { f64::NEG_INFINITY });
                level.is_finite().then(|| Vector::from_iterator(points.ncols(), each))
            }
            Self::Product(_) => {
                self.factors().into_iter().try_fold(Vector::zeros(points.ncols()), |sum, (start, law)| {
                    Some(sum + law.log_density(&points.rows(start, law.dimension()).into_owned())?)
                })
            }
        }
    }

    /// For a mixture of several Gaussians, the share of `points` that belongs to each.
    pub fn shares(&self, points: &Points) -> Option<Vec<f64>> {
        let Self::Mixture(components) = self else { return None };
        let mut terms = log_terms(components, points).filter(|_| components.len() > 1)?;
        for mut column in terms.column_iter_mut() {
            let total = log_sum_exp(column.as_slice());
            column.apply(|term| *term = (*term - total).exp());
        }
        Some(terms.column_mean().as_slice().to_vec())
    }

    /// The component that lacks the largest part of its share of `points`, if any lacks more than chance explains.
    pub fn starved_mode(&self, points: &Points) -> Option<StarvedMode> {
        let mut modes = Vec::new();
        for (start, law) in self.factors() {
            let Self::Mixture(components) = law else { continue };
            let shares = law.shares(&points.rows(start, law.dimension()).into_owned()).unwrap_or_default();
            for (index, (&Component { weight, .. }, share)) in components.iter().zip(shares).enumerate() {
                let chance = (weight * (1.0 - weight) / points.ncols() as f64).sqrt();
                modes.push(StarvedMode {
                    index,
                    weight,
                    share,
                    lack: (weight - share - chance) / weight.min(1.0 - weight),
                });
            }
        }
        modes.into_iter().filter(|mode| mode.lack > 0.0).max_by(|a, b| a.lack.total_cmp(&b.lack))
    }
}

/// A row per component, a column per point.
fn log_terms(components: &[Component], points: &Points) -> Option<Matrix> {
    let mut terms = Matrix::zeros(components.len(), points.ncols());
    for (row, component) in components.iter().enumerate() {
        let kernel = component.kernel()?;
        let whitened = kernel.whitening * linalg::centred(points, &kernel.mean);
        for (column, point) in whitened.column_iter().enumerate() {
            terms[(row, column)] = kernel.log_peak - 0.5 * point.norm_squared();
        }
    }
    Some(terms)
}

fn log_sum_exp(terms: &[f64]) -> f64 {
    let largest = terms.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    largest + terms.iter().map(|term| (term - largest).exp()).sum::<f64>().ln()
}
