//! The paper's terminal cost: `KL = −H(ρ_i) − E[log det ∇F] − E[log p_f(x_N)]`, without its constant first term.

use drover::linalg::Vector;
use drover::problem::{Law, Problem};
use tch::{Device, Tensor};

use crate::solve::tensor::{self, Reduce, stack, stack_columns};

/// The target's density, as a product of mixtures.
pub struct Likelihood(Vec<Factor>);

struct Factor {
    dims: Tensor,
    /// `[components·size, size]` and `[components·size, 1]`: from an offset to each component's whitened coordinates.
    whitening: Tensor,
    shifts: Tensor,
    log_peaks: Tensor,
}

impl Likelihood {
    /// `origin` is what final states are offsets from. The target must have a smooth density.
    pub fn new(problem: &Problem, origin: &Vector, device: Device) -> Self {
        let factor = |(start, law): (usize, &Law)| {
            let Law::Mixture(components) = law else { unreachable!("a smooth density is made of mixtures") };
            let kernels: Vec<_> = components.iter().filter_map(|component| component.kernel()).collect();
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
        Self(problem.target.factors().into_iter().map(factor).collect())
    }

    /// `−Σ (log det ∇F + log p_f)` over the batch, from `[n, B]` final states and `[N, B]` determinants.
    pub fn total(&self, ends: &Tensor, determinants: &Tensor) -> Tensor {
        let mut total = determinants.abs().log().total();
        for factor in &self.0 {
            let whitened = factor.shifts.addmm(&factor.whitening, &ends.index_select(0, &factor.dims));
            let components = factor.log_peaks.size()[0];
            let terms = &factor.log_peaks
                - (&whitened * &whitened).view([components, -1, ends.size()[1]]).sum_over(1) * 0.5;
            total += if components == 1 { terms.total() } else { terms.logsumexp(0, false).total() };
        }
        -total
    }
}
