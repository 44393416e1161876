//! The client's methods that take released types.

use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use super::spec::JobSpec;
use crate::api::{ControlAnswer, Job, Rollout, Validation};
use crate::client::{Client, Controls, Result};
use crate::control::whole_step;

/// Give `state` or `states`.
#[deprecated(note = "use `ControlRequest`")]
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object such as {\"step\": 0, \"state\": [0.5, 1]}")]
#[schema(examples(json!({"step": 0, "state": [0.5, 1.0]})))]
pub struct ControlQuery {
    /// From 0 to the horizon minus 1.
    #[serde(deserialize_with = "read_step")]
    pub step: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<Vec<f64>>,
    /// One state per row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub states: Option<Vec<Vec<f64>>>,
}

fn read_step<'de, D: Deserializer<'de>>(deserializer: D) -> std::result::Result<usize, D::Error> {
    whole_step(f64::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}

/// Give `states` or `samples`. With neither, 100 starts are drawn.
#[deprecated(note = "use `RolloutRequest`")]
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields, expecting = "an object such as {\"samples\": 100}")]
#[schema(examples(json!({"samples": 10, "seed": 1})))]
pub struct RolloutQuery {
    /// Where the trajectories start, one per row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub states: Option<Vec<Vec<f64>>>,
    /// The step at which `states` start. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<usize>,
    /// How many starts to draw from the initial distribution.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub samples: Option<usize>,
    /// How many samples of the target to add to the answer. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_samples: Option<usize>,
    /// Fixes the samples and the noise. Default: a new one each time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<u64>,
    /// Whether to add the plant's process noise, if it has any. Default true.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub noise: Option<bool>,
}

/// For the first release's types.
impl Client {
    #[deprecated(note = "use `submit_job`, which takes any job")]
    pub fn submit(&self, job: &JobSpec) -> Result<Job> {
        self.post_job(job)
    }

    #[deprecated(note = "use `validate_job`, which takes any job")]
    pub fn validate(&self, job: &JobSpec) -> Result<Validation> {
        self.post_validation(job)
    }

    #[deprecated(note = "use `controls`")]
    pub fn query(&self, of: Controls, query: &ControlQuery) -> Result<ControlAnswer> {
        self.post_query(of, query)
    }

    #[deprecated(note = "use `roll_out`, which takes inputs too")]
    pub fn rollout(&self, id: &str, query: &RolloutQuery) -> Result<Rollout> {
        self.post_rollout(id, query)
    }
}
