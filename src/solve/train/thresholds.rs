//! The job's limits as training sees them, and the search for the weights that meet them.
//!
//! Each limit has a *miss*: the factor by which a figure is past its aim. A weight is multiplied by a power
//! of its miss at every validation. That is the exponential method of multipliers (Kort and Bertsekas, 1972),
//! on the logarithm of the figure.

use drover::job::Problem;

use super::reach::Reach;
use super::validation::Score;
use super::weights::PenaltyWeights;
use crate::solve::recipe::Recipe;
use crate::solve::tuning::{aims, multipliers, penalty};

pub struct Thresholds {
    /// For each of the job's targets.
    reaches: Vec<Reach>,
    pub risks: Vec<Risk>,
}

/// The rates that a chance constraint is held to on a finite sample, so that fresh ones still meet it.
#[derive(Clone, Copy)]
pub struct Risk {
    pub aim: f64,
    pub accepted: f64,
    /// The smallest rate that the sample can show.
    resolution: f64,
}

impl Risk {
    pub fn new(risk: f64, samples: usize) -> Self {
        let error = (risk * (1.0 - risk) / samples.min(aims::MOST_TRIALS) as f64).sqrt();
        let [aim, accepted] = [aims::RISK, aims::RISK_ACCEPTED]
            .map(|(errors, least)| (risk - errors * error).max(least * risk));
        Self { aim, accepted, resolution: 1.0 / samples as f64 }
    }

    pub fn miss(&self, rate: f64, limit: f64) -> f64 {
        (rate + self.resolution) / (limit + self.resolution)
    }
}

impl Thresholds {
    pub fn new(problem: &Problem, recipe: &Recipe, validation_size: usize) -> Self {
        let reach = |target| Reach::new(problem, target, validation_size);
        Self {
            reaches: problem.targets().zip(&recipe.targets).map(reach).collect(),
            risks: problem
                .constraints
                .iter()
                .map(|constraint| Risk::new(constraint.risk, validation_size))
                .collect(),
        }
    }

    /// Rough guesses, which the search soon corrects.
    pub fn first_weights(&self, recipe: &Recipe, start: &Score) -> PenaltyWeights {
        let targets =
            self.reaches.iter().zip(&recipe.targets).map(|(reach, own)| reach.first_weights(own)).collect();
        let weights = PenaltyWeights { targets, constraints: Vec::new(), cost_size: recipe.cost_size };
        let usual = recipe.family.as_ref().map_or(0.0, |family| family.usual_cost);
        let journey = start.cost().abs().max(usual) + penalty::FIRST_WEIGHT * weights.unit();
        PenaltyWeights { constraints: vec![penalty::FIRST_WEIGHT * journey; self.risks.len()], ..weights }
    }

    /// Zero where all limits are met; otherwise the sum of the logs of the factors by which they are missed.
    pub fn violation(&self, score: &Score) -> f64 {
        let of_targets =
            self.reaches.iter().zip(&score.targets).flat_map(|(reach, score)| reach.misses(score));
        let of_risks =
            self.risks.iter().zip(&score.rates).map(|(risk, &rate)| risk.miss(rate, risk.accepted));
        of_targets.chain(of_risks).map(|miss| miss.max(1.0).ln()).sum()
    }

    /// Raises the weight of what is missed, and lowers that of what is met with room to spare.
    /// While the target is still annealed, missing it says nothing.
    pub fn adjust(
        &self,
        (score, before): (&Score, Option<&Score>),
        weights: &mut PenaltyWeights,
        first: &PenaltyWeights,
        is_annealed: bool,
    ) {
        for (index, (risk, &rate)) in self.risks.iter().zip(&score.rates).enumerate() {
            let term = |score: &Score| score.penalties[index] * score.rates[index];
            let miss = unless_falling(risk.miss(rate, risk.aim), term(score), before.map(term));
            adjust(
                &mut weights.constraints[index],
                first.constraints[index],
                Some(miss),
                multipliers::RISK_GAIN,
            );
        }
        for (index, reach) in self.reaches.iter().enumerate().filter(|_| is_annealed) {
            let scores = (&score.targets[index], before.map(|before| &before.targets[index]));
            reach.adjust(
                scores,
                (&mut weights.targets[index], &first.targets[index]),
                (score.cost().abs(), score.iteration),
            );
        }
    }
}

/// Multiplies a `weight` by a power of its `miss`.
pub(super) fn adjust(weight: &mut f64, first: f64, miss: Option<f64>, gain: f64) {
    let factor = miss.map_or(1.0, |miss| miss.clamp(multipliers::MISSES.0, multipliers::MISSES.1).powf(gain));
    *weight = (*weight * factor).clamp(first / multipliers::RANGE, first * multipliers::RANGE);
}

/// A miss whose `term` has fallen fast since `before` needs no more weight, as in Powell's rule for a penalty.
pub(super) fn unless_falling(miss: f64, term: f64, before: Option<f64>) -> f64 {
    if before.is_some_and(|before| term < multipliers::FALLING * before) { miss.min(1.0) } else { miss }
}
