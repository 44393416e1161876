//! Inputs, uncertain parameters, sensors and stationary policies, against closed forms and flights of our own.

use std::f64::consts::{PI, TAU};

use drover::control::{Policy, Workspace};
use drover::job::Problem;
use drover::judge::trial;
use serde_json::{Value, json};

use super::{assert_warns, finish, gaussian, solve, start};

/// `x⁺ = next`, with one control `u`.
fn scalar(next: &str, fields: Value) -> Value {
    let mut dynamics = json!({"type": "expression", "states": ["x"], "controls": ["u"], "next": [next]});
    dynamics.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    dynamics
}

fn control(policy: &Policy, step: usize, state: &[f64], inputs: &[f64]) -> f64 {
    let mut control = [0.0];
    policy.control_with(step, state, inputs, &mut Workspace::default(), &mut control).unwrap();
    control[0]
}

fn tried(policy: &Policy, job: &Value) -> Policy {
    let report = trial(policy, &Problem::from_json(job.to_string().as_bytes()).unwrap()).unwrap();
    Policy { report, ..policy.clone() }
}

fn regulator() -> Value {
    json!({
        "horizon": 30,
        "stationary": true,
        "inputs": {"goal": {"low": -2, "high": 2}},
        "dynamics": scalar("x + u + drift", json!({"parameters": {"drift": 0}})),
        "initial": gaussian(&[0.0], 1.0),
        "cost": {"running": "(x - goal)^2 + u^2"},
    })
}

#[test]
fn a_stationary_regulator_has_the_riccati_gain_for_any_goal_at_any_step() {
    let policy = solve(&regulator());
    // P = 1 + P/(1 + P) gives the golden ratio, and the gain is P/(1 + P).
    let gain = (5.0_f64.sqrt() - 1.0) / 2.0;
    for (step, state, goal) in [(0, 1.0, -1.5), (29, -0.5, 0.3), (1_000_000, 0.2, 1.9)] {
        let found = control(&policy, step, &[state], &[goal]);
        assert!((found - gain * (goal - state)).abs() < 5e-3, "{found} at step {step}");
    }
    assert_eq!(policy.controller.stages.len(), 1);
    let long_run = policy.report.long_run.unwrap();
    assert!(long_run.holds && long_run.costs.len() == 10 && long_run.costs[9] < 1e-3, "{long_run:?}");
    // The cost is P·(x − goal)², whose mean over a fifth of the range follows.
    for part in &policy.report.ranges[0].parts {
        let squares = 1.0 + (part.low.powi(2) + part.low * part.high + part.high.powi(2)) / 3.0;
        assert!((part.cost / ((1.0 + gain) * squares) - 1.0).abs() < 0.1, "{part:?}");
    }
    assert!([0, 4].contains(&policy.report.ranges[0].worst));
}

#[test]
fn noisy_sensors_shrink_the_gain_as_the_conditional_mean_does() {
    let policy = solve(&json!({
        "horizon": 1,
        "dynamics": scalar("x + u", json!({"sensor_covariance": 3})),
        "initial": gaussian(&[0.0], 1.0),
        "cost": {"control": 1e-4, "final": "x^2"},
    }));
    // E[x | y] = y/4, which leaves a variance of 3/4.
    assert!((control(&policy, 0, &[2.0], &[]) + 0.5).abs() < 0.06, "{}", control(&policy, 0, &[2.0], &[]));
    assert!((policy.report.final_cost - 0.75).abs() < 0.04, "{}", policy.report.final_cost);
}

#[test]
fn a_range_is_told_to_the_policy_as_an_input_and_never_as_a_parameter() {
    let (range, cost) =
        (json!({"gain": {"low": 0.5, "high": 1.5}}), json!({"control": 1e-4, "final": "(x - 1)^2"}));
    let job = |dynamics| json!({"horizon": 1, "dynamics": dynamics, "initial": gaussian(&[0.0], 1e-8), "cost": cost});
    let unsure = solve(&job(scalar("x + gain*u", json!({"parameters": range}))));
    // The best u is E[g]/E[g²] = 12/13, which leaves 1/13.
    assert!((control(&unsure, 0, &[0.0], &[]) - 12.0 / 13.0).abs() < 0.02);
    assert!((unsure.report.final_cost * 13.0 - 1.0).abs() < 0.03, "{}", unsure.report.final_cost);

    let mut told = job(scalar("x + gain*u", json!({})));
    told["inputs"] = range;
    let told = solve(&told);
    assert!(
        [0.6, 1.0, 1.4].iter().all(|&gain| (gain * control(&told, 0, &[0.0], &[gain]) - 1.0).abs() < 0.02)
    );
}

#[test]
fn a_stationary_law_swings_a_pendulum_up_from_rest_and_holds_it() {
    let policy = solve(&json!({
        "horizon": 60,
        "stationary": true,
        "define": {"spin": "w + 0.1*(9.81*sin(a) + u)"},
        "dynamics": {"type": "expression", "states": ["a", "w"], "controls": ["u"], "next": ["a + 0.1*spin", "spin"], "angles": ["a"]},
        "initial": gaussian(&[PI, 0.0], 0.003),
        "cost": {"running": "2*(1 - cos(a)) + 0.05*w^2 + 0.02*u^2"},
        "constraints": {"controls": {"low": -5, "high": 5}},
        "solver": {"max_iterations": 300},
    }));
    let (mut angle, mut spin) = (PI + 0.02, 0.0_f64);
    for step in 0..2000 {
        spin += 0.1 * (9.81 * angle.sin() + control(&policy, step, &[angle.rem_euclid(TAU), spin], &[]));
        angle += 0.1 * spin;
    }
    assert!(angle.cos() > 0.99 && spin.abs() < 0.1, "{angle}, {spin}");
}

#[test]
fn a_law_that_keeps_a_requirement_for_only_one_horizon_is_not_met() {
    // No control reaches y, which creeps past its limit in the fourth horizon.
    let mut job = json!({
        "horizon": 10,
        "stationary": true,
        "dynamics": {"type": "expression", "states": ["x", "y"], "controls": ["u"], "next": ["x + u", "y + 0.03"]},
        "initial": gaussian(&[1.0, 0.0], 1e-4),
        "cost": {"running": "x^2 + u^2"},
        "constraints": {"require": [{"that": "y <= 1"}]},
    });
    let policy = solve(&job);
    let (report, long_run) = (&policy.report, policy.report.long_run.as_ref().unwrap());
    assert!(report.requirements[0].met && !report.constraints_met && !long_run.holds);
    assert_eq!(long_run.broken[..4], [0.0, 0.0, 0.0, 1.0]);

    // Time runs on too, and a cost that climbs is a warning alone.
    job["constraints"] = json!({});
    job["cost"]["running"] = json!("x^2 + u^2 + k");
    let climbing = tried(&policy, &job);
    assert!(climbing.report.constraints_met && !climbing.report.long_run.as_ref().unwrap().holds);
    assert_warns(&climbing, "climbs");
    job["dynamics"]["next"][0] = json!("1.8*x + u");
    assert!(!tried(&policy, &job).report.constraints_met);
}

#[test]
fn the_long_run_sees_a_rare_listed_start_and_a_climb_after_a_dear_approach() {
    let mut job = json!({
        "horizon": 10,
        "stationary": true,
        "dynamics": {"type": "expression", "states": ["x", "y"], "controls": ["u"], "next": ["x + u", "1.05*y"]},
        "initial": gaussian(&[30.0, 0.01], 1e-8),
        "cost": {"running": "x^2 + u^2 + y^2"},
    });
    let policy = solve(&job);
    let long_run = policy.report.long_run.as_ref().unwrap();
    assert!(!long_run.holds && long_run.costs[9] < long_run.costs[0], "{long_run:?}");
    for rare in 0..3 {
        let points: Vec<_> =
            (0..40).map(|index| [f64::from(index), if index == rare { 0.1 } else { 0.0 }]).collect();
        job["initial"] = json!({"type": "samples", "points": points});
        job["constraints"] = json!({"require": [{"that": "y <= 1"}]});
        let report = tried(&policy, &job).report;
        assert!(report.requirements[0].met && !report.constraints_met);
    }
}

#[test]
fn a_slow_approach_from_rest_holds_and_a_few_certain_late_breaches_do_not() {
    let job = |initial: Value, drift: &str| {
        json!({
            "horizon": 10, "stationary": true, "initial": initial,
            "dynamics": {"type": "expression", "states": ["x", "y"], "controls": ["u"], "next": ["x + u", drift]},
            "cost": {"running": "x^2 + y^2 + u^2"},
            "constraints": {"require": [{"that": "y <= 0.1"}]},
        })
    };
    let warm = solve(&job(gaussian(&[0.0, 0.0], 1e-12), "0.99*y + 0.0005"));
    assert!(warm.report.constraints_met, "{:?}", warm.report.warnings);
    // Two in a hundred pass the limit, and only in the last two horizons.
    let points: Vec<_> = (0..200).map(|place| [0.0, if place < 4 { 0.015 } else { -1.0 }]).collect();
    let late = tried(&warm, &job(json!({"type": "samples", "points": points}), "y + 0.001"));
    assert!(late.report.requirements[0].met && !late.report.constraints_met);
}

#[test]
fn a_trial_without_changes_repeats_the_report() {
    let job = super::job(json!({"cost": {"kl_weight": 1000}, "solver": {"max_iterations": 0}}));
    let policy = solve(&job);
    let (own, again) = (&policy.report, tried(&policy, &job).report);
    assert_eq!((again.cost, again.kl), (own.cost, own.kl));
}

#[test]
fn a_cruising_law_is_blind_to_the_distance_travelled() {
    for solver in [json!({}), json!({"max_iterations": 60})] {
        let policy = solve(&json!({
            "horizon": 20,
            "stationary": true,
            "inputs": {"wanted": {"low": 0.5, "high": 1.5}},
            "dynamics": {"type": "expression", "states": ["x", "v"], "controls": ["u"], "next": ["x + v", "0.9*v + u"]},
            "initial": gaussian(&[0.0, 0.0], 0.01),
            "cost": {"running": "(v - wanted)^2 + 0.1*u^2"},
            "solver": solver,
        }));
        let [near, far] = [0.0, 1e6].map(|x| control(&policy, 0, &[x, 1.0], &[1.0]));
        assert!((near - far).abs() < 1e-4 && (near - 0.1).abs() < 0.02, "{near}, {far}");
    }
}

#[test]
fn a_trial_shows_the_offset_that_a_drift_leaves_and_where_in_its_range_a_limit_breaks() {
    let (mut job, gain) = (regulator(), (5.0_f64.sqrt() - 1.0) / 2.0);
    let policy = solve(&job);
    job["dynamics"]["parameters"]["drift"] = json!({"low": 0, "high": 1});
    // The offset is drift/gain, so the last twentieth of the range breaks this.
    let that = format!("x - goal <= {}", 0.95 / gain);
    job["constraints"] = json!({"require": [{"that": that, "at": "end", "risk": 0.07}]});
    let changed = tried(&policy, &job);
    assert!(changed.report.constraints_met && (changed.report.requirements[0].rate - 0.05).abs() < 0.01);
    let drift = &changed.report.ranges[1];
    assert!(!drift.is_input && drift.worst == 4 && (drift.parts[4].broken - 0.25).abs() < 0.04, "{drift:?}");
    assert_warns(&changed, "falls short where `drift` is between 0.800 and 1.00");
}

#[test]
fn a_familys_solve_resumes_to_the_same_policy_and_starts_another() {
    for stationary in [false, true] {
        let job = json!({
            "horizon": 8,
            "stationary": stationary,
            "inputs": {"goal": {"low": -1, "high": 1}},
            "dynamics": scalar("x + 0.3*u - 0.1*sin(3*x)", json!({"angles": ["x"], "sensor_covariance": 1e-4})),
            "initial": gaussian(&[0.0], 1.0),
            "cost": {"running": "1 - cos(x - goal) + 0.1*u^2"},
            "solver": {"max_iterations": 150, "batch_size": 64},
        });
        let mut solve = start(&job, None, None).unwrap();
        for _ in 0..3 {
            solve.step().unwrap();
        }
        let resumed = finish(start(&job, None, solve.checkpoint().as_deref()).unwrap());
        assert_eq!(resumed.controller, finish(solve).controller);

        let mut untrained = job.clone();
        untrained["solver"]["max_iterations"] = json!(0);
        let cost = resumed.report.running_cost;
        let warm = finish(start(&untrained, Some(resumed), None).unwrap());
        assert!(
            (warm.report.running_cost / cost - 1.0).abs() < 1e-3,
            "{} against {cost}",
            warm.report.running_cost
        );
    }
}
