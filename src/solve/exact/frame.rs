//! Coordinates for each step in which the program's unknowns are of size about one.
//!
//! A frame whitens the covariance that the regulator gives when random pushes stir it.
//! Directions that nothing can reach are left out, so the program has an interior even when the
//! initial law is singular.

use drover::linalg::{self, Matrix};

use super::Error;
use super::regulator::Regulator;
use super::steering::Steering;

/// A direction whose spread is this small, beside the terms that make it up, is rounding error.
const NO_SPREAD: f64 = 1e-11;

pub struct Frames {
    pub steps: Vec<Frame>,
    /// The regulator's push is `v = stir·ν`.
    pub stir: f64,
    /// Takes the last frame's coordinates to the target's scores.
    pub scores: Matrix,
}

/// `ξ⁺ = transition·(ξ, ν) + noise·w`, where `ξ = whitening·(x − μ)`, and ν adds `push·ν` to the regulator's control.
pub struct Frame {
    pub whitening: Matrix,
    /// It has no column where the state is known for sure, since feedback then has nothing to act on.
    pub push: Matrix,
    pub transition: Matrix,
    pub noise: Matrix,
}

impl Frames {
    pub fn new(steering: &Steering, regulator: &Regulator) -> Result<Self, Error> {
        // The optimum spreads an effort of about one over the steps.
        let stir = (steering.steps.len() as f64).powf(-0.5);
        let start = &steering.start_root;
        let mut whitening = whiten(start, start)?;
        let mut basis = start * (&whitening * start).transpose();
        let mut steps = Vec::new();
        for (step, law) in steering.steps.iter().zip(&regulator.laws) {
            let push = if basis.is_empty() { Matrix::zeros(law.push.nrows(), 0) } else { &law.push * stir };
            let closed = &step.a + &step.b * &law.gain;
            let sources = side_by_side(&[&(&closed * &basis), &(&step.b * &push), &steering.noise]);
            let terms = [&(closed.abs() * basis.abs()), &(step.b.abs() * push.abs()), &steering.noise];
            let next = whiten(&sources, &side_by_side(&terms))?;
            let (moves, width) = (&next * &sources, basis.ncols() + push.ncols());
            basis = sources * moves.transpose();
            steps.push(Frame {
                whitening: std::mem::replace(&mut whitening, next),
                transition: moves.columns(0, width).into_owned(),
                noise: moves.columns(width, steering.noise.ncols()).into_owned(),
                push,
            });
        }
        Ok(Self { steps, stir, scores: &steering.scores * basis })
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
