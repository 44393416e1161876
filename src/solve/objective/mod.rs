//! The cost of a batch of paths, on libtorch. Both learning solvers and both rollouts share it.

mod keep_out;
mod likelihood;
mod running;
mod sliced;

use drover::problem::{Law, Problem, Role};
use drover::random::stream;
use serde::{Deserialize, Serialize};
use tch::{Device, Tensor};

use self::keep_out::Clearance;
use self::likelihood::Likelihood;
use self::running::RunningCost;
use self::sliced::Sliced;
use super::frame::Frames;
use super::plan::Goal;
use super::rollout::Paths;
use super::tensor::number;

/// The weights of the terms that stand for constraints.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Prices {
    pub terminal: f64,
    pub keep_out: f64,
}

/// The terms of the objective, as means over a batch.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Terms {
    pub running: f64,
    /// Under the likelihood, the KL divergence plus the initial entropy.
    pub terminal: f64,
    pub keep_out: f64,
    pub collision_rate: f64,
}

impl Terms {
    pub fn cost(&self, prices: Prices) -> f64 {
        self.running + prices.terminal * self.terminal + prices.keep_out * self.keep_out
    }
}

pub struct Objective {
    running: RunningCost,
    clearances: Vec<Clearance>,
    likelihood: Option<Likelihood>,
    /// For training batches. Beside the likelihood, it only guides mass to the modes of a mixture.
    sliced: Option<Sliced>,
    sliced_for_validation: Option<Sliced>,
}

/// What an [`Objective`] is built for.
pub struct Purpose {
    pub uses_likelihood: bool,
    /// Whether the early steps may use the sliced distance to give each mode its share.
    pub guides_modes: bool,
    pub batch_size: usize,
    pub validation_size: usize,
}

impl Objective {
    pub fn new(problem: &Problem, frames: &Frames, purpose: &Purpose, device: Device) -> Self {
        let origin = &frames.origins[problem.horizon()];
        let sliced = |target: Law, count| {
            Sliced::new(
                &target,
                &Goal::new(problem),
                origin,
                count,
                &mut stream(problem.seed(), "slices", 0),
                device,
            )
        };
        let needs_slices =
            !purpose.uses_likelihood || (purpose.guides_modes && !problem.target.is_gaussian());
        Self {
            running: RunningCost::new(problem, frames, device),
            clearances: problem.keep_outs.iter().map(|shape| Clearance::new(shape, frames, device)).collect(),
            likelihood: purpose.uses_likelihood.then(|| Likelihood::new(problem, origin, device)),
            sliced: needs_slices.then(|| sliced(problem.target.part(Role::Training), purpose.batch_size)),
            sliced_for_validation: (!purpose.uses_likelihood)
                .then(|| sliced(problem.target.part(Role::Validation), purpose.validation_size)),
        }
    }

    /// The cost of a training batch up to a constant, in units of the terminal price.
    /// `guidance`, from 1 down to 0, weighs the sliced distance beside the likelihood.
    pub fn loss(&self, paths: &Paths, prices: Prices, iteration: u64, guidance: f64) -> Tensor {
        let (ends, count) = (paths.states.get(-1), paths.states.size()[2] as f64);
        let (mut total, excess) = self.running.totals(paths);
        if let Some(excess) = excess {
            total += excess;
        }
        for clearance in &self.clearances {
            total += keep_out::penalty(&clearance.of(&paths.states)) * prices.keep_out;
        }
        let running = total / (prices.terminal * count);
        match (self.likelihood(paths, &ends), &self.sliced) {
            (Some(likelihood), Some(sliced)) if guidance > 0.0 => {
                running + likelihood + sliced.shape(&ends, iteration) * guidance
            }
            (Some(likelihood), _) => running + likelihood,
            (None, sliced) => {
                running + sliced.as_ref().expect("one of the two is there").cost(&ends, Some(iteration))
            }
        }
    }

    /// The terms for a part of the validation batch, but for the sliced one, which needs all of it.
    pub fn terms(&self, paths: &Paths) -> Terms {
        let count = paths.states.size()[2] as f64;
        let clearances: Vec<_> =
            self.clearances.iter().map(|clearance| clearance.of(&paths.states)).collect();
        Terms {
            running: self.running.constant() + number(&self.running.totals(paths).0) / count,
            terminal: self.likelihood(paths, &paths.states.get(-1)).map_or(0.0, |mean| number(&mean)),
            keep_out: clearances.iter().map(|clearance| number(&keep_out::penalty(clearance))).sum::<f64>()
                / count,
            collision_rate: if clearances.is_empty() { 0.0 } else { keep_out::collision_rate(&clearances) },
        }
    }

    /// The sliced term for all the validation batch's final offsets; zero under the likelihood.
    pub fn sliced_term(&self, ends: &Tensor) -> f64 {
        self.sliced_for_validation.as_ref().map_or(0.0, |sliced| number(&sliced.cost(ends, None)))
    }

    fn likelihood(&self, paths: &Paths, ends: &Tensor) -> Option<Tensor> {
        Some(self.likelihood.as_ref()?.total(ends, paths.determinants.as_ref()?) / ends.size()[1] as f64)
    }
}
