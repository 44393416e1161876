//! A job, and what is told of it while it runs.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::control::Metric;
use crate::job::spec::RangeSpec;
use crate::job::{JobSpec, Problem};

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Job {
    pub id: String,
    pub name: Option<String>,
    /// `neural`, `paper` or `exact`.
    pub solver: String,
    pub status: JobStatus,
    /// An estimate of the share of the work that is done, from 0 to 1.
    pub progress: f64,
    /// The newest point of the training curve.
    pub metric: Option<Metric>,
    /// How often the job was handed to a worker.
    pub attempts: u32,
    /// What holds the job up, or why it last went back to the queue.
    pub notice: Option<String>,
    /// Set once the job has succeeded.
    pub policy_id: Option<String>,
    /// Set once the job has failed.
    pub error: Option<JobError>,
    #[schema(format = DateTime)]
    pub created_at: String,
    #[schema(format = DateTime)]
    pub started_at: Option<String>,
    #[schema(format = DateTime)]
    pub finished_at: Option<String>,
    /// The job as it was submitted. Only `GET /v1/jobs/{id}` gives it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<JobSpec>)]
    pub problem: Option<Box<RawValue>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum JobStatus {
    Queued,
    Running,
    Succeeded,
    Failed,
    Cancelled,
}

impl JobStatus {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Running => "running",
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }

    /// Whether the status is the job's last.
    pub fn has_ended(self) -> bool {
        !matches!(self, Self::Queued | Self::Running)
    }
}

impl fmt::Display for JobStatus {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}

/// Why a job failed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct JobError {
    /// The cause and the remedy.
    pub detail: String,
    /// The job's field at fault, where there is one.
    pub pointer: Option<String>,
}

impl fmt::Display for JobError {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        super::write_at(formatter, self.pointer.as_deref(), &self.detail)
    }
}

/// A job that would be accepted.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Validation {
    pub solver: String,
    pub horizon: usize,
    pub states: usize,
    pub controls: usize,
    /// What each query must give, with the ranges that its policy would be trained over.
    #[serde(default)]
    pub inputs: BTreeMap<String, RangeSpec>,
    /// Whether the policy is time-invariant, so that a query needs no `step`.
    #[serde(default)]
    pub stationary: bool,
    /// How the datasets' columns were matched to the states, each after its field's pointer.
    #[serde(default)]
    pub notes: Vec<String>,
}

impl Validation {
    pub(crate) fn of(problem: &Problem) -> Self {
        Self {
            solver: problem.spec.solver.kind().name().to_owned(),
            horizon: problem.horizon(),
            states: problem.names.states.len(),
            controls: problem.controls(),
            inputs: problem.spec.inputs.clone(),
            stationary: problem.is_stationary(),
            notes: Vec::new(),
        }
    }
}

/// Trajectories of the policy in training, from the same starts each time.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Particles {
    pub iteration: u64,
    /// The steps that `states` holds: all of them, unless the horizon is long.
    pub steps: Vec<usize>,
    /// By trajectory, then by entry of `steps`, then by coordinate.
    pub states: Vec<Vec<Vec<f32>>>,
    /// Samples of the target, in the coordinates `target_dims`.
    pub target_samples: Vec<Vec<f32>>,
    pub target_dims: Vec<usize>,
}

/// A server-sent event of `GET /v1/jobs/{id}/events`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum JobEvent {
    /// Sent first, and at each change of status or notice.
    Job(Box<Job>),
    Metric(Metric),
}
