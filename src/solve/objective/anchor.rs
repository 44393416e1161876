//! Draws each end to where the cheapest transport takes its start.
//!
//! A distance between the end and the target is blind to which start goes where, and beside its noise the cost of the
//! way is faint. But under a linear plant and quadratic costs, that cost is a quadratic of the start and the end, so
//! transport between sets of starts and of the target's samples tells the best map, apart from a blur (Tong and others,
//! "Improving and generalizing flow-based generative models with minibatch optimal transport"). The blur mostly shrinks
//! the cloud, which the moments' term undoes.

use drover::linalg::{self, Matrix, Moments, Points, Vector};

use super::sinkhorn::Set;
use crate::solve::plan::Leverage;
use crate::solve::tuning::shapes::{ANCHOR_ITERATIONS, LEAST_SPREAD};

pub struct Anchor {
    mean: Vector,
    /// From a start's offset, and from a whitened end, to coordinates in which the way costs a squared distance and
    /// both clouds have one covariance.
    from_start: Matrix,
    from_end: Matrix,
    to_end: Matrix,
    blur: f64,
}

impl Anchor {
    /// `sets` are two draws of the whitened target. `None` if the `start` does not spread over all of it.
    pub fn new(leverage: &Leverage, start: Moments, sets: [Points; 2]) -> Option<Self> {
        let (response, reach) = (leverage.response(), leverage.reach() * leverage.dearest());
        if (&response * start.covariance * response.transpose()).symmetric_eigenvalues().min() < LEAST_SPREAD
        {
            return None;
        }
        let [from_end, to_end] =
            [-0.5, 0.5].map(|power| linalg::map_spectrum(&reach, |value| value.powf(power)));
        let blur = Set::blur(&sets.map(|set| &from_end * set));
        Some(Self { from_start: &from_end * response, mean: start.mean, from_end, to_end, blur })
    }

    /// Where each of `starts` should end, given as many whitened samples of the target.
    pub fn ends(&self, starts: &Points, wanted: &Points) -> Points {
        let own = Set::new(&(&self.from_start * linalg::centred(starts, &self.mean)));
        &self.to_end * own.plan(&Set::new(&(&self.from_end * wanted)), self.blur, ANCHOR_ITERATIONS).images
    }
}
