//! One network for all steps. Each step's own would have to learn a whole family of goals from its samples alone.

use drover::job::Problem;
use tch::Device;

use super::basis;
use crate::solve::plan::Beginning;
use crate::solve::recipe::{Family, Recipe};
use crate::solve::tuning::bursts;
use crate::solve::tuning::family::{
    LEARNING_RATES, LEAST_TARGET_WEIGHT, LONGEST_STRETCH, SHARED_RATES, WAVES,
};

/// A family's recipe, from one for networks that are each step's own.
pub fn recipe(
    recipe: Recipe,
    (family, beginning): (Family, Beginning),
    problem: &Problem,
    device: Device,
) -> Recipe {
    let mut recipe = basis::recipe(recipe, &basis::waves(problem.stages(), WAVES), device);
    recipe.relative_rates.splice(recipe.parameters.len() - 2.., SHARED_RATES);
    let least_weight =
        if problem.kl_weight().is_some() { 0.0 } else { LEAST_TARGET_WEIGHT * family.usual_cost };
    recipe.targets.iter_mut().for_each(|target| target.weight = target.weight.max(least_weight));
    if family.bursts {
        recipe.settings.shortest_run *= bursts::PATIENCE;
    }
    Recipe {
        learning_rate: problem.spec.solver.learning_rate.unwrap_or(LEARNING_RATES[beginning as usize]),
        longest_stretch: LONGEST_STRETCH,
        cost_size: recipe.cost_size.max(least_weight),
        family: Some(family),
        ..recipe
    }
}
