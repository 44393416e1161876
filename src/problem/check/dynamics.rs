//! From `dynamics` to a [`Plant`].

use super::formulas;
use super::numbers::{self, Size};
use crate::linalg::{Matrix, Vector};
use crate::problem::invalid::{At, Invalid, require};
use crate::problem::limits::{Limits, at_most};
use crate::problem::spec::{DynamicsSpec, MatricesSpec, VectorsSpec};
use crate::problem::{AffineStep, Plant};

/// The most entries in the matrices of a time-varying linear plant, over all steps.
const MAX_ENTRIES: usize = 1 << 24;

pub(super) fn plant(spec: &DynamicsSpec, horizon: usize, limits: &Limits) -> Result<Plant, Invalid> {
    let (steps, noise) = match spec {
        DynamicsSpec::SingleIntegrator { dim, dt, noise } => (vec![integrator(1, *dim, *dt, limits)?], noise),
        DynamicsSpec::DoubleIntegrator { dim, dt, noise } => (vec![integrator(2, *dim, *dt, limits)?], noise),
        DynamicsSpec::Linear { a, b, c, noise } => (linear(a, b, c.as_ref(), horizon, limits)?, noise),
        DynamicsSpec::Expression { states, controls, parameters, next, rate, dt, integrator, noise } => {
            let names = formulas::Names::new(states, controls, parameters, limits)?;
            let (graph, next) = names.step(next.as_deref(), rate.as_deref(), *dt, *integrator)?;
            let noise = noise_matrix(noise.as_deref(), states.len(), limits).at("noise")?;
            let coefficients = (0..horizon).map(|step| vec![step as f64]).collect();
            return Ok(Plant::new(graph, next, controls.len(), coefficients, noise));
        }
    };
    let noise = noise_matrix(noise.as_deref(), steps[0].a.nrows(), limits).at("noise")?;
    let mut plant = Plant::affine(&steps, noise);
    // A plant that is the same at every step has no coefficients.
    plant.coefficients.resize(horizon, Vec::new());
    Ok(plant)
}

pub(super) fn dimension(count: usize, what: &str, limits: &Limits) -> Result<usize, Invalid> {
    require!(count > 0, "", "there are no {what}; give at least one");
    at_most(count, what, limits.max_dimension, "--max-dimension").map(|()| count)
}

fn integrator(order: usize, dim: usize, dt: f64, limits: &Limits) -> Result<AffineStep, Invalid> {
    let states = dimension(dim.saturating_mul(order), "states", limits).at("dim")?;
    let dt = numbers::positive(dt).at("dt")?;
    // Each block of `dim` states integrates the next block, and the last one integrates the controls.
    let integrates = |row: usize, column: usize| if column == row + dim { dt } else { 0.0 };
    Ok(AffineStep {
        a: Matrix::identity(states, states) + Matrix::from_fn(states, states, integrates),
        b: Matrix::from_fn(states, dim, |row, control| integrates(row, states + control)),
        c: Vector::zeros(states),
    })
}

/// One step if nothing varies, else all of them.
fn linear(
    a: &MatricesSpec,
    b: &MatricesSpec,
    c: Option<&VectorsSpec>,
    horizon: usize,
    limits: &Limits,
) -> Result<Vec<AffineStep>, Invalid> {
    let steps = Size::new("the horizon", horizon, "step");
    let states = Size::new("`A`", dimension(first(a).len(), "states", limits).at("A")?, "row");
    let controls = dimension(first(b).first().map_or(0, Vec::len), "controls", limits).at("B")?;
    let a = matrices(a, steps, states, states).at("A")?;
    let b = matrices(b, steps, states, Size::new("the first row of `B`", controls, "number")).at("B")?;
    let c =
        c.map_or(Ok(vec![Vector::zeros(states.count)]), |c| numbers::vectors(c, steps, states)).at("c")?;
    require!(b.iter().any(|b| b.amax() > 0.0), "/B", "`B` is all zero, so no control acts; correct it");

    let count = a.len().max(b.len()).max(c.len());
    let entries = count * states.count * (states.count + controls + 1);
    require!(
        entries <= MAX_ENTRIES,
        "",
        "the matrices of all steps have {entries} entries, over the limit of {MAX_ENTRIES}; shorten the horizon"
    );
    let step = |k: usize| AffineStep {
        a: a[k % a.len()].clone(),
        b: b[k % b.len()].clone(),
        c: c[k % c.len()].clone(),
    };
    Ok((0..count).map(step).collect())
}

fn first(spec: &MatricesSpec) -> &[Vec<f64>] {
    match spec {
        MatricesSpec::Fixed(rows) => rows,
        MatricesSpec::PerStep(list) => list.first().map_or(&[], Vec::as_slice),
    }
}

fn matrices(
    spec: &MatricesSpec,
    steps: Size<'_>,
    height: Size<'_>,
    width: Size<'_>,
) -> Result<Vec<Matrix>, Invalid> {
    match spec {
        MatricesSpec::Fixed(rows) => Ok(vec![numbers::matrix(rows, height, width)?]),
        MatricesSpec::PerStep(list) => {
            steps.check(list.len(), "per-step value")?;
            list.iter()
                .enumerate()
                .map(|(step, rows)| numbers::matrix(rows, height, width).at(step))
                .collect()
        }
    }
}

fn noise_matrix(
    rows: Option<&[Vec<f64>]>,
    states: usize,
    limits: &Limits,
) -> Result<Option<Matrix>, Invalid> {
    let Some(rows) = rows else { return Ok(None) };
    let channels = dimension(rows.first().map_or(0, Vec::len), "noise channels", limits)?;
    numbers::matrix(rows, Size::states(states), Size::new("the first row", channels, "number")).map(Some)
}
