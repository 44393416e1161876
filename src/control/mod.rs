//! A trained policy: its feedback law, the problem that it solves, and what was measured of it.

mod certificate;
mod controller;
pub mod export;
pub(crate) mod file;
mod metric;
mod network;
mod query;
mod report;
#[cfg(test)]
pub(crate) mod samples;
#[doc(hidden)]
pub mod tanh;
mod tensors;
mod warm_start;

use std::sync::Arc;

pub use certificate::Certificate;
pub use controller::{Controller, Correction, MAX_WHITENED, QueryError, Stage, Workspace};
pub use file::{FILE_VERSION, PolicyFileError};
pub use metric::Metric;
pub use network::{Network, Weights};
pub(crate) use query::{Given, whole_step};
pub use query::{PerRow, accepted_ends};
pub use report::{
    Invertibility, InvertibilityStatus, LongRun, RangePart, RangeReport, Report, RequirementReport,
    StopReason, TerminalCost, Training, WaypointReport,
};

pub use crate::job::Feedback;
use crate::job::Problem;

#[derive(Clone, Debug)]
pub struct Policy {
    pub problem: Arc<Problem>,
    pub controller: Controller,
    pub report: Report,
}

impl Policy {
    /// The control for `state` at `step`. For many queries, [`Policy::control_into`] spares the allocations.
    pub fn control(&self, step: usize, state: &[f64]) -> Result<Vec<f64>, QueryError> {
        let mut control = vec![0.0; self.problem.controls()];
        self.control_into(step, state, &mut Workspace::default(), &mut control)?;
        Ok(control)
    }

    /// Writes the control for `state` at `step` to `control`, which has one entry per control.
    pub fn control_into(
        &self,
        step: usize,
        state: &[f64],
        workspace: &mut Workspace,
        control: &mut [f64],
    ) -> Result<(), QueryError> {
        self.control_with(step, state, &[], workspace, control)
    }

    /// [`Policy::control_into`] for a job with `inputs`, which come in the order of their names.
    pub fn control_with(
        &self,
        step: usize,
        state: &[f64],
        inputs: &[f64],
        workspace: &mut Workspace,
        control: &mut [f64],
    ) -> Result<(), QueryError> {
        let (problem, expected) = (&*self.problem, self.problem.spec.inputs.len());
        if expected == 0 && inputs.is_empty() {
            return self.controller.answer(problem, step, state, workspace, control);
        }
        if state.len() != problem.names.states.len() {
            return Err(QueryError::Width { given: state.len(), expected: problem.names.states.len() });
        }
        if inputs.len() != expected {
            return Err(match problem.names.carried[..expected].get(inputs.len()) {
                Some(name) => QueryError::MissingInput { name: name.clone() },
                None => QueryError::SurplusInputs { given: inputs.len(), expected },
            });
        }
        let mut told = std::mem::take(&mut workspace.told);
        told.clear();
        told.extend(state.iter().chain(inputs));
        let answer = self.controller.answer(problem, step, &told, workspace, control);
        workspace.told = told;
        answer
    }
}
