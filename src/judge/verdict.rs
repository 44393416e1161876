//! Holds a report's figures against the job, and says in words what falls short and what to change.

use super::arrival::Arrival;
use super::diagnosis::{Words, missed_target};
use super::figures::Breaches;
use super::rollout::Fault;
use super::starts::Starts;
use crate::control::{InvertibilityStatus, Report, StopReason, TerminalCost};
use crate::job::terms::{ChanceConstraint, Target};
use crate::job::{FEWEST_TO_SPLIT, Problem, StarvedMode};
use crate::text::counted;

/// Fewer trajectories than this make the figures too noisy to pass over in silence.
const FEW_SAMPLES: usize = 200;
/// With a smaller share of the controls at a limit, the limits are not why something is missed.
pub const SATURATED: f64 = 2e-3;

/// What was measured, beyond the report's own fields.
pub struct Findings {
    /// For each of the job's targets.
    pub arrivals: Vec<Arrival>,
    /// For each chance constraint, with the 95% bound on its rate.
    pub breaches: Vec<(Breaches, f64)>,
    /// How many independent trials the fresh starts amount to.
    pub trials: usize,
    /// The share of all controls that met a limit.
    pub saturated: f64,
    pub integration: Integration,
    /// Whether the closed loop's determinants were measured.
    pub is_flow: bool,
    /// What went wrong from a start that is too light to have been drawn.
    pub listed_fault: Option<Fault>,
}

/// How the integration that the policy was made for compares with a finer one.
pub enum Integration {
    Sound,
    /// A finer one would be too large to build.
    Unchecked,
    Coarse {
        needed: usize,
    },
    /// The finer one has this fault, so the figures come from the coarser.
    Hides(Fault),
}

/// Sets `constraints_met` and `warnings`.
pub fn judge(problem: &Problem, findings: &Findings, report: &mut Report) {
    let reached = || problem.targets().zip(&findings.arrivals);
    let misses: Vec<_> = reached().map(|(target, arrival)| arrival.miss(problem, target, report)).collect();
    let chances = || problem.constraints.iter().zip(&findings.breaches);
    report.constraints_met = !misses.iter().flatten().any(|miss| miss.is_constraint)
        && !matches!(findings.integration, Integration::Hides(_))
        && findings.listed_fault.is_none()
        && chances().all(|(constraint, (breaches, _))| breaches.rate <= constraint.risk);

    let mut warnings = Vec::new();
    for ((target, arrival), miss) in reached().zip(&misses) {
        let missed = |miss| missed_target(problem, target, (&arrival.fit, miss), findings.saturated, report);
        warnings.extend(miss.as_ref().map(missed));
        warnings.extend(uneven_modes(target, arrival));
    }
    for (constraint, (breaches, bound)) in chances() {
        warnings.extend(match breaches.rate > constraint.risk {
            true => Some(broken(problem, constraint, breaches, findings.saturated, report)),
            false => uncertain(problem, constraint, (breaches.rate, *bound), findings.trials),
        });
    }
    warnings.extend(
        [
            findings.listed_fault.as_ref().map(light_start),
            coarse(problem, &findings.integration, report),
            folds(report).filter(|_| findings.is_flow),
            few_samples(problem, findings.trials, report),
            cut_short(report),
        ]
        .into_iter()
        .flatten(),
    );
    report.warnings = warnings;
}

pub(super) fn alternatives<const COUNT: usize>(remedies: [(bool, &str); COUNT]) -> String {
    remedies
        .into_iter()
        .filter_map(|(applies, text)| applies.then_some(text))
        .collect::<Vec<_>>()
        .join(", or ")
}

/// A planned control keeps a little inside its limits, so they can bind though few controls are cut.
pub(super) fn nears_a_limit(problem: &Problem, report: &Report) -> bool {
    problem.saturation.as_ref().is_some_and(|saturation| {
        let sides = saturation.bounds.low.iter().chain(&saturation.bounds.high).chain(&saturation.max_norm);
        // One control of a vector at its greatest length may be well short of that.
        let share =
            if saturation.max_norm.is_some() { (problem.controls() as f64).sqrt().recip() } else { 1.0 };
        sides.map(|side| side.abs()).any(|side| report.peak_control >= 0.9 * share * side)
    })
}

fn broken(
    problem: &Problem,
    constraint: &ChanceConstraint,
    breaches: &Breaches,
    saturated: f64,
    report: &Report,
) -> String {
    let (label, step) = breaches.commonest.clone().unwrap_or_default();
    let (rate, risk) = (percent(breaches.rate), constraint.risk);
    let is_out_of_reach = breaches.rate > 0.5 && step > 0 && !constraint.is_shapes();
    let remedies = alternatives([
        (step == 0, "check that the start keeps it"),
        (
            report.training.stop_reason != StopReason::Converged && !report.training.interrupted,
            "allow more solver.max_seconds or solver.max_iterations",
        ),
        (constraint.is_shapes(), "check that there is a way round it, and that the target lies outside"),
        (
            saturated > SATURATED || (is_out_of_reach && nears_a_limit(problem, report)),
            "widen constraints.controls",
        ),
        (
            constraint.is_shapes()
                && (report.training.substeps.is_some() || !problem.plant.between.nodes.is_empty()),
            "shorten dt if the path curves within a step",
        ),
        (step > 0, "lengthen the horizon"),
    ]);
    if constraint.is_shapes() {
        format!(
            "{rate} of trajectories enter or pass through a keep-out shape, most often {label} from step {step}, \
             against constraints.max_collision_rate {risk}. To keep out, {remedies}; or raise that limit."
        )
    } else {
        format!(
            "{rate} of trajectories break {}, most often {label} at step {step}, against a risk of {risk}. \
             To keep it, {remedies}; or relax it, or raise its risk.",
            &constraint.pointer[1..]
        )
    }
}

fn uncertain(
    problem: &Problem,
    constraint: &ChanceConstraint,
    (rate, bound): (f64, f64),
    trials: usize,
) -> Option<String> {
    let (subject, margin) = match constraint.is_shapes() {
        true => ("The collision rate".to_owned(), "Enlarge the keep-out shapes"),
        false => (format!("For {}, the rate", &constraint.pointer[1..]), "Give the requirement a margin"),
    };
    let (noun, remedy) = match problem.initial.sample_count() > Some(1) {
        true => ("distinct start", "Give more initial samples, or a distribution,"),
        false => ("flight", margin),
    };
    (bound > constraint.risk).then(|| {
        format!(
            "{subject} of {} meets its limit, but {} can only show that it is below {} at 95% confidence. \
             {remedy} if the limit must be certain.",
            percent(rate),
            counted(trials, noun),
            percent(bound)
        )
    })
}

fn light_start(fault: &Fault) -> String {
    format!(
        "From a start that has little weight, {fault}. The figures leave out such starts. Remove them from `initial`, \
         or give them a weight of 0, if they cannot occur."
    )
}

fn uneven_modes(target: &Target, arrival: &Arrival) -> Option<String> {
    let StarvedMode { index, weight, share, .. } = arrival.starved_mode.filter(|mode| mode.lack > 0.2)?;
    let remedy = if target.kl_weight.is_some() {
        "Raise cost.kl_weight, or leave it out."
    } else {
        "Lower constraints.max_kl."
    };
    let Words { name, states, .. } = Words::of(target);
    Some(format!(
        "Component {index} of {name} gets {} of the {states}, not its {}. {remedy}",
        percent(share),
        percent(weight)
    ))
}

fn coarse(problem: &Problem, integration: &Integration, report: &Report) -> Option<String> {
    let substeps = counted(report.training.substeps?, "substep");
    match integration {
        Integration::Sound => problem.substeps().filter(|&stated| problem.states_substeps() && Some(stated) < report.training.substeps).map(|stated| {
            format!("The job's dynamics.substeps of {stated} is too coarse for this plant, so the solver took {substeps}.")
        }),
        Integration::Unchecked => Some(format!(
            "The figures come from RK4 with {substeps}, whose error is unknown: a finer integration would take too \
             many substeps or operations. Shorten dt, and lower dynamics.substeps."
        )),
        Integration::Coarse { needed } => Some(format!(
            "RK4 with {substeps} is too coarse for this plant. The figures come from a finer integration than the \
             policy was made for. Set dynamics.substeps to {needed}, or shorten dt."
        )),
        Integration::Hides(fault) => Some(format!(
            "The figures hold only under RK4 with {substeps}. Integrated more finely, {fault}. Raise \
             dynamics.substeps, or shorten dt."
        )),
    }
}

fn folds(report: &Report) -> Option<String> {
    let is_folded = report.invertibility.status == InvertibilityStatus::NotApplicable;
    (report.training.terminal_cost == TerminalCost::Likelihood && is_folded).then(|| {
        "The closed loop folds on some trajectories, so the likelihood that training used is not a true KL; \
         the reported one is estimated from the final states. Shorten dt."
            .to_owned()
    })
}

fn few_samples(problem: &Problem, trials: usize, report: &Report) -> Option<String> {
    match problem.initial.sample_count() {
        Some(count @ 2..FEWEST_TO_SPLIT) => Some(format!(
            "The {count} initial samples are too few to hold any out, so these figures speak of those points \
             alone. Give more samples, or a distribution, if the plant can start elsewhere."
        )),
        _ => {
            let compared = report.waypoints.iter().map(|waypoint| waypoint.w2_samples);
            let starts = (!Starts::are_whole(problem)).then_some(trials);
            let held = compared.chain(problem.target.iter().map(|_| report.w2_samples)).min().or(starts)?;
            (held < FEW_SAMPLES).then(|| {
                format!("Only {held} samples are held out for this report, so its figures are rough. Give more samples.")
            })
        }
    }
}

fn cut_short(report: &Report) -> Option<String> {
    let setting = match report.training.stop_reason {
        StopReason::Converged => return None,
        _ if report.training.interrupted => {
            return Some("The solver was interrupted, so this is its best policy until then.".to_owned());
        }
        StopReason::MaxSeconds => "max_seconds",
        StopReason::MaxIterations => "max_iterations",
    };
    Some(format!("Training stopped at solver.{setting} before it converged. Raise it for a better policy."))
}

/// Three significant digits.
pub(super) fn figure(value: f64) -> String {
    match value.abs().log10().floor() {
        magnitude @ -3.0..=5.0 => format!("{value:.*}", (2.0 - magnitude).max(0.0) as usize),
        _ if value == 0.0 => "0".to_owned(),
        _ => format!("{value:.2e}"),
    }
}

pub(super) fn percent(share: f64) -> String {
    format!("{}%", figure(100.0 * share))
}
