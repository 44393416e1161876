//! What a learning solver hands to the shared training loop.

use drover::control::{Controller, TerminalCost};
use drover::job::TrainingSettings;
use drover::linalg::Points;
use tch::Tensor;

use super::frame::Frames;
use super::optimiser;
use super::plan::{Leverage, TargetFit};
use super::rollout::{Damping, Weights};
use super::tuning::family::{GROWTH, PENALTY_SLOPE, STEEPEST};

/// How trained parameters become weights that keep the closed loop invertible.
pub trait Model: Send {
    /// Differentiable. The model may refine estimates of its own on the way, once per training step.
    fn weights(&mut self, parameters: &[Tensor]) -> Weights;

    /// For judging and storing: as exact as is affordable, and without effect on the model.
    fn settled_weights(&self, parameters: &[Tensor]) -> Weights;

    fn controller(&self, frames: &Frames, parameters: &[Tensor]) -> Controller {
        frames.controller(&self.settled_weights(parameters))
    }

    /// What a checkpoint must hold of the model.
    fn state(&self) -> Vec<&Tensor> {
        Vec::new()
    }
}

/// A solver's choices, with the job's settings already applied.
pub struct Recipe {
    pub frames: Frames,
    pub model: Box<dyn Model>,
    /// The hidden layers, the output layer and the direct path, each stacked over the steps.
    pub parameters: Vec<Tensor>,
    /// Multiplies the learning rate, for each parameter.
    pub relative_rates: Vec<f64>,
    pub learning_rate: f64,
    pub optimiser: optimiser::Settings,
    pub settings: TrainingSettings,
    /// The most iterations between two validations.
    pub longest_stretch: u64,
    pub terminal_cost: TerminalCost,
    pub terminal_cost_reason: String,
    pub targets: Vec<TargetRecipe>,
    /// A size of the cost, for a job without a target.
    pub cost_size: f64,
    /// Whether the first parameters are proved optimal, so that any gain in validation is chance.
    pub starts_optimal: bool,
    /// For how many iterations the target is annealed, or the muted jumps of the cost come in.
    pub annealing: u64,
    /// Rare starts from which a policy must not blow up.
    pub outliers: Points,
    /// Whether initial samples get noise, against memorising them.
    pub smooths_samples: bool,
    pub family: Option<Family>,
}

/// How the target or a waypoint is trained for.
#[derive(Clone)]
pub struct TargetRecipe {
    pub fit: TargetFit,
    pub cost: TerminalCost,
    /// The job's weight, or a first guess of the one that reaches the target.
    pub weight: f64,
    /// Whether the target has far-apart modes, whose shares need guarding from the likelihood.
    pub guards_shares: bool,
    /// Whether [`linearity`](super::objective::linearity) guards the cloud's shape.
    pub guards_shape: bool,
    /// Where the plan tells which start should go where.
    pub coupling: Option<Leverage>,
    /// Where its shape is matched by transport too, and as closely as can be.
    pub sharpness: Option<Sharpness>,
}

#[derive(Clone, Copy)]
pub struct Sharpness {
    /// Of the sets that a batch is made of.
    pub set_size: usize,
    /// The unit of the shape's weights, as a share of λ.
    pub share: f64,
    /// The iterations before λ may rise.
    pub hold: u64,
}

/// How a network that all steps share is trained.
pub struct Family {
    /// For each state, the cloud's width. Zero for those that never change.
    pub widths: Vec<f64>,
    pub discount: f64,
    /// Whether half of each batch is pushed off its way, to find better ones.
    pub bursts: bool,
    /// What moderate controls would cost. The mean's path says nothing of it where the mean goal is the mean start.
    pub usual_cost: f64,
}

impl Family {
    /// A trajectory on the edge between two ways has a gradient without bound, which would drown all others.
    /// `cost` is what a usual one adds to the objective, and `penalties` the sum of their weights, which stay felt.
    pub fn damping(&self, cost: f64, penalties: f64) -> Damping {
        let steepest = (STEEPEST * cost + PENALTY_SLOPE * penalties).max(f64::from(f32::MIN_POSITIVE).sqrt());
        Damping {
            units: self.widths.iter().map(|width| width / steepest).collect(),
            growth: GROWTH,
            discount: self.discount,
        }
    }
}
