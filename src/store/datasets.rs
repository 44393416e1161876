//! Uploaded tables.

use sqlx::Row;
use sqlx::sqlite::{SqliteConnection, SqliteRow};

use super::blob::Column;
use super::{
    IdempotencyKey, Paging, Quota, Result, Store, StoreError, idempotency, json_column, not_found, now, page,
    size_column, to_json,
};
use crate::api::{Dataset, Page};
use crate::linalg::Points;
use crate::secret::new_id;
use crate::table::Table;

const POINTS: Column = Column(c"dataset_points", c"points");
const NUMBER: usize = size_of::<f64>();
/// How many rows are turned into bytes, or back, at a time.
const CHUNK_ROWS: usize = 1024;

#[derive(Debug)]
pub struct NewDataset {
    notes: Vec<String>,
    names: Option<Vec<String>>,
    rows: usize,
    mean: Vec<f64>,
    points: Points,
}

impl NewDataset {
    pub fn new(Table { points, names, notes }: Table) -> Self {
        let rows = points.ncols();
        // Dividing first keeps the sum finite.
        let mean = points.row_iter().map(|row| row.iter().map(|value| value / rows as f64).sum()).collect();
        Self { notes, names, rows, mean, points }
    }
}

impl Store {
    pub async fn create_dataset(
        &self,
        dataset: NewDataset,
        key: Option<&IdempotencyKey>,
        quota: Quota,
    ) -> Result<String> {
        let id = new_id("ds");
        let mut transaction = self.begin().await?;
        if let Some(earlier) = idempotency::claim(&mut transaction, key, &id).await? {
            return Ok(earlier);
        }
        let points = &dataset.points;
        quota.admit(&mut transaction, points.len() * NUMBER).await?;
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
        let row = sqlx::query("INSERT INTO dataset_points (dataset_id, points) VALUES (?, zeroblob(?))")
            .bind(&id)
            .bind((points.len() * NUMBER) as i64)
            .execute(&mut *transaction)
            .await?;
        let writing = POINTS.open(&mut transaction, row.last_insert_rowid(), true, |blob| {
            let step = CHUNK_ROWS * points.nrows();
            points.as_slice().chunks(step).enumerate().try_for_each(|(index, values)| {
                let bytes: Vec<_> = values.iter().map(|value| value.to_le_bytes()).collect();
                blob.write(index * step * NUMBER, bytes.as_flattened())
            })
        });
        writing.await?;
        transaction.commit().await?;
        Ok(id)
    }

    pub async fn dataset(&self, id: &str) -> Result<Dataset> {
        let row =
            sqlx::query("SELECT * FROM datasets WHERE id = ?").bind(id).fetch_optional(&self.readers).await?;
        read_dataset(&row.ok_or_else(|| not_found("dataset", id))?)
    }

    /// With only the given `columns`, in their order, or else with all.
    pub async fn dataset_points(&self, id: &str, columns: Option<&[usize]>) -> Result<Points> {
        let mut snapshot = self.readers.begin().await?;
        let (rowid, rows, width) = locate(&mut snapshot, id).await?;
        let columns = columns.map_or_else(|| (0..width).collect(), <[usize]>::to_vec);
        let reading = POINTS.open(&mut snapshot, rowid, false, |blob| {
            let (mut values, mut chunk) = (Vec::with_capacity(rows * columns.len()), Vec::new());
            for first in (0..rows).step_by(CHUNK_ROWS) {
                chunk.resize(CHUNK_ROWS.min(rows - first) * width, [0; NUMBER]);
                blob.read(first * width * NUMBER, chunk.as_flattened_mut())?;
                for row in chunk.chunks(width) {
                    values.extend(columns.iter().map(|&column| f64::from_le_bytes(row[column])));
                }
            }
            Ok(Points::from_vec(columns.len(), rows, values))
        });
        reading.await
    }

    /// At most `count` rows, evenly spaced through the table.
    pub async fn dataset_rows(&self, id: &str, count: usize) -> Result<Vec<Vec<f64>>> {
        let mut snapshot = self.readers.begin().await?;
        let (rowid, rows, width) = locate(&mut snapshot, id).await?;
        let count = count.min(rows);
        let reading = POINTS.open(&mut snapshot, rowid, false, |blob| {
            let mut row = vec![[0; NUMBER]; width];
            let read = |place: usize| {
                blob.read(place * rows / count * width * NUMBER, row.as_flattened_mut())?;
                Ok(row.iter().copied().map(f64::from_le_bytes).collect())
            };
            (0..count).map(read).collect()
        });
        reading.await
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
        transaction.commit().await?;
        self.release_space().await;
        Ok(())
    }
}

/// The row that holds a dataset's points, their number and their width.
async fn locate(connection: &mut SqliteConnection, id: &str) -> Result<(i64, usize, usize)> {
    let found: Option<(i64, u32, u32)> = sqlx::query_as(
        "SELECT dataset_points.rowid, rows, columns FROM datasets JOIN dataset_points ON dataset_id = id WHERE id = ?",
    )
    .bind(id)
    .fetch_optional(connection)
    .await?;
    let (rowid, rows, width) = found.ok_or_else(|| not_found("dataset", id))?;
    Ok((rowid, rows as usize, width as usize))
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
