//! One target's limits as training sees them, and the search for its weights. See [`super::thresholds`].

use drover::job::Problem;
use drover::job::terms::Target;

use super::comparison::TargetScore;
use super::thresholds::{adjust, unless_falling};
use super::weights::TargetWeights;
use crate::solve::recipe::TargetRecipe;
use crate::solve::tuning::{aims, modes, multipliers, within};

pub struct Reach {
    /// Where the job asks to reach the target, and gives no weight.
    limits: Option<Limits>,
    /// The part of its share that a mode may lack.
    max_starvation: Option<f64>,
}

struct Limits {
    max_kl: f64,
    kl_aim: f64,
    w2_room: f64,
    guards_width: bool,
    guards_shape: bool,
    /// For a sharp shape, whose weight never falls below its first value: the iterations before it may rise.
    hold: Option<u64>,
}

impl Reach {
    pub fn new(
        problem: &Problem,
        (target, recipe): (&Target, &TargetRecipe),
        validation_size: usize,
    ) -> Self {
        let limits = target.kl_weight.is_none().then(|| Limits {
            max_kl: target.max_kl,
            kl_aim: kl_aim(problem, target, validation_size),
            w2_room: target.max_w2_ratio.map_or(0.0, |limit| limit - 1.0),
            guards_width: target.is_within && target.max_variance.is_finite(),
            guards_shape: recipe.guards_shape,
            hold: recipe.sharpness.map(|own| own.hold),
        });
        let lack = if limits.is_some() { modes::LACK } else { modes::LACK_UNDER_A_WEIGHT };
        Self { max_starvation: recipe.guards_shares.then_some(lack), limits }
    }

    pub fn first_weights(&self, recipe: &TargetRecipe) -> TargetWeights {
        let has_guard = self.max_starvation.is_some()
            || self.limits.as_ref().is_some_and(|limits| limits.guards_width || limits.guards_shape);
        TargetWeights { weight: recipe.weight, guard: if has_guard { multipliers::FIRST_GUARD } else { 0.0 } }
    }

    /// The factors by which `score` is past what is accepted.
    pub fn misses(&self, score: &TargetScore) -> impl Iterator<Item = f64> {
        let misses = [
            self.target_miss(score, aims::KL_SLACK, aims::SHAPE_ACCEPTED, aims::W2_ACCEPTED),
            self.width_miss(score, within::ACCEPTED_VARIANCE),
            self.max_starvation.map(|limit| (score.starvation / limit).powi(modes::STEEPNESS)),
        ];
        misses.into_iter().flatten()
    }

    /// `journey` is the size of the job's own costs.
    pub fn adjust(
        &self,
        (score, before): (&TargetScore, Option<&TargetScore>),
        (weights, first): (&mut TargetWeights, &TargetWeights),
        (journey, iteration): (f64, u64),
    ) {
        let starvation = self.max_starvation.map(|limit| score.starvation / (modes::AIM * limit));
        let shape = shape_miss(score, aims::SHAPE)
            .filter(|_| self.limits.as_ref().is_some_and(|limits| limits.guards_shape));
        let guarded = starvation.or(self.width_miss(score, within::AIMED_VARIANCE)).or(shape);
        adjust(&mut weights.guard, first.guard, guarded, multipliers::GUARD_GAIN);
        let Some(limits) = &self.limits else { return };
        if limits.guards_shape {
            weights.guard = weights.guard.min(multipliers::LARGEST_SHAPE_GUARD);
        }
        let miss = self.target_miss(score, 0.0, aims::SHAPE, aims::W2);
        let miss = miss.map(|miss| unless_falling(miss, score.cost, before.map(|before| before.cost)));
        adjust(&mut weights.weight, first.weight, miss, multipliers::TARGET_GAIN);
        // Once the permitted miss costs as much as the whole journey, learning is the limit, not the weight.
        let useful = journey / limits.max_kl.min(multipliers::USUAL_KL);
        weights.weight = weights.weight.min(useful.max(multipliers::LEAST_HEADROOM * first.weight));
        if let Some(hold) = limits.hold {
            weights.weight = if iteration < hold { first.weight } else { weights.weight.max(first.weight) };
        }
    }

    /// The factor by which the cloud is further from the target than the aim, with this slack, allows.
    fn target_miss(
        &self,
        score: &TargetScore,
        kl_slack: f64,
        shape_share: f64,
        w2_share: f64,
    ) -> Option<f64> {
        let limits = self.limits.as_ref()?;
        let kl = score.kl.into_iter().chain(score.moment_kl).reduce(f64::max);
        let by_kl = kl.map(|kl| kl / ((limits.kl_aim + kl_slack) * limits.max_kl + aims::KL_RESOLUTION));
        // The square of W2 is about the floor's plus the true one's, which grows like a KL.
        let by_w2 = score
            .w2_ratio
            .map(|ratio| (ratio * ratio - 1.0) / ((1.0 + w2_share * limits.w2_room).powi(2) - 1.0));
        by_kl.into_iter().chain(shape_miss(score, shape_share)).chain(by_w2).reduce(f64::max)
    }

    fn width_miss(&self, score: &TargetScore, limit: f64) -> Option<f64> {
        let (_, widest) =
            score.width.filter(|_| self.limits.as_ref().is_some_and(|limits| limits.guards_width))?;
        Some(((widest - within::GUARDED_VARIANCE) / (limit - within::GUARDED_VARIANCE)).max(0.0))
    }
}

/// By Pinsker's inequality, the square grows like a KL.
fn shape_miss(score: &TargetScore, share: f64) -> Option<f64> {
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
