//! Entropic transport between small sets of points, which sees the detail that slices blur.
//!
//! It is a Sinkhorn divergence (Feydy and others, 2019): each end is drawn to where transport takes it in the target,
//! less where transport takes it in another set of ends. Both sets are of one size and drawn alike, so the two pulls
//! cancel on average where the laws agree, however few the points and the iterations.

use drover::linalg::{self, Points};
use drover::random::stream;
use rayon::prelude::*;
use tch::Tensor;

use super::anchor::Anchor;
use super::sinkhorn::Set;
use crate::solve::plan::TargetFit;
use crate::solve::source::Source;
use crate::solve::tensor;
use crate::solve::tuning::shapes::{ITERATIONS, SCORED_SETS};

pub struct Transport {
    source: Source,
    fit: TargetFit,
    /// Of each set.
    size: usize,
    /// ε, in the target's units.
    blur: f64,
    seed: u64,
}

impl Transport {
    pub fn new(source: Source, fit: &TargetFit, size: usize, seed: u64) -> Self {
        let transport = Self { source, fit: fit.clone(), size, blur: 1.0, seed };
        Self { blur: Set::blur(&transport.two_draws()), ..transport }
    }

    /// Two sets of the target, in its units.
    pub fn two_draws(&self) -> [Points; 2] {
        [0, 1].map(|turn| self.draw("blur", turn))
    }

    /// The gradient by `[d, B]` offsets from the target's mean, plus that of an `anchor` for their starts, with its weight.
    pub fn gradient(&self, ends: &Tensor, anchor: Option<(&Anchor, &Points, f64)>, iteration: u64) -> Tensor {
        let whitened = &self.fit.whitening * tensor::points(ends);
        let (sets, mut pulls) = (self.sets(&whitened, usize::MAX), &whitened * 0.0);
        let pull = |(place, pulls): (usize, &mut [f64])| {
            let (wanted, first) = (self.draw("transport", iteration << 20 | place as u64), place * self.size);
            let images = |to: &Set| sets[place].plan(to, self.blur, ITERATIONS).images;
            let mut pull = images(&sets[(place + 1) % sets.len()]) - images(&Set::new(&wanted));
            if let Some((anchor, starts, weight)) = anchor {
                pull += (whitened.columns(first, self.size)
                    - anchor.ends(&starts.columns(first, self.size).into(), &wanted))
                    * weight;
            }
            pulls.copy_from_slice(pull.as_slice());
        };
        pulls.as_mut_slice().par_chunks_exact_mut(self.size * whitened.nrows()).enumerate().for_each(pull);
        tensor::matrix(&(self.fit.whitening.tr_mul(&pulls) / (sets.len() * self.size) as f64), ends.device())
    }

    /// The divergence, on samples of the target that are the same each time.
    pub fn cost(&self, ends: &Tensor) -> f64 {
        let sets = self.sets(&(&self.fit.whitening * tensor::points(ends)), SCORED_SETS);
        let cost =
            |from: &Set, to: &Set| from.plan(to, self.blur, [ITERATIONS[0] * (ITERATIONS[1] + 1), 0]).cost;
        let divergence = |place: usize| {
            let [wanted, more] =
                [place, place ^ 1].map(|place| Set::new(&self.draw("transport score", place as u64)));
            cost(&sets[place], &wanted)
                - 0.5 * (cost(&sets[place], &sets[(place + 1) % sets.len()]) + cost(&wanted, &more))
        };
        (0..sets.len()).into_par_iter().map(divergence).collect::<Vec<_>>().iter().sum::<f64>()
            / sets.len() as f64
    }

    /// At `most` so many whole sets.
    fn sets(&self, points: &Points, most: usize) -> Vec<Set> {
        let set = |place: usize| Set::new(&points.columns(place * self.size, self.size).into());
        (0..(points.ncols() / self.size).min(most)).map(set).collect()
    }

    fn draw(&self, purpose: &str, turn: u64) -> Points {
        let points = self.source.draw(self.size, &mut stream(self.seed, purpose, turn));
        &self.fit.whitening * linalg::centred(&points, &self.fit.moments.mean)
    }
}
