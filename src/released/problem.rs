//! A job of the first release: as it is written, and as it is checked.

pub use super::law::Law;
use super::policy::Policy;
pub use super::spec;
pub use super::spec::{Device, JobSpec, RolloutKind, SolverKind, SolverSpec, TerminalCovariance};
use crate::job::check::obstacle::{Obstacle, obstacles};
use crate::job::terms::{ChanceConstraint, Condition, Cost, Quadratic, Weighs};
pub use crate::job::terms::{KeepOut, Moving, Potential, Shape};
use crate::job::{self, Saturation};
pub use crate::job::{AffineStep, Bounds, Component, Datasets, Estimate, Invalid, Limits, Plant, Structure};
use crate::linalg::Matrix;

/// The working problem has no such figure unless it has shapes to keep out of.
const DEFAULT_COLLISION_RATE: f64 = 0.01;
const DEFAULT_W2_RATIO: f64 = 1.5;
const SMALLEST_JOB: &str = r#"{
    "horizon": 1,
    "dynamics": {"type": "single_integrator", "dim": 1, "dt": 1},
    "initial": {"type": "gaussian", "mean": [0], "covariance": 1},
    "target": {"type": "gaussian", "mean": [0], "covariance": 1}
}"#;

/// A job after validation: every shape agrees, and every default is filled in.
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
    /// R, positive semidefinite.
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

impl Problem {
    /// Validates a job in full, under [`Limits::CEILINGS`].
    pub fn new(spec: JobSpec, datasets: Datasets) -> Result<Self, Invalid> {
        Self::view_as(&job::Problem::new(spec.working()?, datasets)?, spec)
    }

    /// Validates a job that is being submitted, with its estimated memory and time.
    pub fn within(spec: JobSpec, datasets: Datasets, limits: &Limits) -> Result<Self, Invalid> {
        Self::view_as(&job::Problem::within(spec.working()?, datasets, limits)?, spec)
    }

    /// Reads and validates a job that names no dataset.
    pub fn from_json(bytes: &[u8]) -> Result<Self, Invalid> {
        Self::new(JobSpec::from_json(bytes)?, Datasets::new())
    }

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

    pub fn estimate(&self) -> Estimate {
        self.working().estimate()
    }

    /// Why the `exact` solver cannot take this problem, whichever solver the job asks for.
    pub fn outside_exact_class(&self) -> Option<Invalid> {
        self.working().outside_exact_class()
    }

    /// Whether an earlier policy can start this job's training.
    pub fn check_warm_start(&self, earlier: &Policy) -> Result<(), Invalid> {
        self.working().check_warm_start(&earlier.working())
    }

    pub(super) fn view(problem: &job::Problem) -> Result<Self, Invalid> {
        Self::view_as(problem, JobSpec::view(&problem.spec)?)
    }

    /// `spec` is the view of the problem's own job, so the problem has no term that a field cannot hold.
    fn view_as(problem: &job::Problem, spec: JobSpec) -> Result<Self, Invalid> {
        let target = problem.target.as_ref().expect("a released job has a target");
        let (mut potentials, mut keep_outs) = (Vec::new(), Vec::new());
        let states = &problem.names.states;
        for obstacle in obstacles(&problem.spec.obstacles, states, problem.horizon(), &Limits::CEILINGS)? {
            if let Obstacle::Soft(potential) = obstacle {
                potentials.push(potential);
            } else if let Obstacle::Solid(keep_out) = obstacle {
                keep_outs.push(keep_out);
            }
        }
        Ok(Self {
            datasets: problem.datasets.clone(),
            plant: problem.plant.clone(),
            initial: Law::view(&problem.initial),
            target: Law::view(&target.law),
            target_dims: target.dims.clone(),
            potentials,
            keep_outs,
            control_cost: problem.quadratic_weight(Weighs::Control),
            state_cost: problem.quadratic_weight(Weighs::State),
            kl_weight: target.kl_weight,
            max_kl: target.max_kl,
            max_w2_ratio: target.max_w2_ratio.unwrap_or(DEFAULT_W2_RATIO),
            max_collision_rate: spec.constraints.max_collision_rate.unwrap_or(DEFAULT_COLLISION_RATE),
            bounds: problem.saturation.as_ref().map(|saturation| saturation.bounds.clone()),
            spec,
        })
    }

    /// The working problem with these fields, which a program may have set to anything. It checks the job
    /// again, so no query calls it. Its graph is still the job's, so no solver may take it.
    pub(super) fn working(&self) -> job::Problem {
        let spec = self.spec.working();
        let check = |spec| job::Problem::solved(spec, self.datasets.clone(), &Limits::CEILINGS);
        let mut problem = spec.clone().and_then(check).unwrap_or_else(|_| {
            let mut smallest = job::Problem::from_json(SMALLEST_JOB.as_bytes()).expect("that job is valid");
            smallest.spec = spec.unwrap_or(smallest.spec);
            smallest
        });
        (problem.plant, problem.initial) = (self.plant.clone(), self.initial.working());
        if let Some(target) = &mut problem.target {
            target.step = self.plant.horizon();
            (target.law, target.dims) = (self.target.working(), self.target_dims.clone());
            (target.kl_weight, target.max_kl, target.max_w2_ratio) =
                (self.kl_weight, self.max_kl, Some(self.max_w2_ratio));
        }
        problem.costs = self.costs();
        problem.constraints = self.shapes().into_iter().collect();
        problem.saturation = self.bounds.clone().map(|bounds| Saturation::new(bounds, None));
        problem
    }

    fn costs(&self) -> Vec<Box<dyn Cost>> {
        let quadratics = [(Weighs::Control, &self.control_cost), (Weighs::State, &self.state_cost)]
            .into_iter()
            .filter(|(_, weight)| weight.amax() > 0.0)
            .map(|(weighs, weight)| Box::new(Quadratic { weighs, weight: weight.clone() }) as Box<dyn Cost>);
        quadratics.chain(self.potentials.iter().map(|potential| Box::new(potential.clone()) as _)).collect()
    }

    fn shapes(&self) -> Option<ChanceConstraint> {
        let conditions = self.keep_outs.iter().map(|shape| Box::new(shape.clone()) as Box<dyn Condition>);
        (!self.keep_outs.is_empty()).then(|| ChanceConstraint {
            pointer: ChanceConstraint::SHAPES.to_owned(),
            conditions: conditions.collect(),
            risk: self.max_collision_rate,
        })
    }
}
