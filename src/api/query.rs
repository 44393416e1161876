//! Questions to a policy, and their answers.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Number;
use utoipa::ToSchema;

use crate::control::PerRow;

/// Give `state` or `states`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object such as {\"step\": 0, \"state\": [0.5, 1]}")]
#[schema(as = ControlQuery, examples(json!({"step": 0, "state": [0.5, 1.0]})))]
pub struct ControlRequest {
    /// From 0 to the horizon minus 1. A stationary policy needs none, and takes any.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<i64>)]
    pub(crate) step: Option<Number>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) state: Option<Vec<f64>>,
    /// One state per row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) states: Option<Vec<Vec<f64>>>,
    /// Each of the policy's `inputs`, by name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) inputs: BTreeMap<String, PerRow>,
}

impl ControlRequest {
    /// For one state. The answer's `control` is set. For a stationary policy, `step` may be `None`.
    pub fn one(step: impl Into<Option<usize>>, state: Vec<f64>) -> Self {
        Self { state: Some(state), ..Self::at(step.into()) }
    }

    /// For one state per row. The answer's `controls` is set.
    pub fn many(step: impl Into<Option<usize>>, states: Vec<Vec<f64>>) -> Self {
        Self { states: Some(states), ..Self::at(step.into()) }
    }

    /// Adds one of the policy's inputs: a number, or a `Vec` with one for each row.
    #[must_use]
    pub fn input(mut self, name: impl Into<String>, values: impl Into<PerRow>) -> Self {
        self.inputs.insert(name.into(), values.into());
        self
    }

    fn at(step: Option<usize>) -> Self {
        Self { step: step.map(Number::from), state: None, states: None, inputs: BTreeMap::new() }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct ControlAnswer {
    /// The answer to `state`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub control: Option<Vec<f64>>,
    /// The answer to `states`, row for row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub controls: Option<Vec<Vec<f64>>>,
    /// The policy that answered.
    pub policy_id: String,
    /// One for each input that is outside its trained range.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// Give `states` or `samples`. With neither, 100 starts are drawn.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields, expecting = "an object such as {\"samples\": 100}")]
#[schema(as = RolloutQuery, examples(json!({"samples": 10, "seed": 1})))]
#[non_exhaustive]
pub struct RolloutRequest {
    /// Where the trajectories start, one per row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub states: Option<Vec<Vec<f64>>>,
    /// The step at which `states` start. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<usize>,
    /// How many steps to simulate. Default: up to the horizon. A stationary policy takes any number, and by default a horizon.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 1)]
    pub steps: Option<usize>,
    /// How many starts to draw from the initial distribution.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub samples: Option<usize>,
    /// How many samples of the target, and of each waypoint, to add to the answer. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_samples: Option<usize>,
    /// Fixes the samples and the noise. Default: a new one each time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<u64>,
    /// Whether to add the noise of the plant and of its sensors. Default true.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub noise: Option<bool>,
    /// By name. Those that are left out are drawn from their ranges.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub inputs: BTreeMap<String, PerRow>,
    /// Likewise, the parameters that have a range.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub parameters: BTreeMap<String, PerRow>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Rollout {
    pub policy_id: String,
    /// The step of each trajectory's first state.
    pub step: usize,
    /// Send it again to get the same answer.
    pub seed: u64,
    /// The true states, without sensor noise: by trajectory, then by step, then by coordinate.
    pub states: Vec<Vec<Vec<f64>>>,
    /// Likewise, with one step fewer.
    pub controls: Vec<Vec<Vec<f64>>>,
    /// One per row, in the coordinates `target_dims`, or of the formulas of `target.of`. None without a target.
    pub target_samples: Vec<Vec<f64>>,
    /// Empty for `target.of`, and without a target.
    pub target_dims: Vec<usize>,
    /// One for each of the job's waypoints.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub waypoints: Vec<WaypointSamples>,
    /// By name, the value on each trajectory.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub inputs: BTreeMap<String, Vec<f64>>,
    /// Likewise, the parameters that have a range.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub parameters: BTreeMap<String, Vec<f64>>,
    /// One for each given input or parameter that is outside its trained range.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct WaypointSamples {
    pub step: usize,
    /// The states that the samples' coordinates are. Empty for `of`.
    pub dims: Vec<usize>,
    /// One per row, and as many as the query's `target_samples`.
    pub samples: Vec<Vec<f64>>,
}
