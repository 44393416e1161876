//! A problem as matrices.

use drover::job::terms::Weighs;
use drover::job::{AffineStep, Problem};
use drover::linalg::{self, Matrix, Vector};

use super::Error;
use super::goal::Goal;
use super::settings::NO_CORRELATED_VARIANCE;

pub struct Steering<'a> {
    pub problem: &'a Problem,
    pub control_cost: Matrix,
    pub state_cost: Matrix,
    pub steps: Vec<AffineStep>,
    /// D. It has no column if there is no noise.
    pub noise: Matrix,
    pub start_mean: Vector,
    /// L with `L·L' = Σ_0`, and as many columns as Σ_0 has rank.
    pub start_root: Matrix,
    /// The waypoints, and then the target.
    pub goals: Vec<Goal<'a>>,
}

impl<'a> Steering<'a> {
    pub fn new(problem: &'a Problem) -> Result<Self, Error> {
        if let Some(reason) = problem.outside_exact_class() {
            return Err(reason.into());
        }
        let steps = problem.plant.affine_steps().expect("the class holds only affine plants");
        let noise = problem.plant.noise.clone().unwrap_or_else(|| Matrix::zeros(problem.states(), 0));
        let start = problem.initial.moments();
        let (deviations, axes, variances) = principal_axes(&start.covariance);
        let rank = variances.iter().filter(|&&variance| variance > NO_CORRELATED_VARIANCE).count();
        let start_root = Matrix::from_fn(problem.states(), rank, |row, axis| {
            deviations[row] * axes[(row, axis)] * variances[axis].sqrt()
        });

        Ok(Self {
            goals: problem.stacked_targets().map(|target| Goal::new(problem, target)).collect(),
            control_cost: problem.quadratic_weight(Weighs::Control),
            state_cost: problem.quadratic_weight(Weighs::State),
            start_mean: start.mean,
            problem,
            steps,
            noise,
            start_root,
        })
    }

    /// Whether no goal asks for a least spread.
    pub fn may_be_narrower(&self) -> bool {
        self.goals.iter().all(|goal| goal.end.may_be_narrower())
    }

    /// How the stacked scores move with the state, before a pass backwards has [`met`](Self::meet) any goal.
    pub fn unmet(&self) -> Matrix {
        Matrix::zeros(self.problem.target_width(), self.problem.states())
    }

    /// Gives the goals of this `step` their rows of `to_scores`.
    pub fn meet(&self, step: usize, to_scores: &mut Matrix) {
        self.goals_at(step)
            .for_each(|goal| to_scores.rows_range_mut(goal.rows.clone()).copy_from(&goal.scores));
    }

    pub fn goals_at(&self, step: usize) -> impl Iterator<Item = &Goal<'a>> {
        self.goals.iter().filter(move |goal| goal.target.step == step)
    }

    /// A square `block` for each goal, along a diagonal.
    pub fn stack(&self, block: impl Fn(&Goal) -> Matrix) -> Matrix {
        linalg::block_diagonal(&self.goals.iter().map(block).collect::<Vec<_>>())
    }

    /// The hard goal that `stacked` covariances miss by most, and by how much.
    pub fn worst_miss(&self, stacked: &Matrix) -> (&Goal<'a>, f64) {
        let misses = self.goals.iter().map(|goal| (goal, goal.miss(goal.worst_variance(stacked).0)));
        misses.max_by(|a, b| a.1.total_cmp(&b.1)).expect("the class holds only jobs with a target")
    }
}

/// The eigenvalues of a symmetric matrix, which may be empty, each with its eigenvector.
pub fn eigenpairs(matrix: &Matrix) -> Vec<(f64, Vector)> {
    if matrix.is_empty() {
        return Vec::new();
    }
    let eigen = linalg::symmetric_part(matrix).symmetric_eigen();
    let vectors = eigen.eigenvectors.column_iter().map(|vector| vector.into_owned());
    eigen.eigenvalues.iter().copied().zip(vectors).collect()
}

/// The standard deviations, then the eigenvectors and eigenvalues of the correlations, largest first.
pub fn principal_axes(covariance: &Matrix) -> (Vector, Matrix, Vec<f64>) {
    let (deviations, correlations) = linalg::correlation(covariance);
    let mut pairs = eigenpairs(&correlations);
    pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (variances, axes): (_, Vec<_>) = pairs.into_iter().unzip();
    (deviations, Matrix::from_columns(&axes), variances)
}
