//! Looks for the mean's best path from several first guesses, and for the weight that reaches the target.

use std::f64::consts::PI;
use std::time::Instant;

use drover::linalg::Vector;
use drover::problem::{Problem, Structure};
use drover::random::{Rng, normal_matrix, stream};
use rayon::prelude::*;

use super::goal::Goal;
use super::path::{Path, PathSolver};
use super::stage_cost::Waypoint;

const MOST_GUESSES: usize = 8;
/// Guesses are cut down so that each of their iterations together takes about this many operations.
const WORK_FOR_GUESSES: usize = 40_000_000;
const ITERATIONS: usize = 40;
const TOLERANCE: f64 = 1e-5;

/// A path, with the solver that holds the weights under which it is best.
pub struct Found<'a> {
    pub solver: PathSolver<'a>,
    pub path: Path,
}

/// With no weight in the job, `allowed_miss` is the KL to aim for.
pub fn best_path<'a>(
    problem: &'a Problem,
    goal: &'a Goal,
    allowed_miss: f64,
    deadline: Option<Instant>,
) -> Option<Found<'a>> {
    let (n, m, horizon) = (problem.states(), problem.controls(), problem.horizon());
    let new_solver = || {
        PathSolver::new(problem, goal, problem.kl_weight.unwrap_or(problem.control_cost.trace()), deadline)
    };
    let plain = Found::from_guess(new_solver(), vec![Vector::zeros(m); horizon], allowed_miss, problem);
    let is_nonlinear = problem.plant.structure() != Structure::Affine;
    let has_obstacles = new_solver().stage.has_obstacles();
    if !is_nonlinear && !has_obstacles {
        return plain;
    }

    let effort = plain.as_ref().map_or(1.0, |found| {
        found.solver.running_cost(&found.path).max(1e-2 * found.solver.cost(&found.path))
    });
    let work = horizon * (4 * (2 * n + m).pow(3) + 4 * n * problem.plant.advance.instructions.len() + 10_000);
    let try_guess = |index: usize| {
        let rng = &mut stream(problem.seed(), "guess", index as u64);
        let mut solver = new_solver();
        solver.weight = plain.as_ref().map_or(solver.weight, |found| found.solver.weight);
        if has_obstacles && (!is_nonlinear || index % 4 != 3) {
            solver.stage.waypoint = Some(random_waypoint(problem, &solver, effort, rng));
        }
        let size = if !is_nonlinear {
            0.0
        } else if solver.stage.waypoint.is_some() {
            0.1
        } else {
            1.0
        };
        Found::from_guess(solver, random_controls(problem, size * size * effort, rng), allowed_miss, problem)
    };
    let others: Vec<_> =
        (0..(WORK_FOR_GUESSES / work).clamp(1, MOST_GUESSES)).into_par_iter().map(try_guess).collect();
    let mut all: Vec<_> = plain.into_iter().chain(others.into_iter().flatten()).collect();

    // One weight for all, so that a path cannot win by missing the target.
    let weight = all.iter().map(|found| found.solver.weight).fold(0.0, f64::max);
    let wall_weight = all.iter().map(|found| found.solver.stage.wall_weight).fold(f64::INFINITY, f64::min);
    let score = |found: &mut Found| {
        found.solver.stage.wall_weight = wall_weight;
        let excess = if problem.kl_weight.is_some() { 0.0 } else { 2.0 * allowed_miss };
        found.solver.running_cost(&found.path) + weight * (found.solver.miss(&found.path) - excess).max(0.0)
    };
    let scores: Vec<_> = all.iter_mut().map(score).collect();
    // A later guess must be clearly better, so that rounding does not pick among equals.
    let best = (0..all.len()).reduce(
        |best, index| {
            if scores[index] < 0.999 * scores[best] { index } else { best }
        },
    )?;
    Some(all.swap_remove(best))
}

impl<'a> Found<'a> {
    fn from_guess(
        solver: PathSolver<'a>,
        controls: Vec<Vector>,
        allowed_miss: f64,
        problem: &Problem,
    ) -> Option<Self> {
        let path = solver.first_path(&solver.straight_line(controls))?;
        let mut found = Self { solver, path };
        let settle = |found: &mut Self| match problem.kl_weight {
            Some(_) => found.improve(),
            None => found.find_weight(allowed_miss, |_| 0.0),
        };
        settle(&mut found);
        let had_waypoint = found.solver.stage.waypoint.take().is_some();
        if found.solver.stage.has_walls() {
            let free_cost = found.solver.cost(&found.path);
            for hardness in [3.0, 30.0] {
                found.solver.stage.wall_weight = hardness * free_cost;
                found.improve();
            }
        }
        if had_waypoint || found.solver.stage.has_walls() {
            settle(&mut found);
        }
        Some(found)
    }

    fn improve(&mut self) {
        self.solver.improve(&mut self.path, ITERATIONS, TOLERANCE);
    }

    /// Sets the weight at which the mean's miss plus `other_miss` is `allowed`. If none is, it is the
    /// least weight that comes about as close as any.
    pub fn find_weight(&mut self, allowed: f64, other_miss: impl Fn(&Self) -> f64) {
        let mut tried: Vec<(f64, f64, Path)> = Vec::new();
        for _ in 0..24 {
            self.improve();
            let (weight, miss) = (self.solver.weight, self.solver.miss(&self.path) + other_miss(self));
            if (0.95..1.02).contains(&(miss / allowed)) || self.solver.is_late() {
                return;
            }
            // The miss falls with the square of the weight, once the weight matters at all.
            let stalls =
                tried.iter().rev().take_while(|(_, earlier, _)| (miss / earlier - 1.0).abs() < 0.02).count();
            let factor =
                (miss / allowed).sqrt().clamp(0.05, 30.0).powi(1 + stalls.min(3) as i32).clamp(1e-2, 1e2);
            let has_mattered = tried.iter().any(|(_, earlier, _)| (miss / earlier - 1.0).abs() > 0.05);
            tried.push((weight, miss, self.path.clone()));
            if stalls >= if has_mattered { 2 } else { 10 } {
                break;
            }
            self.solver.weight *= factor;
        }
        let closest = tried.iter().map(|(_, miss, _)| *miss).fold(f64::INFINITY, f64::min);
        let good = tried.into_iter().filter(|(_, miss, _)| *miss <= allowed.max(1.02 * closest));
        // A target that is met for free puts no floor under the weight, so the first guess stands.
        if let Some((weight, _, path)) = good.reduce(|best, other| {
            if other.0 < best.0 && other.1 > 1.05 * best.1.min(allowed / 1.05) { other } else { best }
        }) {
            (self.solver.weight, self.path) = (weight, path);
        }
    }
}

/// Slow waves in the controls, whose effort is about `effort`.
fn random_controls(problem: &Problem, effort: f64, rng: &mut Rng) -> Vec<Vector> {
    const WAVES: usize = 5;
    let (m, horizon) = (problem.controls(), problem.horizon());
    let amplitudes = normal_matrix(m, WAVES, rng);
    let sizes = problem
        .control_cost
        .diagonal()
        .map(|price| (2.0 * effort / (price * (horizon * m * WAVES) as f64)).sqrt());
    let at = |step: usize| {
        let waves =
            Vector::from_fn(WAVES, |wave, _| (PI * wave as f64 * (step as f64 + 0.5) / horizon as f64).cos());
        let mut control = (&amplitudes * waves).component_mul(&sizes);
        problem.bounds.iter().for_each(|bounds| bounds.clamp(control.as_mut_slice()));
        control
    };
    (0..horizon).map(at).collect()
}

/// A point beside the middle of the straight line, about as far off as the journey is long.
fn random_waypoint(problem: &Problem, solver: &PathSolver, effort: f64, rng: &mut Rng) -> Waypoint {
    let line = solver.straight_line(vec![Vector::zeros(0); 2]).states;
    let lists = problem
        .keep_outs
        .iter()
        .map(|shape| &shape.dims)
        .chain(problem.potentials.iter().map(|potential| &potential.dims));
    let mut is_used = Vector::zeros(problem.states());
    lists.flatten().for_each(|&dim| is_used[dim] = 1.0);
    let sizes = problem
        .keep_outs
        .iter()
        .map(|shape| shape.half_widths.at(0).min())
        .chain(problem.potentials.iter().map(|potential| potential.radius));
    let reach = sizes.fold(0.4 * (&line[2] - &line[0]).component_mul(&is_used).norm(), f64::max);
    let point = &line[1] + normal_matrix(problem.states(), 1, rng).column(0) * reach;
    Waypoint { step: problem.horizon() / 2, point, stiffness: is_used * ((100.0 * effort).sqrt() / reach) }
}
