//! A stored policy's description. It holds the report twice, since the released field's type cannot grow.

#![allow(deprecated)]

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::control::Report;
use crate::job::JobSpec;
use crate::job::spec::RangeSpec;
use crate::policy::Report as ReportView;

/// A stored policy. It never changes.
#[derive(Clone, Debug, ToSchema)]
#[schema(as = Policy)]
#[non_exhaustive]
pub struct PolicyInfo {
    pub id: String,
    /// Its job's name.
    pub name: Option<String>,
    /// Null for an imported policy.
    pub job_id: Option<String>,
    pub solver: String,
    pub horizon: usize,
    /// The width of a state.
    pub states: usize,
    /// The width of a control.
    pub controls: usize,
    /// What each query must give, with the ranges that it was trained over.
    pub inputs: BTreeMap<String, RangeSpec>,
    /// Whether the policy is time-invariant, so that a query needs no `step`.
    pub stationary: bool,
    /// The size of its file.
    pub size_bytes: usize,
    #[deprecated(note = "lacks the newer figures; use the method `report()`")]
    #[schema(ignore, value_type = Report)]
    pub report: ReportView,
    #[schema(rename = "report")]
    pub(crate) full_report: Report,
    #[schema(format = DateTime)]
    pub created_at: String,
    /// The job that it solves. Only `GET /v1/policies/{id}` gives it.
    #[schema(value_type = Option<JobSpec>)]
    pub problem: Option<Box<RawValue>>,
}

impl PolicyInfo {
    /// The whole report.
    pub fn report(&self) -> &Report {
        &self.full_report
    }
}

/// Its JSON, in which `report` is the whole one.
#[derive(Serialize, Deserialize)]
#[serde(remote = "PolicyInfo")]
struct Body {
    id: String,
    name: Option<String>,
    job_id: Option<String>,
    solver: String,
    horizon: usize,
    states: usize,
    controls: usize,
    #[serde(default)]
    inputs: BTreeMap<String, RangeSpec>,
    #[serde(default)]
    stationary: bool,
    size_bytes: usize,
    #[serde(skip)]
    report: ReportView,
    #[serde(rename = "report")]
    full_report: Report,
    created_at: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    problem: Option<Box<RawValue>>,
}

impl Serialize for PolicyInfo {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // A program may have changed the public field.
        let full_report = self.report.written_over(self.full_report.clone());
        if full_report == self.full_report {
            return Body::serialize(self, serializer);
        }
        Body::serialize(&Self { full_report, ..self.clone() }, serializer)
    }
}

impl<'de> Deserialize<'de> for PolicyInfo {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Body::deserialize(deserializer)
            .map(|info| Self { report: ReportView::view(&info.full_report), ..info })
    }
}
