//! `drover export`, `import` and `upload`.

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::Remote;
use super::failure::{Failure, Outcome};
use super::files::{self, Destination};
use super::output::{self, Output, remark};
use super::source::{Source, policy_id};
use crate::client::Controls;
use crate::control::export::{Format, export};
use crate::table;
use crate::text::{counted, figure};

#[derive(Args)]
pub struct Export {
    /// A policy's id, a deployment's name, or a .safetensors file. deployment:NAME is always a deployment
    policy: String,
    /// What to write [default: by the extension of --output, else drover]
    #[arg(short, long, value_enum)]
    format: Option<Format>,
    /// The file to write. `-` is standard output [default: named after the policy]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

impl Export {
    pub fn run(self, output: Output) -> Outcome {
        let format = self.format.or(self.output.as_deref().and_then(files::format_of)).unwrap_or_default();
        let (bytes, name, input) = match Source::find(&self.policy, &self.remote)? {
            Source::File(path, policy) => {
                (export(&policy, format).map_err(Failure::failed)?, path, Some(path))
            }
            Source::Served(client, of @ (Controls::Policy(name) | Controls::Deployment(name))) => {
                (client.export(&policy_id(&client, of)?, format)?, Path::new(name), None)
            }
        };
        let path = self.output.unwrap_or_else(|| files::named_after(name, format));
        if path == Path::new("-") {
            return output::write(bytes);
        }
        Destination::claim(&path, input.as_slice())?.write(&bytes)?;
        let file = path.display().to_string();
        let line = format!("Wrote {file} ({})", counted(bytes.len(), "byte"));
        output.show(&json!({"file": file, "format": format, "size_bytes": bytes.len()}), [line])
    }
}

#[derive(Args)]
pub struct Import {
    /// A .safetensors file from `drover export` or `drover solve`
    file: PathBuf,
    #[command(flatten)]
    remote: Remote,
}

impl Import {
    pub fn run(self, output: Output) -> Outcome {
        let policy = self.remote.client()?.import(&files::read(&self.file)?);
        let policy = policy.map_err(|error| Failure::from(error).in_file(&self.file))?;
        output.show(&policy, [policy.id.clone()])
    }
}

#[derive(Args)]
pub struct Upload {
    /// The table: delimited text, JSON, .npy, .npz, .mat, .xlsx, .ply, .obj, PNG or JPEG. `-` is standard input
    file: PathBuf,
    #[command(flatten)]
    table: table::Options,
    #[command(flatten)]
    form: table::FormOptions,
    #[command(flatten)]
    remote: Remote,
}

impl Upload {
    pub fn run(self, output: Output) -> Outcome {
        let dataset =
            self.remote.client()?.upload_dataset_with(&files::read(&self.file)?, &self.table, &self.form);
        let dataset = dataset.map_err(|error| Failure::from(error).in_file(&self.file))?;
        files::remark_on(&self.file, &dataset.notes);
        let mean = dataset.mean.iter().map(|&value| figure(value)).collect::<Vec<_>>().join(", ");
        remark(&format!("Read {}, with the mean [{mean}]", counted(dataset.rows, "point")));
        output.show(&dataset, [dataset.id.clone()])
    }
}
