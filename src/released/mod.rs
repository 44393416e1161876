//! The first release's Rust API, as views of the working types.
//!
//! Its types have public fields and variants, so none can gain one. A type that has not changed is
//! re-exported. The others are frozen here, and leave all the work to `job`, `control` and `judge`.
//! Only a deprecated item may use this folder.

#![allow(deprecated)]

mod client;
#[deprecated(note = "holds only jobs of the first release; `Client::roll_out` flies any policy")]
pub mod evaluate;
mod job_file;
#[deprecated(note = "holds only laws of the first release; use `drover::JobSpec`")]
mod law;
#[deprecated(note = "holds only jobs of the first release; use `drover::Policy` and `drover::Report`")]
pub mod policy;
#[deprecated(note = "holds only jobs of the first release; use `drover::JobSpec`")]
pub mod problem;
#[deprecated(note = "lacks the newer figures; use `drover::Report`")]
mod report;
#[deprecated(note = "holds only jobs of the first release; use `drover::JobSpec`")]
pub mod spec;

pub use client::{ControlQuery, RolloutQuery};
