//! What flies weights and scores them: a rollout, the targets' terms and the validation samples.

use std::sync::Arc;

use drover::control::TerminalCost;
use drover::job::{Problem, RolloutKind};
use drover::judge::Surveyor;
use drover::linalg::Points;
use tch::{Device, Tensor};

use super::validation::{Score, Simulation, Validation};
use super::weights::PenaltyWeights;
use crate::solve::SolveError;
use crate::solve::objective::TargetTerm;
use crate::solve::recipe::Recipe;
use crate::solve::rollout::{Ends, FusedRollout, Rollout, TorchRollout};

pub struct Scorer {
    pub problem: Arc<Problem>,
    pub device: Device,
    pub rollout: Box<dyn Rollout>,
    pub target_terms: Vec<TargetTerm>,
    pub validation: Validation,
}

impl Scorer {
    pub fn new(problem: Arc<Problem>, recipe: &Recipe, device: Device) -> Self {
        let uses_likelihood = recipe.terminal_cost == TerminalCost::Likelihood;
        let rollout: Box<dyn Rollout> = if device == Device::Cpu
            && problem.spec.solver.rollout != Some(RolloutKind::Libtorch)
        {
            Box::new(FusedRollout::new(&problem, &recipe.frames, &recipe.settings.hidden, uses_likelihood))
        } else {
            Box::new(TorchRollout::new(&problem, &recipe.frames, uses_likelihood, device))
        };
        let validation = Validation::new(&problem, recipe);
        let sizes = [recipe.settings.batch_size, validation.starts.ncols()];
        let term = |target| TargetTerm::new(&problem, target, sizes, device);
        let target_terms = problem.targets().zip(&recipe.targets).map(term).collect();
        Self { problem, device, rollout, target_terms, validation }
    }

    /// The gradient of the targets' terms by a batch's `ends`, in the unit of the `weights`.
    pub fn cotangents(&self, starts: &Points, ends: &Ends, weights: &PenaltyWeights, iteration: u64) -> Ends {
        let terms = self.problem.stacked_targets().zip(&self.target_terms).zip(&weights.targets);
        let gradients = terms.map(|(((_, rows), term), own)| {
            term.gradient(starts, &ends.rows(rows), *own, iteration) * (own.weight / weights.unit())
        });
        let (gradients, count): (Vec<_>, _) = (gradients.collect(), starts.ncols() as f64);
        Ends {
            values: if gradients.is_empty() { ends.values.zeros_like() } else { Tensor::cat(&gradients, 0) },
            determinants: ends.determinants.as_ref().map(|values| (values * -count).reciprocal_()),
        }
    }

    /// Validates `parameters`. With `renews_entropy`, `entropy` is estimated again first.
    pub fn score(
        &mut self,
        recipe: &Recipe,
        parameters: &[Tensor],
        iteration: u64,
        entropy: &mut Option<f64>,
        renews_entropy: bool,
    ) -> Option<Score> {
        let _no_autograd = tch::no_grad_guard();
        let weights = recipe.model.settled_weights(parameters);
        let simulation =
            &mut Simulation { problem: &self.problem, recipe, rollout: self.rollout.as_mut(), weights };
        if renews_entropy && recipe.terminal_cost == TerminalCost::Likelihood {
            *entropy = self.validation.entropy(simulation).or(*entropy);
        }
        self.validation.score(simulation, &self.target_terms, iteration, *entropy)
    }

    /// Validates the parameters that training starts from, and gives the initial law's entropy too.
    pub fn first_score(&mut self, recipe: &Recipe) -> Result<(Score, Option<f64>), SolveError> {
        let mut entropy = None;
        let score = self.score(recipe, &recipe.parameters, 0, &mut entropy, true).or_else(|| {
            self.validation.outliers = Points::zeros(self.problem.states(), 0);
            self.score(recipe, &recipe.parameters, 0, &mut entropy, false)
        });
        let explain_failure = || {
            let controller = recipe.model.controller(&recipe.frames, &recipe.parameters);
            let survey =
                Surveyor::new(&self.problem).fly(&controller, &self.validation.starts, "diagnosis", false);
            survey.err().map_or(SolveError::NoStart, SolveError::from)
        };
        Ok((score.ok_or_else(explain_failure)?, entropy))
    }
}
