//! The live particle cloud: a few trajectories of the policy so far.

use drover::api::Particles;
use drover::control::Controller;
use drover::job::Problem;
use drover::judge::rollout;
use drover::linalg::each_point;
use drover::random::stream;

const TRAJECTORIES: usize = 100;
const MAX_STEPS: usize = 60;
/// Wide states get fewer trajectories, so that a cloud stays near 300 kB.
const MAX_NUMBERS: usize = 30_000;

/// Draws from streams of its own, so watching a job does not change its policy.
pub fn cloud(problem: &Problem, controller: &Controller, iteration: u64) -> Particles {
    let horizon = problem.horizon();
    let steps: Vec<_> = (0..horizon).step_by(horizon.div_ceil(MAX_STEPS)).chain([horizon]).collect();
    let width = problem.names.states.len();
    let count = (MAX_NUMBERS / (steps.len() * width)).clamp(1, TRAJECTORIES);
    let mut rng = stream(problem.seed(), "particles", 0);
    let starts = problem.initial.sample(count, &mut rng);
    let target = problem.target.as_ref();
    let targets = target.map(|target| target.law.sample(count, &mut rng)).unwrap_or_default();
    let states = each_point(&starts)
        .filter_map(|start| rollout(problem, controller, 0, start, Some(&mut rng)).ok())
        .filter_map(|flight| {
            steps.iter().map(|&step| narrow(&flight.states.column(step).as_slice()[..width])).collect()
        })
        .collect();
    let target_samples = each_point(&targets).filter_map(narrow).collect();
    Particles {
        iteration,
        steps,
        states,
        target_samples,
        target_dims: target.map_or_else(Vec::new, |target| target.dims.clone()),
    }
}

/// `None` for a point past the range of f32.
fn narrow(point: &[f64]) -> Option<Vec<f32>> {
    point.iter().map(|&value| Some(value as f32).filter(|value| value.is_finite())).collect()
}
