//! Rollouts and the report, with the code that serves a policy.

mod confidence;
mod distance;
mod entropy;
mod moments;
mod report;
mod rollout;
mod survey;
mod warnings;
mod wasserstein;

#[doc(hidden)]
pub use distance::Ruler;
#[doc(hidden)]
pub use entropy::{MOST_POINTS, estimate_entropy};
#[doc(hidden)]
pub use report::{report, trajectory_count};
pub use rollout::{Fault, Flight, Trajectory, rollout};
pub use wasserstein::wasserstein;
