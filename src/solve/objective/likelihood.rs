//! The paper's terminal cost: `KL = −H(ρ_i) − E[log det ∇F] − E[log p_f(x_N)]`, without its constant first term.

use drover::job::{Component, Law};
use drover::linalg::Vector;
use tch::{Device, Tensor};

use super::annealing;
use crate::solve::tensor::{Reduce, stack, stack_columns};
use crate::solve::tuning::modes::{TAIL, TAIL_SLOPE};

/// The target's density, as a product of mixtures.
pub struct Likelihood {
    factors: Vec<Factor>,
    has_heavy_tails: bool,
}

struct Factor {
    /// Its first coordinate, and how many it has.
    dims: (i64, i64),
    /// `[components·size, size]` and `[components·size, 1]`: from an offset to each component's whitened coordinates.
    whitening: Tensor,
    shifts: Tensor,
    log_peaks: Tensor,
}

impl Likelihood {
    /// `origin` is what the ends are offsets from. The target must have a smooth density.
    /// With a `progress` of annealing, its modes are blurred accordingly, and get heavy tails.
    pub fn new(target: &Law, origin: &Vector, progress: Option<f64>, device: Device) -> Self {
        let factor = |(start, law): (usize, &Law)| {
            let kernels: Vec<_> = annealing::components(law, progress.unwrap_or(1.0))
                .iter()
                .filter_map(Component::kernel)
                .collect();
            let shifts = kernels
                .iter()
                .map(|kernel| &kernel.whitening * (origin.rows(start, law.dimension()) - &kernel.mean));
            Factor {
                dims: (start as i64, law.dimension() as i64),
                whitening: stack(kernels.iter().map(|kernel| &kernel.whitening), device).flatten(0, 1),
                shifts: stack_columns(shifts, device).flatten(0, 1),
                log_peaks: stack_columns(
                    [Vector::from_fn(kernels.len(), |index, _| kernels[index].log_peak)],
                    device,
                )
                .transpose(0, 1),
            }
        };
        Self {
            factors: target.factors().into_iter().map(factor).collect(),
            has_heavy_tails: progress.is_some(),
        }
    }

    /// The batch's mean of `−log p_f`, from `[d, B]` offsets. `log_masks` are added to each factor's `[components, B]` terms.
    pub fn mean(&self, ends: &Tensor, log_masks: &[Option<Tensor>]) -> Tensor {
        let mut total = Tensor::zeros([], (ends.kind(), ends.device()));
        for (index, factor) in self.factors.iter().enumerate() {
            let whitened =
                factor.shifts.addmm(&factor.whitening, &ends.narrow(0, factor.dims.0, factor.dims.1));
            let components = factor.log_peaks.size()[0];
            let mut energies =
                (&whitened * &whitened).view([components, -1, ends.size()[1]]).sum_over(1) * 0.5;
            if self.has_heavy_tails && components > 1 {
                let knee = TAIL + factor.dims.1 as f64;
                energies =
                    energies.clamp_max(knee) + ((energies - knee).relu() / TAIL_SLOPE).log1p() * TAIL_SLOPE;
            }
            let terms = log_masks
                .get(index)
                .into_iter()
                .flatten()
                .fold(&factor.log_peaks - energies, |terms, masks| terms + masks.unsqueeze(1));
            total += if components == 1 { terms.total() } else { terms.logsumexp(0, false).total() };
        }
        total / -ends.size()[1] as f64
    }
}
