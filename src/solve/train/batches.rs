//! Draws the batches for training.

use drover::problem::{Law, Problem, Role};
use drover::random::{Rng, stream};
use rand::RngExt;
use rand_distr::StandardNormal;
use tch::{Device, Tensor};

use super::smoothing::Smoothing;
use crate::solve::frame::Frames;
use crate::solve::rollout::Batch;
use crate::solve::tensor;

pub struct Batches {
    initial: Law,
    /// For the parts of the initial law that are samples: their coordinates, and their noise.
    smoothings: Vec<(std::ops::Range<usize>, Smoothing)>,
    size: usize,
}

impl Batches {
    pub fn new(problem: &Problem, size: usize, smooths: bool) -> Self {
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
        Self { initial, smoothings, size }
    }

    pub fn draw(&self, problem: &Problem, frames: &Frames, iteration: u64, device: Device) -> Batch {
        let rng = &mut stream(problem.seed(), "batch", iteration);
        let mut starts = self.initial.sample_balanced(self.size, rng);
        for (rows, smoothing) in &self.smoothings {
            let mut part = starts.rows_range_mut(rows.clone());
            part += smoothing.perturbation(&part.clone_owned(), rng);
        }
        Batch { starts: frames.starts(&starts, device), noise: noise(problem, self.size, rng, device) }
    }
}

/// `[N, n, count]` draws of `D·w`. They come in opposite pairs, which halves the work and zeroes their mean.
pub fn noise(problem: &Problem, count: usize, rng: &mut Rng, device: Device) -> Option<Tensor> {
    let matrix = problem.plant.noise.as_ref()?;
    let shape = [problem.horizon(), matrix.ncols(), count.div_ceil(2)];
    let draws: Vec<f32> = (0..shape.iter().product()).map(|_| rng.sample(StandardNormal)).collect();
    let half = tensor::matrix(matrix, device)
        .expand([shape[0] as i64, -1, -1], false)
        .bmm(&tensor::from_values(&draws, &shape, device));
    Some(Tensor::cat(&[&half, &half.neg()], 2).narrow(2, 0, count as i64))
}
