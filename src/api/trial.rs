//! A stored policy on a changed job.

use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use utoipa::ToSchema;

use crate::control::Report;
use crate::job::JobSpec;

/// Give `changes` or `job`. With neither, the policy is tried on its own job.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object with `changes` or a `job`")]
#[schema(examples(json!({"changes": {"solver": {"seed": 1}}})))]
pub struct TrialRequest {
    /// A JSON merge patch (RFC 7396) on the policy's job.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub(crate) changes: Option<Box<RawValue>>,
    /// A whole job, with the policy's states, inputs and controls.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<JobSpec>)]
    pub(crate) job: Option<Box<RawValue>>,
}

impl TrialRequest {
    /// The policy's job under a JSON merge patch, such as `{"dynamics": {"parameters": {"mass": 1.2}}}`.
    pub fn changes(patch: &serde_json::Value) -> Self {
        Self { changes: Some(raw(patch)), job: None }
    }

    /// A whole job, with the policy's states, inputs and controls.
    pub fn job(job: &crate::JobSpec) -> Self {
        Self { changes: None, job: Some(raw(job)) }
    }
}

fn raw(value: &impl Serialize) -> Box<RawValue> {
    to_raw_value(value).expect("jobs and patches are plain data")
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Trial {
    pub policy_id: String,
    /// Measured on the changed job. What it says of training is the policy's own.
    pub report: Report,
}
