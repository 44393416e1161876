//! Whether an earlier policy can start a new job's training.

use super::Policy;
use crate::problem::{Invalid, Problem, SolverKind};

impl Policy {
    /// The widths of the hidden layers; empty for an affine policy.
    pub fn hidden_widths(&self) -> Vec<usize> {
        let correction = self.controller.stages[0].correction.as_ref();
        correction.map_or_else(Vec::new, |correction| {
            correction.network.hidden.iter().map(|layer| layer.nrows()).collect()
        })
    }
}

impl Problem {
    pub fn check_warm_start(&self, earlier: &Policy) -> Result<(), Invalid> {
        let refuse = |detail: String| Err(Invalid::new("/solver/warm_start", detail));
        let shape = |problem: &Self| {
            format!(
                "{} states, {} controls and {} steps",
                problem.states(),
                problem.controls(),
                problem.horizon()
            )
        };
        let widths = earlier.hidden_widths();
        if earlier.problem.spec.solver.kind() != SolverKind::Neural || widths.is_empty() {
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
            Some(hidden) if *hidden != widths => refuse(format!(
                "that policy's hidden layers are {widths:?}, but solver.hidden is {hidden:?}; leave solver.hidden out"
            )),
            _ => Ok(()),
        }
    }
}
