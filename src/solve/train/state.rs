//! The state of a training run: its learning rate, its best result so far, and when it is over.
//!
//! The rate warms up and then holds. Once the later half of the run has gained too little, the rate
//! decays to zero, and the run has converged. A budget that runs out first brings its own decay.

use drover::control::StopReason;
use serde::{Deserialize, Serialize};

use super::thresholds::Thresholds;
use super::validation::Score;
use super::weights::PenaltyWeights;
use crate::solve::tuning::schedule::{
    DECAY, GAIN_SCALE, SAME_VIOLATION, SHORTEST_FAILED_RUN, USUAL_RUN, WARM_UP,
};

#[derive(Clone, Copy, Debug)]
pub struct StoppingRule {
    pub seconds: Option<f64>,
    pub iterations: u64,
    /// The share of the cost that a thousand iterations must gain to be worth their time.
    pub tolerance: f64,
    pub shortest_run: u64,
    /// The iterations that annealing the target takes, if the rest allows them.
    pub annealing: u64,
    /// Whether the start is proved optimal, and so stays the best.
    pub keeps_start: bool,
    /// Whether training may start far from every limit. See [`Thresholds::adjust`].
    pub is_family: bool,
}

/// All of a run's state that is not a tensor.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TrainingState {
    pub iteration: u64,
    pub seconds: f64,
    pub weights: PenaltyWeights,
    pub first_weights: PenaltyWeights,
    /// The validations that gave a result, the first of which judged the start.
    pub scores: Vec<Score>,
    pub best: Score,
    pub best_weights: PenaltyWeights,
    /// The initial law's entropy, under the likelihood.
    pub entropy: Option<f64>,
    /// A running mean of the gradient's norm, which clipping is relative to.
    pub usual_gradient: Option<f64>,
    /// Falls each time that training diverges and goes back to the best weights.
    pub caution: f64,
    /// The iteration at which a converged run ends.
    end: Option<u64>,
    fraction: f64,
}

impl TrainingState {
    pub fn new(start: Score, weights: PenaltyWeights, entropy: Option<f64>) -> Self {
        Self {
            iteration: 0,
            seconds: 0.0,
            first_weights: weights.clone(),
            best_weights: weights.clone(),
            weights,
            scores: vec![start.clone()],
            best: start,
            entropy,
            usual_gradient: None,
            caution: 1.0,
            end: None,
            fraction: 0.0,
        }
    }

    pub fn stop_reason(&self, rule: StoppingRule) -> Option<StopReason> {
        let reasons = [
            (self.end.is_some_and(|end| self.iteration >= end), StopReason::Converged),
            (self.iteration >= rule.iterations, StopReason::MaxIterations),
            (rule.seconds.is_some_and(|seconds| self.seconds >= seconds), StopReason::MaxSeconds),
        ];
        reasons.into_iter().find_map(|(holds, reason)| holds.then_some(reason))
    }

    /// Multiplies the learning rate.
    pub fn rate_factor(&self, rule: StoppingRule) -> f64 {
        let warmth = ((self.iteration + 1) as f64 / WARM_UP as f64).min(1.0);
        self.caution * warmth * ((1.0 - self.spent(rule)) / DECAY).clamp(0.0, 1.0)
    }

    /// How far the target's annealing has come, from 0 to 1. It is over by the middle of any budget.
    pub fn annealed(&self, rule: StoppingRule) -> f64 {
        ((self.iteration + 1) as f64 / rule.annealing as f64).max(2.0 * self.spent(rule)).min(1.0)
    }

    /// An estimate of the share of the run that is over. It never falls.
    pub fn fraction(&mut self, rule: StoppingRule) -> f64 {
        let guess = (1.0 - DECAY) * self.iteration as f64 / (self.iteration + USUAL_RUN) as f64;
        self.fraction = self.fraction.max(guess).max(self.spent(rule)).min(1.0);
        self.fraction
    }

    /// Takes in a validation, and tells whether it is the best so far.
    pub fn record(&mut self, score: Score, thresholds: &Thresholds, rule: StoppingRule) -> bool {
        self.scores.push(score.clone());
        let least = self.least_violation(thresholds, u64::MAX);
        // At the weights of the limits, a policy gains nothing by passing a noisy score on luck.
        let rank = |score: &Score| {
            let violation = thresholds.violation(score);
            (
                violation > if least > 0.0 { least + SAME_VIOLATION } else { 0.0 },
                score.objective(&self.weights),
            )
        };
        let is_best = !rule.keeps_start && rank(&score) < rank(&self.best);
        if is_best {
            (self.best, self.best_weights) = (score.clone(), self.weights.clone());
        }
        if self.end.is_none() && self.has_converged(&score, thresholds, rule) {
            self.end = Some((self.iteration as f64 / (1.0 - DECAY)) as u64);
        }
        if self.iteration > 2 * WARM_UP && !rule.keeps_start {
            let is_annealed = self.annealed(rule) == 1.0;
            let before = self.scores.iter().rev().nth(1).filter(|_| rule.is_family);
            thresholds.adjust((&score, before), &mut self.weights, &self.first_weights, is_annealed);
        }
        is_best
    }

    /// The share that is used up of the tightest of the budgets, and of a converged run.
    fn spent(&self, rule: StoppingRule) -> f64 {
        let iterations = self.end.map_or(rule.iterations, |end| end.min(rule.iterations));
        (self.iteration as f64 / iterations.max(1) as f64)
            .max(rule.seconds.map_or(0.0, |seconds| self.seconds / seconds))
    }

    fn has_converged(&self, latest: &Score, thresholds: &Thresholds, rule: StoppingRule) -> bool {
        if self.iteration < rule.shortest_run + rule.annealing || rule.tolerance == 0.0 {
            return false;
        }
        if rule.keeps_start {
            return true;
        }
        let halfway = (self.iteration / 2).max(rule.annealing);
        // A plan that meets every limit needs no long search for a policy that does.
        if thresholds.violation(latest) > 0.0 && thresholds.violation(&self.scores[0]) > 0.0 {
            let (then, now) =
                (self.least_violation(thresholds, halfway), self.least_violation(thresholds, u64::MAX));
            if self.iteration < SHORTEST_FAILED_RUN || then - now > 2.0 * SAME_VIOLATION {
                return false;
            }
        }
        // Earlier scores are weighted as the latest is, so that moving weights show no false gain.
        let cost = |score: &Score| {
            score.objective(&self.weights) - self.weights.unit() * self.entropy.unwrap_or(0.0)
        };
        let least_until = |until: u64| self.until(until).map(cost).fold(f64::INFINITY, f64::min);
        let (first, then, now) = (cost(&self.scores[0]), least_until(halfway), least_until(u64::MAX));
        // A cost that is mostly the price of a long journey would hide all that training can gain.
        let scale = now.abs().min((GAIN_SCALE * (first - now)).max(self.weights.unit() / GAIN_SCALE));
        // So would a penalty that is still felt well inside its limit.
        let scale = if rule.is_family { scale.min(latest.cost().abs()) } else { scale };
        then - now <= rule.tolerance * scale * (self.iteration - halfway) as f64 / 1000.0
    }

    fn least_violation(&self, thresholds: &Thresholds, until: u64) -> f64 {
        self.until(until).map(|score| thresholds.violation(score)).fold(f64::INFINITY, f64::min)
    }

    fn until(&self, iteration: u64) -> impl Iterator<Item = &Score> {
        self.scores.iter().take_while(move |score| score.iteration <= iteration)
    }
}
