//! Where a stationary policy's flights go on from, so that it learns to hold and not just to arrive.

use drover::control::Controller;
use drover::job::{Problem, Role};
use drover::judge::{Survey, Surveyor};
use drover::linalg::{self, Points};
use drover::random::stream;

use crate::solve::tuning::family::{LATER_HORIZONS, LATER_STARTS};

/// A few horizons in a row, for as long as they stay finite. `draw` names the samples.
fn flights(problem: &Problem, controller: &Controller, draw: u64) -> Vec<Survey> {
    let (surveyor, rng) = (Surveyor::new(problem), &mut stream(problem.seed(), "later starts", draw));
    let mut starts = problem.initial.part(Role::Training).sample(LATER_STARTS, rng);
    let fly = |horizon| {
        let survey = surveyor
            .after(horizon)
            .fly(controller, &starts, &format!("later noise {draw} {horizon}"), false)
            .ok()?;
        starts.clone_from(&survey.ends);
        Some(survey)
    };
    (0..LATER_HORIZONS).map_while(fly).collect()
}

pub fn later_starts(problem: &Problem, controller: &Controller, iteration: u64) -> Option<Points> {
    let ends = flights(problem, controller, iteration + 1).into_iter().map(|survey| survey.ends);
    ends.reduce(|all, ends| linalg::joined(&all, &ends))
}

/// What the last of those horizons costs, on samples that training does not see. It is huge after a blow-up.
pub fn later_cost(problem: &Problem, controller: &Controller) -> f64 {
    let cost = flights(problem, controller, 0)
        .get(LATER_HORIZONS - 1)
        .map(|last| last.running_cost + last.final_cost);
    cost.unwrap_or(f64::INFINITY).min(f32::MAX.into())
}
