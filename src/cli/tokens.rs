//! `drover tokens`. It works on the data folder, so the first token needs no token.

use std::io::Write;
use std::process::ExitCode;

use clap::{Args, Subcommand};

use super::{DataDir, Result};
use crate::server::TOKEN_REFRESH;
use crate::store::{FolderLock, Scope, Store, create_folder};
use crate::text::counted;

#[derive(Args)]
pub struct Tokens {
    #[command(flatten)]
    data_dir: DataDir,
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Print a new token. From the first one on, the server asks every caller for a token
    Create {
        /// Who or what will use it
        #[arg(value_parser = name)]
        name: String,
        /// What it may do
        #[arg(long, value_enum, default_value = "full")]
        scope: Scope,
    },
    /// List the tokens, without their secrets
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Make a token useless, on a running server too
    Revoke {
        /// Its id, or a name to revoke all that have it
        token: String,
    },
}

fn name(text: &str) -> std::result::Result<String, &'static str> {
    let fits = (1..=64).contains(&text.chars().count()) && !text.chars().any(char::is_control);
    fits.then(|| text.to_owned()).ok_or("give 1 to 64 printable characters")
}

impl Tokens {
    pub async fn run(self) -> Result {
        let folder = &self.data_dir.path;
        if let Action::Create { .. } = self.action {
            create_folder(folder).map_err(|error| format!("cannot create {}: {error}", folder.display()))?;
        } else {
            self.data_dir.existing()?;
        }
        let store = Store::open(folder).await?;
        let mut out = std::io::stdout();
        match &self.action {
            Action::Create { name, scope } => {
                let (id, secret) = store.create_token(name, *scope).await?;
                self.let_the_server_notice().await;
                let (scope, folder) = (scope.as_str(), folder.display());
                eprintln!(
                    "Created {id} with the scope `{scope}`, for the server in {folder}. It is shown only now:"
                );
                writeln!(out, "{secret}")?;
            }
            Action::List { json: true } => writeln!(out, "{:#}", serde_json::json!(store.tokens().await?))?,
            Action::List { json: false } => {
                writeln!(out, "{:22}{:9}{:12}{:12}NAME", "ID", "SCOPE", "CREATED", "REVOKED")?;
                for token in store.tokens().await? {
                    let (scope, revoked) = (token.scope.as_str(), token.revoked_at.as_deref().unwrap_or("-"));
                    writeln!(
                        out,
                        "{:22}{scope:9}{:12.10}{revoked:12.10}{}",
                        token.id, token.created_at, token.name
                    )?;
                }
            }
            Action::Revoke { token } => {
                let count = store.revoke_token(token).await?;
                self.let_the_server_notice().await;
                writeln!(out, "Revoked {}.", counted(count as usize, "token"))?;
            }
        }
        store.close().await;
        Ok(ExitCode::SUCCESS)
    }

    async fn let_the_server_notice(&self) {
        if FolderLock::holder(&self.data_dir.path).is_some() {
            tokio::time::sleep(3 * TOKEN_REFRESH).await;
        }
    }
}
