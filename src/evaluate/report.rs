//! Measures a finished policy on samples that training never saw.

use std::ops::Range;

use super::distance::Ruler;
use super::entropy::{MOST_POINTS, estimate_entropy};
use super::moments::closed_form;
use super::rollout::Fault;
use super::survey::{Survey, Tally};
use super::{confidence, warnings};
use crate::linalg::{self, Points};
use crate::policy::{Controller, Invertibility, InvertibilityStatus, Report, TerminalCost, Training};
use crate::problem::{Problem, Role};
use crate::random::stream;

const TRAJECTORIES: usize = 8192;
const W2_ROUNDS: u64 = 3;

/// The report on `controller`. `optimum` is what the exact solver reaches, where it applies.
pub fn report(
    problem: &Problem,
    controller: &Controller,
    training: Training,
    optimum: Option<f64>,
) -> Result<Report, Fault> {
    let initial = problem.initial.part(Role::Report);
    let count = trajectory_count(problem, Role::Report, TRAJECTORIES);
    let starts = initial.sample_balanced(count, &mut stream(problem.seed(), "report", 0));
    let is_flow = training.terminal_cost != TerminalCost::Samples && problem.plant.noise.is_none();
    let survey = Survey::fly(problem, controller, &starts, is_flow)?;
    let ends = survey.ends.select_rows(&problem.target_dims);

    let distinct = distinct_starts(problem, Role::Report).map_or(count, |samples| samples.min(count));
    let ruler = Ruler::new(
        problem.target.part(Role::Training),
        Some(problem.target.part(Role::Report)),
        distinct,
        problem.seed(),
    );
    let (w2, w2_floor) = measure_w2(
        &ruler,
        &ends,
        (training.terminal_cost == TerminalCost::Samples).then_some(problem.max_w2_ratio),
    );
    let collisions = survey.tallies.iter().filter(|tally| tally.collision.is_some()).count();
    let mut report = Report {
        running_cost: survey.mean(|tally| tally.running_cost),
        control_effort: survey.mean(|tally| tally.control_effort),
        peak_control: survey.tallies.iter().map(|tally| tally.peak_control).fold(0.0, f64::max),
        w2,
        w2_floor,
        w2_samples: ruler.size,
        invertibility: invertibility(problem, controller, is_flow.then_some(&survey)),
        collision_rate: collisions as f64 / count as f64,
        collision_rate_bound: (!problem.keep_outs.is_empty())
            .then(|| confidence::upper_bound(collisions, count)),
        segment_collision_rate: survey.share(|tally| tally.cut.is_some()),
        mode_shares: problem.target.shares(&ends),
        samples: count,
        optimum,
        training,
        ..Report::default()
    };
    if is_flow {
        let logs = || survey.tallies.iter().map(Tally::log_determinant);
        report.min_logdet = finite(logs().fold(f64::INFINITY, f64::min));
        report.min_abs_logdet = finite(logs().map(f64::abs).fold(f64::INFINITY, f64::min));
    }
    match closed_form(problem, controller)
        .filter(|_| problem.initial.is_gaussian() && problem.target.is_gaussian())
    {
        Some(exact) => {
            (report.running_cost, report.control_effort) = (exact.running_cost, exact.control_effort);
            report.kl = exact.end.gaussian_kl(&problem.target.moments()).map(|kl| kl.max(0.0));
        }
        None => measure_kl(problem, controller, &starts, &survey, &mut report)?,
    }
    if ![report.running_cost, report.w2, report.w2_floor].into_iter().all(f64::is_finite) {
        return Err(Fault(format!("by step {} the plant blows up: its cost overflows", problem.horizon())));
    }
    report.cost = problem.kl_weight.zip(report.kl).map(|(weight, kl)| report.running_cost + weight * kl);
    let achieved = if problem.kl_weight.is_some() { report.cost } else { Some(report.running_cost) };
    report.optimality_gap =
        achieved.zip(optimum).and_then(|(achieved, optimum)| finite((achieved - optimum) / optimum));

    let standardised_ratio = ruler
        .standardised()
        .filter(|_| report.training.terminal_cost == TerminalCost::Samples)
        .map(|ruler| ruler.distance(&ends, 0..ruler.rounds(2)) / ruler.floor(0..ruler.rounds(2)));
    warnings::judge(problem, &survey, standardised_ratio, &mut report);
    Ok(report)
}

/// How many trajectories to fly: `usual`, more where a small collision rate must show, and fewer
/// where the starts are samples that would only repeat.
pub fn trajectory_count(problem: &Problem, role: Role, usual: usize) -> usize {
    let wanted = if problem.keep_outs.is_empty() {
        usual
    } else {
        ((40.0 / problem.max_collision_rate) as usize).clamp(usual, 4 * usual)
    };
    let only_repeats = problem.plant.noise.is_none() && problem.initial.factors().len() == 1;
    distinct_starts(problem, role).filter(|_| only_repeats).map_or(wanted, |count| count.min(wanted))
}

/// How many initial samples are held out for `role`, if any are.
fn distinct_starts(problem: &Problem, role: Role) -> Option<usize> {
    problem.initial.part(role).sample_count().filter(|&count| Some(count) != problem.initial.sample_count())
}

/// W2 and its floor. Both are noisy, so they are measured longer where their ratio is near a `limit`.
fn measure_w2(ruler: &Ruler, ends: &Points, limit: Option<f64>) -> (f64, f64) {
    let measure = |rounds: Range<u64>| {
        rayon::join(|| ruler.distance(ends, rounds.clone()), || ruler.floor(rounds.clone()))
    };
    let rounds = ruler.rounds(W2_ROUNDS);
    let (w2, floor) = measure(0..rounds);
    if !limit.is_some_and(|limit| (0.85..1.3).contains(&(w2 / floor / limit))) {
        return (w2, floor);
    }
    let (more_w2, more_floor) = measure(rounds..4 * rounds);
    ((w2 + 3.0 * more_w2) / 4.0, (floor + 3.0 * more_floor) / 4.0)
}

fn invertibility(problem: &Problem, controller: &Controller, flow: Option<&Survey>) -> Invertibility {
    let not_applicable = |basis: &str| Invertibility { basis: basis.to_owned(), ..Invertibility::default() };
    let Some(survey) = flow else { return not_applicable("the terminal cost does not rest on it") };
    if let Some(certificate) = controller.certificate(problem) {
        return Invertibility {
            status: InvertibilityStatus::Certified,
            margin: Some(certificate.margin),
            basis: certificate.basis,
        };
    }
    match survey.fold_margin() {
        margin if margin > 0.0 => Invertibility {
            status: InvertibilityStatus::Sampled,
            margin: Some(margin),
            basis: format!("no determinant changes sign on {} trajectories", survey.tallies.len()),
        },
        margin => Invertibility {
            margin: Some(margin),
            ..not_applicable("the closed loop folds or collapses on some trajectories")
        },
    }
}

/// `KL = −H(ρ_N) − E log p_f`. An invertible flow carries the initial entropy to the end exactly.
fn measure_kl(
    problem: &Problem,
    controller: &Controller,
    starts: &Points,
    survey: &Survey,
    report: &mut Report,
) -> Result<(), Fault> {
    let ends = survey.ends.select_rows(&problem.target_dims);
    let Some(log_target) = problem.target.log_density(&ends) else { return Ok(()) };
    let is_invertible = report.invertibility.status != InvertibilityStatus::NotApplicable;
    let entropy = match problem.initial.log_density(starts).filter(|_| is_invertible) {
        Some(log_initial) => Some(survey.mean(Tally::log_determinant) - log_initial.mean()),
        None if ends_have_density(problem) => {
            estimate_entropy(&with_neighbours(problem, controller, &ends)?, ends.ncols())
        }
        None => None,
    };
    report.kl = entropy.and_then(|entropy| finite(-entropy - log_target.mean()));
    report.entropy_estimated =
        report.kl.is_some() && !(is_invertible && problem.initial.sample_count().is_none());
    Ok(())
}

/// Without noise, the end cannot spread in more directions than the start does.
fn ends_have_density(problem: &Problem) -> bool {
    let spectrum = linalg::correlation(&problem.initial.moments().covariance).1.symmetric_eigenvalues();
    let rank = spectrum.iter().filter(|&&value| value > 1e-12).count();
    problem.plant.noise.is_some() || rank >= problem.target_dims.len()
}

/// Held-out samples are few, so the ends of the training samples join them as neighbours.
fn with_neighbours(problem: &Problem, controller: &Controller, ends: &Points) -> Result<Points, Fault> {
    let training = problem.initial.part(Role::Training);
    let count = training.sample_count().unwrap_or(0).min(MOST_POINTS.saturating_sub(ends.ncols()));
    if count == 0 {
        return Ok(ends.clone());
    }
    let starts = training.sample(count, &mut stream(problem.seed(), "report", 1));
    let others = Survey::fly(problem, controller, &starts, false)?.ends.select_rows(&problem.target_dims);
    Ok(linalg::joined(ends, &others))
}

fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}
