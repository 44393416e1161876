//! Trained and imported policies.

use sqlx::sqlite::SqliteRow;
use sqlx::{Row, SqliteConnection};

use super::{
    IdempotencyKey, Paging, Result, Store, StoreError, idempotency, json_column, not_found, now, page,
    size_column, to_json,
};
use crate::api::{Page, PolicyInfo};
use crate::policy::Policy;
use crate::secret::new_id;

/// A policy, and the file that it was read from.
#[derive(Debug)]
pub struct NewPolicy {
    pub policy: Policy,
    pub file: Vec<u8>,
}

impl Store {
    pub async fn import_policy(&self, policy: NewPolicy, key: Option<&IdempotencyKey>) -> Result<String> {
        let id = new_id("pol");
        let mut transaction = self.begin().await?;
        if let Some(earlier) = idempotency::claim(&mut transaction, key, &id).await? {
            return Ok(earlier);
        }
        insert(&mut transaction, &id, None, policy).await?;
        transaction.commit().await?;
        Ok(id)
    }

    /// The policy's description, without its problem.
    pub async fn policy(&self, id: &str) -> Result<PolicyInfo> {
        let row =
            sqlx::query("SELECT * FROM policies WHERE id = ?").bind(id).fetch_optional(&self.readers).await?;
        read_policy(&row.ok_or_else(|| not_found("policy", id))?)
    }

    pub async fn policy_file(&self, id: &str) -> Result<Vec<u8>> {
        let query = sqlx::query_scalar("SELECT file FROM policy_files WHERE policy_id = ?").bind(id);
        query.fetch_optional(&self.readers).await?.ok_or_else(|| not_found("policy", id))
    }

    pub async fn policies(&self, paging: Paging) -> Result<Page<PolicyInfo>> {
        let rows = sqlx::query("SELECT * FROM policies WHERE seq < ? ORDER BY seq DESC LIMIT ?")
            .bind(paging.below())
            .bind(paging.limit + 1)
            .fetch_all(&self.readers)
            .await?;
        page(&rows, paging, read_policy)
    }

    pub async fn delete_policy(&self, id: &str) -> Result<()> {
        let mut transaction = self.begin().await?;
        let (deployment, job): (Option<String>, Option<String>) = sqlx::query_as(
            "SELECT (SELECT name FROM deployments WHERE policy_id = ?1),
                    (SELECT job_id FROM job_needs WHERE policy_id = ?1)",
        )
        .bind(id)
        .fetch_one(&mut *transaction)
        .await?;
        if let Some(name) = deployment {
            return Err(StoreError::Conflict(format!(
                "the policy `{id}` is deployed as `{name}`; switch or delete that deployment first"
            )));
        }
        if let Some(job) = job {
            return Err(StoreError::Conflict(format!(
                "the job `{job}` starts from the policy `{id}`; wait until it has ended, or cancel it"
            )));
        }
        let result =
            sqlx::query("DELETE FROM policies WHERE id = ?").bind(id).execute(&mut *transaction).await?;
        if result.rows_affected() == 0 {
            return Err(not_found("policy", id));
        }
        Ok(transaction.commit().await?)
    }
}

pub(super) async fn insert(
    connection: &mut SqliteConnection,
    id: &str,
    job_id: Option<&str>,
    NewPolicy { policy, file }: NewPolicy,
) -> Result<()> {
    let problem = &policy.problem;
    sqlx::query(
        "INSERT INTO policies (id, name, job_id, solver, horizon, states, controls, size_bytes, report, created_at)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    )
    .bind(id)
    .bind(&problem.spec.name)
    .bind(job_id)
    .bind(problem.spec.solver.kind().name())
    .bind(problem.horizon() as i64)
    .bind(problem.states() as i64)
    .bind(problem.controls() as i64)
    .bind(file.len() as i64)
    .bind(to_json(&policy.report)?)
    .bind(now())
    .execute(&mut *connection)
    .await?;
    sqlx::query("INSERT INTO policy_files (policy_id, file) VALUES (?, ?)")
        .bind(id)
        .bind(file)
        .execute(connection)
        .await?;
    Ok(())
}

fn read_policy(row: &SqliteRow) -> Result<PolicyInfo> {
    Ok(PolicyInfo {
        id: row.try_get("id")?,
        name: row.try_get("name")?,
        job_id: row.try_get("job_id")?,
        solver: row.try_get("solver")?,
        horizon: size_column(row, "horizon")?,
        states: size_column(row, "states")?,
        controls: size_column(row, "controls")?,
        size_bytes: size_column(row, "size_bytes")?,
        report: json_column(row, "report")?,
        created_at: row.try_get("created_at")?,
        problem: None,
    })
}
