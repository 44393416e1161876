//! What is missed is called so, is named, and leaves the rest met.

use std::f64::consts::PI;

use drover::control::{Report, Training};
use drover::linalg::Moments;

use super::*;

/// The report on a policy that does nothing, so that the end is the start.
fn standing_still(initial: Value, target: Value) -> Report {
    let dim = target["mean"].as_array().unwrap().len();
    let dynamics = json!({"type": "single_integrator", "dim": dim, "dt": 1});
    let still = json!({"horizon": 1, "dynamics": dynamics, "initial": target, "cost": {"state": 1}});
    let controller = solve(&still).controller;
    let job = json!({"horizon": 1, "dynamics": dynamics, "initial": initial, "target": target});
    let problem = Problem::from_json(job.to_string().as_bytes()).unwrap();
    drover::judge::report(&problem, &controller, Training::default(), None).unwrap()
}

#[test]
fn the_verdict_is_as_strict_in_16_dimensions_as_in_2_and_in_any_units() {
    for (dim, unit) in [(2, 1.0), (16, 1.0), (16, 1e-4)] {
        let law = |shift: f64, width: f64| {
            let (mut mean, mut variances) = (vec![0.0; dim], vec![1.0; dim]);
            (mean[1], variances[1]) = (shift * unit, (width * unit).powi(2));
            (mean, variances)
        };
        let plain = |shift: f64| json!({"type": "gaussian", "mean": law(shift, 1.0).0, "covariance": law(shift, 1.0).1});
        // A shift by s deviations has the KL divergence s²/2.
        let [near, far] = [0.25, 0.4].map(|shift| standing_still(plain(shift), plain(0.0)));
        assert!(near.constraints_met && (near.moment_kl.unwrap() - 0.03125).abs() < 1e-6, "{near:?}");
        assert!(!far.constraints_met && far.warnings[0].contains("`x1`"), "{far:?}");

        // Two lumps with the target's mean and covariance.
        let lump = |side: f64| {
            let (mean, variances) = law(0.96 * side, 0.28);
            json!({"weight": 1, "mean": mean, "covariance": variances})
        };
        let parted =
            standing_still(json!({"type": "mixture", "components": [lump(-1.0), lump(1.0)]}), plain(0.0));
        assert!(parted.moment_kl.unwrap() < 0.02 && parted.told_apart.unwrap() > 0.62, "{parted:?}");
        assert!(!parted.constraints_met, "{parted:?}");
    }
}

#[test]
fn a_state_that_noise_keeps_too_wide_is_named_at_once_and_the_other_arrives() {
    let policy = solve(&job(json!({
        "dynamics": {"type": "single_integrator", "dim": 2, "dt": 0.25, "noise": [[0.01, 0], [0, 1]]},
    })));
    assert!(!policy.report.constraints_met && policy.report.training.iterations == 0, "{:?}", policy.report);
    assert_warns(&policy, "noise alone gives `x1`");
    let Moments { mean, covariance } = Moments::of(&clouds(&policy)[8]);
    assert!((mean[0] - 4.0).abs() < 0.11 && (0.07..0.14).contains(&covariance[0]), "{mean} {covariance}");
}

#[test]
fn a_state_that_no_control_moves_is_named_and_the_rest_is_met() {
    let policy = solve(&job(json!({
        "dynamics": {"type": "linear", "A": [[1, 0], [0, 1]], "B": [[0.25], [0]]},
        "initial": gaussian(&[0.0, 0.0], 0.01),
        "target": within(&[4.0, 1.0], 0.01),
        "constraints": {"require": [{"that": "x0 >= 3", "at": [3, 3]}]},
    })));
    assert!(!policy.report.constraints_met && policy.report.requirements[0].met, "{:?}", policy.report);
    assert_warns(&policy, "Furthest off is `x1`");
    assert!((Moments::of(&clouds(&policy)[8]).mean[0] - 4.0).abs() < 0.05);
}

#[test]
fn a_requirement_out_of_reach_is_given_up_without_training_and_the_target_is_reached() {
    let policy = solve(&job(json!({
        "initial": gaussian(&[0.0, 0.0], 0.01),
        "target": {"type": "gaussian", "dims": [0], "mean": [1], "covariance": 0.01, "within": true},
        "constraints": {"controls": {"low": -1, "high": 1}, "require": [
            {"that": "x0 <= 0.1", "at": [3, 3]}, {"that": "x1 >= 5", "at": "end"}
        ]},
    })));
    let report = &policy.report;
    let met: Vec<_> = report.requirements.iter().map(|each| each.met).collect();
    assert_eq!(
        (met, report.training.iterations, report.warnings.len()),
        (vec![true, false], 0, 1),
        "{report:?}"
    );
    assert_warns(&policy, "widen constraints.controls");
    assert!(Moments::of(&clouds(&policy)[8]).mean[1] > 1.8);
}

#[test]
fn a_shape_that_holds_the_start_leaves_the_other_shapes_in_force() {
    let ball = |x: f64, radius: f64| json!({"type": "ball", "center": [x, 0], "radius": radius});
    let policy = solve(&job(json!({
        "initial": gaussian(&[0.0, 0.0], 0.001),
        "target": within(&[4.0, 0.0], 0.001),
        "obstacles": [ball(0.0, 0.3), ball(2.0, 0.7)],
    })));
    assert_warns(&policy, "obstacles/0 from step 0");
    assert!(clouds(&policy).iter().all(|cloud| share(cloud, |x| (x[0] - 2.0).hypot(x[1]) < 0.7) < 0.02));
}

/// Braking at its limit, the mass falls for half a second and by half a metre, and is back at 0 after the step.
#[test]
fn a_path_that_dips_into_a_floor_between_two_steps_collides() {
    let formulas =
        json!({"type": "expression", "states": ["y", "v"], "controls": ["a"], "rate": ["v", "a"], "dt": 1});
    let matrices =
        json!({"type": "linear", "A": [[0, 1], [0, 0]], "B": [[0], [1]], "continuous": true, "dt": 1});
    let mut scheduled = matrices.clone();
    scheduled["c"] = json!([[0, 0], [0, 0.1], [0, 0.2]]);
    let fixed = json!({"type": "box", "low": [-5], "high": [-0.15]});
    // At the bottom of the dip, the top of one is at −0.35, and that of the other at −0.95.
    let sinking = |by: f64| {
        let centers: Vec<_> = (0..4).map(|step| [-1.15 - by * f64::from(step)]).collect();
        json!({"type": "ball", "center": centers, "radius": 1})
    };
    for (dynamics, floor, collides) in [
        (&formulas, fixed.clone(), true),
        (&matrices, fixed.clone(), true),
        (&scheduled, fixed, true),
        (&formulas, sinking(0.4), true),
        (&matrices, sinking(1.6), false),
    ] {
        let report = solve(&job(json!({
            "horizon": 3,
            "dynamics": dynamics,
            "initial": gaussian(&[0.0, -2.0], 1e-6),
            "target": within(&[1.0, 0.0], 0.01),
            "obstacles": [floor],
            "constraints": {"controls": {"low": -4, "high": 4}},
            "solver": {"max_iterations": 0},
        })))
        .report;
        assert_eq!(report.collision_rate, f64::from(u8::from(collides)), "{floor}: {report:?}");
        assert!(!(collides && report.constraints_met));
    }
}

#[test]
fn a_path_along_the_seam_of_a_concave_polygon_collides() {
    let report = solve(&job(json!({
        "dynamics": {"type": "linear", "A": [[1, 0], [0, 1]], "B": [[0.25], [0]]},
        "initial": {"type": "gaussian", "mean": [-3, 0], "covariance": [0.001, 0]},
        "target": {"type": "gaussian", "dims": [0], "mean": [3], "covariance": 0.01, "within": true},
        "obstacles": [{"type": "polygon", "vertices": [[-1, 0], [1, 1], [0, 0], [1, -1]]}],
    })))
    .report;
    assert!(!report.constraints_met, "{report:?}");
}

#[test]
fn a_cost_without_a_floor_and_a_formula_without_a_value_are_not_blamed_on_the_plant() {
    let of = json!({"type": "gaussian", "of": ["log(x0 - 2)"], "mean": [0], "covariance": 0.01});
    for (changes, pointer) in [
        (json!({"target": null, "cost": {"running": "-x0"}}), "/cost"),
        (json!({"target": of}), "/target/of"),
    ] {
        let error = start(&job(changes), None, None).err().unwrap();
        assert_eq!(error.pointer(), Some(pointer), "{error}");
    }
}

#[test]
fn a_shape_on_an_angle_is_whole_and_is_met_where_the_plant_wraps() {
    let rate = |next: &str, start: f64, obstacle: Value| {
        let report = solve(&job(json!({
            "dynamics": {"type": "expression", "states": ["a", "y"], "controls": ["u"], "next": [next, "y"], "angles": ["a"]},
            "initial": gaussian(&[start, 0.0], 1e-6),
            "target": {"type": "gaussian", "dims": [0], "mean": [-2.9], "covariance": 1e-4, "within": true},
            "obstacles": [obstacle],
            "constraints": {"controls": {"low": 0.01, "high": 0.5}},
            "solver": {"max_iterations": 0},
        })))
        .report;
        report.collision_rate
    };
    let wall = |at: f64| json!({"type": "box", "low": [at - 0.02], "high": [at + 0.02]});
    assert_eq!([PI, 0.0].map(|at| rate("wrap(a + 0.25*u)", 2.9, wall(at))), [1.0, 0.0]);
    let wedge = json!({"type": "polygon", "vertices": [[-2.8, -1], [3, 0], [-2.8, 1]]});
    assert_eq!(rate("a + 0.25*u", 2.6, wedge), 1.0);
}

#[test]
fn a_shape_on_an_angle_is_met_at_its_next_turn_and_on_a_long_step() {
    let on_angle = |next: &str| json!({"type": "expression", "states": ["a", "y"], "controls": ["u"], "next": [next, "y"], "angles": ["a"]});
    // The first ends inside the wedge's next turn. The others jump, but do not wrap, and so pass the wall.
    for (next, horizon, end, fastest, obstacle) in [
        ("a + u", 4, 3.3, 0.5, json!({"type": "polygon", "vertices": [[-3.1, -1], [3.1, 0], [-3.1, 1]]})),
        ("a + u - 0.01*sign(sin(a))", 1, 5.75, 5.0, json!({"type": "box", "low": [3.6], "high": [3.8]})),
        (
            "a + u + 0.01*sin(2*pi*k) - 0.01*sign(u)",
            1,
            5.75,
            5.0,
            json!({"type": "box", "low": [3.6], "high": [3.8]}),
        ),
    ] {
        let report = solve(&job(json!({
            "horizon": horizon,
            "dynamics": on_angle(next),
            "initial": gaussian(&[1.75, 0.8], 1e-6),
            "target": {"type": "gaussian", "dims": [0], "mean": [end], "covariance": 1e-3, "within": true},
            "obstacles": [obstacle],
            "constraints": {"controls": {"low": 0, "high": fastest}},
            "solver": {"max_iterations": 0},
        })))
        .report;
        assert!(!report.constraints_met, "{next}: {report:?}");
    }
}
