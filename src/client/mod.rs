//! A blocking client for the service.
//!
//! ```no_run
//! use drover::JobSpec;
//! use drover::client::{Client, Controls};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::new("http://127.0.0.1:8080", None)?;
//! let job = client.submit_job(&JobSpec::from_json(&std::fs::read("job.json")?)?)?;
//! let job = client.watch(&job.id, |_event| {})?;
//! let policy = job.policy_id.ok_or("the job did not succeed")?;
//! let answer = client.control(Controls::Policy(&policy), 0, &[-5.0, 0.0])?;
//! println!("{:?}", answer.control);
//! # Ok(())
//! # }
//! ```
//!
//! A request that is safe to repeat is tried again for a few seconds while the server is away or busy.
//! Control queries never are, since a late control is of no use.

mod events;
mod transport;
mod trust;

use std::time::Duration;

use serde::Serialize;
use thiserror::Error;
use ureq::http::Method;

use self::transport::Call;
pub use self::trust::Trust;
use crate::api::{
    ControlAnswer, ControlRequest, Dataset, Deploy, Deployment, Health, Job, JobStatus, Metric, Page,
    PolicyInfo, ProblemDetails, Prune, Pruned, Revision, Rollback, Rollout, RolloutRequest, Trial,
    TrialRequest, Validation,
};
use crate::{ExportFormat, JobSpec, table};

#[derive(Debug, Error)]
#[non_exhaustive]
pub enum Error {
    /// The server answered with an error.
    #[error("{0}")]
    Refused(Box<ProblemDetails>),
    #[error("cannot reach {url}: {cause}; check the address, and that `drover serve` runs there")]
    Unreachable { url: String, cause: String },
    #[error("{url} does not answer as Drover does ({cause}); check the address")]
    Unexpected { url: String, cause: String },
    #[error("cannot trust {url}: {cause}")]
    Untrusted { url: String, cause: String },
    /// The address, the token or the certificate authorities cannot be used.
    #[error("{0}")]
    Settings(String),
}

impl Error {
    /// The HTTP status, if the server answered.
    pub fn status(&self) -> Option<u16> {
        if let Self::Refused(problem) = self { Some(problem.status) } else { None }
    }
}

pub type Result<T> = std::result::Result<T, Error>;

/// Whose controls to ask for.
#[derive(Clone, Copy, Debug)]
pub enum Controls<'a> {
    /// By id.
    Policy(&'a str),
    /// By name.
    Deployment(&'a str),
}

/// Which page of a list to get. The default is the first.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Listing {
    pub limit: Option<u32>,
    /// The `next_cursor` of the page before.
    pub cursor: Option<String>,
}

/// Clones share their connections.
#[derive(Clone)]
pub struct Client {
    agent: ureq::Agent,
    url: String,
    authorization: Option<ureq::http::HeaderValue>,
}

/// Jobs.
impl Client {
    pub fn submit_job(&self, job: &JobSpec) -> Result<Job> {
        self.post_job(job)
    }

    /// Checks the job as [`Client::submit_job`] would, and does not queue it.
    pub fn validate_job(&self, job: &JobSpec) -> Result<Validation> {
        self.post_validation(job)
    }

    pub(crate) fn post_job(&self, job: &impl Serialize) -> Result<Job> {
        self.json(Call::new(Method::POST, &["v1", "jobs"]).json(job).keyed())
    }

    pub(crate) fn post_validation(&self, job: &impl Serialize) -> Result<Validation> {
        self.json(Call::new(Method::POST, &["v1", "jobs", "validate"]).json(job))
    }

    /// The job, with its problem.
    pub fn job(&self, id: &str) -> Result<Job> {
        self.json(Call::get(&["v1", "jobs", id]))
    }

    /// The job, without its problem, once it has ended or `longest` has passed.
    pub fn wait(&self, id: &str, longest: Duration) -> Result<Job> {
        let query = serde_json::json!({"wait": longest.as_secs_f64(), "problem": false});
        self.json(Call::get(&["v1", "jobs", id]).query(&query).lasting(longest))
    }

    pub fn jobs(&self, status: Option<JobStatus>, listing: &Listing) -> Result<Page<Job>> {
        self.json(Call::get(&["v1", "jobs"]).query(&serde_json::json!({"status": status})).query(listing))
    }

    /// The job's training curve.
    pub fn metrics(&self, id: &str, listing: &Listing) -> Result<Page<Metric>> {
        self.json(Call::get(&["v1", "jobs", id, "metrics"]).query(listing))
    }

    pub fn cancel(&self, id: &str) -> Result<Job> {
        self.json(Call::new(Method::POST, &["v1", "jobs", id, "cancel"]))
    }

    pub fn delete_job(&self, id: &str) -> Result<()> {
        self.delete(&["v1", "jobs", id])
    }
}

/// Datasets and policies.
impl Client {
    /// Uploads a table's file as it was saved.
    pub fn upload_dataset(&self, file: &[u8], options: &table::Options) -> Result<Dataset> {
        self.upload_dataset_with(file, options, &table::FormOptions::default())
    }

    /// [`Client::upload_dataset`], with the options of pictures, meshes and files that hold several tables.
    pub fn upload_dataset_with(
        &self,
        file: &[u8],
        options: &table::Options,
        form: &table::FormOptions,
    ) -> Result<Dataset> {
        self.json(Call::new(Method::POST, &["v1", "datasets"]).query(options).query(form).file(file).keyed())
    }

    pub fn dataset(&self, id: &str) -> Result<Dataset> {
        self.json(Call::get(&["v1", "datasets", id]))
    }

    pub fn datasets(&self, listing: &Listing) -> Result<Page<Dataset>> {
        self.json(Call::get(&["v1", "datasets"]).query(listing))
    }

    pub fn delete_dataset(&self, id: &str) -> Result<()> {
        self.delete(&["v1", "datasets", id])
    }

    pub fn policy(&self, id: &str) -> Result<PolicyInfo> {
        self.json(Call::get(&["v1", "policies", id]))
    }

    pub fn policies(&self, listing: &Listing) -> Result<Page<PolicyInfo>> {
        self.json(Call::get(&["v1", "policies"]).query(listing))
    }

    pub fn delete_policy(&self, id: &str) -> Result<()> {
        self.delete(&["v1", "policies", id])
    }

    /// The policy as a file. [`Policy::from_bytes`](crate::Policy::from_bytes) loads [`ExportFormat::Drover`].
    pub fn export(&self, id: &str, format: ExportFormat) -> Result<Vec<u8>> {
        self.bytes(Call::get(&["v1", "policies", id, "export"]).query(&serde_json::json!({"format": format})))
    }

    /// Stores a file that was exported as [`ExportFormat::Drover`].
    pub fn import(&self, file: &[u8]) -> Result<PolicyInfo> {
        self.json(Call::new(Method::POST, &["v1", "policies"]).file(file).keyed())
    }

    /// Flies the policy through its plant.
    pub fn roll_out(&self, id: &str, request: &RolloutRequest) -> Result<Rollout> {
        self.post_rollout(id, request)
    }

    pub(crate) fn post_rollout(&self, id: &str, query: &impl Serialize) -> Result<Rollout> {
        self.json(Call::new(Method::POST, &["v1", "policies", id, "rollout"]).json(query))
    }

    /// Measures the policy on a changed job, without training.
    pub fn try_policy(&self, id: &str, request: &TrialRequest) -> Result<Trial> {
        self.json(Call::new(Method::POST, &["v1", "policies", id, "try"]).json(request))
    }

    /// The answer's `control` is set.
    pub fn control(&self, of: Controls, step: usize, state: &[f64]) -> Result<ControlAnswer> {
        self.controls(of, &ControlRequest::one(step, state.to_vec()))
    }

    /// Asks for one control or for many, with the inputs that the policy needs.
    pub fn controls(&self, of: Controls, request: &ControlRequest) -> Result<ControlAnswer> {
        self.post_query(of, request)
    }

    pub(crate) fn post_query(&self, of: Controls, query: &impl Serialize) -> Result<ControlAnswer> {
        let path = match of {
            Controls::Policy(id) => ["v1", "policies", id, "control"],
            Controls::Deployment(name) => ["v1", "deployments", name, "control"],
        };
        self.json(Call::new(Method::POST, &path).json(query).once())
    }
}

/// Deployments, and the service itself.
impl Client {
    /// With `force`, even a policy that misses its constraints.
    pub fn deploy(&self, name: &str, policy_id: &str, force: bool) -> Result<Deployment> {
        let deploy = Deploy { policy_id: policy_id.to_owned(), force };
        self.json(Call::new(Method::PUT, &["v1", "deployments", name]).json(&deploy))
    }

    /// Restores `revision`, or else goes one deployment back.
    pub fn roll_back(&self, name: &str, revision: Option<u32>) -> Result<Deployment> {
        self.json(
            Call::new(Method::POST, &["v1", "deployments", name, "rollback"])
                .json(&Rollback { revision })
                .once(),
        )
    }

    pub fn deployment(&self, name: &str) -> Result<Deployment> {
        self.json(Call::get(&["v1", "deployments", name]))
    }

    pub fn deployments(&self, listing: &Listing) -> Result<Page<Deployment>> {
        self.json(Call::get(&["v1", "deployments"]).query(listing))
    }

    pub fn history(&self, name: &str, listing: &Listing) -> Result<Page<Revision>> {
        self.json(Call::get(&["v1", "deployments", name, "history"]).query(listing))
    }

    pub fn delete_deployment(&self, name: &str) -> Result<()> {
        self.delete(&["v1", "deployments", name])
    }

    /// Deletes what is old and unused.
    pub fn prune(&self, request: &Prune) -> Result<Pruned> {
        self.json(Call::new(Method::POST, &["v1", "prune"]).json(request).once())
    }

    pub fn health(&self) -> Result<Health> {
        self.json(Call::get(&["healthz"]).once())
    }

    fn delete(&self, path: &[&str]) -> Result<()> {
        self.bytes(Call::new(Method::DELETE, path).once()).map(drop)
    }
}
