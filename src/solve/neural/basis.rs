//! Networks whose weights change smoothly with the step.
//!
//! Each matrix is a sum of a few, times functions of the time. What one step learns then serves its neighbours, and
//! the optimiser's work and its noise do not grow with the horizon.

use std::f64::consts::PI;

use drover::linalg::Matrix;
use tch::{Device, Tensor};

use crate::solve::recipe::{Model, Recipe};
use crate::solve::rollout::Weights;
use crate::solve::tensor;

/// `[stages, count]`: a constant, and ever quicker cosines.
pub fn waves(stages: usize, count: usize) -> Matrix {
    // Feedback changes fastest just before the end, so time runs partly by the logarithm of what is left.
    let time = |step: usize| {
        let left = (stages - step) as f64;
        1.0 - (left / stages as f64 + left.ln() / (stages as f64 + 1.0).ln()) / 2.0
    };
    let wave = |step, wave: usize| (PI * wave as f64 * time(step)).cos() / (1.0 + wave as f64 / 2.0);
    Matrix::from_fn(stages, count.min(stages), wave)
}

/// `[stages, count]`: linear interpolation between evenly spaced knots.
pub fn hats(stages: usize, count: usize) -> Matrix {
    let spacing = (stages - 1) as f64 / (count - 1) as f64;
    Matrix::from_fn(stages, count, |step, knot| (1.0 - (step as f64 / spacing - knot as f64).abs()).max(0.0))
}

/// `recipe`, with the parameters in this `basis` that come nearest to its own. Those are each stage's, or one for all.
pub fn recipe(recipe: Recipe, basis: &Matrix, device: Device) -> Recipe {
    if basis.nrows() == 1 {
        return recipe;
    }
    let fit = tensor::matrix(&basis.clone().pseudo_inverse(1e-9).expect("the tolerance is positive"), device);
    let fitted = |stack: &Tensor| mixed(&fit, &stack.expand([basis.nrows() as i64, -1, -1], false));
    Recipe {
        parameters: recipe.parameters.iter().map(fitted).collect(),
        model: model(recipe.model, basis, device),
        ..recipe
    }
}

/// `stages`, for parameters in this `basis`.
pub fn model(stages: Box<dyn Model>, basis: &Matrix, device: Device) -> Box<dyn Model> {
    Box::new(Mixed { basis: tensor::matrix(basis, device), stages })
}

struct Mixed {
    basis: Tensor,
    /// What becomes of each stage's matrices.
    stages: Box<dyn Model>,
}

impl Model for Mixed {
    fn weights(&mut self, parameters: &[Tensor]) -> Weights {
        self.settled_weights(parameters)
    }

    fn settled_weights(&self, parameters: &[Tensor]) -> Weights {
        self.stages
            .settled_weights(&parameters.iter().map(|stack| mixed(&self.basis, stack)).collect::<Vec<_>>())
    }
}

/// A sum of the matrices of `stack` for each row of `factors`.
fn mixed(factors: &Tensor, stack: &Tensor) -> Tensor {
    factors.mm(&stack.flatten(1, 2)).view([-1, stack.size()[1], stack.size()[2]])
}
