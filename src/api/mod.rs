//! The bodies of the HTTP API, shared by the server, its OpenAPI document and the client.

mod job;
mod policy;
mod prune;
mod query;
mod resource;
mod trial;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use job::{Job, JobError, JobEvent, JobStatus, Particles, Validation};
pub use policy::PolicyInfo;
pub use prune::{Prunable, Prune, Pruned};
pub use query::{ControlAnswer, ControlRequest, Rollout, RolloutRequest, WaypointSamples};
pub use resource::{Dataset, DatasetPoints, Deploy, Deployment, Health, Revision, Rollback};
pub use trial::{Trial, TrialRequest};

#[doc(inline)]
pub use crate::control::{Metric, PerRow};
#[allow(deprecated)]
pub use crate::released::{ControlQuery, RolloutQuery};

/// One page of a list.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Send it as `cursor` to get the next page. Null on the last one.
    pub next_cursor: Option<String>,
}

/// An error, as RFC 9457 defines it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct ProblemDetails {
    /// Always `about:blank`: the status tells the kind of error.
    #[serde(rename = "type")]
    pub kind: String,
    pub title: String,
    pub status: u16,
    /// The cause and the remedy.
    pub detail: String,
    /// The field at fault, as a JSON pointer into the request's body.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pointer: Option<String>,
    /// `detail` again, under `/v2`, where the Open Inference Protocol asks for this name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

impl ProblemDetails {
    pub(crate) fn new(status: axum::http::StatusCode, detail: String) -> Self {
        Self {
            kind: "about:blank".to_owned(),
            title: status.canonical_reason().unwrap_or("Error").to_owned(),
            status: status.as_u16(),
            detail,
            pointer: None,
            error: None,
        }
    }
}

impl std::fmt::Display for ProblemDetails {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write_at(formatter, self.pointer.as_deref(), &self.detail)
    }
}

fn write_at(formatter: &mut std::fmt::Formatter, pointer: Option<&str>, detail: &str) -> std::fmt::Result {
    match pointer {
        None | Some("") => formatter.write_str(detail),
        Some(pointer) => write!(formatter, "{pointer}: {detail}"),
    }
}
