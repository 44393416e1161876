//! Lets a client repeat a request that creates something, and get the first result.

use sqlx::SqliteConnection;

use super::{Result, Store, StoreError};

#[derive(Clone, Debug)]
pub struct IdempotencyKey {
    pub key: String,
    /// A hash of the request.
    pub digest: String,
}

impl Store {
    /// The id of what an earlier request with this key created.
    pub async fn created_with(&self, key: Option<&IdempotencyKey>) -> Result<Option<String>> {
        match key {
            Some(key) => earlier(&mut *self.readers.acquire().await?, key).await,
            None => Ok(None),
        }
    }
}

/// Ties the key to the new `id`, or returns the id that it is already tied to.
pub(super) async fn claim(
    connection: &mut SqliteConnection,
    key: Option<&IdempotencyKey>,
    id: &str,
) -> Result<Option<String>> {
    let Some(key) = key else { return Ok(None) };
    let earlier = earlier(connection, key).await?;
    if earlier.is_none() {
        sqlx::query("INSERT INTO idempotency_keys (key, digest, resource_id) VALUES (?, ?, ?)")
            .bind(&key.key)
            .bind(&key.digest)
            .bind(id)
            .execute(connection)
            .await?;
    }
    Ok(earlier)
}

async fn earlier(connection: &mut SqliteConnection, key: &IdempotencyKey) -> Result<Option<String>> {
    let found: Option<(String, String)> =
        sqlx::query_as("SELECT digest, resource_id FROM idempotency_keys WHERE key = ?")
            .bind(&key.key)
            .fetch_optional(connection)
            .await?;
    match found {
        Some((digest, _)) if digest != key.digest => Err(StoreError::KeyReused),
        found => Ok(found.map(|(_, id)| id)),
    }
}
