//! Coordinates for each step in which the program's unknowns are of size about one.
//!
//! They whiten the covariance that the regulator gives when random pushes excite it.
//! Directions that nothing can reach are left out, so the program has an interior even when the
//! initial law is singular (facial reduction).

use drover::linalg::{self, Matrix, Vector};

use super::Error;
use super::goal::Goal;
use super::regulator::Regulator;
use super::settings::NO_SPREAD;
use super::steering::Steering;

pub struct ScaledPlant {
    pub steps: Vec<ScaledStep>,
    /// The regulator's push is `v = excitation·ν`.
    pub excitation: f64,
    /// For each goal: takes its step's `(ξ, ν)`, or the last ξ, to its scores.
    pub scores: Vec<Matrix>,
    /// Takes the last ξ to the state.
    end_basis: Matrix,
}

/// `ξ⁺ = transition·(ξ, ν) + noise·w`, where `ξ = whitening·(x − μ)`, and ν adds `push·ν` to the regulator's control.
pub struct ScaledStep {
    pub whitening: Matrix,
    /// It has no column where the state is known for sure, since feedback then has nothing to act on.
    pub push: Matrix,
    pub transition: Matrix,
    pub noise: Matrix,
    /// Takes `(ξ, ν)` to the state and the control.
    basis: Matrix,
}

impl ScaledPlant {
    /// For the covariances, whose optimum spreads about `effort`, in the regulator's weights, over the steps.
    pub fn new(steering: &Steering, regulator: &Regulator, effort: f64) -> Result<Self, Error> {
        let excitation = (effort / steering.steps.len() as f64).sqrt();
        Self::excited(steering, regulator, excitation, Some((&steering.start_root, &steering.noise)))
    }

    /// For a shift of the means, which costs `Σ_k ‖ν_k‖²`. No such shift of cost one takes a ξ past length one.
    pub fn of_means(steering: &Steering, regulator: &Regulator) -> Result<Self, Error> {
        Self::excited(steering, regulator, regulator.weight.sqrt().recip(), None)
    }

    /// A linear function of the state and the control at a step, as one of `(ξ, ν)`, or at step N of ξ.
    pub fn slope(&self, step: usize, slope: &Vector) -> Vector {
        let basis = self.steps.get(step).map_or(&self.end_basis, |step| &step.basis);
        let slope = slope.rows(0, basis.nrows());
        let scaled = basis.tr_mul(&slope);
        let is_rounding = scaled.norm() <= NO_SPREAD * basis.abs().tr_mul(&slope.abs()).norm();
        if is_rounding { Vector::zeros(scaled.len()) } else { scaled }
    }

    /// `randomness` is a root of the start's covariance, and the noise. The means have none.
    fn excited(
        steering: &Steering,
        regulator: &Regulator,
        excitation: f64,
        randomness: Option<(&Matrix, &Matrix)>,
    ) -> Result<Self, Error> {
        let (n, m) = (steering.problem.states(), steering.problem.controls());
        let none = Matrix::zeros(n, 0);
        let (start, noise) = randomness.unwrap_or((&none, &none));
        let mut whitening = whiten(start, start)?;
        let mut basis = start * (&whitening * start).transpose();
        let mut steps = Vec::new();
        for (step, law) in steering.steps.iter().zip(&regulator.laws) {
            let is_known = randomness.is_some() && basis.is_empty();
            let push = if is_known { Matrix::zeros(m, 0) } else { &law.push * excitation };
            let closed = &step.a + &step.b * &law.gain;
            let sources = side_by_side(&[&(&closed * &basis), &(&step.b * &push), noise]);
            let terms = [&(closed.abs() * basis.abs()), &(step.b.abs() * push.abs()), noise];
            let next = whiten(&sources, &side_by_side(&terms))?;
            let (moves, width) = (&next * &sources, basis.ncols() + push.ncols());
            let mut joint_basis = basis.clone().resize(n + m, width, 0.0);
            joint_basis.rows_mut(n, m).copy_from(&side_by_side(&[&(&law.gain * &basis), &push]));
            basis = sources * moves.transpose();
            steps.push(ScaledStep {
                whitening: std::mem::replace(&mut whitening, next),
                transition: moves.columns(0, width).into_owned(),
                noise: moves.columns(width, noise.ncols()).into_owned(),
                basis: joint_basis,
                push,
            });
        }
        let scores = |goal: &Goal| {
            &goal.scores * steps.get(goal.target.step).map_or(&basis, |step| &step.basis).rows(0, n)
        };
        Ok(Self { scores: steering.goals.iter().map(scores).collect(), steps, excitation, end_basis: basis })
    }
}

/// A matrix W such that the rows of `W·sources` are an orthonormal basis of the rows of `sources`.
/// The rows of `terms` give the size against which each row's rounding error is judged.
pub fn whiten(sources: &Matrix, terms: &Matrix) -> Result<Matrix, Error> {
    if sources.is_empty() {
        return Ok(Matrix::zeros(0, sources.nrows()));
    }
    if !linalg::is_finite(terms) {
        return Err(Error::Overflow);
    }
    // Gram-Schmidt, twice over for each row, always on the row that has most left.
    let sizes: Vec<_> = terms.row_iter().map(|row| row.norm()).collect();
    let mut weights = Matrix::from_fn(sizes.len(), sizes.len(), |row, column| {
        if row == column && sizes[row].is_normal() { sizes[row].recip() } else { 0.0 }
    });
    let mut rest = &weights * sources;
    let mut rows = Vec::new();
    while rows.len() < sources.nrows().min(sources.ncols()) {
        let (pivot, square) = rest.component_mul(&rest).column_sum().argmax();
        if square.sqrt() <= NO_SPREAD {
            break;
        }
        let (direction, weight) = (rest.row(pivot) / square.sqrt(), weights.row(pivot) / square.sqrt());
        for _ in 0..2 {
            let shares = &rest * direction.transpose();
            rest -= &shares * &direction;
            weights -= shares * &weight;
        }
        rows.push(weight);
    }
    Ok(Matrix::from_fn(rows.len(), sizes.len(), |row, column| rows[row][column]))
}

pub fn side_by_side(blocks: &[&Matrix]) -> Matrix {
    let entries = blocks.iter().flat_map(|block| block.iter().copied());
    Matrix::from_iterator(blocks[0].nrows(), blocks.iter().map(|block| block.ncols()).sum(), entries)
}
