//! The released `initial` and `target`.

use serde::Serialize;
use utoipa::ToSchema;

use super::SquareSpec;
use crate::job::Invalid;
use crate::job::spec::json::Json;
use crate::job::spec::read::{Object, Read, fields};

/// A probability distribution.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum LawSpec {
    Gaussian {
        #[schema(min_items = 1)]
        mean: Vec<f64>,
        covariance: SquareSpec,
    },
    /// Gaussians with weights, which are normalised.
    Mixture {
        #[schema(min_items = 1)]
        components: Vec<ComponentSpec>,
    },
    /// A cloud of points: either `points` or `dataset`.
    Samples {
        /// One row for each point.
        #[serde(skip_serializing_if = "Option::is_none")]
        points: Option<Vec<Vec<f64>>>,
        /// The id of an uploaded table.
        #[serde(skip_serializing_if = "Option::is_none")]
        dataset: Option<String>,
    },
    /// Uniform over a box.
    Uniform {
        #[schema(min_items = 1)]
        low: Vec<f64>,
        #[schema(min_items = 1)]
        high: Vec<f64>,
    },
    /// Independent distributions side by side.
    Product {
        #[schema(no_recursion, min_items = 1)]
        parts: Vec<LawSpec>,
    },
}

/// One Gaussian of a mixture.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ComponentSpec {
    #[schema(minimum = 0)]
    pub weight: f64,
    #[schema(min_items = 1)]
    pub mean: Vec<f64>,
    pub covariance: SquareSpec,
}

/// The distribution to end in.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct TargetSpec {
    #[serde(flatten)]
    pub law: LawSpec,
    /// The state coordinates that the target speaks of, counted from 0. The others are free.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dims: Option<Vec<usize>>,
}

impl LawSpec {
    fn from_object(mut object: Object<'_>) -> Result<Self, Invalid> {
        Ok(match object.tag(&["gaussian", "mixture", "samples", "uniform", "product"])? {
            "gaussian" => fields!(object => Self::Gaussian { mean, covariance }),
            "mixture" => fields!(object => Self::Mixture { components }),
            "uniform" => fields!(object => Self::Uniform { low, high }),
            "product" => fields!(object => Self::Product { parts }),
            _ => fields!(object => Self::Samples { points, dataset }),
        })
    }

    pub(super) fn collect_datasets(&self, pointer: &str, found: &mut Vec<(String, String)>) {
        match self {
            Self::Samples { dataset: Some(id), .. } => found.push((format!("{pointer}/dataset"), id.clone())),
            Self::Product { parts } => {
                for (index, part) in parts.iter().enumerate() {
                    part.collect_datasets(&format!("{pointer}/parts/{index}"), found);
                }
            }
            _ => {}
        }
    }
}

impl Read for LawSpec {
    fn read(json: &Json) -> Result<Self, Invalid> {
        Self::from_object(Object::new(json)?)
    }
}

impl Read for ComponentSpec {
    fn read(json: &Json) -> Result<Self, Invalid> {
        Ok(fields!(Object::new(json)? => Self { weight, mean, covariance }))
    }
}

impl Read for TargetSpec {
    fn read(json: &Json) -> Result<Self, Invalid> {
        let mut object = Object::new(json)?;
        Ok(Self { dims: object.take("dims")?, law: LawSpec::from_object(object)? })
    }
}
