//! Which of a target's far-apart modes each start is bound for.
//!
//! The likelihood hardly minds which side of a sharp divide a start falls on, so in training the divides wander, and
//! the modes' shares with them. Transport from the starts to the modes (semi-discrete: its cells are a power diagram)
//! says where they belong, and each trajectory then pays for ending in another mode.

use drover::job::{Component, Law, Problem, Role};
use drover::linalg::{self, Matrix, Points, Vector};
use drover::random::stream;

use crate::solve::plan::{Leverage, TargetFit};
use crate::solve::tuning::modes::{APART, ASSIGNED_STARTS, BALANCING, LEAST_BLUR, LEEWAY};

pub struct Assignment {
    mean: Vector,
    /// A start goes to the component with the highest entry of `slopes·(x − mean) + levels`.
    slopes: Matrix,
    levels: Vector,
    /// For each component, the first of those that it overlaps, by way of any others.
    modes: Vec<usize>,
}

impl Assignment {
    /// For each factor of a `target` with a smooth density.
    pub fn all(problem: &Problem, target: &Law, fit: &TargetFit, leverage: &Leverage) -> Vec<Option<Self>> {
        let rng = &mut stream(problem.seed(), "assignment", 0);
        let starts = problem.initial.part(Role::Training).sample_balanced(ASSIGNED_STARTS, rng);
        let factor = |(first, law): (usize, &Law)| {
            let (Law::Mixture(components), size) = (law, law.dimension()) else { return None };
            let offset =
                |row: usize, column: usize| components[column].mean[row] - fit.moments.mean[first + row];
            let means = fit.whitening.view((first, first), (size, size))
                * Matrix::from_fn(size, components.len(), offset);
            let prices =
                leverage.reach().view((first, first), (size, size)).into_owned().cholesky()?.solve(&means);
            // A gain is then about the product of two offsets in the target's units.
            let prices = &prices * (means.norm_squared() / prices.dot(&means));
            Self::new(components, prices.tr_mul(&leverage.response().rows(first, size)), &starts)
        };
        target.factors().into_iter().map(factor).collect()
    }

    /// A start's gain from going to a component is its row of `slopes` times the start. `None` if there is one mode.
    fn new(components: &[Component], slopes: Matrix, starts: &Points) -> Option<Self> {
        let modes = Some(modes(components)).filter(|modes| modes.iter().any(|&mode| mode > 0))?;
        let mean = starts.column_mean();
        let gains = &slopes * linalg::centred(starts, &mean);
        let mut levels = Vector::zeros(components.len());
        // Sinkhorn's iterations, as the entropy's weight falls by halves.
        let mut blur = Some(gains.amax()).filter(|size| size.is_normal())?;
        for iteration in 1..=BALANCING.0 * BALANCING.1 {
            let mut shares = levels.map(|_| 1.0 / starts.ncols() as f64);
            for gains in gains.column_iter() {
                let mut odds = gains + &levels;
                let best = odds.max();
                odds.apply(|gain| *gain = ((*gain - best) / blur).max(-40.0).exp());
                shares.axpy(odds.sum().recip(), &odds, 1.0);
            }
            for ((level, share), component) in levels.iter_mut().zip(&shares).zip(components) {
                *level += blur * (component.weight * starts.ncols() as f64 / share).ln();
            }
            blur /= if iteration % BALANCING.1 == 0 { 2.0 } else { 1.0 };
        }
        Some(Self { mean, slopes, levels, modes })
    }

    /// A row for each component: 0 where it is of a start's mode or next to that, and elsewhere ever lower. The leeway is
    /// in proportion to the `blur` of the target's annealing, so that it holds back no map that reaches the blurred target.
    pub fn log_masks(&self, starts: &Points, blur: f64) -> Matrix {
        let (mut masks, mut best) = (&self.slopes * linalg::centred(starts, &self.mean), self.levels.clone());
        let sharpness = blur.max(LEAST_BLUR).recip();
        for mut column in masks.column_iter_mut() {
            column += &self.levels;
            best.fill(f64::NEG_INFINITY);
            column.iter().zip(&self.modes).for_each(|(&gain, &mode)| best[mode] = best[mode].max(gain));
            let top = best.max();
            let mask = |mode: usize| (LEEWAY - (top - best[mode]) * sharpness).min(0.0);
            column.iter_mut().zip(&self.modes).for_each(|(own, &mode)| *own = mask(mode));
        }
        masks
    }
}

fn modes(components: &[Component]) -> Vec<usize> {
    let overlap = |first: &Component, second: &Component| {
        let whitening = linalg::whitening(&((&first.covariance + &second.covariance) / 2.0));
        whitening.is_none_or(|whitening| (whitening * (&first.mean - &second.mean)).norm() < APART)
    };
    let mut modes: Vec<_> = (0..components.len()).collect();
    for (place, component) in components.iter().enumerate() {
        for earlier in 0..place {
            let (low, high) = (modes[earlier].min(modes[place]), modes[earlier].max(modes[place]));
            if low != high && overlap(&components[earlier], component) {
                modes.iter_mut().filter(|mode| **mode == high).for_each(|mode| *mode = low);
            }
        }
    }
    modes
}
