//! Uploaded tables.

use sqlx::Row;
use sqlx::sqlite::SqliteRow;

use super::{
    IdempotencyKey, Paging, Result, Store, StoreError, idempotency, json_column, not_found, now, page,
    size_column, to_json,
};
use crate::api::{Dataset, Page};
use crate::linalg::Points;
use crate::protocol::{points_from_bytes, points_to_bytes};
use crate::secret::new_id;
use crate::table::Table;

#[derive(Debug)]
pub struct NewDataset {
    notes: Vec<String>,
    names: Option<Vec<String>>,
    rows: usize,
    mean: Vec<f64>,
    points: Vec<u8>,
}

impl NewDataset {
    pub fn new(Table { points, names, notes }: Table) -> Self {
        let rows = points.ncols();
        // Dividing first keeps the sum finite.
        let mean = points.row_iter().map(|row| row.iter().map(|value| value / rows as f64).sum()).collect();
        Self { notes, names, rows, mean, points: points_to_bytes(&points) }
    }
}

/// A dataset's points as they are stored. Decoding takes time in proportion, so it is a step of its own.
#[derive(Debug)]
pub struct StoredPoints {
    width: usize,
    bytes: Vec<u8>,
}

impl StoredPoints {
    pub fn decode(self) -> Result<Points> {
        points_from_bytes(self.width, &self.bytes)
            .ok_or_else(|| sqlx::Error::Decode("a dataset's points are cut short".into()).into())
    }
}

impl Store {
    pub async fn create_dataset(&self, dataset: NewDataset, key: Option<&IdempotencyKey>) -> Result<String> {
        let id = new_id("ds");
        let mut transaction = self.begin().await?;
        if let Some(earlier) = idempotency::claim(&mut transaction, key, &id).await? {
            return Ok(earlier);
        }
        sqlx::query(
            "INSERT INTO datasets (id, notes, rows, columns, names, mean, created_at) VALUES (?, ?, ?, ?, ?, ?, ?)",
        )
        .bind(&id)
        .bind(to_json(&dataset.notes)?)
        .bind(dataset.rows as i64)
        .bind(dataset.mean.len() as i64)
        .bind(to_json(&dataset.names)?)
        .bind(to_json(&dataset.mean)?)
        .bind(now())
        .execute(&mut *transaction)
        .await?;
        sqlx::query("INSERT INTO dataset_points (dataset_id, points) VALUES (?, ?)")
            .bind(&id)
            .bind(dataset.points)
            .execute(&mut *transaction)
            .await?;
        transaction.commit().await?;
        Ok(id)
    }

    pub async fn dataset(&self, id: &str) -> Result<Dataset> {
        let row =
            sqlx::query("SELECT * FROM datasets WHERE id = ?").bind(id).fetch_optional(&self.readers).await?;
        read_dataset(&row.ok_or_else(|| not_found("dataset", id))?)
    }

    pub async fn dataset_points(&self, id: &str) -> Result<StoredPoints> {
        let found: Option<(u32, Vec<u8>)> = sqlx::query_as(
            "SELECT columns, points FROM datasets JOIN dataset_points ON dataset_id = id WHERE id = ?",
        )
        .bind(id)
        .fetch_optional(&self.readers)
        .await?;
        let (width, bytes) = found.ok_or_else(|| not_found("dataset", id))?;
        Ok(StoredPoints { width: width as usize, bytes })
    }

    pub async fn datasets(&self, paging: Paging) -> Result<Page<Dataset>> {
        let rows = sqlx::query("SELECT * FROM datasets WHERE seq < ? ORDER BY seq DESC LIMIT ?")
            .bind(paging.below())
            .bind(paging.limit + 1)
            .fetch_all(&self.readers)
            .await?;
        page(&rows, paging, read_dataset)
    }

    /// Policies keep their own copy of the points, so only an unfinished job stands in the way.
    pub async fn delete_dataset(&self, id: &str) -> Result<()> {
        let mut transaction = self.begin().await?;
        let user: Option<String> = sqlx::query_scalar("SELECT job_id FROM job_needs WHERE dataset_id = ?")
            .bind(id)
            .fetch_optional(&mut *transaction)
            .await?;
        if let Some(job) = user {
            return Err(StoreError::Conflict(format!(
                "the job `{job}` needs the dataset `{id}`; wait until it has ended, or cancel it"
            )));
        }
        let result =
            sqlx::query("DELETE FROM datasets WHERE id = ?").bind(id).execute(&mut *transaction).await?;
        if result.rows_affected() == 0 {
            return Err(not_found("dataset", id));
        }
        Ok(transaction.commit().await?)
    }
}

fn read_dataset(row: &SqliteRow) -> Result<Dataset> {
    Ok(Dataset {
        id: row.try_get("id")?,
        notes: json_column(row, "notes")?,
        rows: size_column(row, "rows")?,
        columns: size_column(row, "columns")?,
        names: json_column(row, "names")?,
        mean: json_column(row, "mean")?,
        created_at: row.try_get("created_at")?,
    })
}
