//! The training loop that both learning solvers share.

mod batches;
mod bursts;
mod checkpoint;
mod comparison;
mod later;
mod reach;
mod scorer;
mod state;
mod thresholds;
mod validation;
mod weights;

use std::sync::Arc;
use std::time::Instant;

pub use checkpoint::{Checkpoint, Misfit};
use drover::control::{Controller, Metric, StopReason, Training};
use drover::job::Problem;
use drover::random::stream;
use tch::{Device, Kind, Tensor};
pub use thresholds::Risk;
pub use weights::TargetWeights;

use self::batches::Batches;
use self::comparison::TargetScore;
use self::scorer::Scorer;
use self::state::{StoppingRule, TrainingState};
use self::thresholds::Thresholds;
use super::SolveError;
use super::clock::Clock;
use super::optimiser::Optimiser;
use super::plan::SavedPlan;
use super::recipe::Recipe;
use super::rollout::{Batch, Shaping};
use super::tensor::{number, on_any_thread};
use super::tuning::{
    budget, family::RELAPSE, jumps::RAMP_POWER, modes, optimiser as tuning, validation::STRETCH,
};

pub struct Trainer {
    scorer: Scorer,
    recipe: Recipe,
    optimiser: Optimiser,
    batches: Batches,
    thresholds: Thresholds,
    rule: StoppingRule,
    /// A running mean of the parameters (Polyak and Juditsky, 1992). It is free of most of their noise, so it is what gets judged.
    average: Vec<Tensor>,
    best: Vec<Tensor>,
    state: TrainingState,
    has_reported: bool,
    clock: Clock,
}

impl Trainer {
    pub fn new(
        problem: Arc<Problem>,
        mut recipe: Recipe,
        device: Device,
        clock: Clock,
    ) -> Result<Self, SolveError> {
        let mut scorer = Scorer::new(problem.clone(), &recipe, device);
        let began = Instant::now();
        let (start, entropy) = scorer.first_score(&recipe)?;
        let reports = if problem.is_stationary() { budget::LONG_RUN } else { 1.0 };
        let for_report = reports * budget::VALIDATIONS_PER_REPORT * began.elapsed().as_secs_f64();
        let thresholds = Thresholds::new(&problem, &recipe, scorer.validation.starts.ncols());
        let weights = thresholds.first_weights(&recipe, &start);
        let mut state = TrainingState::new(start, weights, entropy);
        let copies = || recipe.parameters.iter().map(Tensor::copy).collect();
        let (average, best) = (copies(), copies());
        let optimiser = Optimiser::new(recipe.optimiser, &recipe.parameters);
        recipe.parameters =
            recipe.parameters.iter().map(|parameter| parameter.set_requires_grad(true)).collect();
        let batches = Batches::new(&problem, &recipe);
        state.seconds = clock.seconds();
        Ok(Self {
            thresholds,
            rule: StoppingRule {
                seconds: problem
                    .spec
                    .solver
                    .max_seconds
                    .map(|seconds| seconds - for_report.min(budget::REPORT * seconds)),
                iterations: recipe.settings.max_iterations,
                tolerance: recipe.settings.tolerance,
                shortest_run: recipe.settings.shortest_run,
                annealing: recipe.annealing,
                is_family: problem.is_family(),
                keeps_start: recipe.starts_optimal,
            },
            has_reported: false,
            clock,
            scorer,
            recipe,
            optimiser,
            batches,
            average,
            best,
            state,
        })
    }

    /// Trains up to the next validation. `None` once the run is over.
    pub fn step(&mut self) -> Option<Metric> {
        if !std::mem::replace(&mut self.has_reported, true) {
            return Some(self.metric());
        }
        if self.stop_reason().is_some() {
            return None;
        }
        let (began, before, first) = (Instant::now(), self.state.seconds, self.state.iteration);
        let stretch = self.stretch();
        let Scorer { problem, target_terms, device, .. } = &mut self.scorer;
        for ((target, term), _) in
            problem.targets().zip(target_terms).zip(&self.recipe.targets).filter(|(_, own)| own.guards_shares)
        {
            term.anneal(&target.law, self.state.annealed(self.rule), *device);
        }
        if self.problem().is_stationary() {
            let controller = self.recipe.model.controller(&self.recipe.frames, &self.average);
            self.batches.later = later::later_starts(self.problem(), &controller, first);
        }
        // On one of the pool's own threads, sharing out work puts no thread to sleep.
        let usable = rayon::scope(|_| {
            on_any_thread(|| self.descend_until(first + stretch, || before + began.elapsed().as_secs_f64()))
        });

        let TrainingState { iteration, entropy, .. } = &mut self.state;
        let renews_entropy = iteration.checked_ilog2() != first.checked_ilog2();
        let score = self.scorer.score(&self.recipe, &self.average, *iteration, entropy, renews_entropy);
        match score.map(|score| self.state.record(score, &self.thresholds, self.rule)) {
            Some(true) => overwrite(&self.best, &self.average),
            Some(false) if usable > 0 && !self.has_relapsed() => {}
            _ => self.retreat(),
        }
        self.state.seconds = before + began.elapsed().as_secs_f64();
        Some(self.metric())
    }

    /// A network can lose a way that it had found, such as a swing-up or a far mode, and no gradient leads back to it.
    fn has_relapsed(&self) -> bool {
        let TrainingState { scores, best, weights, .. } = &self.state;
        let latest = &scores[scores.len() - 1];
        let has_lost_a_mode = self.recipe.targets.iter().enumerate().any(|(index, target)| {
            let kls = latest.targets[index].kl.zip(best.targets[index].kl);
            target.guards_shares && kls.is_some_and(|(now, then)| now - then > modes::LOST.max(then))
        });
        let [latest, best] = [latest, best].map(|score| score.objective(weights));
        (has_lost_a_mode && self.state.annealed(self.rule) == 1.0)
            || (self.recipe.family.is_some() && latest - best > RELAPSE * best.abs())
    }

    fn stop_reason(&self) -> Option<StopReason> {
        self.state.stop_reason(self.rule).or(self.clock.is_interrupted().then_some(StopReason::MaxSeconds))
    }

    /// The iterations until the next validation: few while much changes, but not so few that comparing
    /// shapes takes most of the time.
    fn stretch(&self) -> u64 {
        let shortest = if self.scorer.validation.is_dear() || self.problem().is_family() {
            STRETCH.slow
        } else {
            STRETCH.quick
        };
        let is_annealing = self.state.annealed(self.rule) < 1.0;
        let stretch = if is_annealing {
            STRETCH.slow.max(self.rule.annealing / STRETCH.per_annealing)
        } else {
            (self.state.iteration / STRETCH.per_run).max(shortest)
        };
        stretch.min(self.recipe.longest_stretch)
    }

    /// The batch of the current iteration.
    pub fn draw(&self) -> Batch {
        let (problem, iteration) = (self.problem(), self.state.iteration);
        let mut batch = self.batches.draw(problem, iteration);
        if self.recipe.family.as_ref().is_some_and(|family| family.bursts) {
            let rng = &mut stream(problem.seed(), "bursts", iteration);
            bursts::add_twins(&mut batch, problem, &self.recipe.frames.steps[0].scale, rng);
        }
        batch
    }

    /// The gradient of the cost on `batch`, by each parameter.
    pub fn gradient(&mut self, batch: &Batch) -> Vec<Tensor> {
        let Self { scorer, recipe, state, .. } = self;
        let weights = recipe.model.weights(&recipe.parameters);
        let ends = scorer.rollout.forward(&weights, batch);
        let cotangents = scorer.cotangents(&batch.starts, &ends, &state.weights, state.iteration);
        let term_weights = state.weights.per_sample(batch.starts.ncols());
        let mut shaping = Shaping::default();
        if let Some(family) = &recipe.family {
            let size = (state.best.objective(&state.weights) - state.best.later_cost)
                .abs()
                .max(state.best.cost().abs());
            shaping.damping = Some(family.damping(size * term_weights[0], term_weights[1..].iter().sum()));
        }
        shaping.muting = 1.0 - state.annealed(self.rule).powi(RAMP_POWER);
        if !batch.pushes.is_empty() {
            let weights =
                Tensor::from_slice(&[&term_weights[..1], &term_weights].concat()).to_device(scorer.device);
            let costs = weights.matmul(&scorer.rollout.tally().narrow(0, 0, 1 + term_weights.len() as i64));
            let costs = Vec::try_from(costs).expect("a tally is in f64");
            shaping.pulls = bursts::pulls(batch, &recipe.frames.steps[0].scale, &costs);
        }
        scorer.rollout.gradient(&cotangents, &term_weights, &shaping, &weights, &recipe.parameters)
    }

    /// Returns how many of the batches were usable.
    fn descend_until(&mut self, last: u64, clock: impl Fn() -> f64) -> u64 {
        let mut usable = 0;
        while self.state.iteration < last && self.stop_reason().is_none() {
            usable += u64::from(self.descend());
            self.state.iteration += 1;
            self.state.seconds = clock();
        }
        usable
    }

    /// One step of the optimiser. A batch whose gradient is not finite is passed over, and gives `false`.
    fn descend(&mut self) -> bool {
        let mut gradients = self.gradient(&self.draw());
        let Self { recipe, state, .. } = self;
        // The one number that the host waits for in an iteration.
        let norms: Vec<_> = gradients.iter().map(Tensor::norm).collect();
        let norm = number(&Tensor::stack(&norms, 0).to_kind(Kind::Double).norm());
        if !norm.is_finite() {
            return false;
        }
        let usual = state.usual_gradient.filter(|&usual| usual > 0.0).unwrap_or(norm);
        if norm > tuning::CLIP * usual {
            gradients.iter_mut().for_each(|gradient| *gradient *= tuning::CLIP * usual / norm);
        }
        state.usual_gradient =
            Some(usual + (norm.min(2.0 * tuning::CLIP * usual) - usual) / tuning::CLIP_MEMORY);

        let rate = recipe.learning_rate * state.rate_factor(self.rule);
        let rates = recipe.relative_rates.iter().map(|relative| relative * rate);
        self.optimiser.step(&recipe.parameters, gradients, rates, state.iteration + 1);
        let window = (state.iteration as f64 * tuning::AVERAGED_SHARE).clamp(1.0, tuning::LONGEST_AVERAGE);
        for (average, parameter) in self.average.iter_mut().zip(&recipe.parameters) {
            let _ = average.lerp_(&parameter.detach(), 1.0 / window);
        }
        true
    }

    /// Goes back to the best weights, with smaller steps.
    fn retreat(&mut self) {
        overwrite(&self.recipe.parameters, &self.best);
        overwrite(&self.average, &self.best);
        self.state.caution *= tuning::RETREAT;
    }

    fn metric(&mut self) -> Metric {
        let (state, problem) = (&mut self.state, &self.scorer.problem);
        let (fraction, score) = (state.fraction(self.rule), &state.scores[state.scores.len() - 1]);
        let shapes = problem.constraints.iter().position(|constraint| constraint.is_shapes());
        let kls = score
            .targets
            .iter()
            .zip(&state.weights.targets)
            .map(|(own, weights)| weights.weight * own.kl.unwrap_or(own.cost));
        // Of the target, or of the waypoint that is further off.
        let worst = |figure: fn(&TargetScore) -> Option<f64>| {
            score.targets.iter().filter_map(figure).reduce(f64::max)
        };
        Metric {
            iteration: state.iteration,
            seconds: state.seconds,
            fraction,
            cost: score.cost() + kls.sum::<f64>(),
            running_cost: score.running_cost,
            kl: worst(|own| own.kl.or(own.moment_kl)),
            w2_ratio: worst(|own| own.w2_ratio),
            collision_rate: shapes.map(|index| score.rates[index]),
            kl_weight: state.weights.kl_weight(),
            learning_rate: Some(self.recipe.learning_rate * state.rate_factor(self.rule)),
        }
    }

    /// Trains for about so many iterations, with nobody watching.
    pub fn run_for(&mut self, iterations: u64) {
        while self.state.iteration < iterations && self.step().is_some() {}
        self.has_reported = false;
    }

    pub fn matches_by_transport(&self) -> bool {
        self.recipe.targets.iter().any(|target| target.sharpness.is_some())
    }

    /// The highest [`TargetScore::told_apart`] of the latest validation.
    pub fn told_apart(&self) -> Option<f64> {
        self.state.scores.last()?.targets.iter().filter_map(|target| target.told_apart).reduce(f64::max)
    }

    /// Counts the time that has gone by since it last trained.
    pub fn catch_up(&mut self) {
        self.state.seconds = self.clock.seconds();
    }

    pub fn problem(&self) -> &Problem {
        &self.scorer.problem
    }

    /// The best policy so far.
    pub fn controller(&self) -> Controller {
        self.recipe.model.controller(&self.recipe.frames, &self.best)
    }

    pub fn training(&self, device_reason: String) -> Training {
        let mut training = Training::default();
        training.terminal_cost = self.recipe.terminal_cost;
        training.terminal_cost_reason = self.recipe.terminal_cost_reason.clone();
        training.kl_weight = self.state.best_weights.kl_weight();
        training.stop_reason = self.stop_reason().unwrap_or(StopReason::MaxIterations);
        training.interrupted = self.clock.is_interrupted() && self.state.stop_reason(self.rule).is_none();
        training.iterations = self.state.iteration;
        training.seconds = self.state.seconds;
        training.device = if self.scorer.device.is_cuda() { "cuda" } else { "cpu" }.to_owned();
        training.device_reason = device_reason;
        training.substeps = self.problem().substeps();
        training
    }

    /// `plan` is what the recipe was made from, if anything.
    pub fn checkpoint(&self, plan: Option<&SavedPlan>) -> Option<Vec<u8>> {
        checkpoint::save(&self.state, plan, &self.tensors())
    }

    /// Continues from a checkpoint of the same job. One that does not fit changes nothing.
    pub fn resume(&mut self, checkpoint: &Checkpoint) -> Result<(), Misfit> {
        (self.state, self.has_reported) = (checkpoint.restore(&self.tensors())?, true);
        Ok(())
    }

    fn tensors(&self) -> Vec<&Tensor> {
        let own = self.recipe.parameters.iter().chain(&self.average).chain(&self.best);
        own.chain(self.optimiser.state()).chain(self.recipe.model.state()).collect()
    }
}

fn overwrite(tensors: &[Tensor], sources: &[Tensor]) {
    tensors.iter().zip(sources).for_each(|(tensor, source)| tensor.detach().copy_(source));
}
