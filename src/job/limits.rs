//! How large a job may be.

use clap::builder::RangedU64ValueParser;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Invalid;

/// A limit's default, and the ceiling that no setting can raise.
macro_rules! limits {
    ($($(#[doc = $doc:literal])+ $name:ident, $variable:literal, $default:literal, $ceiling:literal;)+) => {
        /// The sizes past which a job is refused at submission.
        #[derive(Clone, Debug, PartialEq, Eq, clap::Args, Serialize, Deserialize, ToSchema)]
        #[command(about = None, long_about = None)]
        #[group(id = "job_limits")]
        #[schema(as = JobLimits)]
        #[serde(default)]
        pub struct Limits {
            $(
                $(#[doc = $doc])+
                #[arg(long, env = $variable, value_name = "N", help_heading = "Limits on jobs")]
                #[arg(default_value_t = $default, value_parser = RangedU64ValueParser::<usize>::new().range(1..=$ceiling))]
                pub $name: usize,
            )+
        }

        impl Default for Limits {
            fn default() -> Self {
                Self { $($name: $default),+ }
            }
        }

        impl Limits {
            /// The highest value of each limit. They keep validation quick and small on any input.
            pub const CEILINGS: Self = Self { $($name: $ceiling),+ };

            pub(super) fn capped(&self) -> Self {
                Self { $($name: self.$name.min($ceiling)),+ }
            }
        }
    };
}

limits! {
    /// The deepest nesting of a formula, and of `product` distributions.
    max_nesting, "DROVER_MAX_NESTING", 32, 128;
    /// The most characters in one formula.
    max_formula_length, "DROVER_MAX_FORMULA_LENGTH", 4096, 65_536;
    /// The most operations in one step of a formula plant, its integrator included.
    max_graph_nodes, "DROVER_MAX_GRAPH_NODES", 20_000, 100_000;
    /// The most states, controls or noise channels.
    max_dimension, "DROVER_MAX_DIMENSION", 64, 256;
    /// The most steps.
    max_horizon, "DROVER_MAX_HORIZON", 1000, 10_000;
    /// The most network weights, over all steps.
    max_network_weights, "DROVER_MAX_NETWORK_WEIGHTS", 50_000_000, 500_000_000;
    /// The largest `solver.batch_size`.
    max_batch_size, "DROVER_MAX_BATCH_SIZE", 65_536, 1_048_576;
    /// The most points in a dataset or a `samples` distribution.
    max_dataset_rows, "DROVER_MAX_DATASET_ROWS", 1_000_000, 20_000_000;
    /// The most Gaussian components in one distribution.
    max_components, "DROVER_MAX_COMPONENTS", 256, 4096;
    /// The most obstacles.
    max_obstacles, "DROVER_MAX_OBSTACLES", 256, 4096;
    /// The most memory that a job may be estimated to need, in MiB.
    max_job_memory_mib, "DROVER_MAX_JOB_MEMORY_MIB", 8192, 16_777_216;
    /// The longest that a job may be estimated to run, in seconds.
    max_job_seconds, "DROVER_MAX_JOB_SECONDS", 86_400, 100_000_000;
}

/// Refuses `count` of `what` above `limit`, which the server's option `flag` sets.
pub(super) fn at_most(count: usize, what: &str, limit: usize, flag: &str) -> Result<(), Invalid> {
    if count <= limit {
        return Ok(());
    }
    Err(Invalid::here(format!("{count} {what} are over the limit of {limit}; use fewer, or raise {flag}")))
}
