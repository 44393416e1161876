//! Names what is at fault where the target is missed, and a remedy that fits it.

use super::arrival::{Fit, Miss};
use super::two_sample::View;
use super::verdict::{SATURATED, alternatives, figure, nears_a_limit};
use crate::control::{Report, StopReason};
use crate::job::Problem;
use crate::job::terms::{ChanceConstraint, Target};
use crate::text::quote;

/// A value is named if it makes at least this share of the KL divergence by itself, or of an even part of it.
const NAMED_SHARE: f64 = 0.5;

/// With fewer, those that training sees may have other moments than all.
const FEW_STARTS: usize = 500;

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    Off,
    Wide,
    Narrow,
    Shape,
}

/// What a message calls the target, or a waypoint.
pub struct Words {
    /// It begins a sentence.
    pub subject: String,
    pub name: String,
    pub noun: &'static str,
    pub cloud: &'static str,
    pub states: &'static str,
    /// Its field, which a dot and an inner one may follow.
    field: String,
}

impl Words {
    pub fn of(target: &Target) -> Self {
        let field = target.pointer()[1..].to_owned();
        let (subject, name) = match target.waypoint {
            Some(index) => {
                (format!("Waypoint {index}, at step {},", target.step), format!("waypoint {index}"))
            }
            None => ("The target".to_owned(), "the target".to_owned()),
        };
        let [noun, cloud, states] = if target.waypoint.is_some() {
            ["waypoint", "cloud", "states"]
        } else {
            ["target", "end", "final states"]
        };
        Self { subject, name, noun, cloud, states, field }
    }
}

/// `saturated` is the share of all controls that met a limit.
pub fn missed_target(
    problem: &Problem,
    target: &Target,
    (fit, miss): (&Fit, &Miss),
    saturated: f64,
    report: &Report,
) -> String {
    let (figures, end) = (&miss.figures, &fit.standardised);
    let Words { subject, name, noun, cloud, field, .. } = Words::of(target);
    let is_thin = end.covariance.symmetric_eigenvalues().min() < 0.5;
    if target.law.is_gaussian() && !fit.is_bound && is_thin && Target::excess_kl(end) <= target.max_kl {
        return format!(
            "The {cloud} misses {name} only by being tighter than it: {figures}. If the covariance is a tolerance, \
             set {field}.within to true. To fill the {noun}, give the start more spread."
        );
    }
    if let Some(weight) = target.kl_weight {
        return format!(
            "The {cloud} misses {name}: {figures}. A fixed cost.kl_weight of {weight} trades that miss against the \
             running cost. Raise it, or leave it out to have the solver reach the {noun}."
        );
    }
    if let Some(floor) = under_the_noise(problem, target) {
        return format!("{subject} is not reached: {figures}. {floor}");
    }
    let (fault, cause) = match miss.view {
        Some(view) => (Fault::Shape, wrong_shape(problem, target, view)),
        None => wrong_moment(problem, target, fit),
    };
    let has_shapes = problem.constraints.iter().any(ChanceConstraint::is_shapes);
    let is_thin_at_start = !problem.plant.is_noisy() && problem.initial.is_singular();
    let remedies = alternatives([
        (
            report.training.stop_reason != StopReason::Converged && !report.training.interrupted,
            "allow more solver.max_seconds or solver.max_iterations",
        ),
        (
            saturated > SATURATED || (fault == Fault::Off && nears_a_limit(problem, report)),
            "widen constraints.controls",
        ),
        (fault == Fault::Off && has_shapes, "check that the keep-out shapes leave a way to it"),
        (fault == Fault::Off && !report.requirements.is_empty(), "check that constraints.require allows it"),
        (fault == Fault::Off, "check that the controls can move that state"),
        (fault == Fault::Wide, &format!("widen the {noun} there")),
        (
            matches!(fault, Fault::Narrow | Fault::Shape) && is_thin_at_start,
            "give the start some variance in more directions, since feedback cannot spread what starts together",
        ),
        (
            problem
                .initial
                .sample_count()
                .is_some_and(|count| fault == Fault::Shape || (2..FEW_STARTS).contains(&count)),
            "give more initial samples",
        ),
        (
            fault != Fault::Off && target.law.is_gaussian() && !fit.is_bound,
            &format!("set {field}.within if the {cloud} may be narrower"),
        ),
        (
            true,
            if target.waypoint.is_some() {
                "allow more steps before and after it"
            } else {
                "lengthen the horizon"
            },
        ),
    ]);
    format!("{subject} is not reached: {figures}. {cause}. To reach it, {remedies}; or relax that limit.")
}

fn name(problem: &Problem, target: &Target, place: usize) -> String {
    let formulas = target
        .waypoint
        .map_or(problem.spec.target.as_ref(), |index| Some(&problem.spec.waypoints[index].target))
        .and_then(|spec| spec.of.as_ref());
    quote(formulas.map_or_else(|| &problem.names.states[target.dims[place]], |texts| &texts[place]))
}

/// The last step's noise comes after the last control.
fn under_the_noise(problem: &Problem, target: &Target) -> Option<String> {
    let (floor, Words { noun, field, .. }) = (target.noise_floor(problem)?, Words::of(target));
    let ratios = floor.diagonal().component_div(&target.law.moments().covariance.diagonal());
    let subject = match ratios.argmax() {
        (place, ratio) if ratio > 1.0 => {
            format!("gives {} {} times the {noun}'s variance", name(problem, target, place), figure(ratio))
        }
        _ => format!("is wider than the {noun} in a direction that mixes its states"),
    };
    Some(format!(
        "One step's noise alone {subject}, and no control can undo the last step's. Widen the {noun} there, or leave \
         that state out of {field}.dims."
    ))
}

fn wrong_moment(problem: &Problem, target: &Target, fit: &Fit) -> (Fault, String) {
    let faults = fit.marginals.iter().enumerate().flat_map(|(place, &(offset, ratio))| {
        let counted = if fit.is_bound { ratio.max(1.0) } else { ratio };
        let spread = if ratio > 1.0 { Fault::Wide } else { Fault::Narrow };
        [(0.5 * offset * offset, Fault::Off, place), (0.5 * (counted - 1.0 - counted.ln()), spread, place)]
    });
    let (share, fault, place) = faults.max_by(|a, b| a.0.total_cmp(&b.0)).expect("a target has a value");
    let (name, (offset, ratio)) = (name(problem, target, place), fit.marginals[place]);
    let noun = Words::of(target).noun;
    let side = if offset > 0.0 { "above" } else { "below" };
    match fault {
        _ if fit.kl <= target.max_kl => {
            let widest =
                (0..fit.marginals.len()).max_by(|&a, &b| fit.marginals[a].1.total_cmp(&fit.marginals[b].1));
            (Fault::Wide, format!("The widest is {}", self::name(problem, target, widest.unwrap_or(place))))
        }
        _ if share < NAMED_SHARE * fit.kl / fit.marginals.len() as f64 => (
            Fault::Wide,
            format!("The states are correlated otherwise than in the {noun}; alone, {name} is furthest off"),
        ),
        Fault::Off => (
            fault,
            format!(
                "Furthest off is {name}, which ends {} of its deviations {side} the {noun}'s mean",
                figure(offset.abs())
            ),
        ),
        _ => (
            fault,
            format!("Furthest off is {name}, which ends with {} times the {noun}'s variance", figure(ratio)),
        ),
    }
}

fn wrong_shape(problem: &Problem, target: &Target, view: View) -> String {
    let name = |place| name(problem, target, place);
    let place = match view {
        View::Coordinate(place) => format!(", most of all in {}", name(place)),
        View::Pair(first, second) => {
            format!(", most of all in the plane of {} and {}", name(first), name(second))
        }
        View::Distance => ", most of all in the distance from the mean".to_owned(),
        View::Whole => String::new(),
    };
    let Words { cloud, noun, .. } = Words::of(target);
    format!("The {cloud} has the {noun}'s mean and covariance, but another shape{place}")
}
