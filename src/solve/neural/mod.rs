//! The default solver: the best affine policy, corrected by a small network per step.

mod basis;
mod bound;
mod growth;
mod imitation;
mod likelihood;
mod race;
mod shared;
mod style;
mod targets;

use std::sync::Arc;

use drover::control::{Feedback, Network, Policy, TerminalCost, Weights};
use drover::job::{self, Problem, SHORTEST_RUN, SolverSpec};
use drover::linalg::Matrix;
use drover::random::{normal_matrix, stream};
use tch::{Device, Tensor};

use self::bound::{Free, Unfolding};
use self::style::Style;
use super::SolveError;
use super::clock::Clock;
use super::frame::Frames;
use super::plan::{Beginning, Cloud, Plan, PlanFigures, must_fill};
use super::recipe::{Model, Recipe};
use super::tensor::stack;
use super::train::Trainer;
use super::tuning;

/// Whether the job says how to train, and so wants training whatever the plan.
pub fn asks_for_training(job: &Problem, warm_start: Option<&Policy>) -> bool {
    let solver = &job.spec.solver;
    let SolverSpec {
        max_seconds, max_iterations, tolerance, batch_size, learning_rate, hidden, rollout, ..
    } = solver;
    [
        max_seconds.is_some(),
        max_iterations.is_some(),
        tolerance.is_some(),
        batch_size.is_some(),
        learning_rate.is_some(),
    ]
    .contains(&true)
        || hidden.is_some()
        || rollout.is_some()
        || solver.device == Some(job::Device::Cuda)
        || warm_start.is_some()
}

/// Sets up the training that corrects `plan`.
pub fn trainer(
    job: &Arc<Problem>,
    plan: &mut Plan,
    warm_start: Option<&Policy>,
    device: Device,
    clock: Clock,
) -> Result<Trainer, SolveError> {
    let muted = (!plan.problem.is_family() && plan.problem.cost_jumps()).then(|| plan.muted(job, clock));
    muted.flatten().into_iter().for_each(|muted| *plan = muted);
    let cloud = &Cloud::for_frames(plan)?;
    if !plan.problem.is_family() {
        return growth::trainer(
            plan,
            warm_start,
            |plan| for_one_goal(job, (plan, cloud), warm_start, device, clock),
            clock,
        );
    }
    let inherited = warm_start.map(|earlier| {
        let has_gains = earlier.controller.stages.iter().any(|stage| stage.gain.amax() > 0.0);
        match (has_gains, plan.problem.is_stationary()) {
            (true, _) => Beginning::Feedback,
            // Its network flies already, as one that was fitted to the plan would.
            (false, true) => Beginning::Imitation,
            (false, false) => Beginning::OpenLoop,
        }
    });
    let settled = plan.saved.figures.beginning.or(inherited);
    let begin = |beginning| {
        let (problem, (frames, family)) =
            (&plan.problem, plan.family(cloud, beginning).ok_or(SolveError::NoStart)?);
        let (cost, reason) = without_likelihood(problem, "one network serves all inputs or all steps");
        let recipe = recipe(problem, plan, (frames, cost, reason), warm_start, device);
        let mut recipe = shared::recipe(recipe, (family, beginning), problem, device);
        if beginning == Beginning::Imitation && warm_start.is_none() {
            imitation::fit(&mut recipe, plan, cloud, (device, clock)).ok_or(SolveError::NoStart)?;
        }
        Trainer::new(problem.clone(), recipe, device, clock)
    };
    let (trainer, beginning) = race::best(
        plan,
        settled.map_or_else(|| race::entrants(plan), |settled| vec![settled]),
        begin,
        clock,
    )?;
    plan.saved.figures.beginning = Some(beginning);
    Ok(trainer)
}

/// The terminal cost where the likelihood is ruled out by this `cause`, and why.
fn without_likelihood(problem: &Problem, cause: &str) -> (TerminalCost, String) {
    match problem.has_targets() {
        false => (TerminalCost::Samples, "the job has no target".to_owned()),
        true if !must_fill(problem) => (
            TerminalCost::Moments,
            "a `within` target speaks of the mean and the covariance alone".to_owned(),
        ),
        true => (TerminalCost::Samples, format!("the likelihood does not apply, since {cause}")),
    }
}

fn for_one_goal(
    job: &Problem,
    (plan, cloud): (&Plan, &Cloud),
    warm_start: Option<&Policy>,
    device: Device,
    clock: Clock,
) -> Result<Trainer, SolveError> {
    let problem = &plan.problem;
    let start = |terminal| {
        Trainer::new(problem.clone(), recipe(problem, plan, terminal, warm_start, device), device, clock)
    };
    let on_state = |cause: &str| {
        let (cost, reason) = without_likelihood(problem, cause);
        start((plan.frames(cloud, Feedback::State).ok_or(SolveError::NoStart)?, cost, reason))
    };
    let Some(target) = problem.target.as_ref().filter(|target| !target.is_within) else {
        return on_state("there is no last target to fill");
    };
    let as_flow = || {
        let frames = plan.frames(cloud, Feedback::Drift).ok_or("the plant's drift is not invertible")?;
        let reason = "the closed loop is an invertible map, and the target has a density".to_owned();
        match start((frames, TerminalCost::Likelihood, reason)) {
            Err(SolveError::NoStart) => Err("the closed loop folds under the first policy"),
            result => Ok(result),
        }
    };
    likelihood::ruled_out(job, target, plan, cloud).map_or_else(as_flow, Err).unwrap_or_else(on_state)
}

fn recipe(
    problem: &Problem,
    plan: &Plan,
    (frames, terminal_cost, terminal_cost_reason): (Frames, TerminalCost, String),
    warm_start: Option<&Policy>,
    device: Device,
) -> Recipe {
    let PlanFigures { weight, is_optimal, .. } = plan.saved.figures;
    let uses_likelihood = terminal_cost == TerminalCost::Likelihood;

    // The plan knows of the KL, and not of a limit on W2.
    let is_judged_by_kl =
        problem.kl_weight().is_some() || (uses_likelihood && problem.spec.constraints.max_w2_ratio.is_none());
    let starts_optimal = is_optimal && is_judged_by_kl;
    let warm_start = warm_start.filter(|_| !starts_optimal);

    let mut style = Style::new(plan, terminal_cost, warm_start);
    if starts_optimal {
        style.settings.shortest_run = SHORTEST_RUN;
    }
    let stages = if problem.is_family() { 1 } else { style.knots.unwrap_or(problem.horizon()) };
    let parameters = warm_start.map_or_else(
        || fresh(problem, (stages, frames.steps[0].center.len()), &style, device),
        |earlier| inherited(earlier, device),
    );
    let mut relative_rates = vec![1.0; parameters.len() - 2];
    relative_rates.extend(style.outer_rates);
    let model: Box<dyn Model> =
        if uses_likelihood { Box::new(Unfolding::new(&frames, device)) } else { Box::new(Free) };
    Recipe {
        model: match style.knots {
            Some(knots) => basis::model(model, &basis::hats(problem.horizon(), knots), device),
            None => model,
        },
        learning_rate: style.learning_rate,
        optimiser: tuning::optimiser::SOAP,
        settings: style.settings,
        longest_stretch: tuning::validation::STRETCH.longest,
        targets: targets::recipes(plan, (terminal_cost, style.has_far_modes), style.set_size, warm_start),
        cost_size: weight,
        starts_optimal,
        annealing: style.annealing,
        outliers: plan.outliers.clone(),
        smooths_samples: true,
        family: None,
        frames,
        parameters,
        relative_rates,
        terminal_cost,
        terminal_cost_reason,
    }
}

/// Random hidden layers under a zero output, so that training starts exactly at the plan.
fn fresh(problem: &Problem, (stages, n): (usize, usize), style: &Style, device: Device) -> Vec<Tensor> {
    let m = problem.controls();
    let rng = &mut stream(problem.seed(), "weights", 0);
    let (mut parameters, mut below) = (Vec::new(), n);
    for &width in &style.settings.hidden {
        let layer = |_| {
            let mut layer = normal_matrix(width, below + 1, rng)
                * if parameters.is_empty() { style.first_layer_size } else { 1.0 };
            layer.columns_mut(0, below).unscale_mut((below as f64).sqrt());
            layer
        };
        let layer = stack((0..stages).map(layer), device);
        parameters.push(layer);
        below = width;
    }
    parameters
        .extend([below, n + 1].map(|columns| stack((0..stages).map(|_| Matrix::zeros(m, columns)), device)));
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
