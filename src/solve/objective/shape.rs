//! The terms that match a target's shape in detail, beside its moments and its slices.

use drover::job::terms::Target;
use drover::job::{Problem, Role};
use drover::linalg::Points;
use drover::random::stream;
use tch::Tensor;

use super::RUN;
use super::anchor::Anchor;
use super::transport::Transport;
use crate::solve::recipe::{Sharpness, TargetRecipe};
use crate::solve::source::Source;
use crate::solve::tuning::shapes::{ANCHOR, SMOOTHED_TARGET, TRANSPORT};

pub struct Shape {
    training: Transport,
    /// On held-out samples, if there are enough for two sets.
    validation: Option<Transport>,
    anchor: Option<Anchor>,
    /// In units of λ.
    weight: f64,
    /// The anchor is biased, so it keeps its first weight as λ rises.
    first_weight: f64,
}

impl Shape {
    pub fn new(
        problem: &Problem,
        (target, recipe): (&Target, &TargetRecipe),
        own: Sharpness,
        validation_size: usize,
    ) -> Self {
        let (law, seed) = (&target.law, problem.seed());
        // A network could gather the cloud on a few points, but not on many.
        let samples = law.sample_count().unwrap_or(usize::MAX) as f64;
        let share = ((SMOOTHED_TARGET.1 - samples) / (SMOOTHED_TARGET.1 - SMOOTHED_TARGET.0)).clamp(0.0, 1.0);
        let source =
            Source::new(law, Role::Training).smoothed(law, share).stratified(&mut stream(seed, "strata", 1));
        let training = Transport::new(source, &recipe.fit, own.set_size, seed);
        let held_out = law.part(Role::Validation).sample_count().unwrap_or(usize::MAX);
        let size = own.set_size.min(held_out.min(validation_size / 2) / RUN * RUN);
        let start = problem.initial.part(Role::Training).moments();
        Self {
            validation: (size > 0)
                .then(|| Transport::new(Source::new(law, Role::Validation), &recipe.fit, size, seed)),
            anchor: recipe
                .coupling
                .as_ref()
                .and_then(|leverage| Anchor::new(leverage, start, training.two_draws())),
            weight: TRANSPORT * own.share,
            first_weight: recipe.weight,
            training,
        }
    }

    /// By the target's `[d, B]` values, in units of its `weight`.
    pub fn gradient(&self, starts: &Points, values: &Tensor, weight: f64, iteration: u64) -> Tensor {
        let anchor = self
            .anchor
            .as_ref()
            .map(|anchor| (anchor, starts, ANCHOR / TRANSPORT * self.first_weight / weight));
        self.training.gradient(values, anchor, iteration) * self.weight
    }

    pub fn cost(&self, values: &Tensor) -> f64 {
        self.validation.as_ref().map_or(0.0, |transport| self.weight * transport.cost(values))
    }
}
