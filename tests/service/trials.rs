//! A stored policy on a changed job.

use drover::api::TrialRequest;
use drover::client::Listing;
use drover::job::{Datasets, JobSpec, Problem};
use drover::linalg::Points;
use serde_json::{Value, json};

use crate::app::TestApp;
use crate::samples::{affine_policy_for, goal_job, goal_policy, named_job, tiny_job, with};

/// `x⁺ = x + u/mass` from x = 1. Under `u = −x`, its final cost is `(1 − 1/mass)²`.
pub fn one_step_job() -> Value {
    json!({
        "horizon": 1,
        "dynamics": {"type": "expression", "states": ["x"], "controls": ["u"], "next": ["x + u/mass"], "parameters": {"mass": 1}},
        "initial": {"type": "gaussian", "mean": [1], "covariance": 0},
        "cost": {"final": "x^2"},
        "constraints": {"require": [{"that": "x <= 0.6", "at": "end"}]},
    })
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not {expected}");
}

#[test]
fn a_trial_measures_the_changed_job_and_stores_nothing() {
    let app = TestApp::without_workers(&[]);
    let id = app.import(&affine_policy_for(&one_step_job(), 0.0));
    let report = |request| app.client.try_policy(&id, &request).unwrap().report;
    let plant = |changes: Value| report(TrialRequest::changes(&json!({"dynamics": changes})));
    assert_eq!(report(TrialRequest::default()).final_cost, 0.0);
    let heavier = plant(json!({"parameters": {"mass": 2}}));
    assert_eq!((heavier.final_cost, heavier.constraints_met), (0.25, true));
    let whole = with(one_step_job(), "/dynamics/parameters/mass", json!(2));
    assert_eq!(report(TrialRequest::job(&drover::JobSpec::from_value(whole).unwrap())), heavier);
    assert_near(plant(json!({"sensor_covariance": 0.04})).final_cost, 0.04, 0.003);

    // The requirement breaks where the mass is over 2.5.
    let unsure = plant(json!({"parameters": {"mass": {"low": 1, "high": 3}}}));
    assert_near(unsure.requirements[0].rate, 0.25, 0.01);
    assert_eq!((unsure.constraints_met, &*unsure.ranges[0].name, unsure.ranges[0].worst), (false, "mass", 4));

    let answer = app.web.send("POST", &format!("/v1/policies/{id}/try"), "").expect(200).json();
    assert_eq!((&answer["policy_id"], answer.as_object().unwrap().len()), (&json!(id), 2));
    assert_eq!(app.client.policies(&Listing::default()).unwrap().items.len(), 1);
    assert_eq!(app.client.policy(&id).unwrap().report().samples, 0);
}

#[test]
fn no_setting_of_the_solver_stands_in_a_trial_s_way() {
    let app = TestApp::without_workers(&["--max-network-weights", "100"]);
    let id = app.import(&affine_policy_for(&with(named_job(), "/solver", json!({"type": "exact"})), 0.0));
    let changes = json!({
        "dynamics": {"sensor_covariance": 0.1, "parameters": {"wind": {"mean": 0, "deviation": 1}}, "next": {"0": "place + u/2 + wind"}},
        "target": tiny_job()["target"],
        "solver": {"hidden": [4096], "warm_start": "pol_0", "device": "cuda"},
    });
    let report =
        |changes: &Value| app.client.try_policy(&id, &TrialRequest::changes(changes)).unwrap().report;
    let first = report(&changes);
    assert_eq!(first.ranges[0].name, "wind");
    assert_ne!(report(&with(changes, "/solver/seed", json!(1))).running_cost, first.running_cost);
}

#[test]
fn a_trial_reads_the_policy_s_own_datasets_and_uploaded_ones() {
    let app = TestApp::without_workers(&[]);
    let mut policy = affine_policy_for(&one_step_job(), 0.0);
    let job = with(one_step_job(), "/initial", json!({"type": "samples", "dataset": "gone"}));
    let datasets = Datasets::from([("gone".to_owned(), Points::from_element(1, 1, 3.0).into())]);
    policy.problem = Problem::new(JobSpec::from_value(job).unwrap(), datasets).unwrap().into();
    let route = format!("/v1/policies/{}/try", app.import(&policy));
    let from = |id: &str| app.web.post(&route, &json!({"changes": {"initial": {"dataset": id}}}));
    let uploaded = app.web.send("POST", "/v1/datasets", "other,x\n1,5\n").text_at("/id");
    for (id, peak) in [("gone", 3.0), (&uploaded, 5.0)] {
        assert_eq!(from(id).expect(200).json()["report"]["peak_control"], peak);
    }
    from("ds_0").invalid("/changes/initial/dataset", "ds_0");
}

#[test]
fn a_trial_is_refused_by_the_field_at_fault() {
    let app = TestApp::without_workers(&["--max-trial-gigaops", "1", "--max-horizon", "9000"]);
    let route =
        |is_stationary| format!("/v1/policies/{}/try", app.import(&goal_policy(&goal_job(is_stationary))));
    let (stepped, stationary) = (route(false), route(true));
    let changes = |changes: Value| json!({"changes": changes});
    for (route, request, pointer, words) in [
        (&stepped, json!({"changes": {}, "job": goal_job(false)}), "/job", "not both"),
        (&stepped, json!({"chnages": {}}), "/chnages", "`changes`"),
        (&stepped, json!({"changes": 3}), "/changes", "expected an object"),
        (&stepped, json!({"job": {}}), "/job/horizon", "required"),
        (&stepped, json!({"job": goal_job(true)}), "/job/stationary", "cannot change it"),
        (&stepped, json!({"job": named_job()}), "/job/dynamics", "states are [x]"),
        (&stepped, changes(json!({"horizon": 5})), "/changes/horizon", "only 4 steps"),
        (&stepped, changes(json!({"inputs": {"bias": null}})), "/changes/inputs", "[bias, goal]"),
        (
            &stepped,
            changes(json!({"dynamics": {"parameters": {"mas": 1}}})),
            "/changes/dynamics/parameters/mas",
            "`mass`",
        ),
        (&stepped, changes(json!({"dynamics": {"next": ["1e29*x + u"]}})), "/changes/dynamics", "blows up"),
        (&stationary, changes(json!({"horizon": 9001})), "/changes/horizon", "--max-horizon"),
        (&stationary, changes(json!({"horizon": 9000})), "/changes/horizon", "--max-trial-gigaops"),
    ] {
        app.web.post(route, &request).invalid(pointer, words);
    }
    app.web.post("/v1/policies/pol_0/try", &json!({})).refused(404, "pol_0");
}
