//! A job after validation: every shape agrees, and every default is filled in.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::graph::Graph;
use super::law::Law;
use super::plant::Plant;
use super::saturation::Saturation;
use super::spec::JobSpec;
use super::terms::{ChanceConstraint, Cost, Target};
use crate::linalg::Points;

/// Uploaded tables, by id.
pub type Datasets = BTreeMap<String, Arc<Points>>;

/// What formulas call the plant's variables.
#[derive(Clone, Debug, PartialEq)]
pub struct Names {
    pub states: Vec<String>,
    pub controls: Vec<String>,
    /// The job's inputs, and then its uncertain parameters. They follow the states, as states that never change.
    pub carried: Vec<String>,
}

impl Names {
    /// The width of a state with all that it carries.
    pub fn width(&self) -> usize {
        self.states.len() + self.carried.len()
    }
}

#[derive(Debug)]
#[non_exhaustive]
pub struct Problem {
    /// The job as it was submitted. Solver settings are read from here.
    pub spec: JobSpec,
    /// The uploads that the job names.
    pub datasets: Datasets,
    pub plant: Plant,
    pub names: Names,
    /// With the ranges of all that a state carries.
    pub initial: Law,
    /// The plant's graph, with the job's other formulas added. A node of the plant means the same here.
    pub graph: Graph,
    /// For the steps 0 to N, the values of that graph's coefficients. The last of each row is the step.
    pub coefficients: Vec<Vec<f64>>,
    pub costs: Vec<Box<dyn Cost>>,
    /// The keep-out shapes first, if there are any, and then the job's requirements in order.
    pub constraints: Vec<ChanceConstraint>,
    pub target: Option<Target>,
    pub saturation: Option<Saturation>,
}

impl Problem {
    pub fn horizon(&self) -> usize {
        self.plant.horizon()
    }

    /// With the inputs and the uncertain parameters. Users know only [`Names::states`].
    pub fn states(&self) -> usize {
        self.plant.states()
    }

    pub fn controls(&self) -> usize {
        self.plant.controls
    }

    pub fn is_stationary(&self) -> bool {
        self.spec.stationary == Some(true)
    }

    /// How many laws its policy has.
    pub fn stages(&self) -> usize {
        if self.is_stationary() { 1 } else { self.horizon() }
    }

    /// Whether one law must serve many goals or all times, and so cannot lean on one path.
    pub fn is_family(&self) -> bool {
        self.is_stationary() || !self.spec.inputs.is_empty()
    }

    /// The coefficients at a `step` past the horizon. Time runs on, and what the job lists step by step keeps its last value.
    pub(crate) fn coefficients_past(&self, step: usize) -> Vec<f64> {
        let last = &self.coefficients[self.horizon()];
        [&last[..last.len() - 1], &[step as f64]].concat()
    }

    pub fn seed(&self) -> u64 {
        self.spec.solver.seed.unwrap_or(0)
    }

    /// λ, where the job gives it.
    pub fn kl_weight(&self) -> Option<f64> {
        self.target.as_ref()?.kl_weight
    }
}
