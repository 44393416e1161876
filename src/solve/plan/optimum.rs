//! The optimum of a linear-Gaussian problem in milliseconds, for the reports of the learning solvers.

use drover::problem::Problem;

use super::goal::Goal;
use super::path::{Path, PathSolver};
use super::search::best_path;
use super::spread_problem;

/// What the `exact` solver would reach. `None` outside its class, and where the target is out of reach.
pub fn optimum(problem: &Problem) -> Option<f64> {
    if problem.outside_exact_class().is_some() {
        return None;
    }
    let goal = Goal::new(problem);
    let mut found = best_path(problem, &goal, 1e-3, None)?;
    let mean_cost = match problem.kl_weight {
        Some(_) => {
            found.solver.improve(&mut found.path, 5, 1e-12);
            found.solver.cost(&found.path)
        }
        None => hard_end_cost(&mut found.solver, &mut found.path)?,
    };
    let steps = found.path.linearise(problem);
    let mut spread = spread_problem(problem, &goal, &steps);
    spread.start = goal.start.covariance.clone();
    let response = spread.solve(
        problem.kl_weight.unwrap_or(f64::INFINITY),
        1e9 * (mean_cost + problem.control_cost.trace()),
        &|| false,
    )?;
    response.is_optimal.then_some(mean_cost + response.bound)
}

/// The method of multipliers: aiming past the target by the last miss hits it under a moderate weight.
fn hard_end_cost(solver: &mut PathSolver, path: &mut Path) -> Option<f64> {
    for _ in 0..30 {
        solver.improve(path, 3, 0.0);
        let offset = solver.end_offset(path);
        if offset.amax() < 1e-7 {
            return Some(solver.running_cost(path));
        }
        solver.aim -= offset;
        solver.weight *= 2.0;
    }
    None
}
