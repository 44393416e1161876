//! One step back of the Riccati recursion.

use drover::linalg::Matrix;

use super::dense::{add_symmetric, divide, product};

pub struct Step {
    /// The best control for each change of the state.
    pub gain: Matrix,
    /// The Hessian of the cost to go before the step.
    pub curvature: Matrix,
    /// The rows that were given, times the inverse of the Hessian by the control.
    pub divided: Matrix,
}

/// `dynamics` is `[A, B]`, `hessian` is the step's own by its state and control, and `curvature` is that of the
/// cost to go after it. `None` if the control has no minimum.
pub fn step_back(dynamics: &Matrix, mut hessian: Matrix, curvature: &Matrix, rows: &Matrix) -> Option<Step> {
    let (n, width) = dynamics.shape();
    let (m, height) = (width - n, n + rows.nrows());
    add_symmetric(&mut hessian, dynamics, &product(curvature, dynamics));
    let (whole, by_controls) = (hessian.as_slice(), hessian.as_slice()[n * width..].chunks_exact(width));

    let mut stacked = Vec::with_capacity(height * m);
    for (index, column) in by_controls.clone().enumerate() {
        stacked.extend(column[..n].iter().chain(&rows.as_slice()[index * rows.nrows()..][..rows.nrows()]));
    }
    let mut solved = Matrix::from_vec(height, m, stacked);
    divide(&mut solved, Matrix::from_fn(m, m, |row, column| whole[(n + column) * width + n + row]))?;
    let solved = solved.as_slice();
    let gain = Matrix::from_fn(m, n, |control, state| -solved[control * height + state]);

    // Joseph's form `[I; K]'·H·[I; K]`, which the gain's rounding cannot make indefinite under a heavy weight.
    let (mut responses, mut before) = (whole[..n * width].to_vec(), vec![0.0; n * n]);
    let gains = || gain.as_slice().chunks_exact(m);
    for (column, (response, own)) in responses.chunks_exact_mut(width).zip(gains()).enumerate() {
        for (by_control, gain) in by_controls.clone().zip(own) {
            response.iter_mut().zip(by_control).for_each(|(sum, entry)| *sum += gain * entry);
        }
        for (row, other) in gains().take(column + 1).enumerate() {
            let entry = other.iter().zip(&response[n..]).fold(response[row], |sum, (a, b)| sum + a * b);
            (before[column * n + row], before[row * n + column]) = (entry, entry);
        }
    }
    let divided = Matrix::from_fn(rows.nrows(), m, |row, control| solved[control * height + n + row]);
    Some(Step { gain, curvature: Matrix::from_vec(n, n, before), divided })
}
