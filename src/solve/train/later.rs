//! Where a stationary policy's flights go on from, so that it learns to hold and not just to arrive.

use drover::control::Controller;
use drover::job::{Problem, Role};
use drover::judge::Surveyor;
use drover::linalg::{self, Points};
use drover::random::stream;

use crate::solve::tuning::family::{LATER_HORIZONS, LATER_STARTS};

/// The ends of a few horizons in a row, for as long as they stay finite.
pub fn later_starts(problem: &Problem, controller: &Controller, iteration: u64) -> Option<Points> {
    let (surveyor, rng) = (Surveyor::new(problem), &mut stream(problem.seed(), "later starts", iteration));
    let mut starts = problem.initial.part(Role::Training).sample(LATER_STARTS, rng);
    let fly = |horizon| {
        let purpose = format!("later noise {iteration} {horizon}");
        starts = surveyor.after(horizon).fly(controller, &starts, &purpose, false).ok()?.ends;
        Some(starts.clone())
    };
    (0..LATER_HORIZONS).map_while(fly).reduce(|all, ends| linalg::joined(&all, &ends))
}
