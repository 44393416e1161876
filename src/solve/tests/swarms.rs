//! Waypoints, pair costs, jumps and sharp shapes, against closed forms and flights of our own.

use drover::job::Problem;
use drover::judge::trial;
use drover::linalg::{Moments, Points, each_point};
use drover::random::{normal_matrix, stream};
use serde_json::{Value, json};

use super::{assert_warns, clouds, finish, gaussian, job, mixture, share, solve, start, within};

fn at(step: usize, mut law: Value) -> Value {
    law["step"] = json!(step);
    law
}

fn line(changes: Value) -> Value {
    let mut job = job(
        json!({"dynamics": {"type": "single_integrator", "dim": 1, "dt": 1}, "initial": gaussian(&[0.0], 1.0), "target": null}),
    );
    job.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    job
}

fn samples(points: &Points) -> Value {
    json!({"type": "samples", "points": each_point(points).collect::<Vec<_>>()})
}

#[test]
fn the_plan_and_the_semidefinite_program_agree_on_weighted_waypoints() {
    let partial = json!({"type": "gaussian", "mean": [1, 2], "covariance": [[0.5, 0.2], [0.2, 0.1]], "dims": ["p0", "v1"]});
    let mut job = job(json!({
        "horizon": 12,
        "dynamics": {"type": "double_integrator", "dim": 2, "dt": 0.25, "noise": [[0], [0], [0.1], [0.05]]},
        "initial": gaussian(&[0.0; 4], 0.2),
        "waypoints": [at(8, gaussian(&[3.0, 1.0, 0.0, 0.0], 0.6)), at(4, partial)],
        "target": gaussian(&[4.0, 0.0, 0.0, 0.0], 0.1),
        "cost": {"kl_weight": 40, "state": 0.1},
    }));
    let planned = solve(&job).report;
    job["solver"] = json!({"type": "exact"});
    let exact = solve(&job).report;
    assert_eq!(planned.training.iterations, 0);
    assert!(
        (planned.cost.unwrap() / exact.cost.unwrap() - 1.0).abs() < 1e-5,
        "{planned:?} against {exact:?}"
    );
    assert!(exact.optimality_gap.unwrap().abs() < 1e-6);
}

#[test]
fn a_plan_passes_within_its_waypoints_and_a_trial_tells_when_one_is_missed() {
    let mut job = job(json!({
        "waypoints": [at(2, within(&[1.0, 2.0], 0.01)), at(5, gaussian(&[3.0, -1.0], 0.4))],
        "target": within(&[4.0, 0.0], 0.02),
    }));
    let policy = solve(&job);
    assert!(policy.report.constraints_met && policy.report.training.iterations == 0, "{:?}", policy.report);
    let [tight, wide] = [2, 5].map(|step| Moments::of(&clouds(&policy)[step]));
    assert!((tight.mean[1] - 2.0).abs() < 0.04 && tight.covariance.diagonal().max() < 0.0115);
    assert!((wide.mean[1] + 1.0).abs() < 0.25 && wide.covariance.diagonal().min() > 0.27);

    job["waypoints"][1]["mean"][0] = json!(5);
    let mut tried = policy.clone();
    tried.report = trial(&policy, &Problem::from_json(job.to_string().as_bytes()).unwrap()).unwrap();
    let verdicts: Vec<_> = tried.report.waypoints.iter().map(|each| (each.step, each.met)).collect();
    assert_eq!((verdicts, tried.report.constraints_met), (vec![(2, true), (5, false)], false));
    assert_warns(&tried, "Waypoint 1, at step 5, is not reached");
    assert_warns(&tried, "Furthest off is `x0`");
}

#[test]
fn a_swarm_parts_at_a_waypoint_and_gathers_again() {
    let policy =
        solve(&job(json!({"waypoints": [at(4, mixture(&[1.0, 3.0], &[[2.0, -2.0], [2.0, 2.0]], 0.1))]})));
    assert!(policy.report.constraints_met, "{:?}", policy.report);
    let cloud = &clouds(&policy)[4];
    assert!((share(cloud, |point| point[1] < 0.0) - 0.25).abs() < 0.04);
    assert!(share(cloud, |point| point[1].abs() < 0.8) < 0.03);
}

#[test]
fn cohesion_costs_what_a_regulator_on_the_spread_does() {
    // The mean of (x − x′)² is twice the variance, so this is an LQR with Q = 1 on the offsets from the mean.
    let report =
        solve(&line(json!({"initial": gaussian(&[7.0], 1.0), "cost": {"pair": "(x0 - other(x0))^2/2"}})))
            .report;
    let optimum = (0..8).fold(0.0, |later: f64, _| 1.0 + later / (1.0 + later));
    assert!((report.cost.unwrap() / optimum - 1.0).abs() < 0.03, "{report:?}");
}

#[test]
fn a_few_listed_starts_meet_themselves_too_and_a_light_one_is_flown() {
    let idle = json!({"max_iterations": 0});
    let starts = json!({"type": "samples", "points": [[0], [10], [20], [30]]});
    let crowded = line(
        json!({"horizon": 1, "initial": starts, "cost": {"pair": "exp(-(x0 - other(x0))^2)"}, "solver": idle}),
    );
    assert!((solve(&crowded).report.running_cost - 0.25).abs() < 0.02);

    let mut starts =
        samples(&Points::from_fn(1, 30, |_, place| if place == 0 { 1.0 } else { -(place as f64) }));
    starts["weights"] = (0..30).map(|place| if place == 0 { 0.6 } else { 1.0 }).collect();
    let require = json!({"require": [{"that": "x0 <= 0", "at": [0, 0]}]});
    let report = solve(&line(json!({"initial": starts, "constraints": require, "solver": idle}))).report;
    assert!(!report.constraints_met && report.requirements[0].rate > 0.0195, "{report:?}");
}

#[test]
fn weights_hide_neither_a_rare_far_start_nor_a_late_breach() {
    let idle = json!({"max_iterations": 0});
    let cluster = (0..60).map(|place| (1000.0 + f64::from(place), 2e-5 / 60.0));
    for (starts, variance, is_met) in [
        (vec![(0.0, 1.0), (1000.0, 2e-5)], 0.01, false),
        (cluster.chain([(0.0, 1.0)]).collect(), 0.01, false),
        // At the start the far point has little of the variance, and at the end all of it.
        (vec![(-0.9, 0.5), (0.9, 0.5), (25.0, 2e-5)], 1e-4, false),
        (vec![(0.0, 1.0), (1000.0, 1e-12)], 0.01, true),
    ] {
        let (points, weights): (Vec<_>, Vec<_>) = starts.into_iter().map(|(x, weight)| ([x], weight)).unzip();
        let rare = line(json!({
            "horizon": 2,
            "initial": {"type": "samples", "points": points, "weights": weights},
            "target": within(&[0.0], variance),
            "constraints": {"controls": {"low": [-1], "high": [1]}},
            "solver": idle,
        }));
        assert_eq!(solve(&rare).report.constraints_met, is_met, "{weights:?}");
    }

    for (share, holds) in [(0.7, true), (1.3, false)] {
        let late = line(json!({
            "horizon": 10,
            "stationary": true,
            "dynamics": {"type": "expression", "states": ["x", "y"], "controls": ["u"], "next": ["x + u", "y + 0.001"]},
            "initial": {"type": "samples", "points": [[0, 0.015], [0, -1]], "weights": [share, 100.0 - share]},
            "cost": {"running": "x^2 + y^2 + u^2"},
            "constraints": {"require": [{"that": "y <= 0.1"}]},
            "solver": idle,
        }));
        assert_eq!(solve(&late).report.constraints_met, holds, "{share}");
    }
}

/// A job whose y no control can move, with starts that have these values of x and these weights.
fn drifting(next_y: &str, starts: [(f64, f64); 2], changes: Value) -> Value {
    let mut job = line(json!({
        "horizon": 1,
        "dynamics": {"type": "expression", "states": ["x", "y"], "controls": ["u"], "next": ["x + u", next_y]},
        "initial": {"type": "samples", "points": starts.map(|(x, _)| [x, 0.0]), "weights": starts.map(|(_, weight)| weight)},
        "cost": {"running": "u^2"},
        "solver": {"max_iterations": 0},
    }));
    job.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    job
}

fn y_within(variance: f64) -> Value {
    json!({"target": {"type": "gaussian", "mean": [0], "covariance": variance, "dims": ["y"], "within": true}})
}

#[test]
fn the_verdict_on_a_light_start_does_not_depend_on_the_seed() {
    let mut unsure = drifting("y + p*x", [(0.0, 1.0), (1000.0, 2e-7)], y_within(0.05));
    unsure["dynamics"]["parameters"] = json!({"p": {"mean": 0, "deviation": 1}});
    let mut mixed = drifting("y + x", [(0.0, 1.0); 2], y_within(0.01));
    let component = |weight: f64, x: f64| json!({"weight": weight, "mean": [x, 0], "covariance": 1e-4});
    mixed["initial"] =
        json!({"type": "mixture", "components": [component(1.0, 0.0), component(2e-5, 1000.0)]});
    let at_its_risk = json!({"constraints": {"require": [{"that": "y <= 0.5", "risk": 0.005}]}});
    for (mut job, is_met) in [
        (unsure, false),
        (mixed, false),
        // The variance is 0.6.
        (drifting("y + x", [(0.0, 1.0), (100.0, 6e-5)], y_within(0.7)), true),
        (drifting("y + x", [(0.0, 199.0), (1.0, 1.0)], at_its_risk), true),
    ] {
        for seed in 0..4 {
            job["solver"]["seed"] = json!(seed);
            assert_eq!(solve(&job).report.constraints_met, is_met, "{job}");
        }
    }
}

#[test]
fn the_rare_components_of_two_mixtures_meet_in_the_report() {
    let component = |weight: f64, mean: f64| json!({"weight": weight, "mean": [mean], "covariance": 1e-6});
    let part = json!({"type": "mixture", "components": [component(0.996, 0.0), component(0.004, 30.0)]});
    // The variance of y is (0.004·900)², or 13.
    for (variance, is_met) in [(8.0, false), (20.0, true)] {
        for seed in 0..3 {
            let changes = json!({
                "dynamics": {"type": "expression", "states": ["x", "z", "y"], "controls": ["u"], "next": ["x + u", "z", "x*z"]},
                "initial": {"type": "product", "parts": [part, part, {"type": "samples", "points": [[0]]}]},
                "target": y_within(variance)["target"],
                "solver": {"max_iterations": 0, "seed": seed},
            });
            let report = solve(&drifting("y", [(0.0, 1.0); 2], changes)).report;
            assert_eq!(report.constraints_met, is_met, "{variance}, {seed}");
        }
    }
}

#[test]
fn the_long_run_allows_for_a_target_of_few_samples_and_no_more() {
    let normal = normal_matrix(1, 40, &mut stream(0, "target", 0));
    for (deviation, holds) in [(0.125, true), (0.25, false)] {
        let mut target = samples(&(normal.add_scalar(-normal.mean()) * (0.1 / normal.variance().sqrt())));
        target["dims"] = json!(["y"]);
        let mut job =
            drifting("0*y", [(0.0, 1.0), (0.1, 1.0)], json!({"target": target, "stationary": true}));
        job["dynamics"]["noise"] = json!([[0], [deviation]]);
        job["constraints"] = json!({"max_kl": 0.025});
        assert_eq!(solve(&job).report.long_run.unwrap().holds, holds, "{deviation}");
    }
}

#[test]
fn a_fault_from_a_very_light_start_is_reported_and_keeps_the_policy() {
    let report = solve(&line(json!({
        "horizon": 20,
        "dynamics": {"type": "expression", "states": ["x"], "controls": ["u"], "next": ["x + 0.1*(x^3 + u)"]},
        "initial": {"type": "samples", "points": [[0], [0.3], [5]], "weights": [1, 1, 1e-200]},
        "target": within(&[0.0], 0.1),
        "constraints": {"controls": {"low": [-1], "high": [1]}},
        "solver": {"max_iterations": 0},
    })))
    .report;
    assert!(!report.constraints_met);
    assert!(
        report.warnings.iter().any(|warning| warning.contains("a start that has little weight")),
        "{report:?}"
    );
}

#[test]
fn two_listed_starts_do_not_hide_a_random_walk_in_the_long_run() {
    let mut job = drifting("y", [(0.0, 1.0), (0.001, 2.0)], y_within(0.025));
    (job["stationary"], job["dynamics"]["noise"]) = (json!(true), json!([[0], [0.1]]));
    assert!(!solve(&job).report.long_run.unwrap().holds);
}

#[test]
fn one_draw_of_a_light_start_does_not_spoil_the_long_run() {
    let mut job = drifting("y", [(0.0, 1.0), (0.0, 6e-5)], y_within(0.7));
    job["initial"]["points"][1][1] = json!(100);
    (job["stationary"], job["dynamics"]["noise"]) = (json!(true), json!([[0.1], [0]]));
    for seed in 0..6 {
        job["solver"]["seed"] = json!(seed);
        assert!(solve(&job).report.constraints_met, "{seed}");
    }
}

#[test]
fn a_cost_that_only_jumps_moves_the_cloud_off_its_edge() {
    // A start at x > 0 pays x² to get out in one step, or else 1.
    let optimum = 0.099_374 + 0.158_655;
    for last in ["where(x0 > 0, 1, 0)", "(1 + sign(x0))/2"] {
        let report =
            solve(&line(json!({"horizon": 1, "cost": {"final": last}, "solver": {"max_iterations": 600}})))
                .report;
        assert!(
            (0.97 * optimum..1.15 * optimum).contains(&report.cost.unwrap()),
            "{last}: {:?}",
            report.cost
        );
    }
}

#[test]
fn two_members_that_swap_places_pass_on_the_side_that_suits_each_start() {
    let policy = solve(&job(json!({
        "horizon": 10,
        "dynamics": {"type": "single_integrator", "dim": 4, "dt": 0.1},
        "initial": gaussian(&[-2.0, 0.0, 2.0, 0.0], 0.25),
        "target": null,
        "cost": {
            "control": 0.05,
            "running": "where(norm(x0 - x2, x1 - x3) >= 1, 0, 30*exp(-(x0 - x2)^2 - (x1 - x3)^2))",
            "final": "20*((x0 - 2)^2 + x1^2 + (x2 + 2)^2 + x3^2)",
        },
        "solver": {"max_iterations": 600},
    })));
    let halfway = &clouds(&policy)[5];
    assert!((share(halfway, |state| state[1] > state[3]) - 0.5).abs() < 0.3);
    assert!(share(halfway, |state| (state[0] - state[2]).hypot(state[1] - state[3]) < 1.0) < 0.05);
}

#[test]
fn the_map_to_a_cloud_is_the_gradient_that_made_it() {
    let gradient = |point: &[f64]| {
        let pull = (2.0 * (point[0] + point[1])).tanh();
        [point[0] / 2.0 + pull, point[1] + pull]
    };
    let starts = normal_matrix(2, 6000, &mut stream(0, "brenier", 0));
    let images = Points::from_iterator(2, 6000, each_point(&starts).flat_map(gradient));
    let policy =
        solve(&job(json!({"horizon": 5, "initial": gaussian(&[0.0; 2], 1.0), "target": samples(&images)})));
    let clouds = clouds(&policy);
    let wanted = Points::from_iterator(2, clouds[0].ncols(), each_point(&clouds[0]).flat_map(gradient));
    let unexplained = (&clouds[5] - &wanted).norm_squared() / wanted.norm_squared();
    assert!(unexplained < 0.003, "{unexplained}");
}

#[test]
fn few_samples_of_a_target_are_not_learnt_by_heart() {
    let points = normal_matrix(2, 60, &mut stream(1, "few", 0));
    let policy = solve(&job(json!({"horizon": 5, "target": samples(&points)})));
    let gap = |end: &[f64]| {
        each_point(&points)
            .map(|point| (point[0] - end[0]).hypot(point[1] - end[1]))
            .fold(f64::INFINITY, f64::min)
    };
    // Fresh samples of the law are this near to one of the points about as often.
    let fresh = share(&normal_matrix(2, 2000, &mut stream(2, "few", 0)), |end| gap(end) < 0.1);
    assert!(share(&clouds(&policy)[5], |end| gap(end) < 0.1) < 1.6 * fresh);
}

#[test]
fn weighted_points_get_their_shares() {
    let points = normal_matrix(1, 3000, &mut stream(3, "weights", 0));
    let mut target = samples(&points);
    target["weights"] = points.iter().map(|&value| if value > 0.0 { 3 } else { 1 }).collect();
    let policy = solve(&line(json!({"horizon": 4, "target": target})));
    assert!(policy.report.constraints_met, "{:?}", policy.report);
    // A standard normal has 30.85% beyond a half on either side.
    let ends = &clouds(&policy)[4];
    assert!((share(ends, |end| end[0] > 0.5) - 1.5 * 0.3085).abs() < 0.035);
    assert!((share(ends, |end| end[0] < -0.5) - 0.5 * 0.3085).abs() < 0.035);
}

#[test]
fn a_swarms_solve_resumes_to_the_same_policy() {
    let job = job(json!({
        "waypoints": [at(4, json!({"type": "uniform", "low": [0, 1], "high": [3, 2]}))],
        "cost": {"control": 1, "pair": "exp(-(x0 - other(x0))^2)", "running": "where(abs(x1 - 0.7) < 0.3, 5, 0)"},
        "solver": {"max_iterations": 80},
    }));
    let mut first = start(&job, None, None).unwrap();
    for _ in 0..2 {
        first.step().unwrap();
    }
    let resumed = finish(start(&job, None, Some(&first.checkpoint().unwrap())).unwrap());
    assert_eq!(resumed.controller.to_bytes(), finish(first).controller.to_bytes());
}
