//! Drover finds feedback policies `u = π_k(x)` that steer a plant from one distribution to another:
//!
//! ```text
//! minimise    Σ_k E[ running cost ]  +  E[ final cost ]  +  λ·KL(ρ_N ‖ ρ_f)
//! subject to  x⁺ = f_k(x, u) + D·w,   x₀ ~ ρ_i,   w ~ N(0, I),   and limits, each at a risk.
//! ```
//!
//! This library holds all that needs no libtorch: jobs, trained policies, the service and its client.
//! The solvers live in the `drover-worker` binary.
//!
//! ```no_run
//! use drover::client::Client;
//! use drover::{ExportFormat, JobSpec, Policy};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::new("http://127.0.0.1:8080", None)?;
//! let job = client.submit_job(&JobSpec::from_json(&std::fs::read("job.json")?)?)?;
//! let id = client.watch(&job.id, |_event| {})?.policy_id.ok_or("the job did not succeed")?;
//!
//! let policy = Policy::from_bytes(&client.export(&id, ExportFormat::Drover)?)?;
//! println!("{:?}", policy.report().requirements);
//! println!("{:?}", policy.control(0, &[-5.0, 0.0])?);
//! # Ok(())
//! # }
//! ```
//!
//! What these pages document keeps working in later releases. Hidden items are public only for the two
//! binaries, and may change.
//!
//! The deprecated modules [`problem`], [`policy`] and [`evaluate`] hold the jobs that the first release could
//! say, and their policies. They refuse a job with a newer field or without a target, and name the field.
//! Their report leaves out the newer figures.

pub mod api;
#[doc(hidden)]
pub mod cli;
pub mod client;
#[doc(hidden)]
pub mod control;
pub mod examples;
mod facade;
#[cfg(test)]
mod fuzz;
mod http;
#[doc(hidden)]
pub mod job;
pub mod job_file;
#[doc(hidden)]
pub mod judge;
pub mod linalg;
#[doc(hidden)]
pub mod priority;
#[doc(hidden)]
pub mod protocol;
pub mod random;
mod released;
mod scheduler;
mod secret;
pub mod server;
mod store;
pub mod table;
mod text;
mod trial;

#[doc(inline)]
pub use control::export::{ExportError, Format as ExportFormat};
#[doc(inline)]
pub use control::{PolicyFileError, QueryError, Report, Workspace};
pub use facade::{JobSpec, Policy};
#[doc(inline)]
pub use job::spec::RangeSpec;
#[doc(inline)]
pub use job::{Invalid, Limits};
#[allow(deprecated)]
pub use released::{evaluate, policy, problem};

/// The parts of a [`Report`].
pub mod report {
    #[doc(inline)]
    pub use crate::control::{
        Invertibility, InvertibilityStatus, LongRun, RangePart, RangeReport, RequirementReport, StopReason,
        TerminalCost, Training, WaypointReport,
    };
}
