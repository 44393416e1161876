//! The job as it is written. [`Problem::new`](super::Problem::new) checks what it means.

mod dynamics;
mod goal;
pub(crate) mod json;
mod law;
mod numbers;
mod obstacle;
mod range;
pub(crate) mod read;
mod requirement;
mod solver;
mod table;

use std::collections::BTreeMap;

pub use dynamics::{DynamicsSpec, Integrator};
pub use goal::{ConstraintsSpec, ControlBoundsSpec, CostSpec};
pub use law::{ComponentSpec, LawSpec, TargetSpec, WaypointSpec, WeightsSpec};
pub use numbers::{BoundSpec, CoordinateSpec, MatricesSpec, SquareSpec, VectorsSpec};
pub use obstacle::ObstacleSpec;
pub use range::{ParameterSpec, RangeSpec};
pub use requirement::{ConditionsSpec, EndSpec, RequirementSpec, StepsSpec};
use serde::{Deserialize, Deserializer, Serialize};
pub use solver::{Device, RolloutKind, SolverKind, SolverSpec, TerminalCovariance};
pub use table::{GridSpec, TableSpec};
use utoipa::ToSchema;

use self::json::Json;
use self::read::{Object, check_depth};
use super::Invalid;

/// A steering problem: a plant, where it starts, where it should end, and what is in the way.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({
    "name": "swarm",
    "horizon": 20,
    "dynamics": {"type": "single_integrator", "dim": 2, "dt": 0.1},
    "initial": {"type": "gaussian", "mean": [-5, 0], "covariance": 1},
    "target": {"type": "gaussian", "mean": [5, 0], "covariance": 0.4},
    "cost": {"kl_weight": 60}
})))]
pub struct JobSpec {
    /// Where an editor finds this format's JSON Schema. Drover never opens it.
    #[serde(rename = "$schema", skip_serializing_if = "Option::is_none")]
    pub schema: Option<String>,
    /// A label for people.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(max_length = 200)]
    pub name: Option<String>,
    /// N, the number of steps.
    #[schema(minimum = 1)]
    pub horizon: usize,
    /// Asks for a time-invariant policy, which can run indefinitely. `horizon` is then the length of a
    /// training trajectory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stationary: Option<bool>,
    /// Numbers that each query tells the policy, such as a goal, with the ranges to train over. Any formula may use them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub inputs: BTreeMap<String, RangeSpec>,
    /// Named formulas, in any order, for use in any other formula.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub define: BTreeMap<String, String>,
    /// Lookup tables, which formulas call like functions.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub tables: BTreeMap<String, TableSpec>,
    pub dynamics: DynamicsSpec,
    pub initial: LawSpec,
    /// Distributions to reach on the way. Each is reached and reported like the target.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schema(max_items = 32)]
    pub waypoints: Vec<WaypointSpec>,
    /// It may be left out if a waypoint, a cost or a requirement says what is wanted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<TargetSpec>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub obstacles: Vec<ObstacleSpec>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub cost: CostSpec,
    #[serde(default, skip_serializing_if = "is_default")]
    pub constraints: ConstraintsSpec,
    #[serde(default, skip_serializing_if = "is_default")]
    pub solver: SolverSpec,
}

impl JobSpec {
    /// Reads JSON in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.
    pub fn from_json(bytes: &[u8]) -> Result<Self, Invalid> {
        Self::from_document(&Json::parse(bytes)?)
    }

    pub fn from_value(value: serde_json::Value) -> Result<Self, Invalid> {
        Self::from_document(&Json::deserialize(value).map_err(|error| Invalid::here(error.to_string()))?)
    }

    /// The pointer and the id of each dataset that the job names.
    pub fn dataset_ids(&self) -> Vec<(String, String)> {
        let mut found = Vec::new();
        self.initial.collect_datasets("/initial", &mut found);
        self.targets().for_each(|(pointer, target)| target.law.collect_datasets(&pointer, &mut found));
        found
    }

    /// The waypoints and then the target, each with its pointer.
    pub fn targets(&self) -> impl Iterator<Item = (String, &TargetSpec)> {
        let waypoints = self.waypoints.iter().enumerate();
        let waypoints = waypoints.map(|(index, waypoint)| (format!("/waypoints/{index}"), &waypoint.target));
        waypoints.chain(self.target.iter().map(|target| ("/target".to_owned(), target)))
    }

    /// The inputs, and then the uncertain parameters, each in the order of their names.
    pub fn ranges(&self) -> impl Iterator<Item = (&String, RangeSpec)> {
        self.inputs.iter().map(|(name, range)| (name, *range)).chain(self.dynamics.uncertain())
    }

    pub(crate) fn from_document(json: &Json) -> Result<Self, Invalid> {
        check_depth(json, 0)?;
        let mut object = Object::new(json)?;
        let schema = object.take("$schema")?;
        object.allow(&[
            "name",
            "horizon",
            "stationary",
            "inputs",
            "define",
            "tables",
            "dynamics",
            "initial",
            "waypoints",
            "target",
            "obstacles",
            "cost",
            "constraints",
            "solver",
        ])?;
        Ok(Self {
            schema,
            name: object.field("name")?,
            horizon: object.field("horizon")?,
            stationary: object.field("stationary")?,
            inputs: object.field("inputs")?,
            define: object.field("define")?,
            tables: object.field("tables")?,
            dynamics: object.field("dynamics")?,
            initial: object.field("initial")?,
            waypoints: object.field::<Option<_>>("waypoints")?.unwrap_or_default(),
            target: object.field("target")?,
            obstacles: object.field::<Option<_>>("obstacles")?.unwrap_or_default(),
            cost: object.field("cost")?,
            constraints: object.field("constraints")?,
            solver: object.field("solver")?,
        })
    }
}

impl<'de> Deserialize<'de> for JobSpec {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_document(&Json::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
