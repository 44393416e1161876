//! Whole solves, judged by what they promise.

mod constraints;
mod machines;
mod misses;
mod optimality;
mod planning;
mod recipes;
mod reliability;
mod swarms;
mod terms;

use std::sync::Arc;

use drover::control::Policy;
use drover::job::Problem;
use drover::linalg::{Points, each_point};
use drover::random::stream;
use serde_json::{Value, json};

use super::{Setup, Solve, SolveError};

fn gaussian(mean: &[f64], covariance: f64) -> Value {
    json!({"type": "gaussian", "mean": mean, "covariance": covariance})
}

fn within(mean: &[f64], covariance: f64) -> Value {
    json!({"type": "gaussian", "mean": mean, "covariance": covariance, "within": true})
}

fn mixture(weights: &[f64], means: &[[f64; 2]], covariance: f64) -> Value {
    let part = |(weight, mean)| json!({"weight": weight, "mean": mean, "covariance": covariance});
    json!({"type": "mixture", "components": weights.iter().zip(means).map(part).collect::<Vec<_>>()})
}

/// A small job in the plane, with the top-level fields of `changes` replaced.
fn job(changes: Value) -> Value {
    let mut job = json!({
        "horizon": 8,
        "dynamics": {"type": "single_integrator", "dim": 2, "dt": 0.25},
        "initial": gaussian(&[0.0, 0.0], 0.1),
        "target": gaussian(&[4.0, 0.0], 0.1),
    });
    job.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    job
}

fn start(job: &Value, warm_start: Option<Policy>, checkpoint: Option<&[u8]>) -> Result<Solve, SolveError> {
    let problem = Problem::from_json(job.to_string().as_bytes()).unwrap();
    Solve::start(Arc::new(problem), Setup { threads: 2, warm_start, interrupt: None }, checkpoint)
}

fn finish(mut solve: Solve) -> Policy {
    while solve.step().unwrap().is_some() {}
    solve.finish().unwrap()
}

fn solve(job: &Value) -> Policy {
    finish(start(job, None, None).unwrap())
}

/// The states of 2,000 fresh trajectories, one cloud per step.
fn clouds(policy: &Policy) -> Vec<Points> {
    let (problem, rng) = (&policy.problem, &mut stream(99, "test", 0));
    let starts = problem.initial.sample(2000, rng);
    let fly =
        |start| drover::judge::rollout(problem, &policy.controller, 0, start, Some(rng)).unwrap().states;
    let paths: Vec<_> = each_point(&starts).map(fly).collect();
    (0..=problem.horizon())
        .map(|step| Points::from_fn(problem.states(), paths.len(), |row, path| paths[path][(row, step)]))
        .collect()
}

fn share(points: &Points, holds: impl Fn(&[f64]) -> bool) -> f64 {
    each_point(points).filter(|point| holds(point)).count() as f64 / points.ncols() as f64
}

#[track_caller]
fn assert_warns(policy: &Policy, words: &str) {
    assert!(
        policy.report.warnings.iter().any(|warning| warning.contains(words)),
        "{:?}",
        policy.report.warnings
    );
}
