//! A job after validation: every shape agrees, and every default is filled in.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::law::Law;
use super::obstacle::{KeepOut, Potential};
use super::plant::Plant;
use super::spec::JobSpec;
use crate::linalg::{Matrix, Points, Vector};

/// Uploaded tables, by id.
pub type Datasets = BTreeMap<String, Arc<Points>>;

#[derive(Debug)]
pub struct Problem {
    /// The job as it was submitted. Solver settings are read from here.
    pub spec: JobSpec,
    /// The uploads that the job names.
    pub datasets: Datasets,
    pub plant: Plant,
    pub initial: Law,
    /// The law of the coordinates `target_dims` at the end.
    pub target: Law,
    /// Distinct, in the target's order.
    pub target_dims: Vec<usize>,
    pub potentials: Vec<Potential>,
    pub keep_outs: Vec<KeepOut>,
    /// R, positive definite.
    pub control_cost: Matrix,
    /// Q, positive semidefinite.
    pub state_cost: Matrix,
    /// λ, positive. `None` asks to reach the target.
    pub kl_weight: Option<f64>,
    pub max_kl: f64,
    pub max_w2_ratio: f64,
    pub max_collision_rate: f64,
    pub bounds: Option<Bounds>,
}

/// Limits on the controls, with `low < high`. An open side is infinite.
#[derive(Clone, Debug, PartialEq)]
pub struct Bounds {
    pub low: Vector,
    pub high: Vector,
}

impl Bounds {
    pub fn clamp(&self, control: &mut [f64]) {
        for (index, value) in control.iter_mut().enumerate() {
            *value = value.clamp(self.low[index], self.high[index]);
        }
    }
}

impl Problem {
    pub fn horizon(&self) -> usize {
        self.plant.horizon()
    }

    pub fn states(&self) -> usize {
        self.plant.states()
    }

    pub fn controls(&self) -> usize {
        self.plant.controls
    }

    pub fn seed(&self) -> u64 {
        self.spec.solver.seed.unwrap_or(0)
    }

    /// The matrix that picks the target's coordinates from a state.
    pub fn target_selector(&self) -> Matrix {
        Matrix::identity(self.states(), self.states()).select_rows(&self.target_dims)
    }
}
