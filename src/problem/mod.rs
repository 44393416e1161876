//! What the user asked: the job as written, its validation, and the checked forms.

mod checked;
mod derivative;
pub mod graph;
mod interval;
mod law;
mod obstacle;
mod plant;
pub mod program;
pub mod spec;

pub use checked::{Bounds, Datasets, Problem};
pub use law::{Component, Law, standardised};
pub use obstacle::{KeepOut, Moving, Potential, Shape};
pub use plant::{AffineStep, Plant, Structure, without_controls};
