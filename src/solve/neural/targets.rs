//! How each target is trained for.

use drover::control::{Policy, TerminalCost};
use drover::job::terms::Target;
use drover::job::{Problem, Structure};

use crate::solve::objective::{RUN, linearity};
use crate::solve::plan::{Leverage, Plan, TargetFit};
use crate::solve::recipe::{Sharpness, TargetRecipe};
use crate::solve::tuning::multipliers::FIRST_FOR_SHAPES;
use crate::solve::tuning::shapes::{self, FEW_DIMENSIONS, SMALLEST_SET};

/// Whether `target` has a shape to match by transport, where the likelihood does not apply.
pub fn is_sharp(problem: &Problem, target: &Target) -> bool {
    !target.law.is_gaussian() && !problem.is_family()
}

/// The size of the sets that transport works on, if a batch holds two.
pub fn set_size(batch_size: usize, largest: usize) -> Option<usize> {
    Some((batch_size / 2 / RUN * RUN).min(largest)).filter(|&size| size >= SMALLEST_SET)
}

/// Whether the cost of a way is a quadratic of its start and its end, so that transport tells which start goes where.
fn has_known_coupling(problem: &Problem) -> bool {
    problem.plant.structure() == Structure::Affine
        && problem.costs.iter().all(|cost| cost.as_quadratic().is_some())
        && problem.constraints.is_empty()
        && problem.waypoints.is_empty()
        && problem.names.carried.is_empty()
        && !problem.plant.is_noisy()
        && problem.targets().all(|target| target.is_plain)
}

pub fn recipes(
    plan: &Plan,
    (terminal_cost, has_far_modes): (TerminalCost, bool),
    set_size: Option<usize>,
    warm_start: Option<&Policy>,
) -> Vec<TargetRecipe> {
    let (problem, figures) = (&*plan.problem, &plan.saved.figures);
    let inherited = warm_start
        .filter(|earlier| earlier.problem.kl_weight().is_none())
        .and_then(|earlier| earlier.report.training.kl_weight);
    let recipe = |((target, fit), leverage): ((&Target, &TargetFit), &Leverage)| {
        let cost = if target.is_within { TerminalCost::Moments } else { terminal_cost };
        let set_size = set_size.filter(|_| cost == TerminalCost::Samples && is_sharp(problem, target));
        // Matching shapes takes a weight that the Gaussian stand-in, which may match for free, knows nothing of.
        let least = match set_size {
            Some(_) => shapes::MOMENTS * leverage.dearest(),
            None if target.is_within || (problem.initial.is_gaussian() && target.law.is_gaussian()) => 0.0,
            None => FIRST_FOR_SHAPES * leverage.unit_cost(),
        };
        let first = figures.weight.max(least);
        // The plan's weight is for the moments alone, and would drown the cost in the shape's noise.
        let share = if target.kl_weight.is_some() {
            shapes::UNDER_A_WEIGHT
        } else {
            (least / first).max(shapes::LEAST_SHARE)
        };
        let is_inherited = set_size.is_none() && problem.waypoints.is_empty();
        TargetRecipe {
            fit: fit.clone(),
            cost,
            weight: target
                .kl_weight
                .unwrap_or(inherited.filter(|_| is_inherited).map_or(first, |own| own.max(figures.weight))),
            guards_shares: has_far_modes,
            guards_shape: cost == TerminalCost::Samples && linearity::applies(problem, target),
            coupling: (has_known_coupling(problem) && target.kl_weight.is_none() && leverage.is_full())
                .then(|| leverage.clone()),
            sharpness: set_size.map(|set_size| Sharpness {
                set_size,
                share: share / shapes::MOMENTS,
                hold: shapes::HOLD[usize::from(target.values.len() > FEW_DIMENSIONS)],
            }),
        }
    };
    problem.targets().zip(&plan.fit.targets).zip(&figures.leverages).map(recipe).collect()
}
