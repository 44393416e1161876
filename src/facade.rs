//! A job and a policy for other programs. Both are private inside, so that the working types may change.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::api::{TrialRequest, Validation};
use crate::control::export::export;
use crate::{
    ExportError, ExportFormat, Invalid, Limits, PolicyFileError, QueryError, RangeSpec, Report, Workspace,
    control, job, trial,
};

/// Any job, as it is written. To build one or to change a field, go through its JSON.
///
/// ```
/// use drover::{JobSpec, Limits};
/// use serde_json::json;
///
/// let job = JobSpec::from_value(json!({
///     "horizon": 20,
///     "dynamics": {"type": "double_integrator", "dim": 1, "dt": 0.1},
///     "initial": {"type": "gaussian", "mean": [-1, 0], "covariance": 0.01},
///     "cost": {"final": "100*p0^2"},
/// }))?;
/// assert_eq!(job.validate(&Limits::default())?.states, 2);
/// assert_eq!(json!(job)["cost"]["final"], "100*p0^2");
/// # Ok::<(), drover::Invalid>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct JobSpec(pub(crate) job::JobSpec);

impl JobSpec {
    /// Reads JSON in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.
    pub fn from_json(bytes: &[u8]) -> Result<Self, Invalid> {
        job::JobSpec::from_json(bytes).map(Self)
    }

    pub fn from_value(value: serde_json::Value) -> Result<Self, Invalid> {
        job::JobSpec::from_value(value).map(Self)
    }

    /// Checks what the job means with no server, so it cannot name a dataset.
    pub fn validate(&self, limits: &Limits) -> Result<Validation, Invalid> {
        job::Problem::within(self.0.clone(), job::Datasets::new(), limits)
            .map(|problem| Validation::of(&problem))
    }
}

/// Any trained policy, loaded from its file. It may be shared between threads.
#[derive(Clone, Debug)]
pub struct Policy(control::Policy);

impl Policy {
    /// Loads a file from anywhere: every shape, size and number in it is checked.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, PolicyFileError> {
        control::Policy::from_bytes(bytes).map(Self)
    }

    /// The policy as a file. [`Policy::from_bytes`] loads [`ExportFormat::Drover`] to the same bits.
    pub fn export(&self, format: ExportFormat) -> Result<Vec<u8>, ExportError> {
        export(&self.0, format)
    }

    /// The control for `state` at `step`. For many queries, [`Policy::control_into`] spares the allocations.
    pub fn control(&self, step: usize, state: &[f64]) -> Result<Vec<f64>, QueryError> {
        self.0.control(step, state)
    }

    /// Writes the control for `state` at `step` to `control`.
    ///
    /// # Panics
    ///
    /// If `control` does not have [`Policy::controls`] entries.
    pub fn control_into(
        &self,
        step: usize,
        state: &[f64],
        workspace: &mut Workspace,
        control: &mut [f64],
    ) -> Result<(), QueryError> {
        self.0.control_into(step, state, workspace, control)
    }

    /// [`Policy::control_into`] for a policy with inputs, which come in the order of [`Policy::inputs`].
    /// One that is outside its range is answered all the same.
    ///
    /// # Panics
    ///
    /// If `control` does not have [`Policy::controls`] entries.
    pub fn control_with(
        &self,
        step: usize,
        state: &[f64],
        inputs: &[f64],
        workspace: &mut Workspace,
        control: &mut [f64],
    ) -> Result<(), QueryError> {
        self.0.control_with(step, state, inputs, workspace, control)
    }

    /// The service's checks of a query with `rows` states of this `width`, for the Python package's library.
    /// Gives the step to answer at, and the warnings.
    #[doc(hidden)]
    pub fn check_query(
        &self,
        step: Option<f64>,
        (rows, width): (usize, usize),
        inputs: &BTreeMap<String, control::PerRow>,
    ) -> Result<(usize, Vec<String>), Invalid> {
        let (step, inputs) = (self.0.query_step(step)?, self.0.all_inputs(inputs, rows)?);
        if width != self.states() {
            let error = QueryError::Width { given: width, expected: self.states() };
            return Err(Invalid::new("/state", error.to_string()));
        }
        Ok((step, inputs.warnings()))
    }

    /// Measures the policy on a changed job, without training. The job may name only the policy's own datasets.
    ///
    /// A refusal points into the request, under `/changes` or `/job`. A plant that blows up is refused too.
    pub fn try_on(&self, request: &TrialRequest) -> Result<Report, Invalid> {
        let changed = trial::ChangedJob::read(&self.0, request)?;
        changed.check(&self.0, self.0.problem.datasets.clone(), &Limits::CEILINGS)?.fly()
    }

    pub fn report(&self) -> &Report {
        &self.0.report
    }

    /// A copy of the job that it solves.
    pub fn job(&self) -> JobSpec {
        JobSpec(self.0.problem.spec.clone())
    }

    /// The job's `horizon`.
    pub fn horizon(&self) -> usize {
        self.0.problem.horizon()
    }

    /// The width of a state.
    pub fn states(&self) -> usize {
        self.0.problem.names.states.len()
    }

    /// The width of a control.
    pub fn controls(&self) -> usize {
        self.0.problem.controls()
    }

    /// What each query must give, in the order of their names, with the ranges that it was trained over.
    pub fn inputs(&self) -> &BTreeMap<String, RangeSpec> {
        &self.0.problem.spec.inputs
    }

    /// Whether the policy is time-invariant, so that a query may give any step.
    pub fn is_stationary(&self) -> bool {
        self.0.problem.is_stationary()
    }
}
