//! The rollout in libtorch's operations, differentiated by its autograd.

use std::sync::Arc;

use drover::linalg::{Matrix, Vector};
use drover::policy::Feedback;
use drover::problem::graph::{Binary, Op, Unary};
use drover::problem::program::Program;
use drover::problem::{AffineStep, Problem};
use tch::{Device, Kind, Tensor};

use super::closed_loop::ClosedLoop;
use super::{Batch, Paths, Rollout, Weights, pull_back};
use crate::solve::frame::{Frame, Frames};
use crate::solve::tensor::{self, stack, stack_columns};

pub struct TorchRollout {
    problem: Arc<Problem>,
    feedback: Feedback,
    closed_loop: ClosedLoop,
    whitening: Vec<Tensor>,
    scale: Tensor,
    gain: Tensor,
    tangents: Tensor,
    /// `[N, m, 1]` each, as offsets like the controls.
    bounds: Option<(Tensor, Tensor)>,
    affine: Option<Vec<AffineTensors>>,
    /// In f64, like all that formulas read: `[N+1, n, 1]`, `[N, n, 1]`, `[N, m, 1]`, `[N, count, 1]` and `[N, 1, 1]`.
    origins: Tensor,
    centers: Tensor,
    offsets: Tensor,
    coefficients: Tensor,
    factors: Tensor,
}

/// An affine step between offsets, in which the large terms have already cancelled.
struct AffineTensors {
    a: Tensor,
    b: Tensor,
    to_next: Tensor,
    to_center: Tensor,
}

impl TorchRollout {
    pub fn new(problem: Arc<Problem>, frames: &Frames, with_determinants: bool, device: Device) -> Self {
        let closed_loop = ClosedLoop::new(&problem, frames, with_determinants);
        let each = |part: fn(&Frame) -> &Matrix| stack(frames.steps.iter().map(part), device);
        let doubles = |rows: Vec<&[f64]>| {
            Tensor::from_slice(&rows.concat())
                .view([rows.len() as i64, rows[0].len() as i64, 1])
                .to_device(device)
        };
        let from_offsets =
            |limit: &Vector| stack_columns(frames.steps.iter().map(|frame| limit - &frame.offset), device);
        let affine = |(step, AffineStep { a, b, c }): (usize, AffineStep)| {
            let (frame, drift) = (&frames.steps[step], &a * &frames.origins[step] + c);
            let fed_back = if frames.feedback == Feedback::Drift { &drift } else { &frames.origins[step] };
            let to_next = &drift + &b * &frame.offset - &frames.origins[step + 1];
            let [a, b, to_next, to_center] =
                [a, b, tensor::column(&to_next), tensor::column(&(fed_back - &frame.center))]
                    .map(|matrix| tensor::matrix(&matrix, device));
            AffineTensors { a, b, to_next, to_center }
        };
        Self {
            feedback: frames.feedback,
            whitening: each(|frame| &frame.whitening).unbind(0),
            scale: each(|frame| &frame.scale),
            gain: stack(frames.steps.iter().map(Frame::gain_as_direct), device),
            tangents: stack(&closed_loop.tangents, device),
            bounds: problem
                .bounds
                .as_ref()
                .map(|bounds| (from_offsets(&bounds.low), from_offsets(&bounds.high))),
            affine: problem
                .plant
                .affine_steps()
                .map(|steps| steps.into_iter().enumerate().map(affine).collect()),
            origins: doubles(frames.origins.iter().map(Vector::as_slice).collect()),
            centers: doubles(frames.steps.iter().map(|frame| frame.center.as_slice()).collect()),
            offsets: doubles(frames.steps.iter().map(|frame| frame.offset.as_slice()).collect()),
            coefficients: doubles(problem.plant.coefficients.iter().map(Vec::as_slice).collect()),
            factors: doubles(closed_loop.factors.chunks(1).collect()),
            closed_loop,
            problem,
        }
    }

    /// `z − center` for the offsets `state`.
    fn deviation(&self, step: usize, state: &Tensor) -> Tensor {
        let k = step as i64;
        match (&self.affine, self.feedback) {
            (Some(steps), Feedback::Drift) => steps[step].to_center.addmm(&steps[step].a, state),
            (Some(steps), Feedback::State) => state + &steps[step].to_center,
            (None, feedback) => {
                let mut fed_back = state + self.origins.get(k);
                if feedback == Feedback::Drift {
                    fed_back =
                        walk(&self.problem.plant.drift, &fed_back.unbind(0), &self.coefficients.get(k));
                }
                (fed_back - self.centers.get(k)).to_kind(Kind::Float)
            }
        }
    }

    fn advance(&self, step: usize, state: &Tensor, control: &Tensor) -> Tensor {
        let k = step as i64;
        let control = match &self.bounds {
            Some((low, high)) => control.clamp_tensor(Some(low.get(k)), Some(high.get(k))),
            None => control.shallow_clone(),
        };
        if let Some(steps) = &self.affine {
            return steps[step].to_next.addmm(&steps[step].a, state).addmm(&steps[step].b, &control);
        }
        let mut inputs = (state + self.origins.get(k)).unbind(0);
        inputs.extend((control + self.offsets.get(k)).unbind(0));
        (walk(&self.problem.plant.advance, &inputs, &self.coefficients.get(k)) - self.origins.get(k + 1))
            .to_kind(Kind::Float)
    }

    /// The determinants of all steps at once, from tangents pushed through the networks.
    fn determinants(
        &self,
        weights: &Weights,
        activations: &[Vec<Tensor>],
        states: &Tensor,
        controls: &Tensor,
    ) -> Tensor {
        let (steps, order) = (controls.size()[0], self.closed_loop.order as i64);
        // Tangents are [N, units, order, B]; the first ones are the same for all samples.
        let push = |matrix: &Tensor, tangent: &Tensor| {
            let below = tangent.size()[1];
            matrix.narrow(2, 0, below).bmm(&tangent.flatten(2, 3)).view([steps, matrix.size()[1], order, -1])
        };
        let first = self.tangents.unsqueeze(3);
        let last =
            weights.hidden.iter().zip(activations).fold(first.shallow_clone(), |tangent, (layer, values)| {
                push(layer, &tangent) * (-Tensor::stack(values, 0).square() + 1.0).unsqueeze(2)
            });
        let slope = push(&weights.output, &last) + push(&weights.direct, &first);

        let mut inputs = (states.narrow(0, 0, steps) + self.origins.narrow(0, 0, steps)).unbind(1);
        inputs.extend((controls + &self.offsets).unbind(1));
        inputs.extend(slope.transpose(1, 2).flatten(1, 2).to_kind(Kind::Double).unbind(1));
        let entries = walk(&self.closed_loop.jacobian, &inputs, &self.coefficients.transpose(0, 1));
        // A batched LU is slow on matrices this small.
        let determinants = match entries.unbind(0).as_slice() {
            [only] => only.shallow_clone(),
            [a, b, c, d] => a * d - b * c,
            _ => Tensor::linalg_det(&entries.permute([1, 2, 0]).reshape([steps, -1, order, order])),
        };
        (determinants * self.factors.squeeze_dim(2)).to_kind(Kind::Float)
    }
}

impl Rollout for TorchRollout {
    fn forward(&mut self, weights: &Weights, batch: &Batch) -> Paths {
        let weights = Weights {
            hidden: weights.hidden.iter().map(Tensor::shallow_clone).collect(),
            output: self.scale.bmm(&weights.output),
            direct: self.scale.bmm(&(&weights.direct + &self.gain)),
        };
        let split = |layer: &Tensor| {
            let inputs = layer.size()[2] - 1;
            (layer.narrow(2, 0, inputs).unbind(0), layer.narrow(2, inputs, 1).unbind(0))
        };
        let hidden: Vec<_> = weights.hidden.iter().map(split).collect();
        let (output, (direct, direct_bias)) = (weights.output.unbind(0), split(&weights.direct));

        let (mut states, mut controls) = (vec![batch.starts.shallow_clone()], Vec::new());
        let mut activations: Vec<Vec<Tensor>> = hidden.iter().map(|_| Vec::new()).collect();
        for step in 0..self.problem.horizon() {
            let whitened = self.whitening[step].mm(&self.deviation(step, &states[step]));
            let mut values = whitened.shallow_clone();
            for ((slopes, bias), kept) in hidden.iter().zip(&mut activations) {
                values = bias[step].addmm(&slopes[step], &values).tanh();
                kept.push(values.shallow_clone());
            }
            let control = direct_bias[step].addmm(&direct[step], &whitened).addmm(&output[step], &values);
            let next = self.advance(step, &states[step], &control);
            states.push(match &batch.noise {
                Some(noise) => next + noise.get(step as i64),
                None => next,
            });
            controls.push(control);
        }
        let (states, controls) = (Tensor::stack(&states, 0), Tensor::stack(&controls, 0));
        let determinants = (self.closed_loop.order > 0)
            .then(|| self.determinants(&weights, &activations, &states, &controls));
        Paths { states, controls, determinants }
    }

    fn gradient(
        &mut self,
        cotangents: &Paths,
        paths: &Paths,
        _: &Weights,
        parameters: &[Tensor],
    ) -> Vec<Tensor> {
        pull_back(paths.list(), cotangents.list(), parameters)
    }
}

/// Runs a program on tensors of one shape, and stacks its outputs. `coefficients` is indexed by its first axis.
fn walk(program: &Program, inputs: &[Tensor], coefficients: &Tensor) -> Tensor {
    let mut registers: Vec<Tensor> = (0..program.registers).map(|_| Tensor::new()).collect();
    for instruction in &program.instructions {
        registers[instruction.to] = match instruction.op {
            Op::Constant(value) => Tensor::scalar_tensor(value, (Kind::Double, inputs[0].device())),
            Op::Input(index) => inputs[index].shallow_clone(),
            Op::Coefficient(index) => coefficients.get(index as i64),
            Op::Unary(op, a) => unary(op, &registers[a]),
            Op::Binary(op, a, b) => binary(op, &registers[a], &registers[b]),
        };
    }
    let outputs: Vec<_> =
        program.outputs.iter().map(|&register| registers[register].expand_as(&inputs[0])).collect();
    Tensor::stack(&outputs, 0)
}

fn unary(op: Unary, a: &Tensor) -> Tensor {
    match op {
        Unary::Neg => a.neg(),
        Unary::Sin => a.sin(),
        Unary::Cos => a.cos(),
        Unary::Tan => a.tan(),
        Unary::Asin => a.asin(),
        Unary::Acos => a.acos(),
        Unary::Atan => a.atan(),
        Unary::Sinh => a.sinh(),
        Unary::Cosh => a.cosh(),
        Unary::Tanh => a.tanh(),
        Unary::Exp => a.exp(),
        Unary::Log => a.log(),
        // The tiny term keeps the slope finite at zero, as the graph's own derivative does.
        Unary::Sqrt => (a + 1e-200).sqrt(),
        Unary::Abs => a.abs(),
        Unary::Sign => a.sign(),
    }
}

fn binary(op: Binary, a: &Tensor, b: &Tensor) -> Tensor {
    match op {
        Binary::Add => a + b,
        Binary::Sub => a - b,
        Binary::Mul => a * b,
        Binary::Div => a / b,
        Binary::Pow => a.pow(b),
        Binary::Atan2 => a.atan2(b),
        Binary::Min => a.minimum(b),
        Binary::Max => a.maximum(b),
    }
}
