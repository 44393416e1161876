//! Flies a stationary policy on past its horizon, and tells whether it still holds.

use super::confidence;
use super::distance::W2Estimator;
use super::figures::Survey;
use super::likeness::{TargetUnits, chance_in_kl, target_error};
use super::starts::{Starts, needs_census};
use super::survey::Surveyor;
use super::verdict::{figure, percent};
use crate::control::{Controller, LongRun, Report};
use crate::job::{Problem, Role};
use crate::random::stream;

const HORIZONS: usize = 10;
/// Enough to see this many breaches at the least risk, within a range.
const BREACHES: f64 = 20.0;
const TRAJECTORIES: [usize; 2] = [2048, 16_384];
/// The share by which a cost may grow over the later half of the run.
const CLIMB: f64 = 0.1;

/// A cost that rises in every horizon of that half, and by this share in all, climbs however dear the first was.
const STEADY_CLIMB: f64 = 0.5;
/// One that climbs ever faster is a blow-up in the making, once it is this many times the first and has doubled in
/// that half, or has grown by the second factor there.
const RUNAWAY: (f64, f64) = (100.0, 10.0);

/// The horizons that the trajectories from one set of starts fly together.
pub fn flights(problem: &Problem) -> usize {
    let least_risk = problem.constraints.iter().map(|constraint| constraint.risk).fold(1.0, f64::min);
    let wanted = if Starts::are_certain(problem) || needs_census(problem) {
        Starts::most(problem)
    } else {
        (BREACHES / least_risk) as usize
    };
    HORIZONS * wanted.clamp(TRAJECTORIES[0], TRAJECTORIES[1])
}

struct Run {
    figures: LongRun,
    /// Whether a limit is broken.
    is_breach: bool,
    warning: Option<String>,
}

/// Fills in `long_run`, from the worst of the sets of `starts`. A limit that is broken later is a constraint that is
/// not met; a cost that climbs is a warning.
pub fn enter<'a>(
    problem: &Problem,
    surveyor: &Surveyor,
    controller: &Controller,
    starts: impl Iterator<Item = &'a Starts>,
    report: &mut Report,
) {
    let runs: Vec<_> = starts.map(|starts| fly(problem, surveyor, controller, starts)).collect();
    let drawn_costs = runs[0].figures.costs.clone();
    if let Some(mut run) = runs.into_iter().max_by_key(|run| (run.is_breach, !run.figures.holds)) {
        if problem.has_pairs() && needs_census(problem) {
            run.figures.costs = drawn_costs;
        }
        report.constraints_met &= !run.is_breach;
        report.warnings.extend(run.warning);
        report.long_run = Some(run.figures);
    }
}

fn fly(problem: &Problem, surveyor: &Surveyor, controller: &Controller, starts: &Starts) -> Run {
    let count = (flights(problem) / HORIZONS).min(starts.points.ncols());
    let is_exact = Starts::are_certain(problem) && count == starts.points.ncols();
    let Starts { points: starts, weights, trials, worth } = starts.at_most(problem, count);
    let distinct = if Starts::are_whole(problem) { worth.min(count) } else { trials };
    let (mut flown, mut fault): (Vec<Survey>, _) = (Vec::new(), None);
    while flown.len() < HORIZONS && fault.is_none() {
        let (starts, horizon) = (flown.last().map_or(&starts, |last| &last.ends), flown.len());
        match surveyor.after(horizon).fly(controller, starts, &format!("long run {horizon}"), false) {
            Ok(survey) if survey.costs.iter().sum::<f64>().is_finite() => {
                flown.push(survey.weighted(weights.as_deref()))
            }
            Ok(_) => fault = Some(format!("in horizon {}, its cost overflows", horizon + 1)),
            Err(cause) => fault = Some(format!("in horizon {}, {cause}", horizon + 1)),
        }
    }
    let costs: Vec<_> = flown.iter().map(|survey| survey.mean(|each| survey.costs[each])).collect();
    let later = flown.get(1..).unwrap_or_default();
    let breach = fault
        .or_else(|| broken(problem, later, is_exact))
        .or_else(|| off_target(problem, later, distinct, worth));
    let breach = breach.or_else(|| too_far(problem, later.last()?, distinct));
    // Among weighted starts, a member's partner is not drawn by its weight, so a pair cost means nothing.
    let climb = climbing(&costs).filter(|_| weights.is_none() || !problem.has_pairs());
    let breach = breach.or_else(|| climb.clone().filter(|_| runs_away(&costs)));
    let is_breach = breach.is_some();
    let cause = breach.or(climb);
    let warning = cause.as_ref().map(|cause| {
        format!(
            "Flown on for {HORIZONS} horizons, the policy does not hold: {cause}. Lengthen the horizon, add a running \
             cost on every state that must stay bounded, or check that the plant can rest there."
        )
    });
    let share = |survey: &Survey| survey.mean(|each| f64::from(survey.is_broken(each)));
    let broken = flown.iter().map(share).collect();
    let figures = LongRun { holds: cause.is_none(), costs, broken, samples: starts.ncols() };
    Run {
        figures,
        is_breach,
        warning: warning.or_else(|| doubtful(problem, later)).or_else(|| unproved(problem, count)),
    }
}

/// For a risk that so many flights could not show to be kept, even with no breach.
fn unproved(problem: &Problem, count: usize) -> Option<String> {
    let bound = confidence::upper_bound(0, count);
    let constraint = problem.constraints.iter().find(|constraint| constraint.risk < bound)?;
    let (pointer, bound) = (&constraint.pointer[1..], percent(bound));
    Some(format!(
        "Past the first horizon, {count} flights cannot show that the rate of {pointer} is below {bound}. Try the \
         policy on a longer horizon if its risk must be certain there."
    ))
}

/// For a rate that ends above its risk, though by no more than chance explains.
fn doubtful(problem: &Problem, later: &[Survey]) -> Option<String> {
    let last = later.last()?;
    let (constraint, breaches) =
        problem.constraints.iter().zip(&last.breaches).find(|(own, seen)| seen.rate > own.risk)?;
    let (rate, count, pointer) = (percent(breaches.rate), last.count, &constraint.pointer[1..]);
    Some(format!(
        "In horizon {HORIZONS}, {rate} of {count} flights break {pointer}, against a risk of {}. That may be chance. Try \
         the policy on a longer horizon if its risk must be certain there.",
        constraint.risk
    ))
}

/// With `is_exact`, the rates have no error.
fn broken(problem: &Problem, later: &[Survey], is_exact: bool) -> Option<String> {
    problem.constraints.iter().enumerate().find_map(|(index, constraint)| {
        let rates = || later.iter().map(|survey| survey.breaches[index].rate);
        let (place, rate) = rates().enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let (count, mean) = (later[place].count, rates().sum::<f64>() / later.len() as f64);
        let least = if is_exact {
            rate
        } else {
            confidence::lower_bound((rate * count as f64).round() as usize, count)
        };
        (mean.max(least) > constraint.risk).then(|| {
            let (horizon, rate, pointer) = (place + 2, percent(rate), &constraint.pointer[1..]);
            format!(
                "in horizon {horizon}, {rate} of trajectories break {pointer}, against a risk of {}",
                constraint.risk
            )
        })
    })
}

/// W2 is dear, so only the `last` horizon is held to its limit.
fn too_far(problem: &Problem, last: &Survey, distinct: usize) -> Option<String> {
    let (target, limit) = problem.target.as_ref().and_then(|target| Some((target, target.max_w2_ratio?)))?;
    let (training, held) = (target.law.part(Role::Training), target.law.part(Role::Report));
    let w2 = W2Estimator::new(training, Some(held), distinct, problem.seed())
        .for_report(target, &last.samples(target));
    let ratio = w2.distance / w2.floor;
    (ratio > limit).then(|| {
        format!(
            "in the end, W2 is {} times its floor, against constraints.max_w2_ratio {limit}",
            figure(ratio)
        )
    })
}

/// With room for the error of `worth` samples. The first `distinct` flights have starts of their own.
fn off_target(problem: &Problem, later: &[Survey], distinct: usize, worth: usize) -> Option<String> {
    let is_demanded = problem.kl_weight().is_none() || problem.spec.constraints.max_kl.is_some();
    let (target, units) = problem.target.as_ref().zip(TargetUnits::of(problem)).filter(|_| is_demanded)?;
    let samples = 1.0 / (1.0 / worth as f64 + target_error(target));
    later.iter().zip(2..).find_map(|(survey, horizon)| {
        let (size, count) = (target.values.len(), worth as f64);
        let Some((kl, end)) = units.gaussian_kl(target, survey) else {
            return Some(format!("after horizon {horizon}, the target's values are not finite"));
        };
        // The edge of the Marchenko–Pastur law, with a deviation and a half of a variance to spare.
        let chance = (1.0 + (size as f64 / count).sqrt()).powi(2) + 1.5 * (2.0 / count).sqrt();
        let widest = end.covariance.symmetric_eigenvalues().max();
        if kl > target.max_kl + chance_in_kl(size, samples, target.max_kl) {
            Some(format!(
                "after horizon {horizon}, the KL is {} against constraints.max_kl {}",
                figure(kl),
                target.max_kl
            ))
        } else if !target.is_within {
            let rng = &mut stream(problem.seed(), "long run", horizon);
            let test = units.classify(&survey.samples(target), distinct, rng);
            (test.accuracy > test.limit(target.max_kl)).then(|| {
                format!(
                    "after horizon {horizon}, the state can be told from the target {} of the time",
                    percent(test.accuracy)
                )
            })
        } else {
            (widest > chance * target.max_variance).then(|| {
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
    let rises = costs[costs.len() / 2 - 1..].is_sorted_by(|earlier, later| earlier < later);
    // Rounding can rise too.
    let is_steady = rises && last - middle > (STEADY_CLIMB * middle.abs()).max(1e-9 * first.abs());
    let is_dearer = last > first && (last - middle > CLIMB * middle.abs() || last - first > first.abs());
    (is_steady || is_dearer).then(|| {
        let least = costs.iter().copied().fold(first, f64::min);
        format!("the cost of a horizon climbs from {} to {}", figure(least), figure(last))
    })
}

/// A stable loop that starts at rest grows too, but ever more slowly.
fn runs_away(costs: &[f64]) -> bool {
    let (middle, &[.., earlier, before, last]) = (costs[costs.len() / 2 - 1].abs(), costs) else {
        return false;
    };
    let is_far = (last > RUNAWAY.0 * costs[0].abs() && last > 2.0 * middle) || last > RUNAWAY.1 * middle;
    is_far && last - before >= before - earlier
}
