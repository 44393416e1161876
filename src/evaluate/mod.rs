//! Rollouts and the report, with the code that serves a policy.

mod rollout;
mod wasserstein;

pub use rollout::{Fault, Flight, Trajectory, rollout};
pub use wasserstein::wasserstein;
