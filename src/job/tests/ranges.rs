//! Inputs, uncertain parameters and sensors.

use serde_json::json;

use super::refusals::refused;
use super::{assert_close, formula_plant, submit};

#[test]
fn a_range_rides_along_as_a_state_that_never_changes() {
    let mut job = formula_plant(json!({
        "rate": ["wind", "u/mass + goal"], "dt": 0.5, "parameters": {"wind": {"mean": 3, "deviation": 2}, "mass": {"low": 1, "high": 3}},
    }));
    job["inputs"] = json!({"goal": {"low": 0, "high": 6}});
    let problem = submit(job).unwrap();
    assert_eq!(problem.names.carried, ["goal", "mass", "wind"]);
    assert_eq!(problem.plant.observed(), 3);
    assert_close(
        problem.plant.step(0, &[0.0, 0.0, 1.0, 2.0, 4.0], &[6.0]).as_slice(),
        &[2.0, 2.0, 1.0, 2.0, 4.0],
        1e-12,
    );
    let moments = problem.initial.moments();
    assert_close(moments.mean.as_slice(), &[0.0, 0.0, 3.0, 2.0, 3.0], 1e-12);
    assert_close(moments.covariance.diagonal().as_slice(), &[1.0, 1.0, 3.0, 1.0 / 3.0, 4.0], 1e-12);
}

#[test]
fn a_bad_range_or_sensor_is_refused_by_its_field() {
    let input = |range| json!({"inputs": {"goal": range}});
    refused(input(json!(3)), "/inputs/goal", "a range, such as");
    refused(input(json!({"low": 2, "high": 1})), "/inputs/goal/high", "swap them");
    refused(input(json!({"low": 0})), "/inputs/goal/high", "is required");
    refused(input(json!({"low": 0, "mean": 1})), "/inputs/goal", "keep one pair");
    refused(input(json!({"mean": 0, "deviation": -1})), "/inputs/goal/deviation", "must not be negative");
    let unit = json!({"low": 0, "high": 1});
    refused(json!({"inputs": {"x0": unit}}), "/inputs/x0", "used twice");
    refused(json!({"inputs": {"a": unit}, "define": {"a": "1"}}), "/define/a", "used twice");
    refused(
        json!({"inputs": {"a": unit}, "constraints": {"require": [{"that": "a <= 1"}]}}),
        "/constraints/require/0/that",
        "no state",
    );
    let many: serde_json::Map<_, _> = (0..63).map(|index| (format!("a{index}"), unit.clone())).collect();
    refused(json!({"inputs": many}), "/inputs", "--max-dimension");
    refused(
        formula_plant(json!({"next": ["x + u", "y"], "parameters": {"m": [1, 2]}})),
        "/dynamics/parameters/m",
        "a range",
    );
    refused(
        formula_plant(json!({"next": ["x + u", "y"], "sensor_covariance": [1]})),
        "/dynamics/sensor_covariance",
        "2 states",
    );
    refused(json!({"stationary": true, "solver": {"type": "exact"}}), "/stationary", "`neural`");
    refused(json!({"inputs": {"a": unit}, "solver": {"type": "exact"}}), "/inputs", "`neural`");
}
