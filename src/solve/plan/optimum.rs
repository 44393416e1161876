//! The optimum of a linear-Gaussian problem in milliseconds, for the reports of the learning solvers.

use drover::job::Problem;
use drover::job::terms::Weighs;

use super::ddp::Ddp;
use super::effort::Effort;
use super::feedback::Design;
use super::fit::GaussianFit;
use super::search::best_path;
use super::transcribe;
use crate::solve::clock::Clock;

/// What the `exact` solver would reach. `None` where Riccati equations do not give it, and where the
/// target is out of reach.
pub fn optimum(problem: &Problem) -> Option<f64> {
    if !problem.is_linear_quadratic_gaussian() {
        return None;
    }
    let fit = GaussianFit::new(problem);
    let (model, line) = transcribe(problem, &fit, (&[], None));
    let mut ddp = best_path(&model, &line, 1e-3, Clock::unlimited())?.ddp;
    ddp.effort = Effort::new(Clock::unlimited());
    let mean_cost = match problem.kl_weight() {
        Some(weight) => {
            ddp.improve(5, 1e-12);
            ddp.cost() + weight * ddp.miss()
        }
        None => hard_end_cost(&mut ddp)?,
    };
    let (mut steering, _) = Design { holds: false, ..Design::plain(&ddp) }.problem(&ddp);
    steering.start = fit.start.covariance.clone();
    let scale = 1e9 * (mean_cost + problem.quadratic_weight(Weighs::Control).trace());
    steering
        .arrivals
        .iter_mut()
        .for_each(|arrival| arrival.weight = problem.kl_weight().unwrap_or(f64::INFINITY));
    let point = steering.solve(scale, None, &|| false)?;
    point.is_optimal.then_some(mean_cost + point.bound)
}

/// The method of multipliers: aiming past the target by the last miss hits it under a moderate weight.
fn hard_end_cost(ddp: &mut Ddp) -> Option<f64> {
    for _ in 0..30 {
        ddp.improve(3, 0.0);
        let offset = ddp.end_offset();
        if offset.amax() < 1e-7 {
            return Some(ddp.cost());
        }
        ddp.barriers.aim -= offset;
        ddp.barriers.target_weight *= 2.0;
    }
    None
}
