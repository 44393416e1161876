//! Keeps a step's network from folding the state space, by shrinking its output layer when it could.
//!
//! This is the differentiable twin of the bound that `drover::policy`'s certificate computes from the
//! stored weights. It leaves a margin, which covers the rounding between the two.

use tch::{Device, Tensor};

use crate::solve::frame::Frames;
use crate::solve::recipe::Model;
use crate::solve::rollout::Weights;
use crate::solve::tensor::{Reduce, number, stack};

const LIMIT: f64 = 0.95;

/// A model whose parameters are its weights, for terminal costs that need no invertibility.
pub struct Free;

impl Model for Free {
    fn weights(&mut self, parameters: &[Tensor]) -> Weights {
        Weights::from_list(parameters)
    }

    fn settled_weights(&self, parameters: &[Tensor]) -> Weights {
        Weights::from_list(parameters)
    }
}

pub struct Unfolding {
    /// `[N, n+1, m]`: how a unit of each output moves the network's input, with a zero row for the bias.
    directions: Tensor,
    /// `[N, m, m]`: the frames' own affine step along those directions.
    planned: Tensor,
}

impl Unfolding {
    pub fn new(frames: &Frames, device: Device) -> Self {
        let directions = frames.steps.iter().map(|frame| {
            (&frame.whitening * &frame.input * &frame.scale).insert_row(frame.center.len(), 0.0)
        });
        let directions = stack(directions, device);
        let gains = stack(frames.steps.iter().map(|frame| frame.gain_as_direct()), device);
        let identity = Tensor::eye(directions.size()[2], (directions.kind(), device));
        Self { planned: gains.bmm(&directions) + identity, directions }
    }

    /// `[N]`: below 1, the step is a bijection. It is proportional to the output layer.
    fn bound(&self, weights: &Weights) -> Tensor {
        let linear = self.planned.baddbmm(&weights.direct, &self.directions, 1, 1);
        let out = Tensor::linalg_inv_ex(&linear, false).0.bmm(&weights.output);
        let into = weights.hidden[0].bmm(&self.directions).transpose(1, 2);
        if let [_, inner @ ..] = weights.hidden.as_slice()
            && !inner.is_empty()
        {
            let slopes = inner.iter().map(|layer| layer.narrow(2, 0, layer.size()[2] - 1));
            let squares = slopes
                .chain([into])
                .fold(square_norm(&out), |product, matrix| product * square_norm(&matrix));
            return (squares + 1e-12).sqrt();
        }
        // Any balance gives a valid bound, and near the best one its gradient vanishes.
        let size = |matrix: &Tensor| matrix.detach().square().sum_over(1) + 1e-24;
        let balance = (size(&out) / size(&into)).sqrt().sqrt();
        square_norm(&(out / &balance - into * balance)) * 0.25
    }
}

impl Model for Unfolding {
    fn weights(&mut self, parameters: &[Tensor]) -> Weights {
        self.settled_weights(parameters)
    }

    fn settled_weights(&self, parameters: &[Tensor]) -> Weights {
        let mut weights = Weights::from_list(parameters);
        let bound = self.bound(&weights);
        if number(&bound.detach().max()) > LIMIT {
            weights.output = &weights.output / (bound / LIMIT).clamp_min(1.0).view([-1, 1, 1]);
        }
        weights
    }
}

/// `[N]`: the squared spectral norm of each matrix.
fn square_norm(matrices: &Tensor) -> Tensor {
    let gram = matrices.bmm(&matrices.transpose(1, 2));
    match gram.size()[1] {
        1 => gram.view([-1]),
        _ => gram.nan_to_num(1e30, 1e30, -1e30).linalg_eigvalsh("L").select(1, -1),
    }
}
