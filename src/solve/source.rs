//! Draws from a law for training: smoothed where it is known by samples, and spread evenly where detail matters.

use std::ops::Range;

use drover::job::{FEWEST_TO_SPLIT, Law, Role};
use drover::linalg::{self, Moments, Points};
use drover::random::{Rng, stream};
use rand::RngExt;
use rand::seq::SliceRandom;

use super::smoothing::Smoothing;
use super::tuning::shapes::FEW_DIMENSIONS;
use super::tuning::smoothing::{MOST_CENTERS, POOL};

pub struct Source {
    law: Law,
    /// For the parts that are samples: their coordinates, and their noise.
    smoothings: Vec<(Range<usize>, Smoothing)>,
    /// Samples in the order of a k-d tree, so that each run of them is a compact cell.
    strata: Option<Points>,
}

impl Source {
    /// The part of `whole` that serves `role`, as it is.
    pub fn new(whole: &Law, role: Role) -> Self {
        Self { law: whole.part(role), smoothings: Vec::new(), strata: None }
    }

    /// With `share` of the noise that its samples call for. A set that is too small to split is the law itself.
    pub fn smoothed(mut self, whole: &Law, share: f64) -> Self {
        let fit = |((start, law), (_, whole)): ((usize, &Law), (usize, &Law))| {
            whole.sample_count().filter(|&count| count >= FEWEST_TO_SPLIT && share > 0.0)?;
            let smoothing = match law {
                Law::Samples(points) => Smoothing::fit(points, share),
                _ => Smoothing::fit(
                    &law.sample(law.sample_count()?.min(MOST_CENTERS), &mut stream(0, "smoothing", 0)),
                    share,
                ),
            };
            Some((start..start + law.dimension(), smoothing))
        };
        self.smoothings = self.law.factors().into_iter().zip(whole.factors()).filter_map(fit).collect();
        self
    }

    /// Each draw then has one point from each of as many cells of equal mass. In a few dimensions that takes away
    /// most of its noise. In more, it changes nothing.
    pub fn stratified(mut self, rng: &mut Rng) -> Self {
        if self.law.dimension() > FEW_DIMENSIONS {
            return self;
        }
        let pool = match &self.law {
            Law::Samples(points) if points.ncols() <= POOL => Points::clone(points),
            law => law.sample_balanced(POOL, rng),
        };
        let deviations =
            Moments::of(&pool).covariance.diagonal().map(|variance| variance.sqrt().max(f64::MIN_POSITIVE));
        let mut order: Vec<_> = linalg::each_point(&pool).collect();
        sort_by_cells(&mut order, deviations.as_slice());
        self.strata =
            Some(Points::from_iterator(pool.nrows(), pool.ncols(), order.into_iter().flatten().copied()));
        self
    }

    /// In random order.
    pub fn draw(&self, count: usize, rng: &mut Rng) -> Points {
        let mut points = match &self.strata {
            None => self.law.sample_balanced(count, rng),
            Some(strata) => {
                let pick =
                    |cell: usize| (cell * strata.ncols() + rng.random_range(0..strata.ncols())) / count;
                let mut picks: Vec<_> = (0..count).map(pick).collect();
                picks.shuffle(rng);
                strata.select_columns(&picks)
            }
        };
        for (rows, smoothing) in &self.smoothings {
            let mut part = points.rows_range_mut(rows.clone());
            part += smoothing.perturbation(&part.clone_owned(), rng);
        }
        points
    }
}

/// Halves the points across the coordinate in which they are widest for its `units`, and each half again.
fn sort_by_cells(points: &mut [&[f64]], units: &[f64]) {
    if points.len() <= 2 {
        return;
    }
    let spread = |axis: usize| {
        let mean = points.iter().map(|point| point[axis]).sum::<f64>() / points.len() as f64;
        points.iter().map(|point| (point[axis] - mean).abs()).sum::<f64>() / units[axis]
    };
    let spreads: Vec<_> = (0..units.len()).map(spread).collect();
    let axis = (0..units.len()).max_by(|&a, &b| spreads[a].total_cmp(&spreads[b])).unwrap_or(0);
    let middle = points.len() / 2;
    points.select_nth_unstable_by(middle, |a, b| a[axis].total_cmp(&b[axis]));
    let (low, high) = points.split_at_mut(middle);
    sort_by_cells(low, units);
    sort_by_cells(high, units);
}
