//! The affine policy that training starts from: the best one for the problem's Gaussian, linearised stand-in.

mod framing;
mod goal;
mod holding;
mod optimum;
mod outliers;
mod path;
mod search;
mod spread;
mod stage_cost;

use std::time::Instant;

use drover::evaluate::Fault;
use drover::linalg::{Matrix, Vector};
use drover::policy::{Controller, Feedback, Stage};
use drover::problem::{Problem, Structure};
pub use framing::Cloud;
pub use goal::Goal;
pub use optimum::optimum;
pub use outliers::outliers;
use rayon::prelude::*;

use self::holding::{forgets, hold};
use self::outliers::outliers_lost;
use self::path::Path;
use self::search::{Found, best_path};
use self::spread::{Response, Spread};
use super::SolveError;

/// Where the linearisation is only approximate, feedback that also holds the cloud together may do better.
/// These are the shares of the terminal weight that are tried for it.
const COHESIONS: [f64; 6] = [0.0, 1e-3, 3e-2, 1.0, 30.0, 1e3];

pub struct Plan {
    pub goal: Goal,
    /// The terminal cost's weight: the job's, or the one at which the plan reaches the target.
    pub weight: f64,
    /// Roughly what it costs to move the end by one of the target's deviations.
    pub unit_cost: f64,
    /// Whether the dual proves that no policy at all does better at this weight.
    pub is_optimal: bool,
    /// Samples flown under the plan.
    pub cloud: Cloud,
    controller: Controller,
}

impl Plan {
    /// With no weight in the job, the plan aims at a KL of `allowed_miss`. Past `deadline` it stops improving.
    pub fn new(problem: &Problem, allowed_miss: f64, deadline: Option<Instant>) -> Result<Self, SolveError> {
        let goal = Goal::new(problem);
        let Some(mut found) = best_path(problem, &goal, allowed_miss / 2.0, deadline) else {
            let idle = Path {
                states: vec![goal.start.mean.clone(); problem.horizon() + 1],
                controls: vec![Vector::zeros(problem.controls()); problem.horizon()],
            };
            return Err(Cloud::fly(problem, &goal, &controller(problem, &idle, None))
                .err()
                .map_or(SolveError::NoStart, SolveError::from));
        };
        let respond = |found: &Found, cohesion: f64, holds: bool| {
            let (mut steps, weight) = (found.path.linearise(problem), found.solver.weight);
            let holding: Vec<_> =
                steps.iter_mut().filter(|_| holds).map(|(a, b)| hold(a, b, &goal.widths)).collect();
            let mut spread = spread_problem(problem, &goal, &steps);
            let per_step = cohesion * weight / problem.horizon() as f64;
            spread.state_cost += Matrix::from_diagonal(&goal.widths.map(|width| per_step / (width * width)));
            let mut response = spread.solve(weight, weight, &|| found.solver.is_late())?;
            response.gains.iter_mut().zip(holding).for_each(|(gain, holding)| *gain += holding);
            Some(response)
        };
        let must_hold = forgets(problem, &found.path, &goal.widths);
        if problem.kl_weight.is_none() {
            let spread_miss = |found: &Found| respond(found, 0.0, must_hold).map(|response| response.miss());
            found.find_weight(allowed_miss, |found| {
                spread_miss(found).filter(|miss| miss.is_finite()).unwrap_or(0.0)
            });
        }

        let weight = found.solver.weight;
        let is_linear = problem.plant.structure() == Structure::Affine && problem.bounds.is_none();
        let cohesions = &COHESIONS[..if is_linear { 1 } else { COHESIONS.len() }];
        let mut responses: Vec<_> =
            cohesions.iter().map(|&cohesion| respond(&found, cohesion, must_hold)).collect();
        if must_hold && problem.outside_exact_class().is_none() {
            responses.push(respond(&found, 0.0, false));
        }
        let unit_cost =
            responses[0].as_ref().map(Response::unit_cost).filter(|cost| cost.is_finite()).unwrap_or(0.0);
        let is_the_problem_itself =
            problem.outside_exact_class().is_none() && !must_hold && goal.invented.amax() == 0.0;
        let is_optimal =
            is_the_problem_itself && responses[0].as_ref().is_some_and(|response| response.is_optimal);
        let outliers = outliers(problem);
        let fly = |response: &Option<Response>| {
            let controller = controller(problem, &found.path, response.as_ref());
            let cloud = Cloud::fly(problem, &goal, &controller)?;
            Ok::<_, Fault>((
                (outliers_lost(problem, &controller, &outliers), cloud.rank(problem, &goal, weight)),
                cloud,
                controller,
            ))
        };
        let best = responses.par_iter().map(fly).reduce_with(|best, other| match (&best, &other) {
            (Ok(best), Ok(better)) if better.0 < best.0 => other,
            (Err(_), Ok(_)) => other,
            _ => best,
        });
        let (_, cloud, controller) = best.expect("there is a first cohesion")?;
        Ok(Self { goal, weight, unit_cost, is_optimal, cloud, controller })
    }
}

fn spread_problem<'a>(problem: &'a Problem, goal: &'a Goal, steps: &'a [(Matrix, Matrix)]) -> Spread<'a> {
    let n = problem.states();
    Spread {
        steps,
        start: &goal.start.covariance + &goal.invented,
        noise: problem
            .plant
            .noise
            .as_ref()
            .map_or_else(|| Matrix::zeros(n, n), |noise| noise * noise.transpose()),
        control_cost: &problem.control_cost,
        state_cost: problem.state_cost.clone(),
        measure: &goal.measure,
    }
}

fn controller(problem: &Problem, path: &Path, response: Option<&Response>) -> Controller {
    let stage = |step: usize| Stage {
        center: path.states[step].clone(),
        offset: path.controls[step].clone(),
        gain: response.map_or_else(
            || Matrix::zeros(problem.controls(), problem.states()),
            |response| response.gains[step].clone(),
        ),
        correction: None,
    };
    Controller { feedback: Feedback::State, stages: (0..problem.horizon()).map(stage).collect() }
}
