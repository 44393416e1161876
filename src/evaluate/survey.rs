//! Flies many samples, and keeps the totals that a report needs.

use rayon::prelude::*;

use super::rollout::{Fault, Flight};
use crate::linalg::{Matrix, Points, each_point};
use crate::policy::{Controller, Feedback};
use crate::problem::Problem;
use crate::random::stream;

/// Samples per parallel task. It is fixed, so the figures do not depend on the number of threads.
const CHUNK: usize = 256;

/// The totals of one trajectory.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub running_cost: f64,
    pub control_effort: f64,
    pub peak_control: f64,
    /// The keep-out shape that it is first inside at a step, as an index into `keep_outs`.
    pub collision: Option<usize>,
    /// The shape that one of its segments first cuts.
    pub cut: Option<usize>,
    /// Whether it passes between two steps through a shape's inner part, not only across a corner.
    pub jumped: bool,
    /// The Jacobian determinant of each closed-loop step, when they were asked for.
    pub determinants: Vec<f64>,
}

pub struct Survey {
    pub tallies: Vec<Tally>,
    /// The final states.
    pub ends: Points,
}

impl Survey {
    pub fn fly(
        problem: &Problem,
        controller: &Controller,
        starts: &Points,
        with_determinants: bool,
    ) -> Result<Self, Fault> {
        let jacobians = with_determinants.then(|| Jacobians::new(problem, controller));
        let n = problem.states();
        let fly_chunk = |(index, starts): (usize, &[f64])| {
            fly_chunk(
                problem,
                controller,
                jacobians.as_ref(),
                Points::from_column_slice(n, starts.len() / n, starts),
                index,
            )
        };
        let chunks: Vec<_> = starts.as_slice().par_chunks(CHUNK * n).enumerate().map(fly_chunk).collect();
        let (mut tallies, mut ends) = (Vec::new(), Vec::new());
        for chunk in chunks {
            let chunk = chunk?;
            tallies.extend(chunk.tallies);
            ends.extend_from_slice(chunk.ends.as_slice());
        }
        Ok(Self { ends: Points::from_vec(n, tallies.len(), ends), tallies })
    }

    pub fn mean(&self, figure: impl Fn(&Tally) -> f64) -> f64 {
        self.tallies.iter().map(figure).sum::<f64>() / self.tallies.len() as f64
    }

    pub fn share(&self, holds: impl Fn(&Tally) -> bool) -> f64 {
        self.mean(|tally| f64::from(u8::from(holds(tally))))
    }

    /// The least ratio of a step's determinant to that step's mean. It is negative where the map folds.
    pub fn fold_margin(&self) -> f64 {
        let ratios = (0..self.tallies[0].determinants.len()).flat_map(|step| {
            let mean = self.mean(|tally| tally.determinants[step]);
            self.tallies.iter().map(move |tally| tally.determinants[step] / mean)
        });
        ratios.map(|ratio| if ratio.is_finite() { ratio } else { 0.0 }).fold(1.0, f64::min)
    }
}

impl Tally {
    pub fn log_determinant(&self) -> f64 {
        self.determinants.iter().map(|determinant| determinant.abs().ln()).sum()
    }

    fn watch_shapes(&mut self, problem: &Problem, step: usize, from: &[f64], to: &[f64]) {
        for (index, shape) in problem.keep_outs.iter().enumerate() {
            let approach = shape.closest_approach(step, from, to);
            if approach < 1.0 {
                self.cut = self.cut.or(Some(index));
                if shape.contains(step, from) || shape.contains(step + 1, to) {
                    self.collision = self.collision.or(Some(index));
                } else {
                    self.jumped |= shape.is_crossed(step, from, to);
                }
            }
        }
    }
}

fn fly_chunk(
    problem: &Problem,
    controller: &Controller,
    jacobians: Option<&Jacobians>,
    mut states: Points,
    index: usize,
) -> Result<Survey, Fault> {
    let mut flight = Flight::new(problem, controller);
    let mut rng = stream(problem.seed(), "survey noise", index as u64);
    let mut tallies = vec![Tally::default(); states.ncols()];
    let has_state_cost = problem.state_cost.amax() > 0.0;
    // Step by step, so that one stage's weights stay in cache.
    for step in 0..problem.horizon() {
        for (state, tally) in states.as_mut_slice().chunks_exact_mut(problem.states()).zip(&mut tallies) {
            flight.advance(step, state, Some(&mut rng))?;
            let effort = quadratic(&problem.control_cost, &flight.control);
            let potential: f64 = problem.potentials.iter().map(|potential| potential.cost(step, state)).sum();
            tally.control_effort += effort;
            tally.running_cost +=
                effort + potential + if has_state_cost { quadratic(&problem.state_cost, state) } else { 0.0 };
            tally.peak_control =
                flight.control.iter().fold(tally.peak_control, |peak, value| peak.max(value.abs()));
            tally.watch_shapes(problem, step, state, &flight.next);
            if let Some(jacobians) = jacobians {
                tally.determinants.push(jacobians.determinant(step, state, &flight));
            }
            state.copy_from_slice(&flight.next);
        }
    }
    Ok(Survey { tallies, ends: states })
}

fn quadratic(weight: &Matrix, vector: &[f64]) -> f64 {
    let dot = |column: &[f64]| column.iter().zip(vector).map(|(a, b)| a * b).sum::<f64>();
    each_point(weight).zip(vector).map(|(column, value)| dot(column) * value).sum()
}

struct Jacobians<'a> {
    problem: &'a Problem,
    controller: &'a Controller,
    /// `(det A_k, B_k)`, where an affine plant with drift feedback needs only an m×m determinant.
    shortcut: Option<Vec<(f64, Matrix)>>,
}

impl<'a> Jacobians<'a> {
    fn new(problem: &'a Problem, controller: &'a Controller) -> Self {
        let steps = problem.plant.affine_steps().filter(|_| controller.feedback == Feedback::Drift);
        let shortcut =
            steps.map(|steps| steps.into_iter().map(|step| (step.a.determinant(), step.b)).collect());
        Self { problem, controller, shortcut }
    }

    /// The determinant of the step that `flight` has just taken from `state`.
    fn determinant(&self, step: usize, state: &[f64], flight: &Flight) -> f64 {
        let (plant, m) = (&self.problem.plant, self.problem.controls());
        let mut slope = self.controller.stages[step].slope(&flight.workspace);
        if let Some(steps) = &self.shortcut {
            let (drift, b) = &steps[step];
            return drift * (slope * b + Matrix::identity(m, m)).determinant();
        }
        if self.controller.feedback == Feedback::Drift {
            slope *= plant.jacobians(step, state, &vec![0.0; m]).0;
        }
        let (a, b) = plant.jacobians(step, state, &flight.control);
        (a + b * slope).determinant()
    }
}
