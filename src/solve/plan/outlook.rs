//! Whether training could improve on a plan by enough to be worth its time.

use drover::control::Controller;
use drover::job::terms::{ChanceConstraint, Region};
use drover::job::{Problem, Role, Structure};
use drover::judge::Surveyor;
use drover::linalg;
use drover::random::stream;

use super::continuation::Continuation;
use super::fit::gather_angles;
use super::framing;
use super::model::Model;
use crate::solve::tuning::outlook::{
    DEAR_GATHERING, DEAR_ROOM, FEW_COLLIDE, NARROW, OUT_OF_REACH, SAMPLES, SHRINK, SMALL_GAIN,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outlook {
    /// The plan meets every limit, and an affine policy is about as good as any.
    Good,
    /// Not even the mean start can meet them, as far as the search can tell.
    Hopeless,
    Trainable,
}

/// Whether the start and the targets are single lumps, so that their means stand for them.
pub fn is_one_lump(problem: &Problem) -> bool {
    problem.initial.is_gaussian() && problem.targets().all(|target| target.law.is_gaussian())
}

/// Whether some target asks for a least spread.
pub fn must_fill(problem: &Problem) -> bool {
    problem.targets().any(|target| !target.is_within)
}

/// Under a linear plant the cloud's mean is a path like any other, whatever its shape. So where no path comes near
/// the target's mean, no policy does.
pub fn mean_is_out_of_reach(path: &Continuation, max_kl: f64) -> bool {
    let problem = path.ddp.model.problem;
    let is_linear = problem.plant.structure() == Structure::Affine && problem.constraints.is_empty();
    is_linear
        && problem.has_targets()
        && problem.targets().all(|target| target.is_plain)
        && !path.is_feasible(OUT_OF_REACH * max_kl)
}

/// Whether a plan that is `heedless` of the shapes is a better start than one that takes its mean round them.
pub fn flows_round(problem: &Problem, heedless: &Controller, heedful: &Controller) -> bool {
    let (surveyor, starts) = (Surveyor::new(problem), framing::true_starts(problem));
    let shapes = problem.constraints.iter().position(ChanceConstraint::is_shapes);
    let [heedless, heedful] = [heedless, heedful].map(|controller| {
        let survey = surveyor.fly(controller, &starts, "outlook noise", false).ok()?;
        Some((survey.breaches[shapes?].rate, survey.running_cost + survey.final_cost))
    });
    let (Some((rate, cost)), Some((other_rate, other_cost))) = (heedless, heedful) else {
        return heedful.is_none();
    };
    let is_dear = other_cost - cost > cost.abs();
    (rate <= other_rate && cost < other_cost) || (rate < FEW_COLLIDE && is_dear)
}

/// For a plan that meets every limit. The costs are those of the mean's path, before and after it got its margins.
pub fn leaves_little(
    model: &Model,
    surveyor: &Surveyor,
    controller: &Controller,
    [tight_cost, mean_cost]: [f64; 2],
) -> bool {
    let (problem, widths) = (model.problem, model.fit.widths_at(0.5));
    // A cloud that is not narrow beside an obstacle may do better to part and flow round it.
    let is_large =
        |region: Region| region.half_widths.component_div(&widths.select_rows(&region.dims)).max() > NARROW;
    let mut potentials = problem.costs.iter().filter_map(|cost| cost.region());
    // The plan knows nothing of how members meet.
    if problem.has_pairs()
        || (must_fill(problem) && (problem.kl_weight().is_some() || !is_one_lump(problem)))
        || !potentials.all(is_large)
    {
        return false;
    }
    let cheap_room = if model.obstacles.iter().cloned().all(is_large) { DEAR_ROOM } else { SMALL_GAIN };
    if !model.obstacles.is_empty() && mean_cost - tight_cost > cheap_room * mean_cost.abs() {
        return false;
    }
    let mean = &model.fit.start.mean;
    let mut starts =
        problem.initial.part(Role::Training).sample(SAMPLES, &mut stream(problem.seed(), "outlook", 0));
    gather_angles(problem, &mut starts);
    let offsets = linalg::centred(&starts, mean);
    // Flights and their mirror images, so that all that is odd in the offsets and the noise cancels.
    let spread_cost = |scale: f64| {
        let cost = |scale: f64| {
            let starts = linalg::centred(&(&offsets * scale), &-mean);
            let survey =
                surveyor.with_noise_times(scale).fly(controller, &starts, "outlook noise", false).ok()?;
            Some(survey.running_cost + survey.final_cost)
        };
        Some((cost(scale)? + cost(-scale)?) / 2.0)
    };
    let Some(whole) = spread_cost(1.0) else { return false };
    let is_small = |gain: f64| gain.abs() <= SMALL_GAIN * whole.abs();
    // Where the cost grows with the square of the spread, the job is linear-quadratic as far as the cloud reaches.
    // That holds for any affine policy on a linear plant, even one that walls have forced to gather a wide cloud.
    let may_part = !model.obstacles.is_empty()
        && !problem.initial.is_gaussian()
        && whole - mean_cost > DEAR_GATHERING * mean_cost.abs();
    // Nor is the plan's feedback the best where it takes for known what the policy is not told.
    let is_told_all = problem.plant.sensor.is_none() && problem.plant.observed() == problem.states();
    is_small(whole - mean_cost)
        || is_told_all
            && !may_part
            && spread_cost(0.0)
                .zip(spread_cost(SHRINK))
                .is_some_and(|(none, shrunk)| is_small(whole - none - (shrunk - none) / SHRINK.powi(2)))
}
