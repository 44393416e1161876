//! Holds a report's figures against the job, and says in words what falls short and what to change.

use super::survey::{Survey, Tally};
use crate::policy::{InvertibilityStatus, Report, StopReason, TerminalCost};
use crate::problem::{FEWEST_TO_SPLIT, Problem, StarvedMode};

/// Fewer trajectories than this make the figures too noisy to pass over in silence.
const FEW_SAMPLES: usize = 200;

/// Sets `constraints_met` and `warnings`.
pub fn judge(problem: &Problem, survey: &Survey, standardised_ratio: Option<f64>, report: &mut Report) {
    let target = missed_target(problem, report);
    let collisions = too_many_collisions(problem, survey, report);
    report.constraints_met = collisions.is_none() && !target.as_ref().is_some_and(|miss| miss.is_constraint);
    let narrow = standardised_ratio.filter(|&ratio| target.is_none() && ratio > problem.max_w2_ratio * 1.1).map(|ratio| {
        format!(
            "The target's narrow coordinates are missed, which W2 in the job's units hides: in units of the \
             target's deviations it is {ratio:.2} times its floor. Widen the target there, or lengthen the horizon."
        )
    });
    let warnings = [
        target.map(|miss| miss.text),
        collisions,
        narrow,
        uncertain_collisions(problem, report),
        jumps(problem, survey, report),
        uneven_modes(problem, survey),
        folds(report),
        few_samples(problem, report),
        cut_short(report),
    ];
    report.warnings = warnings.into_iter().flatten().collect();
}

struct Miss {
    text: String,
    /// A fixed weight trades the target against the cost, so by itself it promises no distance.
    is_constraint: bool,
}

fn missed_target(problem: &Problem, report: &Report) -> Option<Miss> {
    let ratio = report.w2 / report.w2_floor;
    let noise = if report.entropy_estimated { (1.0 / report.samples.min(2000) as f64).sqrt() } else { 0.0 };
    let kl = report
        .kl
        .filter(|&kl| kl > problem.max_kl + noise)
        .map(|kl| format!("KL is {} against constraints.max_kl {}", figure(kl), problem.max_kl));
    let w2 = (ratio > problem.max_w2_ratio).then(|| {
        format!(
            "W2 is {}, {} times its floor, against constraints.max_w2_ratio {}",
            figure(report.w2),
            figure(ratio),
            problem.max_w2_ratio
        )
    });
    let asked = &problem.spec.constraints;
    let asked_for =
        [kl.clone().filter(|_| asked.max_kl.is_some()), w2.clone().filter(|_| asked.max_w2_ratio.is_some())];
    let asked_for = asked_for.into_iter().flatten().next();
    let by_default = match report.training.terminal_cost {
        // A hard end is met by construction, and an upper bound promises no distance.
        TerminalCost::Moments if problem.kl_weight.is_none() => None,
        TerminalCost::Likelihood | TerminalCost::Moments if report.kl.is_some() => kl,
        _ => w2,
    };
    let is_constraint = asked_for.is_some() || problem.kl_weight.is_none();
    let miss = asked_for.or(by_default)?;
    let text = match problem.kl_weight {
        Some(weight) => format!(
            "The end misses the target: {miss}. A fixed cost.kl_weight of {weight} trades that miss against the \
             running cost. Raise it, or leave it out to have the solver reach the target."
        ),
        None => format!("The target is not reached: {miss}. {}", remedy(problem, report)),
    };
    Some(Miss { text, is_constraint })
}

/// The likeliest causes of a missed target, as things to change.
fn remedy(problem: &Problem, report: &Report) -> String {
    let causes = [
        (
            report.training.stop_reason != StopReason::Converged,
            "allow more solver.max_seconds or solver.max_iterations",
        ),
        (problem.bounds.is_some(), "widen constraints.controls"),
        (problem.plant.noise.is_some(), "widen the target past what one step's noise spreads"),
        (
            problem.plant.noise.is_none() && problem.initial.is_singular(),
            "give the start some variance in more directions, since feedback cannot spread what starts together",
        ),
        (!problem.keep_outs.is_empty(), "move the keep-out shapes away from the target"),
        (problem.initial.sample_count().is_some(), "give more initial samples"),
        (true, "lengthen the horizon"),
    ];
    let remedies: Vec<_> = causes.into_iter().filter_map(|(applies, text)| applies.then_some(text)).collect();
    format!("To reach it, {}; or relax that limit.", remedies.join(", or "))
}

fn too_many_collisions(problem: &Problem, survey: &Survey, report: &Report) -> Option<String> {
    (report.collision_rate > problem.max_collision_rate).then(|| {
        let wider_controls = if problem.bounds.is_some() { "widen constraints.controls, " } else { "" };
        format!(
            "{} of trajectories enter a keep-out shape, most often obstacles/{}, against \
             constraints.max_collision_rate {}. Check that the start and the target lie outside it; then \
             {wider_controls}lengthen the horizon, or raise that limit.",
            percent(report.collision_rate),
            commonest(problem, survey, |tally| tally.collision),
            problem.max_collision_rate
        )
    })
}

fn uncertain_collisions(problem: &Problem, report: &Report) -> Option<String> {
    let bound = report.collision_rate_bound?;
    (report.collision_rate <= problem.max_collision_rate && bound > problem.max_collision_rate).then(|| {
        format!(
            "The collision rate of {} meets its limit, but {} trajectories only show that it is below {} at 95% \
             confidence. Enlarge the keep-out shapes if the limit must be certain.",
            percent(report.collision_rate),
            report.samples,
            percent(bound)
        )
    })
}

fn jumps(problem: &Problem, survey: &Survey, report: &Report) -> Option<String> {
    let jumped = survey.share(|tally| tally.jumped);
    let between = report.segment_collision_rate - report.collision_rate;
    let shape = || commonest(problem, survey, |tally| tally.cut);
    let remedy = "Shapes are kept at the steps only: shorten dt, or thicken the shape by one step's travel.";
    if jumped > problem.max_collision_rate {
        Some(format!(
            "The policy jumps a wall: {} of trajectories pass through obstacles/{} between two steps. {remedy}",
            percent(jumped),
            shape()
        ))
    } else {
        (between > 2.0 * problem.max_collision_rate).then(|| {
            format!(
                "{} of trajectories cut the edge of obstacles/{} between two steps. {remedy}",
                percent(between),
                shape()
            )
        })
    }
}

fn uneven_modes(problem: &Problem, survey: &Survey) -> Option<String> {
    let ends = survey.ends.select_rows(&problem.target_dims);
    let StarvedMode { index, weight, share, .. } =
        problem.target.starved_mode(&ends).filter(|mode| mode.lack > 0.2)?;
    let remedy = if problem.kl_weight.is_some() {
        "Raise cost.kl_weight, or leave it out."
    } else {
        "Lower constraints.max_kl or max_w2_ratio."
    };
    Some(format!(
        "Component {index} of the target gets {} of the final states, not its {}. {remedy}",
        percent(share),
        percent(weight)
    ))
}

fn folds(report: &Report) -> Option<String> {
    let is_folded = report.invertibility.status == InvertibilityStatus::NotApplicable;
    (report.training.terminal_cost == TerminalCost::Likelihood && is_folded).then(|| {
        "The closed loop folds on some trajectories, so the likelihood that training used is not a true KL; \
         the reported one is estimated from the final states. Shorten dt."
            .to_owned()
    })
}

fn few_samples(problem: &Problem, report: &Report) -> Option<String> {
    match problem.initial.sample_count() {
        Some(count @ 2..FEWEST_TO_SPLIT) => Some(format!(
            "The {count} initial samples are too few to hold any out, so these figures speak of those points \
             alone. Give more samples, or a distribution, if the plant can start elsewhere."
        )),
        _ => (report.w2_samples < FEW_SAMPLES).then(|| {
            format!(
                "Only {} samples are held out for this report, so its figures are rough. Give more samples.",
                report.w2_samples
            )
        }),
    }
}

fn cut_short(report: &Report) -> Option<String> {
    let setting = match report.training.stop_reason {
        StopReason::Converged => return None,
        StopReason::MaxSeconds => "max_seconds",
        StopReason::MaxIterations => "max_iterations",
    };
    Some(format!("Training stopped at solver.{setting} before it converged. Raise it for a better policy."))
}

/// The place in the job's `obstacles` of the shape that `shape` names most often.
fn commonest(problem: &Problem, survey: &Survey, shape: impl Fn(&Tally) -> Option<usize>) -> usize {
    let mut counts = vec![0; problem.keep_outs.len()];
    survey.tallies.iter().filter_map(shape).for_each(|index| counts[index] += 1);
    problem.keep_outs.iter().zip(counts).max_by_key(|&(_, count)| count).map_or(0, |(shape, _)| shape.index)
}

/// Three significant digits.
fn figure(value: f64) -> String {
    match value.abs().log10().floor() {
        magnitude @ -3.0..=5.0 => format!("{value:.*}", (2.0 - magnitude).max(0.0) as usize),
        _ if value == 0.0 => "0".to_owned(),
        _ => format!("{value:.2e}"),
    }
}

fn percent(share: f64) -> String {
    format!("{}%", figure(100.0 * share))
}
