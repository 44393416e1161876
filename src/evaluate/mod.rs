//! Rollouts and the report, with the code that serves a policy.

mod rollout;

pub use rollout::{Fault, Flight, Trajectory, rollout};
