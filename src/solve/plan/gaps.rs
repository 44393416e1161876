//! Multiple shooting by a quadratic penalty: for a while, each step may jump by a *gap* that has a price.
//!
//! A true path of an unstable or underactuated plant answers a small change of its controls wildly, so single
//! shooting falls into the first local minimum. A path with gaps keeps the shape of its guess while they close.

use drover::linalg::{Matrix, Vector};

use super::dense::divide;

/// The change of a step's gap is `shift + gain·(change of the plant's own next state)`.
pub struct GapStep {
    pub shift: Vector,
    pub gain: Matrix,
}

pub fn cost(stiffness: &Vector, gap: &Vector) -> f64 {
    0.5 * gap.component_mul(gap).dot(stiffness)
}

/// Minimises the cost to go over a change of `gap`. Its `slope` and `curvature` become those before the jump.
/// Also gives the fall in cost that the model expects.
pub fn eliminate(
    stiffness: &Vector,
    gap: &Vector,
    slope: &mut Vector,
    curvature: &mut Matrix,
) -> Option<(GapStep, f64)> {
    let (n, gradient) = (gap.len(), &*slope + stiffness.component_mul(gap));
    let mut both = curvature.clone();
    both.as_mut_slice().iter_mut().step_by(n + 1).zip(stiffness).for_each(|(entry, spring)| *entry += spring);
    let mut solved =
        Matrix::from_fn(
            n + 1,
            n,
            |row, column| if row < n { -curvature[(row, column)] } else { -gradient[column] },
        );
    divide(&mut solved, both)?;
    let shift = Vector::from_fn(n, |row, _| solved[(n, row)]);
    let gain = Matrix::from_fn(n, n, |row, column| solved[(column, row)]);
    slope.gemv(1.0, curvature, &shift, 1.0);
    for (row, column) in (0..n).flat_map(|column| (0..n).map(move |row| (row, column))) {
        curvature[(row, column)] =
            -0.5 * (stiffness[row] * gain[(row, column)] + stiffness[column] * gain[(column, row)]);
    }
    let promise = -0.5 * shift.dot(&gradient);
    Some((GapStep { shift, gain }, promise))
}
