//! Chooses among linear feedbacks for a path by flying them.

use drover::control::Controller;
use drover::job::Structure;
use drover::judge::{Surveyor, TargetUnits};
use drover::linalg::Points;
use rayon::prelude::*;

use super::continuation::Continuation;
use super::covariance::DualPoint;
use super::ddp::Ddp;
use super::feedback::{Design, controller};
use super::framing;
use super::leverage::Leverage;
use super::outliers::outliers_lost;
use super::outlook::must_fill;
use crate::solve::tuning::feedback::{AGREEMENT, DESIGNS};
use crate::solve::tuning::search::FINISHING;

pub struct Choice {
    pub design: Design,
    pub controller: Controller,
    /// See [`super::PlanFigures`].
    pub is_optimal: bool,
    pub leverages: Vec<Leverage>,
}

/// Where the target is to be filled, this first moves `path` to the weight at which the whole KL is `allowed_miss`.
pub fn choose(path: &mut Continuation, surveyor: &Surveyor, outliers: &Points, allowed_miss: f64) -> Choice {
    let (problem, fit, plain) = (path.ddp.model.problem, path.ddp.model.fit, Design::plain(&path.ddp));
    if must_fill(problem) && problem.kl_weight().is_none() {
        let spread_miss =
            |ddp: &Ddp| plain.solve(ddp).map(|point| point.miss()).filter(|miss| miss.is_finite());
        path.allow(FINISHING);
        path.find_weight(allowed_miss, |ddp| spread_miss(ddp).unwrap_or(0.0));
    }

    let (ddp, is_quadratic) = (&path.ddp, problem.is_linear_quadratic_gaussian());
    let point = plain.solve(ddp);
    let is_the_problem_itself = is_quadratic && !plain.holds && fit.invented.amax() == 0.0;
    let as_controller =
        |point: Option<&DualPoint>| controller(problem, &ddp.path, point.map(|point| point.gains.as_slice()));
    let mut choice = Choice {
        controller: as_controller(point.as_ref()),
        is_optimal: is_the_problem_itself && point.as_ref().is_some_and(|point| point.is_optimal),
        leverages: point.as_ref().map_or(vec![Leverage::default(); fit.targets.len()], DualPoint::leverages),
        design: Design { price: point.as_ref().map(|point| point.price.clone()), ..plain.clone() },
    };

    let is_linear = problem.plant.structure() == Structure::Affine && problem.saturation.is_none();
    let robust = DESIGNS.iter().filter(|_| !is_linear);
    let mut others: Vec<_> =
        robust.map(|&(cohesion, model_error)| Design { cohesion, model_error, ..plain.clone() }).collect();
    others.extend((plain.holds && is_quadratic).then(|| Design { holds: false, ..plain.clone() }));
    if others.is_empty() {
        return choice;
    }
    let rank = ranking(ddp, surveyor, outliers);
    let mut best = rank(&choice.controller);
    let expected = ddp.cost() + ddp.barriers.target_weight * ddp.miss();
    if best.0 == 0 && point.is_some() && !plain.holds && best.1 - expected <= AGREEMENT * ddp.magnitude() {
        return choice;
    }
    let tried = |design: Design| {
        let point = design.solve(ddp);
        let controller = as_controller(point.as_ref());
        (rank(&controller), Design { price: point.map(|point| point.price), ..design }, controller)
    };
    for (rank, design, controller) in others.into_par_iter().map(tried).collect::<Vec<_>>() {
        if rank < best {
            (best, choice.design, choice.controller) = (rank, design, controller);
        }
    }
    choice
}

/// Orders controllers first by the rare starts that they lose, and then by their cost against the Gaussian fits.
fn ranking<'a>(
    ddp: &'a Ddp,
    surveyor: &'a Surveyor,
    outliers: &'a Points,
) -> impl Fn(&Controller) -> (usize, f64) + Sync + 'a {
    let (problem, fit) = (ddp.model.problem, ddp.model.fit);
    let is_spread = must_fill(problem);
    let (starts, units) = (
        framing::starts(problem, &(&fit.invented * f64::from(u8::from(is_spread)))),
        TargetUnits::all(problem),
    );
    let cost = move |controller: &Controller| {
        let survey = surveyor.fly(controller, &starts, "frames", false).ok()?;
        let kls =
            problem.targets().zip(&units).map(|(target, units)| Some(units.gaussian_kl(target, &survey)?.0));
        let kl: Option<f64> = kls.sum();
        Some(survey.running_cost + survey.final_cost + ddp.barriers.target_weight * kl?)
    };
    move |controller| {
        (outliers_lost(problem, controller, outliers), cost(controller).unwrap_or(f64::INFINITY))
    }
}
