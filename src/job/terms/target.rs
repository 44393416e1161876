//! A law to reach, at the end or at a waypoint.

use crate::job::graph::Node;
use crate::job::program::Program;
use crate::job::{Law, Problem};
use crate::linalg::{self, Matrix, Moments, Points, Vector, each_point};

/// A target whose samples agree exactly in some direction gets this share of a usual width there.
const FLAT_WIDTH: f64 = 0.05;

#[derive(Debug)]
pub struct Target {
    pub law: Law,
    pub step: usize,
    /// Its place among the job's waypoints, if it is one.
    pub waypoint: Option<usize>,
    /// The formulas of that step's state whose law it is, in [`Problem::graph`](crate::job::Problem).
    pub values: Vec<Node>,
    /// The states that the values are, up to whole turns of an angle. Empty for `target.of`.
    pub dims: Vec<usize>,
    /// Whether the values are those states as they are.
    pub is_plain: bool,
    /// Whether the end may be narrower than the law, which is then a Gaussian.
    pub is_within: bool,
    /// λ, positive. `None` asks to reach the target.
    pub kl_weight: Option<f64>,
    pub max_kl: f64,
    pub max_w2_ratio: Option<f64>,
    /// For `within`: the most that the end's variance may be in any direction, over the law's.
    pub max_variance: f64,
    /// Computes the values, with the coefficients of its step.
    pub(in crate::job) program: Program,
    pub(in crate::job) coefficients: Vec<f64>,
}

impl Target {
    /// The job's field that it comes from.
    pub fn pointer(&self) -> String {
        self.waypoint.map_or("/target".to_owned(), |index| format!("/waypoints/{index}"))
    }

    /// The values at each of these states, which are at its step.
    pub fn values_at(&self, states: &Points) -> Points {
        let (mut values, mut registers) = (Points::zeros(self.values.len(), states.ncols()), Vec::new());
        for (state, values) in
            each_point(states).zip(values.as_mut_slice().chunks_exact_mut(self.values.len()))
        {
            self.program.run(|index| state[index], &self.coefficients, &mut registers, values);
        }
        values
    }

    /// The moments of the values in the law's own units, where it has mean zero and covariance I.
    pub fn standardised(&self, values: &Moments) -> Option<Moments> {
        let Moments { mean, covariance } = self.law.moments();
        let whitening = linalg::whitening(&covariance)?;
        let covariance = &whitening * &values.covariance * whitening.transpose();
        linalg::is_finite(&covariance)
            .then(|| Moments { mean: whitening * (&values.mean - mean), covariance })
    }

    /// The matrix that picks `dims` from a state.
    pub fn selector(&self, states: usize) -> Matrix {
        Matrix::identity(states, states).select_rows(&self.dims)
    }

    /// What is added to `covariance`, which is the law's, in the directions where it has no variance.
    pub fn blur(&self, covariance: &Matrix, initial: &Law) -> Matrix {
        if self.law.has_smooth_density() {
            return covariance * 0.0;
        }
        let (widest, start) = (self.law.moments().covariance.diagonal().max(), initial.moments().covariance);
        let width = |place: usize, _| {
            let at_start =
                self.dims.get(place).map(|&dim| start[(dim, dim)]).filter(|&variance| variance > 0.0);
            FLAT_WIDTH * at_start.map_or(widest, |variance| variance.min(widest)).sqrt()
        };
        linalg::flat_directions(covariance, &Vector::from_fn(covariance.nrows(), width))
    }

    /// The covariance that the last step's noise gives the values, if that alone puts a Gaussian target out of reach.
    pub fn noise_floor(&self, problem: &Problem) -> Option<Matrix> {
        let noise =
            problem.plant.noise.as_ref().filter(|_| self.law.is_gaussian() && !self.dims.is_empty())?;
        let noise = noise.select_rows(&self.dims);
        let floor = Moments { mean: self.law.moments().mean, covariance: &noise * noise.transpose() };
        let least = self.standardised(&floor)?;
        let is_too_wide =
            self.is_within && least.covariance.symmetric_eigenvalues().max() > self.max_variance;
        (is_too_wide || Self::excess_kl(&least) > self.max_kl).then_some(floor.covariance)
    }

    /// The KL divergence from N(0, I) of a Gaussian with these moments. It is large, but finite, for a flat one.
    pub fn moment_kl(standardised: &Moments) -> f64 {
        Self::kl_above(standardised, f64::MIN_POSITIVE)
    }

    /// The part of the KL divergence from N(0, I) that the mean's error and the too-wide directions make.
    pub fn excess_kl(standardised: &Moments) -> f64 {
        Self::kl_above(standardised, 1.0)
    }

    fn kl_above(standardised: &Moments, least: f64) -> f64 {
        let variances = standardised.covariance.symmetric_eigenvalues().map(|variance| variance.max(least));
        0.5 * (standardised.mean.norm_squared()
            + variances.map(|variance| variance - 1.0 - variance.ln()).sum())
    }
}
