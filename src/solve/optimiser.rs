//! Adam, and SOAP: Adam in the eigenbasis of a matrix's gradient covariances (Vyas et al., 2024).
//!
//! libtorch's own optimisers cannot save their state, which resuming needs. Each parameter here is a
//! stack of one matrix per step, so every operation serves all steps at once.

use rayon::prelude::*;
use tch::Tensor;

use super::tensor::{eigenvectors, on_any_thread};
use super::tuning::optimiser::{LARGEST_ROTATED_SIDE, LONGEST_PERIOD};

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// Whether this is SOAP.
    pub rotates: bool,
    pub momentum: f64,
    /// The decay of the squared gradients, and of the covariances.
    pub memory: f64,
    /// AdamW's decoupled decay.
    pub weight_decay: f64,
}

pub struct Optimiser {
    settings: Settings,
    slots: Vec<Slot>,
}

struct Slot {
    /// The running means of the gradient and of its square, in the rotated basis.
    mean: Tensor,
    square: Tensor,
    /// For the rows and for the columns.
    sides: [Option<Side>; 2],
}

struct Side {
    covariance: Tensor,
    /// Eigenvectors, as columns.
    basis: Tensor,
}

impl Optimiser {
    pub fn new(settings: Settings, parameters: &[Tensor]) -> Self {
        let slot = |parameter: &Tensor| {
            let side = |axis: usize| {
                let (steps, size) = (parameter.size()[0], parameter.size()[axis]);
                let identity =
                    || Tensor::eye(size, (parameter.kind(), parameter.device())).repeat([steps, 1, 1]);
                (settings.rotates && (2..=LARGEST_ROTATED_SIDE).contains(&size))
                    .then(|| Side { covariance: identity() * 0.0, basis: identity() })
            };
            Slot { mean: parameter.zeros_like(), square: parameter.zeros_like(), sides: [side(1), side(2)] }
        };
        Self { settings, slots: parameters.iter().map(slot).collect() }
    }

    /// Takes the step number `count`, from 1, with a learning rate for each parameter.
    pub fn step(
        &mut self,
        parameters: &[Tensor],
        gradients: Vec<Tensor>,
        rates: impl Iterator<Item = f64>,
        count: u64,
    ) {
        let settings = self.settings;
        let work: Vec<_> = self
            .slots
            .iter_mut()
            .zip(parameters.iter().map(Tensor::detach))
            .zip(gradients)
            .zip(rates)
            .collect();
        work.into_par_iter().for_each(|(((slot, parameter), gradient), rate)| {
            on_any_thread(|| slot.step(settings, parameter, &gradient, rate, count))
        });
    }

    /// All that a checkpoint must hold, in a fixed order.
    pub fn state(&self) -> Vec<&Tensor> {
        let mut state = Vec::new();
        for slot in &self.slots {
            state.extend([&slot.mean, &slot.square]);
            state.extend(slot.sides.iter().flatten().flat_map(|side| [&side.covariance, &side.basis]));
        }
        state
    }
}

impl Slot {
    fn step(&mut self, settings: Settings, mut parameter: Tensor, gradient: &Tensor, rate: f64, count: u64) {
        let unbiased = |decay: f64| (1.0 - decay) / (1.0 - decay.powf(count as f64));
        self.observe(gradient, settings.memory, count);
        let rotated = self.rotate(gradient);
        let _ = self.mean.lerp_(&rotated, unbiased(settings.momentum));
        let _ = self.square.lerp_(&(&rotated * &rotated + 1e-18), unbiased(settings.memory));
        if settings.weight_decay > 0.0 {
            parameter *= 1.0 - rate * settings.weight_decay;
        }
        parameter -= self.rotate_back(&self.mean / self.square.sqrt()) * rate;
    }

    /// Updates the covariances, and now and then their eigenvectors: often at first, when they change fast.
    fn observe(&mut self, gradient: &Tensor, memory: f64, count: u64) {
        let period = (count / 4 + 1).next_power_of_two().min(LONGEST_PERIOD);
        for (axis, side) in self.sides.iter_mut().enumerate() {
            let Some(Side { covariance, basis }) = side else {
                continue;
            };
            let facing = if axis == 0 { gradient.shallow_clone() } else { gradient.transpose(1, 2) };
            let _ = covariance.baddbmm_(&facing, &facing.transpose(1, 2));
            if !count.is_multiple_of(period) {
                continue;
            }
            let size = covariance.diagonal(0, 1, 2).amax(1, true).unsqueeze(2) + 1e-30;
            // Any orthogonal basis gives a valid step, so the old one stays if no new one is found.
            let new = eigenvectors(&(&*covariance / size)).unwrap_or_else(|| basis.copy());
            // LAPACK can also return NaN without an error, for a matrix whose entries are all but zero.
            let new = new.where_self(&new.sum_dim_intlist(&[1_i64, 2][..], true, None).isfinite(), basis);
            // Each new direction inherits the moments of the old ones that it overlaps.
            let overlap = basis.transpose(1, 2).bmm(&new);
            for (moment, overlap) in [(&mut self.square, overlap.square()), (&mut self.mean, overlap)] {
                let moved =
                    if axis == 0 { overlap.transpose(1, 2).bmm(moment) } else { moment.bmm(&overlap) };
                moment.copy_(&moved);
            }
            basis.copy_(&new);
            *covariance *= memory.powf(period as f64);
        }
    }

    fn rotate(&self, matrix: &Tensor) -> Tensor {
        let [rows, columns] = &self.sides;
        let matrix = rows
            .as_ref()
            .map_or_else(|| matrix.shallow_clone(), |side| side.basis.transpose(1, 2).bmm(matrix));
        columns.iter().fold(matrix, |matrix, side| matrix.bmm(&side.basis))
    }

    fn rotate_back(&self, matrix: Tensor) -> Tensor {
        let [rows, columns] = &self.sides;
        let matrix = rows.iter().fold(matrix, |matrix, side| side.basis.bmm(&matrix));
        columns.iter().fold(matrix, |matrix, side| matrix.bmm(&side.basis.transpose(1, 2)))
    }
}
