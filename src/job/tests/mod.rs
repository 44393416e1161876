mod closed_forms;
mod derivatives;
mod formulas;
mod meaning;
mod ranges;
mod refusals;
mod swarms;
mod term_refusals;
mod terms;

use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

use super::{Datasets, Invalid, JobSpec, Limits, Problem};

/// A valid job with the fields of `changes` in place of its own.
fn job(changes: Value) -> Value {
    let mut job = json!({
        "horizon": 3,
        "dynamics": {"type": "single_integrator", "dim": 2, "dt": 0.1},
        "initial": {"type": "gaussian", "mean": [0, 0], "covariance": 1},
        "target": {"type": "gaussian", "mean": [1, 1], "covariance": 1},
    });
    job.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    job
}

fn submit(changes: Value) -> Result<Problem, Invalid> {
    Problem::within(JobSpec::from_value(job(changes))?, Datasets::new(), &Limits::default())
}

/// A plant with the states `x` and `y`, the control `u`, and the given fields.
fn formula_plant(fields: Value) -> Value {
    let mut dynamics = json!({"type": "expression", "states": ["x", "y"], "controls": ["u"]});
    dynamics.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    json!({"dynamics": dynamics})
}

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let close =
        found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(close, "{found:?} is not within {tolerance} of {expected:?}");
}
