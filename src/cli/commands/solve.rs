//! `drover solve`: a private server in a temporary folder trains one job, exactly as a shared one would.

use std::path::{Path, PathBuf};

use clap::{Args, value_parser};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};

use super::failure::{Failure, Outcome, Status};
use super::files::{self, Destination};
use super::output::Output;
use super::submit::Uploads;
use super::{progress, report};
use crate::api::PolicyInfo;
use crate::client::Client;
use crate::control::export::Format;
use crate::job::{Invalid, Limits};
use crate::job_file::JobFile;
use crate::server::{Config, Priority, Server};
use crate::store::{Scope, Store};

#[derive(Args)]
pub struct Solve {
    /// The job: JSON, YAML or TOML. `-` is standard input
    file: PathBuf,
    /// Where to save the policy [default: the job file's name, with .safetensors]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Start from this earlier policy file, which must differ from the output
    #[arg(long, value_name = "FILE")]
    warm_start: Option<PathBuf>,
    /// Threads to train on [default: one per core]
    #[arg(long, env = "DROVER_THREADS", value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// The worker program [default: drover-worker, beside this one]
    #[arg(long, env = "DROVER_WORKER_PATH", value_name = "FILE")]
    worker_path: Option<PathBuf>,
    #[command(flatten)]
    limits: Limits,
}

impl Solve {
    pub fn run(self, output: Output) -> Outcome {
        let in_job = |failure: Failure| failure.in_file(&self.file);
        let file = files::read_job(&self.file, &self.limits)?;
        if let Some(pointer) = file.server_reference() {
            let detail =
                "only a server knows this id; use `drover submit`, a table's `file`, or --warm-start";
            return Err(in_job(Invalid::new(pointer, detail).into()));
        }
        file.validate(&self.limits).map_err(|invalid| in_job(invalid.into()))?;
        let earlier = match &self.warm_start {
            Some(path) => Some((path.clone(), files::read_policy(path)?.to_bytes())),
            None => None,
        };
        let path = self.output.clone().unwrap_or_else(|| files::named_after(&self.file, Format::Drover));
        if files::format_of(&path).is_some_and(|format| format != Format::Drover) || path == Path::new("-") {
            let detail = "--output takes a policy file, such as policy.safetensors; `drover export` turns that into C or ONNX";
            return Err(Failure::bad_input(detail));
        }
        let tables = file.tables.iter().map(|table| &table.path);
        let inputs = tables.chain([&self.file]).chain(&self.warm_start).chain(&self.worker_path);
        let destination = Destination::claim(&path, &inputs.map(PathBuf::as_path).collect::<Vec<_>>())?;

        let folder = tempfile::Builder::new().prefix("drover-").tempdir();
        let folder = folder.map_err(|error| {
            Failure::failed(format!("cannot make a temporary folder: {error}; set TMPDIR"))
        })?;
        let work = move |client: Client| train(&client, &file, earlier, output);
        let runtime = tokio::runtime::Runtime::new().map_err(Failure::failed)?;
        let (policy, bytes) =
            runtime.block_on(with_server(self.config(folder.path()), work)).map_err(in_job)?;
        destination.write(&bytes)?;

        let shown = path.display().to_string();
        let summary =
            json!({"file": shown, "name": policy.name, "solver": policy.solver, "report": policy.report()});
        output.show(&summary, report::lines(&shown, &policy))?;
        Ok(if policy.report().training.interrupted {
            Status::Interrupted
        } else {
            report::status(policy.report())
        })
    }

    fn config(&self, folder: &Path) -> Config {
        let mut config =
            Config { data_dir: folder.to_owned(), job_limits: self.limits.clone(), ..Config::default() };
        config.listen.set_port(0);
        (config.limits.max_body_mib, config.limits.max_upload_mib) = (512, 900);
        config.workers.workers = Some(1);
        config.workers.threads = self.threads;
        config.workers.worker_path.clone_from(&self.worker_path);
        config.workers.worker_priority = Priority::Normal;
        config
    }
}

fn train(
    client: &Client,
    file: &JobFile,
    earlier: Option<(PathBuf, Vec<u8>)>,
    output: Output,
) -> Result<(PolicyInfo, Vec<u8>), Failure> {
    let import = |(path, bytes): (PathBuf, Vec<u8>)| {
        client.import(&bytes).map_err(|error| Failure::from(error).in_file(&path))
    };
    let warm_start = earlier.map(import).transpose()?.map(|policy| policy.id);
    let mut uploads = Uploads::new(client);
    let job = uploads.send(file, |mut spec| {
        spec.0.solver.warm_start = warm_start;
        client.submit_job(&spec)
    })?;
    uploads.keep();
    let policy = progress::wait(client, &job.id, output)?;
    let bytes = client.export(&policy.id, Format::Drover)?;
    Ok((policy, bytes))
}

/// Runs `work` against a server of its own, and stops that server however the work ends.
async fn with_server<T: Send + 'static>(
    config: Config,
    work: impl FnOnce(Client) -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    let listen = |kind| signal(kind).map_err(Failure::failed);
    let (mut interrupt, mut terminate) = (listen(SignalKind::interrupt())?, listen(SignalKind::terminate())?);
    // Other users of this machine can reach the port, so it asks for a token.
    let store = Store::open(&config.data_dir).await.map_err(Failure::failed)?;
    let (_, token) = store.create_token("solve", Scope::Full).await.map_err(Failure::failed)?;
    store.close().await;

    let server = Server::start(config).await.map_err(Failure::failed)?;
    let client = Client::new(server.url(), Some(&token))?;
    let (sender, mut result) = tokio::sync::oneshot::channel();
    // Not `spawn_blocking`, which the runtime would wait for after an interrupt.
    std::thread::spawn(move || sender.send(work(client)).is_ok());
    let interrupted = || Err(Failure::new(Status::Interrupted, "interrupted, so no policy was saved"));
    let mut is_wrapping_up = false;
    let result = loop {
        tokio::select! {
            result = &mut result => break result.unwrap_or_else(|error| Err(Failure::failed(error))),
            _ = interrupt.recv() => {
                if std::mem::replace(&mut is_wrapping_up, true) {
                    break interrupted();
                }
                eprintln!("Saving the best policy so far. Press Ctrl-C again to leave without it.");
                server.wrap_up();
            }
            _ = terminate.recv() => break interrupted(),
        }
    };
    server.stop().await;
    result
}
