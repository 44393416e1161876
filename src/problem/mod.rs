//! What the user asked: the job as written, its validation, and the checked forms.

mod check;
mod checked;
mod density;
mod derivative;
#[doc(hidden)]
pub mod formula;
#[doc(hidden)]
pub mod graph;
mod holdout;
mod interval;
pub(crate) mod invalid;
mod law;
mod limits;
mod obstacle;
mod plant;
#[doc(hidden)]
pub mod program;
pub mod spec;
#[cfg(test)]
mod tests;

pub use check::Estimate;
pub use checked::{Bounds, Datasets, Problem};
#[doc(hidden)]
pub use density::{Kernel, StarvedMode};
#[doc(hidden)]
pub use holdout::{FEWEST_TO_SPLIT, Role};
pub use invalid::Invalid;
pub use law::{Component, Law};
pub use limits::Limits;
pub use obstacle::{KeepOut, Moving, Potential, Shape};
#[doc(hidden)]
pub use plant::without_controls;
pub use plant::{AffineStep, Plant, Structure};
pub use spec::{Device, JobSpec, RolloutKind, SolverKind, SolverSpec, TerminalCovariance};
