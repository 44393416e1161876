//! The cost of a batch of paths, on libtorch. Both learning solvers and both rollouts share it.

pub mod annealing;
mod keep_out;
mod likelihood;
mod running;
mod sliced;

use drover::policy::TerminalCost;
use drover::problem::{Problem, Role};
use drover::random::stream;
use serde::{Deserialize, Serialize};
use tch::{Device, Tensor};

use self::keep_out::Clearance;
use self::likelihood::Likelihood;
use self::running::RunningCost;
use self::sliced::Sliced;
use super::frame::Frames;
use super::plan::Goal;
use super::recipe::Recipe;
use super::rollout::Paths;
use super::tensor::{Reduce, number, on_any_thread};

/// Below this price, the guard of the modes' shares is not worth computing.
const IDLE_GUARD: f64 = 0.02;

/// The weights of the terms that stand for constraints.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Prices {
    pub terminal: f64,
    pub keep_out: f64,
    /// Of the sliced distance beside the likelihood, in units of `terminal`. It keeps modes from starving.
    pub shares: f64,
}

impl Prices {
    /// Rough guesses, which the search soon corrects. A state one deviation deep in a shape costs a tenth of the journey.
    pub fn first(terminal: f64, running_cost: f64) -> Self {
        Self { terminal, keep_out: 0.1 * (running_cost + 0.1 * terminal), shares: 0.3 }
    }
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
    training: Terminal,
    validation: Terminal,
    /// Between far-apart modes the likelihood has almost no gradient that moves mass. This has.
    share_guard: Option<Sliced>,
}

enum Terminal {
    Likelihood(Likelihood),
    Sliced(Box<Sliced>),
}

impl Objective {
    pub fn new(problem: &Problem, recipe: &Recipe, validation_size: usize, device: Device) -> Self {
        let (frames, origin) = (&recipe.frames, &recipe.frames.origins[problem.horizon()]);
        let sliced = |role, count| {
            let rng = &mut stream(problem.seed(), "slices", 0);
            Sliced::new(&problem.target.part(role), &Goal::new(problem), origin, count, rng, device)
        };
        let terminal = |role, count| match recipe.terminal_cost {
            TerminalCost::Likelihood => Terminal::Likelihood(Likelihood::new(problem, origin, None, device)),
            _ => Terminal::Sliced(Box::new(sliced(role, count))),
        };
        let shapes = problem.keep_outs.iter().zip(&recipe.avoids_between_steps);
        Self {
            running: RunningCost::new(problem, frames, device),
            clearances: shapes
                .map(|(shape, &between_steps)| Clearance::new(shape, frames, between_steps, device))
                .collect(),
            training: terminal(Role::Training, recipe.batch_size),
            validation: terminal(Role::Validation, validation_size),
            share_guard: recipe.guards_shares.then(|| sliced(Role::Training, recipe.batch_size)),
        }
    }

    /// Has training aim at the target as it is at `progress` along its [`annealing`].
    pub fn anneal(&mut self, problem: &Problem, frames: &Frames, progress: f64, device: Device) {
        self.training = Terminal::Likelihood(Likelihood::new(
            problem,
            &frames.origins[problem.horizon()],
            Some(progress),
            device,
        ));
    }

    /// The gradient by `paths` of a training batch's cost, in units of the terminal price.
    pub fn cotangents(&mut self, paths: &Paths, prices: Prices, iteration: u64) -> Paths {
        let count = paths.states.size()[2] as f64;
        let scale = 1.0 / (prices.terminal * count);
        let (running, states, controls) = (&mut self.running, paths.states.detach(), paths.controls.detach());
        let (training, share_guard) = (&mut self.training, &mut self.share_guard);
        let ends = paths.states.detach().get(-1).set_requires_grad(true);
        let terminal = move || {
            let mut cost = match training {
                Terminal::Likelihood(likelihood) => likelihood.mean(&ends),
                Terminal::Sliced(sliced) => sliced.cost(&ends, Some(iteration)),
            };
            if let Some(guard) = share_guard.as_ref().filter(|_| prices.shares > IDLE_GUARD) {
                cost += guard.shape(&ends, iteration) * prices.shares;
            }
            gradient(&cost, &ends)
        };
        let (clearances, watched) = (&mut self.clearances, paths.states.detach().set_requires_grad(true));
        let along_the_way = move || {
            let (mut by_states, by_controls) = running.gradient(&states, &controls, scale);
            for clearance in clearances {
                by_states += gradient(
                    &(keep_out::penalty(&clearance.of(&watched)) * (prices.keep_out * scale)),
                    &watched,
                );
            }
            (by_states, by_controls)
        };
        let ((states, controls), by_ends) =
            rayon::join(|| on_any_thread(along_the_way), || on_any_thread(terminal));
        let _ = states.get(-1).g_add_(&by_ends);
        let determinants = paths.determinants.as_ref().map(|values| (values.detach() * -count).reciprocal_());
        Paths { states, controls, determinants }
    }

    /// The terms for a part of the validation batch, but for the sliced one, which needs all of it.
    pub fn terms(&self, paths: &Paths) -> Terms {
        let count = paths.states.size()[2] as f64;
        let clearances: Vec<_> =
            self.clearances.iter().map(|clearance| clearance.of(&paths.states)).collect();
        Terms {
            running: self.running.constant() + number(&self.running.total(paths)) / count,
            terminal: match (&self.validation, &paths.determinants) {
                (Terminal::Likelihood(likelihood), Some(determinants)) => {
                    number(&likelihood.mean(&paths.states.get(-1)))
                        - number(&determinants.abs().log().total()) / count
                }
                _ => 0.0,
            },
            keep_out: clearances.iter().map(|clearance| number(&keep_out::penalty(clearance))).sum::<f64>()
                / count,
            collision_rate: if clearances.is_empty() { 0.0 } else { keep_out::collision_rate(&clearances) },
        }
    }

    /// The sliced term for all the validation batch's final offsets; zero under the likelihood.
    pub fn sliced_term(&self, ends: &Tensor) -> f64 {
        if let Terminal::Sliced(sliced) = &self.validation { number(&sliced.cost(ends, None)) } else { 0.0 }
    }
}

fn gradient(cost: &Tensor, by: &Tensor) -> Tensor {
    Tensor::run_backward(&[cost], &[by], false, false).remove(0)
}
