//! Jobs that the plan alone solves: routes, substeps, scales and kinks.

use drover::control::TerminalCost;
use drover::linalg::Moments;

use super::*;

#[track_caller]
fn planned(job: &Value) -> Policy {
    let policy = solve(job);
    assert!(policy.report.constraints_met && policy.report.training.iterations == 0, "{:?}", policy.report);
    policy
}

#[test]
fn a_good_plan_is_the_answer_unless_the_job_says_how_to_train() {
    let mut job = job(json!({"target": within(&[4.0, 0.0], 0.1)}));
    assert_eq!(planned(&job).report.training.terminal_cost, TerminalCost::Moments);
    job["solver"] = json!({"max_iterations": 20});
    assert_eq!(solve(&job).report.training.iterations, 20);
}

#[test]
fn a_route_leads_out_of_a_dead_end_on_the_side_that_a_requirement_leaves() {
    let wall = |low: [f64; 2], high: [f64; 2]| json!({"type": "box", "low": low, "high": high});
    let policy = solve(&job(json!({
        "horizon": 24,
        "initial": gaussian(&[0.0, 0.0], 0.001),
        "target": within(&[4.0, 0.0], 0.001),
        "obstacles": [wall([2.0, -1.0], [2.1, 3.0]), wall([-1.0, 2.9], [2.1, 3.0]), wall([1.0, -1.0], [2.1, -0.9])],
        "constraints": {"require": [{"that": "x1 >= -0.95"}]},
    })));
    assert!(policy.report.constraints_met, "{:?}", policy.report);
    assert!(clouds(&policy).iter().any(|cloud| share(cloud, |state| state[1] > 2.9) > 0.95));
}

/// `x' = −30·x + u` has `x⁺ = a·x + (1 − a)·u/30` with `a = exp(−30·dt)`. One step of RK4 gives `a = 1.375`.
#[test]
fn rk4_takes_the_substeps_that_a_stiff_plant_needs() {
    let stiff = |substeps: Option<usize>| {
        let dynamics = json!({"type": "expression", "states": ["x"], "controls": ["u"], "dt": 0.1,
            "rate": ["-30*x + u"], "substeps": substeps});
        planned(&job(
            json!({"dynamics": dynamics, "initial": gaussian(&[0.0], 0.01), "target": within(&[1.0], 1e-4)}),
        ))
    };
    for (policy, is_stated) in [(stiff(None), false), (stiff(Some(1)), true)] {
        let a = (-3.0_f64).exp();
        let advance = |x: f64, step| a * x + (1.0 - a) * policy.control(step, &[x]).unwrap()[0] / 30.0;
        let end = (0..8).fold(0.0, advance);
        assert!((end - 1.0).abs() < 0.0032 && policy.report.training.substeps > Some(2), "{end}");
        assert_eq!(policy.report.warnings.iter().any(|warning| warning.contains("too coarse")), is_stated);
    }
}

#[test]
fn the_verdict_comes_from_a_finer_integration_than_the_policy_was_made_for() {
    let with = |integrator: Value| {
        let mut dynamics = json!({"type": "expression", "states": ["x"], "controls": ["u"]});
        dynamics.as_object_mut().unwrap().extend(integrator.as_object().unwrap().clone());
        job(json!({"dynamics": dynamics, "initial": gaussian(&[1.0], 1e-4), "target": within(&[1.0], 1e-4)}))
    };
    // One step of RK4 at a rate of −20, written out.
    let Policy { controller, mut report, .. } = planned(&with(json!({"next": ["x/3 + u/30"]})));
    let stated = with(json!({"rate": ["-20*x + u"], "dt": 0.1})).to_string();
    report.training.substeps = Some(1);
    let problem = Problem::from_json(stated.as_bytes()).unwrap();
    let report = drover::judge::report(&problem, &controller, report.training, None).unwrap();
    assert!(!report.constraints_met && report.warnings.last().unwrap().contains("too coarse"), "{report:?}");
}

#[test]
fn states_with_no_spread_of_their_own_may_have_any_units() {
    let cost = |unit: f64| {
        let rate = [
            "v*cos(heading)",
            "v*sin(heading)",
            &format!("v*tan(steer/{unit})"),
            "push",
            &format!("{unit}*turn"),
        ];
        let policy = planned(&job(json!({
            "horizon": 20,
            "dynamics": {"type": "expression", "states": ["x", "y", "heading", "v", "steer"],
                         "controls": ["push", "turn"], "dt": 0.25, "rate": rate},
            "initial": {"type": "gaussian", "mean": [0, 0, 0, 1, 0], "covariance": [0.01, 0.01, 0.001, 0, 0]},
            "target": {"type": "gaussian", "dims": [0, 1, 2], "mean": [4, 2, 0], "covariance": 0.001, "within": true},
            "constraints": {"controls": {"low": -1, "high": 1}},
        })));
        policy.report.running_cost
    };
    let [plain, tiny, huge] = [1.0, 1e-4, 1e4].map(cost);
    assert!(
        (tiny / plain - 1.0).abs() < 0.005 && (huge / plain - 1.0).abs() < 0.005,
        "{tiny}, {plain}, {huge}"
    );
}

#[test]
fn nineteen_states_on_scales_a_million_apart_need_no_training() {
    let scale = |state: usize| 10_f64.powf(state as f64 / 3.0 - 3.0);
    let entry = |row: usize, column: usize| match row.abs_diff(column) {
        0 => 0.95,
        1 => 0.1 * scale(row) / scale(column),
        _ => 0.0,
    };
    let matrix = |columns: usize, entry: &dyn Fn(usize, usize) -> f64| {
        Vec::from_iter((0..19).map(|row| Vec::from_iter((0..columns).map(|column| entry(row, column)))))
    };
    let law = |mean: f64, width: f64| {
        let each = |part: &dyn Fn(f64) -> f64| Vec::from_iter((0..19).map(|state| part(scale(state))));
        json!({"type": "gaussian", "mean": each(&|scale| mean * scale), "covariance": each(&|scale| (width * scale).powi(2))})
    };
    let inputs = matrix(10, &|row, column| if row == 2 * column { scale(row) } else { 0.0 });
    let dynamics = json!({"type": "linear", "A": matrix(19, &entry), "B": inputs});
    let report = planned(&job(
        json!({"horizon": 20, "dynamics": dynamics, "initial": law(0.0, 0.3), "target": law(1.0, 0.2)}),
    ))
    .report;
    assert!(report.optimality_gap.unwrap() <= 0.0, "{report:?}");
}

/// By the rocket equation, a gain of 1 in speed takes the mass from 1 to `exp(−1/2)`, however it is spread in time.
/// The soft limit on the mass must not let the path run to where that is negative.
#[test]
fn a_kink_in_the_plant_and_a_cost_without_a_floor_still_give_the_optimum() {
    let policy = planned(&job(json!({
        "horizon": 20,
        "dynamics": {"type": "expression", "states": ["vx", "vy", "m"], "controls": ["fx", "fy"], "dt": 0.1,
                     "rate": ["fx/m", "fy/m", "-norm(fx, fy)/2"]},
        "initial": {"type": "gaussian", "mean": [0, 0, 1], "covariance": 1e-8},
        "target": null,
        "cost": {"control": 0, "final": "-0.6*vx - 0.8*vy"},
        "constraints": {"controls": {"max_norm": 3}, "require": [{"that": "m >= exp(-0.5)", "at": "end"}]},
    })));
    let end = Moments::of(&clouds(&policy)[20]).mean;
    assert!((0.6 * end[0] + 0.8 * end[1] - 1.0).abs() < 0.002 && end[2] >= (-0.5_f64).exp(), "{end}");
}

#[test]
fn an_interrupt_during_planning_still_gives_a_policy() {
    static INTERRUPT: std::sync::atomic::AtomicBool = std::sync::atomic::AtomicBool::new(true);
    let problem = Problem::from_json(drover::examples::named("cartpole").unwrap().json.as_bytes()).unwrap();
    let setup = Setup { threads: 2, warm_start: None, interrupt: Some(&INTERRUPT) };
    let report = finish(Solve::start(Arc::new(problem), setup, None).unwrap()).report;
    assert!(report.training.interrupted && !report.constraints_met, "{report:?}");
}

#[test]
fn a_forcing_whose_period_divides_the_step_is_not_missed() {
    for dt in [0.2, 0.28, 0.84] {
        let policy = planned(&job(json!({
            "dynamics": {"type": "expression", "states": ["x"], "controls": ["u"], "dt": dt, "rate": ["u + 2*sin(100*pi*t)^2"]},
            "initial": gaussian(&[0.0], 1e-4),
            "target": within(&[5.0], 0.01),
        })));
        // The forcing's mean is 1.
        let end = (0..8).fold(0.0, |x, step| x + dt * (policy.control(step, &[x]).unwrap()[0] + 1.0));
        assert!((end - 5.0).abs() < 0.05, "{end}");
    }
}

#[test]
fn lumps_on_both_sides_of_a_shape_pass_it_by() {
    let mut job = job(json!({
        "initial": mixture(&[1.0, 1.0], &[[0.0, -4.0], [0.0, 4.0]], 0.01),
        "target": within(&[8.0, 0.0], 0.1),
    }));
    let free = solve(&job).report.running_cost;
    job["obstacles"] = json!([{"type": "ball", "center": [0, 0], "radius": 2}]);
    let report = solve(&job).report;
    assert!(report.constraints_met && report.running_cost < 1.02 * free, "{report:?}");
}

/// The slalom between the posts is the shortest way, but a car that turns slowly does better to pass them all on one side.
#[test]
fn the_cheapest_of_several_routes_is_taken() {
    for seed in 0..3 {
        let post =
            |x: f64, y: f64| json!({"type": "ball", "center": [x, y], "radius": 1, "dims": ["x", "y"]});
        let policy = planned(&job(json!({
            "horizon": 40,
            "dynamics": {"type": "expression", "states": ["x", "y", "v"], "controls": ["a"], "rate": ["1", "v", "a"], "dt": 0.5},
            "initial": gaussian(&[0.0, 0.0, 0.0], 1e-4),
            "target": {"type": "gaussian", "dims": ["y"], "mean": [0], "covariance": 0.01, "within": true},
            "obstacles": [post(7.0, -0.6), post(10.0, 0.6), post(13.0, -0.6)],
            "solver": {"seed": seed},
        })));
        let middle = clouds(&policy)[20].row(1).mean();
        assert!(middle.abs() > 1.5, "seed {seed}: {middle}");
    }
}

/// With no feedback to speak of, the end must stay `Φ⁻¹(1 − risk)` deviations from the limit, and no other step is near it.
#[test]
fn a_margin_is_about_what_the_risk_needs_and_only_where_the_limit_binds() {
    let policy = planned(&job(json!({
        "horizon": 12,
        "dynamics": {"type": "linear", "A": [[1, 0], [0, 0]], "B": [[1], [0]], "noise": [[0], [0.1]]},
        "initial": gaussian(&[0.0, 0.0], 1e-6),
        "target": null,
        "cost": {"control": 1, "final": "(x0 - 2)^2"},
        "constraints": {"require": [{"that": "x0 + x1 <= 1", "risk": 0.05}]},
    })));
    let clouds = clouds(&policy);
    let (halfway, end) = (clouds[6].row(0).mean(), clouds[12].row(0).mean());
    assert!((1.645..2.3).contains(&((1.0 - end) / 0.1)), "{end}");
    assert!((halfway / end - 0.5).abs() < 0.03, "{halfway}, {end}");
}

/// Where the cloud has shrunk to a point, the networks' gradients are all but zero.
#[test]
fn training_bears_a_cloud_that_collapses() {
    let policy = solve(&job(json!({
        "horizon": 200,
        "dynamics": {"type": "expression", "states": ["x"], "controls": ["u"], "dt": 0.25, "rate": ["-x^3 + u"]},
        "initial": gaussian(&[1.0], 0.01),
        "target": within(&[1.5], 1e-4),
        "cost": {"control": 0.25, "state": 0.25},
        "solver": {"max_iterations": 60},
    })));
    assert!(policy.report.constraints_met, "{:?}", policy.report);
}

#[test]
fn a_regulator_whose_mean_needs_no_control_is_held_in_its_corridor() {
    let policy = planned(&job(json!({
        "horizon": 30,
        "dynamics": {"type": "double_integrator", "dim": 1, "dt": 0.1, "noise": [[0], [0.05]]},
        "initial": gaussian(&[0.0, 0.0], 1e-3),
        "target": null,
        "constraints": {"require": [{"that": "-0.2 <= p0 <= 0.2"}]},
    })));
    assert!(clouds(&policy).iter().all(|cloud| share(cloud, |state| state[0].abs() > 0.2) < 0.01));
}
