//! Waypoints, pair costs and weighted points.

use serde_json::{Value, json};

use super::refusals::refused;
use super::{assert_close, submit};
use crate::linalg::Moments;
use crate::random::stream;

fn waypoint(step: i64) -> Value {
    json!({"step": step, "type": "gaussian", "mean": [0], "covariance": 1, "dims": ["x1"]})
}

fn weighted(weights: Value) -> Value {
    json!({"type": "samples", "points": [[0, 5], [1, 5], [3, 5], [9, 9]], "weights": weights})
}

#[test]
fn a_waypoint_is_a_target_at_its_own_step_and_needs_no_other() {
    let of = json!({"step": 2, "type": "gaussian", "mean": [0], "covariance": 1, "of": ["x0 + k"]});
    let problem =
        submit(json!({"waypoints": [of, waypoint(1)], "target": null, "constraints": {"max_kl": 0.2}}))
            .unwrap();
    let found: Vec<_> =
        problem.stacked_targets().map(|(target, rows)| (target.step, rows, target.max_kl)).collect();
    assert_eq!(found, [(2, 0..1, 0.2), (1, 1..2, 0.2)]);
    assert_eq!(problem.waypoints[0].values_at(&crate::linalg::Points::repeat(2, 1, 0.5))[0], 2.5);
}

#[test]
fn weights_set_the_moments_and_the_draws() {
    let law = submit(json!({"initial": weighted(json!([4, 2, 2, 0]))})).unwrap().initial;
    let drawn = Moments::of(&law.sample(4000, &mut stream(0, "test", 0)));
    for moments in [law.moments(), drawn] {
        assert_close(moments.mean.as_slice(), &[1.0, 5.0], 1e-3);
        assert_close(moments.covariance.as_slice(), &[1.5, 0.0, 0.0, 0.0], 1e-3);
    }
    assert_eq!(law.sample_count(), Some(3));
}

#[test]
fn each_fault_names_its_field() {
    let mut wide = waypoint(1);
    wide["mean"] = json!([0, 0]);
    let mixture = json!({"step": 1, "type": "uniform", "low": [0, 0], "high": [1, 1]});
    let uneven: Vec<_> = (0..30).map(|place| if place == 0 { 100 } else { 1 }).collect();
    let points: Vec<_> = (0..30).map(|place| [place, place % 7]).collect();
    let pair = |text: &str| json!({"cost": {"pair": text}});
    for (changes, pointer, words) in [
        (json!({"waypoints": [waypoint(1), waypoint(0)]}), "/waypoints/1/step", "from 1 to the horizon, 3"),
        (json!({"waypoints": [waypoint(4)]}), "/waypoints/0/step", "from 1 to the horizon, 3"),
        (json!({"waypoints": [wide]}), "/waypoints/0/mean", "2 coordinates"),
        (json!({"waypoints": vec![waypoint(1); 33]}), "/waypoints", "limit of 32"),
        (json!({"waypoints": [waypoint(1)], "stationary": true}), "/waypoints", "does not know the step"),
        (json!({"waypoints": [waypoint(1)], "constraints": {"max_kl": -1}}), "/constraints/max_kl", "-1"),
        (json!({"waypoints": [mixture], "solver": {"type": "exact"}}), "/waypoints/0", "`gaussian`"),
        (json!({"waypoints": [waypoint(1)], "solver": {"type": "paper"}}), "/waypoints", "`paper`"),
        (json!({"target": waypoint(1)}), "/target/step", "`waypoints`"),
        (pair("x0^2"), "/cost/pair", "reads no other member"),
        (pair("other(x0 - other(x1))"), "/cost/pair", "inside `other`"),
        (json!({"cost": {"pair": "x0*other(x0)"}, "solver": {"type": "exact"}}), "/cost/pair", "`exact`"),
        (
            json!({"cost": {"running": "near"}, "define": {"near": "other(x0)"}}),
            "/cost/running",
            "only `cost.pair`",
        ),
        (
            json!({"constraints": {"require": [{"that": "x0 <= other(x0)"}]}}),
            "/constraints/require/0/that",
            "only `cost.pair`",
        ),
        (json!({"initial": weighted(json!([1, 2]))}), "/initial/weights", "2 weights for 4 points"),
        (json!({"initial": weighted(json!([1, -2, 1, 1]))}), "/initial/weights", "point 1 has the weight"),
        (json!({"initial": weighted(json!([0, 0, 0, 0]))}), "/initial/weights", "every weight is 0"),
        (json!({"initial": weighted(json!("mass"))}), "/initial/weights", "no named columns"),
        (
            json!({"target": {"type": "samples", "points": points, "weights": uneven}}),
            "/target/weights",
            "worth of 2",
        ),
    ] {
        refused(changes, pointer, words);
    }
}
