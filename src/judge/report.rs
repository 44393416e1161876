//! Measures a finished policy on samples that training never saw.

use std::cell::OnceCell;

use super::arrival::{self, Arrival};
use super::figures::{Breaches, Survey};
use super::integration::{Ladder, NEGLIGIBLE};
use super::moments::closed_form;
use super::rollout::Fault;
use super::starts::{Starts, needs_census};
use super::survey::Surveyor;
use super::verdict::{self, Findings, Integration};
use super::{long_run, ranges};
use crate::control::{
    Controller, Invertibility, InvertibilityStatus, Report, RequirementReport, TerminalCost, Training,
};
use crate::job::{Plant, Problem};

pub(super) const NOISE: &str = "survey noise";
/// An error of integration gets a warning if it is this many times a negligible one.
const FELT: f64 = 4.0;

/// The report on `controller`. `optimum` is what the exact solver reaches, where it applies.
pub fn report(
    problem: &Problem,
    controller: &Controller,
    training: Training,
    optimum: Option<f64>,
) -> Result<Report, Fault> {
    report_for(problem, (controller, problem), training, optimum)
}

/// `owner` is the job that the controller was made for.
pub(super) fn report_for(
    problem: &Problem,
    (controller, owner): (&Controller, &Problem),
    training: Training,
    optimum: Option<f64>,
) -> Result<Report, Fault> {
    let surveyor = Surveyor::new(problem).made_for(owner);
    let ladder =
        training.substeps.and_then(|substeps| Ladder::climb(problem, &surveyor, controller, substeps));
    let through = |plant: &Plant, integration| {
        measure(
            problem,
            (&surveyor.through(plant), plant),
            controller,
            training.clone(),
            optimum,
            integration,
        )
    };
    let Some((ladder, substeps)) = ladder.as_ref().zip(training.substeps) else {
        let trained = problem.finer_plant(training.substeps);
        let integration =
            if training.substeps.is_some() { Integration::Unchecked } else { Integration::Sound };
        return through(trained.as_ref().unwrap_or(&problem.plant), integration);
    };
    let needed = ladder.enough_for(NEGLIGIBLE);
    let is_felt = ladder.errors[0].1 > FELT * NEGLIGIBLE;
    let integration =
        if is_felt { Integration::Coarse { needed: needed.max(2 * substeps) } } else { Integration::Sound };
    let trained = OnceCell::new();
    through(&ladder.finest, integration).or_else(|fault| {
        match trained.get_or_init(|| problem.plant_with(substeps)) {
            Some(plant) => through(plant, Integration::Hides(fault)),
            None => Err(fault),
        }
    })
}

fn measure(
    problem: &Problem,
    (surveyor, plant): (&Surveyor, &Plant),
    controller: &Controller,
    training: Training,
    optimum: Option<f64>,
    integration: Integration,
) -> Result<Report, Fault> {
    // Closed forms and determinants take the policy's model and its limits to be the job's.
    let is_own = surveyor.is_own();
    let (fresh, exact) = (Starts::fresh(problem), closed_form(problem, plant, controller).filter(|_| is_own));
    let is_within = problem.target.as_ref().is_none_or(|target| target.is_within);
    let is_flow = (is_own && training.terminal_cost == TerminalCost::Likelihood)
        || (exact.is_some() && problem.plant.noise.is_none() && !is_within);
    let survey = surveyor.fly(controller, &fresh.points, NOISE, is_flow)?;
    let mut report = Report {
        running_cost: survey.running_cost,
        control_effort: survey.control_effort,
        final_cost: survey.final_cost,
        invertibility: invertibility(problem, controller, is_flow.then_some(&survey)),
        samples: survey.count,
        optimum,
        training,
        ..Report::default()
    };
    if is_flow {
        let logs = || survey.log_determinants.iter().copied();
        report.min_logdet = finite(logs().fold(f64::INFINITY, f64::min));
        report.min_abs_logdet = finite(logs().map(f64::abs).fold(f64::INFINITY, f64::min));
    }
    if let Some(exact) = &exact {
        (report.running_cost, report.control_effort) = (exact.running_cost, exact.control_effort);
    }

    // Training may never meet a very light start, so a fault there is no reason to lose the policy.
    let (listed, listed_fault) = match fly_listed(problem, surveyor, controller) {
        Err(fault) if needs_census(problem) => (None, Some(fault)),
        listed => (listed?, None),
    };
    let measure = |(index, target): (usize, _)| {
        let (flown, exact) = ((surveyor, controller, &fresh.points, &survey), exact.as_ref());
        let arrival =
            Arrival::measure(problem, target, flown, exact.map(|all| all.targets[index].clone()), &report)?;
        Ok(listed
            .iter()
            .fold(arrival, |arrival, (survey, _)| arrival.with_listed(problem, target, survey, &report)))
    };
    let arrivals = problem.targets().enumerate().map(measure).collect::<Result<Vec<_>, Fault>>()?;
    for (target, arrival) in problem.targets().zip(&arrivals) {
        arrival.enter(problem, target, &mut report);
    }
    let distances = report.waypoints.iter().flat_map(|waypoint| [waypoint.w2, waypoint.w2_floor]);
    if !distances
        .chain([report.running_cost, report.final_cost, report.w2, report.w2_floor])
        .all(f64::is_finite)
    {
        return Err(Fault(format!("by step {} the plant blows up: its cost overflows", problem.horizon())));
    }
    total(problem, &mut report);

    let trials = fresh.trials;
    let flights: Vec<_> = [(survey, fresh)].into_iter().chain(listed).collect();
    report.peak_control = flights.iter().map(|(survey, _)| survey.peak_control).fold(0.0, f64::max);
    // Where the last set gives exact rates, draws from the same list could only add an error.
    let last_if = |condition: bool| {
        if condition && Starts::are_whole(problem) { &flights[flights.len() - 1..] } else { &flights[..] }
    };
    let decisive = last_if(Starts::are_certain(problem));
    let breaches: Vec<_> =
        (0..problem.constraints.len()).map(|index| worst_breaches(decisive, index)).collect();
    for (constraint, &(Breaches { rate, .. }, bound)) in problem.constraints.iter().zip(&breaches) {
        if constraint.is_shapes() {
            (report.collision_rate, report.segment_collision_rate, report.collision_rate_bound) =
                (rate, rate, Some(bound));
        } else {
            let risk = constraint.risk;
            report.requirements.push(RequirementReport { rate, rate_bound: bound, risk, met: rate <= risk });
        }
    }
    let saturated = flights[0].0.saturated;
    verdict::judge(
        problem,
        &Findings { arrivals, breaches, trials, saturated, integration, is_flow, listed_fault },
        &mut report,
    );
    ranges::enter(problem, (&flights[0].0, &flights[0].1.points), &mut report);
    if problem.is_stationary() {
        let sets = last_if(!problem.has_pairs());
        long_run::enter(problem, surveyor, controller, sets.iter().map(|(_, starts)| starts), &mut report);
    }
    Ok(report)
}

fn fly_listed(
    problem: &Problem,
    surveyor: &Surveyor,
    controller: &Controller,
) -> Result<Option<(Survey, Starts)>, Fault> {
    let Some(starts) = Starts::listed(problem) else { return Ok(None) };
    let survey = surveyor.fly(controller, &starts.points, NOISE, false)?.weighted(starts.weights.as_deref());
    problem.targets().try_for_each(|target| arrival::values(target, &survey).map(drop))?;
    Ok(Some((survey, starts)))
}

/// Sets J and the optimality gap.
fn total(problem: &Problem, report: &mut Report) {
    let along_the_way = report.running_cost + report.final_cost;
    let has_final_cost = problem.costs.iter().any(|cost| cost.is_final());
    report.cost = match problem.kl_weight() {
        Some(weight) => {
            let kls = report
                .waypoints
                .iter()
                .map(|waypoint| waypoint.kl)
                .chain(problem.target.iter().map(|_| report.kl));
            kls.sum::<Option<f64>>().map(|kl| along_the_way + weight * kl)
        }
        None => (has_final_cost || !problem.has_targets()).then_some(along_the_way),
    };
    let achieved = if problem.kl_weight().is_some() { report.cost } else { Some(along_the_way) };
    report.optimality_gap =
        achieved.zip(report.optimum).and_then(|(achieved, optimum)| finite((achieved - optimum) / optimum));
}

/// The higher of the fresh and the listed starts' rates for one chance constraint, and the higher bound.
fn worst_breaches(flights: &[(Survey, Starts)], constraint: usize) -> (Breaches, f64) {
    let each = flights.iter().map(|(survey, starts)| (&survey.breaches[constraint], starts));
    let worst = each.clone().map(|(breaches, _)| breaches).max_by(|a, b| a.rate.total_cmp(&b.rate));
    let bound = each.map(|(breaches, starts)| starts.upper_bound(breaches.rate)).fold(0.0, f64::max);
    (worst.cloned().unwrap_or_default(), bound)
}

fn invertibility(problem: &Problem, controller: &Controller, flow: Option<&Survey>) -> Invertibility {
    let not_applicable = |basis: &str| Invertibility { basis: basis.to_owned(), ..Invertibility::default() };
    let Some(survey) = flow else { return not_applicable("the terminal cost does not rest on it") };
    if let Some(certificate) = controller.certify(problem) {
        return Invertibility {
            status: InvertibilityStatus::Certified,
            margin: Some(certificate.margin),
            basis: certificate.basis,
        };
    }
    match survey.fold_margin {
        margin if margin > 0.0 => Invertibility {
            status: InvertibilityStatus::Sampled,
            margin: Some(margin),
            basis: format!("no determinant changes sign on {} trajectories", survey.count),
        },
        margin => Invertibility {
            margin: Some(margin),
            ..not_applicable("the closed loop folds or collapses on some trajectories")
        },
    }
}

pub(super) fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}
