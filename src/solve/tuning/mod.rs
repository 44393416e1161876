//! Every number that the learning solvers are tuned by, each with its reason. None has units.
//!
//! The sizes and tolerances that a job may set are in [`drover::job::TrainingSettings`].

mod planning;
mod swarms;
mod training;

pub use planning::*;
pub use swarms::*;
pub use training::*;
