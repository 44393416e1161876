//! Flies a controller through its plant.

use rand::RngExt;
use rand_distr::StandardNormal;
use thiserror::Error;

use crate::linalg::{Points, each_point};
use crate::policy::{Controller, QueryError, Workspace};
use crate::problem::Problem;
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

/// The closed loop, one step at a time, without allocating.
pub struct Flight<'a> {
    problem: &'a Problem,
    controller: &'a Controller,
    registers: Vec<f64>,
    pub workspace: Workspace,
    /// The control and the next state of the last step.
    pub control: Vec<f64>,
    pub next: Vec<f64>,
}

impl<'a> Flight<'a> {
    pub fn new(problem: &'a Problem, controller: &'a Controller) -> Self {
        let (control, next) = (vec![0.0; problem.controls()], vec![0.0; problem.states()]);
        Self { problem, controller, registers: Vec::new(), workspace: Workspace::default(), control, next }
    }

    /// Steps from `state`. With a generator, the plant's process noise is added.
    pub fn advance(&mut self, step: usize, state: &[f64], noise: Option<&mut Rng>) -> Result<(), Fault> {
        let plant = &self.problem.plant;
        match self.controller.control_into(self.problem, step, state, &mut self.workspace, &mut self.control)
        {
            Ok(()) => {}
            Err(QueryError::NotFinite { .. }) => {
                self.control.fill(0.0);
                return Err(Fault(plant.explain_fault(step, state, &self.control)));
            }
            Err(error) => return Err(Fault(error.to_string())),
        }
        plant.step_into(step, state, &self.control, &mut self.registers, &mut self.next);
        if let (Some(matrix), Some(rng)) = (&plant.noise, noise) {
            for column in each_point(matrix) {
                let draw: f64 = rng.sample(StandardNormal);
                self.next.iter_mut().zip(column).for_each(|(value, entry)| *value += entry * draw);
            }
        }
        // The square of a state must be finite too, or no cost or moment of it would be.
        if self.next.iter().all(|value| value.abs() < 1e100) {
            Ok(())
        } else {
            Err(Fault(plant.explain_fault(step, state, &self.control)))
        }
    }
}

/// The trajectory from `start` at `first_step` to the horizon. With a generator, process noise is added.
pub fn rollout(
    problem: &Problem,
    controller: &Controller,
    first_step: usize,
    start: &[f64],
    mut noise: Option<&mut Rng>,
) -> Result<Trajectory, Fault> {
    let mut flight = Flight::new(problem, controller);
    let (mut states, mut controls) = (start.to_vec(), Vec::new());
    for step in first_step..problem.horizon() {
        flight.advance(step, &states[states.len() - start.len()..], noise.as_deref_mut())?;
        states.extend_from_slice(&flight.next);
        controls.extend_from_slice(&flight.control);
    }
    let steps = controls.len() / problem.controls();
    Ok(Trajectory {
        states: Points::from_vec(start.len(), steps + 1, states),
        controls: Points::from_vec(problem.controls(), steps, controls),
    })
}
