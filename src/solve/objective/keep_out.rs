//! A penalty for coming near a keep-out shape, in units of the cloud's width.

use drover::linalg::Vector;
use drover::problem::{KeepOut, Shape};
use tch::{Device, Kind, Reduction, Tensor};

use crate::solve::frame::Frames;
use crate::solve::tensor::{self, Reduce, stack_columns};

/// The penalty starts this many of the cloud's deviations outside a shape.
const MARGIN: f64 = 0.4;

pub struct Clearance {
    shape: Shape,
    /// Whether the segments between steps count too.
    between_steps: bool,
    dims: Tensor,
    /// `[N+1, dims, 1]` each: `δ·scales + shifts` is the state in units of the shape's half widths,
    /// and `spreads` is the cloud's width in the same units.
    scales: Tensor,
    shifts: Tensor,
    spreads: Tensor,
}

impl Clearance {
    pub fn new(shape: &KeepOut, frames: &Frames, between_steps: bool, device: Device) -> Self {
        let local = |value: &dyn Fn(usize) -> Vector| {
            stack_columns(
                (0..frames.origins.len()).map(|step| value(step).component_div(shape.half_widths.at(step))),
                device,
            )
        };
        Self {
            shape: shape.shape,
            between_steps,
            dims: tensor::indices(&shape.dims, device),
            scales: local(&|_| Vector::repeat(shape.dims.len(), 1.0)),
            shifts: local(&|step| frames.origins[step].select_rows(&shape.dims) - shape.center.at(step)),
            spreads: local(&|step| frames.spreads[step].select_rows(&shape.dims)),
        }
    }

    /// `[points, 1, B]`: how many of the cloud's deviations the trajectories' points are outside the shape;
    /// negative inside.
    pub fn of(&self, states: &Tensor) -> Tensor {
        let local = self.shifts.addcmul(&states.index_select(1, &self.dims), &self.scales);
        if !self.between_steps {
            return self.at(&local, &self.spreads);
        }
        let steps = local.size()[0] - 1;
        let (from, to) = (local.narrow(0, 0, steps), local.narrow(0, 1, steps));
        // The point nearest the center slides along its segment, so only sideways moves change its distance.
        let travel = to.detach() - from.detach();
        let share =
            (-(from.detach() * &travel).sum_over(1) / (travel.square().sum_over(1) + 1e-20)).clamp(0.0, 1.0);
        let nearest = self.at(&from.lerp_tensor(&to, &share), &self.spreads.narrow(0, 0, steps));
        match self.shape {
            Shape::Ellipsoid => nearest,
            // A segment can end in a corner while its nearest point is outside.
            Shape::Box => Tensor::cat(&[nearest, self.at(&local, &self.spreads)], 0),
        }
    }

    fn at(&self, local: &Tensor, spreads: &Tensor) -> Tensor {
        match self.shape {
            Shape::Box => {
                let gaps = local.abs() - 1.0;
                // Inside, the way out of a wall is round its nearer end, not through its thin side.
                let fixed = gaps.detach();
                let is_candidate = fixed.ge_tensor(&fixed.amax(1, true).clamp_max(0.0));
                (gaps / spreads).masked_fill(&is_candidate.logical_not(), f64::NEG_INFINITY).amax(1, true)
            }
            Shape::Ellipsoid => {
                let squares = local * local + 1e-12;
                let radius = squares.sum_over(1).sqrt();
                let spread_along_normal =
                    (squares.detach() * spreads.square()).sum_over(1).sqrt() / radius.detach();
                (radius - 1.0) / spread_along_normal
            }
        }
    }
}

/// Quadratic near the margin and linear further in, summed over the batch.
pub fn penalty(clearance: &Tensor) -> Tensor {
    let depth = (-clearance + MARGIN).relu();
    depth.smooth_l1_loss(&depth.zeros_like(), Reduction::Sum, MARGIN)
}

/// The share of trajectories that are inside a shape at some step.
pub fn collision_rate(clearances: &[Tensor]) -> f64 {
    let least = Tensor::cat(clearances, 0).amin(0, false);
    tensor::number(&least.lt(0.0).mean(Kind::Double))
}
