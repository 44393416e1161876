//! Gaussian waypoints, against closed forms.

use serde_json::{Value, json};

use super::{example, gaussian, problem, solve};

fn at(step: usize, mut law: Value) -> Value {
    law["step"] = json!(step);
    law
}

#[test]
fn waypoints_on_every_state_cut_the_job_into_legs() {
    let laws = [
        gaussian(json!([0, 0, 5, 8]), json!([1, 1, 0.2, 0.2])),
        gaussian(json!([4, 6, 0, 0]), json!([0.1, 2, 0.5, 0.3])),
        gaussian(json!([10, 0, 0, 0]), json!(0.4)),
    ];
    for noise in [Value::Null, json!([[0, 0], [0, 0], [0.1, 0], [0, 0.1]])] {
        let plant = json!({"type": "double_integrator", "dim": 2, "dt": 0.1, "noise": noise});
        let cost = |changes: Value| solve(&example(changes)).unwrap().cost;
        let leg = |horizon: usize, from: usize| {
            cost(
                json!({"dynamics": plant, "horizon": horizon, "initial": laws[from], "target": laws[from + 1]}),
            )
        };
        let whole = cost(json!({"dynamics": plant, "waypoints": [at(12, laws[1].clone())]}));
        assert!((whole / (leg(12, 0) + leg(18, 1)) - 1.0).abs() < 1e-5, "{noise}");
    }
}

#[test]
fn a_scalar_pays_the_squared_distances_between_its_laws() {
    // Each leg of n steps costs W2²/n, and after the last waypoint nothing is asked.
    let mut job = json!({
        "horizon": 9,
        "dynamics": {"type": "single_integrator", "dim": 1, "dt": 1},
        "initial": gaussian(json!([0]), json!(1)),
        "waypoints": [at(6, gaussian(json!([1]), json!(0.25))), at(2, gaussian(json!([3]), json!(4)))],
        "solver": {"type": "exact"},
    });
    let cost = |job: &Value| solve(&problem(job)).unwrap().cost;
    assert!((cost(&job) - (10.0 / 2.0 + 6.25 / 4.0)).abs() < 1e-5);
    // Within the wide one, the deviation shrinks evenly over six steps.
    job["waypoints"][1]["within"] = json!(true);
    assert!((cost(&job) - (9.0 / 2.0 + 4.0 / 4.0 + 0.25 / 6.0)).abs() < 1e-5);
}

#[test]
fn a_waypoint_that_is_out_of_reach_is_named() {
    let error =
        solve(&example(json!({"waypoints": [at(1, gaussian(json!([9, 9, 0, 0]), json!(1)))]}))).unwrap_err();
    assert_eq!(error.pointer(), "/waypoints/0/mean");
    assert!(error.to_string().starts_with("at step 1, the waypoint's mean is out of reach"), "{error}");
}

#[test]
fn a_requirement_bends_the_way_and_leaves_the_waypoint_met() {
    let waypoint = at(10, json!({"type": "gaussian", "mean": [4, 3], "covariance": 0.05, "dims": [0, 1]}));
    let free = solve(&example(json!({"waypoints": [waypoint]}))).unwrap();
    let require = json!([{"that": "p1 >= 2", "at": [18, 20]}]);
    let held =
        solve(&example(json!({"waypoints": [waypoint], "constraints": {"require": require}}))).unwrap();
    assert!(held.cost > 1.001 * free.cost && held.risks[0] <= 0.01);
    assert!((held.controller.stages[10].center[1] - 3.0).abs() < 1e-5);
}
