//! Datasets and deployments.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// An uploaded table of points.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Dataset {
    pub id: String,
    pub rows: usize,
    pub columns: usize,
    /// The columns' names, if the file had a header.
    pub names: Option<Vec<String>>,
    /// Of each column: a quick check that the file was read as meant.
    pub mean: Vec<f64>,
    /// What was left out or assumed in reading the file.
    pub notes: Vec<String>,
    #[schema(format = DateTime)]
    pub created_at: String,
}

/// A stable name for a policy.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Deployment {
    pub name: String,
    pub policy_id: String,
    /// Counts the switches, from 1.
    pub revision: u32,
    #[schema(format = DateTime)]
    pub updated_at: String,
    /// Only in the answer to a switch or a rollback: how it breaks the callers of the policy before.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// One entry of a deployment's history.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Revision {
    pub revision: u32,
    pub policy_id: String,
    /// For a rollback, the revision that it restored.
    pub restored_from: Option<u32>,
    #[schema(format = DateTime)]
    pub created_at: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object with a `policy_id`")]
pub struct Deploy {
    pub policy_id: String,
    /// Deploys the policy even if its report has `constraints_met: false`.
    #[serde(default)]
    pub force: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object such as {\"revision\": 1}")]
pub struct Rollback {
    /// The revision to restore. Without it, each rollback goes one deployment further back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub revision: Option<u32>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Health {
    /// `ok`.
    pub status: String,
    pub version: String,
}

/// Some of a dataset's points, for a look at how it was read.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct DatasetPoints {
    /// One per row, evenly spaced through the table.
    pub points: Vec<Vec<f64>>,
}
