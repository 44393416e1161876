//! What the user asked: the job as written, its validation, and the checked forms.

mod check;
mod checked;
mod density;
mod derivative;
pub mod formula;
pub mod graph;
mod holdout;
mod interval;
pub(crate) mod invalid;
mod law;
mod limits;
mod obstacle;
mod plant;
pub mod program;
pub mod spec;
#[cfg(test)]
mod tests;

pub use check::Estimate;
pub use checked::{Bounds, Datasets, Problem};
pub use density::{Kernel, StarvedMode};
pub use holdout::{FEWEST_TO_SPLIT, Role};
pub use invalid::Invalid;
pub use law::{Component, Law, standardised};
pub use limits::Limits;
pub use obstacle::{KeepOut, Moving, Potential, Shape};
pub use plant::{AffineStep, Plant, Structure, without_controls};
pub use spec::{Device, JobSpec, RolloutKind, SolverKind, SolverSpec, TerminalCovariance};
