//! How large a request may be, and how much the server takes on.

use std::time::Duration;

use clap::Args;
use clap::builder::RangedU64ValueParser;

use crate::scheduler::seconds;
use crate::store::Quota;

pub const MIB: usize = 1 << 20;

#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Limits on requests")]
#[non_exhaustive]
pub struct RequestLimits {
    /// The largest job or query, in MiB
    #[arg(long, env = "DROVER_MAX_BODY_MIB", value_name = "N", default_value_t = 16, value_parser = up_to(512))]
    pub max_body_mib: usize,
    /// The largest dataset or imported policy, in MiB. A dataset's numbers may take twice this once they are read
    #[arg(long, env = "DROVER_MAX_UPLOAD_MIB", value_name = "N", default_value_t = 128, value_parser = up_to(900))]
    pub max_upload_mib: usize,
    /// The most that the database may hold, in MiB. Past it, new jobs, datasets and imports are refused
    #[arg(long, env = "DROVER_MAX_DATA_MIB", value_name = "N", default_value_t = 51_200, value_parser = up_to(1 << 30))]
    pub max_data_mib: usize,
    /// The most states in one control query
    #[arg(long, env = "DROVER_MAX_QUERY_ROWS", value_name = "N", default_value_t = 100_000, value_parser = up_to(1 << 30))]
    pub max_query_rows: usize,
    /// The most numbers in the answer to one rollout
    #[arg(long, env = "DROVER_MAX_ROLLOUT_NUMBERS", value_name = "N", default_value_t = 4_000_000, value_parser = up_to(1 << 30))]
    pub max_rollout_numbers: usize,
    /// The most arithmetic in one trial of a policy on a changed job, in billions of operations
    #[arg(long, env = "DROVER_MAX_TRIAL_GIGAOPS", value_name = "N", default_value_t = 100, value_parser = up_to(1 << 30))]
    pub max_trial_gigaops: usize,
    /// The most jobs that may wait
    #[arg(long, env = "DROVER_MAX_QUEUE", value_name = "N", default_value_t = 1000, value_parser = up_to(1 << 30))]
    pub max_queue: usize,
    /// The most policies kept in memory, besides the deployed ones
    #[arg(long, env = "DROVER_MAX_CACHED_POLICIES", value_name = "N", default_value_t = 64, value_parser = up_to(1 << 30))]
    pub max_cached_policies: usize,
    /// The most memory that they may take together, in MiB
    #[arg(long, env = "DROVER_MAX_CACHE_MIB", value_name = "N", default_value_t = 512, value_parser = up_to(1 << 30))]
    pub max_cache_mib: usize,
    /// The most deployments. Each keeps its policy in memory
    #[arg(long, env = "DROVER_MAX_DEPLOYMENTS", value_name = "N", default_value_t = 1000, value_parser = up_to(1 << 30))]
    pub max_deployments: usize,
    /// The most open connections of clients. Workers, control queries and probes get through beyond it
    #[arg(long, env = "DROVER_MAX_CONNECTIONS", value_name = "N", default_value_t = 4096, value_parser = up_to(1 << 20))]
    pub max_connections: usize,
    /// How long a client may take to send a request or to read, and how long a connection may idle
    #[arg(long = "client-timeout-seconds", env = "DROVER_CLIENT_TIMEOUT_SECONDS", value_name = "S", default_value = "30", value_parser = seconds)]
    pub client_timeout: Duration,
}

impl RequestLimits {
    /// What the numbers of one dataset may take, and those of one job's, and of all that are being read.
    pub(super) fn max_table_mib(&self) -> usize {
        2 * self.max_upload_mib
    }

    pub(super) fn quota(&self) -> Quota {
        Quota(self.max_data_mib)
    }
}

fn up_to(ceiling: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=ceiling)
}
