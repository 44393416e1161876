//! Runs each attempt as a batch job of Slurm.
//!
//! A batch job's name follows from its attempt, so a restarted server finds it with nothing stored.
//! The ticket travels in the script, which Slurm shows to its owner and administrators alone.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::io::AsyncWriteExt;
use tokio::process::Command;
use tokio::sync::{Semaphore, watch};

use super::process::{STARTUP, worker_path};
use super::{Lease, RETRY, Scheduler};
use crate::protocol::Ticket;
use crate::store::{Attempt, Interruption};

const DEFAULT_JOBS: u16 = 8;
const DEFAULT_THREADS: u16 = 2;
const COMMAND_TIMEOUT: Duration = Duration::from_secs(60);
/// Words of sbatch's refusals that time will cure.
const PASSING_TROUBLES: [&str; 5] =
    ["unable to contact", "timed out", "temporarily", "maxsubmit", "not accepting"];

struct Cluster {
    scheduler: Arc<Scheduler>,
    url: String,
    worker: PathBuf,
    log_dir: PathBuf,
    threads: u16,
    listing: watch::Sender<Option<Listing>>,
}

/// What squeue said.
struct Listing {
    asked: Instant,
    /// By the batch job's name.
    states: HashMap<String, String>,
}

pub(super) async fn start(
    scheduler: &Arc<Scheduler>,
    url: &str,
    data_dir: &Path,
    open: Vec<(Attempt, bool)>,
) -> Result<(), String> {
    let settings = &scheduler.settings;
    run("sbatch", &["--version".into()], "")
        .await
        .map_err(|error| format!("{error}; --executor slurm needs Slurm's commands on the PATH"))?;
    let log_dir = settings.slurm.log_dir.clone().unwrap_or_else(|| data_dir.join("slurm"));
    let log_dir = std::fs::create_dir_all(&log_dir)
        .and_then(|()| log_dir.canonicalize())
        .map_err(|error| format!("cannot create {}: {error}; change --slurm-log-dir", log_dir.display()))?;
    let cluster = Arc::new(Cluster {
        scheduler: Arc::clone(scheduler),
        url: url.to_owned(),
        // A given path need exist on the nodes only.
        worker: settings.worker_path.clone().map_or_else(|| worker_path(None), Ok)?,
        log_dir,
        threads: settings.threads.unwrap_or(DEFAULT_THREADS),
        listing: watch::Sender::new(None),
    });

    let places = Arc::new(Semaphore::new(settings.workers.unwrap_or(DEFAULT_JOBS).into()));
    for (attempt, started) in open {
        let (cluster, lease) = (Arc::clone(&cluster), scheduler.adopt(attempt, started));
        let place = Arc::clone(&places).try_acquire_owned().ok();
        spawn(scheduler, async move {
            cluster.attend(&lease).await;
            drop(place);
        });
    }
    spawn(scheduler, Arc::clone(&cluster).poll());
    spawn(scheduler, cluster.dispatch(places));
    Ok(())
}

/// These tasks may stop at any point: the next server takes up every open attempt.
fn spawn(scheduler: &Scheduler, task: impl Future<Output = ()> + Send + 'static) {
    scheduler.tasks.spawn(scheduler.stopping.clone().run_until_cancelled_owned(task));
}

impl Cluster {
    async fn dispatch(self: Arc<Self>, places: Arc<Semaphore>) {
        let scheduler = &self.scheduler;
        let mut queue = scheduler.queue.subscribe();
        while let Ok(place) = Arc::clone(&places).acquire_owned().await {
            queue.mark_unchanged();
            match scheduler.claim(&self.url, self.threads.into()).await {
                Ok(Some((lease, ticket))) => match self.submit(&lease.attempt, &ticket).await {
                    Ok(()) => {
                        let cluster = Arc::clone(&self);
                        spawn(scheduler, async move {
                            cluster.attend(&lease).await;
                            drop(place);
                        });
                    }
                    Err(why) => {
                        scheduler.release(&lease.attempt, Some(why)).await;
                        scheduler.pause(scheduler.settings.slurm.poll).await;
                    }
                },
                Ok(None) => drop(queue.changed().await),
                Err(error) => {
                    tracing::error!(%error, "cannot claim a job yet");
                    scheduler.pause(RETRY).await;
                }
            }
        }
    }

    async fn submit(&self, attempt: &Attempt, ticket: &Ticket) -> Result<(), Interruption> {
        let settings = &self.scheduler.settings.slurm;
        let mut arguments: Vec<OsString> = settings.options.iter().map(OsString::from).collect();
        let chosen = [("partition", &settings.partition), ("gpus", &settings.gpus), ("time", &settings.time)];
        for (option, value) in chosen {
            arguments.extend(value.as_ref().map(|value| format!("--{option}={value}").into()));
        }
        let name = batch_name(attempt);
        arguments.extend(["--parsable", "--no-requeue", "--nodes=1", "--ntasks=1"].map(OsString::from));
        arguments.push(format!("--cpus-per-task={}", self.threads).into());
        arguments.extend([format!("--job-name={name}").into(), format!("--output={name}.log").into()]);
        arguments.extend(["--chdir".into(), self.log_dir.clone().into()]);

        let program = self.worker.to_string_lossy().replace('\'', r"'\''");
        let ticket = serde_json::json!(ticket);
        let script = format!("#!/bin/sh\nexec '{program}' --once <<'TICKET'\n{ticket}\nTICKET\n");
        match run("sbatch", &arguments, &script).await {
            Ok(id) => {
                tracing::info!(job = attempt.job_id, slurm_job = id.trim(), name, "submitted to Slurm");
                Ok(())
            }
            Err(error) if PASSING_TROUBLES.iter().any(|words| error.to_lowercase().contains(words)) => {
                Err(Interruption::Outside(error))
            }
            Err(error) => Err(Interruption::WorkerLost(error)),
        }
    }

    /// Watches a submitted attempt to its end.
    async fn attend(&self, lease: &Lease) {
        let settings = &self.scheduler.settings;
        let (name, since) = (batch_name(&lease.attempt), Instant::now());
        let log = self.log_dir.join(format!("{name}.log"));
        let lapse = async {
            // Waiting in Slurm's queue takes as long as it takes. Starting on a node does not.
            let never_called = async {
                self.state(&name, since, |state| state == Some("RUNNING")).await;
                tokio::time::sleep(STARTUP).await;
            };
            match lease.started.run_until_cancelled(never_called).await {
                Some(()) => format!("its worker never reached {} (--slurm-server-url)", self.url),
                None => lease.lapse(settings.lease, settings.stall).await,
            }
        };
        let interruption = tokio::select! {
            biased;
            () = lease.finished.cancelled() => None,
            () = lease.cancelled.cancelled() => None,
            state = self.state(&name, since, has_ended) => Some(explain(state.as_deref(), &log).await),
            cause = lapse => Some(Interruption::WorkerLost(cause)),
        };
        let keep_log = interruption.is_some();
        self.scheduler.release(&lease.attempt, interruption).await;
        if !lease.finished.is_cancelled() {
            // Should this fail, the worker still exits when it finds its credential void.
            if let Err(error) = run("scancel", &[format!("--name={name}").into(), own_jobs()], "").await {
                tracing::warn!(name, error, "cannot cancel a batch job");
            }
        }
        if !keep_log {
            let _ = tokio::fs::remove_file(log).await;
        }
    }

    /// The first state of the batch job, listed after `since`, that `wanted` accepts. `None` is "not listed".
    async fn state(&self, name: &str, since: Instant, wanted: fn(Option<&str>) -> bool) -> Option<String> {
        let mut listings = self.listing.subscribe();
        loop {
            // The sender is `self`'s, so this cannot fail.
            let _ = listings.changed().await;
            if let Some(listing) = listings.borrow().as_ref().filter(|listing| listing.asked > since) {
                let state = listing.states.get(name);
                if wanted(state.map(String::as_str)) {
                    return state.cloned();
                }
            }
        }
    }

    /// One squeue serves all attempts. While it fails, none is taken for lost.
    async fn poll(self: Arc<Self>) {
        let options = ["--noheader", "--all", "--states=all", "--format=%T %j"];
        let arguments: Vec<_> = options.map(OsString::from).into_iter().chain([own_jobs()]).collect();
        while self.scheduler.pause(self.scheduler.settings.slurm.poll).await {
            if self.listing.receiver_count() == 0 {
                continue;
            }
            let asked = Instant::now();
            match run("squeue", &arguments, "").await {
                Ok(text) => {
                    let rows = text.lines().filter_map(|line| line.trim().split_once(' '));
                    let states = rows.map(|(state, name)| (name.to_owned(), state.to_owned())).collect();
                    self.listing.send_replace(Some(Listing { asked, states }));
                }
                Err(error) => tracing::warn!(error, "cannot list Slurm's jobs"),
            }
        }
    }
}

/// Made of ids alone: nothing that a user wrote, and nothing secret.
fn batch_name(attempt: &Attempt) -> String {
    format!("drover-{}-{:.8}", attempt.job_id, attempt.lease)
}

fn own_jobs() -> OsString {
    // SAFETY: the call takes nothing and cannot fail.
    format!("--user={}", unsafe { libc::getuid() }).into()
}

fn has_ended(state: Option<&str>) -> bool {
    const ENDS: [&str; 9] = [
        "BOOT_FAIL",
        "CANCELLED",
        "COMPLETED",
        "DEADLINE",
        "FAILED",
        "NODE_FAIL",
        "OUT_OF_MEMORY",
        "PREEMPTED",
        "TIMEOUT",
    ];
    state.is_none_or(|state| ENDS.contains(&state))
}

async fn explain(state: Option<&str>, log: &Path) -> Interruption {
    let Some(state) = state else {
        return Interruption::WorkerLost("Slurm no longer lists its batch job".to_owned());
    };
    let cause = format!("its batch job ended as {state}");
    if matches!(state, "PREEMPTED" | "NODE_FAIL" | "BOOT_FAIL") {
        return Interruption::Outside(cause);
    }
    Interruption::WorkerLost(match tokio::fs::read(log).await {
        Ok(text) => match String::from_utf8_lossy(&text).trim().lines().next_back() {
            Some(line) => format!("{cause}, saying \"{line:.400}\""),
            None => cause,
        },
        Err(_) => format!("{cause} and left no log (the nodes must be able to write to --slurm-log-dir)"),
    })
}

/// Runs one of Slurm's commands, with no shell, and returns its output.
async fn run(program: &str, arguments: &[OsString], input: &str) -> Result<String, String> {
    let mut command = Command::new(program);
    command.args(arguments).env_remove("DROVER_TOKEN").kill_on_drop(true);
    // A user's defaults for these commands would hide jobs from them.
    let names = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    for name in names.filter(|name| name.starts_with("SQUEUE_") || name.starts_with("SCANCEL_")) {
        command.env_remove(name);
    }
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let running = async {
        let mut child = command.spawn()?;
        if let Some(mut stdin) = child.stdin.take() {
            // A command that refuses its options reads nothing, and its own words say more than this error.
            let _ = stdin.write_all(input.as_bytes()).await;
        }
        child.wait_with_output().await
    };
    match tokio::time::timeout(COMMAND_TIMEOUT, running).await {
        Ok(Ok(output)) if output.status.success() => Ok(String::from_utf8_lossy(&output.stdout).into_owned()),
        Ok(Ok(output)) => {
            let words = String::from_utf8_lossy(&output.stderr).trim().replace('\n', " ");
            Err(format!("{program} failed, saying \"{words}\""))
        }
        Ok(Err(error)) => Err(format!("cannot run {program}: {error}")),
        Err(_) => Err(format!("{program} timed out")),
    }
}
