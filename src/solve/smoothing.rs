//! Noise for samples, so that a network learns their law and not the points.
//!
//! Each whitened coordinate z becomes `√(1 − h²)·z + h·ε`, which keeps the mean and the covariance.
//! The widths h are those of the kernel density estimate that best predicts left-out points: small across
//! sharp features, and up to 1 for a coordinate that is plain Gaussian noise.

use drover::linalg::{self, Matrix, Moments, Points, Vector};
use drover::random::{Rng, normal_matrix};
use rayon::prelude::*;

use crate::solve::tuning::smoothing::{MOST_CENTERS, NARROWEST_SHARE, QUERIES, STRIDES};

pub struct Smoothing {
    mean: Vector,
    /// Applied to a point's offset from the mean, and to standard normal draws.
    shrink: Matrix,
    noise: Matrix,
}

impl Smoothing {
    /// With `share` of the best widths. `points` must be in random order.
    pub fn fit(points: &Points, share: f64) -> Self {
        let Moments { mean, covariance } = Moments::of(points);
        let (deviations, correlations) = linalg::correlation(&covariance);
        // Directions without variance stay as they are. The symmetric root keeps the user's axes apart.
        let inverse_root =
            linalg::map_spectrum(
                &correlations,
                |value| {
                    if value > 1e-10 { value.sqrt().recip() } else { 0.0 }
                },
            );
        let whitening = inverse_root
            * Matrix::from_diagonal(&deviations.map(|value| if value > 0.0 { value.recip() } else { 0.0 }));
        let centers = points.columns(0, points.ncols().min(MOST_CENTERS)).into_owned();
        let widths = best_widths(&(&whitening * linalg::centred(&centers, &mean)).transpose().cast());
        // The network smooths too, so narrow kernels are narrowed further.
        let widths = widths.map(|width| share * width * (NARROWEST_SHARE + (1.0 - NARROWEST_SHARE) * width));
        let root = linalg::covariance_root(&covariance);
        let shrink = &root
            * Matrix::from_diagonal(&widths.map(|width| (1.0 - width * width).sqrt() - 1.0))
            * whitening;
        Self { mean, shrink, noise: root * Matrix::from_diagonal(&widths) }
    }

    /// What to add to `points`.
    pub fn perturbation(&self, points: &Points, rng: &mut Rng) -> Points {
        &self.shrink * linalg::centred(points, &self.mean)
            + &self.noise * normal_matrix(points.nrows(), points.ncols(), rng)
    }
}

/// Coordinate ascent on the leave-one-out likelihood. `whitened` has a column per coordinate.
fn best_widths(whitened: &nalgebra::DMatrix<f32>) -> Vector {
    let (count, dimension) = whitened.shape();
    let mut widths = Vector::repeat(dimension, (count as f64).powf(-1.0 / (dimension as f64 + 4.0)));
    let coordinate = |index: usize| &whitened.as_slice()[index * count..][..count];
    // For each query, the log of each center's kernel at it. A point's repeats are left out with it.
    let own_or_other = |query: usize, center: usize| {
        if whitened.row(query) == whitened.row(center) { f32::NEG_INFINITY } else { 0.0 }
    };
    let mut logs: Vec<Vec<f32>> = (0..count.min(QUERIES))
        .map(|query| (0..count).map(|center| own_or_other(query, center)).collect())
        .collect();
    let add = |logs: &mut [Vec<f32>], values: &[f32], width: f64, sign: f32| {
        logs.par_iter_mut().zip(values).for_each(|(logs, &query)| {
            logs.iter_mut()
                .zip(log_kernels(values, query, width))
                .for_each(|(log, term)| *log += sign * term);
        });
    };
    (0..dimension).for_each(|index| add(&mut logs, coordinate(index), widths[index], 1.0));
    for stride in STRIDES {
        for index in 0..dimension {
            let (values, width) = (coordinate(index), widths[index]);
            add(&mut logs, values, width, -1.0);
            let trials = [width, width / stride, (width * stride).min(1.0)]
                .map(|trial| (likelihood(&logs, values, trial), trial));
            widths[index] = trials
                .into_iter()
                .reduce(|best, trial| if trial.0 > best.0 { trial } else { best })
                .map_or(width, |best| best.1);
            add(&mut logs, values, widths[index], 1.0);
        }
    }
    widths
}

fn log_kernels(centers: &[f32], query: f32, width: f64) -> impl Iterator<Item = f32> {
    let (kept, sharpness, log_width) =
        ((1.0 - width * width).sqrt() as f32, (0.5 / (width * width)) as f32, width.ln() as f32);
    centers.iter().map(move |center| -sharpness * (query - kept * center).powi(2) - log_width)
}

/// The queries' log-likelihood, when one more coordinate with these `values` and this `width` joins `logs`.
fn likelihood(logs: &[Vec<f32>], values: &[f32], width: f64) -> f64 {
    let at = |(logs, &query): (&Vec<f32>, &f32)| {
        let terms: Vec<f32> =
            logs.iter().zip(log_kernels(values, query, width)).map(|(log, term)| log + term).collect();
        let largest =
            terms.iter().fold(f32::MIN, |largest, &term| if term > largest { term } else { largest });
        let sum: f32 =
            terms.iter().filter(|&&term| term > largest - 8.0).map(|term| (term - largest).exp()).sum();
        f64::from(largest + sum.ln())
    };
    logs.par_iter().zip(values).map(at).collect::<Vec<_>>().iter().sum()
}
