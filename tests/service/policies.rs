//! Control queries, rollouts, and policies as files.

use drover::api::{ControlRequest, RolloutRequest};
use drover::client::Controls;
use drover::control::export::Format;
use serde_json::json;

use crate::app::{TestApp, assert_says};
use crate::samples::{affine_policy, affine_policy_for, quick_job, with};

#[test]
fn one_state_and_ten_thousand_get_the_policy_s_controls() {
    let app = TestApp::without_workers(&[]);
    let id = app.import(&affine_policy(10.0));
    let route = format!("/v1/policies/{id}/control");
    let expected = json!({"control": [11.5, 14.0], "policy_id": id});
    assert_eq!(app.web.post(&route, &json!({"step": 2, "state": [0.5, -2]})).json(), expected);
    let escaped = route.replace('_', "%5F");
    assert_eq!(app.web.post(&escaped, &json!({"step": 2, "state": [0.5, -2]})).json(), expected);
    let text = "\u{FEFF}{\"step\": 2.0, \"state\": [0.5, -2]}\r\n";
    assert_eq!(app.web.send("POST", &route, text).json(), expected);
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(app.web.send("POST", &route, utf16).json(), expected);

    for rows in [0, 3, 10_000] {
        let states: Vec<_> = (0..rows).map(|row| vec![f64::from(row) / 3.0, 1.0]).collect();
        let expected: Vec<_> = states.iter().map(|state| vec![13.0 - state[0], 12.0]).collect();
        let query = ControlRequest::many(3, states);
        assert_eq!(app.client.controls(Controls::Policy(&id), &query).unwrap().controls, Some(expected));
    }
}

#[test]
fn a_bad_control_query_is_refused_by_its_field() {
    let app = TestApp::without_workers(&["--max-query-rows", "3"]);
    let route = format!("/v1/policies/{}/control", app.import(&affine_policy(0.0)));
    for (query, pointer, words) in [
        (json!({"step": 4, "state": [0, 0]}), "/step", "0 to 3"),
        (json!({"step": 4, "states": []}), "/step", "0 to 3"),
        (json!({"step": -1, "state": [0, 0]}), "/step", "whole numbers from 0"),
        (json!({"step": 0.5, "state": [0, 0]}), "/step", "whole numbers from 0"),
        (json!({"state": [0, 0]}), "/step", "missing"),
        (json!({"step": 0}), "/state", "`states`"),
        (json!({"step": 0, "state": [0, 0, 0]}), "/state", "3 numbers"),
        (json!({"step": 0, "state": [0, null]}), "/state/1", "expected a number"),
        (json!({"step": 0, "state": [[0, 0]]}), "/state/0", "as `states`"),
        (json!({"step": 0, "states": [0, 0]}), "/states/0", "list of rows"),
        (json!({"step": 0, "states": [[0, 0], [0]]}), "/states/1", "has 2"),
        (json!({"step": 0, "states": vec![[0, 0]; 4]}), "/states", "--max-query-rows"),
        (json!({"step": 0, "state": [0, 0], "states": []}), "/states", "not both"),
        (json!({"step": 0, "state": [0, 0], "inputs": {"goal": 1}}), "/inputs/goal", "it has none"),
        (json!({"setp": 0, "state": [0, 0]}), "/setp", "`step`"),
    ] {
        app.web.post(&route, &query).invalid(pointer, words);
    }
    app.web.send("POST", &route, r#"{"step": 0, "state": [NaN, 0]}"#).refused(400, "no NaN");
    app.web.send("POST", &route, "[0, [1, 2], null]").refused(400, "JSON object");
    app.web.post("/v1/policies/pol_0/control", &json!({})).refused(404, "pol_0");
    assert_eq!(app.web.get(&route).refused(405, "GET").header("allow"), "POST");
    app.web.get("/v1/polices").refused(404, "/openapi.json");
}

#[test]
fn a_rollout_follows_the_plant_and_its_seed() {
    let app = TestApp::without_workers(&["--max-rollout-numbers", "1000"]);
    let id = app.import(&affine_policy_for(&with(quick_job(), "/dynamics/noise", json!([[1], [0]])), 0.0));
    let roll_out =
        |query| app.client.roll_out(&id, &serde_json::from_value::<RolloutRequest>(query).unwrap()).unwrap();
    let calm = roll_out(json!({"states": [[4, 0]], "step": 2, "noise": false}));
    assert_eq!(calm.states, [[[4.0, 0.0], [3.0, 1.0], [3.0, 2.0]]]);
    assert_eq!(calm.controls, [[[-2.0, 2.0], [0.0, 2.0]]]);
    let noisy = roll_out(json!({"states": [[4, 0]], "step": 2})).states;
    assert!(noisy[0][2][0] != 3.0 && noisy[0][2][1] == 2.0, "{noisy:?}");

    let sampled = |seed: Option<u64>| roll_out(json!({"samples": 5, "target_samples": 7, "seed": seed}));
    let first = sampled(None);
    assert_eq!((first.states.len(), first.states[0].len(), first.target_samples.len()), (5, 5, 7));
    assert_eq!(sampled(Some(first.seed)).states, first.states);
    assert_ne!(sampled(Some(first.seed + 1)).states, first.states);

    for (query, pointer, words) in [
        (json!({"samples": 56}), "/samples", "55 trajectories"),
        (json!({"samples": u64::MAX}), "/samples", "--max-rollout-numbers"),
        (json!({"samples": 1, "target_samples": u64::MAX}), "/target_samples", "--max-rollout-numbers"),
        (json!({"samples": 1, "step": 1}), "/step", "give `states`"),
        (json!({"states": [[0, 0]], "step": 1, "steps": 4}), "/steps", "at most 3"),
        (json!({"states": [[0, 0]], "step": 4}), "/step", "0 to 3"),
        (json!({"states": [[0, 0], [1]]}), "/states/1", "has 2"),
        (json!({"states": [[1e300, 0]]}), "/states/0", "step 0"),
    ] {
        app.web.post(&format!("/v1/policies/{id}/rollout"), &query).invalid(pointer, words);
    }
}

#[test]
fn a_policy_leaves_in_each_format_and_only_a_whole_file_comes_in() {
    let app = TestApp::without_workers(&[]);
    let file = affine_policy(1.0).to_bytes();
    let id = app.client.import(&file).unwrap().id;
    assert_eq!(app.client.export(&id, Format::Drover).unwrap(), file);
    let source = app.web.get(&format!("/v1/policies/{id}/export?format=c")).expect(200);
    assert_eq!(source.header("content-disposition"), format!("attachment; filename=\"{id}.c\""));
    assert_says(&source.text(), "#include");
    assert!(!app.client.export(&id, Format::Onnx).unwrap().is_empty());
    app.web.get(&format!("/v1/policies/{id}/export?format=pdf")).refused(400, "onnx");
    app.web.send("POST", "/v1/policies", &file[..file.len() - 1]).refused(422, "cut short");

    app.client.control(Controls::Policy(&id), 0, &[0.0, 0.0]).unwrap();
    app.client.delete_policy(&id).unwrap();
    assert_eq!(app.client.control(Controls::Policy(&id), 0, &[0.0, 0.0]).unwrap_err().status(), Some(404));
}

#[test]
fn the_cache_keeps_to_its_limit_and_evicted_policies_still_answer() {
    let app = TestApp::without_workers(&["--max-cached-policies", "2"]);
    let ids: Vec<_> =
        (0..5).map(|offset| (f64::from(offset), app.import(&affine_policy(offset.into())))).collect();
    for (offset, id) in ids.iter().chain(&ids) {
        assert_eq!(
            app.client.control(Controls::Policy(id), 0, &[0.0, 0.0]).unwrap().control.unwrap(),
            [*offset; 2]
        );
    }
    assert_eq!(app.gauge("drover_policies_cached"), 2.0);
}
