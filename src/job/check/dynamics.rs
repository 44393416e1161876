//! From `dynamics` to a [`Plant`].

use super::formulas::Formulas;
use super::integration::{MOST_PIECES, Stepping};
use super::numbers::{self, LARGEST, Size};
use super::ranges::widened;
use crate::job::graph::Graph;
use crate::job::invalid::{At, Invalid, require};
use crate::job::limits::{Limits, at_most};
use crate::job::plant::Between;
use crate::job::spec::{CoordinateSpec, DynamicsSpec, JobSpec, MatricesSpec, VectorsSpec};
use crate::job::{AffineStep, Names, Plant};
use crate::linalg::{self, Matrix, Vector};

/// The most entries in the matrices of a time-varying linear plant, over all steps.
const MAX_ENTRIES: usize = 1 << 24;
/// Bounds the time to discretise a continuous plant: its number of states cubed, over all distinct steps.
const MAX_EXPONENTIALS: usize = 1 << 24;

/// The names of the states and the controls. A plant without names of its own gets `x0`, `u0` and so on.
pub(crate) fn names(spec: &DynamicsSpec, limits: &Limits) -> Result<Names, Invalid> {
    let numbered = |letters: &str, count: usize| {
        letters.chars().flat_map(|letter| (0..count).map(move |index| format!("{letter}{index}"))).collect()
    };
    Ok(match spec {
        DynamicsSpec::SingleIntegrator { dim, .. } | DynamicsSpec::DoubleIntegrator { dim, .. } => {
            let letters = if matches!(spec, DynamicsSpec::SingleIntegrator { .. }) { "x" } else { "pv" };
            dimension(dim.saturating_mul(letters.len()), "states", limits).at("dim")?;
            Names { states: numbered(letters, *dim), controls: numbered("u", *dim), carried: Vec::new() }
        }
        DynamicsSpec::Linear { a, b, .. } => Names {
            states: numbered("x", dimension(first(a).len(), "states", limits).at("A")?),
            controls: numbered(
                "u",
                dimension(first(b).first().map_or(0, Vec::len), "controls", limits).at("B")?,
            ),
            carried: Vec::new(),
        },
        DynamicsSpec::Expression { states, controls, .. } => {
            dimension(states.len(), "states", limits).at("states")?;
            dimension(controls.len(), "controls", limits).at("controls")?;
            Names { states: states.clone(), controls: controls.clone(), carried: Vec::new() }
        }
    })
}

/// The plant, and the reader of the job's other formulas, whose graph holds the plant's.
pub(super) fn plant<'a>(
    job: &'a JobSpec,
    names: &'a Names,
    limits: &'a Limits,
) -> Result<(Plant, Formulas<'a>), Invalid> {
    use DynamicsSpec::{DoubleIntegrator, Expression, Linear, SingleIntegrator};
    let (SingleIntegrator { noise, angles, sensor_covariance, .. }
    | DoubleIntegrator { noise, angles, sensor_covariance, .. }
    | Linear { noise, angles, sensor_covariance, .. }
    | Expression { noise, angles, sensor_covariance, .. }) = &job.dynamics;
    let noise = || noise_matrix(noise.as_deref(), names, limits).at("noise").at("dynamics");
    let affine = |steps: Result<Vec<AffineStep>, Invalid>| {
        let mut plant = Plant::affine(&widened(steps.at("dynamics")?, names.width(), 1.0), noise()?);
        // A plant that is the same at every step has no coefficients.
        plant.coefficients.resize(job.horizon, Vec::new());
        let formulas = Formulas::new(job, names, (plant.graph.clone(), plant.coefficients[0].len()), limits)?;
        Ok::<_, Invalid>((plant, formulas))
    };
    let (mut plant, formulas) = match &job.dynamics {
        SingleIntegrator { dt, .. } | DoubleIntegrator { dt, .. } => affine(integrator(names, *dt))?,
        Linear { a, b, c, continuous, dt, .. } => {
            let steps = linear(a, b, c.as_ref(), job.horizon, names);
            let rates = steps.as_deref().ok().filter(|_| !job.obstacles.is_empty()).map(<[_]>::to_vec);
            let (mut plant, formulas) =
                affine(steps.and_then(|steps| in_discrete_time(steps, *continuous == Some(true), *dt)))?;
            if let (Some(rates), Some(dt)) = (rates, dt) {
                plant.between = passed(&mut plant, widened(rates, names.width(), 0.0), *dt).at("dynamics")?;
            }
            (plant, formulas)
        }
        Expression { next, rate, dt, integrator, substeps, .. } => {
            let mut formulas = Formulas::new(job, names, (Graph::default(), 0), limits)?;
            let (next, rate) = (next.as_deref(), rate.as_deref());
            let stepping = Stepping { next, rate, dt: *dt, integrator: *integrator, substeps: *substeps };
            let (next, between) = stepping.nodes(&mut formulas, limits).at("dynamics")?;
            let coefficients = (0..job.horizon).map(|step| vec![step as f64]).collect();
            let mut plant =
                Plant::new(formulas.graph.clone(), next, names.controls.len(), coefficients, noise()?);
            plant.between = between;
            (plant, formulas)
        }
    };
    let angles: Vec<_> = angles.iter().flatten().cloned().map(CoordinateSpec::Name).collect();
    if !angles.is_empty() {
        plant.angles = numbers::coordinates(&angles, &names.states).at("angles").at("dynamics")?;
    }
    plant.carried = names.carried.len();
    plant.hidden = job.dynamics.uncertain().count();
    if let Some(covariance) = sensor_covariance {
        let covariance = numbers::semidefinite(covariance, Size::states(names.states.len()));
        let root = linalg::covariance_root(&covariance.at("sensor_covariance").at("dynamics")?);
        plant.sensor = (root.amax() > 0.0).then(|| root.resize_vertically(plant.observed(), 0.0));
    }
    Ok((plant, formulas))
}

/// For the steps 0 to N: the plant's coefficients, with the step last.
pub(super) fn coefficients(spec: &DynamicsSpec, plant: &Plant) -> Vec<Vec<f64>> {
    let own = if matches!(spec, DynamicsSpec::Expression { .. }) { 0 } else { plant.coefficients[0].len() };
    let row =
        |step: usize| [&plant.coefficients[step.min(plant.horizon() - 1)][..own], &[step as f64]].concat();
    (0..=plant.horizon()).map(row).collect()
}

pub(super) fn dimension(count: usize, what: &str, limits: &Limits) -> Result<usize, Invalid> {
    require!(count > 0, "", "there are no {what}; give at least one");
    at_most(count, what, limits.max_dimension, "--max-dimension").map(|()| count)
}

fn integrator(names: &Names, dt: f64) -> Result<Vec<AffineStep>, Invalid> {
    let (states, dim) = (names.states.len(), names.controls.len());
    let dt = numbers::positive(dt).at("dt")?;
    // Each block of `dim` states integrates the next block, and the last one integrates the controls.
    let integrates = |row: usize, column: usize| if column == row + dim { dt } else { 0.0 };
    Ok(vec![AffineStep {
        a: Matrix::identity(states, states) + Matrix::from_fn(states, states, integrates),
        b: Matrix::from_fn(states, dim, |row, control| integrates(row, states + control)),
        c: Vector::zeros(states),
    }])
}

/// One step if nothing varies, else all of them.
fn linear(
    a: &MatricesSpec,
    b: &MatricesSpec,
    c: Option<&VectorsSpec>,
    horizon: usize,
    names: &Names,
) -> Result<Vec<AffineStep>, Invalid> {
    let steps = Size::new("the horizon", horizon, "step");
    let (states, controls) = (Size::new("`A`", names.states.len(), "row"), names.controls.len());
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

/// Discretises rates exactly, with the control held: `exp [[A, I], [0, 0]]·dt` holds both `exp(A·dt)` and
/// its integral over the step (Van Loan, 1978).
fn in_discrete_time(
    steps: Vec<AffineStep>,
    is_continuous: bool,
    dt: Option<f64>,
) -> Result<Vec<AffineStep>, Invalid> {
    let dt = match (is_continuous, dt) {
        (false, None) => return Ok(steps),
        (false, Some(_)) => Err(Invalid::here(
            "`dt` needs `\"continuous\": true`; add that if A and B are rates, or remove `dt`",
        )),
        (true, None) => Err(Invalid::here("`continuous` needs `dt`, the length of a step; add it")),
        (true, Some(dt)) => numbers::positive(dt),
    };
    let (dt, n) = (dt.at("dt")?, steps[0].a.nrows());
    require!(
        steps.len() * n.pow(3) <= MAX_EXPONENTIALS,
        "/continuous",
        "{} steps of {n} states are too many to discretise here; give A and B in discrete time",
        steps.len()
    );
    let discrete = |AffineStep { a, b, c }: AffineStep| {
        let mut rates = Matrix::zeros(2 * n, 2 * n);
        rates.view_mut((0, 0), (n, n)).copy_from(&(a * dt));
        rates.view_mut((0, n), (n, n)).fill_with_identity();
        // Past this, the powers inside the exponential overflow.
        let flow = (rates.amax() <= 1e15).then(|| rates.exp());
        let flow = flow.filter(|flow| flow.iter().all(|entry| entry.abs() <= LARGEST));
        let flow = flow.ok_or_else(|| {
            Invalid::new("/dt", "the plant grows past ±1e30 in one step; shorten `dt`, or change the units")
        })?;
        let held = flow.view((0, n), (n, n)) * dt;
        Ok(AffineStep { a: flow.view((0, 0), (n, n)).into(), b: &held * b, c: held * c })
    };
    steps.into_iter().map(discrete).collect()
}

/// The states that a continuous plant passes within a step.
fn passed(plant: &mut Plant, rates: Vec<AffineStep>, dt: f64) -> Result<Between, Invalid> {
    let (spacing, n, m) = ((MOST_PIECES as f64).recip(), plant.states(), plant.controls);
    let (pieces, graph) = (in_discrete_time(rates, true, Some(spacing * dt))?, &mut plant.graph);
    let step = graph.coefficient(plant.coefficients[0].len());
    let mut factors = |row: usize| {
        let entries = |AffineStep { a, b, c }: &AffineStep| {
            Vector::from_iterator(
                n + m + 1,
                a.row(row).into_iter().chain(b.row(row)).chain([&c[row]]).copied(),
            )
        };
        graph.scheduled_vector(step, &pieces.iter().map(entries).collect::<Vec<_>>())
    };
    let rows: Vec<_> = (0..n).map(&mut factors).collect();
    let (mut terms, mut nodes) = (graph.inputs(0..n + m), Vec::new());
    terms.push(graph.constant(1.0));
    for _ in 1..MOST_PIECES {
        nodes.extend(rows.iter().map(|row| graph.dot(row.iter().copied().zip(terms.iter().copied()))));
        terms[..n].copy_from_slice(&nodes[nodes.len() - n..]);
    }
    Ok(Between { nodes, spacing })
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
    names: &Names,
    limits: &Limits,
) -> Result<Option<Matrix>, Invalid> {
    let Some(rows) = rows else { return Ok(None) };
    let channels = dimension(rows.first().map_or(0, Vec::len), "noise channels", limits)?;
    let noise = numbers::matrix(
        rows,
        Size::states(names.states.len()),
        Size::new("the first row", channels, "number"),
    )?;
    Ok(Some(noise.resize_vertically(names.width(), 0.0)))
}
