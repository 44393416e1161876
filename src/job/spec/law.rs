//! The job's `initial`, `target` and `waypoints`.

use serde::Serialize;
use utoipa::ToSchema;

use super::json::Json;
use super::numbers::{CoordinateSpec, SquareSpec};
use super::read::{Object, Read, expected, fields};
use crate::job::invalid::{At, Invalid, require};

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
        #[serde(skip_serializing_if = "Option::is_none")]
        weights: Option<WeightsSpec>,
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

/// One number for each point, or the name of the dataset's column that has them. They are normalised.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
#[serde(untagged)]
pub enum WeightsSpec {
    List(Vec<f64>),
    Column(String),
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
    /// The states that the target speaks of, by name or counted from 0. The others are free.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dims: Option<Vec<CoordinateSpec>>,
    /// Formulas of the last state, in place of `dims`: the target is their distribution.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub of: Option<Vec<String>>,
    /// For a Gaussian: end at its mean, and no wider than its covariance in any direction.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub within: Option<bool>,
}

/// A distribution to reach on the way.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct WaypointSpec {
    /// When to be there, from 1 to the horizon.
    #[schema(minimum = 1)]
    pub step: usize,
    #[serde(flatten)]
    pub target: TargetSpec,
}

impl LawSpec {
    fn from_object(mut object: Object<'_>) -> Result<Self, Invalid> {
        Ok(match object.tag(&["gaussian", "mixture", "samples", "uniform", "product"])? {
            "gaussian" => fields!(object => Self::Gaussian { mean, covariance }),
            "mixture" => fields!(object => Self::Mixture { components }),
            "uniform" => fields!(object => Self::Uniform { low, high }),
            "product" => fields!(object => Self::Product { parts }),
            _ => {
                require!(
                    !object.has("file"),
                    "/file",
                    "a server never opens a `file` that a job names; send the job with `drover submit`, \
                     or upload the table to /v1/datasets and give its id as `dataset`"
                );
                fields!(object => Self::Samples { points, dataset, weights })
            }
        })
    }

    /// The id of each dataset that the law takes a column of weights from, with that column's name.
    pub(crate) fn weight_columns(&self) -> Vec<(&str, &str)> {
        match self {
            Self::Samples { dataset: Some(id), weights: Some(WeightsSpec::Column(name)), .. } => {
                vec![(id, name)]
            }
            Self::Product { parts } => parts.iter().flat_map(Self::weight_columns).collect(),
            _ => Vec::new(),
        }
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
        let object = Object::new(json)?;
        for field in ["dims", "of", "within"] {
            require!(
                !object.has(field),
                format!("/{field}"),
                "`{field}` belongs on the target itself, not on the initial distribution or a part; move or remove it"
            );
        }
        Self::from_object(object)
    }
}

impl Read for ComponentSpec {
    fn read(json: &Json) -> Result<Self, Invalid> {
        Ok(fields!(Object::new(json)? => Self { weight, mean, covariance }))
    }
}

impl Read for WeightsSpec {
    fn read(json: &Json) -> Result<Self, Invalid> {
        match json {
            Json::Text(name) => Ok(Self::Column(name.to_string())),
            Json::List(_) => Read::read(json).map(Self::List),
            _ => expected("a list with a number for each point, or the name of a column in quotes", json),
        }
    }
}

impl TargetSpec {
    fn from_object(mut object: Object<'_>) -> Result<Self, Invalid> {
        let (dims, of, within) = (object.take("dims")?, object.take("of")?, object.take("within")?);
        Ok(Self { dims, of, within, law: LawSpec::from_object(object)? })
    }
}

impl Read for TargetSpec {
    fn read(json: &Json) -> Result<Self, Invalid> {
        let object = Object::new(json)?;
        if object.has("step") {
            let detail =
                "the target is at the last step; remove `step`, or list this distribution in `waypoints`";
            return Err(Invalid::here(detail)).at("step");
        }
        Self::from_object(object)
    }
}

impl Read for WaypointSpec {
    fn read(json: &Json) -> Result<Self, Invalid> {
        let mut object = Object::new(json)?;
        Ok(Self { step: object.take("step")?, target: TargetSpec::from_object(object)? })
    }
}
