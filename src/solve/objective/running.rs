//! The running cost of a batch: control effort, state cost and soft potentials.

use std::collections::BTreeMap;

use drover::linalg::{Matrix, Vector};
use drover::problem::{Potential, Problem};
use tch::{Device, Tensor};

use crate::solve::frame::Frames;
use crate::solve::rollout::Paths;
use crate::solve::tensor::{self, Reduce, stack, stack_columns};

pub struct RunningCost {
    control: Quadratic,
    state: Option<Quadratic>,
    potentials: Vec<Potentials>,
    /// `[N, m, 1]` each, as offsets like the controls.
    bounds: Option<(Tensor, Tensor)>,
}

impl RunningCost {
    pub fn new(problem: &Problem, frames: &Frames, device: Device) -> Self {
        let origins = &frames.origins[..problem.horizon()];
        let offsets: Vec<_> = frames.steps.iter().map(|frame| frame.offset.clone()).collect();
        let from_offsets =
            |limit: &Vector| stack_columns(offsets.iter().map(|offset| limit - offset), device);
        let mut groups: BTreeMap<&[usize], Vec<&Potential>> = BTreeMap::new();
        problem
            .potentials
            .iter()
            .for_each(|potential| groups.entry(&potential.dims).or_default().push(potential));
        Self {
            control: Quadratic::new(&problem.control_cost, &offsets, device),
            state: (problem.state_cost.amax() > 0.0)
                .then(|| Quadratic::new(&problem.state_cost, origins, device)),
            potentials: groups.values().map(|group| Potentials::new(group, origins, device)).collect(),
            bounds: problem
                .bounds
                .as_ref()
                .map(|bounds| (from_offsets(&bounds.low), from_offsets(&bounds.high))),
        }
    }

    /// The part of the cost that no policy changes. It is kept apart, in f64, because it can dwarf the rest.
    pub fn constant(&self) -> f64 {
        self.control.constant + self.state.as_ref().map_or(0.0, |state| state.constant)
    }

    /// The rest of the cost, summed over the batch. Then, with bounds, the price of demanding more than
    /// they allow: the clamp passes no gradient, so a control that is stuck there needs this to come back.
    pub fn totals(&self, paths: &Paths) -> (Tensor, Option<Tensor>) {
        let applied =
            self.bounds.as_ref().map(|(low, high)| paths.controls.clamp_tensor(Some(low), Some(high)));
        let mut total = self.control.total(applied.as_ref().unwrap_or(&paths.controls));
        let states = || paths.states.narrow(0, 0, paths.controls.size()[0]);
        if let Some(state) = &self.state {
            total += state.total(&states());
        }
        for group in &self.potentials {
            total += group.total(&states());
        }
        let excess = applied.map(|applied| &paths.controls - applied);
        (total, excess.map(|excess| (self.control.weight.bmm(&excess) * excess).total() * 0.01))
    }
}

/// `(c + δ)'·W·(c + δ) = c'·W·c + δ'·(W·δ + 2·W·c)`, summed over the steps.
struct Quadratic {
    constant: f64,
    weight: Tensor,
    slopes: Tensor,
}

impl Quadratic {
    fn new(weight: &Matrix, centers: &[Vector], device: Device) -> Self {
        Self {
            constant: centers.iter().map(|center| center.dot(&(weight * center))).sum(),
            weight: stack(centers.iter().map(|_| weight), device),
            slopes: stack_columns(centers.iter().map(|center| weight * center * 2.0), device),
        }
    }

    fn total(&self, offsets: &Tensor) -> Tensor {
        (self.slopes.baddbmm(&self.weight, offsets, 1, 1) * offsets).total()
    }
}

/// Potentials on the same coordinates. Their exponents are affine in `(δ, δ²)`, so one product gives them all.
struct Potentials {
    dims: Tensor,
    /// `[N, potentials, 2·dims]` and `[N, potentials, 1]`.
    slopes: Tensor,
    intercepts: Tensor,
    weights: Tensor,
}

impl Potentials {
    fn new(group: &[&Potential], origins: &[Vector], device: Device) -> Self {
        let dims = &group[0].dims;
        let offset =
            |step: usize, index: usize| group[index].center.at(step) - origins[step].select_rows(dims);
        let slopes = |step| {
            Matrix::from_fn(group.len(), 2 * dims.len(), |index, column| {
                offset(step, index).get(column).map_or(-1.0, |offset| 2.0 * offset)
                    / group[index].radius.powi(2)
            })
        };
        let intercepts = |step| {
            Vector::from_fn(group.len(), |index, _| {
                -offset(step, index).norm_squared() / group[index].radius.powi(2)
            })
        };
        Self {
            dims: tensor::indices(dims, device),
            slopes: stack((0..origins.len()).map(slopes), device),
            intercepts: stack_columns((0..origins.len()).map(intercepts), device),
            weights: stack_columns([Vector::from_fn(group.len(), |index, _| group[index].weight)], device),
        }
    }

    fn total(&self, states: &Tensor) -> Tensor {
        let picked = states.index_select(1, &self.dims);
        let exponents =
            self.intercepts.baddbmm(&self.slopes, &Tensor::cat(&[&picked, &(&picked * &picked)], 1), 1, 1);
        // Clamping spares subnormal numbers, which are slow. Where it acts the gradient is as good as
        // zero anyway, so it happens in place, out of autograd's sight.
        let _ = exponents.detach().clamp_(-30.0, 0.0);
        (exponents.exp().sum_over(2) * &self.weights).total()
    }
}
