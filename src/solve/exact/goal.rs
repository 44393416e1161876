//! The target or a waypoint, in its own standard deviations.

use std::ops::Range;

use drover::job::terms::Target;
use drover::job::{Problem, TerminalCovariance};
use drover::linalg::{self, Matrix, Vector};

use super::Error;
use super::steering::{eigenpairs, principal_axes};

/// What is asked of a covariance.
#[derive(Clone, Copy, PartialEq)]
pub enum End {
    /// It is priced by the KL divergence, with this weight.
    Soft(f64),
    /// Only its too-wide directions are priced so.
    SoftAtMost(f64),
    Equal,
    AtMost,
}

impl End {
    pub fn kl_weight(self) -> Option<f64> {
        match self {
            Self::Soft(weight) | Self::SoftAtMost(weight) => Some(weight),
            Self::Equal | Self::AtMost => None,
        }
    }

    pub fn may_be_narrower(self) -> bool {
        matches!(self, Self::SoftAtMost(_) | Self::AtMost)
    }
}

pub struct Goal<'a> {
    pub target: &'a Target,
    /// Its places where the scores of all goals are stacked. Their covariances stack along a diagonal.
    pub rows: Range<usize>,
    pub mean: Vector,
    /// Takes the target's coordinates to *scores*, in which its covariance is the identity.
    pub whitening: Matrix,
    /// Takes a state to its scores.
    pub scores: Matrix,
    pub end: End,
}

impl<'a> Goal<'a> {
    pub fn new(problem: &Problem, (target, rows): (&'a Target, Range<usize>)) -> Self {
        let moments = target.law.moments();
        let (deviations, axes, variances) = principal_axes(&moments.covariance);
        let whitening = Matrix::from_fn(variances.len(), variances.len(), |axis, row| {
            axes[(row, axis)] / deviations[row] / variances[axis].sqrt()
        });
        let is_bound = target.waypoint.is_none()
            && problem.spec.solver.terminal_covariance == Some(TerminalCovariance::UpperBound);
        let end = match (target.kl_weight, target.is_within || is_bound) {
            (Some(weight), false) => End::Soft(weight),
            (Some(weight), true) => End::SoftAtMost(weight),
            (None, false) => End::Equal,
            (None, true) => End::AtMost,
        };
        Self {
            scores: &whitening * target.selector(problem.states()),
            mean: moments.mean,
            target,
            rows,
            whitening,
            end,
        }
    }

    /// Its own part of stacked covariances.
    pub fn block(&self, stacked: &Matrix) -> Matrix {
        stacked.view_range(self.rows.clone(), self.rows.clone()).into()
    }

    /// The combination of the scores whose variance in `stacked` misses a hard goal by most, with that variance.
    pub fn worst_variance(&self, stacked: &Matrix) -> (f64, Vector) {
        let pairs = eigenpairs(&self.block(stacked)).into_iter();
        pairs.max_by(|a, b| self.miss(a.0).total_cmp(&self.miss(b.0))).expect("the target has a coordinate")
    }

    /// By how much a score's variance misses a hard goal.
    pub fn miss(&self, variance: f64) -> f64 {
        if self.end.may_be_narrower() { (variance - 1.0).max(0.0) } else { (variance - 1.0).abs() }
    }

    /// Its own part of `stacked`, widened to the target's covariance where it may be narrower.
    pub fn counted(&self, stacked: &Matrix) -> Matrix {
        let own = self.block(stacked);
        if self.end.may_be_narrower() {
            linalg::map_spectrum(&own, |variance| variance.max(1.0))
        } else {
            own
        }
    }

    /// The state coordinate that counts most in a combination of the scores.
    pub fn main_coordinate(&self, combination: &Vector) -> usize {
        let weights = self.whitening.tr_mul(combination);
        let shares =
            Vector::from_fn(weights.len(), |row, _| weights[row] / self.whitening.column(row).norm());
        self.target.dims[shares.iamax()]
    }

    /// An error that speaks of the target, for this goal.
    pub fn blame(&self, error: Error) -> Error {
        let Some(index) = self.target.waypoint else { return error };
        let pointer = error.pointer().replace("/target", &self.target.pointer());
        let text = error
            .to_string()
            .replace("`target.", &format!("`waypoints/{index}."))
            .replace("target", "waypoint");
        let text =
            text.replace("nearest end", "nearest").replace("lengthen `horizon`", "allow more steps for it");
        Error::Waypoint { pointer, cause: format!("at step {}, {text}", self.target.step) }
    }
}
