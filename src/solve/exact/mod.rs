//! The optimum of a linear-Gaussian problem, among policies `u = ū_k + K_k·(x − μ_k)`.
//!
//! The means and the covariances do not interact. The means have a closed form. The covariances obey
//!
//! ```text
//! Σ⁺ = AΣA' + BUA' + AU'B' + BYB' + DD',    U = KΣ,    Y = KΣK',
//! ```
//!
//! which becomes a semidefinite program once `Y = UΣ⁻¹U'` is relaxed to `[[Σ, U'], [U, Y]] ⪰ 0`
//! (Liu, Rapakoulias and Tsiotras, "Optimal Covariance Steering for Discrete-Time Linear Stochastic Systems").
//! A waypoint asks of its step what the target asks of the last.
//! The program is posed around a regulator, in coordinates without units, and its answer counts only
//! if the recovered policy, run through the plant's own matrices, has the promised cost and end.
//!
//! Requirements that this optimum breaks tie the means to the covariances, and the problem is then no longer
//! convex. [`chance`] finds a policy that provably holds them, with no claim that it is the best.

mod chance;
mod closed_loop;
mod conic;
mod covariance;
mod error;
mod goal;
mod lapack;
mod mean;
mod regulator;
mod relaxation;
mod scaling;
mod settings;
mod steering;
#[cfg(test)]
mod tests;

use drover::control::{Controller, Feedback, Stage, StopReason};
use drover::job::Problem;

use closed_loop::ClosedLoop;
use conic::ConicSolver;
pub use error::Error;
use mean::Means;
use regulator::Regulator;
use steering::Steering;

#[derive(Debug)]
pub struct Solution {
    pub controller: Controller,
    /// J of that controller, from its exact moments. For a hard end it is the running cost.
    pub cost: f64,
    /// Whether it is proved that no affine policy does better.
    pub is_optimal: bool,
    /// For each requirement, a bound on the chance that a trajectory ever breaks it.
    pub risks: Vec<f64>,
    pub stop_reason: StopReason,
    /// Interior-point iterations.
    pub iterations: u64,
}

/// A policy, with the moments that it gives.
#[derive(Clone)]
struct Candidate {
    means: Means,
    closed_loop: ClosedLoop,
}

impl Candidate {
    fn cost(&self) -> f64 {
        self.means.cost + self.closed_loop.cost
    }
}

pub fn solve(problem: &Problem) -> Result<Solution, Error> {
    let mut solver = ConicSolver::new(problem.spec.solver.max_seconds);
    let steering = Steering::new(problem)?;
    let mut regulator = Regulator::fitting(&steering)?;
    let mean_regulator = mean::regulator(&steering, &regulator)?;
    let means = mean::steer(&steering, &mean_regulator)?;
    let free = Candidate { means, closed_loop: covariance::steer(&steering, &mut regulator, &mut solver)? };
    if !free.cost().is_finite() {
        return Err(Error::Overflow);
    }
    let setting = chance::Setting { steering: &steering, regulator, mean_regulator, free };
    let chance::Held { candidate, risks, is_optimal, stop_reason } = chance::hold(&setting, &mut solver)?;
    let (cost, Candidate { means, closed_loop }) = (candidate.cost(), candidate);
    let stages = (means.states.into_iter().zip(means.controls).zip(closed_loop.gains))
        .map(|((center, offset), gain)| Stage { center, offset, gain, correction: None })
        .collect();
    let controller = Controller { feedback: Feedback::State, stages };
    Ok(Solution { controller, cost, is_optimal, risks, stop_reason, iterations: solver.iterations })
}
