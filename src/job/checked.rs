//! A job after validation: every shape agrees, and every default is filled in.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::graph::Graph;
use super::holdout::FEWEST_TO_SPLIT;
use super::law::Law;
use super::plant::Plant;
use super::saturation::Saturation;
use super::spec::JobSpec;
use super::terms::{ChanceConstraint, Cost, GROUP, Target};
use crate::linalg::Points;
use crate::random::Rng;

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
    /// In the job's order.
    pub waypoints: Vec<Target>,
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
        self.targets().next()?.kl_weight
    }

    /// Every law to reach: the waypoints, and then the target.
    pub fn targets(&self) -> impl Iterator<Item = &Target> + Clone {
        self.waypoints.iter().chain(&self.target)
    }

    pub fn has_targets(&self) -> bool {
        self.targets().next().is_some()
    }

    /// Each of the [`targets`](Self::targets), with its places where the values of all are stacked.
    pub fn stacked_targets(&self) -> impl Iterator<Item = (&Target, Range<usize>)> + Clone {
        self.targets().scan(0, |end, target| {
            *end += target.values.len();
            Some((target, *end - target.values.len()..*end))
        })
    }

    /// How many values that stack has.
    pub fn target_width(&self) -> usize {
        self.targets().map(|target| target.values.len()).sum()
    }

    pub fn has_pairs(&self) -> bool {
        self.spec.cost.pair.is_some()
    }

    /// A few listed `starts` are drawn in turns, so that neighbours are not independent. Under a pair cost they must be.
    pub fn mingled(&self, starts: Points, rng: &mut Rng) -> Points {
        if !self.has_pairs() || self.initial.sample_count().is_none_or(|count| count >= FEWEST_TO_SPLIT) {
            return starts;
        }
        starts.select_columns(&rand::seq::index::sample(rng, starts.ncols(), starts.ncols()).into_vec())
    }

    /// `count` trajectories, or one more where a pair cost would leave the last without a partner.
    pub fn with_partners(&self, count: usize) -> usize {
        count + usize::from(self.has_pairs() && count % GROUP == 1)
    }
}
