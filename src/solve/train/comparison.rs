//! How validation holds the cloud against one target, as the report will.

use drover::job::terms::Target;
use drover::job::{Problem, Role};
use drover::judge::{TargetUnits, W2Estimator};
use drover::linalg::{Moments, Points};
use drover::random::stream;
use serde::{Deserialize, Serialize};

use super::weights::TargetWeights;
use crate::solve::objective::TermScore;
use crate::solve::tuning::validation::{FLOOR_ROUNDS, W2_ROUNDS};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TargetScore {
    /// See [`TermScore`].
    pub cost: f64,
    pub width: Option<(f64, f64)>,
    pub kl: Option<f64>,
    /// For a target that is to be filled: the KL between the Gaussian fits, and how far the classifiers are above
    /// chance, as a share of what the report allows.
    pub moment_kl: Option<f64>,
    pub told_apart: Option<f64>,
    pub w2_ratio: Option<f64>,
    /// The largest part of its due share that a mode of the target lacks.
    pub starvation: f64,
}

impl TargetScore {
    /// Its part of what training minimises.
    pub fn objective(&self, weights: &TargetWeights) -> f64 {
        weights.weight * (self.cost + self.width.map_or(0.0, |(guard, _)| weights.guard * guard))
    }
}

pub struct Comparison {
    /// Where the target is to be filled.
    units: Option<TargetUnits>,
    compares_shapes: bool,
    /// With its floor, where the job limits W2.
    estimator: Option<(W2Estimator, f64)>,
}

/// Whether the job asks to reach the whole law, and gives no weight.
pub fn is_filled(target: &Target) -> bool {
    target.kl_weight.is_none() && !target.is_within
}

impl Comparison {
    /// For clouds of this `size`. `by_samples` says that training does not know the true KL.
    pub fn new(problem: &Problem, target: &Target, by_samples: bool, size: usize) -> Self {
        let (is_filled, law) = (is_filled(target), || target.law.part(Role::Training));
        let with_floor = || {
            // The report's W2 has draws of its own, under the job's seed.
            let estimator = W2Estimator::new(law(), None, size, !problem.seed());
            let floor =
                estimator.floor(0..estimator.rounds(FLOOR_ROUNDS[usize::from(!target.law.is_gaussian())]));
            (estimator, floor)
        };
        Self {
            units: is_filled.then(|| TargetUnits::of_law(problem, target, law())),
            compares_shapes: by_samples && is_filled,
            estimator: (is_filled && target.max_w2_ratio.is_some()).then(with_floor),
        }
    }

    pub fn is_dear(&self) -> bool {
        self.compares_shapes || self.estimator.is_some()
    }

    /// For the target's `values` on the validation's flights. `entropy` is the initial law's, under the likelihood.
    pub fn score(
        &self,
        (target, values): (&Target, &Points),
        TermScore { cost, width }: TermScore,
        (seed, iteration): (u64, u64),
        entropy: Option<f64>,
    ) -> TargetScore {
        let ratio = |(estimator, floor): &(W2Estimator, f64)| {
            let rounds = estimator.rounds(W2_ROUNDS);
            estimator.distance(values, iteration * rounds..(iteration + 1) * rounds) / floor
        };
        let told_apart = |units: &TargetUnits| {
            let test =
                units.classify(values, values.ncols(), &mut stream(seed, "two samples", 1 + iteration));
            (test.accuracy - 0.5) / (test.limit(target.max_kl) - 0.5)
        };
        TargetScore {
            cost,
            width,
            kl: if width.is_some() { Some(cost) } else { entropy.map(|entropy| cost - entropy) },
            moment_kl: self
                .units
                .as_ref()
                .map(|units| Target::moment_kl(&units.standardise(&Moments::of(values)))),
            told_apart: self.units.as_ref().filter(|_| self.compares_shapes).map(told_apart),
            w2_ratio: self.estimator.as_ref().map(ratio).filter(|ratio| ratio.is_finite()),
            starvation: target.law.starved_mode(values).map_or(0.0, |mode| mode.lack),
        }
    }
}
