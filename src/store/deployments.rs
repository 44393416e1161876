//! Deployments and their histories.

use sqlx::Row;
use sqlx::sqlite::SqliteRow;

use super::{Paging, Result, Store, StoreError, not_found, now, page};
use crate::api::{Deployment, Page, Revision};

/// A change of a deployment's policy.
#[derive(Debug)]
pub struct Switch {
    pub policy_id: String,
    /// For a rollback, the revision that it restores.
    pub restores: Option<u32>,
}

impl Store {
    /// Adds a revision to the deployment, which is created if it is new.
    pub async fn switch(&self, name: &str, switch: &Switch) -> Result<Deployment> {
        let mut transaction = self.begin().await?;
        let row = sqlx::query(
            "INSERT INTO deployments (name, policy_id, revision, updated_at) VALUES (?1, ?2, 1, ?3)
             ON CONFLICT (name) DO UPDATE SET policy_id = ?2, revision = revision + 1, updated_at = ?3
             RETURNING *",
        )
        .bind(name)
        .bind(&switch.policy_id)
        .bind(now())
        .fetch_one(&mut *transaction)
        .await?;
        let deployment = read_deployment(&row)?;
        // A rollback inherits its predecessor, so that a second one does not return to the bad policy.
        sqlx::query(
            "INSERT INTO revisions (name, revision, policy_id, restored_from, created_at, previous)
             VALUES (?1, ?2, ?3, ?4, ?5, CASE WHEN ?4 IS NULL THEN nullif(?2 - 1, 0)
                     ELSE (SELECT previous FROM revisions WHERE name = ?1 AND revision = ?4) END)",
        )
        .bind(name)
        .bind(deployment.revision)
        .bind(&deployment.policy_id)
        .bind(switch.restores)
        .bind(&deployment.updated_at)
        .execute(&mut *transaction)
        .await?;
        transaction.commit().await?;
        Ok(deployment)
    }

    /// The switch that restores `revision`, or by default the one before the current.
    pub async fn plan_rollback(&self, current: &Deployment, revision: Option<u32>) -> Result<Switch> {
        let name = &current.name;
        let found: Option<(u32, String, bool)> = sqlx::query_as(
            "SELECT revision, policy_id, policy_id IN (SELECT id FROM policies) FROM revisions
             WHERE name = ?1
               AND revision = coalesce(?2, (SELECT previous FROM revisions WHERE name = ?1 AND revision = ?3))",
        )
        .bind(name)
        .bind(revision)
        .bind(current.revision)
        .fetch_optional(&self.readers)
        .await?;
        Err(StoreError::Conflict(match (found, revision) {
            (Some((revision, policy_id, true)), _) => {
                return Ok(Switch { policy_id, restores: Some(revision) });
            }
            (Some((revision, policy_id, false)), _) => format!(
                "revision {revision} of `{name}` served the policy `{policy_id}`, which was deleted; \
                 name another `revision` from the history"
            ),
            (None, Some(revision)) => {
                format!(
                    "`{name}` has the revisions 1 to {}, not {revision}; name one of them",
                    current.revision
                )
            }
            (None, None) => format!("`{name}` has nothing earlier to go back to; deploy a policy by its id"),
        }))
    }

    pub async fn deployments(&self, paging: Paging) -> Result<Page<Deployment>> {
        let rows = sqlx::query("SELECT * FROM deployments WHERE seq < ? ORDER BY seq DESC LIMIT ?")
            .bind(paging.below())
            .bind(paging.limit + 1)
            .fetch_all(&self.readers)
            .await?;
        page(&rows, paging, read_deployment)
    }

    pub async fn revisions(&self, name: &str, paging: Paging) -> Result<Page<Revision>> {
        let rows = sqlx::query(
            "SELECT *, revision AS seq FROM revisions WHERE name = ? AND revision < ? ORDER BY revision DESC LIMIT ?",
        )
        .bind(name)
        .bind(paging.below())
        .bind(paging.limit + 1)
        .fetch_all(&self.readers)
        .await?;
        page(&rows, paging, |row| {
            Ok(Revision {
                revision: row.try_get("revision")?,
                policy_id: row.try_get("policy_id")?,
                restored_from: row.try_get("restored_from")?,
                created_at: row.try_get("created_at")?,
            })
        })
    }

    pub async fn delete_deployment(&self, name: &str) -> Result<()> {
        let result =
            sqlx::query("DELETE FROM deployments WHERE name = ?").bind(name).execute(&self.writer).await?;
        if result.rows_affected() == 0 { Err(not_found("deployment", name)) } else { Ok(()) }
    }
}

fn read_deployment(row: &SqliteRow) -> Result<Deployment> {
    Ok(Deployment {
        name: row.try_get("name")?,
        policy_id: row.try_get("policy_id")?,
        revision: row.try_get("revision")?,
        updated_at: row.try_get("updated_at")?,
        warnings: Vec::new(),
    })
}
