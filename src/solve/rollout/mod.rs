//! The hot part of training: a batch through the closed loop, and gradients back.
//!
//! The seam is narrow. The targets' values and the determinants come out, and their cotangents go in, with the
//! weights of the terms that are summed along the way.
//! [`TorchRollout`] runs on any device, and [`FusedRollout`] is the default on a CPU. Tests hold them
//! to each other, and to finite differences.

mod closed_loop;
mod fused;
mod penalty;
mod step_program;
#[cfg(test)]
mod tests;
mod torch;

use drover::job::Plant;
use drover::linalg::Points;
pub use fused::FusedRollout;
use tch::Tensor;
pub use torch::TorchRollout;

use super::tensor::Reduce;

/// The networks of all steps, as in [`drover::control::Network`], each matrix stacked over the frames.
pub struct Weights {
    pub hidden: Vec<Tensor>,
    pub output: Tensor,
    pub direct: Tensor,
}

impl Weights {
    /// From the hidden layers, the output layer and the direct path, in that order.
    pub fn from_list(tensors: &[Tensor]) -> Self {
        let [hidden @ .., output, direct] = tensors else {
            unreachable!("a network has three matrices or more")
        };
        Self {
            hidden: hidden.iter().map(Tensor::shallow_clone).collect(),
            output: output.shallow_clone(),
            direct: direct.shallow_clone(),
        }
    }

    /// `[N, m, B]`, for `[N, n, B]` inputs.
    pub fn outputs(&self, inputs: &Tensor) -> Tensor {
        torch::network::outputs(self, inputs, &torch::network::activations(self, inputs))
    }

    pub fn list(&self) -> Vec<&Tensor> {
        self.hidden.iter().chain([&self.output, &self.direct]).collect()
    }
}

/// The randomness of one rollout.
pub struct Batch {
    pub starts: Points,
    /// `[N, channels, B]` standard normal draws, last index fastest. Empty for a plant without noise.
    pub noise: Vec<f32>,
    /// `[N, m, B]`: what is added to the policy's demands. Empty for nothing.
    pub pushes: Vec<f32>,
}

/// The draws that a step takes: the plant's, and then its sensors'.
pub fn channels(plant: &Plant) -> usize {
    plant.noise.iter().chain(&plant.sensor).map(|noise| noise.ncols()).sum()
}

/// Samples are always a tensor's last axis.
pub struct Ends {
    /// `[d, B]`: the targets' values, each at its step, stacked and less the frames' reference; or the last state where there is no target.
    pub values: Tensor,
    /// `[N, B]`: each closed-loop step's Jacobian determinant, where the likelihood needs it.
    pub determinants: Option<Tensor>,
}

impl Ends {
    /// One target's values.
    pub fn rows(&self, rows: std::ops::Range<usize>) -> Tensor {
        self.values.narrow(0, rows.start as i64, rows.len() as i64)
    }
}

/// Changes to the true gradient, for closed loops in which that misleads. The default changes nothing.
#[derive(Default)]
pub struct Shaping {
    pub damping: Option<Damping>,
    /// The share by which the running cost is replaced by the one under the frames' muting.
    pub muting: f64,
    /// `[N, m, B]`: what is added to the demands' cotangents. Empty for nothing.
    pub pulls: Vec<f32>,
}

/// At each step back, a trajectory's adjoint is multiplied by `discount`, after it is cut to a length in `units` of 1
/// plus `growth` times its greatest length at the end or at a later waypoint.
pub struct Damping {
    /// They multiply the states' cotangents.
    pub units: Vec<f64>,
    pub growth: f64,
    pub discount: f64,
}

pub trait Rollout: Send {
    fn forward(&mut self, weights: &Weights, batch: &Batch) -> Ends;

    /// `[rows, B]` in f64, for the last batch: the running cost, the final cost, each chance constraint's
    /// penalty, and for each of them whether the trajectory breaks it.
    fn tally(&mut self) -> Tensor;

    /// The gradient for the last batch by `parameters`, which `weights` were computed from. It is that of
    /// the ends under their `cotangents`, plus the costs and each penalty under their `term_weights`.
    fn gradient(
        &mut self,
        cotangents: &Ends,
        term_weights: &[f64],
        shaping: &Shaping,
        weights: &Weights,
        parameters: &[Tensor],
    ) -> Vec<Tensor>;
}

/// Autograd from the cotangents of `outputs`, by way of a sum that has them as its gradient.
fn pull_back<'a>(
    outputs: Vec<&Tensor>,
    cotangents: impl IntoIterator<Item = &'a Tensor>,
    inputs: &[Tensor],
) -> Vec<Tensor> {
    let terms: Vec<_> =
        outputs.into_iter().zip(cotangents).map(|(output, cotangent)| (output * cotangent).total()).collect();
    Tensor::run_backward(&terms, inputs, false, false)
}
