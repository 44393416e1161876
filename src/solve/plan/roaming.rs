//! How far the cloud will stray from the plan's as it takes a shape.
//!
//! The plan only moves and stretches it. Frames from that alone would be thin in whatever the plan keeps in step, such
//! as a speed and a place, and a network in them could hardly part the cloud.

use drover::linalg::{Matrix, Vector};

use super::{Leverage, Plan};
use crate::solve::tuning::frames::ROAMING;

impl Plan {
    /// For each step, a variance of each state that the policy is told. It is that of random pushes which would move the
    /// cloud by a share of a target's width, over the time from one target to the next.
    pub(super) fn roaming(&self) -> Vec<Vector> {
        let (problem, observed) = (&*self.problem, self.problem.plant.observed());
        let per_effort =
            self.effort().try_inverse().filter(|_| problem.targets().any(|target| !target.law.is_gaussian()));
        let Some(per_effort) = per_effort else { return vec![Vector::zeros(observed); problem.horizon()] };
        let (leverages, mut covariance) = (&self.saved.figures.leverages, Matrix::zeros(observed, observed));
        let pushes = per_effort
            * (ROAMING.0 * leverages.iter().map(Leverage::unit_cost).sum::<f64>() / leverages.len() as f64);
        let memory = (1.0 - 2.0 * leverages.len() as f64 / problem.horizon() as f64).max(0.0);
        let mut variances = Vec::new();
        for (step, stage) in self.saved.controller.stages.iter().enumerate() {
            let (drift, input) = self.jacobians(step, stage);
            let closed = drift + &input * &stage.gain;
            covariance =
                &closed * covariance * closed.transpose() * memory + &input * &pushes * input.transpose();
            variances.push(
                covariance.diagonal().map(|variance| if variance.is_finite() { variance } else { 0.0 }),
            );
        }
        variances
    }
}
