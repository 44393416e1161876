//! Jobs that release 0.1.0 could not say: the root's types take them, and the deprecated ones say so.

use std::path::Path;
use std::sync::Arc;

use drover::api::{ControlRequest, TrialRequest};
use drover::client::{Controls, Listing};
use drover::job_file::JobFile;
use drover::linalg::{Matrix, Vector};
use drover::{
    ExportFormat, Invalid, JobSpec, Limits, Policy, PolicyFileError, QueryError, RangeSpec, Report,
    Workspace, control, job, policy, problem,
};
use serde_json::{Value, json};

use crate::released::service::with_server;
use crate::released::{POLICY_FILE, plane_job};

fn with(pointer: &str, value: Value) -> Value {
    let mut job = plane_job();
    *pointer.split('/').skip(1).fold(&mut job, |job, key| &mut job[key]) = value;
    job
}

/// Each with the pointer of what is new in it.
fn newer_jobs() -> Vec<(&'static str, Value)> {
    let field = |pointer, value| (pointer, with(pointer, value));
    let mut no_target = with("/cost/state", json!(1));
    no_target.as_object_mut().unwrap().remove("target");
    let polygon = json!({"type": "polygon", "vertices": [[0, 5], [1, 5], [0, 6]]});
    vec![
        ("/target", no_target),
        field("/define", json!({"height": "x1"})),
        field("/tables", json!({"lift": {"axes": [[0, 1]], "values": [0, 1]}})),
        field("/dynamics/angles", json!(["x0"])),
        field("/dynamics/sensor_covariance", json!(0.01)),
        field("/target/within", json!(true)),
        field("/target/of", json!(["x0 + x1", "x1"])),
        field("/cost/final", json!("x0^2")),
        field("/constraints/require", json!([{"that": "x1 <= 9"}])),
        field("/constraints/controls/max_norm", json!(5)),
        ("/target/dims/1", with("/target/dims", json!([0, "x1"]))),
        ("/obstacles/0/type", with("/obstacles", json!([polygon]))),
    ]
}

/// The file of the policy `u = −x`, as a worker would write it.
fn policy_file(job: &Value, report: Report) -> Vec<u8> {
    let problem = Arc::new(job::Problem::from_json(job.to_string().as_bytes()).unwrap());
    let (center, offset, gain) = (Vector::zeros(2), Vector::zeros(2), -Matrix::identity(2, 2));
    let stages = vec![control::Stage { center, offset, gain, correction: None }; problem.horizon()];
    let controller = control::Controller { feedback: control::Feedback::State, stages };
    control::Policy { problem, controller, report }.to_bytes()
}

#[test]
fn a_view_refuses_what_is_newer_by_its_field_and_names_the_type_that_holds_it() {
    let (path, limits) = (Path::new("job.json"), Limits::default());
    for (pointer, job) in newer_jobs() {
        let (text, file) = (job.to_string(), policy_file(&job, Report::default()));
        let Err(PolicyFileError::Job(from_file)) = policy::Policy::from_bytes(&file) else {
            panic!("{pointer}")
        };
        let job_file = JobFile::read(text.as_bytes(), path, &limits).unwrap();
        let refusals: [Invalid; 5] = [
            from_file,
            problem::JobSpec::from_value(job.clone()).unwrap_err(),
            problem::Problem::from_json(text.as_bytes()).unwrap_err(),
            JobFile::parse(text.as_bytes(), path, &limits).unwrap_err(),
            job_file.problem(&limits).unwrap_err(),
        ];
        for refusal in refusals {
            assert!(refusal.pointer == pointer && refusal.detail.contains("`drover::JobSpec`"), "{refusal}");
        }

        let (spec, policy) = (JobSpec::from_value(job).unwrap(), Policy::from_bytes(&file).unwrap());
        assert_eq!([&policy.job(), &job_file.job(&[])], [&spec; 2]);
        assert_eq!(
            (spec.validate(&limits).unwrap().horizon, job_file.validate(&limits).unwrap().states),
            (4, 2)
        );
        assert_eq!(policy.control(3, &[1.0, 2.0]), Ok(vec![-1.0, -2.0]), "{pointer}");
        assert!(policy.export(ExportFormat::Drover).unwrap() == file);
    }
}

#[test]
fn both_policies_give_the_same_answers_and_the_same_exports() {
    let (view, policy) =
        (policy::Policy::from_bytes(POLICY_FILE).unwrap(), Policy::from_bytes(POLICY_FILE).unwrap());
    assert_eq!((policy.horizon(), policy.states(), policy.controls()), (4, 2, 1));
    let (mut workspace, mut control) = (Workspace::default(), [0.0]);
    // The second state saturates the control.
    for state in [[-0.7, 2.25], [1e4, 1e4]] {
        policy.control_into(1, &state, &mut workspace, &mut control).unwrap();
        assert_eq!(view.control(1, &state).unwrap(), control);
    }
    assert_eq!(control[0].abs(), 30.0);
    assert!(matches!(policy.control(4, &[0.0; 2]), Err(QueryError::Step { step: 4, .. })));
    for format in [ExportFormat::C, ExportFormat::CFloat, ExportFormat::Onnx] {
        assert!(
            policy::export::export(&view, format).unwrap() == policy.export(format).unwrap(),
            "{format:?}"
        );
    }
}

#[test]
fn the_client_takes_any_job_and_reads_the_whole_report_and_its_view() {
    let mut job = with("/cost/final", json!("x0^2"));
    job["constraints"] = json!({"require": [{"that": "x1 <= 9"}]});
    let mut report = json!(Report::default());
    report["requirements"] = json!([{"rate": 0.0, "rate_bound": 0.001, "risk": 0.01, "met": true}]);
    (report["final_cost"], report["device_reason"], report["samples"]) =
        (json!(2.5), json!("no GPU"), json!(7));
    let file = policy_file(&job, serde_json::from_value(report.clone()).unwrap());
    let whole = Policy::from_bytes(&file).unwrap().report().clone();
    assert_eq!(
        (whole.final_cost, whole.requirements[0].met, &*whole.training.device_reason),
        (2.5, true, "no GPU")
    );

    with_server(|client| {
        let (spec, all) = (JobSpec::from_value(job).unwrap(), Listing::default());
        assert_eq!(client.validate_job(&spec).unwrap().horizon, 4);
        let stored = client.job(&client.submit_job(&spec).unwrap().id).unwrap().problem.unwrap();
        assert_eq!(serde_json::from_str::<JobSpec>(stored.get()).unwrap(), spec);

        let imported = client.import(&file).unwrap();
        let id = imported.id.clone();
        for info in [imported, client.policy(&id).unwrap(), client.policies(&all).unwrap().items.remove(0)] {
            assert_eq!((info.report(), info.report.samples), (&whole, 7));
            assert_eq!(json!(info)["report"], report);
        }
        let answer = client.controls(Controls::Policy(&id), &ControlRequest::many(0, vec![vec![1.0, 2.0]]));
        assert_eq!(answer.unwrap().controls, Some(vec![vec![-1.0, -2.0]]));
    });
}

#[test]
fn the_deprecated_policy_flies_and_keeps_the_substeps_that_the_solver_chose() {
    let rate = ["u - 5*x", "v - 5*y"];
    let dynamics =
        json!({"type": "expression", "states": ["x", "y"], "controls": ["u", "v"], "rate": rate, "dt": 1});
    let mut report = Report::default();
    report.training.substeps = Some(32);
    let view = policy::Policy::from_bytes(&policy_file(&with("/dynamics", dynamics), report)).unwrap();
    let flown = drover::evaluate::rollout(&view.problem, &view.controller, 0, &[1.0, 0.0], None).unwrap();
    let kept = (-5.0_f64).exp();
    assert!((flown.states[(0, 1)] - (kept - (1.0 - kept) / 5.0)).abs() < 1e-5, "{}", flown.states);
    assert_eq!(control::Policy::from_bytes(&view.to_bytes()).unwrap().report.training.substeps, Some(32));
}

#[test]
fn the_root_s_policy_takes_inputs_and_trials_and_the_deprecated_one_refuses_it() {
    let file =
        std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-2/policy.safetensors"))
            .unwrap();
    assert!(matches!(policy::Policy::from_bytes(&file), Err(PolicyFileError::Job(_))));
    let policy = Policy::from_bytes(&file).unwrap();
    assert_eq!((policy.states(), policy.controls(), policy.is_stationary()), (2, 1, true));
    assert_eq!(
        Vec::from_iter(policy.inputs()),
        [(&"goal".to_owned(), &RangeSpec::Uniform { low: -0.5, high: 0.5 })]
    );
    assert_eq!(policy.control(0, &[0.0; 2]), Err(QueryError::MissingInput { name: "goal".to_owned() }));
    let control = |step, goal| {
        let mut control = [0.0];
        policy.control_with(step, &[0.0; 2], &[goal], &mut Workspace::default(), &mut control).unwrap();
        control[0]
    };
    assert!(control(0, 0.4) == control(usize::MAX, 0.4) && control(0, 0.4) > control(0, -0.4));

    let same = policy.try_on(&TrialRequest::default()).unwrap();
    assert!((same.running_cost / policy.report().running_cost - 1.0).abs() < 0.05);
    let heavier = TrialRequest::changes(&json!({"dynamics": {"parameters": {"mass": 5}}}));
    assert!(policy.try_on(&heavier).unwrap().running_cost > same.running_cost);
    let refusal = policy.try_on(&TrialRequest::changes(&json!({"stationary": false}))).unwrap_err();
    assert_eq!(refusal.pointer, "/changes/stationary");
}
