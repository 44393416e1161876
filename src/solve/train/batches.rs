//! Draws the batches for training.

use drover::job::{Law, Problem, Role};
use drover::linalg::Points;
use drover::random::{Rng, stream};
use rand::RngExt;
use rand_distr::StandardNormal;

use super::smoothing::Smoothing;
use crate::solve::recipe::Recipe;
use crate::solve::rollout::{Batch, channels};
use crate::solve::tuning::family::LATER_EVERY;

pub struct Batches {
    initial: Law,
    /// For the parts of the initial law that are samples: their coordinates, and their noise.
    smoothings: Vec<(std::ops::Range<usize>, Smoothing)>,
    size: usize,
    /// See [`later_starts`](super::later::later_starts).
    pub later: Option<Points>,
}

impl Batches {
    pub fn new(problem: &Problem, recipe: &Recipe) -> Self {
        let (size, smooths) = (recipe.settings.batch_size, recipe.smooths_samples);
        let initial = problem.initial.part(Role::Training);
        // A set that is too small to split is the law itself.
        let fit = |((start, law), (_, whole)): ((usize, &Law), (usize, &Law))| match law {
            Law::Samples(points) if smooths && law.sample_count() != whole.sample_count() => {
                Some((start..start + points.nrows(), Smoothing::fit(points)))
            }
            _ => None,
        };
        let smoothings =
            initial.factors().into_iter().zip(problem.initial.factors()).filter_map(fit).collect();
        Self { initial, smoothings, size, later: None }
    }

    pub fn draw(&self, problem: &Problem, iteration: u64) -> Batch {
        let rng = &mut stream(problem.seed(), "batch", iteration);
        let mut starts = self.initial.sample_balanced(self.size, rng);
        for (rows, smoothing) in &self.smoothings {
            let mut part = starts.rows_range_mut(rows.clone());
            part += smoothing.perturbation(&part.clone_owned(), rng);
        }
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
