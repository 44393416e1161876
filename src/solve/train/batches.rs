//! Draws the batches for training.

use drover::job::{Problem, Role};
use drover::linalg::Points;
use drover::random::{Rng, stream};
use rand::RngExt;
use rand_distr::StandardNormal;

use crate::solve::recipe::Recipe;
use crate::solve::rollout::{Batch, channels};
use crate::solve::source::Source;
use crate::solve::tuning::family::LATER_EVERY;

pub struct Batches {
    initial: Source,
    size: usize,
    /// A batch is made of independent draws of this size.
    set_size: usize,
    /// See [`later_starts`](super::later::later_starts).
    pub later: Option<Points>,
}

impl Batches {
    pub fn new(problem: &Problem, recipe: &Recipe) -> Self {
        let (size, share) = (recipe.settings.batch_size, f64::from(u8::from(recipe.smooths_samples)));
        let mut initial = Source::new(&problem.initial, Role::Training).smoothed(&problem.initial, share);
        let set_size = recipe.targets.iter().find_map(|target| Some(target.sharpness?.set_size));
        if set_size.is_some() {
            initial = initial.stratified(&mut stream(problem.seed(), "strata", 0));
        }
        Self { initial, size, set_size: set_size.unwrap_or(size), later: None }
    }

    pub fn draw(&self, problem: &Problem, iteration: u64) -> Batch {
        let (rng, mut starts) =
            (&mut stream(problem.seed(), "batch", iteration), Points::zeros(problem.states(), self.size));
        for first in (0..self.size).step_by(self.set_size) {
            let count = self.set_size.min(self.size - first);
            starts.columns_mut(first, count).copy_from(&self.initial.draw(count, rng));
        }
        let mut starts = problem.mingled(starts, rng);
        if let Some(later) = &self.later {
            for mut start in starts.column_iter_mut().step_by(LATER_EVERY) {
                start.copy_from(&later.column(rng.random_range(0..later.ncols())));
            }
        }
        Batch { starts, noise: noise(problem, self.size, rng), pushes: Vec::new() }
    }
}

/// The draws of a [`Batch`]. They are antithetic, which halves the work and zeroes their mean.
pub fn noise(problem: &Problem, count: usize, rng: &mut Rng) -> Vec<f32> {
    let channels = channels(&problem.plant);
    let mut draws = vec![0.0; problem.horizon() * channels * count];
    for row in draws.chunks_exact_mut(count) {
        let (drawn, mirrored) = row.split_at_mut(count.div_ceil(2));
        drawn.fill_with(|| rng.sample(StandardNormal));
        mirrored.iter_mut().zip(drawn).for_each(|(mirrored, drawn): (_, &mut f32)| *mirrored = -*drawn);
    }
    draws
}
