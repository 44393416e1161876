//! The job's `dynamics`.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::json::Json;
use super::numbers::{MatricesSpec, SquareSpec, VectorsSpec};
use super::range::{ParameterSpec, RangeSpec};
use super::read::{Object, Read, fields, words};
use crate::job::Invalid;

/// The plant. With `noise`, a matrix D with a row per state, `D·w` is added to the next state, `w ~ N(0, I)`.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum DynamicsSpec {
    /// `x⁺ = x + dt·u`.
    SingleIntegrator {
        /// The number of states, and of controls.
        #[schema(minimum = 1)]
        dim: usize,
        #[schema(exclusive_minimum = 0)]
        dt: f64,
        #[serde(skip_serializing_if = "Option::is_none")]
        noise: Option<Vec<Vec<f64>>>,
        /// The names of the states that have a period of 2π.
        #[serde(skip_serializing_if = "Option::is_none")]
        angles: Option<Vec<String>>,
        /// The policy sees the state plus fresh noise of this covariance.
        #[serde(skip_serializing_if = "Option::is_none")]
        sensor_covariance: Option<SquareSpec>,
    },
    /// The state is `dim` positions, then `dim` velocities: `p⁺ = p + dt·v`, `v⁺ = v + dt·u`.
    DoubleIntegrator {
        #[schema(minimum = 1)]
        dim: usize,
        #[schema(exclusive_minimum = 0)]
        dt: f64,
        #[serde(skip_serializing_if = "Option::is_none")]
        noise: Option<Vec<Vec<f64>>>,
        /// The names of the states that have a period of 2π.
        #[serde(skip_serializing_if = "Option::is_none")]
        angles: Option<Vec<String>>,
        /// The policy sees the state plus fresh noise of this covariance.
        #[serde(skip_serializing_if = "Option::is_none")]
        sensor_covariance: Option<SquareSpec>,
    },
    /// `x⁺ = A·x + B·u + c`. Each is one value, or a list with one for each step.
    Linear {
        #[serde(rename = "A")]
        a: MatricesSpec,
        #[serde(rename = "B")]
        b: MatricesSpec,
        #[serde(skip_serializing_if = "Option::is_none")]
        c: Option<VectorsSpec>,
        /// Whether `A·x + B·u + c` is the rate of x. It is discretised exactly, with the control held for `dt`.
        #[serde(skip_serializing_if = "Option::is_none")]
        continuous: Option<bool>,
        /// The length of a step, with `continuous`.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(exclusive_minimum = 0)]
        dt: Option<f64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        noise: Option<Vec<Vec<f64>>>,
        /// The names of the states that have a period of 2π.
        #[serde(skip_serializing_if = "Option::is_none")]
        angles: Option<Vec<String>>,
        /// The policy sees the state plus fresh noise of this covariance.
        #[serde(skip_serializing_if = "Option::is_none")]
        sensor_covariance: Option<SquareSpec>,
    },
    /// Formulas: either `next`, or `rate` with `dt`.
    Expression {
        /// The states' names, in order.
        #[schema(min_items = 1)]
        states: Vec<String>,
        /// The controls' names, in order.
        #[schema(min_items = 1)]
        controls: Vec<String>,
        /// Named constants, or the ranges of those that are uncertain.
        #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
        parameters: BTreeMap<String, ParameterSpec>,
        /// The next value of each state.
        #[serde(skip_serializing_if = "Option::is_none")]
        next: Option<Vec<String>>,
        /// The time derivative of each state.
        #[serde(skip_serializing_if = "Option::is_none")]
        rate: Option<Vec<String>>,
        /// The length of a step, with `rate`.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(exclusive_minimum = 0)]
        dt: Option<f64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        integrator: Option<Integrator>,
        /// The integrator's steps within one `dt`, with the control held. The default is 1.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(minimum = 1, maximum = 1000)]
        substeps: Option<usize>,
        #[serde(skip_serializing_if = "Option::is_none")]
        noise: Option<Vec<Vec<f64>>>,
        /// The names of the states that have a period of 2π.
        #[serde(skip_serializing_if = "Option::is_none")]
        angles: Option<Vec<String>>,
        /// The policy sees the state plus fresh noise of this covariance.
        #[serde(skip_serializing_if = "Option::is_none")]
        sensor_covariance: Option<SquareSpec>,
    },
}

impl DynamicsSpec {
    /// The parameters that have a range, in the order of their names.
    pub fn uncertain(&self) -> impl Iterator<Item = (&String, RangeSpec)> {
        let parameters = if let Self::Expression { parameters, .. } = self { Some(parameters) } else { None };
        parameters.into_iter().flatten().filter_map(|(name, parameter)| match parameter {
            ParameterSpec::Uncertain(range) => Some((name, *range)),
            ParameterSpec::Known(_) => None,
        })
    }

    /// The length of a step, if the plant has one.
    pub fn dt(&self) -> Option<f64> {
        match self {
            Self::SingleIntegrator { dt, .. } | Self::DoubleIntegrator { dt, .. } => Some(*dt),
            Self::Linear { dt, .. } | Self::Expression { dt, .. } => *dt,
        }
    }
}

/// How `rate` is integrated over a step, with the control held. The default is `rk4`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Integrator {
    #[default]
    Rk4,
    Euler,
}

words!(Integrator { "rk4" => Rk4, "euler" => Euler });

impl Read for DynamicsSpec {
    fn read(json: &Json) -> Result<Self, Invalid> {
        let mut object = Object::new(json)?;
        Ok(match object.tag(&["single_integrator", "double_integrator", "linear", "expression"])? {
            "single_integrator" => {
                fields!(object => Self::SingleIntegrator { dim, dt, noise, angles, sensor_covariance })
            }
            "double_integrator" => {
                fields!(object => Self::DoubleIntegrator { dim, dt, noise, angles, sensor_covariance })
            }
            "linear" => {
                fields!(object => Self::Linear { a: "A", b: "B", c, continuous, dt, noise, angles, sensor_covariance })
            }
            _ => fields!(object => Self::Expression {
                states, controls, parameters, next, rate, dt, integrator, substeps, noise, angles, sensor_covariance
            }),
        })
    }
}
