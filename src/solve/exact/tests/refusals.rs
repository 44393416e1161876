use super::*;

/// Two states, of which only the first has a control.
fn half_controlled(noise: f64, mean: [f64; 2], variances: [f64; 2]) -> Result<Solution, Error> {
    solve(&example(json!({
        "horizon": 8,
        "dynamics": {"type": "linear", "A": [[1, 0], [0, 1]], "B": [[1], [0]], "noise": [[noise], [0]]},
        "initial": gaussian(json!([0, 1]), json!([1, 4])),
        "target": gaussian(json!(mean), json!(variances)),
    })))
}

#[test]
fn an_uncontrollable_state_is_no_obstacle_if_it_arrives_by_itself() {
    let optimum = half_controlled(0.0, [4.0, 1.0], [9.0, 4.0]).unwrap().cost;
    assert!((optimum - (16.0 + 4.0) / 8.0).abs() < 1e-5, "{optimum}");
}

#[test]
fn an_unreachable_mean_is_named_with_its_nearest_value() {
    let message = half_controlled(0.0, [4.0, 2.5], [9.0, 4.0]).unwrap_err().to_string();
    assert!(
        message.contains("coordinate 1 has the mean 1.000000e0 where the target has 2.500000e0"),
        "{message}"
    );
}

#[test]
fn an_unreachable_covariance_is_named_with_its_nearest_spread() {
    let near = |ratio: f64, expected: f64| (ratio / expected - 1.0).abs() < 1e-3;
    // The last step's noise comes after the last control.
    for variance in [0.2, 0.01, 1e-8] {
        let error = half_controlled(0.5, [4.0, 1.0], [variance, 4.0]).unwrap_err();
        assert!(
            matches!(error, Error::TooWide { coordinate: 0, ratio } if near(ratio, 0.5 / variance.sqrt())),
            "{error}"
        );
    }
    let error = half_controlled(0.0, [4.0, 1.0], [1.0, 16.0]).unwrap_err();
    assert!(matches!(error, Error::TooNarrow { coordinate: 1, ratio } if near(ratio, 0.5)), "{error}");
}

#[test]
fn feedback_cannot_spread_a_singular_start_without_noise() {
    let at_rest = gaussian(json!([0, 0, 0, 0]), json!([1, 1, 0, 0]));
    let error = solve(&example(json!({"initial": at_rest}))).unwrap_err();
    assert!(matches!(error, Error::Rank { wanted: 4, available: 2 }), "{error}");

    let positions = json!({"type": "gaussian", "dims": [0, 1], "mean": [3, 0], "covariance": 4});
    // Moving a position by d in 30 steps of 0.1 s costs d² over the sum of (0.01·k)².
    let expected = (9.0 + 2.0) / (0..30).map(|k| (0.01 * f64::from(k)).powi(2)).sum::<f64>();
    assert_solves(&example(json!({"initial": at_rest, "target": positions})), expected, "at rest");
}

#[test]
fn a_relaxation_that_needs_a_random_control_is_refused() {
    let error = solve(&example(json!({
        "horizon": 3,
        "dynamics": {"type": "linear", "A": [[0]], "B": [[1]]},
        "initial": gaussian(json!([0]), json!(1)),
        "target": gaussian(json!([0]), json!(1)),
    })));
    assert!(matches!(error, Err(Error::Lossy { step: 2 })), "{error:?}");
}

#[test]
fn jobs_that_cannot_be_done_say_why() {
    let exploding = json!({
        "dynamics": {"type": "linear", "A": [[1, 0], [0, 1e30]], "B": [[1], [0]]},
        "initial": gaussian(json!([0, 1]), json!(1)),
        "target": gaussian(json!([0, 1]), json!(1)),
    });
    let uniform = json!({"type": "uniform", "low": [0, 0, 0, 0], "high": [1, 1, 1, 1]});
    let cases = [
        (example(exploding), "blows up"),
        (example(json!({"solver": {"type": "exact", "max_seconds": 1e-9}})), "raise `solver.max_seconds`"),
        (example(json!({"solver": {}, "initial": uniform})), "needs a `gaussian` initial distribution"),
    ];
    for (problem, expected) in cases {
        let message = solve(&problem).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}
