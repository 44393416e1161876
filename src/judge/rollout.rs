//! Flies a controller through its plant.

use std::borrow::Cow;

use rand::RngExt;
use rand_distr::StandardNormal;
use thiserror::Error;

use crate::control::{Controller, QueryError, Workspace};
use crate::job::program::Program;
use crate::job::{Plant, Problem};
use crate::linalg::{Matrix, Points, each_point};
use crate::random::Rng;

/// A trajectory that could not go on. The text names the step and the cause.
#[derive(Clone, Debug, Error, PartialEq)]
#[error("{0}")]
pub struct Fault(pub String);

/// One column per step: one more state than controls.
#[derive(Clone, Debug, PartialEq)]
pub struct Trajectory {
    pub states: Points,
    pub controls: Points,
}

impl Fault {
    const COST: &str = "a formula of the cost";

    pub(crate) fn of_query(plant: &Plant, step: usize, state: &[f64], error: QueryError) -> Self {
        match error {
            QueryError::NotFinite { .. } => {
                Self(plant.explain_fault(step, state, &vec![0.0; plant.controls]))
            }
            other => Self(other.to_string()),
        }
    }

    /// The square of a state must be finite too, or no cost or moment of it would be.
    #[inline(always)]
    pub(super) fn is_sound(value: f64) -> bool {
        value.abs() < 1e100
    }

    pub(crate) fn check_step(
        plant: &Plant,
        step: usize,
        state: &[f64],
        control: &[f64],
        next: &[f64],
    ) -> Result<(), Self> {
        if next.iter().all(|&value| Self::is_sound(value)) {
            return Ok(());
        }
        Err(Self(plant.explain_fault(step, state, control)))
    }

    /// For a `program` whose first output is a cost that is not finite. The first `states` inputs are the state.
    pub(super) fn of_cost(
        program: &Program,
        step: usize,
        inputs: &[f64],
        coefficients: &[f64],
        states: usize,
    ) -> Self {
        let cause = program.explain_fault(|index| inputs[index], coefficients);
        let shown: Vec<_> = inputs[..states].iter().map(|value| format!("{value:.4e}")).collect();
        let cause = cause.as_deref().unwrap_or("overflows");
        Self(format!("at step {step} {} {cause}, at the state [{}]", Self::COST, shown.join(", ")))
    }

    /// The field of the job whose formulas are at fault.
    #[doc(hidden)]
    pub fn field(&self) -> &'static str {
        if self.0.contains(Self::COST) { "/cost" } else { "/dynamics" }
    }
}

/// Adds a draw of the plant's process noise, if it has any.
pub(crate) fn add_noise(plant: &Plant, next: &mut [f64], rng: &mut Rng) {
    add_draws(plant.noise.as_ref(), next, rng);
}

fn add_draws(noise: Option<&Matrix>, next: &mut [f64], rng: &mut Rng) {
    for column in noise.into_iter().flat_map(each_point) {
        let draw: f64 = rng.sample(StandardNormal);
        next.iter_mut().zip(column).for_each(|(value, entry)| *value += entry * draw);
    }
}

/// The trajectory from `start` at `first_step` to the horizon. A start ends with the inputs and the uncertain
/// parameters. With a generator, the noise of the plant and of its sensors is added.
pub fn rollout(
    problem: &Problem,
    controller: &Controller,
    first_step: usize,
    start: &[f64],
    noise: Option<&mut Rng>,
) -> Result<Trajectory, Fault> {
    let steps = problem.horizon().saturating_sub(first_step);
    rollout_through(&problem.plant, problem, controller, (first_step, steps), (start, start.len()), noise)
}

/// [`rollout`] through another integration of the problem's plant, for so many `steps`, of which it records the first
/// `kept` states. Only a stationary policy goes on past the horizon.
pub(crate) fn rollout_through(
    plant: &Plant,
    problem: &Problem,
    controller: &Controller,
    (first_step, steps): (usize, usize),
    (start, kept): (&[f64], usize),
    mut noise: Option<&mut Rng>,
) -> Result<Trajectory, Fault> {
    let (mut workspace, mut registers) = (Workspace::default(), Vec::new());
    let (mut states, mut controls) = (start[..kept].to_vec(), Vec::new());
    let (mut state, mut next) = (start.to_vec(), vec![0.0; problem.states()]);
    let (mut told, mut control) = (vec![0.0; plant.observed()], vec![0.0; problem.controls()]);
    for step in (0..steps).map(|flown| first_step.saturating_add(flown)) {
        let coefficients = &*coefficients(plant, problem, step);
        let fault = |control: &[f64]| Fault(plant.explain_fault_under((step, coefficients), &state, control));
        told.copy_from_slice(&state[..plant.observed()]);
        noise.iter_mut().for_each(|rng| add_draws(plant.sensor.as_ref(), &mut told, rng));
        match controller.answer(problem, step, &told, &mut workspace, &mut control) {
            Ok(()) => {}
            Err(QueryError::NotFinite { .. }) => return Err(fault(&vec![0.0; plant.controls])),
            Err(other) => return Err(Fault(other.to_string())),
        }
        let input = |index: usize| state.get(index).copied().unwrap_or_else(|| control[index - state.len()]);
        plant.advance.run(input, coefficients, &mut registers, &mut next);
        noise.iter_mut().for_each(|rng| add_noise(plant, &mut next, rng));
        if !next.iter().all(|&value| Fault::is_sound(value)) {
            return Err(fault(&control));
        }
        states.extend_from_slice(&next[..kept]);
        controls.extend_from_slice(&control);
        std::mem::swap(&mut state, &mut next);
    }
    Ok(Trajectory {
        states: Points::from_vec(kept, steps + 1, states),
        controls: Points::from_vec(problem.controls(), steps, controls),
    })
}

fn coefficients<'a>(plant: &'a Plant, problem: &Problem, step: usize) -> Cow<'a, [f64]> {
    match plant.coefficients.get(step) {
        Some(listed) => Cow::Borrowed(listed),
        None => Cow::Owned(problem.coefficients_past(step)),
    }
}
