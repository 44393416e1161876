//! Trained and imported policies.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sqlx::sqlite::SqliteRow;
use sqlx::{Row, SqliteConnection};

use super::blob::Column;
use super::{
    IdempotencyKey, Paging, Quota, Result, Store, StoreError, idempotency, json_column, not_found, now, page,
    size_column, to_json,
};
use crate::api::{Page, PolicyInfo};
use crate::control::{Policy, Report};
use crate::job::spec::RangeSpec;
use crate::secret::new_id;

const FILES: Column = Column(c"policy_files", c"file");

/// A policy, and the file that it was read from.
#[derive(Debug)]
pub struct NewPolicy {
    pub policy: Policy,
    pub file: Bytes,
}

/// The JSON in the column `report`. Rows that are older than `inputs` and `stationary` lack both.
#[derive(Serialize, Deserialize)]
struct Summary {
    #[serde(flatten)]
    report: Report,
    #[serde(default)]
    inputs: BTreeMap<String, RangeSpec>,
    #[serde(default)]
    stationary: bool,
}

impl Store {
    pub async fn import_policy(
        &self,
        policy: NewPolicy,
        key: Option<&IdempotencyKey>,
        quota: Quota,
    ) -> Result<String> {
        let id = new_id("pol");
        let mut transaction = self.begin().await?;
        if let Some(earlier) = idempotency::claim(&mut transaction, key, &id).await? {
            return Ok(earlier);
        }
        quota.admit(&mut transaction, policy.file.len()).await?;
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
        let mut snapshot = self.readers.begin().await?;
        let query = sqlx::query_scalar("SELECT rowid FROM policy_files WHERE policy_id = ?").bind(id);
        let rowid = query.fetch_optional(&mut *snapshot).await?.ok_or_else(|| not_found("policy", id))?;
        let reading = FILES.open(&mut snapshot, rowid, false, |blob| {
            let mut file = vec![0; blob.len()];
            blob.read(0, &mut file).map(|()| file)
        });
        reading.await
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
        transaction.commit().await?;
        self.release_space().await;
        Ok(())
    }
}

pub(super) async fn insert(
    connection: &mut SqliteConnection,
    id: &str,
    job_id: Option<&str>,
    NewPolicy { policy, file }: NewPolicy,
) -> Result<()> {
    let Policy { problem, report, .. } = policy;
    let summary =
        Summary { report, inputs: problem.spec.inputs.clone(), stationary: problem.is_stationary() };
    sqlx::query(
        "INSERT INTO policies (id, name, job_id, solver, horizon, states, controls, size_bytes, report, created_at)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    )
    .bind(id)
    .bind(&problem.spec.name)
    .bind(job_id)
    .bind(problem.spec.solver.kind().name())
    .bind(problem.horizon() as i64)
    .bind(problem.names.states.len() as i64)
    .bind(problem.controls() as i64)
    .bind(file.len() as i64)
    .bind(to_json(&summary)?)
    .bind(now())
    .execute(&mut *connection)
    .await?;
    let row = sqlx::query("INSERT INTO policy_files (policy_id, file) VALUES (?, zeroblob(?))")
        .bind(id)
        .bind(file.len() as i64)
        .execute(&mut *connection)
        .await?;
    FILES.open(connection, row.last_insert_rowid(), true, |blob| blob.write(0, &file)).await
}

#[allow(deprecated, reason = "it fills the deprecated field too")]
fn read_policy(row: &SqliteRow) -> Result<PolicyInfo> {
    let Summary { report: full_report, inputs, stationary } = json_column(row, "report")?;
    Ok(PolicyInfo {
        id: row.try_get("id")?,
        name: row.try_get("name")?,
        job_id: row.try_get("job_id")?,
        solver: row.try_get("solver")?,
        horizon: size_column(row, "horizon")?,
        states: size_column(row, "states")?,
        controls: size_column(row, "controls")?,
        inputs,
        stationary,
        size_bytes: size_column(row, "size_bytes")?,
        report: crate::policy::Report::view(&full_report),
        full_report,
        created_at: row.try_get("created_at")?,
        problem: None,
    })
}
