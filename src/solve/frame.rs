//! The fixed coordinates that a network trains in. They take the user's units out of the problem.

use drover::control::{Controller, Correction, Feedback, Network, Stage};
use drover::linalg::{Matrix, Vector};

use super::plan::Muting;
use super::rollout::Weights;
use super::tensor;

/// The constant part of one step's feedback law: see [`drover::control::Controller`].
#[derive(Clone, Debug)]
pub struct Frame {
    pub center: Vector,
    pub whitening: Matrix,
    pub offset: Vector,
    pub gain: Matrix,
    pub scale: Matrix,
    /// `∂f/∂u` at the center.
    pub input: Matrix,
}

#[derive(Clone, Debug)]
pub struct Frames {
    pub feedback: Feedback,
    /// For the steps 0 to N−1, or one for all.
    pub steps: Vec<Frame>,
    /// The targets' means, stacked. Tensors hold offsets from them, so that f32 can resolve a small spread around a large mean.
    pub reference: Vector,
    /// Where the job has chance constraints or a cost that jumps, for the steps 0 to N: the cloud's covariance of the state, the
    /// control and the next state. It is positive definite.
    pub covariances: Vec<Matrix>,
    /// Where the plan was made without some jumps of the cost.
    pub muting: Option<Muting>,
    /// For each control, the weight on the square of a demand's excess over the limits.
    pub windup_weights: Vector,
}

impl Frame {
    /// The gain as part of a network's `direct` matrix, with a zero bias.
    pub fn gain_as_direct(&self) -> Matrix {
        let inverse = |matrix: &Matrix| matrix.clone().lu().try_inverse().expect("frames are invertible");
        (inverse(&self.scale) * &self.gain * inverse(&self.whitening)).insert_column(self.center.len(), 0.0)
    }
}

impl Frames {
    /// The controller in which `weights` correct the frames' affine law.
    pub fn controller(&self, weights: &Weights) -> Controller {
        let hidden: Vec<_> = weights.hidden.iter().map(tensor::unstack).collect();
        let outer = tensor::unstack(&weights.output).into_iter().zip(tensor::unstack(&weights.direct));
        let stage = |(step, (frame, (output, direct))): (usize, (&Frame, _))| {
            let network =
                Network { hidden: hidden.iter().map(|layer| layer[step].clone()).collect(), output, direct };
            let Frame { center, whitening, offset, gain, scale, .. } = frame.clone();
            Stage { center, offset, gain, correction: Some(Correction { whitening, network, scale }) }
        };
        Controller {
            feedback: self.feedback,
            stages: self.steps.iter().zip(outer).enumerate().map(stage).collect(),
        }
    }
}
