//! The running cost of a batch: control effort, state cost and soft potentials.
//!
//! These are the largest tensors of an iteration, so their gradients are written out: autograd would
//! pass over them three times as often.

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

    /// The rest of the cost, summed over the batch.
    pub fn total(&self, paths: &Paths) -> Tensor {
        let states = paths.states.narrow(0, 0, paths.controls.size()[0]);
        let control = self.control.total(&self.applied(&paths.controls));
        let others = self.state.iter().map(|state| state.total(&states));
        others
            .chain(self.potentials.iter().map(|group| group.total(&states)))
            .fold(control, |sum, term| sum + term)
    }

    /// `scale` times the gradient of [`RunningCost::total`], by the states and by the controls.
    pub fn gradient(&self, states: &Tensor, controls: &Tensor, scale: f64) -> (Tensor, Tensor) {
        let (steps, by_states) = (controls.size()[0], states.zeros_like());
        let (states, mut before_the_end) = (states.narrow(0, 0, steps), by_states.narrow(0, 0, steps));
        if let Some(state) = &self.state {
            before_the_end.copy_(&state.gradient(&states, scale));
        }
        self.potentials.iter().for_each(|group| group.add_gradient(&states, scale, &mut before_the_end));

        let applied = self.applied(controls);
        let mut by_controls = self.control.gradient(&applied, scale);
        if self.bounds.is_some() {
            // The clamp passes no gradient, so a demand that is stuck past a bound is drawn back gently.
            let excess = controls - applied;
            let pull = &excess * self.control.weight.diagonal(0, 1, 2).unsqueeze(2) * (0.02 * scale);
            by_controls = by_controls.where_self(&excess.eq(0.0), &pull);
        }
        (by_states, by_controls)
    }

    fn applied(&self, controls: &Tensor) -> Tensor {
        self.bounds.as_ref().map_or_else(
            || controls.shallow_clone(),
            |(low, high)| controls.clamp_tensor(Some(low), Some(high)),
        )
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

    fn gradient(&self, offsets: &Tensor, scale: f64) -> Tensor {
        self.slopes.baddbmm(&self.weight, offsets, scale, 2.0 * scale)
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
        (self.bumps(&states.index_select(1, &self.dims)).sum_over(2) * &self.weights).total()
    }

    fn add_gradient(&self, states: &Tensor, scale: f64, sum: &mut Tensor) {
        let picked = states.index_select(1, &self.dims);
        let by_features = (&self.slopes * &self.weights * scale).transpose(1, 2).bmm(&self.bumps(&picked));
        let [linear, square] =
            [0, 1].map(|half| by_features.narrow(1, half * picked.size()[1], picked.size()[1]));
        let _ = sum.index_add_(1, &self.dims, &linear.addcmul(&square, &(&picked + &picked)));
    }

    /// `[N, potentials, B]`, before the weights. The clamp spares subnormal numbers, which are slow.
    fn bumps(&self, picked: &Tensor) -> Tensor {
        let features = Tensor::cat(&[picked, &(picked * picked)], 1);
        self.intercepts.baddbmm(&self.slopes, &features, 1, 1).clamp_(-30.0, 0.0).exp_()
    }
}

#[cfg(test)]
mod tests {
    use drover::random::{normal_matrix, stream};

    use super::*;
    use crate::solve::plan::Plan;

    #[test]
    fn the_written_gradient_is_that_of_the_cost() {
        let job = br#"{"horizon": 3, "dynamics": {"type": "double_integrator", "dim": 2, "dt": 0.5},
            "initial": {"type": "gaussian", "mean": [0, 0, 0, 0], "covariance": 1},
            "target": {"type": "gaussian", "mean": [1, 0, 0, 0], "covariance": 1},
            "cost": {"kl_weight": 5, "control": [[2, 1], [1, 3]], "state": [1, 2, 0, 3]},
            "obstacles": [{"type": "gaussian", "center": [1, 0], "radius": 1, "weight": 30},
                          {"type": "gaussian", "center": [0, 1], "radius": 2, "weight": 7},
                          {"type": "gaussian", "dims": [3, 0], "center": [0, 1], "radius": 0.5, "weight": 9}]}"#;
        let problem = Problem::from_json(job).unwrap();
        let frames = Plan::new(&problem, 0.05, None)
            .unwrap()
            .frames(&problem, drover::policy::Feedback::State)
            .unwrap();
        let (cost, rng) = (RunningCost::new(&problem, &frames, Device::Cpu), &mut stream(0, "test", 0));
        let mut random = |steps, rows| stack((0..steps).map(|_| normal_matrix(rows, 9, rng)), Device::Cpu);
        let (states, controls) = (random(4, 4), random(3, 2));
        let (by_states, by_controls) = cost.gradient(&states, &controls, 0.5);

        let paths = Paths {
            states: states.set_requires_grad(true),
            controls: controls.set_requires_grad(true),
            determinants: None,
        };
        let expected = Tensor::run_backward(&[cost.total(&paths) * 0.5], &paths.list(), false, false);
        assert!(
            by_states.allclose(&expected[0], 1e-4, 1e-4, false)
                && by_controls.allclose(&expected[1], 1e-4, 1e-4, false)
        );
    }
}
