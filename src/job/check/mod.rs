//! Validation: from a [`JobSpec`] to a [`Problem`]. Each size is checked before anything is allocated from it.

mod class;
mod controls;
mod cost;
mod definitions;
mod dynamics;
mod estimate;
mod formulas;
mod integration;
mod law;
mod numbers;
pub(crate) mod obstacle;
mod polygon;
mod ranges;
mod requirement;
mod solver;
mod substeps;
mod tables;
mod target;

pub(crate) use dynamics::names;
pub use estimate::Estimate;
pub(crate) use numbers::coordinates;

use self::law::End;
use self::numbers::Size;
use self::obstacle::Obstacle;
use super::invalid::{At, Invalid, require};
use super::limits::{Limits, at_most};
use super::terms::{ChanceConstraint, Condition};
use super::{Datasets, JobSpec, Problem, TrainingSettings};

const MAX_NAME_LENGTH: usize = 200;

impl Problem {
    /// Validates a job in full, under [`Limits::CEILINGS`].
    pub fn new(spec: JobSpec, datasets: Datasets) -> Result<Self, Invalid> {
        let problem = Self::solved(spec, datasets, &Limits::CEILINGS)?;
        problem.check_class().map(|()| problem)
    }

    /// For a job that has its policy. Whether its solver can take it is moot, and costs derivatives to tell.
    pub(crate) fn solved(spec: JobSpec, datasets: Datasets, limits: &Limits) -> Result<Self, Invalid> {
        check(spec, datasets, &limits.capped())
    }

    /// Validates a job that is being submitted, with its estimated memory and time.
    pub fn within(spec: JobSpec, datasets: Datasets, limits: &Limits) -> Result<Self, Invalid> {
        let problem = check(spec, datasets, &limits.capped())?;
        problem.check_class()?;
        problem.check_resources(&TrainingSettings::new(&problem, None), limits)?;
        Ok(problem)
    }

    /// Reads and validates a job that names no dataset.
    pub fn from_json(bytes: &[u8]) -> Result<Self, Invalid> {
        Self::new(JobSpec::from_json(bytes)?, Datasets::new())
    }
}

fn check(spec: JobSpec, mut datasets: Datasets, limits: &Limits) -> Result<Problem, Invalid> {
    let length = spec.name.as_ref().map_or(0, |name| name.chars().count());
    require!(
        length <= MAX_NAME_LENGTH,
        "/name",
        "the name has {length} characters; use at most {MAX_NAME_LENGTH}"
    );
    require!(spec.horizon > 0, "/horizon", "the horizon is 0; give at least 1 step");
    at_most(spec.horizon, "steps", limits.max_horizon, "--max-horizon").at("horizon")?;
    solver::settings(&spec.solver, limits).at("solver")?;

    let mut names = dynamics::names(&spec.dynamics, limits).at("dynamics")?;
    names.carried = ranges::names(&spec, names.states.len(), limits)?;
    let (plant, mut formulas) = dynamics::plant(&spec, &names, limits)?;
    let coefficients = dynamics::coefficients(&spec.dynamics, &plant);
    let initial = law::law(&spec.initial, End::Initial, Size::states(names.states.len()), &datasets, limits)
        .at("initial")?;
    let initial = ranges::beside(initial, &spec)?;

    formulas.begin_part();
    let (waypoints, target) =
        target::targets(&spec, (&plant, &coefficients), &mut formulas, (&datasets, limits))?;
    let obstacles =
        obstacle::obstacles(&spec.obstacles, &names.states, spec.horizon, limits).at("obstacles")?;
    let mut costs = cost::costs(&spec.cost, &mut formulas).at("cost")?;
    let mut shapes: Vec<Box<dyn Condition>> = Vec::new();
    for obstacle in obstacles {
        match obstacle {
            Obstacle::Soft(potential) => costs.push(Box::new(potential)),
            Obstacle::Solid(shape) => shapes.push(Box::new(shape)),
            Obstacle::Polygon(polygon) => shapes.push(Box::new(polygon)),
        }
    }
    let asked = &spec.constraints;
    let risk = numbers::risk(asked.max_collision_rate).at("max_collision_rate").at("constraints")?;
    let shapes = ChanceConstraint { pointer: ChanceConstraint::SHAPES.to_owned(), conditions: shapes, risk };
    let required =
        requirement::requirements(asked.require.as_deref().unwrap_or_default(), spec.horizon, &mut formulas);
    let mut constraints = required.at("require").at("constraints")?;
    constraints.splice(..0, (!shapes.conditions.is_empty()).then_some(shapes));
    let saturation =
        controls::saturation(asked.controls.as_ref(), plant.controls).at("controls").at("constraints")?;

    let (named, graph) = (spec.dataset_ids(), formulas.graph);
    datasets.retain(|id, _| named.iter().any(|(_, name)| name == id));
    let problem = Problem {
        spec,
        datasets,
        plant,
        initial,
        graph,
        coefficients,
        costs,
        constraints,
        waypoints,
        target,
        saturation,
        names,
    };
    estimate::network_size(&problem, &TrainingSettings::new(&problem, None), limits)?;
    Ok(problem)
}
