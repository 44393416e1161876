//! A search along one number, whose steps grow while they keep their direction and shrink when they turn.

use crate::solve::tuning::allocation::Powers;

#[derive(Clone, Copy)]
pub struct Stride {
    /// Multiplies each step.
    pub power: f64,
    last: f64,
}

impl Stride {
    pub fn new() -> Self {
        Self { power: 1.0, last: 0.0 }
    }

    pub fn take(&mut self, step: f64, powers: &Powers) -> f64 {
        if step * self.last != 0.0 {
            let change = if step * self.last > 0.0 { powers.growth } else { powers.shrinkage };
            self.power = (self.power * change).clamp(powers.least, powers.most);
        }
        self.last = if step == 0.0 { self.last } else { step };
        step * self.power
    }
}
