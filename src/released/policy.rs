//! A trained policy for a job of the first release: its feedback law, its problem and its report.

use std::fmt;
use std::sync::Arc;

use super::problem::Problem;
pub use super::report::{Report, Training};
use crate::control;
pub use crate::control::{
    Certificate, Controller, Correction, FILE_VERSION, Feedback, Invertibility, InvertibilityStatus,
    MAX_WHITENED, Metric, Network, PolicyFileError, Stage, StopReason, TerminalCost, Weights, Workspace,
};

#[derive(Clone, Debug)]
pub struct Policy {
    pub problem: Arc<Problem>,
    pub controller: Controller,
    pub report: Report,
}

impl Policy {
    /// Loads a file from anywhere: every shape, size and number in it is checked.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, PolicyFileError> {
        let policy = control::Policy::from_bytes(bytes)?;
        let (mut problem, report) = (Problem::view(&policy.problem)?, Report::view(&policy.report));
        // Such a policy feeds back the state, so its controls stay the same.
        let finer = policy.problem.finer_plant(policy.report.training.substeps);
        if let Some(plant) = finer.filter(|_| policy.controller.feedback == Feedback::State) {
            problem.plant = plant;
        }
        Ok(Self { problem: Arc::new(problem), controller: policy.controller, report })
    }

    /// The same policy always gives the same bytes, and they load to the same bits.
    pub fn to_bytes(&self) -> Vec<u8> {
        // The first release's report has no place for the substeps.
        if self.problem.plant.chosen_substeps.is_some() {
            return self.working().to_bytes();
        }
        control::file::write_policy(
            1,
            &self.problem.spec,
            &self.problem.datasets,
            &self.controller,
            &self.report,
        )
    }

    /// The control for `state` at `step`. For many queries, [`Policy::control_into`] spares the allocations.
    pub fn control(&self, step: usize, state: &[f64]) -> Result<Vec<f64>, QueryError> {
        let mut control = vec![0.0; self.problem.controls()];
        self.control_into(step, state, &mut Workspace::default(), &mut control).map(|()| control)
    }

    /// Writes the control for `state` at `step` to `control`, which has one entry per control.
    pub fn control_into(
        &self,
        step: usize,
        state: &[f64],
        workspace: &mut Workspace,
        control: &mut [f64],
    ) -> Result<(), QueryError> {
        self.controller.control_into(&self.problem, step, state, workspace, control)
    }

    /// The widths of the hidden layers; empty for an affine policy.
    pub fn hidden_widths(&self) -> Vec<usize> {
        self.controller.hidden_widths()
    }

    pub(super) fn working(&self) -> control::Policy {
        let mut report = self.report.written_over(control::Report::default());
        report.training.substeps = self.problem.plant.chosen_substeps;
        control::Policy {
            problem: Arc::new(self.problem.working()),
            controller: self.controller.clone(),
            report,
        }
    }
}

impl Controller {
    /// Reads what [`Controller::to_bytes`] wrote, and checks that it fits `problem`.
    pub fn from_bytes(bytes: &[u8], problem: &Problem) -> Result<Self, PolicyFileError> {
        Self::load(bytes, &problem.working())
    }

    pub fn certificate(&self, problem: &Problem) -> Option<Certificate> {
        self.certify(&problem.working())
    }

    /// Writes the control for `state` at `step` to `control`, which has one entry per control.
    pub fn control_into(
        &self,
        problem: &Problem,
        step: usize,
        state: &[f64],
        workspace: &mut Workspace,
        control: &mut [f64],
    ) -> Result<(), QueryError> {
        self.answer_view(problem, step, state, workspace, control).map_err(QueryError::view)
    }

    /// Reads the view's own plant and bounds, so a query converts nothing.
    #[inline]
    pub(super) fn answer_view(
        &self,
        Problem { plant, bounds, .. }: &Problem,
        step: usize,
        state: &[f64],
        workspace: &mut Workspace,
        control: &mut [f64],
    ) -> Result<(), control::QueryError> {
        self.demand(plant, step, state, workspace, control)?;
        bounds.iter().for_each(|bounds| bounds.clamp(control));
        self.check_finite(plant, step, state, workspace, control)
    }
}

/// Why a control query has no answer.
#[derive(Clone, Debug, PartialEq)]
pub enum QueryError {
    Step { step: usize, horizon: usize },
    Width { given: usize, expected: usize },
    NotFinite { cause: String },
}

impl QueryError {
    fn view(error: control::QueryError) -> Self {
        match error {
            control::QueryError::Step { step, horizon } => Self::Step { step, horizon },
            control::QueryError::Width { given, expected } => Self::Width { given, expected },
            control::QueryError::NotFinite { cause } => Self::NotFinite { cause },
            #[allow(unreachable_patterns, reason = "a newer kind of error needs no edit here")]
            newer => Self::NotFinite { cause: newer.to_string() },
        }
    }
}

impl fmt::Display for QueryError {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let error = match self.clone() {
            Self::Step { step, horizon } => control::QueryError::Step { step, horizon },
            Self::Width { given, expected } => control::QueryError::Width { given, expected },
            Self::NotFinite { cause } => control::QueryError::NotFinite { cause },
        };
        error.fmt(formatter)
    }
}

impl std::error::Error for QueryError {}

/// Policies that leave the server. Each format computes what [`Policy::control`] does.
pub mod export {
    use super::Policy;
    pub use crate::control::export::{ExportError, Format};

    pub fn export(policy: &Policy, format: Format) -> Result<Vec<u8>, ExportError> {
        match format {
            Format::Drover => Ok(policy.to_bytes()),
            _ => crate::control::export::export(&policy.working(), format),
        }
    }
}
