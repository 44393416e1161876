//! The training loop that both learning solvers share.

mod batches;
mod checkpoint;
mod course;
mod limits;
mod rig;
mod smoothing;
mod validation;

use std::sync::Arc;
use std::time::Instant;

use drover::policy::{Controller, Metric, StopReason, Training};
use drover::problem::Problem;
pub use limits::KL_AIM;
use tch::{Device, Tensor};

use self::batches::Batches;
use self::course::{Budget, Course};
use self::limits::Limits;
use self::rig::Rig;
use self::validation::Check;
use super::SolveError;
use super::objective::Prices;
use super::optimiser::Optimiser;
use super::recipe::Recipe;
use super::rollout::Batch;
use super::tensor::{number, on_any_thread};

/// A gradient is clipped to this many times the usual norm.
const CLIP: f64 = 2.0;
/// The running mean of the parameters spans a twentieth of the run, and at most this many iterations.
const LONGEST_WINDOW: f64 = 50.0;

pub struct Trainer {
    rig: Rig,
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

impl Trainer {
    /// `started` is when the solve began, so that the time budget covers making the recipe too.
    pub fn new(
        problem: Arc<Problem>,
        mut recipe: Recipe,
        device: Device,
        started: Instant,
    ) -> Result<Self, SolveError> {
        let mut rig = Rig::new(problem.clone(), &recipe, device);
        let (start, entropy) = rig.first_check(&recipe)?;
        let mut course =
            Course::new(start, Prices::first(recipe.terminal_price, start.terms.running), entropy);
        let copies = || recipe.parameters.iter().map(Tensor::copy).collect();
        let (average, best) = (copies(), copies());
        let optimiser = Optimiser::new(recipe.optimiser, &recipe.parameters);
        recipe.parameters =
            recipe.parameters.iter().map(|parameter| parameter.set_requires_grad(true)).collect();
        let batches = Batches::new(&problem, recipe.batch_size, recipe.smooths_samples);
        course.seconds = started.elapsed().as_secs_f64();
        Ok(Self {
            limits: Limits::new(&problem, recipe.guards_shares, rig.validation.starts.ncols()),
            budget: Budget {
                seconds: problem.spec.solver.max_seconds,
                iterations: recipe.max_iterations,
                tolerance: recipe.tolerance,
                shortest_run: recipe.shortest_run,
                annealing: recipe.annealing,
                keeps_start: recipe.starts_optimal,
            },
            has_reported: false,
            rig,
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
        let stretch = self.stretch();
        if self.recipe.guards_shares {
            let Rig { problem, objective, device, .. } = &mut self.rig;
            objective.anneal(problem, &self.recipe.frames, self.course.annealed(self.budget), *device);
        }
        // On one of the pool's own threads, sharing out work puts no thread to sleep.
        let usable = rayon::scope(|_| {
            on_any_thread(|| self.descend_until(first + stretch, || before + began.elapsed().as_secs_f64()))
        });

        let Course { iteration, entropy, .. } = &mut self.course;
        let renews_entropy = iteration.checked_ilog2() != first.checked_ilog2();
        match self.rig.check(&self.recipe, &self.average, *iteration, entropy, renews_entropy) {
            Some(check) if self.course.record(check, &self.limits, self.budget) => {
                overwrite(&self.best, &self.average)
            }
            Some(_) if usable > 0 => {}
            _ => self.retreat(),
        }
        self.course.seconds = before + began.elapsed().as_secs_f64();
        Some(self.metric())
    }

    /// The iterations until the next validation: few while much changes, but not so few that W2 takes
    /// most of the time.
    fn stretch(&self) -> u64 {
        let shortest = if self.rig.validation.measures_w2() { 25 } else { 10 };
        let is_annealing = self.course.annealed(self.budget) < 1.0;
        let stretch = if is_annealing { 25 } else { (self.course.iteration / 8).max(shortest) };
        stretch.min(self.recipe.longest_stretch)
    }

    /// The batch of the current iteration.
    pub fn draw(&self) -> Batch {
        self.batches.draw(&self.rig.problem, &self.recipe.frames, self.course.iteration, self.rig.device)
    }

    /// The gradient of the cost on `batch`, by each parameter.
    pub fn gradient(&mut self, batch: &Batch) -> Vec<Tensor> {
        let Self { rig, recipe, course, .. } = self;
        let weights = recipe.model.weights(&recipe.parameters);
        let paths = rig.rollout.forward(&weights, batch);
        let cotangents = rig.objective.cotangents(&paths, course.prices, course.iteration);
        rig.rollout.gradient(&cotangents, &paths, &weights, &recipe.parameters)
    }

    /// Returns how many of the batches were usable.
    fn descend_until(&mut self, last: u64, clock: impl Fn() -> f64) -> u64 {
        let mut usable = 0;
        while self.course.iteration < last && self.course.stop_reason(self.budget).is_none() {
            usable += u64::from(self.descend());
            self.course.iteration += 1;
            self.course.seconds = clock();
        }
        usable
    }

    /// One step of the optimiser. A batch whose gradient is not finite is passed over, and gives `false`.
    fn descend(&mut self) -> bool {
        let mut gradients = self.gradient(&self.draw());
        let Self { recipe, course, .. } = self;
        let norm = gradients.iter().map(|gradient| number(&gradient.norm()).powi(2)).sum::<f64>().sqrt();
        if !norm.is_finite() {
            return false;
        }
        let usual = course.usual_gradient.filter(|&usual| usual > 0.0).unwrap_or(norm);
        if norm > CLIP * usual {
            gradients.iter_mut().for_each(|gradient| *gradient *= CLIP * usual / norm);
        }
        course.usual_gradient = Some(0.9 * usual + 0.1 * norm.min(2.0 * CLIP * usual));

        let rate = recipe.learning_rate * course.rate_factor(self.budget);
        let rates = recipe.relative_rates.iter().map(|relative| relative * rate);
        self.optimiser.step(&recipe.parameters, gradients, rates, course.iteration + 1);
        let window = (course.iteration as f64 / 20.0).clamp(1.0, LONGEST_WINDOW);
        for (average, parameter) in self.average.iter_mut().zip(&recipe.parameters) {
            let _ = average.lerp_(&parameter.detach(), 1.0 / window);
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
        let Check { terms, kl, w2_ratio, .. } = course.checks[course.checks.len() - 1];
        Metric {
            iteration: course.iteration,
            seconds: course.seconds,
            fraction: course.fraction(self.budget),
            cost: terms.running + course.prices.terminal * kl.unwrap_or(terms.terminal),
            running_cost: terms.running,
            kl,
            w2_ratio,
            collision_rate: (!self.rig.problem.keep_outs.is_empty()).then_some(terms.collision_rate),
            kl_weight: Some(course.prices.terminal),
            learning_rate: Some(self.recipe.learning_rate * course.rate_factor(self.budget)),
        }
    }

    /// The best policy so far.
    pub fn controller(&self) -> Controller {
        self.recipe.model.controller(&self.recipe.frames, &self.best)
    }

    pub fn training(&self) -> Training {
        Training {
            terminal_cost: self.recipe.terminal_cost,
            terminal_cost_reason: self.recipe.terminal_cost_reason.clone(),
            kl_weight: Some(self.course.best_prices.terminal),
            stop_reason: self.course.stop_reason(self.budget).unwrap_or(StopReason::MaxIterations),
            iterations: self.course.iteration,
            seconds: self.course.seconds,
            device: if self.rig.device.is_cuda() { "cuda" } else { "cpu" }.to_owned(),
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
        let own = self.recipe.parameters.iter().chain(&self.average).chain(&self.best);
        own.chain(self.optimiser.state()).chain(self.recipe.model.state()).collect()
    }
}

fn overwrite(tensors: &[Tensor], sources: &[Tensor]) {
    tensors.iter().zip(sources).for_each(|(tensor, source)| tensor.detach().copy_(source));
}
