//! One tile of samples through all steps, and back.
//!
//! The way back keeps only the states. It evaluates each network again, which costs less than
//! fetching every step's activations from memory.

use std::sync::Arc;

use drover::linalg::Matrix;
use drover::policy::Feedback;
use drover::problem::Problem;
use drover::problem::program::Program;
use fearless_simd::Simd;

use super::determinant::Elimination;
use super::formulas::Registers;
use super::network::{Layers, Shape};
use super::rows::{self, Onto, Row, Strided, WideRow, zeros};
use crate::solve::frame::{Frame, Frames};
use crate::solve::rollout::closed_loop::ClosedLoop;

/// All that is the same for every tile and every iteration.
pub struct Setting {
    pub problem: Arc<Problem>,
    pub frames: Frames,
    pub closed_loop: ClosedLoop,
    advance_back: Program,
    drift_back: Program,
    /// For each step, row by row.
    whitening: Vec<Vec<f32>>,
    scale: Vec<Vec<f32>>,
}

impl Setting {
    pub fn new(problem: Arc<Problem>, frames: &Frames, with_determinants: bool) -> Self {
        let mut closed_loop = ClosedLoop::new(&problem, frames, with_determinants);
        let each =
            |part: fn(&Frame) -> &Matrix| frames.steps.iter().map(|frame| by_rows(part(frame))).collect();
        Self {
            advance_back: closed_loop.advance_back(),
            drift_back: closed_loop.drift_back(),
            whitening: each(|frame| &frame.whitening),
            scale: each(|frame| &frame.scale),
            frames: frames.clone(),
            closed_loop,
            problem,
        }
    }
}

pub fn by_rows(matrix: &Matrix) -> Vec<f32> {
    matrix.transpose().iter().map(|&value| value as f32).collect()
}

/// A tile's part of the seam's tensors, or of their cotangents: the rows of one step after another.
#[derive(Clone, Default)]
pub struct TilePaths {
    pub states: Vec<Row>,
    pub controls: Vec<Row>,
    pub determinants: Vec<Row>,
}

/// The scratch space of one thread.
pub struct Pass {
    layers: Layers,
    /// What the plant's programs read, as the closed loop's layout places it.
    inputs: Vec<WideRow>,
    registers: Registers,
    elimination: Elimination,
    /// `z − center`, or its cotangent.
    deviation: Vec<Row>,
    /// The control's offset and its slopes, or their cotangents.
    demand: Vec<Row>,
    state_cotangent: Vec<WideRow>,
}

impl Pass {
    pub fn new(setting: &Setting, shape: &Shape) -> Self {
        Self {
            layers: Layers::new(shape),
            inputs: zeros(setting.closed_loop.layout.jacobian_cotangent.end),
            registers: Registers::default(),
            elimination: Elimination::new(shape.tangents),
            deviation: zeros(shape.inputs),
            demand: zeros((1 + shape.tangents) * shape.outputs),
            state_cotangent: zeros(shape.inputs),
        }
    }

    /// Fills `paths` from the first states in it. `weights` has a run of equal length per step.
    #[inline(always)]
    pub fn forward<S: Simd>(
        &mut self,
        simd: S,
        setting: &Setting,
        shape: &Shape,
        weights: &[f32],
        noise: &[Row],
        paths: &mut TilePaths,
    ) {
        let (n, m, plant) = (shape.inputs, shape.outputs, &setting.problem.plant);
        for (step, weights) in weights.chunks_exact(weights.len() / plant.horizon()).enumerate() {
            let (state, next) = paths.states[step * n..].split_at_mut(n);
            self.respond(simd, setting, shape, step, weights, state);
            paths.controls[step * m..][..m].copy_from_slice(&self.demand[..m]);
            if shape.tangents > 0 {
                let (determinant, factor) =
                    (self.eliminate(simd, setting, step, false), setting.closed_loop.factors[step]);
                paths.determinants[step].set(|lane| (factor * determinant[lane]) as f32);
            }
            let values = self.registers.run(simd, &plant.advance, &self.inputs, &plant.coefficients[step]);
            for ((next, value), origin) in
                next.iter_mut().zip(values).zip(setting.frames.origins[step + 1].as_slice())
            {
                next.set(|lane| (value[lane] - origin) as f32);
            }
            for (next, noise) in next.iter_mut().zip(noise.iter().skip(step * n).take(n)) {
                next.update(|lane, value| value + noise[lane]);
            }
        }
    }

    /// Adds the tile's share to `gradient`, which is laid out like `weights`.
    #[inline(always)]
    pub fn backward<S: Simd>(
        &mut self,
        simd: S,
        (setting, shape): (&Setting, &Shape),
        weights: &[f32],
        (paths, cotangents): (&TilePaths, &TilePaths),
        gradient: &mut [f32],
    ) {
        let (n, m, plant) = (shape.inputs, shape.outputs, &setting.problem.plant);
        let (layout, size) = (&setting.closed_loop.layout, weights.len() / plant.horizon());
        self.state_cotangent.fill(WideRow::splat(0.0));
        for step in (0..plant.horizon()).rev() {
            let (weights, coefficients) = (&weights[step * size..][..size], &plant.coefficients[step]);
            self.respond(simd, setting, shape, step, weights, &paths.states[step * n..][..n]);

            let given = &cotangents.states[(step + 1) * n..];
            for ((input, later), given) in
                self.inputs[layout.next_cotangent.clone()].iter_mut().zip(&self.state_cotangent).zip(given)
            {
                input.set(|lane| later[lane] + f64::from(given[lane]));
            }
            if shape.tangents > 0 {
                self.seed_jacobian(simd, setting, step, &cotangents.determinants[step]);
            }
            let mut pulled = self.registers.run(simd, &setting.advance_back, &self.inputs, coefficients);
            for (cotangent, value) in self.state_cotangent.iter_mut().zip(&mut pulled) {
                *cotangent = *value;
            }
            for (cotangent, value) in self.demand.iter_mut().zip(pulled) {
                cotangent.set(|lane| value[lane] as f32);
            }
            for (index, (cotangent, given)) in
                self.demand[..m].iter_mut().zip(&cotangents.controls[step * m..]).enumerate()
            {
                if let Some(bounds) = &setting.problem.bounds {
                    let (control, low, high) =
                        (&self.inputs[n + index], bounds.low[index], bounds.high[index]);
                    cotangent.update(
                        |lane, value| {
                            if low < control[lane] && control[lane] < high { value } else { 0.0 }
                        },
                    );
                }
                cotangent.update(|lane, value| value + given[lane]);
            }

            let scale = Strided::by_rows(&setting.scale[step], m).transposed();
            for (demand, output) in
                self.demand.chunks_exact(m).zip(self.layers.output_cotangent.chunks_exact_mut(m))
            {
                rows::multiply(simd, scale, demand, Onto::Zero, output);
            }
            self.layers.backward(simd, shape, weights, &mut gradient[step * size..][..size]);
            self.pull_deviation(simd, setting, step);
        }
    }

    /// Puts the state, the control that answers it and the control's slopes among the programs' inputs.
    #[inline(always)]
    fn respond<S: Simd>(
        &mut self,
        simd: S,
        setting: &Setting,
        shape: &Shape,
        step: usize,
        weights: &[f32],
        state: &[Row],
    ) {
        simd.vectorize(
            #[inline(always)]
            || {
                let (n, m, plant, frame) =
                    (shape.inputs, shape.outputs, &setting.problem.plant, &setting.frames.steps[step]);
                for ((input, offset), origin) in
                    self.inputs.iter_mut().zip(state).zip(setting.frames.origins[step].as_slice())
                {
                    input.set(|lane| origin + f64::from(offset[lane]));
                }
                let drift = (setting.frames.feedback == Feedback::Drift).then_some(&plant.drift);
                let mut drift = drift
                    .map(|drift| self.registers.run(simd, drift, &self.inputs, &plant.coefficients[step]));
                for ((deviation, state), center) in
                    self.deviation.iter_mut().zip(&self.inputs).zip(frame.center.as_slice())
                {
                    let fed_back = drift.as_mut().and_then(Iterator::next).unwrap_or(state);
                    deviation.set(|lane| (fed_back[lane] - center) as f32);
                }
                let whitening = Strided::by_rows(&setting.whitening[step], n);
                rows::multiply(simd, whitening, &self.deviation, Onto::Zero, &mut self.layers.input);
                self.layers.forward(simd, shape, weights);
                for (output, demand) in
                    self.layers.output.chunks_exact(m).zip(self.demand.chunks_exact_mut(m))
                {
                    rows::multiply(
                        simd,
                        Strided::by_rows(&setting.scale[step], m),
                        output,
                        Onto::Zero,
                        demand,
                    );
                }
                for (index, (input, demand)) in self.inputs[n..].iter_mut().zip(&self.demand).enumerate() {
                    let offset = if index < m { frame.offset[index] } else { 0.0 };
                    input.set(|lane| offset + f64::from(demand[lane]));
                    if let Some(bounds) = setting.problem.bounds.as_ref().filter(|_| index < m) {
                        let (low, high) = (bounds.low[index], bounds.high[index]);
                        input.update(|_, value| {
                            if value < low {
                                low
                            } else if value > high {
                                high
                            } else {
                                value
                            }
                        });
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn eliminate<S: Simd>(&mut self, simd: S, setting: &Setting, step: usize, invert: bool) -> WideRow {
        let coefficients = &setting.problem.plant.coefficients[step];
        self.elimination
            .run(self.registers.run(simd, &setting.closed_loop.jacobian, &self.inputs, coefficients), invert);
        self.elimination.determinant
    }

    /// The gradient of `det M` is `det M` times the transposed inverse.
    #[inline(always)]
    fn seed_jacobian<S: Simd>(&mut self, simd: S, setting: &Setting, step: usize, cotangent: &Row) {
        let ClosedLoop { layout, order, factors, .. } = &setting.closed_loop;
        let (mut weight, factor) = (self.eliminate(simd, setting, step, true), factors[step]);
        weight.update(|lane, determinant| determinant * factor * f64::from(cotangent[lane]));
        for (index, input) in self.inputs[layout.jacobian_cotangent.clone()].iter_mut().enumerate() {
            let inverse = self.elimination.inverse(index % order, index / order);
            input.set(|lane| weight[lane] * inverse[lane]);
        }
    }

    /// Carries the cotangent of the network's input back to the state.
    #[inline(always)]
    fn pull_deviation<S: Simd>(&mut self, simd: S, setting: &Setting, step: usize) {
        let whitening = Strided::by_rows(&setting.whitening[step], self.deviation.len()).transposed();
        rows::multiply(simd, whitening, &self.layers.input_cotangent, Onto::Zero, &mut self.deviation);
        let fed_back = setting.closed_loop.layout.next_cotangent.clone();
        for (input, cotangent) in self.inputs[fed_back.clone()].iter_mut().zip(&self.deviation) {
            input.set(|lane| f64::from(cotangent[lane]));
        }
        let (is_drift, coefficients) =
            (setting.frames.feedback == Feedback::Drift, &setting.problem.plant.coefficients[step]);
        let mut pulled =
            is_drift.then(|| self.registers.run(simd, &setting.drift_back, &self.inputs, coefficients));
        for (cotangent, direct) in self.state_cotangent.iter_mut().zip(&self.inputs[fed_back]) {
            let term = pulled.as_mut().and_then(Iterator::next).unwrap_or(direct);
            cotangent.update(|lane, value| value + term[lane]);
        }
    }
}
