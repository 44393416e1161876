//! Datasets in memory: the bound on all that are decoded at once, and those of a job in its plant's order.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::App;
use super::error::{Error, Result, named_at};
use super::limits::MIB;
use super::load::LONGEST_WAIT;
use crate::api::Dataset;
use crate::job::{Datasets, Invalid, JobSpec};
use crate::table::states::{Arrangement, Heading, arrange};

/// Counted in MiB. A request takes all that it needs at once, so two never wait for each other.
#[derive(Debug)]
pub struct TableMemory {
    free: Arc<Semaphore>,
    total: usize,
}

/// To be held for as long as the numbers are in memory.
pub type Reservation = OwnedSemaphorePermit;

impl TableMemory {
    pub fn new(mib: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(mib)), total: mib }
    }

    /// Less than a MiB is bounded by the lanes alone.
    pub async fn reserve(&self, bytes: usize) -> Result<Reservation> {
        let mib = (bytes / MIB).min(self.total) as u32;
        match tokio::time::timeout(LONGEST_WAIT, Arc::clone(&self.free).acquire_many_owned(mib)).await {
            Ok(Ok(reservation)) => Ok(reservation),
            _ => Err(Error::busy("other large tables")),
        }
    }
}

/// The datasets that a job names, before their points are read.
pub struct JobTables {
    stored: BTreeMap<String, Dataset>,
    /// Those that are in memory already, with their columns in order.
    held: Datasets,
}

impl JobTables {
    pub async fn of(app: &App, job: &JobSpec, max_mib: usize) -> Result<Self> {
        Self::beside(Datasets::new(), app, job, max_mib).await
    }

    /// Looks up only those that are not among the `held` ones.
    pub async fn beside(held: Datasets, app: &App, job: &JobSpec, max_mib: usize) -> Result<Self> {
        let mut tables = Self { stored: BTreeMap::new(), held };
        for (pointer, id) in job.dataset_ids() {
            if tables.stored.contains_key(&id) || tables.held.contains_key(&id) {
                continue;
            }
            let dataset = app.store.dataset(&id).await.map_err(|error| named_at(&pointer)(error.into()))?;
            tables.stored.insert(id, dataset);
            let mib = tables.bytes().div_ceil(MIB);
            if mib > max_mib {
                let detail = format!(
                    "the job's datasets hold {mib} MiB of numbers, over twice --max-upload-mib ({}); use fewer points",
                    app.limits.max_upload_mib
                );
                return Err(Error::invalid(detail).at(pointer));
            }
        }
        Ok(tables)
    }

    pub fn arrange(&self, job: &JobSpec) -> Result<BTreeMap<String, Arrangement>, Invalid> {
        arrange(job, |id| {
            let stored = self
                .stored
                .get(id)
                .map(|table| Heading { width: table.columns, names: table.names.as_deref() });
            stored.or_else(|| {
                self.held.get(id).map(|points| Heading { width: points.nrows(), names: Some(&[]) })
            })
        })
    }

    pub async fn load(
        &self,
        app: &App,
        arrangements: &BTreeMap<String, Arrangement>,
    ) -> Result<(Datasets, Reservation)> {
        let reservation = app.table_memory.reserve(self.bytes()).await?;
        let mut datasets = self.held.clone();
        for id in self.stored.keys() {
            let columns = arrangements.get(id).and_then(|arrangement| arrangement.columns.as_deref());
            datasets.insert(id.clone(), Arc::new(app.store.dataset_points(id, columns).await?));
        }
        Ok((datasets, reservation))
    }

    fn bytes(&self) -> usize {
        self.stored.values().map(|table| table.rows * table.columns * size_of::<f64>()).sum()
    }
}
