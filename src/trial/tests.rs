use serde_json::{Value, json};

use super::{ChangedJob, patch};
use crate::api::TrialRequest;
use crate::control::samples::named;
use crate::job::{Invalid, JobSpec, Limits};

fn job() -> Value {
    json!({
        "horizon": 3,
        "inputs": {"goal": {"low": -1, "high": 1}},
        "define": {"type": "x - goal", "lift": "2"},
        "dynamics": {
            "type": "expression", "states": ["x"], "controls": ["u"], "rate": ["u/mass - drag*x + lift"], "dt": 0.1,
            "substeps": 2, "parameters": {"mass": 1, "drag": {"low": 0, "high": 1}}, "noise": [[0.1]]
        },
        "initial": {"type": "samples", "points": [[0], [1]]},
        "target": {"type": "gaussian", "mean": [0], "covariance": 1, "of": ["type"], "within": true},
        "obstacles": [{"type": "ball", "center": [5], "radius": 1}, {"type": "ball", "center": [9], "radius": 2}],
    })
}

fn patched(changes: &Value) -> Result<JobSpec, Invalid> {
    patch::apply(&JobSpec::from_value(job()).unwrap(), changes.to_string().as_bytes())
}

#[test]
fn a_patch_gives_the_job_that_is_meant_and_changes_nothing_else() {
    let (even, normal) = (json!({"low": 1, "high": 2}), json!({"mean": 1, "deviation": 2}));
    let parameter = |name: &str, value: &Value| json!({"dynamics": {"parameters": {name: value}}});
    let ball = |center, radius| json!({"type": "ball", "center": [center], "radius": radius});
    let box_law = json!({"type": "uniform", "low": [0], "high": [1]});
    let parameters = &job()["dynamics"]["parameters"];
    for (changes, pointer, expected) in [
        (json!({}), "/horizon", json!(3)),
        (json!({"target": null}), "/target", Value::Null),
        (parameter("mass", &even), "/dynamics/parameters/mass", even.clone()),
        (parameter("drag", &normal), "/dynamics/parameters/drag", normal.clone()),
        (parameter("drag", &json!(4)), "/dynamics/parameters/drag", json!(4)),
        (parameter("drag", &json!({"high": 3})), "/dynamics/parameters/drag/high", json!(3)),
        (json!({"inputs": {"goal": normal}}), "/inputs/goal", normal.clone()),
        (json!({"inputs": {"goal": 0.5}}), "/inputs/goal", json!({"low": 0.5, "high": 0.5})),
        (json!({"define": {"type": "x"}}), "/define/type", json!("x")),
        (json!({"define": {"lift": 2.5}}), "/define/lift", json!("2.5")),
        (
            json!({"define": {"θ̇": "1", "lift": "2*θ̇"}}),
            "/define",
            json!({"type": "x - goal", "θ̇": "1", "lift": "2*θ̇"}),
        ),
        (json!({"initial": box_law}), "/initial", box_law.clone()),
        (json!({"initial": {"dataset": "a"}}), "/initial", json!({"type": "samples", "dataset": "a"})),
        (
            json!({"target": box_law}),
            "/target",
            json!({"type": "uniform", "low": [0], "high": [1], "of": ["type"]}),
        ),
        (json!({"target": {"type": "gaussian", "mean": [4]}}), "/target/mean", json!([4])),
        (
            json!({"target": {"dims": [0]}}),
            "/target",
            json!({"type": "gaussian", "mean": [0], "covariance": 1, "dims": [0], "within": true}),
        ),
        (json!({"dynamics": {"dt": 0.2}}), "/dynamics/dt", json!(0.2)),
        (
            json!({"dynamics": {"next": ["x + u"]}}),
            "/dynamics",
            json!({"type": "expression", "states": ["x"], "controls": ["u"], "next": ["x + u"], "parameters": parameters, "noise": [[0.1]]}),
        ),
        (json!({"obstacles": [ball(7, 3)]}), "/obstacles", json!([ball(7, 3)])),
        (json!({"obstacles": {"0": null, "1": {"center": {"0": 8}}}}), "/obstacles", json!([ball(8, 2)])),
    ] {
        let mut whole = job();
        *whole.pointer_mut(pointer).unwrap() = expected;
        assert_eq!(patched(&changes), Ok(JobSpec::from_value(whole).unwrap()), "{changes}");
    }
}

#[test]
fn a_patch_that_cannot_be_meant_is_refused_by_its_field() {
    for (changes, pointer, words) in [
        (json!([]), "", "expected an object"),
        (json!({"dynamics": {"parameters": {"mas": 2}}}), "/dynamics/parameters/mas", "did you mean `mass`?"),
        (json!({"define": {"left": "3"}}), "/define/left", "no formula uses it"),
        (json!({"dynamics": {"nosie": [[1]]}}), "/dynamics/nosie", "did you mean `noise`?"),
        (
            json!({"dynamics": {"parameters": {"drag": {"mean": 1}}}}),
            "/dynamics/parameters/drag/deviation",
            "required",
        ),
        (json!({"obstacles": {"2": {"radius": 1}}}), "/obstacles/2", "has 2 items"),
        (json!({"dynamics": {"nosie": null}}), "/dynamics/nosie", "did you mean `noise`?"),
        (json!({"dynamics": {"parameters": {"ball": 2}}}), "/dynamics/parameters/ball", "no formula uses it"),
        (json!({"horizon": null}), "/horizon", "required"),
    ] {
        let refusal = patched(&changes).unwrap_err();
        assert!(refusal.pointer == pointer && refusal.detail.contains(words), "{changes}: {refusal}");
    }
}

#[test]
fn a_policy_flies_whatever_its_changed_job_carries() {
    let known = json!({"dynamics": {"parameters": {"mass": 1, "drag": 0}, "sensor_covariance": null}});
    let unsure = json!({"dynamics": {"parameters": {"g": {"low": 9, "high": 10}}}, "horizon": 2});
    let sensed = json!({"dynamics": {"sensor_covariance": 0.1}});
    for (name, mut changes, ranges) in [
        ("circular", known, &["step"][..]),
        ("steady", unsure, &["drag", "g", "mass"]),
        ("varying", sensed, &[]),
    ] {
        // Without a target, the report is quick.
        (changes["target"], changes["cost"]) = (Value::Null, json!({"state": 1}));
        let policy = named(name);
        let changed = ChangedJob::read(&policy, &TrialRequest::changes(&changes)).unwrap();
        let report = changed.check(&policy, [].into(), &Limits::default()).unwrap().fly().unwrap();
        assert_eq!(report.ranges.iter().map(|range| &range.name).collect::<Vec<_>>(), ranges, "{name}");
        assert_eq!(report.long_run.is_some(), policy.problem.is_stationary(), "{name}");
    }
}
