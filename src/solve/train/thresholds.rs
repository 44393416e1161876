//! The job's limits as training sees them, and the search for the weights that meet them.
//!
//! Each limit has a *miss*: the factor by which a figure is past its aim. A weight is multiplied by a power
//! of its miss at every validation. That is the exponential method of multipliers (Kort and Bertsekas, 1972),
//! on the logarithm of the figure.

use drover::job::Problem;
use drover::job::terms::Target;

use super::validation::Score;
use super::weights::PenaltyWeights;
use crate::solve::recipe::Recipe;
use crate::solve::tuning::{aims, modes, multipliers, penalty, within};

pub struct Thresholds {
    /// Where the job asks to reach its target, and gives no weight.
    reach: Option<Reach>,
    /// The part of its share that a mode may lack.
    max_starvation: Option<f64>,
    pub risks: Vec<Risk>,
}

struct Reach {
    max_kl: f64,
    kl_aim: f64,
    w2_room: f64,
    guards_width: bool,
    guards_shape: bool,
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
        let reach = problem.target.as_ref().filter(|target| target.kl_weight.is_none()).map(|target| Reach {
            max_kl: target.max_kl,
            kl_aim: kl_aim(problem, target, validation_size),
            w2_room: target.max_w2_ratio.map_or(0.0, |limit| limit - 1.0),
            guards_width: target.is_within && target.max_variance.is_finite(),
            guards_shape: recipe.guards_shape,
        });
        Self {
            max_starvation: recipe.guards_shares.then_some(if reach.is_some() {
                modes::LACK
            } else {
                modes::LACK_UNDER_A_WEIGHT
            }),
            risks: problem
                .constraints
                .iter()
                .map(|constraint| Risk::new(constraint.risk, validation_size))
                .collect(),
            reach,
        }
    }

    /// Rough guesses, which the search soon corrects.
    pub fn first_weights(&self, recipe: &Recipe, start: &Score) -> PenaltyWeights {
        let (target, usual) =
            (recipe.target_weight, recipe.family.as_ref().map_or(0.0, |family| family.usual_cost));
        let has_guard = self.max_starvation.is_some()
            || self.reach.as_ref().is_some_and(|reach| reach.guards_width || reach.guards_shape);
        let journey = start.cost().abs().max(usual) + penalty::FIRST_WEIGHT * target;
        PenaltyWeights {
            target,
            guard: if has_guard { multipliers::FIRST_GUARD } else { 0.0 },
            constraints: vec![penalty::FIRST_WEIGHT * journey; self.risks.len()],
        }
    }

    /// Zero where all limits are met; otherwise the sum of the logs of the factors by which they are missed.
    pub fn violation(&self, score: &Score) -> f64 {
        let of_target = [
            self.target_miss(score, aims::KL_SLACK, aims::SHAPE_ACCEPTED, aims::W2_ACCEPTED),
            self.width_miss(score, within::ACCEPTED_VARIANCE),
            self.max_starvation.map(|limit| (score.starvation / limit).powi(modes::STEEPNESS)),
        ];
        let of_risks =
            self.risks.iter().zip(&score.rates).map(|(risk, &rate)| risk.miss(rate, risk.accepted));
        of_target.into_iter().flatten().chain(of_risks).map(|miss| miss.max(1.0).ln()).sum()
    }

    /// Raises the weight of what is missed, and lowers that of what is met with room to spare.
    /// While the target is still annealed, missing it says nothing. Nor does a miss whose term has fallen fast since
    /// the score `before`, as in Powell's rule for a penalty.
    pub fn adjust(
        &self,
        (score, before): (&Score, Option<&Score>),
        weights: &mut PenaltyWeights,
        first: &PenaltyWeights,
        is_annealed: bool,
    ) {
        let adjust = |weight: &mut f64, first: f64, miss: Option<f64>, gain: f64| {
            let factor =
                miss.map_or(1.0, |miss| miss.clamp(multipliers::MISSES.0, multipliers::MISSES.1).powf(gain));
            *weight = (*weight * factor).clamp(first / multipliers::RANGE, first * multipliers::RANGE);
        };
        let unless_falling = |miss: f64, term: &dyn Fn(&Score) -> f64| {
            if before.is_some_and(|before| term(score) < multipliers::FALLING * term(before)) {
                miss.min(1.0)
            } else {
                miss
            }
        };
        for (index, (risk, &rate)) in self.risks.iter().zip(&score.rates).enumerate() {
            let miss = Some(unless_falling(risk.miss(rate, risk.aim), &|score| {
                score.penalties[index] * score.rates[index]
            }));
            adjust(&mut weights.constraints[index], first.constraints[index], miss, multipliers::RISK_GAIN);
        }
        if !is_annealed {
            return;
        }
        let starvation = self.max_starvation.map(|limit| score.starvation / (modes::AIM * limit));
        let shape = shape_miss(score, aims::SHAPE)
            .filter(|_| self.reach.as_ref().is_some_and(|reach| reach.guards_shape));
        let guarded = starvation.or(self.width_miss(score, within::AIMED_VARIANCE)).or(shape);
        adjust(&mut weights.guard, first.guard, guarded, multipliers::GUARD_GAIN);
        let Some(reach) = &self.reach else { return };
        if reach.guards_shape {
            weights.guard = weights.guard.min(multipliers::LARGEST_SHAPE_GUARD);
        }
        adjust(
            &mut weights.target,
            first.target,
            self.target_miss(score, 0.0, aims::SHAPE, aims::W2)
                .map(|miss| unless_falling(miss, &|score| score.terminal)),
            multipliers::TARGET_GAIN,
        );
        // Once the permitted miss costs as much as the whole journey, learning is the limit, not the weight.
        let useful = score.cost().abs() / reach.max_kl.min(multipliers::USUAL_KL);
        weights.target = weights.target.min(useful.max(multipliers::LEAST_HEADROOM * first.target));
    }

    /// The factor by which the end is further from the target than the aim, with this slack, allows.
    fn target_miss(&self, score: &Score, kl_slack: f64, shape_share: f64, w2_share: f64) -> Option<f64> {
        let reach = self.reach.as_ref()?;
        let kl = score.kl.into_iter().chain(score.moment_kl).reduce(f64::max);
        let by_kl = kl.map(|kl| kl / ((reach.kl_aim + kl_slack) * reach.max_kl + aims::KL_RESOLUTION));
        // The square of W2 is about the floor's plus the true one's, which grows like a KL.
        let by_w2 = score
            .w2_ratio
            .map(|ratio| (ratio * ratio - 1.0) / ((1.0 + w2_share * reach.w2_room).powi(2) - 1.0));
        by_kl.into_iter().chain(shape_miss(score, shape_share)).chain(by_w2).reduce(f64::max)
    }

    fn width_miss(&self, score: &Score, limit: f64) -> Option<f64> {
        let (_, widest) =
            score.width.filter(|_| self.reach.as_ref().is_some_and(|reach| reach.guards_width))?;
        Some(((widest - within::GUARDED_VARIANCE) / (limit - within::GUARDED_VARIANCE)).max(0.0))
    }
}

/// By Pinsker's inequality, the square grows like a KL.
fn shape_miss(score: &Score, share: f64) -> Option<f64> {
    score.told_apart.map(|told_apart| (told_apart / share).powi(2))
}

/// Leaves room for the error of the KL's estimate, on the validation samples and on the report's.
fn kl_aim(problem: &Problem, target: &Target, validation_size: usize) -> f64 {
    let error = match problem.initial.sample_count() {
        Some(_) if !target.is_within => f64::INFINITY,
        // Balanced samples have the exact moments, which are all that matters here.
        _ if problem.is_linear_quadratic_gaussian() => 0.0,
        _ => aims::KL_ERRORS * (4.0 * target.max_kl / validation_size as f64).sqrt(),
    };
    (1.0 - error / target.max_kl).clamp(aims::LOWEST_KL, aims::KL)
}
