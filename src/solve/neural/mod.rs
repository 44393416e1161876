//! The default solver: the best affine policy, corrected by a small network per step.

mod bound;
mod terminal;

use std::time::Instant;

use drover::linalg::Matrix;
use drover::policy::{Feedback, Network, Policy, TerminalCost, Weights};
use drover::problem::Problem;
use drover::random::{normal_matrix, stream};
use tch::{Device, Tensor};

use self::bound::{Free, Unfolding};
use super::plan::Plan;
use super::recipe::Recipe;
use super::tensor::stack;
use super::train::KL_AIM;
use super::{SolveError, knob, optimiser};

pub fn recipe(
    problem: &Problem,
    warm_start: Option<&Policy>,
    device: Device,
    deadline: Option<Instant>,
) -> Result<Recipe, SolveError> {
    let settings = &problem.spec.solver;
    let plan = Plan::new(problem, KL_AIM * problem.max_kl, deadline)?;
    let obstacle = terminal::obstacle_to_likelihood(problem, &plan);
    let as_flow = obstacle.map_or_else(
        || plan.frames(problem, Feedback::Drift).ok_or("the plant's drift is not invertible"),
        Err,
    );
    let (frames, terminal_cost, terminal_cost_reason) = match as_flow {
        Ok(frames) => (
            frames,
            TerminalCost::Likelihood,
            "the closed loop is an invertible map, and the target has a density".to_owned(),
        ),
        Err(reason) => {
            let frames = plan.frames(problem, Feedback::State).ok_or(SolveError::NoStart)?;
            (frames, TerminalCost::Samples, format!("the likelihood does not apply, since {reason}"))
        }
    };
    let uses_likelihood = terminal_cost == TerminalCost::Likelihood;

    let parameters = match warm_start {
        Some(earlier) => inherited(earlier, device),
        None => fresh(problem, settings.hidden.as_deref().unwrap_or(&[knob("H", 32.0) as usize]), device),
    };
    let mut relative_rates = vec![1.0; parameters.len() - 2];
    relative_rates.extend([knob("OUT", 0.1), knob("DIRECT", 0.1)]);
    // Matching shapes takes a weight that the Gaussian stand-in, which may match for free, knows nothing of.
    let is_gaussian = problem.initial.is_gaussian() && problem.target.is_gaussian();
    let first_price = plan.weight.max(if is_gaussian { 0.0 } else { 10.0 * plan.unit_cost });
    let inherited_price = warm_start
        .filter(|earlier| earlier.problem.kl_weight.is_none())
        .and_then(|earlier| earlier.report.training.kl_weight);
    Ok(Recipe {
        model: if uses_likelihood { Box::new(Unfolding::new(&frames, device)) } else { Box::new(Free) },
        learning_rate: settings.learning_rate.unwrap_or(knob("LR", 3e-2)),
        optimiser: optimiser::Settings {
            rotates: true,
            momentum: knob("B1", 0.95),
            memory: knob("B2", 0.99),
            weight_decay: knob("WD", 0.0),
        },
        batch_size: settings
            .batch_size
            .unwrap_or(knob("BATCH", if uses_likelihood { 256.0 } else { 512.0 }) as usize),
        tolerance: settings.tolerance.unwrap_or(knob("TOL", 0.02)),
        max_iterations: settings.max_iterations.unwrap_or(20_000),
        longest_stretch: 100,
        terminal_price: problem
            .kl_weight
            .unwrap_or(inherited_price.map_or(first_price, |price| price.max(plan.weight))),
        guides_modes: warm_start.is_none(),
        smoothing: knob("SMOOTH", 0.3),
        frames,
        parameters,
        relative_rates,
        terminal_cost,
        terminal_cost_reason,
    })
}

/// Random hidden layers under a zero output, so that training starts exactly at the plan.
fn fresh(problem: &Problem, widths: &[usize], device: Device) -> Vec<Tensor> {
    let (n, m, horizon) = (problem.states(), problem.controls(), problem.horizon());
    let rng = &mut stream(problem.seed(), "weights", 0);
    let (mut parameters, mut below) = (Vec::new(), n);
    for &width in widths {
        let layer = |_| {
            let mut layer = normal_matrix(width, below + 1, rng) * knob("BIAS", 1.0);
            layer
                .columns_mut(0, below)
                .scale_mut(knob("INIT", 1.0) / knob("BIAS", 1.0) / (below as f64).sqrt());
            layer
        };
        parameters.push(stack((0..horizon).map(layer), device));
        below = width;
    }
    parameters
        .extend([below, n + 1].map(|columns| stack((0..horizon).map(|_| Matrix::zeros(m, columns)), device)));
    parameters
}

/// An earlier policy's networks. They work in whitened coordinates around a plan, so they still fit
/// when the new job's plan has moved.
fn inherited(earlier: &Policy, device: Device) -> Vec<Tensor> {
    let networks = || {
        earlier
            .controller
            .stages
            .iter()
            .flat_map(|stage| &stage.correction)
            .map(|correction| &correction.network)
    };
    let each = |part: &dyn Fn(&Network) -> &Weights| {
        stack(networks().map(|network| part(network).clone().cast::<f64>()), device)
    };
    let hidden = (0..earlier.hidden_widths().len()).map(|layer| each(&|network| &network.hidden[layer]));
    hidden.chain([each(&|network| &network.output), each(&|network| &network.direct)]).collect()
}
