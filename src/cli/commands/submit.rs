//! `drover submit` and `drover cancel`.

use std::path::PathBuf;

use clap::Args;

use super::failure::{Failure, Outcome, Status};
use super::output::{Output, remark};
use super::{Remote, files, progress, report};
use crate::client::{self, Client};
use crate::job_file::JobFile;
use crate::{Invalid, JobSpec, Limits};

#[derive(Args)]
pub struct Submit {
    /// The job: JSON, YAML or TOML. `-` is standard input
    file: PathBuf,
    /// Wait for the policy, and print its report
    #[arg(short, long)]
    wait: bool,
    #[command(flatten)]
    remote: Remote,
}

impl Submit {
    pub fn run(self, output: Output) -> Outcome {
        // The server applies its own limits.
        let file = files::read_job(&self.file, &Limits::CEILINGS)?;
        let client = self.remote.client()?;
        let mut uploads = Uploads::new(&client);
        let job = uploads
            .send(&file, |spec| client.submit_job(&spec))
            .map_err(|failure| failure.in_file(&self.file))?;
        uploads.keep();
        if !self.wait {
            return output.show(&job, [job.id.clone()]);
        }
        remark(&format!("Submitted {}. Ctrl-C stops the waiting, not the job.", job.id));
        wait_and_report(&client, &job.id, output)
    }
}

pub fn wait_and_report(client: &Client, job_id: &str, output: Output) -> Outcome {
    let policy = progress::wait(client, job_id, output)?;
    output.show(&policy, report::lines(&policy.id, &policy))?;
    Ok(report::status(policy.report()))
}

/// A job file's tables on a server. They are removed again unless they are kept.
pub struct Uploads<'a> {
    client: &'a Client,
    ids: Vec<String>,
}

impl<'a> Uploads<'a> {
    pub fn new(client: &'a Client) -> Self {
        Self { client, ids: Vec::new() }
    }

    /// Uploads the file's tables, and passes the job that names them to `request`.
    pub fn send<T>(
        &mut self,
        file: &JobFile,
        request: impl FnOnce(JobSpec) -> client::Result<T>,
    ) -> Result<T, Failure> {
        for table in &file.tables {
            let in_table =
                |error| Failure { pointer: format!("{}/file", table.pointer), ..Failure::from(error) };
            let uploaded = self.client.upload_dataset_with(&table.bytes, &table.options, &table.form);
            self.ids.push(
                uploaded
                    .map_err(|error| if error.status().is_some() { in_table(error) } else { error.into() })?
                    .id,
            );
        }
        request(file.job(&self.ids)).map_err(|error| match Failure::from(error) {
            Failure { status: Status::BadInput, pointer, detail, .. } => {
                file.as_written(Invalid { pointer, detail }).into()
            }
            other => other,
        })
    }

    pub fn keep(mut self) {
        self.ids.clear();
    }
}

impl Drop for Uploads<'_> {
    fn drop(&mut self) {
        for id in &self.ids {
            if let Err(error) = self.client.delete_dataset(id) {
                remark(&format!("note: the dataset {id} stays on the server: {error}"));
            }
        }
    }
}

#[derive(Args)]
pub struct Cancel {
    /// The job's id
    job: String,
    #[command(flatten)]
    remote: Remote,
}

impl Cancel {
    pub fn run(self, output: Output) -> Outcome {
        let job = self.remote.client()?.cancel(&self.job)?;
        output.show(&job, [format!("{} is {}", job.id, job.status)])
    }
}
