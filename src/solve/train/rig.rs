//! What flies weights and scores them: a rollout, the objective and the validation samples.

use std::sync::Arc;

use drover::evaluate::rollout;
use drover::linalg::{Points, each_point};
use drover::policy::{Controller, TerminalCost};
use drover::problem::{Problem, RolloutKind};
use drover::random::stream;
use tch::{Device, Tensor};

use super::validation::{Check, Flyer, Validation};
use crate::solve::SolveError;
use crate::solve::objective::Objective;
use crate::solve::recipe::Recipe;
use crate::solve::rollout::{FusedRollout, Rollout, TorchRollout};

pub struct Rig {
    pub problem: Arc<Problem>,
    pub device: Device,
    pub rollout: Box<dyn Rollout>,
    pub objective: Objective,
    pub validation: Validation,
}

impl Rig {
    pub fn new(problem: Arc<Problem>, recipe: &Recipe, device: Device) -> Self {
        let uses_likelihood = recipe.terminal_cost == TerminalCost::Likelihood;
        let rollout: Box<dyn Rollout> =
            if device == Device::Cpu && problem.spec.solver.rollout != Some(RolloutKind::Libtorch) {
                Box::new(FusedRollout::new(
                    problem.clone(),
                    &recipe.frames,
                    &recipe.hidden_widths(),
                    uses_likelihood,
                ))
            } else {
                Box::new(TorchRollout::new(problem.clone(), &recipe.frames, uses_likelihood, device))
            };
        let asks_for_w2 = !uses_likelihood || problem.spec.constraints.max_w2_ratio.is_some();
        let validation = Validation::new(&problem, asks_for_w2 && problem.kl_weight.is_none());
        let objective = Objective::new(&problem, recipe, validation.starts.ncols(), device);
        Self { problem, device, rollout, objective, validation }
    }

    /// Validates `parameters`. With `renews_entropy`, `entropy` is estimated again first.
    pub fn check(
        &mut self,
        recipe: &Recipe,
        parameters: &[Tensor],
        iteration: u64,
        entropy: &mut Option<f64>,
        renews_entropy: bool,
    ) -> Option<Check> {
        let _no_autograd = tch::no_grad_guard();
        let weights = &recipe.model.settled_weights(parameters);
        let flyer = &mut Flyer {
            problem: &self.problem,
            frames: &recipe.frames,
            rollout: self.rollout.as_mut(),
            weights,
            device: self.device,
        };
        if renews_entropy && recipe.terminal_cost == TerminalCost::Likelihood {
            *entropy = self.validation.entropy(flyer).or(*entropy);
        }
        self.validation.check(flyer, &self.objective, iteration, *entropy)
    }

    /// Validates the parameters that training starts from, and gives the initial law's entropy too.
    pub fn first_check(&mut self, recipe: &Recipe) -> Result<(Check, Option<f64>), SolveError> {
        let mut entropy = None;
        let check = self.check(recipe, &recipe.parameters, 0, &mut entropy, true).or_else(|| {
            self.validation.outliers = Points::zeros(self.problem.states(), 0);
            self.check(recipe, &recipe.parameters, 0, &mut entropy, false)
        });
        let failure = || self.explain_failure(&recipe.model.controller(&recipe.frames, &recipe.parameters));
        Ok((check.ok_or_else(failure)?, entropy))
    }

    /// Why the validation starts do not all fly under `controller`.
    fn explain_failure(&self, controller: &Controller) -> SolveError {
        let rng = &mut stream(self.problem.seed(), "diagnosis", 0);
        let fault = each_point(&self.validation.starts)
            .find_map(|start| rollout(&self.problem, controller, 0, start, Some(rng)).err());
        fault.map_or(SolveError::NoStart, SolveError::from)
    }
}
