//! The job's `cost` and `constraints`.

use serde::Serialize;
use utoipa::ToSchema;

use super::json::Json;
use super::numbers::{BoundSpec, SquareSpec};
use super::read::{Object, Read, fields};
use super::requirement::RequirementSpec;
use crate::job::Invalid;

/// `J = Σ_k E[u'Ru + x'Qx + V_k(x) + running + pair] + E[final] + λ·KL(ρ_N ‖ ρ_f)`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CostSpec {
    /// λ. Without it the job means "reach the target", and the solver finds the weight.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(exclusive_minimum = 0)]
    pub kl_weight: Option<f64>,
    /// R, positive semidefinite. The default is 1, or 0 with `running`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub control: Option<SquareSpec>,
    /// Q, positive semidefinite. The default is 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<SquareSpec>,
    /// A formula, summed over the steps 0 to N−1 with no factor of dt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub running: Option<String>,
    /// Like `running`, but `other(x)` is the x of another member, drawn independently from the swarm at that step.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pair: Option<String>,
    /// A formula of the last state.
    #[serde(rename = "final", skip_serializing_if = "Option::is_none")]
    pub last: Option<String>,
}

/// What a policy must achieve.
#[derive(Clone, Debug, Default, PartialEq, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ConstraintsSpec {
    /// The KL divergence that counts as reached. The default is 0.05.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(exclusive_minimum = 0)]
    pub max_kl: Option<f64>,
    /// A further limit on the W2 distance, over its sampling floor.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(exclusive_minimum = 1)]
    pub max_w2_ratio: Option<f64>,
    /// The share of trajectories that may ever touch a keep-out shape, at a step or between two. The default is 0.01.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 0, exclusive_maximum = 1)]
    pub max_collision_rate: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub controls: Option<ControlBoundsSpec>,
    /// Inequalities that trajectories must keep, each entry at a risk of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub require: Option<Vec<RequirementSpec>>,
}

/// No answer of the policy is ever outside these. A side that is left out is open.
#[derive(Clone, Debug, Default, PartialEq, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ControlBoundsSpec {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub low: Option<BoundSpec>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub high: Option<BoundSpec>,
    /// The greatest Euclidean length of the vector of all controls.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(exclusive_minimum = 0)]
    pub max_norm: Option<f64>,
}

impl Read for CostSpec {
    fn read(json: &Json) -> Result<Self, Invalid> {
        Ok(fields!(Object::new(json)? => Self { kl_weight, control, state, running, pair, last: "final" }))
    }

    fn absent() -> Option<Self> {
        Some(Self::default())
    }
}

impl Read for ConstraintsSpec {
    fn read(json: &Json) -> Result<Self, Invalid> {
        Ok(
            fields!(Object::new(json)? => Self { max_kl, max_w2_ratio, max_collision_rate, controls, require }),
        )
    }

    fn absent() -> Option<Self> {
        Some(Self::default())
    }
}

impl Read for ControlBoundsSpec {
    fn read(json: &Json) -> Result<Self, Invalid> {
        Ok(fields!(Object::new(json)? => Self { low, high, max_norm }))
    }

    fn absent() -> Option<Self> {
        Some(Self::default())
    }
}
