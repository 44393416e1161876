//! The `drover` program's commands.

mod backup;
mod commands;
mod doctor;
mod serve;
mod tokens;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};

use crate::server::DEFAULT_DATA_DIR;
use crate::store::DATABASE_FILE;

/// A command's failure, in words for its user.
type Result<T = ExitCode> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Trains and serves feedback policies that steer one distribution to another
#[derive(Parser)]
#[command(name = "drover", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the service
    Serve(Box<serve::Serve>),
    #[command(flatten)]
    Policy(Box<commands::Command>),
    /// Create, list and revoke access tokens
    Tokens(tokens::Tokens),
    /// Copy the database, even while the service runs
    Backup(backup::Backup),
    /// Check libtorch, the devices and the data folder
    Doctor(doctor::Doctor),
}

pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Serve(command) => command.run(),
        Command::Policy(command) => command.run(),
        Command::Tokens(command) => block_on(command.run()),
        Command::Backup(command) => block_on(command.run()),
        Command::Doctor(command) => block_on(command.run()),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::FAILURE
    })
}

fn block_on(command: impl Future<Output = Result>) -> Result {
    tokio::runtime::Runtime::new()?.block_on(command)
}

/// For the commands that work on a server's folder, and not through its routes.
#[derive(Args)]
struct DataDir {
    /// The server's data folder
    #[arg(long = "data-dir", env = "DROVER_DATA_DIR", value_name = "DIR", default_value = DEFAULT_DATA_DIR, global = true)]
    path: PathBuf,
}

impl DataDir {
    fn existing(&self) -> Result<&std::path::Path> {
        let shown = self.path.display();
        match self.path.join(DATABASE_FILE).try_exists() {
            Ok(true) => Ok(&self.path),
            Ok(false) => {
                Err(format!("there is no database in {shown}; name the server's folder with --data-dir")
                    .into())
            }
            Err(error) => {
                Err(format!("cannot look into {shown}: {error}; run this as the server's user").into())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    /// clap looks for clashing flags only in debug builds, and everything here is built for release.
    #[test]
    fn no_command_has_a_flag_twice_or_without_help() {
        for command in super::Cli::command().get_subcommands() {
            let mut ids = std::collections::BTreeSet::new();
            for flag in command.get_arguments() {
                assert!(
                    ids.insert(flag.get_id()) && flag.get_help().is_some(),
                    "{command} {}",
                    flag.get_id()
                );
            }
        }
    }
}
