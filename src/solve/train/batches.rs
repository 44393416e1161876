//! Draws the batches for training.

use drover::linalg::{self, Matrix, Points};
use drover::problem::{Law, Problem, Role};
use drover::random::{Rng, normal_matrix, stream};
use rand::RngExt;
use rand_distr::StandardNormal;
use tch::{Device, Tensor};

use crate::solve::frame::Frames;
use crate::solve::rollout::Batch;
use crate::solve::tensor;

/// The samples whose nearest neighbours measure a set's spacing.
const PROBES: usize = 64;

pub struct Batches {
    initial: Law,
    /// Turns standard normal draws into the noise that keeps a network from memorising initial samples.
    jitter: Option<Matrix>,
    size: usize,
    seed: u64,
}

impl Batches {
    pub fn new(problem: &Problem, size: usize, smoothing: f64) -> Self {
        let initial = problem.initial.part(Role::Training);
        let is_split = initial.sample_count() != problem.initial.sample_count();
        let mut jitter = Matrix::zeros(problem.states(), problem.states());
        for (start, law) in initial.factors() {
            if let Law::Samples(points) = law {
                let root = linalg::covariance_root(&law.moments().covariance);
                jitter
                    .view_mut((start, start), root.shape())
                    .copy_from(&(root * smoothing * spacing(points)));
            }
        }
        Self { jitter: (is_split && smoothing > 0.0).then_some(jitter), initial, size, seed: problem.seed() }
    }

    pub fn draw(&self, problem: &Problem, frames: &Frames, iteration: u64, device: Device) -> Batch {
        let rng = &mut stream(self.seed, "batch", iteration);
        let mut starts = self.initial.sample_balanced(self.size, rng);
        if let Some(jitter) = &self.jitter {
            starts += jitter * normal_matrix(problem.states(), self.size, rng);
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

/// The median distance to the nearest other point, per coordinate, in units of the points' deviations.
fn spacing(points: &Points) -> f64 {
    let (deviations, _) = linalg::correlation(&linalg::Moments::of(points).covariance);
    let scaled = points
        .map_with_location(|row, _, value| if deviations[row] > 0.0 { value / deviations[row] } else { 0.0 });
    let nearest = |probe: &[f64]| {
        let squares = linalg::each_point(&scaled)
            .map(|other| other.iter().zip(probe).map(|(a, b)| (a - b) * (a - b)).sum::<f64>());
        squares.filter(|&square| square > 0.0).reduce(f64::min).unwrap_or(0.0)
    };
    let mut squares: Vec<f64> = linalg::each_point(&scaled).take(PROBES).map(nearest).collect();
    squares.sort_by(f64::total_cmp);
    (squares[squares.len() / 2] / points.nrows() as f64).sqrt()
}
