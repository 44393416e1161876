//! The paper's terminal cost: `KL = −H(ρ_i) − E[log det ∇F] − E[log p_f(x_N)]`, without its constant first term.

use drover::linalg::Vector;
use drover::problem::{Component, Law, Problem};
use tch::{Device, Tensor};

use super::annealing;
use crate::solve::tensor::{self, Reduce, stack, stack_columns};

/// Past about this energy, heavy tails grow like a logarithm. A continuous map must leave a few states
/// between the modes, and at their true energy it would be cheaper to give a mode up.
const TAIL: f64 = 12.0;
const TAIL_SLOPE: f64 = 4.0;

/// The target's density, as a product of mixtures.
pub struct Likelihood {
    factors: Vec<Factor>,
    has_heavy_tails: bool,
}

struct Factor {
    dims: Tensor,
    /// `[components·size, size]` and `[components·size, 1]`: from an offset to each component's whitened coordinates.
    whitening: Tensor,
    shifts: Tensor,
    log_peaks: Tensor,
}

impl Likelihood {
    /// `origin` is what final states are offsets from. The target must have a smooth density.
    /// With a `progress` of annealing, its modes are blurred accordingly, and get heavy tails.
    pub fn new(problem: &Problem, origin: &Vector, progress: Option<f64>, device: Device) -> Self {
        let factor = |(start, law): (usize, &Law)| {
            let kernels: Vec<_> = annealing::components(law, progress.unwrap_or(1.0))
                .iter()
                .filter_map(Component::kernel)
                .collect();
            let dims = &problem.target_dims[start..start + law.dimension()];
            let shifts =
                kernels.iter().map(|kernel| &kernel.whitening * (origin.select_rows(dims) - &kernel.mean));
            Factor {
                dims: tensor::indices(dims, device),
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
            factors: problem.target.factors().into_iter().map(factor).collect(),
            has_heavy_tails: progress.is_some(),
        }
    }

    /// The batch's mean of `−log p_f`, from `[n, B]` final offsets.
    pub fn mean(&self, ends: &Tensor) -> Tensor {
        let mut total = Tensor::zeros([], (ends.kind(), ends.device()));
        for factor in &self.factors {
            let whitened = factor.shifts.addmm(&factor.whitening, &ends.index_select(0, &factor.dims));
            let components = factor.log_peaks.size()[0];
            let mut energies =
                (&whitened * &whitened).view([components, -1, ends.size()[1]]).sum_over(1) * 0.5;
            if self.has_heavy_tails && components > 1 {
                let knee = TAIL + factor.dims.size()[0] as f64;
                energies =
                    energies.clamp_max(knee) + ((energies - knee).relu() / TAIL_SLOPE).log1p() * TAIL_SLOPE;
            }
            let terms = &factor.log_peaks - energies;
            total += if components == 1 { terms.total() } else { terms.logsumexp(0, false).total() };
        }
        total / -ends.size()[1] as f64
    }
}
