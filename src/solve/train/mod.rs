//! The training loop that both learning solvers share.

mod batches;
mod checkpoint;
mod course;
mod limits;
mod smoothing;
mod validation;

use std::sync::Arc;
use std::time::Instant;

use drover::evaluate::rollout;
use drover::linalg::{Points, each_point};
use drover::policy::{Controller, Metric, StopReason, TerminalCost, Training};
use drover::problem::{Problem, RolloutKind};
use drover::random::stream;
pub use limits::KL_AIM;
use tch::{Device, Tensor};

use self::batches::Batches;
use self::course::{Budget, Course};
use self::limits::Limits;
use self::validation::{Check, Flyer, Validation};
use super::SolveError;
use super::objective::{Objective, Prices};
use super::optimiser::Optimiser;
use super::recipe::Recipe;
use super::rollout::{Batch, FusedRollout, Rollout, TorchRollout};
use super::tensor::number;

/// A gradient is clipped to this many times the usual norm.
const CLIP: f64 = 2.0;

pub struct Trainer {
    bench: Bench,
    recipe: Recipe,
    optimiser: Optimiser,
    batches: Batches,
    limits: Limits,
    budget: Budget,
    /// A running mean of the parameters. It is free of most of their noise, so it is what gets judged.
    average: Vec<Tensor>,
    best: Vec<Tensor>,
    course: Course,
    has_reported: bool,
}

/// What flies and scores weights.
struct Bench {
    problem: Arc<Problem>,
    device: Device,
    rollout: Box<dyn Rollout>,
    objective: Objective,
    validation: Validation,
}

impl Bench {
    fn new(problem: Arc<Problem>, recipe: &Recipe, device: Device) -> Self {
        let uses_likelihood = recipe.terminal_cost == TerminalCost::Likelihood;
        let rollout: Box<dyn Rollout> = if device == Device::Cpu
            && problem.spec.solver.rollout != Some(RolloutKind::Libtorch)
        {
            Box::new(FusedRollout::new(
                problem.clone(),
                &recipe.frames,
                &recipe.hidden_widths(),
                uses_likelihood,
            ))
        } else {
            Box::new(TorchRollout::new(
                problem.clone(),
                &recipe.frames,
                uses_likelihood,
                device,
            ))
        };
        let asks_for_w2 = !uses_likelihood || problem.spec.constraints.max_w2_ratio.is_some();
        let validation = Validation::new(&problem, asks_for_w2 && problem.kl_weight.is_none());
        let objective = Objective::new(&problem, recipe, validation.starts.ncols(), device);
        Self {
            problem,
            device,
            rollout,
            objective,
            validation,
        }
    }

    /// Validates `parameters`. With `renews_entropy`, `entropy` is estimated again first.
    fn check(
        &mut self,
        recipe: &Recipe,
        parameters: &[Tensor],
        iteration: u64,
        entropy: &mut Option<f64>,
        renews_entropy: bool,
    ) -> Option<Check> {
        let _no_autograd = tch::no_grad_guard();
        let weights = &recipe.model.settled_weights(parameters);
        let flyer = &mut Flyer {
            problem: &self.problem,
            frames: &recipe.frames,
            rollout: self.rollout.as_mut(),
            weights,
            device: self.device,
        };
        if renews_entropy && recipe.terminal_cost == TerminalCost::Likelihood {
            *entropy = self.validation.entropy(flyer).or(*entropy);
        }
        self.validation
            .check(flyer, &self.objective, iteration, *entropy)
    }

    /// Why the validation starts do not all fly under `controller`.
    fn explain_failure(&self, controller: &Controller) -> SolveError {
        let rng = &mut stream(self.problem.seed(), "diagnosis", 0);
        let fault = each_point(&self.validation.starts)
            .find_map(|start| rollout(&self.problem, controller, 0, start, Some(rng)).err());
        fault.map_or(SolveError::NoStart, SolveError::from)
    }
}

impl Trainer {
    /// `started` is when the solve began, so that the time budget covers making the recipe too.
    pub fn new(
        problem: Arc<Problem>,
        mut recipe: Recipe,
        device: Device,
        started: Instant,
    ) -> Result<Self, SolveError> {
        let mut bench = Bench::new(problem.clone(), &recipe, device);
        let mut entropy = None;
        let start = bench
            .check(&recipe, &recipe.parameters, 0, &mut entropy, true)
            .or_else(|| {
                bench.validation.outliers = Points::zeros(problem.states(), 0);
                bench.check(&recipe, &recipe.parameters, 0, &mut entropy, false)
            });
        let Some(start) = start else {
            return Err(
                bench.explain_failure(&recipe.model.controller(&recipe.frames, &recipe.parameters))
            );
        };
        let terminal = recipe.terminal_price;
        let keep_out = 0.1 * (start.terms.running + 0.1 * terminal);
        let mut course = Course::new(
            start,
            Prices {
                terminal,
                keep_out,
                shares: 0.3,
            },
            entropy,
        );
        let copies = || recipe.parameters.iter().map(Tensor::copy).collect();
        let (average, best) = (copies(), copies());
        let optimiser = Optimiser::new(recipe.optimiser, &recipe.parameters);
        recipe.parameters = recipe
            .parameters
            .iter()
            .map(|parameter| parameter.set_requires_grad(true))
            .collect();
        let batches = Batches::new(&problem, recipe.batch_size, recipe.smooths_samples);
        course.seconds = started.elapsed().as_secs_f64();
        Ok(Self {
            limits: Limits::new(
                &problem,
                recipe.guards_shares,
                bench.validation.starts.ncols(),
            ),
            budget: Budget {
                seconds: problem.spec.solver.max_seconds,
                iterations: recipe.max_iterations,
                tolerance: recipe.tolerance,
                annealing: recipe.annealing,
                keeps_start: recipe.starts_optimal,
            },
            has_reported: false,
            bench,
            recipe,
            optimiser,
            batches,
            average,
            best,
            course,
        })
    }

    /// Trains up to the next validation. `None` once the run is over.
    pub fn step(&mut self) -> Option<Metric> {
        if !std::mem::replace(&mut self.has_reported, true) {
            return Some(self.metric());
        }
        if self.course.stop_reason(self.budget).is_some() {
            return None;
        }
        let (began, before, first) = (Instant::now(), self.course.seconds, self.course.iteration);
        let shortest = if self.bench.validation.measures_w2() {
            25
        } else {
            10
        };
        let stretch = if self.course.annealed(self.budget) < 1.0 {
            25
        } else {
            first / 8
        }
        .max(shortest)
        .min(self.recipe.longest_stretch);
        if self.recipe.guards_shares {
            let Bench {
                problem,
                objective,
                device,
                ..
            } = &mut self.bench;
            objective.anneal(
                problem,
                &self.recipe.frames,
                self.course.annealed(self.budget),
                *device,
            );
        }
        let mut usable = 0;
        while self.course.iteration < first + stretch
            && self.course.stop_reason(self.budget).is_none()
        {
            usable += u64::from(self.descend());
            self.course.iteration += 1;
            self.course.seconds = before + began.elapsed().as_secs_f64();
        }

        let Course {
            iteration, entropy, ..
        } = &mut self.course;
        let renews_entropy = iteration.checked_ilog2() != first.checked_ilog2();
        match self.bench.check(
            &self.recipe,
            &self.average,
            *iteration,
            entropy,
            renews_entropy,
        ) {
            Some(check) if self.course.record(check, &self.limits, self.budget) => {
                overwrite(&self.best, &self.average)
            }
            Some(_) if usable > 0 => {}
            _ => self.retreat(),
        }
        self.course.seconds = before + began.elapsed().as_secs_f64();
        Some(self.metric())
    }

    /// The batch of the current iteration.
    pub fn draw(&self) -> Batch {
        self.batches.draw(
            &self.bench.problem,
            &self.recipe.frames,
            self.course.iteration,
            self.bench.device,
        )
    }

    /// The gradient of the cost on `batch`, by each parameter.
    pub fn gradient(&mut self, batch: &Batch) -> Vec<Tensor> {
        let Self {
            bench,
            recipe,
            course,
            ..
        } = self;
        let weights = recipe.model.weights(&recipe.parameters);
        let paths = bench.rollout.forward(&weights, batch);
        let loss = bench
            .objective
            .loss(&paths, course.prices, course.iteration);
        bench
            .rollout
            .gradient(&loss, &paths, &weights, &recipe.parameters)
    }

    /// One step of the optimiser. A batch whose gradient is not finite is passed over, and gives `false`.
    fn descend(&mut self) -> bool {
        let mut gradients = self.gradient(&self.draw());
        let Self { recipe, course, .. } = self;
        let _no_autograd = tch::no_grad_guard();
        let norm = gradients
            .iter()
            .map(|gradient| number(&gradient.norm()).powi(2))
            .sum::<f64>()
            .sqrt();
        if !norm.is_finite() {
            return false;
        }
        let usual = course
            .usual_gradient
            .filter(|&usual| usual > 0.0)
            .unwrap_or(norm);
        if norm > CLIP * usual {
            gradients
                .iter_mut()
                .for_each(|gradient| *gradient *= CLIP * usual / norm);
        }
        course.usual_gradient = Some(0.9 * usual + 0.1 * norm.min(2.0 * CLIP * usual));

        let rate = recipe.learning_rate * course.rate_factor(self.budget);
        let rates = recipe.relative_rates.iter().map(|relative| relative * rate);
        self.optimiser
            .step(&recipe.parameters, gradients, rates, course.iteration + 1);
        let window = (course.iteration as f64 / 20.0).clamp(1.0, 50.0);
        for (average, parameter) in self.average.iter_mut().zip(&recipe.parameters) {
            let _ = average.lerp_(parameter, 1.0 / window);
        }
        true
    }

    /// Goes back to the best weights, with smaller steps.
    fn retreat(&mut self) {
        overwrite(&self.recipe.parameters, &self.best);
        overwrite(&self.average, &self.best);
        self.course.caution *= 0.5;
    }

    fn metric(&mut self) -> Metric {
        let course = &mut self.course;
        let Check {
            terms,
            kl,
            w2_ratio,
            ..
        } = course.checks[course.checks.len() - 1];
        Metric {
            iteration: course.iteration,
            seconds: course.seconds,
            fraction: course.fraction(self.budget),
            cost: terms.running + course.prices.terminal * kl.unwrap_or(terms.terminal),
            running_cost: terms.running,
            kl,
            w2_ratio,
            collision_rate: (!self.bench.problem.keep_outs.is_empty())
                .then_some(terms.collision_rate),
            kl_weight: Some(course.prices.terminal),
            learning_rate: Some(self.recipe.learning_rate * course.rate_factor(self.budget)),
        }
    }

    /// The best policy so far.
    pub fn controller(&self) -> Controller {
        self.recipe
            .model
            .controller(&self.recipe.frames, &self.best)
    }

    pub fn training(&self) -> Training {
        Training {
            terminal_cost: self.recipe.terminal_cost,
            terminal_cost_reason: self.recipe.terminal_cost_reason.clone(),
            kl_weight: Some(self.course.best_prices.terminal),
            stop_reason: self
                .course
                .stop_reason(self.budget)
                .unwrap_or(StopReason::MaxIterations),
            iterations: self.course.iteration,
            seconds: self.course.seconds,
            device: if self.bench.device.is_cuda() {
                "cuda"
            } else {
                "cpu"
            }
            .to_owned(),
        }
    }

    pub fn checkpoint(&self) -> Option<Vec<u8>> {
        checkpoint::save(&self.course, &self.state())
    }

    /// Continues from a checkpoint of the same job. One that does not fit is ignored, and the run starts anew.
    pub fn resume(&mut self, bytes: &[u8]) {
        if let Some(course) = checkpoint::restore(bytes, &self.state()) {
            (self.course, self.has_reported) = (course, true);
        }
    }

    fn state(&self) -> Vec<&Tensor> {
        let own = self
            .recipe
            .parameters
            .iter()
            .chain(&self.average)
            .chain(&self.best);
        own.chain(self.optimiser.state())
            .chain(self.recipe.model.state())
            .collect()
    }
}

fn overwrite(tensors: &[Tensor], sources: &[Tensor]) {
    tensors
        .iter()
        .zip(sources)
        .for_each(|(tensor, source)| tensor.detach().copy_(source));
}
