//! Small jobs, and policies whose answers are known without training.

use std::sync::Arc;

use drover::control::{Controller, Feedback, Policy, Report, Stage};
use drover::job::Problem;
use drover::linalg::{Matrix, Vector};
use serde_json::{Value, json};

/// Four steps of `x⁺ = x + u/2` in the plane.
pub fn quick_job() -> Value {
    json!({
        "name": "quick",
        "horizon": 4,
        "dynamics": {"type": "single_integrator", "dim": 2, "dt": 0.5},
        "initial": {"type": "gaussian", "mean": [-2, 0], "covariance": 1},
        "target": {"type": "gaussian", "mean": [2, 0], "covariance": 0.5},
        "cost": {"kl_weight": 60},
        "solver": {"max_iterations": 20, "hidden": [8], "batch_size": 64},
    })
}

/// A [`quick_job`] with a target of few points, which makes even its report quick.
pub fn tiny_job() -> Value {
    let points: Vec<_> =
        (0..100).map(|index| [2.0 + f64::from(index % 10) / 5.0, f64::from(index / 10) / 5.0]).collect();
    with(quick_job(), "/target", json!({"type": "samples", "points": points}))
}

/// A job that trains for all of its iterations, and whose network has something to learn.
pub fn long_job(iterations: u64) -> Value {
    let mut job = quick_job();
    job["obstacles"] = json!([{"type": "gaussian", "center": [0, 0.1], "radius": 1, "weight": 10}]);
    job["solver"] = json!({"max_iterations": iterations, "tolerance": 0, "hidden": [8], "batch_size": 64});
    job
}

pub fn endless_job() -> Value {
    long_job(1_000_000)
}

/// A [`quick_job`] whose states have the names `place` and `speed`.
pub fn named_job() -> Value {
    let (states, next) = (["place", "speed"], ["place + u/2", "speed + v/2"]);
    with(
        quick_job(),
        "/dynamics",
        json!({"type": "expression", "states": states, "controls": ["u", "v"], "next": next}),
    )
}

/// `job` with the value at `pointer` set, where only its last part may be new.
pub fn with(mut job: Value, pointer: &str, value: Value) -> Value {
    let (parent, field) = pointer.rsplit_once('/').unwrap();
    job.pointer_mut(parent).unwrap()[field] = value;
    job
}

/// `u = (offset + k, offset + k) − x` at step k, for [`quick_job`].
pub fn affine_policy(offset: f64) -> Policy {
    affine_policy_for(&quick_job(), offset)
}

pub fn affine_policy_for(job: &Value, offset: f64) -> Policy {
    let problem = Problem::from_json(job.to_string().as_bytes()).unwrap();
    let (states, controls) = (problem.plant.observed(), problem.controls());
    let stage = |step| Stage {
        center: Vector::zeros(states),
        offset: Vector::repeat(controls, offset + step as f64),
        gain: -Matrix::identity(controls, states),
        correction: None,
    };
    let controller =
        Controller { feedback: Feedback::State, stages: (0..problem.stages()).map(stage).collect() };
    let mut report = Report::default();
    report.constraints_met = true;
    Policy { problem: Arc::new(problem), controller, report }
}

/// `x⁺ = x + u/mass`, with two inputs and a mass that is uncertain.
pub fn goal_job(is_stationary: bool) -> Value {
    json!({
        "horizon": 4,
        "stationary": is_stationary,
        "inputs": {"goal": {"low": -1, "high": 0.3}, "bias": {"mean": 0, "deviation": 1}},
        "dynamics": {
            "type": "expression", "states": ["x"], "controls": ["u"], "next": ["x + u/mass"],
            "parameters": {"mass": {"low": 1, "high": 2}}
        },
        "initial": {"type": "gaussian", "mean": [0], "covariance": 1},
        "cost": {"running": "(x - goal)^2"},
    })
}

/// `u = k + goal − x + bias/4`, for a [`goal_job`]. In a stationary one, k is 0.
pub fn goal_policy(job: &Value) -> Policy {
    let mut policy = affine_policy_for(job, 0.0);
    for stage in &mut policy.controller.stages {
        stage.gain = Matrix::from_row_slice(1, 3, &[-1.0, 0.25, 1.0]);
    }
    policy
}

/// A `.npy` file of ones, with a byte for each number.
pub fn byte_array(rows: usize, columns: usize) -> Vec<u8> {
    let header = format!("{{'descr': '|i1', 'fortran_order': False, 'shape': ({rows}, {columns}), }}\n");
    let length = (header.len() as u16).to_le_bytes();
    [b"\x93NUMPY\x01\x00", &length[..], header.as_bytes(), &vec![1; rows * columns]].concat()
}

/// A CSV file of points that fill a square around (−2, 0).
pub fn points_file(rows: usize) -> String {
    let spread = |row: usize, stride: f64| (row as f64 * stride).fract() * 2.0 - 1.0;
    (0..rows)
        .map(|row| format!("{},{}\n", spread(row, 0.754_877_666) - 2.0, spread(row, 0.569_840_291)))
        .collect()
}
