//! Flies a stored policy on a changed job, without training.

use super::long_run;
use super::report::report_for;
use super::rollout::Fault;
use super::starts::Starts;
use crate::control::{Policy, Report, Training};
use crate::job::graph::{Binary, Node, Op, Unary};
use crate::job::invalid::require;
use crate::job::{Invalid, JobSpec, Problem};
use crate::text::figure;

/// The report integrates RK4 about this many times as finely as the policy was made for.
const REFINEMENT: usize = 4;
/// A normal draw takes as long as about this many operations.
const DRAW: usize = 100;

/// Refuses a `changed` job in which the policy's queries would mean something else.
pub fn check_trial(policy: &Policy, changed: &Problem) -> Result<(), Invalid> {
    let own = &policy.problem;
    let inputs = |problem: &Problem| problem.spec.inputs.keys().cloned().collect::<Vec<_>>();
    let lists = [
        ("/dynamics", "states", own.names.states.clone(), changed.names.states.clone()),
        ("/dynamics", "controls", own.names.controls.clone(), changed.names.controls.clone()),
        ("/inputs", "inputs", inputs(own), inputs(changed)),
    ];
    for (pointer, what, own, given) in lists {
        let (expected, found) = (own.join(", "), given.join(", "));
        require!(
            own == given,
            pointer,
            "the policy's {what} are [{expected}], but these are [{found}]; keep the policy's"
        );
    }
    require!(
        own.is_stationary() == changed.is_stationary(),
        "/stationary",
        "this says how a policy is trained, so a trial cannot change it; keep the policy's"
    );
    require!(
        own.is_stationary() || changed.horizon() <= own.horizon(),
        "/horizon",
        "the policy has only {} steps; use no more",
        own.horizon()
    );
    Ok(())
}

/// Roughly the arithmetic that [`trial`] takes.
pub fn trial_operations(policy: &Policy, changed: &Problem) -> f64 {
    let networks = policy.controller.stages[0].correction.iter().flat_map(|part| &part.network.hidden);
    let finer = substeps(policy, changed)
        .zip(changed.substeps())
        .map_or(1, |(used, stated)| REFINEMENT * used / stated);
    let noises = changed.plant.noise.iter().chain(&changed.plant.sensor);
    let step = networks.map(|layer| layer.len()).sum::<usize>()
        + changed.states() * changed.controls()
        + finer * changed.plant.advance.instructions.iter().map(|each| work(each.op)).sum::<usize>()
        + noises.map(|noise| DRAW * noise.ncols() + noise.len()).sum::<usize>()
        + changed.term_operations() * work_of_terms(changed);
    let later = if changed.is_stationary() {
        long_run::flights(changed) * if changed.initial.sample_count().is_some() { 2 } else { 1 }
    } else {
        0
    };
    (Starts::most(changed) + later) as f64 * changed.horizon() as f64 * step as f64
}

/// The report of `policy` on a `changed` job that [`check_trial`] has admitted. The policy stays as it is: it keeps
/// its own limits on the controls, and its own model where it feeds back the drift.
pub fn trial(policy: &Policy, changed: &Problem) -> Result<Report, Fault> {
    let (own, substeps) = (&policy.problem.spec, substeps(policy, changed));
    let closed_loop = |job: &JobSpec| {
        (
            job.horizon,
            job.dynamics.clone(),
            job.define.clone(),
            job.tables.clone(),
            job.constraints.controls.clone(),
        )
    };
    // Only the policy's own closed loop is known to be a flow.
    let is_same_loop = closed_loop(own) == closed_loop(&changed.spec) && changed.names.carried.is_empty();
    let owner = if is_same_loop { changed } else { &*policy.problem };
    // The terminal cost decides whether an estimated KL is tested. No warning may speak of a budget.
    let terminal_cost = policy.report.training.terminal_cost;
    let training = Training { terminal_cost, substeps, ..Training::default() };
    let mut report = report_for(changed, (&policy.controller, owner), training, None)?;
    // An estimate below zero is noise, which a heavy weight would turn into a gain.
    for kl in report.waypoints.iter_mut().map(|waypoint| &mut waypoint.kl).chain([&mut report.kl]).flatten() {
        report.cost = report.cost.map(|cost| cost - changed.kl_weight().unwrap_or(0.0) * kl.min(0.0));
        *kl = kl.max(0.0);
    }
    report.warnings.extend(hidden_miss(policy, changed, &report));
    report.training = Training { substeps, ..policy.report.training.clone() };
    Ok(report)
}

/// An estimated entropy misses fine structure, so it can pass a policy that its exact KL failed.
fn hidden_miss(policy: &Policy, changed: &Problem, report: &Report) -> Option<String> {
    let own = &policy.report;
    let max_kl = changed.target.as_ref()?.max_kl;
    let exact = own.kl.filter(|&kl| kl > max_kl && !own.entropy_estimated && !own.constraints_met)?;
    (report.constraints_met && report.entropy_estimated).then(|| {
        format!(
            "This trial's KL is an estimate, which can read too low. On its own job the policy has a KL of {} \
             against constraints.max_kl {max_kl}, so it may miss the target here too.",
            figure(exact)
        )
    })
}

fn substeps(policy: &Policy, changed: &Problem) -> Option<usize> {
    changed.substeps().map(|stated| stated.max(policy.report.training.substeps.unwrap_or(1)))
}

/// In a network's multiplications. Some functions are vectorised, and the rest go to libm one number at a time.
fn work<T>(op: Op<T>) -> usize {
    match op {
        Op::Unary(Unary::Neg | Unary::Abs | Unary::Sign | Unary::Floor, _) => 2,
        Op::Unary(Unary::Sin | Unary::Cos | Unary::Exp | Unary::Sqrt, _) | Op::Lookup(..) => 20,
        Op::Unary(..) | Op::Binary(Binary::Pow | Binary::Atan2, ..) => 200,
        _ => 2,
    }
}

/// The mean work of the operations that a job's formulas have beyond its plant's.
fn work_of_terms(problem: &Problem) -> usize {
    let own = problem.plant.graph.size()..problem.graph.size();
    own.clone()
        .map(|index| work(problem.graph.op(Node::at(index))))
        .sum::<usize>()
        .div_ceil(own.len().max(1))
        .max(1)
}
