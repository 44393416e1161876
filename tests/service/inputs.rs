//! Policies with inputs, uncertain parameters, or one law for all steps, on each route that serves them.

use drover::api::{ControlRequest, RolloutRequest};
use drover::client::{Controls, Listing};
use serde_json::{Value, json};

use crate::app::{TestApp, assert_says};
use crate::samples::{affine_policy, affine_policy_for, goal_job, goal_policy, with};

#[test]
fn a_query_needs_each_input_and_is_told_of_those_out_of_range() {
    let app = TestApp::without_workers(&[]);
    let id = app.import(&goal_policy(&goal_job(false)));
    app.client.deploy("arm", &id, false).unwrap();
    let route = format!("/v1/policies/{id}/control");
    let query = json!({"step": 1, "state": [2], "inputs": {"goal": 0.25, "bias": 2}});
    for route in [&route, "/v1/deployments/arm/control"] {
        assert_eq!(app.web.post(route, &query).json(), json!({"control": [-0.25], "policy_id": id}));
    }

    let ask = |request: ControlRequest| app.client.controls(Controls::Policy(&id), &request).unwrap();
    for rows in [3, 3000] {
        let goals: Vec<_> = (0..rows).map(|row| row as f64).collect();
        let answer = ask(ControlRequest::many(0, vec![vec![1.0]; rows])
            .input("goal", goals.clone())
            .input("bias", 4.0));
        assert_eq!(answer.controls.unwrap().concat(), goals);
        let [bias, goal] = &answer.warnings[..] else { panic!("{:?}", answer.warnings) };
        assert_says(bias, "`bias` is outside its trained range of -3 to 3: it reaches 4.");
        assert_says(goal, &format!("-1 to 0.3 in {0} of {rows} rows: it reaches {0}.", rows - 1));
    }
    let at_the_ends = ControlRequest::one(0, vec![0.0]).input("goal", f64::from(0.3_f32)).input("bias", -3.0);
    assert_eq!(ask(at_the_ends).warnings, [""; 0]);
    let just_outside = ControlRequest::one(0, vec![0.0]).input("goal", -1.000_000_1).input("bias", 0.0);
    assert_says(&ask(just_outside).warnings[0], "-1 to 0.3: it reaches -1.0000001.");

    for (inputs, pointer, words) in [
        (json!({}), "/inputs/bias", "`bias` is missing"),
        (json!({"bias": 0}), "/inputs/goal", "`goal` is missing"),
        (json!({"bias": 0, "gaol": 0}), "/inputs/gaol", "did you mean `goal`?"),
        (json!({"bias": 0, "goal": 0, "mass": 1}), "/inputs/mass", "no input `mass`"),
        (json!({"bias": 0, "goal": [0]}), "/inputs/goal", "1 number for 2 rows"),
        (json!({"bias": 0, "goal": [0, null]}), "/inputs/goal/1", "expected a number"),
        (json!({"bias": 0, "goal": "0"}), "/inputs/goal", "expected a number"),
        (json!({"bias": 0, "goal": 1e308}), "/inputs/goal", "not within ±1e30"),
        (json!({"bias": [0, -1e31], "goal": 0}), "/inputs/bias", "not within ±1e30"),
        (json!([0, 0]), "/inputs", "expected an object"),
    ] {
        app.web
            .post(&route, &json!({"step": 0, "states": [[0], [1]], "inputs": inputs}))
            .invalid(pointer, words);
    }
    app.web
        .post(&route, &with(query.clone(), "/state", json!([0, 0, 0])))
        .invalid("/state", "this plant has 1");
    app.web.post(&route, &with(query, "/step", Value::Null)).invalid("/step", "not stationary");
}

#[test]
fn a_stationary_policy_takes_any_step_or_none() {
    let app = TestApp::without_workers(&[]);
    let route = format!("/v1/policies/{}/control", app.import(&goal_policy(&goal_job(true))));
    let query = json!({"state": [2], "inputs": {"goal": 0, "bias": 0}});
    let steps = [json!(0), json!(4), json!(-1), json!(0.5), json!(1e300)];
    for query in steps.map(|step| with(query.clone(), "/step", step)).iter().chain([&query]) {
        assert_eq!(app.web.post(&route, query).expect(200).json()["control"], json!([-2.0]));
    }
}

#[test]
fn a_description_gives_the_inputs_and_only_the_plant_s_own_states() {
    let app = TestApp::without_workers(&[]);
    let plain = app.web.get(&format!("/v1/policies/{}", app.import(&affine_policy(0.0)))).json();
    assert_eq!((&plain["inputs"], &plain["stationary"]), (&json!({}), &json!(false)));
    let id = app.import(&goal_policy(&goal_job(true)));
    let inputs = json!({"goal": {"low": -1.0, "high": 0.3}, "bias": {"mean": 0.0, "deviation": 1.0}});
    for told in [
        app.web.get(&format!("/v1/policies/{id}")).json(),
        json!(app.client.policies(&Listing::default()).unwrap().items[0]),
        app.web.post("/v1/jobs/validate", &goal_job(true)).json(),
    ] {
        assert_eq!(
            (&told["states"], &told["inputs"], &told["stationary"]),
            (&json!(1), &inputs, &json!(true))
        );
    }
}

#[test]
fn a_rollout_draws_what_is_not_given_and_one_value_leaves_the_other_draws_alone() {
    let app = TestApp::without_workers(&[]);
    let id = app.import(&goal_policy(&with(goal_job(false), "/dynamics/noise", json!([[0.5]]))));
    let mut request = RolloutRequest::default();
    (request.samples, request.seed) = (Some(3), Some(7));
    let drawn = app.client.roll_out(&id, &request).unwrap();
    request.inputs.insert("goal".into(), vec![0.0, 0.1, 5.0].into());
    let moved = app.client.roll_out(&id, &request).unwrap();
    assert!(drawn.inputs["goal"].iter().all(|goal| (-1.0..0.3).contains(goal)) && drawn.warnings.is_empty());
    assert_eq!((&moved.inputs["bias"], &moved.parameters), (&drawn.inputs["bias"], &drawn.parameters));
    assert_eq!((&moved.inputs["goal"][..], moved.warnings.len()), (&[0.0, 0.1, 5.0][..], 1));
    for row in 0..3 {
        assert_eq!((&moved.states[row][0], moved.states[row][4].len()), (&drawn.states[row][0], 1));
        for step in 0..4 {
            let [first, second] = [&drawn, &moved].map(|flown| {
                let (x, u) = (flown.states[row][step][0], flown.controls[row][step][0]);
                let law = step as f64 + flown.inputs["goal"][row] - x + flown.inputs["bias"][row] / 4.0;
                assert!((u - law).abs() < 1e-12);
                flown.states[row][step + 1][0] - x - u / flown.parameters["mass"][row]
            });
            assert!(
                (first - second).abs() < 1e-12 && first.abs() > 1e-6,
                "the noise is {first} and {second}"
            );
        }
    }

    let route = format!("/v1/policies/{id}/rollout");
    let given = json!({"states": [[8]], "steps": 1, "noise": false, "inputs": {"goal": 0, "bias": 0}, "parameters": {"mass": 4}});
    let flown = app.web.post(&route, &given).expect(200);
    assert_eq!(flown.json()["states"], json!([[[8.0], [6.0]]]));
    assert_says(&flown.text_at("/warnings/0"), "parameter `mass` is outside");
    app.web
        .post(&route, &with(given.clone(), "/parameters/mass", json!(0)))
        .invalid("/states/0", "the state [8.0000e0]");
    app.web.post(&route, &json!({"inputs": {"goal": 1e308}})).invalid("/inputs/goal", "not within ±1e30");
    app.web.post(&route, &with(given, "/parameters/goal", json!(0))).invalid("/parameters/goal", "`mass`");
    let plain =
        app.web.post(&format!("/v1/policies/{}/rollout", app.import(&affine_policy(0.0))), &json!({})).json();
    assert!(["inputs", "parameters", "warnings"].iter().all(|field| plain.get(field).is_none()));
}

#[test]
fn a_stationary_policy_flies_on_while_time_runs_and_lists_keep_their_last_value() {
    let app = TestApp::without_workers(&["--max-rollout-numbers", "1000"]);
    let route = |dynamics: Value| {
        let policy = goal_policy(&with(goal_job(true), "/dynamics", dynamics));
        format!("/v1/policies/{}/rollout", app.import(&policy))
    };
    let timed = route(
        json!({"type": "expression", "states": ["x"], "controls": ["u"], "next": ["x + u + k + sqrt(min(0, 50 - k))"]}),
    );
    let mut listed = with(
        goal_job(true),
        "/dynamics",
        json!({"type": "linear", "A": [[1]], "B": [[1]], "c": [[5], [6], [7], [8]]}),
    );
    listed["cost"] = json!({"state": 1});
    let listed = format!("/v1/policies/{}/rollout", app.import(&goal_policy(&listed)));
    let query = json!({"states": [[0]], "inputs": {"goal": 0, "bias": 0}});
    let path = |route: &str, step: usize, steps: Option<usize>| {
        let query = with(with(query.clone(), "/step", json!(step)), "/steps", json!(steps));
        let flown: drover::api::Rollout =
            serde_json::from_value(app.web.post(route, &query).expect(200).json()).unwrap();
        flown.states[0].concat()
    };
    assert_eq!(path(&timed, 0, Some(7)), [0.0, 0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    assert_eq!(path(&timed, 20, None), [0.0, 20.0, 21.0, 22.0, 23.0]);
    assert_eq!(path(&listed, 0, Some(6)), [0.0, 5.0, 6.0, 7.0, 8.0, 8.0, 8.0]);
    for (steps, pointer, words) in [
        (60, "/states/0", "at step 51"),
        (0, "/steps", "at least 1"),
        (u64::MAX, "/steps", "--max-rollout-numbers"),
    ] {
        app.web.post(&timed, &with(query.clone(), "/steps", json!(steps))).invalid(pointer, words);
    }
}

#[test]
fn a_switch_that_breaks_callers_succeeds_and_says_how() {
    let app = TestApp::without_workers(&[]);
    let [plain, stepped, stationary] =
        [affine_policy(0.0), goal_policy(&goal_job(false)), goal_policy(&goal_job(true))]
            .map(|policy| app.import(&policy));
    let shorter = app.import(&goal_policy(&with(goal_job(false), "/horizon", json!(2))));
    let expect = |warnings: Vec<String>, causes: &[&str]| {
        assert_eq!(warnings.len(), causes.len(), "{warnings:?}");
        warnings.iter().zip(causes).for_each(|(warning, cause)| assert_says(warning, cause));
    };
    let deploy = |id| app.client.deploy("arm", id, false).unwrap().warnings;
    expect(deploy(&plain), &[]);
    expect(
        deploy(&stepped),
        &["state now has 1 number, not 2", "control now has 1", "unless its `inputs` have `bias`, `goal`"],
    );
    assert!(app.web.get("/v1/deployments/arm").json().get("warnings").is_none());
    expect(deploy(&shorter), &["last step is now 1, not 3"]);
    expect(deploy(&stationary), &[]);
    expect(app.client.roll_back("arm", Some(2)).unwrap().warnings, &["needs a `step` from 0 to 3"]);
    expect(deploy(&plain), &["state now has 2", "control now has 2", "if its `inputs` have `bias`, `goal`"]);
}

#[test]
fn a_switch_warns_of_numbers_that_change_their_meaning_and_of_a_narrower_range() {
    let app = TestApp::without_workers(&[]);
    for (states, controls, high, causes) in [
        (["x", "y"], ["u", "w"], 1, &[][..]),
        (["y", "x"], ["u", "w"], 2, &["will break: the states are now in the order `y`, `x`, not `x`, `y`"]),
        (["y", "x"], ["w", "u"], 2, &["will break: the controls are now in the order `w`, `u`"]),
        (["z", "x"], ["w", "u"], 2, &["may break: the states are now named `z`, `x`, not `y`, `x`"]),
        (
            ["z", "x"],
            ["w", "u"],
            1,
            &["may break: the input `goal` is now trained from 0 to 1, not from 0 to 2"],
        ),
    ] {
        let next = [0, 1].map(|axis| format!("{} + {}", states[axis], controls[axis]));
        let job = json!({
            "horizon": 2,
            "inputs": {"goal": {"low": 0, "high": high}},
            "dynamics": {"type": "expression", "states": states, "controls": controls, "next": next},
            "initial": {"type": "gaussian", "mean": [0, 0], "covariance": 1},
            "cost": {"running": "(x - goal)^2"},
        });
        let id = app.import(&affine_policy_for(&job, 0.0));
        let warnings = app.client.deploy("arm", &id, false).unwrap().warnings;
        assert_eq!(warnings.len(), causes.len(), "{warnings:?}");
        warnings.iter().zip(causes).for_each(|(warning, cause)| assert_says(warning, cause));
    }
}

#[test]
fn the_inference_protocol_has_a_tensor_for_each_input() {
    let app = TestApp::without_workers(&[]);
    app.client.deploy("arm", &app.import(&goal_policy(&goal_job(true))), false).unwrap();
    let model = app.web.get("/v2/models/arm").json();
    assert_eq!(model["inputs"][0]["shape"], json!([-1, 1]));
    assert_eq!(model["inputs"][3], json!({"name": "inputs.goal", "datatype": "FP64", "shape": [-1]}));

    let tensor = |name: &str, data: &[f64]| json!({"name": name, "datatype": "FP64", "shape": [data.len(), 1], "data": data});
    let infer = |more: &[Value]| {
        let tensors = [&[tensor("state", &[1.0, 2.0]), tensor("inputs.bias", &[2.0])], more].concat();
        app.web.post("/v2/models/arm/infer", &json!({"inputs": tensors}))
    };
    let inside = infer(&[tensor("inputs.goal", &[0.0, -1.0])]).expect(200).json();
    assert_eq!(
        (&inside["outputs"][0]["data"], inside["parameters"].get("warnings")),
        (&json!([-0.5, -2.5]), None)
    );
    let outside = infer(&[tensor("inputs.goal", &[9.0]), tensor("step", &[-7.0])]).expect(200);
    assert_eq!(outside.json()["outputs"][0]["data"], json!([8.5, 7.5]));
    assert_says(&outside.text_at("/parameters/warnings"), "`goal` is outside");
    for (more, words) in [
        (vec![], "`inputs.goal` is missing"),
        (vec![tensor("goal", &[0.0])], "send `state`, `inputs.bias`, `inputs.goal`"),
        (vec![tensor("inputs.bias", &[0.0])], "repeated"),
        (vec![tensor("inputs.goal", &[0.0; 3])], "3 numbers for 2 rows"),
    ] {
        assert_says(&infer(&more).expect(422).text_at("/error"), words);
    }
}
