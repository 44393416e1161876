//! One tile of samples through all steps, and back.
//!
//! The way back keeps only the states and the demands. It evaluates each network again, which costs less
//! than fetching every step's activations from memory.

use drover::job::Problem;
use drover::job::terms::partner_shift;
use drover::linalg::{Matrix, Vector};
use fearless_simd::Simd;

use super::determinant::Elimination;
use super::formulas::{Registers, TileProgram};
use super::network::{Layers, Shape};
use super::rows::{self, Onto, Row, Strided, WideRow, zeros};
use crate::solve::frame::{Frame, Frames};
use crate::solve::rollout::closed_loop::{Arrival, ClosedLoop, Layout};
use crate::solve::rollout::{Damping, Shaping};

/// All that is the same for every tile and every iteration.
pub struct Programs {
    pub layout: Layout,
    /// For each step, the whitened tangents one after the other.
    pub tangents: Vec<Vec<f32>>,
    pub order: usize,
    pub horizon: usize,
    /// How many values the targets have.
    pub width: usize,
    factors: Vec<f64>,
    observation: TileProgram,
    advance: TileProgram,
    jacobian: TileProgram,
    arrivals: Vec<Arrival<TileProgram>>,
    /// For a step before N, and for step N.
    tallies: [TileProgram; 2],
    observation_back: TileProgram,
    advance_back: TileProgram,
    final_back: TileProgram,
    /// For each frame; matrices row by row.
    whitening: Vec<Vec<f32>>,
    scale: Vec<Vec<f32>>,
    offsets: Vec<Vector>,
}

impl Programs {
    pub fn new(problem: &Problem, frames: &Frames, with_determinants: bool) -> Self {
        let mut closed = ClosedLoop::new(problem, frames, with_determinants);
        let [observation, jacobian] = [closed.sensed(), closed.jacobian.clone()]
            .map(|outputs| TileProgram::new(closed.compile(&outputs)));
        let arrivals = closed.arrivals(TileProgram::new);
        let each =
            |part: fn(&Frame) -> &Matrix| frames.steps.iter().map(|frame| by_rows(part(frame))).collect();
        let whitened =
            |(frame, tangents): (&Frame, &Matrix)| by_rows(&(&frame.whitening * tangents).transpose());
        Self {
            advance: TileProgram::new(closed.advance()),
            tallies: [false, true].map(|is_final| TileProgram::new(closed.tally(is_final))),
            observation_back: TileProgram::new(closed.observation_back()),
            advance_back: TileProgram::new(closed.advance_back()),
            final_back: TileProgram::new(closed.final_back()),
            tangents: frames.steps.iter().zip(&closed.tangents).map(whitened).collect(),
            whitening: each(|frame| &frame.whitening),
            scale: each(|frame| &frame.scale),
            offsets: frames.steps.iter().map(|frame| frame.offset.clone()).collect(),
            order: closed.order,
            horizon: problem.horizon(),
            width: arrivals[arrivals.len() - 1].rows.end,
            factors: closed.factors,
            layout: closed.layout,
            observation,
            jacobian,
            arrivals,
        }
    }

    /// The place of the frame that serves `step`.
    fn frame(&self, step: usize) -> usize {
        step.min(self.offsets.len() - 1)
    }
}

pub fn by_rows(matrix: &Matrix) -> Vec<f32> {
    matrix.transpose().iter().map(|&value| value as f32).collect()
}

/// A tile's samples. A quantity that each step has holds the rows of one step after another.
#[derive(Clone, Default)]
pub struct Tile {
    /// How many lanes hold samples. The rest hold copies, which keeps them finite.
    pub lanes: usize,
    pub states: Vec<WideRow>,
    pub demands: Vec<WideRow>,
    pub noise: Vec<Row>,
    /// Added to the demands, and to their cotangents. Either may be empty.
    pub pushes: Vec<Row>,
    pub pulls: Vec<Row>,
    /// The targets' values and the determinants, or on the way back their cotangents.
    pub values: Vec<Row>,
    pub determinants: Vec<Row>,
    /// The tile's part of [`Rollout::tally`](crate::solve::rollout::Rollout::tally).
    pub totals: Vec<WideRow>,
}

/// The scratch space of one thread.
pub struct Pass {
    layers: Layers,
    /// What the programs read, as the closed loop's layout places it.
    inputs: Vec<WideRow>,
    registers: Registers,
    elimination: Elimination,
    /// The observation, or its cotangent.
    deviation: Vec<Row>,
    /// The control's offset and its slopes, or their cotangents.
    demand: Vec<Row>,
    state_cotangent: Vec<WideRow>,
}

impl Pass {
    pub fn new(programs: &Programs, shape: &Shape) -> Self {
        Self {
            layers: Layers::new(shape),
            inputs: zeros(programs.layout.jacobian_cotangent.end),
            registers: Registers::default(),
            elimination: Elimination::new(shape.tangents),
            deviation: zeros(shape.inputs),
            demand: zeros((1 + shape.tangents) * shape.outputs),
            state_cotangent: zeros(programs.layout.state.len()),
        }
    }

    /// Flies the tile from its first states. `weights` has a run of equal length per frame.
    #[inline(always)]
    pub fn forward<S: Simd>(
        &mut self,
        simd: S,
        (programs, shape): (&Programs, &Shape),
        weights: &[f32],
        tile: &mut Tile,
    ) {
        let (n, m, layout, horizon) =
            (programs.layout.state.len(), shape.outputs, &programs.layout, programs.horizon);
        let size = weights.len() / programs.offsets.len();
        for step in 0..horizon {
            let weights = &weights[programs.frame(step) * size..][..size];
            let (state, next) = tile.states[step * n..].split_at_mut(n);
            widen(&mut self.inputs[layout.noise.clone()], &tile.noise[step * layout.noise.len()..]);
            self.respond(simd, (programs, shape), step, weights, state);
            self.push(layout, tile.pushes.get(step * m..));
            tile.demands[step * m..][..m].copy_from_slice(&self.inputs[layout.demand.clone()]);
            if shape.tangents > 0 {
                let (determinant, factor) =
                    (self.eliminate(simd, programs, step, false), programs.factors[step]);
                tile.determinants[step].set(|lane| (factor * determinant[lane]) as f32);
            }
            for (next, value) in
                next.iter_mut().zip(self.registers.run(simd, &programs.advance, step, &self.inputs))
            {
                *next = *value;
            }
        }
        for Arrival { step, rows, values, .. } in &programs.arrivals {
            let values = self.registers.run(simd, values, *step, &tile.states[step * n..]);
            tile.values[rows.clone()]
                .iter_mut()
                .zip(values)
                .for_each(|(row, value)| row.set(|lane| value[lane] as f32));
        }
    }

    /// Totals the terms of a tile that has been flown.
    #[inline(always)]
    pub fn tally<S: Simd>(&mut self, simd: S, programs: &Programs, tile: &mut Tile) {
        let (layout, horizon) = (&programs.layout, programs.horizon);
        let (n, m, constraints) = (layout.state.len(), layout.demand.len(), layout.weights.len() - 1);
        let mut totals: Vec<WideRow> = zeros(2 + 2 * constraints);
        for step in 0..=horizon {
            self.inputs[..n].copy_from_slice(&tile.states[step * n..][..n]);
            if step < horizon {
                self.inputs[layout.demand.clone()].copy_from_slice(&tile.demands[step * m..][..m]);
                self.inputs[layout.next.clone()].copy_from_slice(&tile.states[(step + 1) * n..][..n]);
                self.pair_up(layout, tile.lanes, step);
            }
            let stage = usize::from(step == horizon);
            for (index, value) in
                self.registers.run(simd, &programs.tallies[stage], step, &self.inputs).enumerate()
            {
                totals[if index == 0 { stage } else { index + 1 }].update(|lane, total| total + value[lane]);
            }
        }
        totals[2 + constraints..].iter_mut().for_each(|breaches| breaches.update(|_, count| count.min(1.0)));
        tile.totals = totals;
    }

    /// Adds the tile's share to `gradient`, which is laid out like `weights`.
    #[inline(always)]
    pub fn backward<S: Simd>(
        &mut self,
        simd: S,
        (programs, shape): (&Programs, &Shape),
        (weights, term_weights, shaping): (&[f32], &[f64], &Shaping),
        tile: &Tile,
        gradient: &mut [f32],
    ) {
        let (n, m, layout, horizon) =
            (programs.layout.state.len(), shape.outputs, &programs.layout, programs.horizon);
        for (input, &weight) in self.inputs[layout.weights.clone()].iter_mut().zip(term_weights) {
            input.set(|lane| if lane < tile.lanes { weight } else { 0.0 });
        }
        self.inputs[layout.muting] = WideRow::splat(shaping.muting);
        self.inputs[..n].copy_from_slice(&tile.states[horizon * n..]);
        let pulled = self.registers.run(simd, &programs.final_back, horizon, &self.inputs);
        self.state_cotangent.iter_mut().zip(pulled).for_each(|(cotangent, value)| *cotangent = *value);

        let size = weights.len() / programs.offsets.len();
        self.arrive(simd, programs, horizon, tile);
        let mut damping =
            shaping.damping.as_ref().map(|damping| (damping, self.adjoint_length(&damping.units)));
        for step in (0..horizon).rev() {
            let frame = programs.frame(step);
            let weights = &weights[frame * size..][..size];
            widen(&mut self.inputs[layout.noise.clone()], &tile.noise[step * layout.noise.len()..]);
            self.inputs.copy_within(0..n, layout.next.start);
            self.respond(simd, (programs, shape), step, weights, &tile.states[step * n..][..n]);
            self.push(layout, tile.pushes.get(step * m..));
            self.pair_up(layout, tile.lanes, step);
            self.inputs[layout.cotangent.start..][..n].copy_from_slice(&self.state_cotangent);
            if shape.tangents > 0 {
                self.seed_jacobian(simd, programs, step, &tile.determinants[step]);
            }
            let mut pulled = self.registers.run(simd, &programs.advance_back, step, &self.inputs);
            for (cotangent, value) in self.state_cotangent.iter_mut().zip(&mut pulled) {
                *cotangent = *value;
            }
            for (cotangent, value) in self.demand.iter_mut().zip(&mut pulled) {
                // Subnormal numbers would slow the network's products.
                cotangent.set(|lane| if value[lane].abs() < 1e-25 { 0.0 } else { value[lane] as f32 });
            }

            for (index, value) in pulled.enumerate() {
                let mut owed = *value;
                owed[..tile.lanes].rotate_right(partner_shift(tile.lanes, step));
                owed[tile.lanes..].fill(0.0);
                match index.checked_sub(n) {
                    None => self.state_cotangent[index].update(|lane, value| value + owed[lane]),
                    Some(control) => self.demand[control].update(|lane, value| value + owed[lane] as f32),
                }
            }
            for (cotangent, pull) in
                self.demand[..m].iter_mut().zip(tile.pulls.get(step * m..).unwrap_or_default())
            {
                cotangent.update(|lane, value| value + pull[lane]);
            }
            let scale = Strided::by_rows(&programs.scale[frame], m).transposed();
            for (demand, output) in
                self.demand.chunks_exact(m).zip(self.layers.output_cotangent.chunks_exact_mut(m))
            {
                rows::multiply(simd, scale, demand, Onto::Zero, output);
            }
            self.layers.backward(simd, shape, weights, &mut gradient[frame * size..][..size]);
            let whitening = Strided::by_rows(&programs.whitening[frame], shape.inputs).transposed();
            rows::multiply(simd, whitening, &self.layers.input_cotangent, Onto::Zero, &mut self.deviation);
            widen(&mut self.inputs[layout.cotangent.clone()], &self.deviation);
            let pulled = self.registers.run(simd, &programs.observation_back, step, &self.inputs);
            for (cotangent, term) in self.state_cotangent.iter_mut().zip(pulled) {
                cotangent.update(|lane, value| value + term[lane]);
            }
            if let Some((damping, at_end)) = &damping {
                self.damp(damping, at_end);
            }
            if self.arrive(simd, programs, step, tile)
                && let Some((damping, at_end)) = &mut damping
            {
                let length = self.adjoint_length(&damping.units);
                at_end.update(|lane, longest| longest.max(length[lane]));
            }
        }
    }

    /// Adds what the targets of this `step` owe to the state's cotangent. Returns whether there are any.
    #[inline(always)]
    fn arrive<S: Simd>(&mut self, simd: S, programs: &Programs, step: usize, tile: &Tile) -> bool {
        let mut has_arrived = false;
        for Arrival { rows, back, .. } in programs.arrivals.iter().filter(|each| each.step == step) {
            widen(&mut self.inputs[programs.layout.cotangent.clone()], &tile.values[rows.clone()]);
            for (cotangent, term) in
                self.state_cotangent.iter_mut().zip(self.registers.run(simd, back, step, &self.inputs))
            {
                cotangent.update(|lane, value| value + term[lane]);
            }
            has_arrived = true;
        }
        has_arrived
    }

    /// Puts the partners' states and demands among the programs' inputs, if the job has a use for them.
    #[inline(always)]
    fn pair_up(&mut self, layout: &Layout, lanes: usize, step: usize) {
        self.inputs.copy_within(0..layout.partner.len(), layout.partner.start);
        for row in &mut self.inputs[layout.partner.clone()] {
            row[..lanes].rotate_left(partner_shift(lanes, step));
            // A spare lane flies the first one's start, so it must not meet that.
            let partner = row[0];
            row[lanes..].fill(partner);
        }
    }

    #[inline(always)]
    fn push(&mut self, layout: &Layout, pushes: Option<&[Row]>) {
        for (demand, push) in self.inputs[layout.demand.clone()].iter_mut().zip(pushes.unwrap_or_default()) {
            demand.update(|lane, value| value + f64::from(push[lane]));
        }
    }

    #[inline(always)]
    fn adjoint_length(&self, units: &[f64]) -> WideRow {
        let mut length = WideRow::splat(0.0);
        for (cotangent, unit) in self.state_cotangent.iter().zip(units) {
            length.update(|lane, sum| sum + (unit * cotangent[lane]).powi(2));
        }
        length.update(|_, square| square.sqrt());
        length
    }

    #[inline(always)]
    fn damp(&mut self, Damping { units, growth, discount }: &Damping, at_end: &WideRow) {
        let mut factor = self.adjoint_length(units);
        factor.update(|lane, length| discount / (length / (1.0 + growth * at_end[lane])).max(1.0));
        for cotangent in &mut self.state_cotangent {
            cotangent.update(|lane, value| value * factor[lane]);
        }
    }

    /// Puts the state, the demand that answers it and the demand's slopes among the programs' inputs.
    #[inline(always)]
    fn respond<S: Simd>(
        &mut self,
        simd: S,
        (programs, shape): (&Programs, &Shape),
        step: usize,
        weights: &[f32],
        state: &[WideRow],
    ) {
        simd.vectorize(
            #[inline(always)]
            || {
                let (n, m, layout, frame) =
                    (state.len(), shape.outputs, &programs.layout, programs.frame(step));
                self.inputs[..n].copy_from_slice(state);
                let observation = self.registers.run(simd, &programs.observation, step, &self.inputs);
                self.deviation
                    .iter_mut()
                    .zip(observation)
                    .for_each(|(row, value)| row.set(|lane| value[lane] as f32));
                let whitening = Strided::by_rows(&programs.whitening[frame], shape.inputs);
                rows::multiply(simd, whitening, &self.deviation, Onto::Zero, &mut self.layers.input);
                self.layers.forward(simd, shape, weights);
                for (output, demand) in
                    self.layers.output.chunks_exact(m).zip(self.demand.chunks_exact_mut(m))
                {
                    rows::multiply(
                        simd,
                        Strided::by_rows(&programs.scale[frame], m),
                        output,
                        Onto::Zero,
                        demand,
                    );
                }
                let demands = self.inputs[layout.demand.clone()].iter_mut().zip(&self.demand);
                for ((input, demand), offset) in demands.zip(programs.offsets[frame].as_slice()) {
                    input.set(|lane| offset + f64::from(demand[lane]));
                }
                widen(&mut self.inputs[layout.slope.clone()], &self.demand[m..]);
            },
        );
    }

    #[inline(always)]
    fn eliminate<S: Simd>(&mut self, simd: S, programs: &Programs, step: usize, invert: bool) -> WideRow {
        self.elimination.run(self.registers.run(simd, &programs.jacobian, step, &self.inputs), invert);
        self.elimination.determinant
    }

    /// The gradient of `det M` is `det M` times the transposed inverse.
    #[inline(always)]
    fn seed_jacobian<S: Simd>(&mut self, simd: S, programs: &Programs, step: usize, cotangent: &Row) {
        let (mut weight, factor) = (self.eliminate(simd, programs, step, true), programs.factors[step]);
        weight.update(|lane, determinant| determinant * factor * f64::from(cotangent[lane]));
        for (index, input) in self.inputs[programs.layout.jacobian_cotangent.clone()].iter_mut().enumerate() {
            let inverse = self.elimination.inverse(index % programs.order, index / programs.order);
            input.set(|lane| weight[lane] * inverse[lane]);
        }
    }
}

#[inline(always)]
fn widen(to: &mut [WideRow], from: &[Row]) {
    for (to, from) in to.iter_mut().zip(from) {
        to.set(|lane| f64::from(from[lane]));
    }
}
