//! The service under stress. `make test-drills` runs short versions, and `make drills` the full ones.

use std::collections::HashSet;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use drover::api::JobStatus;
use drover::client::{Client, Controls, Listing};
use drover::random::stream;
use rand::RngExt;
use serde_json::json;

use crate::app::{PATIENCE, TestApp, eventually, is_alive, mebibytes, signal};
use crate::recovery::{curve, job_lasting};
use crate::samples::{affine_policy, quick_job, tiny_job, with};

pub fn scale<T>(short: T, full: T) -> T {
    if std::env::var_os("FULL_DRILLS").is_some() { full } else { short }
}

/// Checks that each of these jobs, and no other, left exactly one policy.
fn assert_one_policy_each(app: &TestApp, job_ids: &[String]) {
    let policies = app.client.policies(&Listing { limit: Some(1000), cursor: None }).unwrap().items;
    let mut authors: Vec<_> = policies.into_iter().map(|policy| policy.job_id.unwrap()).collect();
    let mut expected = job_ids.to_vec();
    authors.sort();
    expected.sort();
    assert_eq!(authors, expected);
}

#[test]
#[ignore = "a drill: `make test-drills`"]
fn drill_random_kills_lose_no_job_and_change_no_policy() {
    let kills = scale(8, 50);
    let mut app = TestApp::start(&["--workers", "2", "--checkpoint-seconds", "0.05", "--max-attempts", "10"]);
    let job = job_lasting(&app, 0.5);
    let mut ids = vec![app.submit(&job)];
    let (expected, expected_curve) = (app.download(&app.policy_of(&ids[0])).controller, curve(&app, &ids[0]));

    let (mut rng, mut workers_seen, mut tally) = (stream(1, "kills", 0), HashSet::new(), [0; 3]);
    for _ in 0..kills {
        while app.gauge("drover_queue_depth") < 2.0 {
            ids.push(app.submit(&job));
        }
        eventually("a job runs", || (app.gauge("drover_jobs_running") > 0.0).then_some(()));
        std::thread::sleep(Duration::from_millis(rng.random_range(0..1000)));
        let workers =
            eventually("a worker lives", || Some(app.workers()).filter(|workers| !workers.is_empty()));
        workers_seen.extend(workers.iter().copied());
        let kind = [0, 0, 1, 1, 2][rng.random_range(0..5)];
        tally[kind] += 1;
        match kind {
            0 => signal(workers[rng.random_range(0..workers.len())], libc::SIGKILL),
            1 => app.restart(libc::SIGKILL),
            _ => app.restart(libc::SIGTERM),
        }
    }

    for id in &ids {
        assert!(app.download(&app.policy_of(id)).controller == expected, "{id} ended with another policy");
        assert_eq!(curve(&app, id), expected_curve, "{id}");
    }
    assert_one_policy_each(&app, &ids);
    let attempts: u32 = ids.iter().map(|id| app.ended(id).attempts).sum();
    assert!(attempts as usize >= ids.len() + kills / 2, "the kills missed the jobs");
    app.stop(libc::SIGKILL);
    eventually("no worker is left", || (!workers_seen.iter().any(|&worker| is_alive(worker))).then_some(()));
    let [of_workers, of_servers, terms] = tally;
    println!(
        "{of_workers} workers and {of_servers} servers killed, {terms} SIGTERMs: {} jobs took {attempts} attempts",
        ids.len()
    );
}

#[test]
#[ignore = "a drill: `make test-drills`"]
fn drill_jobs_submitted_at_once_all_succeed_once() {
    let (app, count) = (TestApp::start(&["--workers", "2"]), scale(50, 200));
    let (line, start) = (Barrier::new(count), Instant::now());
    let submit = || {
        line.wait();
        app.submit(&tiny_job())
    };
    let ids: Vec<_> = std::thread::scope(|scope| {
        let senders: Vec<_> = (0..count).map(|_| scope.spawn(submit)).collect();
        senders.into_iter().map(|sender| sender.join().unwrap()).collect()
    });
    let accepted = start.elapsed();
    for id in &ids {
        let job = eventually("the job ends", || {
            Some(app.client.wait(id, PATIENCE).unwrap()).filter(|job| job.status.has_ended())
        });
        assert_eq!((job.status, job.attempts), (JobStatus::Succeeded, 1));
    }
    assert_one_policy_each(&app, &ids);
    println!("{count} jobs accepted in {accepted:.2?}, and done in {:.1?}", start.elapsed());
}

#[test]
#[ignore = "a drill: `make test-drills`"]
fn drill_a_deployment_switches_under_load_with_no_failed_or_mixed_answer() {
    let (app, switches) = (TestApp::without_workers(&["--max-cached-policies", "1"]), scale(100, 2000));
    let ids = [0.0, 1.0, 2.0].map(|offset| app.import(&affine_policy(offset)));
    app.client.deploy("arm", &ids[0], false).unwrap();
    let (done, start) = (AtomicBool::new(false), Instant::now());
    let ask = |client: &Client| {
        let answer = client.control(Controls::Deployment("arm"), 0, &[0.0, 0.0]).unwrap();
        let index = ids.iter().position(|id| *id == answer.policy_id).unwrap();
        assert_eq!(answer.control.unwrap(), [index as f64; 2]);
        index
    };
    let load = || {
        let client = Client::new(&app.url, None).unwrap();
        let going = || (!done.load(Relaxed) && start.elapsed() < 2 * PATIENCE).then(|| ask(&client));
        std::iter::from_fn(going).count()
    };
    let answers: usize = std::thread::scope(|scope| {
        let loaders: Vec<_> = (0..4).map(|_| scope.spawn(load)).collect();
        for index in (1..=switches).map(|switch| switch % 3) {
            app.client.deploy("arm", &ids[index], false).unwrap();
            assert_eq!(ask(&app.client), index);
        }
        done.store(true, Relaxed);
        loaders.into_iter().map(|loader| loader.join().unwrap()).sum()
    });
    assert!(answers > switches);
    println!("{switches} switches under {answers} queries");
}

#[test]
#[ignore = "a drill: `make test-drills`"]
fn drill_memory_stays_flat_over_many_short_jobs() {
    let (app, count) = (TestApp::start(&["--max-cached-policies", "4"]), scale(50, 1000));
    let processes = [("server", app.pid()), ("worker", app.workers()[0])];
    let descriptors = |process| std::fs::read_dir(format!("/proc/{process}/fd")).unwrap().count();
    let mut readings = Vec::new();
    for seed in 1..=count {
        let job = match seed % 20 {
            1 => quick_job(),
            2 => with(quick_job(), "/solver", json!({"type": "exact"})),
            _ => with(tiny_job(), "/solver/seed", json!(seed)),
        };
        let id = app.submit(&job);
        let policy = app.client.watch(&id, |_| {}).unwrap().policy_id.unwrap();
        app.client.control(Controls::Policy(&policy), 0, &[0.0, 0.0]).unwrap();
        if seed % (count / 5) == 0 {
            readings
                .push(processes.map(|(_, process)| (mebibytes(process, "RssAnon"), descriptors(process))));
        }
    }
    for (index, (name, _)) in processes.iter().enumerate() {
        let series: Vec<_> = readings.iter().map(|reading| reading[index]).collect();
        println!("the {name}'s MiB and descriptors at each fifth of {count} jobs: {series:.1?}");
        // The first fifths fill the caches of SQLite and of the allocator.
        let ((early_memory, early_files), (late_memory, late_files)) = (series[1], series[4]);
        assert!(late_memory < early_memory + 10.0 && late_files < early_files + 10, "the {name} grows");
    }
}
