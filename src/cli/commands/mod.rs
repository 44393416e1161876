//! The commands for people who train and use policies. Those that need a server go through the public client.

mod control;
mod demo;
mod deploy;
mod failure;
mod files;
mod listings;
mod output;
mod progress;
mod prune;
mod reference;
mod remote;
mod report;
mod solve;
mod source;
mod submit;
mod transfer;
mod trial;
mod validate;

use clap::{Args, Subcommand};

use self::failure::Outcome;
use self::output::Output;
use self::remote::Remote;

#[derive(Subcommand)]
pub enum Command {
    /// Run the service, train an example on it, and show how to query the policy
    Demo(Box<demo::Demo>),
    /// Train a policy on this machine, with no server
    Solve(Printing<solve::Solve>),
    /// Check job files
    Validate(Printing<validate::Validate>),
    /// Send a job to the server
    Submit(Printing<submit::Submit>),
    /// List jobs, or show one
    Jobs(Printing<listings::Jobs>),
    /// Stop a job
    Cancel(Printing<submit::Cancel>),
    /// List policies, or show one's report
    Policies(Printing<listings::Policies>),
    /// Ask a policy for controls
    Control(Printing<control::Control>),
    /// Measure a policy on a changed job, without training
    Try(Printing<trial::Try>),
    /// Serve a policy under a stable name
    Deploy(Printing<deploy::Deploy>),
    /// List deployments, or show one's history
    Deployments(Printing<listings::Deployments>),
    /// Switch a deployment back to an earlier policy
    Rollback(Printing<deploy::Rollback>),
    /// Write a policy as C, ONNX or Drover's own file
    Export(Printing<transfer::Export>),
    /// Store a policy file on the server
    Import(Printing<transfer::Import>),
    /// Store a table of points on the server
    Upload(Printing<transfer::Upload>),
    /// List the uploaded tables
    Datasets(Printing<listings::Datasets>),
    /// Remove a job, a policy, a dataset or a deployment
    Delete(Printing<deploy::Delete>),
    /// Remove what is old and unused from the server
    Prune(Printing<prune::Prune>),
    /// Print an example job, or list them
    Example(Printing<reference::Example>),
    /// Print the JSON Schema of a job file, for editors
    Schema,
    /// Print the script that completes commands in a shell
    Completions(reference::Completions),
}

impl Command {
    pub fn run(self) -> super::Result {
        match self {
            Self::Demo(command) => command.run(),
            Self::Solve(command) => command.run(solve::Solve::run),
            Self::Validate(command) => command.run(validate::Validate::run),
            Self::Submit(command) => command.run(submit::Submit::run),
            Self::Jobs(command) => command.run(listings::Jobs::run),
            Self::Cancel(command) => command.run(submit::Cancel::run),
            Self::Policies(command) => command.run(listings::Policies::run),
            Self::Control(command) => command.run(control::Control::run),
            Self::Try(command) => command.run(trial::Try::run),
            Self::Deploy(command) => command.run(deploy::Deploy::run),
            Self::Deployments(command) => command.run(listings::Deployments::run),
            Self::Rollback(command) => command.run(deploy::Rollback::run),
            Self::Export(command) => command.run(transfer::Export::run),
            Self::Import(command) => command.run(transfer::Import::run),
            Self::Upload(command) => command.run(transfer::Upload::run),
            Self::Datasets(command) => command.run(listings::Datasets::run),
            Self::Delete(command) => command.run(deploy::Delete::run),
            Self::Prune(command) => command.run(prune::Prune::run),
            Self::Example(command) => command.run(reference::Example::run),
            Self::Schema => Ok(Output::TEXT.conclude(reference::schema())),
            Self::Completions(command) => Ok(Output::TEXT.conclude(command.run())),
        }
    }
}

#[derive(Args)]
pub struct Printing<T: Args> {
    #[command(flatten)]
    command: T,
    #[command(flatten)]
    output: Output,
}

impl<T: Args> Printing<T> {
    fn run(self, run: fn(T, Output) -> Outcome) -> super::Result {
        Ok(self.output.conclude(run(self.command, self.output)))
    }
}
