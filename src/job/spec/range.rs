//! Numbers that differ from one trajectory to the next.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::json::Json;
use super::read::{Object, Read, expected, fields};
use crate::job::invalid::{Invalid, require};

/// A Gaussian range counts as trained up to this many deviations from its mean.
const TRAINED_DEVIATIONS: f64 = 3.0;

/// The distribution of one number.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged, deny_unknown_fields)]
#[non_exhaustive]
pub enum RangeSpec {
    /// Uniform between two ends.
    Uniform { low: f64, high: f64 },
    /// Gaussian.
    Gaussian {
        mean: f64,
        #[schema(minimum = 0)]
        deviation: f64,
    },
}

impl RangeSpec {
    /// The least and the greatest value that training is taken to cover.
    pub fn ends(self) -> [f64; 2] {
        match self {
            Self::Uniform { low, high } => [low, high],
            Self::Gaussian { mean, deviation } => {
                [-1.0, 1.0].map(|side| mean + side * TRAINED_DEVIATIONS * deviation)
            }
        }
    }
}

impl Read for RangeSpec {
    fn read(json: &Json) -> Result<Self, Invalid> {
        let Ok(object) = Object::new(json) else {
            return expected(
                r#"a range, such as {"low": 0, "high": 1} or {"mean": 0, "deviation": 1}"#,
                json,
            );
        };
        object.allow(&["low", "high", "mean", "deviation"])?;
        if !object.has("mean") && !object.has("deviation") {
            return Ok(fields!(object => Self::Uniform { low, high }));
        }
        require!(
            !object.has("low") && !object.has("high"),
            "",
            "a range has `low` and `high`, or `mean` and `deviation`; keep one pair"
        );
        Ok(fields!(object => Self::Gaussian { mean, deviation }))
    }
}

/// A number, or a range that is drawn once for each trajectory and never told to the policy.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, ToSchema)]
#[serde(untagged)]
pub enum ParameterSpec {
    Known(f64),
    Uncertain(RangeSpec),
}

impl Read for ParameterSpec {
    fn read(json: &Json) -> Result<Self, Invalid> {
        match json {
            Json::Object(_) | Json::List(_) => Read::read(json).map(Self::Uncertain),
            _ => Read::read(json).map(Self::Known),
        }
    }
}
