//! The policy file: safetensors, with the job, its datasets and the report inside.
//!
//! Each tensor stacks the steps along its first axis, and is row-major like numpy's arrays.

mod footprint;
#[cfg(test)]
pub(crate) mod tests;

use std::collections::HashMap;
use std::sync::Arc;

use safetensors::SafeTensors;
use serde::{Deserialize, Serialize};
use thiserror::Error;

use super::tensors::{Reader, Tensors};
use super::{Controller, Correction, Feedback, Network, Policy, Report, Stage};
use crate::job::{Datasets, Invalid, JobSpec, Limits, Observation, Problem};
use crate::linalg::Points;
use crate::secret::hash_parts;
use crate::text::quote;

/// The newest version of the format. This release reads it and all before it, and writes the oldest that holds a policy.
pub const FILE_VERSION: u64 = 2;
/// The one key of the safetensors metadata. With more, their order would differ from run to run.
const METADATA_KEY: &str = "drover";
const MAX_LAYERS: usize = 16;
const MAX_DATASETS: usize = 512;

#[derive(Clone, Debug, Error, PartialEq)]
pub enum PolicyFileError {
    #[error(
        "this is not a Drover policy file, or it is cut short ({0}); export it again in the `drover` format"
    )]
    NotAPolicy(String),
    #[error(
        "this policy file has format version {0}, but this release reads up to {FILE_VERSION}; upgrade Drover"
    )]
    NewerVersion(u64),
    #[error("the policy file is damaged: {0}; export it again")]
    Damaged(String),
    #[error("the job in the policy file is not valid: {0}")]
    Job(#[from] Invalid),
}

#[derive(Serialize, Deserialize)]
struct Header<R = Report> {
    version: u64,
    feedback: Feedback,
    /// Hidden layers in each step's network; 0 in an affine policy.
    layers: usize,
    /// The ids of the tensors `dataset.0`, `dataset.1`, and so on.
    datasets: Vec<String>,
    /// Null in a file that holds a controller alone.
    report: Option<R>,
    /// Of the bytes of all tensors, in the order of their names.
    sha256: String,
}

impl Policy {
    /// The same policy always gives the same bytes, and they load to the same bits.
    pub fn to_bytes(&self) -> Vec<u8> {
        let problem = &self.problem;
        // In version 1, each step has a stage, which is as wide as the state.
        let version = if problem.is_stationary() || !problem.names.carried.is_empty() { 2 } else { 1 };
        write_policy(version, &problem.spec, &problem.datasets, &self.controller, &self.report)
    }

    /// Loads a file from anywhere: every shape, size and number in it is checked.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, PolicyFileError> {
        PolicyFile::open(bytes)?.load(&Limits::CEILINGS)
    }
}

/// A file that is known to be whole, on which no memory has been spent yet.
pub(crate) struct PolicyFile<'a> {
    /// JSON.
    pub job: &'a [u8],
    header: Header,
    reader: Reader<'a>,
}

impl<'a> PolicyFile<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self, PolicyFileError> {
        let (header, mut reader) = open(bytes)?;
        Ok(Self { job: reader.bytes("job")?, header, reader })
    }

    /// Each size is held to `limits` before anything is built from it.
    pub fn load(self, limits: &Limits) -> Result<Policy, PolicyFileError> {
        self.check_weights(limits.max_network_weights)?;
        let Self { job, header, mut reader } = self;
        let spec = JobSpec::from_json(job)?;
        let mut datasets = Datasets::new();
        for (index, id) in header.datasets.iter().enumerate() {
            let name = format!("dataset.{index}");
            let [rows, columns] = reader.shape(&name)?;
            let values = reader.values(&name, &[rows, columns])?;
            datasets.insert(id.clone(), Arc::new(Points::from_vec(columns, rows, values)));
        }
        let problem = Problem::solved(spec, datasets, limits)?;
        let controller = read_controller(&header, reader, &problem, problem.stages())?;
        let report = header.report.ok_or_else(|| damaged("it has no report"))?;
        Ok(Policy { problem: Arc::new(problem), controller, report })
    }

    /// The job need not tell the networks' true size: a warm start inherits it.
    fn check_weights(&self, limit: usize) -> Result<(), Invalid> {
        let names =
            (0..self.header.layers).map(|layer| format!("hidden.{layer}")).chain(["output".to_owned()]);
        let shapes = names.filter_map(|name| self.reader.shape::<3>(&name).ok());
        let weights: usize = shapes.map(|shape| shape.iter().product::<usize>()).sum();
        if weights <= limit {
            return Ok(());
        }
        let detail = format!(
            "{weights} network weights over all steps are over the limit of {limit}; use fewer, or raise --max-network-weights"
        );
        Err(Invalid::new("/solver/hidden", detail))
    }
}

impl Controller {
    /// A policy file without the job and the report.
    pub fn to_bytes(&self) -> Vec<u8> {
        write(1, Tensors::default(), self, Vec::new(), None::<&Report>)
    }

    /// Reads what [`Controller::to_bytes`] wrote, and checks that it has a stage for each step of `problem`.
    #[doc(hidden)]
    pub fn load(bytes: &[u8], problem: &Problem) -> Result<Self, PolicyFileError> {
        let (header, reader) = open(bytes)?;
        read_controller(&header, reader, problem, problem.horizon())
    }
}

pub(super) fn damaged(cause: impl Into<String>) -> PolicyFileError {
    PolicyFileError::Damaged(cause.into())
}

pub(crate) fn write_policy(
    version: u64,
    job: &impl Serialize,
    datasets: &Datasets,
    controller: &Controller,
    report: &impl Serialize,
) -> Vec<u8> {
    let mut tensors = Tensors::default();
    // A tensor, not metadata: a job with inline points can exceed the format's limit on headers.
    tensors.add_bytes("job", serde_json::to_vec(job).expect("a job is plain data"));
    for (index, points) in datasets.values().enumerate() {
        tensors.add(
            &format!("dataset.{index}"),
            vec![points.ncols(), points.nrows()],
            points.iter().copied(),
        );
    }
    write(version, tensors, controller, datasets.keys().cloned().collect(), Some(report))
}

fn write(
    version: u64,
    mut tensors: Tensors,
    controller: &Controller,
    datasets: Vec<String>,
    report: Option<&impl Serialize>,
) -> Vec<u8> {
    let stages = &controller.stages;
    tensors.add_vectors("center", stages.iter().map(|stage| &stage.center));
    tensors.add_vectors("offset", stages.iter().map(|stage| &stage.offset));
    tensors.add_matrices("gain", stages.iter().map(|stage| &stage.gain));
    let corrections = stages.iter().filter_map(|stage| stage.correction.as_ref());
    let layers = corrections.clone().next().map_or(0, |first| first.network.hidden.len());
    if layers > 0 {
        tensors.add_matrices("whitening", corrections.clone().map(|part| &part.whitening));
        tensors.add_matrices("scale", corrections.clone().map(|part| &part.scale));
        tensors.add_matrices("output", corrections.clone().map(|part| &part.network.output));
        tensors.add_matrices("direct", corrections.clone().map(|part| &part.network.direct));
    }
    for layer in 0..layers {
        tensors.add_matrices(
            &format!("hidden.{layer}"),
            corrections.clone().map(|part| &part.network.hidden[layer]),
        );
    }
    let header = Header {
        version,
        feedback: controller.feedback,
        layers,
        datasets,
        report,
        sha256: hash_parts(tensors.contents()),
    };
    let header = serde_json::to_string(&header).expect("a header is plain data");
    tensors.serialize(HashMap::from([(METADATA_KEY.to_owned(), header)]))
}

fn open(bytes: &[u8]) -> Result<(Header, Reader<'_>), PolicyFileError> {
    /// The header of a real file is a few kilobytes. A huge one would cost many times its size to parse.
    const MAX_HEADER_BYTES: u64 = 1 << 20;
    #[derive(Deserialize)]
    struct Versioned {
        version: u64,
    }

    if bytes.first_chunk().is_none_or(|length| u64::from_le_bytes(*length) > MAX_HEADER_BYTES) {
        return Err(PolicyFileError::NotAPolicy("it has no safetensors header".into()));
    }
    let foreign =
        |error: safetensors::SafeTensorError| PolicyFileError::NotAPolicy(quote(&error.to_string()));
    let (_, metadata) = SafeTensors::read_metadata(bytes).map_err(foreign)?;
    let text = metadata.metadata().as_ref().and_then(|entries| entries.get(METADATA_KEY));
    let text = text.ok_or_else(|| PolicyFileError::NotAPolicy("it holds other tensors".into()))?;
    let unreadable =
        |error: serde_json::Error| damaged(format!("its header reads {}", quote(&error.to_string())));
    // The version comes first, since a later format may change all the rest.
    let Versioned { version } = serde_json::from_slice(text.as_bytes()).map_err(unreadable)?;
    if version > FILE_VERSION {
        return Err(PolicyFileError::NewerVersion(version));
    }
    let header: Header = serde_json::from_slice(text.as_bytes()).map_err(unreadable)?;
    if version == 0 || header.layers > MAX_LAYERS || header.datasets.len() > MAX_DATASETS {
        let (layers, datasets) = (header.layers, header.datasets.len());
        return Err(damaged(format!(
            "its header claims version {version}, {layers} layers and {datasets} datasets"
        )));
    }
    let reader = Reader::new(&SafeTensors::deserialize(bytes).map_err(foreign)?);
    if hash_parts(reader.contents()) != header.sha256 {
        return Err(damaged("its checksum does not match its contents"));
    }
    Ok((header, reader))
}

fn read_controller(
    header: &Header,
    mut reader: Reader<'_>,
    problem: &Problem,
    steps: usize,
) -> Result<Controller, PolicyFileError> {
    let (plant, [_, width]) = (&problem.plant, reader.shape("center")?);
    let kind = plant.observation_kind(header.feedback, width);
    let fits = match kind {
        Observation::State => true,
        Observation::Drift => {
            !problem.is_family() && problem.names.carried.is_empty() && plant.sensor.is_none()
        }
        Observation::Circular => problem.is_family(),
    };
    if !fits {
        return Err(damaged("what it feeds back does not fit its job"));
    }
    let (n, m) = (plant.observation_width(kind), problem.controls());
    let centers = reader.vectors("center", [steps, n])?;
    let offsets = reader.vectors("offset", [steps, m])?;
    let gains = reader.matrices("gain", [steps, m, n])?;
    let mut corrections = read_corrections(header.layers, &mut reader, [steps, n, m])?.into_iter();
    reader.finish()?;
    let stage = |((center, offset), gain)| Stage { center, offset, gain, correction: corrections.next() };
    let stages = centers.into_iter().zip(offsets).zip(gains).map(stage).collect();
    Ok(Controller { feedback: header.feedback, stages })
}

fn read_corrections(
    layers: usize,
    reader: &mut Reader<'_>,
    [steps, n, m]: [usize; 3],
) -> Result<Vec<Correction>, PolicyFileError> {
    if layers == 0 {
        return Ok(Vec::new());
    }
    let (mut hidden, mut below) = (vec![Vec::new(); steps], n);
    for layer in 0..layers {
        let name = format!("hidden.{layer}");
        let [_, width, _] = reader.shape(&name)?;
        let matrices = reader.matrices(&name, [steps, width, below + 1])?;
        hidden.iter_mut().zip(matrices).for_each(|(list, matrix)| list.push(matrix));
        below = width;
    }
    let ends = reader
        .matrices("output", [steps, m, below])?
        .into_iter()
        .zip(reader.matrices("direct", [steps, m, n + 1])?);
    let units = reader
        .matrices("whitening", [steps, n, n])?
        .into_iter()
        .zip(reader.matrices("scale", [steps, m, m])?);
    let networks =
        hidden.into_iter().zip(ends).map(|(hidden, (output, direct))| Network { hidden, output, direct });
    Ok(networks
        .zip(units)
        .map(|(network, (whitening, scale))| Correction { whitening, network, scale })
        .collect())
}
