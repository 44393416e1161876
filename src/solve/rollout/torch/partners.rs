//! Who meets whom under a pair cost, as indices on the device.

use drover::job::terms::{GROUP, partner_shift};
use tch::{Device, Tensor};

pub struct Partners {
    pub count: usize,
    /// `[N, 1, B]`: each member's partner, and the member whose partner each is.
    forth: Tensor,
    back: Tensor,
}

impl Partners {
    pub fn new(steps: usize, count: usize, device: Device) -> Self {
        let [mut forth, mut back] =
            [0, 1].map(|_| (0..count as i64).cycle().take(steps * count).collect::<Vec<_>>());
        for (step, (forth, back)) in forth.chunks_mut(count).zip(back.chunks_mut(count)).enumerate() {
            for (forth, back) in forth.chunks_mut(GROUP).zip(back.chunks_mut(GROUP)) {
                forth.rotate_left(partner_shift(back.len(), step));
                back.rotate_right(partner_shift(forth.len(), step));
            }
        }
        let [forth, back] = [forth, back]
            .map(|places| Tensor::from_slice(&places).view([steps as i64, 1, -1]).to_device(device));
        Self { count, forth, back }
    }

    /// The partners' `[N, rows, B]` values.
    pub fn of(&self, values: &Tensor) -> Tensor {
        values.gather(2, &self.forth.expand_as(values), false)
    }

    /// The members' own cotangents, from those of [`Partners::of`].
    pub fn back(&self, cotangents: &Tensor) -> Tensor {
        cotangents.gather(2, &self.back.expand_as(cotangents), false)
    }
}
