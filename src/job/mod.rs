//! What the user asked: the job as written, its validation, and the checked forms.

pub(crate) mod check;
mod checked;
pub mod circle;
mod compose;
mod density;
mod derivative;
mod elementary;
#[doc(hidden)]
pub mod formula;
#[doc(hidden)]
pub mod graph;
mod holdout;
mod interval;
pub(crate) mod invalid;
#[doc(hidden)]
pub mod lanes;
mod law;
mod limits;
mod observation;
mod plant;
#[doc(hidden)]
pub mod program;
mod rewrite;
mod saturation;
mod settings;
pub mod spec;
pub(crate) mod table;
mod tape;
#[doc(hidden)]
pub mod terms;
#[cfg(test)]
mod tests;
mod weighted;

pub use check::Estimate;
pub use checked::{Datasets, Names, Problem};
#[doc(hidden)]
pub use density::{Kernel, StarvedMode};
#[doc(hidden)]
pub use holdout::{FEWEST_TO_SPLIT, Role};
pub use invalid::Invalid;
pub use law::{Component, Law};
pub use limits::Limits;
pub use observation::{Feedback, Observation};
#[doc(hidden)]
pub use plant::without_controls;
pub use plant::{AffineStep, Plant, Structure};
pub use saturation::{Bounds, Saturation};
#[doc(hidden)]
pub use settings::{SHORTEST_RUN, TrainingSettings};
pub use spec::{Device, JobSpec, RolloutKind, SolverKind, SolverSpec, TerminalCovariance};
#[doc(hidden)]
pub use weighted::WeightedPoints;
