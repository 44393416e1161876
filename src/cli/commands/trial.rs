//! `drover try`.

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::{Value, json};

use super::failure::{Failure, Outcome, Status};
use super::output::Output;
use super::source::{Source, policy_id};
use super::submit::Uploads;
use super::{Remote, files, report};
use crate::api::{Trial, TrialRequest};
use crate::client::Client;
use crate::control::{Policy, Report};
use crate::job::{Invalid, Limits};
use crate::job_file::JobFile;
use crate::text::{counted, printable, quote};
use crate::trial::{CANNOT_FLY, ChangedJob, patch};

#[derive(Args)]
pub struct Try {
    /// A policy's id, a deployment's name, or a .safetensors file. deployment:NAME is always a deployment
    policy: String,
    /// The job to try it on: JSON, YAML or TOML. `-` is standard input [default: the policy's own]
    job: Option<PathBuf>,
    /// Change one field of the job, as in /dynamics/parameters/mass=1.2. The value is JSON or a formula; null removes
    #[arg(long = "set", value_name = "POINTER=VALUE", value_parser = change)]
    changes: Vec<Change>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Clone)]
struct Change {
    path: Vec<String>,
    value: Value,
}

fn change(text: &str) -> Result<Change, String> {
    let (pointer, value) =
        text.split_once('=').map_or((text, ""), |(pointer, value)| (pointer.trim(), value.trim()));
    let Some(path) = pointer.strip_prefix('/').filter(|_| !value.is_empty()) else {
        return Err("write a JSON pointer and a value, as in /dynamics/parameters/mass=1.2".to_owned());
    };
    let value = match serde_json::from_str(value) {
        Ok(value) => value,
        // YAML's flow style needs no quotes, which a shell would take away.
        Err(_) if value.starts_with(['{', '[']) => flow_yaml(value)?,
        // JSON has no `.5` or `+1`.
        Err(_) => {
            value.parse().ok().filter(|number: &f64| number.is_finite()).map_or(value.into(), Value::from)
        }
    };
    Ok(Change { path: path.split('/').map(|key| key.replace("~1", "/").replace("~0", "~")).collect(), value })
}

fn flow_yaml(text: &str) -> Result<Value, String> {
    let value = yaml_serde::from_str(text)
        .map_err(|error| format!("the value cannot be read: {}", printable(&error.to_string())))?;
    match key_with_colon(&value) {
        Some(key) => Err(format!("YAML reads {} as one name; put a space after the colon", quote(key))),
        None => Ok(value),
    }
}

/// To YAML, `{low:1}` has the key `low:1` and no value.
fn key_with_colon(value: &Value) -> Option<&str> {
    match value {
        Value::Array(items) => items.iter().find_map(key_with_colon),
        Value::Object(fields) => fields.iter().find_map(|(key, value)| {
            if value.is_null() && key.contains(':') { Some(key.as_str()) } else { key_with_colon(value) }
        }),
        _ => None,
    }
}

impl Try {
    pub fn run(self, output: Output) -> Outcome {
        let changes = self.merge_patch()?;
        let file = self.job.as_deref().map(|path| self.read_job(path, &changes)).transpose()?;
        let placed = |failure| self.as_typed(failure, file.as_ref());
        let (label, report, summary) = match Source::find(&self.policy, &self.remote)? {
            Source::File(path, policy) => {
                let report = fly(&policy, file.as_ref(), &changes).map_err(|fault| placed(fault.into()))?;
                let (shown, report_json) = (path.display().to_string(), json!(report));
                (shown.clone(), report, json!({"file": shown, "report": report_json}))
            }
            Source::Served(client, of) => {
                let trial =
                    ask(&client, &policy_id(&client, of)?, file.as_ref(), &changes).map_err(placed)?;
                let summary = json!(trial);
                (trial.policy_id, trial.report, summary)
            }
        };
        output.show(&summary, report::trial_lines(&label, &report))?;
        Ok(report::status(&report))
    }

    /// All the changes as one patch. A later one goes inside, or over, an earlier one.
    fn merge_patch(&self) -> Result<Value, Failure> {
        /// No job nests deeper, and a far deeper value would overflow the stack.
        const MAX_DEPTH: usize = 100;
        let mut patch = json!({});
        for Change { path, value } in &self.changes {
            if path.len() > MAX_DEPTH {
                return Err(Failure::bad_input(format!("a pointer has over {MAX_DEPTH} parts; shorten it")));
            }
            let entry = path.iter().try_fold(&mut patch, |parent, key| child(parent, key));
            *entry.map_err(|detail| path.iter().rev().fold(Invalid::here(detail), Invalid::under))? =
                value.clone();
        }
        Ok(patch)
    }

    fn read_job(&self, path: &Path, changes: &Value) -> Result<JobFile, Failure> {
        let mut file = files::read_job(path, &Limits::CEILINGS)?;
        if !self.changes.is_empty() {
            file.spec = patch::apply(&file.spec, changes.to_string().as_bytes())?;
            // A change may have replaced the law that named a table.
            let named = file.spec.dataset_ids();
            file.tables.retain(|table| named.iter().any(|(_, id)| *id == table.pointer));
            if let Some(table) = file
                .tables
                .iter()
                .find(|table| !named.contains(&(format!("{}/dataset", table.pointer), table.pointer.clone())))
            {
                return Err(Invalid::new(
                    &table.pointer,
                    "--set has moved this distribution, which names a file; edit the job file instead",
                )
                .into());
            }
        }
        Ok(file)
    }

    /// Points into the job, and not into the request. A flight that cannot go on is a failure, as it is in training.
    fn as_typed(&self, mut failure: Failure, file: Option<&JobFile>) -> Failure {
        let inside = ["/changes", "/job"].iter().find_map(|field| failure.pointer.strip_prefix(field));
        let fault = Invalid::new(inside.unwrap_or(&failure.pointer), "");
        failure.pointer = file.into_iter().fold(fault, |fault, file| file.as_written(fault)).pointer;
        if failure.detail.starts_with(CANNOT_FLY) {
            failure.status = Status::Failed;
        }
        self.job
            .iter()
            .filter(|_| self.changes.is_empty())
            .fold(failure, |failure, path| failure.in_file(path))
    }
}

/// The entry `key` of `parent`. A list grows by a place at its end, and all else becomes an object.
fn child<'a>(parent: &'a mut Value, key: &str) -> Result<&'a mut Value, String> {
    if let Value::Array(items) = parent {
        let count = items.len();
        let place = key.parse().ok().filter(|&place: &usize| place <= count).ok_or_else(|| {
            format!(
                "an earlier --set gave this list {}, so it has no place {}; name one from 0 to {count}, or give the whole list",
                counted(count, "item"),
                quote(key)
            )
        })?;
        items.resize(count.max(place + 1), Value::Null);
    } else if !parent.is_object() {
        *parent = json!({});
    }
    Ok(match key.parse::<usize>() {
        Ok(place) if parent.is_array() => &mut parent[place],
        _ => &mut parent[key],
    })
}

fn fly(policy: &Policy, file: Option<&JobFile>, changes: &Value) -> Result<Report, Invalid> {
    let mut datasets = policy.problem.datasets.clone();
    let changed = match file {
        Some(file) => {
            datasets.extend(file.tables.iter().map(|table| (table.pointer.clone(), table.points.clone())));
            ChangedJob { spec: file.spec.clone(), field: "job" }
        }
        None => ChangedJob::read(policy, &TrialRequest::changes(changes))?,
    };
    changed.check(policy, datasets, &Limits::CEILINGS)?.fly()
}

fn ask(client: &Client, id: &str, file: Option<&JobFile>, changes: &Value) -> Result<Trial, Failure> {
    let send = |request| client.try_policy(id, &request);
    match file {
        Some(file) => Uploads::new(client).send(file, |job| send(TrialRequest::job(&job))),
        None => Ok(send(TrialRequest::changes(changes))?),
    }
}
