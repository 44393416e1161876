//! One network for all steps, whose weights change smoothly with the step.
//!
//! Each step's network would have to learn a whole family of goals from its own samples alone. Here each matrix is
//! a sum of a few, times slow waves of the time, so that what one step learns serves the others.

use std::f64::consts::PI;

use drover::linalg::Matrix;
use tch::{Device, Tensor};

use crate::solve::knob;
use crate::solve::recipe::Model;
use crate::solve::rollout::Weights;
use crate::solve::tensor;
use crate::solve::tuning::family::WAVES;

pub struct Shared {
    /// `[stages, waves]`. The first wave is constant.
    waves: Tensor,
    /// `[waves, stages]`: the least-squares fit of those.
    fit: Tensor,
}

impl Shared {
    pub fn new(stages: usize, device: Device) -> Self {
        // Feedback changes fastest just before the end, so time runs partly by the logarithm of what is left.
        let time = |step: usize| {
            let left = (stages - step) as f64;
            1.0 - (left / stages as f64 + left.ln() / (stages as f64 + 1.0).ln()) / 2.0
        };
        let wave =
            |step, wave: usize| (PI * wave as f64 * time(step)).cos() / (1.0 + knob("WD", 0.5) * wave as f64);
        let waves = Matrix::from_fn(stages, (knob("WAVES", WAVES as f64) as usize).min(stages), wave);
        let fit = waves.clone().pseudo_inverse(1e-9).expect("the tolerance is positive");
        Self { waves: tensor::matrix(&waves, device), fit: tensor::matrix(&fit, device) }
    }

    /// The parameters that come nearest to `weights`, which are those of each stage, or one for all.
    pub fn parameters(&self, weights: &[Tensor]) -> Vec<Tensor> {
        let stages = self.waves.size()[0];
        weights.iter().map(|stack| mixed(&self.fit, &stack.expand([stages, -1, -1], false))).collect()
    }
}

impl Model for Shared {
    fn weights(&mut self, parameters: &[Tensor]) -> Weights {
        self.settled_weights(parameters)
    }

    fn settled_weights(&self, parameters: &[Tensor]) -> Weights {
        if self.waves.size()[0] == 1 {
            return Weights::from_list(parameters);
        }
        Weights::from_list(&parameters.iter().map(|stack| mixed(&self.waves, stack)).collect::<Vec<_>>())
    }
}

/// A sum of the matrices of `stack` for each row of `factors`.
fn mixed(factors: &Tensor, stack: &Tensor) -> Tensor {
    factors.mm(&stack.flatten(1, 2)).view([-1, stack.size()[1], stack.size()[2]])
}
