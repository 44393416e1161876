//! Adam, and SOAP: Adam in the eigenbasis of a matrix's gradient covariances (Vyas et al., 2024).
//!
//! libtorch's own optimisers cannot save their state, which resuming needs. Each parameter here is a
//! stack of one matrix per step, so every operation serves all steps at once.

use tch::Tensor;

use crate::solve::knob;

/// Larger sides keep their own basis, since an eigendecomposition would cost more than it gains.
const LARGEST_ROTATED_SIDE: i64 = 128;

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
    /// In the parameter's basis.
    mean: Tensor,
    /// In the rotated basis.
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
                (settings.rotates && (2..=knob("SIDE", LARGEST_ROTATED_SIDE as f64) as i64).contains(&size))
                    .then(|| Side { covariance: identity() * 0.0, basis: identity() })
            };
            Slot { mean: parameter.zeros_like(), square: parameter.zeros_like(), sides: [side(1), side(2)] }
        };
        Self { settings, slots: parameters.iter().map(slot).collect() }
    }

    /// Takes the step number `count`, from 1, with a learning rate for each parameter. Call it without autograd.
    pub fn step(
        &mut self,
        parameters: &mut [Tensor],
        gradients: &[Tensor],
        rates: impl Iterator<Item = f64>,
        count: u64,
    ) {
        let Settings { momentum, memory, weight_decay, .. } = self.settings;
        let unbiased = |decay: f64| (1.0 - decay) / (1.0 - decay.powf(count as f64));
        for (((slot, parameter), gradient), rate) in
            self.slots.iter_mut().zip(parameters).zip(gradients).zip(rates)
        {
            slot.observe(gradient, knob("COVMEM", memory), count);
            let rotated = slot.rotate(gradient);
            let _ = slot.mean.lerp_(gradient, unbiased(momentum));
            let _ = slot.square.lerp_(&(&rotated * &rotated), unbiased(memory));
            let direction = slot.rotate_back(slot.rotate(&slot.mean) * (&slot.square + 1e-18).rsqrt());
            if weight_decay > 0.0 {
                *parameter *= 1.0 - rate * weight_decay;
            }
            *parameter -= direction * rate;
        }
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
    /// Updates the covariances, and now and then their eigenvectors: often at first, when they change fast.
    fn observe(&mut self, gradient: &Tensor, memory: f64, count: u64) {
        let period = (count / 4 + 1).next_power_of_two().min(knob("PERIOD", 32.0) as u64);
        for (axis, side) in self.sides.iter_mut().enumerate() {
            let Some(Side { covariance, basis }) = side else { continue };
            let facing = if axis == 0 { gradient.shallow_clone() } else { gradient.transpose(1, 2) };
            let _ = covariance.baddbmm_(&facing, &facing.transpose(1, 2));
            if !count.is_multiple_of(period) {
                continue;
            }
            let size = covariance.diagonal(0, 1, 2).amax(1, true).unsqueeze(2) + 1e-30;
            let new = (&*covariance / size).linalg_eigh("L").1;
            // Each new direction inherits the squared gradients of the old ones that it overlaps.
            let overlap = basis.transpose(1, 2).bmm(&new).square();
            self.square.copy_(&if axis == 0 {
                overlap.transpose(1, 2).bmm(&self.square)
            } else {
                self.square.bmm(&overlap)
            });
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
