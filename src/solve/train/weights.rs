//! The weights of the terms that stand in for the job's limits.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PenaltyWeights {
    /// For each of the job's targets.
    pub targets: Vec<TargetWeights>,
    /// For each chance constraint.
    pub constraints: Vec<f64>,
    /// It stands in for λ where there is no target.
    pub cost_size: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TargetWeights {
    /// λ.
    pub weight: f64,
    /// In units of λ: of the term that guards a mixture's shares, or the width of a `within` target.
    pub guard: f64,
}

impl PenaltyWeights {
    /// The last target's λ.
    pub fn kl_weight(&self) -> Option<f64> {
        self.targets.last().map(|target| target.weight)
    }

    /// The unit in which gradients are taken.
    pub fn unit(&self) -> f64 {
        self.targets.iter().map(|target| target.weight).reduce(f64::max).unwrap_or(self.cost_size)
    }

    /// For a rollout of `count` samples: the weights of the costs and of each penalty, in that unit.
    pub fn per_sample(&self, count: usize) -> Vec<f64> {
        [1.0].iter().chain(&self.constraints).map(|weight| weight / (self.unit() * count as f64)).collect()
    }
}
