//! The default solver: the best affine policy, corrected by a small network per step.

mod bound;
mod terminal;

use std::sync::Arc;
use std::time::{Duration, Instant};

use drover::linalg::Matrix;
use drover::policy::{Feedback, Network, Policy, TerminalCost, Weights};
use drover::problem::Problem;
use drover::random::{normal_matrix, stream};
use tch::{Device, Tensor};

use self::bound::{Free, Unfolding};
use super::objective::annealing;
use super::plan::Plan;
use super::recipe::Recipe;
use super::tensor::stack;
use super::train::{KL_AIM, Trainer};
use super::{SolveError, optimiser};

const LEARNING_RATE: f64 = 0.05;
/// Of the output layer and the direct path, relative to the hidden layers. A unit of output moves the
/// cloud by its whole width in one step, which is far more than a good policy does.
const OUTER_RATES: [f64; 2] = [0.04, 0.02];
/// The first layer's slopes and biases start this large, so that its units bend inside the cloud.
const FIRST_LAYER_SIZE: f64 = 2.0;
/// The tolerance and the shortest run. Whoever gives `max_seconds` is ready to wait for small gains,
/// which hide in the noise of a short run.
const BRISK: (f64, u64) = (0.08, 200);
const PATIENT: (f64, u64) = (0.001, 10_000);

/// Plans, and sets up the training that corrects the plan. `started` is when the solve began.
pub fn trainer(
    problem: &Arc<Problem>,
    warm_start: Option<&Policy>,
    device: Device,
    started: Instant,
) -> Result<Trainer, SolveError> {
    warm_start.iter().try_for_each(|earlier| problem.check_warm_start(earlier))?;
    let planning = problem
        .spec
        .solver
        .max_seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds.max(1.0) / 2.0).ok());
    let plan = Plan::new(
        problem,
        KL_AIM * problem.max_kl,
        planning.and_then(|planning| started.checked_add(planning)),
    )?;
    let start = |obstacle| {
        Trainer::new(problem.clone(), recipe(problem, &plan, obstacle, warm_start, device)?, device, started)
    };
    let obstacle = terminal::obstacle_to_likelihood(problem, &plan);
    match start(obstacle) {
        Err(SolveError::NoStart) if obstacle.is_none() => {
            start(Some("the closed loop folds under the first policy"))
        }
        result => result,
    }
}

/// `obstacle` is the reason why the likelihood does not apply, if there is one.
fn recipe(
    problem: &Problem,
    plan: &Plan,
    obstacle: Option<&'static str>,
    warm_start: Option<&Policy>,
    device: Device,
) -> Result<Recipe, SolveError> {
    let settings = &problem.spec.solver;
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

    // The plan knows of the KL, and not of a limit on W2.
    let is_judged_by_kl =
        problem.kl_weight.is_some() || (uses_likelihood && problem.spec.constraints.max_w2_ratio.is_none());
    let starts_optimal = plan.is_optimal && is_judged_by_kl;
    let warm_start = warm_start.filter(|_| !starts_optimal);

    let parameters = match warm_start {
        Some(earlier) => inherited(earlier, device),
        None => fresh(
            problem,
            settings
                .hidden
                .as_deref()
                .unwrap_or(&[(4 * problem.states()).next_multiple_of(16).clamp(32, 96)]),
            device,
        ),
    };
    let mut relative_rates = vec![1.0; parameters.len() - 2];
    relative_rates.extend(OUTER_RATES);
    // Matching shapes takes a weight that the Gaussian stand-in, which may match for free, knows nothing of.
    let is_gaussian = problem.initial.is_gaussian() && problem.target.is_gaussian();
    let first_price = plan.weight.max(if is_gaussian { 0.0 } else { 10.0 * plan.unit_cost });
    let inherited_price = warm_start
        .filter(|earlier| earlier.problem.kl_weight.is_none())
        .and_then(|earlier| earlier.report.training.kl_weight);
    let annealing = if uses_likelihood { annealing::iterations(&problem.target) } else { 0 };
    let is_patient = settings.max_seconds.is_some() && settings.tolerance.is_none() && !starts_optimal;
    let (tolerance, shortest_run) = if is_patient { PATIENT } else { BRISK };
    Ok(Recipe {
        model: if uses_likelihood { Box::new(Unfolding::new(&frames, device)) } else { Box::new(Free) },
        // The further apart the modes, the sharper the line between them, and the less noise it bears.
        learning_rate: settings.learning_rate.unwrap_or(LEARNING_RATE / (annealing as f64 / 200.0).max(1.0)),
        optimiser: optimiser::Settings { rotates: true, momentum: 0.9, memory: 0.95, weight_decay: 0.0 },
        batch_size: settings.batch_size.unwrap_or(512),
        tolerance: settings.tolerance.unwrap_or(tolerance),
        shortest_run,
        max_iterations: settings.max_iterations.unwrap_or(20_000),
        longest_stretch: 100,
        terminal_price: problem
            .kl_weight
            .unwrap_or(inherited_price.map_or(first_price, |price| price.max(plan.weight))),
        starts_optimal,
        guards_shares: annealing > 0,
        annealing: if warm_start.is_none() { annealing } else { 0 },
        // Where the plan found no way round a wall, jumping it is all that is left, and the report says so.
        avoids_between_steps: problem
            .keep_outs
            .iter()
            .map(|shape| plan.cloud.share_crossing(shape) < 0.75)
            .collect(),
        smooths_samples: true,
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
            let mut layer = normal_matrix(width, below + 1, rng)
                * if parameters.is_empty() { FIRST_LAYER_SIZE } else { 1.0 };
            layer.columns_mut(0, below).unscale_mut((below as f64).sqrt());
            layer
        };
        let layer = stack((0..horizon).map(layer), device);
        parameters.push(layer);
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
