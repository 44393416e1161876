//! `drover deploy`, `rollback` and `delete`.

use clap::{Args, ValueEnum};
use serde_json::json;

use super::Remote;
use super::failure::Outcome;
use super::output::{Output, warn};
use crate::api::Deployment;

#[derive(Args)]
pub struct Deploy {
    /// The name under which to serve it
    name: String,
    /// The policy's id
    policy: String,
    /// Deploy it even if it misses its constraints
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    remote: Remote,
}

impl Deploy {
    pub fn run(self, output: Output) -> Outcome {
        show(&self.remote.client()?.deploy(&self.name, &self.policy, self.force)?, output)
    }
}

#[derive(Args)]
pub struct Rollback {
    /// The deployment's name
    name: String,
    /// The revision to restore [default: one deployment further back]
    #[arg(long, value_name = "N")]
    revision: Option<u32>,
    #[command(flatten)]
    remote: Remote,
}

impl Rollback {
    pub fn run(self, output: Output) -> Outcome {
        show(&self.remote.client()?.roll_back(&self.name, self.revision)?, output)
    }
}

fn show(deployment: &Deployment, output: Output) -> Outcome {
    let Deployment { name, policy_id, revision, warnings, .. } = deployment;
    warn(warnings);
    output.show(deployment, [format!("{name} serves {policy_id} (revision {revision})")])
}

#[derive(Args)]
pub struct Delete {
    /// What to remove
    kind: Kind,
    /// Its id, or a deployment's name
    id: String,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    Job,
    Policy,
    Dataset,
    Deployment,
}

impl Delete {
    pub fn run(self, output: Output) -> Outcome {
        let (client, id) = (self.remote.client()?, &self.id);
        match self.kind {
            Kind::Job => client.delete_job(id),
            Kind::Policy => client.delete_policy(id),
            Kind::Dataset => client.delete_dataset(id),
            Kind::Deployment => client.delete_deployment(id),
        }?;
        output.show(&json!({"deleted": id}), [format!("Deleted {id}")])
    }
}
