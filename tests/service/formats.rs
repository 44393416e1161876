//! What earlier releases stored must still open. The fixtures are never regenerated: a new format adds a folder.

use std::path::Path;

use drover::api::JobStatus;
use drover::client::{Client, Controls, Listing};
use drover::control::Policy;
use serde::Deserialize;

use crate::app::TestApp;

/// What the release that wrote the fixtures answered.
#[derive(Deserialize)]
struct Record {
    token: String,
    /// Of each deployment. `policy.safetensors` is the first one's policy.
    answers: Vec<Answer>,
    /// It was running, with a dataset and a checkpoint.
    unfinished_job: String,
}

#[derive(Deserialize)]
struct Answer {
    deployment: String,
    step: usize,
    state: Vec<f64>,
    control: Vec<f64>,
}

/// Another processor may round a network's sums differently.
#[track_caller]
fn assert_close(control: &[f64], recorded: &[f64]) {
    let close = |(given, recorded): (&f64, &f64)| (given - recorded).abs() <= 1e-5 * (1.0 + recorded.abs());
    assert!(control.len() == recorded.len() && control.iter().zip(recorded).all(close), "{control:?}");
}

impl Answer {
    #[track_caller]
    fn check(&self, control: &[f64]) {
        assert_close(control, &self.control);
    }
}

#[test]
fn the_first_format_s_database_and_policy_file_still_open() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1");
    let read = |name| std::fs::read(fixtures.join(name)).unwrap();
    let Record { token, answers, unfinished_job } = serde_json::from_slice(&read("record.json")).unwrap();
    let first = &answers[0];
    first.check(
        &Policy::from_bytes(&read("policy.safetensors")).unwrap().control(first.step, &first.state).unwrap(),
    );

    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("data")).unwrap();
    std::fs::write(folder.path().join("data/drover.db"), read("drover.db")).unwrap();
    let mut app = TestApp::start_in(folder, &[], &[]);
    app.web.get("/v1/jobs").expect(401);
    app.client = Client::new(&app.url, Some(&token)).unwrap();
    for answer in &answers {
        let deployment = Controls::Deployment(&answer.deployment);
        answer.check(&app.client.control(deployment, answer.step, &answer.state).unwrap().control.unwrap());
    }
    app.client.roll_back(&first.deployment, None).unwrap();
    app.policy_of(&unfinished_job);

    let all = Listing::default();
    assert_eq!(app.client.datasets(&all).unwrap().items.len(), 1);
    assert_eq!(app.client.policies(&all).unwrap().items.len(), answers.len() + 1);
    for job in app.client.jobs(None, &all).unwrap().items {
        assert_eq!(job.error.is_some(), job.status == JobStatus::Failed);
        assert_eq!(app.client.metrics(&job.id, &all).unwrap().items.last(), job.metric.as_ref());
    }
}

#[test]
fn a_policy_file_with_formulas_angles_and_requirements_still_opens() {
    let policy = Policy::from_bytes(include_bytes!("../fixtures/format-1/formulas.safetensors")).unwrap();
    let control = vec![0.660_581_666, 0.178_095_289];
    let recorded = Answer { deployment: String::new(), step: 2, state: vec![0.7, 0.1, 6.5], control };
    recorded.check(&policy.control(recorded.step, &recorded.state).unwrap());
    assert!(policy.report.requirements[0].met && policy.report.training.substeps == Some(2));
}

#[test]
fn the_second_format_s_policy_file_still_opens() {
    let app = TestApp::without_workers(&[]);
    let file =
        std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-2/policy.safetensors"));
    let policy = app.client.import(&file.unwrap()).unwrap();
    let report = policy.report();
    assert!(policy.stationary && report.long_run.is_some());
    assert_eq!(report.ranges.iter().map(|range| &range.name).collect::<Vec<_>>(), ["goal", "mass"]);

    let record = std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-2/record.json"));
    let record: serde_json::Value = serde_json::from_slice(&record.unwrap()).unwrap();
    let answer =
        app.web.post(&format!("/v1/policies/{}/control", policy.id), &record["query"]).expect(200).json();
    let numbers = |of: &serde_json::Value| Vec::<Vec<f64>>::deserialize(&of["controls"]).unwrap().concat();
    assert_close(&numbers(&answer), &numbers(&record));
}
