//! The hot part of training: a batch through the closed loop, and gradients back.
//!
//! The seam is narrow. States, controls and determinants come out, and their cotangents go in.
//! [`TorchRollout`] runs on any device and is the oracle for [`FusedRollout`], the default on a CPU.

mod closed_loop;
mod fused;
#[cfg(test)]
mod tests;
mod torch;

pub use fused::FusedRollout;
use tch::Tensor;
pub use torch::TorchRollout;

use super::tensor::Reduce;

/// The networks of all steps, as in [`drover::policy::Network`], each matrix stacked over the steps.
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

    pub fn list(&self) -> Vec<&Tensor> {
        self.hidden.iter().chain([&self.output, &self.direct]).collect()
    }
}

/// The randomness of one rollout. Samples are always a tensor's last axis.
pub struct Batch {
    /// `[n, B]`, as offsets from the first origin.
    pub starts: Tensor,
    /// `[N, n, B]`: what the noise adds to each next state.
    pub noise: Option<Tensor>,
}

pub struct Paths {
    /// `[N+1, n, B]`, as offsets from the frames' origins.
    pub states: Tensor,
    /// `[N, m, B]`, as offsets from the frames' offsets, before any bounds clamp them.
    pub controls: Tensor,
    /// `[N, B]`: each closed-loop step's Jacobian determinant, where the likelihood needs it.
    pub determinants: Option<Tensor>,
}

impl Paths {
    pub fn list(&self) -> Vec<&Tensor> {
        [&self.states, &self.controls].into_iter().chain(&self.determinants).collect()
    }
}

pub trait Rollout: Send {
    fn forward(&mut self, weights: &Weights, batch: &Batch) -> Paths;

    /// Carries a cost's gradient by `paths` back to `parameters`, which `weights` were computed from.
    /// `paths` must be what the last call of [`Rollout::forward`] returned for them.
    fn gradient(
        &mut self,
        cotangents: &Paths,
        paths: &Paths,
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
