//! The Gaussian stand-ins for a problem's laws, made safe to invert.

use drover::linalg::{self, Matrix, Moments, Vector};
use drover::problem::{Problem, Role};

/// A start with no spread in some direction is planned as if it had this share of the usual width there.
/// That keeps gains and frames finite, and gives the policy a response to states off the start.
const INVENTED_SPREAD: f64 = 0.3;
/// A target whose samples agree exactly in some direction gets this width there.
const FLAT_TARGET_WIDTH: f64 = 0.05;

#[derive(Clone, Debug)]
pub struct Goal {
    pub start: Moments,
    /// Added to the start's covariance in the directions where it has none.
    pub invented: Matrix,
    /// Of the target's coordinates. Positive definite.
    pub target: Moments,
    /// From a state to the target's coordinates, in units of the target's spread.
    pub measure: Matrix,
    /// The target's mean in those units.
    pub aim: Vector,
    /// For each coordinate of the state, a positive guess of the cloud's usual width.
    pub widths: Vector,
}

impl Goal {
    pub fn new(problem: &Problem) -> Self {
        let start = problem.initial.part(Role::Training).moments();
        let mut target = problem.target.part(Role::Training).moments();
        let widest_target = problem.target.moments().covariance.diagonal().max().sqrt();
        let widths = Vector::from_fn(problem.states(), |row, _| {
            let in_target = problem.target_dims.iter().position(|&dim| dim == row);
            let variances = [
                Some(start.covariance[(row, row)]),
                in_target.map(|index| target.covariance[(index, index)]),
                problem
                    .plant
                    .noise
                    .as_ref()
                    .map(|noise| noise.row(row).norm_squared() * problem.horizon() as f64),
            ];
            variances.into_iter().flatten().find(|&variance| variance > 0.0).map_or(widest_target, f64::sqrt)
        });
        let target_widths = widths.select_rows(&problem.target_dims).map(|width| width.min(widest_target));
        if !problem.target.has_smooth_density() {
            target.covariance +=
                flat_directions(&target.covariance, &target_widths) * FLAT_TARGET_WIDTH.powi(2);
        }
        let whitening =
            linalg::whitening(&target.covariance).expect("the target's covariance is positive definite");
        Self {
            invented: flat_directions(&start.covariance, &widths) * INVENTED_SPREAD.powi(2),
            measure: &whitening * problem.target_selector(),
            aim: whitening * &target.mean,
            start,
            target,
            widths,
        }
    }

    /// A guess of the cloud's width in each coordinate, `share` of the way from the start to the target.
    pub fn widths_at(&self, problem: &Problem, share: f64) -> Vector {
        let mut widths = self.widths.clone();
        for (index, &dim) in problem.target_dims.iter().enumerate() {
            widths[dim] += share * (self.target.covariance[(index, index)].sqrt() - widths[dim]);
        }
        widths
    }
}

/// A covariance of the size `widths` in the directions where `covariance` has no variance, and of none elsewhere.
fn flat_directions(covariance: &Matrix, widths: &Vector) -> Matrix {
    let (deviations, correlations) = linalg::correlation(covariance);
    let units =
        Matrix::from_diagonal(&deviations.zip_map(widths, |own, width| if own > 0.0 { own } else { width }));
    &units * linalg::map_spectrum(&correlations, |value| f64::from(u8::from(value < 1e-10))) * &units
}
