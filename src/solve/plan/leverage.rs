//! How the cloud at one target responds under the plan, in that target's units.

use drover::linalg::{self, Matrix};
use serde::{Deserialize, Serialize};

use crate::solve::tuning::feedback::DEAREST_DIRECTION;

/// Its matrices are by columns, so that a checkpoint's header can hold them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Leverage {
    size: usize,
    reach: Vec<f64>,
    response: Vec<f64>,
}

impl Leverage {
    /// The default, if the controls do not move the cloud there.
    pub fn new(reach: &Matrix, response: &Matrix) -> Self {
        if !(linalg::is_finite(reach) && linalg::is_finite(response) && reach.trace().recip().is_normal()) {
            return Self::default();
        }
        Self { size: reach.nrows(), reach: reach.as_slice().to_vec(), response: response.as_slice().to_vec() }
    }

    /// The closed loop's controllability Gramian G. A move by δ costs `δ'·G⁻¹·δ`.
    pub fn reach(&self) -> Matrix {
        Matrix::from_column_slice(self.size, self.size, &self.reach)
    }

    /// From the start's offset to the cloud's there.
    pub fn response(&self) -> Matrix {
        Matrix::from_column_slice(self.size, self.response.len() / self.size.max(1), &self.response)
    }

    /// Roughly what it costs to move the cloud by one of the target's deviations. Zero if that is not known.
    pub fn unit_cost(&self) -> f64 {
        if self.size == 0 { 0.0 } else { self.size as f64 / self.reach().trace() }
    }

    /// Whether the controls move the cloud there in every direction.
    pub fn is_full(&self) -> bool {
        self.size > 0 && linalg::has_full_rank(&self.reach())
    }

    /// [`Leverage::unit_cost`] in the dearest direction, short of one that can hardly be moved.
    pub fn dearest(&self) -> f64 {
        if self.size == 0 {
            return 0.0;
        }
        self.reach().symmetric_eigenvalues().min().abs().recip().min(DEAREST_DIRECTION * self.unit_cost())
    }
}
