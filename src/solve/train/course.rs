//! The course of a training run: its learning rate, its best result so far, and when it is over.
//!
//! The rate warms up and then holds. Once the later half of the run has gained too little, the rate
//! decays to zero, and the run has converged. A budget that runs out first brings its own decay.

use drover::policy::StopReason;
use serde::{Deserialize, Serialize};

use super::limits::Limits;
use super::validation::Check;
use crate::solve::objective::Prices;

const WARM_UP: u64 = 20;
/// No run gives up on its limits earlier.
const SHORTEST_FAILED_RUN: u64 = 1500;
/// The share of a run in which the rate decays.
const DECAY: f64 = 0.35;
/// Violations this close count as equal, so the cheaper policy wins.
const SAME_VIOLATION: f64 = 0.05;

#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub seconds: Option<f64>,
    pub iterations: u64,
    /// The share of the cost that a thousand iterations must gain to be worth their time.
    pub tolerance: f64,
    pub shortest_run: u64,
    /// The iterations that annealing the target takes, if the rest allows them.
    pub annealing: u64,
    /// Whether the start is proved optimal, and so stays the best.
    pub keeps_start: bool,
}

/// All of a run's state that is not a tensor.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Course {
    pub iteration: u64,
    pub seconds: f64,
    pub prices: Prices,
    pub first_prices: Prices,
    /// The validations that gave a result, the first of which judged the start.
    pub checks: Vec<Check>,
    pub best: Check,
    pub best_prices: Prices,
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

impl Course {
    pub fn new(start: Check, prices: Prices, entropy: Option<f64>) -> Self {
        Self {
            iteration: 0,
            seconds: 0.0,
            prices,
            first_prices: prices,
            checks: vec![start],
            best: start,
            best_prices: prices,
            entropy,
            usual_gradient: None,
            caution: 1.0,
            end: None,
            fraction: 0.0,
        }
    }

    pub fn stop_reason(&self, budget: Budget) -> Option<StopReason> {
        let reasons = [
            (self.end.is_some_and(|end| self.iteration >= end), StopReason::Converged),
            (self.iteration >= budget.iterations, StopReason::MaxIterations),
            (budget.seconds.is_some_and(|seconds| self.seconds >= seconds), StopReason::MaxSeconds),
        ];
        reasons.into_iter().find_map(|(holds, reason)| holds.then_some(reason))
    }

    /// Multiplies the learning rate.
    pub fn rate_factor(&self, budget: Budget) -> f64 {
        let warmth = ((self.iteration + 1) as f64 / WARM_UP as f64).min(1.0);
        self.caution * warmth * ((1.0 - self.spent(budget)) / DECAY).clamp(0.0, 1.0)
    }

    /// How far the target's annealing has come, from 0 to 1. It is over by the middle of any budget.
    pub fn annealed(&self, budget: Budget) -> f64 {
        ((self.iteration + 1) as f64 / budget.annealing as f64).max(2.0 * self.spent(budget)).min(1.0)
    }

    /// An estimate of the share of the run that is over. It never falls.
    pub fn fraction(&mut self, budget: Budget) -> f64 {
        let guess = (1.0 - DECAY) * self.iteration as f64 / (self.iteration + 800) as f64;
        self.fraction = self.fraction.max(guess).max(self.spent(budget)).min(1.0);
        self.fraction
    }

    /// Takes in a validation, and tells whether it is the best so far.
    pub fn record(&mut self, check: Check, limits: &Limits, budget: Budget) -> bool {
        self.checks.push(check);
        let least = self.least_violation(limits, u64::MAX);
        // At the prices of the limits, a policy gains nothing by passing a noisy check on luck.
        let rank = |check: &Check| {
            let violation = limits.violation(check);
            (
                violation > if least > 0.0 { least + SAME_VIOLATION } else { 0.0 },
                check.terms.cost(self.prices),
            )
        };
        let is_best = !budget.keeps_start && rank(&check) < rank(&self.best);
        if is_best {
            (self.best, self.best_prices) = (check, self.prices);
        }
        if self.end.is_none() && self.has_converged(&check, limits, budget) {
            self.end = Some((self.iteration as f64 / (1.0 - DECAY)) as u64);
        }
        if self.iteration > 2 * WARM_UP && !budget.keeps_start {
            let is_annealed = self.annealed(budget) == 1.0;
            limits.adjust(&check, &mut self.prices, self.first_prices, is_annealed);
        }
        is_best
    }

    /// The share that is used up of the tightest of the budgets, and of a converged run.
    fn spent(&self, budget: Budget) -> f64 {
        let iterations = self.end.map_or(budget.iterations, |end| end.min(budget.iterations));
        (self.iteration as f64 / iterations.max(1) as f64)
            .max(budget.seconds.map_or(0.0, |seconds| self.seconds / seconds))
    }

    fn has_converged(&self, latest: &Check, limits: &Limits, budget: Budget) -> bool {
        if self.iteration < budget.shortest_run + budget.annealing || budget.tolerance == 0.0 {
            return false;
        }
        if budget.keeps_start {
            return true;
        }
        let halfway = (self.iteration / 2).max(budget.annealing);
        if limits.violation(latest) > 0.0 {
            let (then, now) = (self.least_violation(limits, halfway), self.least_violation(limits, u64::MAX));
            if self.iteration < SHORTEST_FAILED_RUN || then - now > 2.0 * SAME_VIOLATION {
                return false;
            }
        }
        // Earlier checks are priced as the latest is, so that moving prices show no false gain.
        let cost = |check: &Check| {
            check.terms.cost(self.prices) - self.prices.terminal * self.entropy.unwrap_or(0.0)
        };
        let least_until = |until: u64| self.until(until).map(cost).fold(f64::INFINITY, f64::min);
        let (first, then, now) = (cost(&self.checks[0]), least_until(halfway), least_until(u64::MAX));
        // A cost that is mostly the price of a long journey would hide all that training can gain.
        let scale = now.abs().min((10.0 * (first - now)).max(0.1 * self.prices.terminal));
        then - now <= budget.tolerance * scale * (self.iteration - halfway) as f64 / 1000.0
    }

    fn least_violation(&self, limits: &Limits, until: u64) -> f64 {
        self.until(until).map(|check| limits.violation(check)).fold(f64::INFINITY, f64::min)
    }

    fn until(&self, iteration: u64) -> impl Iterator<Item = &Check> {
        self.checks.iter().take_while(move |check| check.iteration <= iteration)
    }
}
