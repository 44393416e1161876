//! Flies a stationary policy on past its horizon, and tells whether it still holds.

use super::confidence;
use super::likeness::{TargetUnits, chance_in_kl};
use super::survey::{Survey, Surveyor};
use super::verdict::{figure, percent};
use crate::control::{Controller, LongRun, Report};
use crate::job::Problem;
use crate::linalg::Points;

const HORIZONS: usize = 10;
const TRAJECTORIES: usize = 2048;
/// The horizons that all trajectories fly together.
pub const FLIGHTS: usize = HORIZONS * TRAJECTORIES;
/// One horizon's rate counts against its risk only if chance gives it this seldom. The mean of all needs no such room.
const CHANCE: f64 = 1e-3;
/// The share by which a cost may grow over the later half of the run.
const CLIMB: f64 = 0.1;

/// Fills in `long_run`. A limit that is broken later is a constraint that is not met; a cost that climbs is a warning.
pub fn enter(
    problem: &Problem,
    surveyor: &Surveyor,
    controller: &Controller,
    starts: &Points,
    report: &mut Report,
) {
    let starts = starts.columns(0, TRAJECTORIES.min(starts.ncols())).into_owned();
    let (mut flown, mut fault): (Vec<Survey>, _) = (Vec::new(), None);
    while flown.len() < HORIZONS && fault.is_none() {
        let (starts, horizon) = (flown.last().map_or(&starts, |last| &last.ends), flown.len());
        match surveyor.after(horizon).fly(controller, starts, &format!("long run {horizon}"), false) {
            Ok(survey) if survey.costs.iter().sum::<f64>().is_finite() => flown.push(survey),
            Ok(_) => fault = Some(format!("in horizon {}, its cost overflows", horizon + 1)),
            Err(cause) => fault = Some(format!("in horizon {}, {cause}", horizon + 1)),
        }
    }
    let costs: Vec<_> = flown.iter().map(|survey| survey.running_cost + survey.final_cost).collect();
    let later = flown.get(1..).unwrap_or_default();
    let breach = fault.or_else(|| broken(problem, later)).or_else(|| off_target(problem, later));
    report.constraints_met &= breach.is_none();
    let cause = breach.or_else(|| climbing(&costs));
    report.warnings.extend(cause.iter().map(|cause| {
        format!(
            "Flown on for {HORIZONS} horizons, the policy does not hold: {cause}. Lengthen the horizon, add a running \
             cost on every state that must stay bounded, or check that the plant can rest there."
        )
    }));
    let share = |survey: &Survey| {
        (0..survey.count).filter(|&each| survey.is_broken(each)).count() as f64 / survey.count as f64
    };
    let broken = flown.iter().map(share).collect();
    report.long_run = Some(LongRun { holds: cause.is_none(), costs, broken, samples: starts.ncols() });
}

fn broken(problem: &Problem, later: &[Survey]) -> Option<String> {
    problem.constraints.iter().enumerate().find_map(|(index, constraint)| {
        let rates = || later.iter().map(|survey| survey.breaches[index].rate);
        let (place, rate) = rates().enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let (count, mean) = (later[place].count, rates().sum::<f64>() / later.len() as f64);
        let least = confidence::lower_bound((rate * count as f64).round() as usize, count, CHANCE);
        (mean.max(least) > constraint.risk).then(|| {
            let (horizon, rate, pointer) = (place + 2, percent(rate), &constraint.pointer[1..]);
            format!(
                "in horizon {horizon}, {rate} of trajectories break {pointer}, against a risk of {}",
                constraint.risk
            )
        })
    })
}

/// By the Gaussian fits, with room for the error of so few samples.
fn off_target(problem: &Problem, later: &[Survey]) -> Option<String> {
    let is_demanded = problem.kl_weight().is_none() || problem.spec.constraints.max_kl.is_some();
    let (target, units) = problem.target.as_ref().zip(TargetUnits::of(problem)).filter(|_| is_demanded)?;
    later.iter().zip(2..).find_map(|(survey, horizon)| {
        let (size, count) = (target.values.len(), survey.count as f64);
        let Some((kl, end)) = units.gaussian_kl(target, &survey.ends) else {
            return Some(format!("after horizon {horizon}, the target's values are not finite"));
        };
        // The edge of the Marchenko–Pastur law, with a deviation and a half of a variance to spare.
        let chance = (1.0 + (size as f64 / count).sqrt()).powi(2) + 1.5 * (2.0 / count).sqrt();
        let widest = end.covariance.symmetric_eigenvalues().max();
        if kl > target.max_kl + chance_in_kl(size, count, target.max_kl) {
            Some(format!(
                "after horizon {horizon}, the KL is {} against constraints.max_kl {}",
                figure(kl),
                target.max_kl
            ))
        } else {
            (target.is_within && widest > chance * target.max_variance).then(|| {
                format!(
                    "after horizon {horizon}, the state has {} times the target's variance",
                    figure(widest)
                )
            })
        }
    })
}

/// The first horizon pays for the way from the start, so a law that holds costs no more later, or at least levels off.
fn climbing(costs: &[f64]) -> Option<String> {
    let (first, middle, last) = (costs[0], costs[costs.len() / 2 - 1], costs[costs.len() - 1]);
    (last > first && (last - middle > CLIMB * middle.abs() || last - first > first.abs())).then(|| {
        format!(
            "the cost of a horizon climbs from {} in the first to {} in the last",
            figure(first),
            figure(last)
        )
    })
}
