//! Whether an earlier policy can start a new job's training.

use super::{Controller, Policy};
use crate::job::{Invalid, Limits, Problem, SolverKind, TrainingSettings};
use crate::text::counted;

impl Policy {
    /// The widths of the hidden layers; empty for an affine policy.
    pub fn hidden_widths(&self) -> Vec<usize> {
        self.controller.hidden_widths()
    }

    /// Those that a warm start takes over. A plan that needed no training has no networks to give.
    pub fn inherited_widths(&self) -> Option<Vec<usize>> {
        Some(self.hidden_widths()).filter(|widths| !widths.is_empty())
    }
}

impl Controller {
    pub(crate) fn hidden_widths(&self) -> Vec<usize> {
        let correction = self.stages[0].correction.as_ref();
        correction.map_or_else(Vec::new, |correction| {
            correction.network.hidden.iter().map(|layer| layer.nrows()).collect()
        })
    }
}

impl Problem {
    /// [`Problem::check_warm_start`], and the limits on a job that trains the earlier policy's networks.
    pub(crate) fn admit_warm_start(&self, earlier: &Policy, limits: &Limits) -> Result<(), Invalid> {
        self.check_warm_start(earlier)?;
        let Some(widths) = earlier.inherited_widths() else { return Ok(()) };
        self.check_resources(&TrainingSettings::new(self, Some(widths.clone())), limits).map_err(|invalid| {
            let detail = format!(
                "the job would inherit that policy's hidden layers, {widths:?}, so leave warm_start out or \
                 name a smaller policy; with them, {}",
                invalid.detail
            );
            Invalid::new("/solver/warm_start", detail)
        })
    }

    pub fn check_warm_start(&self, earlier: &Policy) -> Result<(), Invalid> {
        let refuse = |detail: String| Err(Invalid::new("/solver/warm_start", detail));
        let shape = |problem: &Self| {
            let states = counted(problem.names.states.len(), "state");
            let controls = counted(problem.controls(), "control");
            let steps = match problem.is_stationary() {
                true => "is stationary".to_owned(),
                false => counted(problem.horizon(), "step"),
            };
            // A family's network sees each angle twice.
            let family = match problem.is_family() {
                true => {
                    let inputs = counted(problem.spec.inputs.len(), "input");
                    format!(", {inputs}, {}", counted(problem.plant.angles.len(), "angle"))
                }
                false => String::new(),
            };
            format!("{states}{family}, {controls} and {steps}")
        };
        let widths = earlier.hidden_widths();
        if earlier.problem.spec.solver.kind() != SolverKind::Neural {
            return refuse("that policy was not trained by the neural solver; name one that was, or leave warm_start out".into());
        }
        if shape(self) != shape(&earlier.problem) {
            return refuse(format!(
                "that policy has {}, but this job has {}; name a policy of the same shape, or leave warm_start out",
                shape(&earlier.problem),
                shape(self)
            ));
        }
        match &self.spec.solver.hidden {
            Some(hidden) if !widths.is_empty() && *hidden != widths => refuse(format!(
                "that policy's hidden layers are {widths:?}, but solver.hidden is {hidden:?}; leave solver.hidden out"
            )),
            _ => Ok(()),
        }
    }
}
