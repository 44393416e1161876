//! Access tokens. Only their hashes are stored.

use serde::Serialize;
use sqlx::Row;

use super::{Result, Store, not_found, now, variant_column};
use crate::secret::{hash, new_id, new_secret};

/// What a token may do. Each scope includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    /// Ask for controls, and look up a policy or deployment by its id or name
    Control,
    /// Also list, watch, roll out, export and read /metrics
    Read,
    /// Also train, upload, deploy and delete
    Full,
}

impl Scope {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Control => "control",
            Self::Read => "read",
            Self::Full => "full",
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Token {
    pub id: String,
    pub name: String,
    pub scope: Scope,
    #[serde(skip)]
    pub hash: String,
    pub created_at: String,
    pub revoked_at: Option<String>,
}

impl Store {
    /// Returns the new token's id and its secret, which cannot be had again.
    pub async fn create_token(&self, name: &str, scope: Scope) -> Result<(String, String)> {
        let (id, secret) = (new_id("tok"), new_secret("drv"));
        sqlx::query("INSERT INTO tokens (id, name, scope, hash, created_at) VALUES (?, ?, ?, ?, ?)")
            .bind(&id)
            .bind(name)
            .bind(scope.as_str())
            .bind(hash(&secret))
            .bind(now())
            .execute(&self.writer)
            .await?;
        Ok((id, secret))
    }

    /// All tokens, revoked ones included.
    pub async fn tokens(&self) -> Result<Vec<Token>> {
        let rows = sqlx::query("SELECT * FROM tokens ORDER BY seq").fetch_all(&self.readers).await?;
        rows.iter()
            .map(|row| {
                Ok(Token {
                    id: row.try_get("id")?,
                    name: row.try_get("name")?,
                    scope: variant_column(row, "scope")?,
                    hash: row.try_get("hash")?,
                    created_at: row.try_get("created_at")?,
                    revoked_at: row.try_get("revoked_at")?,
                })
            })
            .collect()
    }

    /// Revokes the token with this id, or all with this name. Returns how many there are.
    pub async fn revoke_token(&self, token: &str) -> Result<u64> {
        let result =
            sqlx::query("UPDATE tokens SET revoked_at = coalesce(revoked_at, ?1) WHERE ?2 IN (id, name)")
                .bind(now())
                .bind(token)
                .execute(&self.writer)
                .await?;
        Some(result.rows_affected()).filter(|&count| count > 0).ok_or_else(|| not_found("token", token))
    }
}
