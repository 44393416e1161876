//! The search for the weight of the barriers on the controls. Flights are cut to those limits, so no row shows
//! what they need.

use super::ddp::Ddp;
use super::rows::RowKind;
use super::stride::Stride;
use crate::solve::tuning::allocation::{CONTROL_POWERS, LEAST_SHARE};
use crate::solve::tuning::margins::{LARGEST_SHARE, RAISING};

pub struct ControlLimits {
    pub exist: bool,
    /// Over all steps.
    weight: f64,
    ceiling: f64,
    stride: Stride,
}

impl ControlLimits {
    pub fn new(ddp: &Ddp) -> Self {
        let weight = ddp.barriers.weights[ddp.barriers.weights.len() - 1] * ddp.path.controls.len() as f64;
        let exist = ddp.model.rows().any(|row| row.kind == RowKind::Saturation);
        Self { exist, weight, ceiling: weight * LARGEST_SHARE, stride: Stride::new() }
    }

    /// The most that loosening them could save of a cost of this `size`.
    pub fn worth(&self, size: f64) -> f64 {
        if self.exist { (self.weight - LEAST_SHARE * size).max(0.0) * self.stride.power } else { 0.0 }
    }

    pub fn loosen(&mut self, factor: f64, size: f64) {
        let floor = self.weight.min(LEAST_SHARE * size);
        self.scale(factor);
        self.weight = self.weight.max(floor);
    }

    pub fn widen(&mut self) {
        self.scale(RAISING);
    }

    fn scale(&mut self, factor: f64) {
        self.weight = (self.weight * self.stride.take(factor.ln(), &CONTROL_POWERS).exp()).min(self.ceiling);
    }

    pub fn apply(&self, ddp: &mut Ddp) {
        let last = ddp.barriers.weights.len() - 1;
        ddp.barriers.weights[last] = self.weight / ddp.path.controls.len() as f64;
    }
}
