//! A worker's hold on a job, which lasts while the worker shows signs of life.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use crate::store::{Attempt, StoreError};

#[derive(Debug)]
pub struct Lease {
    pub attempt: Attempt,
    calls_begun: AtomicU64,
    calls_ended: AtomicU64,
    steps: AtomicU64,
    pub(super) awaits_disk_space: AtomicBool,
    /// The worker has been heard from.
    pub(super) started: CancellationToken,
    /// The worker has delivered a policy or an error.
    pub(super) finished: CancellationToken,
    pub(super) cancelled: CancellationToken,
}

/// A worker's call in progress. However long the server takes over it, that is not the worker's silence.
#[derive(Debug)]
pub struct Contact(Arc<Lease>);

impl Lease {
    pub(super) fn new(attempt: Attempt, started: bool) -> Self {
        let lease = Self {
            attempt,
            calls_begun: AtomicU64::new(0),
            calls_ended: AtomicU64::new(0),
            steps: AtomicU64::new(0),
            awaits_disk_space: AtomicBool::new(false),
            started: CancellationToken::new(),
            finished: CancellationToken::new(),
            cancelled: CancellationToken::new(),
        };
        if started {
            lease.started.cancel();
        }
        lease
    }

    pub fn contact(self: Arc<Self>) -> Contact {
        self.calls_begun.fetch_add(1, Relaxed);
        self.started.cancel();
        Contact(self)
    }

    pub fn record_steps(&self, steps: u64) {
        self.steps.store(steps, Relaxed);
    }

    /// Passes on the outcome of a write for this attempt. The worker repeats one that found no space.
    pub fn wrote<T>(&self, outcome: Result<T, StoreError>) -> Result<T, StoreError> {
        self.awaits_disk_space.store(matches!(outcome, Err(StoreError::DiskFull)), Relaxed);
        outcome
    }

    /// Returns the cause once the worker has been silent for `silence`, or in one step for `stall`.
    pub(super) async fn lapse(&self, silence: Duration, stall: Duration) -> String {
        // Time is counted in ticks, so that a pause of the whole machine is not held against the worker.
        let tick = (silence.min(stall) / 10).min(Duration::from_secs(1));
        let (mut silent, mut stalled) = (Duration::ZERO, Duration::ZERO);
        loop {
            let (ended, steps) = (self.calls_ended.load(Relaxed), self.steps.load(Relaxed));
            tokio::time::sleep(tick).await;
            silent = if self.calls_begun.load(Relaxed) == ended { silent + tick } else { Duration::ZERO };
            stalled = if self.steps.load(Relaxed) == steps { stalled + tick } else { Duration::ZERO };
            if silent >= silence {
                return format!("its worker was silent for {} s (--lease-seconds)", silence.as_secs_f64());
            }
            if stalled >= stall {
                return format!(
                    "its solver made no progress for {} s (--stall-seconds)",
                    stall.as_secs_f64()
                );
            }
        }
    }
}

impl std::ops::Deref for Contact {
    type Target = Lease;

    fn deref(&self) -> &Lease {
        &self.0
    }
}

impl Drop for Contact {
    fn drop(&mut self) {
        self.calls_ended.fetch_add(1, Relaxed);
    }
}
