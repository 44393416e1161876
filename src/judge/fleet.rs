//! Trajectories that take each step together, so that formulas run on all of them at once.

use fearless_simd::{Level, dispatch};
use rand::RngExt;
use rand_distr::StandardNormal;

use super::determinants::Jacobians;
use super::rollout::Fault;
use crate::control::{Controller, Workspace};
use crate::job::graph::Op;
use crate::job::program::Program;
use crate::job::terms::partner_shift;
use crate::job::{Plant, Problem, lanes};
use crate::linalg::{Matrix, Points, each_point};
use crate::random::Rng;

pub struct Fleet<'a> {
    problem: &'a Problem,
    pub count: usize,
    /// A row of `count` for each state, each control, and each of the next states. Under a pair cost, the
    /// partners' states and controls follow.
    rows: Vec<f64>,
    /// The rows of the states that the last step passed on its way.
    passed: Vec<f64>,
    /// The rows that the sensors gave last.
    sensed: Vec<f64>,
    registers: Vec<f64>,
    workspace: Workspace,
}

impl<'a> Fleet<'a> {
    /// `starts` holds one state after another.
    pub fn new(problem: &'a Problem, starts: &[f64]) -> Self {
        let (n, m, count) = (problem.states(), problem.controls(), starts.len() / problem.states());
        let mut rows = vec![0.0; (n + m) * count];
        rows.extend((0..n).flat_map(|row| starts[row..].iter().step_by(n)));
        Self {
            problem,
            count,
            rows,
            passed: Vec::new(),
            sensed: Vec::new(),
            registers: Vec::new(),
            workspace: Workspace::default(),
        }
    }

    /// The next states become the states.
    pub fn begin_step(&mut self) {
        let (n, m) = (self.problem.states(), self.problem.controls());
        self.rows.truncate((2 * n + m) * self.count);
        self.rows.copy_within((n + m) * self.count.., 0);
    }

    /// Gives each member a partner for the step just taken, if the job has a use for one.
    pub fn pair_up(&mut self, step: usize) {
        if self.problem.has_pairs() {
            let (first, shift) = (self.rows.len(), partner_shift(self.count, step));
            self.rows.extend_from_within(..(self.problem.states() + self.problem.controls()) * self.count);
            self.rows[first..].chunks_exact_mut(self.count).for_each(|row| row.rotate_left(shift));
        }
    }

    pub fn states(&self) -> Points {
        Points::from_row_slice(
            self.problem.states(),
            self.count,
            &self.rows[..self.problem.states() * self.count],
        )
    }

    /// One trajectory's entry of each row.
    pub fn lane(&self, lane: usize) -> Vec<f64> {
        self.rows[lane..].iter().step_by(self.count).copied().collect()
    }

    pub fn peak_control(&self) -> f64 {
        let controls =
            &self.rows[self.problem.states() * self.count..][..self.problem.controls() * self.count];
        controls.iter().fold(0.0, |peak, value| if value.abs() > peak { value.abs() } else { peak })
    }

    /// Gives a program the rows as its inputs.
    pub fn filling<'b>(&'b self, coefficients: &'b [f64]) -> impl Fn(Op<usize>, &mut [f64]) + 'b {
        filling(&self.rows, coefficients)
    }

    /// Draws what the sensors read, with `noise_scale` times their noise.
    pub fn sense(&mut self, noise_scale: f64, rng: &mut Rng) {
        if let Some(sensor) = &self.problem.plant.sensor {
            self.sensed.clear();
            self.sensed.extend_from_slice(&self.rows[..sensor.nrows() * self.count]);
            add_noise(sensor, noise_scale, &mut self.sensed, rng);
        }
    }

    /// Sets the controls, by the programs and the law that serve queries. `owner` is the job that the controller was
    /// made for. Returns how many were cut to their limits.
    pub fn answer(
        &mut self,
        (controller, owner): (&Controller, &Problem),
        step: usize,
        mut determinants: Option<(&Jacobians, &mut [f64])>,
    ) -> Result<usize, Fault> {
        let (problem, place, count) = (self.problem, controller.stage_at(owner, step), self.count);
        let (stage, coefficients) = (&controller.stages[place], &owner.plant.coefficients[place]);
        let (n, m, observed) = (problem.states(), problem.controls(), problem.plant.observed());
        let (states, later) = self.rows.split_at_mut(n * count);
        let (told, controls) =
            (if self.sensed.is_empty() { &*states } else { &self.sensed }, &mut later[..m * count]);
        let fill = |leaf, row: &mut [f64]| match leaf {
            Op::Input(index) if index >= observed => row.fill(stage.center[index - observed]),
            _ => filling(told, coefficients)(leaf, row),
        };
        let observation = owner.plant.observation(controller.observation(&owner.plant));
        let deviations = observation.run_lanes(count, fill, &mut self.registers);
        if determinants.is_none() {
            dispatch!(Level::new(), _ => stage.respond_to_rows(&deviations, &mut self.workspace, controls));
        } else {
            let (mut state, mut control) = (Vec::new(), vec![0.0; m]);
            for lane in 0..count {
                self.workspace.deviation.clear();
                self.workspace.deviation.extend(deviations.iter().map(|row| row[lane]));
                stage.respond(&mut self.workspace, &mut control);
                controls[lane..].iter_mut().step_by(count).zip(&control).for_each(|(to, value)| *to = *value);
                if let Some((jacobians, determinants)) = &mut determinants {
                    state.clear();
                    state.extend(states[lane..].iter().step_by(count));
                    determinants[lane] = jacobians.determinant(step, &state, &control, &self.workspace);
                }
            }
        }

        let mut cut = 0;
        // A changed job's limits are its actuators', which come after the policy's own.
        let changed = problem.saturation.iter().filter(|_| !std::ptr::eq(problem, owner));
        for saturation in owner.saturation.iter().chain(changed) {
            let applied = saturation.program.run_lanes(count, filling(controls, &[]), &mut self.registers);
            cut = cut.max(dispatch!(Level::new(), _ => replace(controls, &applied)));
        }
        if !lanes::all(controls.len(), |place| controls[place].is_finite()) {
            // A single query finds the cause.
            for state in each_point(&self.states()) {
                let answer = controller.answer(
                    owner,
                    step,
                    &state[..observed],
                    &mut self.workspace,
                    &mut vec![0.0; m],
                );
                answer.map_err(|error| Fault::of_query(&problem.plant, step, state, error))?;
            }
        }
        Ok(cut)
    }

    /// For each straight piece of the path within the step just taken: gives a program its ends, in the place of
    /// the whole step's, and after those its span. There are none if the step passed no state on the way.
    pub fn pieces<'b>(
        &'b self,
        plant: &Plant,
        coefficients: &'b [f64],
    ) -> impl Iterator<Item = impl Fn(Op<usize>, &mut [f64]) + use<'a, 'b>> + use<'a, 'b> {
        let (n, m) = (self.problem.states(), self.problem.controls());
        let (first, last) =
            (&self.rows[..n * self.count], &self.rows[(n + m) * self.count..][..n * self.count]);
        let passed = self.passed.chunks_exact(first.len());
        let ends = [first].into_iter().chain(passed.clone()).zip(passed.chain([last]));
        let spacing = plant.between.spacing;
        ends.filter(|_| !self.passed.is_empty()).enumerate().map(move |(piece, (from, to))| {
            move |leaf, row: &mut [f64]| match leaf {
                Op::Input(index) if index < n => filling(from, coefficients)(leaf, row),
                Op::Input(index) if index >= 2 * n + m => {
                    row.fill(((piece + index - 2 * n - m) as f64 * spacing).min(1.0))
                }
                Op::Input(index) if index >= n + m => {
                    filling(to, coefficients)(Op::Input(index - n - m), row)
                }
                _ => self.filling(coefficients)(leaf, row),
            }
        })
    }

    /// Sets the next states, with `noise_scale` times the plant's noise. `program` is the plant's `advance`, or
    /// its `passage`.
    pub fn advance(
        &mut self,
        (plant, program): (&Plant, &Program),
        (step, coefficients): (usize, &[f64]),
        noise_scale: f64,
        rng: &mut Rng,
    ) -> Result<(), Fault> {
        let (n, m, count) = (plant.states(), plant.controls, self.count);
        let (given, next) = self.rows.split_at_mut((n + m) * count);
        let rows = program.run_lanes(count, filling(given, coefficients), &mut self.registers);
        let (passed, rows) = rows.split_at(rows.len() - n);
        self.passed.clear();
        passed.iter().for_each(|row| self.passed.extend_from_slice(row));
        next.chunks_exact_mut(count).zip(rows).for_each(|(to, row)| to.copy_from_slice(row));
        plant.noise.iter().for_each(|noise| add_noise(noise, noise_scale, next, rng));
        if lanes::all(next.len(), |place| Fault::is_sound(next[place])) {
            return Ok(());
        }
        (0..count).map(|lane| self.lane(lane)).try_for_each(|values| {
            Fault::check_step(plant, step, &values[..n], &values[n..n + m], &values[n + m..])
        })
    }
}

/// Adds `scale` times `noise` times fresh draws to `rows`, which has a row for each of the matrix's.
fn add_noise(noise: &Matrix, scale: f64, rows: &mut [f64], rng: &mut Rng) {
    let count = rows.len() / noise.nrows();
    for column in each_point(noise) {
        let draws: Vec<f64> = (0..count).map(|_| scale * rng.sample::<f64, _>(StandardNormal)).collect();
        for (row, entry) in rows.chunks_exact_mut(count).zip(column).filter(|(_, entry)| **entry != 0.0) {
            row.iter_mut().zip(&draws).for_each(|(value, draw)| *value += entry * draw);
        }
    }
}

/// Returns the number of lanes in which some row changed.
#[inline(always)]
fn replace(rows: &mut [f64], by: &[&[f64]]) -> usize {
    let mut changes = vec![0_usize; by[0].len()];
    for (row, new) in rows.chunks_exact_mut(changes.len()).zip(by) {
        for ((changes, old), &new) in changes.iter_mut().zip(row).zip(*new) {
            *changes |= usize::from(*old != new);
            *old = new;
        }
    }
    changes.iter().sum()
}

fn filling<'a>(rows: &'a [f64], coefficients: &'a [f64]) -> impl Fn(Op<usize>, &mut [f64]) + 'a {
    move |leaf, row| match leaf {
        Op::Coefficient(index) => row.fill(coefficients[index]),
        Op::Input(index) => row.copy_from_slice(&rows[index * row.len()..][..row.len()]),
        _ => unreachable!("only leaves are filled"),
    }
}
