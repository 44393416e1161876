//! One network for all steps, whose weights change smoothly with the step.
//!
//! Each step's network would have to learn a whole family of goals from its own samples alone. Here each matrix is
//! a sum of a few, times slow waves of the time, so that what one step learns serves the others.

use std::f64::consts::PI;

use drover::job::Problem;
use drover::linalg::Matrix;
use tch::{Device, Tensor};

use crate::solve::plan::Beginning;
use crate::solve::recipe::{Family, Model, Recipe};
use crate::solve::rollout::Weights;
use crate::solve::tensor;
use crate::solve::tuning::bursts;
use crate::solve::tuning::family::{
    LEARNING_RATES, LEAST_TARGET_WEIGHT, LONGEST_STRETCH, SHARED_RATES, WAVES,
};

/// A family's recipe, from one for networks that are each step's own.
pub fn recipe(
    mut recipe: Recipe,
    (family, beginning): (Family, Beginning),
    problem: &Problem,
    device: Device,
) -> Recipe {
    let shared = Shared::new(problem.stages(), device);
    recipe.parameters = shared.parameters(&recipe.parameters);
    recipe.relative_rates.splice(recipe.parameters.len() - 2.., SHARED_RATES);
    let least_weight =
        if problem.kl_weight().is_some() { 0.0 } else { LEAST_TARGET_WEIGHT * family.usual_cost };
    if family.bursts {
        recipe.settings.shortest_run *= bursts::PATIENCE;
    }
    Recipe {
        model: Box::new(shared),
        learning_rate: problem.spec.solver.learning_rate.unwrap_or(LEARNING_RATES[beginning as usize]),
        longest_stretch: LONGEST_STRETCH,
        target_weight: recipe.target_weight.max(least_weight),
        family: Some(family),
        ..recipe
    }
}

struct Shared {
    /// `[stages, waves]`. The first wave is constant.
    waves: Tensor,
    /// `[waves, stages]`: the least-squares fit of those.
    fit: Tensor,
}

impl Shared {
    fn new(stages: usize, device: Device) -> Self {
        // Feedback changes fastest just before the end, so time runs partly by the logarithm of what is left.
        let time = |step: usize| {
            let left = (stages - step) as f64;
            1.0 - (left / stages as f64 + left.ln() / (stages as f64 + 1.0).ln()) / 2.0
        };
        let wave = |step, wave: usize| (PI * wave as f64 * time(step)).cos() / (1.0 + wave as f64 / 2.0);
        let waves = Matrix::from_fn(stages, WAVES.min(stages), wave);
        let fit = waves.clone().pseudo_inverse(1e-9).expect("the tolerance is positive");
        Self { waves: tensor::matrix(&waves, device), fit: tensor::matrix(&fit, device) }
    }

    /// The parameters that come nearest to `weights`, which are those of each stage, or one for all.
    fn parameters(&self, weights: &[Tensor]) -> Vec<Tensor> {
        let stages = self.waves.size()[0];
        weights.iter().map(|stack| mixed(&self.fit, &stack.expand([stages, -1, -1], false))).collect()
    }
}

impl Model for Shared {
    fn weights(&mut self, parameters: &[Tensor]) -> Weights {
        self.settled_weights(parameters)
    }

    fn settled_weights(&self, parameters: &[Tensor]) -> Weights {
        if self.waves.size()[0] == 1 {
            return Weights::from_list(parameters);
        }
        Weights::from_list(&parameters.iter().map(|stack| mixed(&self.waves, stack)).collect::<Vec<_>>())
    }
}

/// A sum of the matrices of `stack` for each row of `factors`.
fn mixed(factors: &Tensor, stack: &Tensor) -> Tensor {
    factors.mm(&stack.flatten(1, 2)).view([-1, stack.size()[1], stack.size()[2]])
}
