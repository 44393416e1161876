//! `drover validate`.

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::failure::{Failure, Outcome, Status};
use super::output::{Output, print, remark};
use super::submit::Uploads;
use super::{Remote, files, report};
use crate::api::Validation;
use crate::job::{Invalid, Limits};

#[derive(Args)]
pub struct Validate {
    /// The jobs: JSON, YAML or TOML. `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Ask the server, which knows its own limits, devices, datasets and policies
    #[arg(long)]
    on_server: bool,
    #[command(flatten)]
    remote: Remote,
    #[command(flatten)]
    limits: Limits,
}

impl Validate {
    pub fn run(self, output: Output) -> Outcome {
        let (mut verdicts, mut status) = (Vec::new(), Status::Done);
        for path in &self.files {
            let file = path.display().to_string();
            match self.check(path).map_err(|failure| failure.in_file(path)) {
                Ok(job) => {
                    let shape = report::shape(
                        [job.states, job.inputs.len(), job.controls, job.horizon],
                        job.stationary,
                    );
                    print(
                        (!output.json)
                            .then(|| format!("{file} is valid: {shape}, for the {} solver", job.solver)),
                    )?;
                    verdicts.push(json!({"file": file, "valid": true, "job": job}));
                }
                Err(failure) if failure.status == Status::BadInput => {
                    remark(&format!("error: {failure}"));
                    verdicts.push(json!({"file": file, "valid": false, "error": failure}));
                    status = Status::BadInput;
                }
                Err(failure) => return Err(failure),
            }
        }
        output.show(&verdicts, []).and(Ok(status))
    }

    fn check(&self, path: &Path) -> Result<Validation, Failure> {
        if self.on_server {
            let (file, client) = (files::read_job(path, &Limits::CEILINGS)?, self.remote.client()?);
            let mut job = Uploads::new(&client).send(&file, |spec| client.validate_job(&spec))?;
            // Those on the file's own tables were shown as they were read.
            job.notes.retain(|note| {
                file.tables.iter().all(|table| !note.starts_with(&format!("{}/", table.pointer)))
            });
            files::remark_on(path, &job.notes);
            return Ok(job);
        }
        let file = files::read_job(path, &self.limits)?;
        if let Some(pointer) = file.server_reference() {
            return Err(Invalid::new(pointer, "only the server knows this id; add --on-server").into());
        }
        Ok(file.validate(&self.limits)?)
    }
}
