//! A terminal cost on samples alone, which needs no density and no Jacobian.
//!
//! It is the KL divergence between the Gaussian fits of the end and the target, plus what those fits
//! miss: the sliced squared Wasserstein distance between the two shapes (Rabin and others, 2011). So it is the true KL for
//! Gaussians, and mass that belongs to a far-off mode is pulled there however wide the gap.

use drover::job::Law;
use drover::linalg::{self, Matrix};
use drover::random::{Rng, normal_matrix};
use rayon::prelude::*;
use tch::{Device, Kind, Tensor};

use crate::solve::plan::TargetFit;
use crate::solve::tensor::{self, Reduce};
use crate::solve::tuning::sliced::{DIRECTIONS, LARGE_BATCH, RIDGE, SETS, SHAPE_WEIGHT, TARGET_SAMPLES};

pub struct Sliced {
    whitening: Tensor,
    target_precision: Tensor,
    target_log_det: f64,
    ridge: Tensor,
    /// For each set: `[DIRECTIONS, d]` unit vectors, and `[DIRECTIONS, count]` quantiles of the target
    /// along them, with mean zero and variance one.
    sets: Vec<(Tensor, Tensor)>,
    shape_weight: f64,
}

impl Sliced {
    /// For batches of `count` ends, which are offsets from the target's mean. `weight` multiplies the shapes' part.
    pub fn new(
        target: &Law,
        fit: &TargetFit,
        (count, weight): (usize, f64),
        rng: &mut Rng,
        device: Device,
    ) -> Self {
        let TargetFit { moments, whitening } = fit;
        let d = whitening.nrows();
        let pool = target.sample_balanced(TARGET_SAMPLES.next_multiple_of(count), rng);
        let pool = whitening * linalg::centred(&pool, &moments.mean);
        let sets = if count > LARGE_BATCH.0 { LARGE_BATCH.1 } else { SETS };
        let directions: Vec<_> = (0..sets).map(|_| directions(d, rng)).collect();
        let quantiles: Vec<_> =
            directions.par_iter().map(|directions| quantiles(&(directions * &pool), count)).collect();
        let ridge = Matrix::identity(d, d) * RIDGE;
        let covariance = linalg::Moments::of(&pool).covariance + &ridge;
        Self {
            whitening: tensor::matrix(whitening, device),
            target_log_det: linalg::log_det(&covariance).expect("the ridge makes it positive definite"),
            target_precision: tensor::matrix(&covariance.lu().try_inverse().expect("as above"), device)
                .to_kind(Kind::Double),
            ridge: tensor::matrix(&ridge, device).to_kind(Kind::Double),
            sets: directions
                .iter()
                .zip(&quantiles)
                .map(|(a, b)| (tensor::matrix(a, device), tensor::matrix(b, device)))
                .collect(),
            shape_weight: weight * SHAPE_WEIGHT * d as f64,
        }
    }

    /// The whole cost of `[d, B]` offsets. `turn` picks the directions; `None` uses them all.
    pub fn cost(&self, ends: &Tensor, turn: Option<u64>) -> Tensor {
        let (mean, centred) = self.whiten(ends);
        let wide = centred.to_kind(Kind::Double);
        let covariance = wide.mm(&wide.tr()) / ends.size()[1] as f64 + &self.ridge;
        let spread = (&covariance * &self.target_precision).total() - covariance.logdet()
            + (self.target_log_det - mean.size()[0] as f64);
        (mean.square().total() + spread.to_kind(Kind::Float)) * 0.5 + self.shape_of(&centred, turn)
    }

    /// Only the part that compares shapes.
    pub fn shape(&self, ends: &Tensor, turn: u64) -> Tensor {
        self.shape_of(&self.whiten(ends).1, Some(turn))
    }

    fn whiten(&self, ends: &Tensor) -> (Tensor, Tensor) {
        let whitened = self.whitening.mm(ends);
        let mean = whitened.mean_over(1);
        let centred = whitened - &mean;
        (mean, centred)
    }

    fn shape_of(&self, centred: &Tensor, turn: Option<u64>) -> Tensor {
        let sets = turn.map_or(self.sets.as_slice(), |turn| {
            std::slice::from_ref(&self.sets[turn as usize % self.sets.len()])
        });
        let distance = |(directions, quantiles): &(Tensor, Tensor)| {
            let sorted = directions.mm(centred).sort(1, false).0;
            // The best-fitting multiple of the quantiles, since the spread is the other term's business.
            let fitted = (&sorted * quantiles).mean_over(1).detach() * quantiles;
            (sorted - fitted).square().mean(None::<Kind>)
        };
        sets.iter().map(distance).sum::<Tensor>() * (self.shape_weight / sets.len() as f64)
    }
}

/// Unit vectors in random orthogonal groups, which cover the sphere more evenly than independent ones.
fn directions(d: usize, rng: &mut Rng) -> Matrix {
    let groups: Vec<_> = (0..DIRECTIONS.div_ceil(d)).map(|_| normal_matrix(d, d, rng).qr().q()).collect();
    Matrix::from_fn(DIRECTIONS, d, |row, column| groups[row / d][(column, row % d)])
}

/// For each row, the means of `count` equal slices of its sorted values, standardised.
fn quantiles(projections: &Matrix, count: usize) -> Matrix {
    let mut quantiles = Matrix::zeros(projections.nrows(), count);
    for (mut row, values) in quantiles.row_iter_mut().zip(projections.row_iter()) {
        let mut values: Vec<f64> = values.iter().copied().collect();
        values.sort_unstable_by(f64::total_cmp);
        let slices = values.chunks_exact(values.len() / count);
        row.iter_mut().zip(slices).for_each(|(quantile, slice)| *quantile = slice.iter().sum());
        row.add_scalar_mut(-row.mean());
        row /= row.variance().sqrt().max(f64::MIN_POSITIVE);
    }
    quantiles
}
