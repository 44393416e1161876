//! A job's life.

use std::io::{BufRead, BufReader};
use std::time::Duration;

use drover::JobSpec;
use drover::api::{JobEvent, JobStatus, Particles};
use drover::client::{Controls, Listing};
use serde_json::json;

use crate::app::{TestApp, assert_says, eventually, is_alive};
use crate::samples::{endless_job, points_file, quick_job, with};

#[test]
fn a_job_trains_is_watched_and_leaves_a_policy_that_outlives_it_and_a_restart() {
    let mut app = TestApp::start(&[]);
    let accepted = app.web.post("/v1/jobs", &quick_job()).expect(202);
    let id = accepted.text_at("/id");
    assert_eq!(accepted.header("location"), format!("/v1/jobs/{id}"));

    let mut watched = Vec::new();
    let watching = app.client.watch(&id, |event| {
        if let JobEvent::Metric(metric) = event {
            watched.push(metric.clone());
        }
    });
    let job = watching.unwrap();
    assert_eq!((job.status, job.progress, job.attempts), (JobStatus::Succeeded, 1.0, 1), "{job:?}");
    assert_eq!(watched.last().unwrap().iteration, 20);
    let policy_id = job.policy_id.unwrap();
    let described = app.web.get(&format!("/v1/policies/{policy_id}")).json();
    assert_eq!((&described["job_id"], &described["problem"]["horizon"]), (&json!(id), &json!(4)));
    assert_eq!(described["report"]["iterations"], 20);
    assert_eq!(app.gauge("drover_jobs_total{outcome=\"succeeded\"}"), 1.0);
    let control =
        |app: &TestApp| app.client.control(Controls::Policy(&policy_id), 1, &[-1.3, 0.7]).unwrap().control;
    let before = control(&app).unwrap();
    assert!(before[0] > 0.0, "the target lies to the right, but the control is {before:?}");
    assert_eq!(before, app.download(&policy_id).control(1, &[-1.3, 0.7]).unwrap());
    app.web.post(&format!("/v1/jobs/{id}/cancel"), &json!({})).refused(409, "already succeeded");

    app.restart(libc::SIGKILL);
    assert_eq!(app.client.metrics(&id, &Listing::default()).unwrap().items, watched);
    let replay = app.web.with("last-event-id", "1").get(&format!("/v1/jobs/{id}/events")).text();
    assert_eq!(replay.matches("event: metric").count(), watched.len() - 1);
    app.client.delete_job(&id).unwrap();
    app.web.get(&format!("/v1/jobs/{id}")).refused(404, &id);
    assert_eq!(control(&app).unwrap(), before);
}

#[test]
fn a_running_job_shows_its_particles_and_stops_when_cancelled() {
    let app = TestApp::start(&[]);
    let (running, waiting) = (app.submit(&endless_job()), app.submit(&quick_job()));
    let events = app.web.raw(&format!("GET /v1/jobs/{running}/events?particles=true HTTP/1.0\r\n\r\n"));
    let mut lines = BufReader::new(events).lines().map(Result::unwrap);
    lines.find(|line| line == "event: particles").unwrap();
    let cloud: Particles =
        serde_json::from_str(lines.next().unwrap().strip_prefix("data: ").unwrap()).unwrap();
    assert_eq!((cloud.steps, cloud.states.len(), cloud.states[0][4].len()), (vec![0, 1, 2, 3, 4], 100, 2));

    assert_eq!(app.client.wait(&waiting, Duration::from_millis(50)).unwrap().status, JobStatus::Queued);
    app.web.delete(&format!("/v1/jobs/{running}")).refused(409, "cancel it first");
    let worker = app.workers()[0];
    for _ in 0..2 {
        assert_eq!(app.client.cancel(&running).unwrap().status, JobStatus::Cancelled);
    }
    assert_says(&lines.filter(|line| line.starts_with("data")).last().unwrap(), r#""status":"cancelled""#);
    eventually("the worker is gone", || (!is_alive(worker)).then_some(()));
    app.policy_of(&waiting);
}

#[test]
fn a_plant_that_leaves_its_domain_fails_its_job_at_once_and_the_next_job_runs() {
    let app = TestApp::start(&[]);
    let plant = json!({
        "type": "expression", "states": ["x", "y"], "controls": ["u", "v"], "next": ["sqrt(x) + u", "y + v"],
    });
    let failed = app.ended(&app.submit(&with(quick_job(), "/dynamics", plant)));
    assert_eq!((failed.status, failed.attempts, &failed.policy_id), (JobStatus::Failed, 1, &None));
    let error = failed.error.unwrap();
    assert_says(&error.detail, "sqrt");
    assert_says(&error.detail, "step 0");
    app.train(&quick_job());
}

#[test]
fn a_queued_job_keeps_its_dataset_and_its_warm_start_from_deletion() {
    let app = TestApp::start(&[]);
    let earlier = app.train(&quick_job());
    let dataset = app.web.send("POST", "/v1/datasets", points_file(500)).expect(201).text_at("/id");
    let job = with(quick_job(), "/initial", json!({"type": "samples", "dataset": dataset}));
    let job = with(job, "/solver/warm_start", json!(earlier));
    let other_plant =
        with(with(job.clone(), "/dynamics/dim", json!(1)), "/dynamics/type", json!("double_integrator"));
    app.web.post("/v1/jobs", &other_plant).invalid("/solver/warm_start", "2 states, 1 control and 4 steps");

    let (blocker, id) = (app.submit(&endless_job()), app.submit(&job));
    app.web.delete(&format!("/v1/datasets/{dataset}")).refused(409, &id);
    app.web.delete(&format!("/v1/policies/{earlier}")).refused(409, &id);
    app.client.cancel(&blocker).unwrap();
    let policy = app.policy_of(&id);
    app.client.delete_dataset(&dataset).unwrap();
    app.client.delete_policy(&earlier).unwrap();
    app.web.post(&format!("/v1/policies/{policy}/rollout"), &json!({"samples": 3})).expect(200);
    let cuda = with(quick_job(), "/solver/device", json!("cuda"));
    if app.log().contains("gpus=0") {
        app.web.post("/v1/jobs", &cuda).invalid("/solver/device", "no working CUDA device");
    }
}

#[test]
fn a_bad_job_is_refused_by_its_field_and_nothing_is_queued() {
    let app = TestApp::without_workers(&["--max-horizon", "50"]);
    let cases = [
        ("/target/covariance", json!([[1, 2], [2, 1]]), "/target/covariance", "positive"),
        ("/horizn", json!(4), "/horizn", "`horizon`"),
        ("/horizon", json!(51), "/horizon", "--max-horizon"),
        ("/initial", json!({"type": "samples", "dataset": "ds_0"}), "/initial/dataset", "no dataset `ds_0`"),
        ("/solver/warm_start", json!("pol_0"), "/solver/warm_start", "no policy `pol_0`"),
    ];
    for route in ["/v1/jobs", "/v1/jobs/validate"] {
        for (field, value, pointer, words) in cases.clone() {
            app.web.post(route, &with(quick_job(), field, value)).invalid(pointer, words);
        }
        app.web.send("POST", route, "{\"horizon\": 4,}").refused(400, "remove the comma");
        app.web.send("POST", route, "[".repeat(100_000)).refused(400, "less deeply");
    }
    let valid = app.client.validate_job(&JobSpec::from_value(quick_job()).unwrap()).unwrap();
    assert_eq!((valid.horizon, valid.states, valid.controls), (4, 2, 2));
    assert!(app.client.jobs(None, &Listing::default()).unwrap().items.is_empty());
}

#[test]
fn one_idempotency_key_makes_one_job_however_many_send_it_at_once() {
    let app = TestApp::without_workers(&["--max-queue", "1"]);
    let keyed = app.web.with("idempotency-key", "k-1");
    let ids: Vec<_> = std::thread::scope(|scope| {
        let senders: Vec<_> = (0..8).map(|_| scope.spawn(|| keyed.post("/v1/jobs", &quick_job()))).collect();
        senders.into_iter().map(|sender| sender.join().unwrap().expect(202).text_at("/id")).collect()
    });
    assert!(ids.iter().all(|id| *id == ids[0]), "{ids:?}");
    keyed.post("/v1/jobs", &endless_job()).refused(422, "another request");
    app.client.cancel(&ids[0]).unwrap();
    app.client.delete_job(&ids[0]).unwrap();
    assert_ne!(keyed.post("/v1/jobs", &quick_job()).expect(202).text_at("/id"), ids[0]);
}

#[test]
fn pages_hold_each_job_once_while_jobs_come_and_go() {
    let app = TestApp::without_workers(&[]);
    let mut ids: Vec<_> = (0..7).map(|_| app.submit(&quick_job())).collect();
    let (mut listing, mut seen) = (Listing { limit: Some(3), cursor: None }, Vec::new());
    loop {
        let page = app.client.jobs(None, &listing).unwrap();
        assert!(page.items.iter().all(|job| job.problem.is_none()));
        seen.extend(page.items.into_iter().map(|job| job.id));
        app.submit(&quick_job());
        app.client.cancel(seen.last().unwrap()).unwrap();
        app.client.delete_job(seen.last().unwrap()).unwrap();
        listing.cursor = page.next_cursor;
        if listing.cursor.is_none() {
            break;
        }
    }
    ids.reverse();
    assert_eq!(seen, ids);
    app.client.cancel(&ids[0]).unwrap();
    let cancelled = app.client.jobs(Some(JobStatus::Cancelled), &Listing::default()).unwrap().items;
    assert_eq!(cancelled.iter().map(|job| &job.id).collect::<Vec<_>>(), [&ids[0]]);
    app.web.get("/v1/jobs?limit=0").refused(400, "1 to 1000");
    app.web.get("/v1/jobs?cursor=x").refused(400, "next_cursor");
    app.web.get("/v1/jobs?statsu=queued").refused(400, "`status`");
    app.web.get(&format!("/v1/jobs/{}?wait=NaN", ids[1])).refused(400, "`wait`");
}
