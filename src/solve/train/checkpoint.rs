//! A training run as bytes: its tensors in a fixed order, its state as JSON, and the plan that it corrects.
//!
//! The weights mean something only in that plan's frames. Planning again could give others, under a
//! deadline or on another machine, so the plan is saved.

use std::collections::HashMap;

use drover::control::Controller;
use drover::job::Problem;
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::{Deserialize, Serialize};
use tch::Tensor;
use thiserror::Error;

use super::state::TrainingState;
use crate::solve::plan::{PlanFigures, SavedPlan};
use crate::solve::tensor;

/// Only a build with the same key understands a checkpoint. Raise the last number when the frames, the
/// tensors or the state change their meaning.
const WRITER: &str = concat!("drover ", env!("CARGO_PKG_VERSION"), ", checkpoint 5");

/// Why a checkpoint cannot be resumed.
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
pub enum Misfit {
    #[error("its checkpoint is damaged")]
    Damaged,
    #[error("its checkpoint was saved by another release")]
    OtherRelease,
    #[error("its checkpoint does not fit the job's networks")]
    OtherShape,
}

#[derive(Serialize, Deserialize)]
struct Header {
    state: TrainingState,
    plan: Option<PlanFigures>,
}

pub struct Checkpoint<'a> {
    pub plan: Option<SavedPlan>,
    state: TrainingState,
    file: SafeTensors<'a>,
}

pub fn save(state: &TrainingState, plan: Option<&SavedPlan>, tensors: &[&Tensor]) -> Option<Vec<u8>> {
    let bytes = |tensor: &Tensor| tensor::values(tensor).into_iter().flat_map(f32::to_le_bytes).collect();
    let mut parts: Vec<(String, Vec<u8>)> =
        tensors.iter().enumerate().map(|(index, tensor)| (index.to_string(), bytes(tensor))).collect();
    parts.extend(plan.map(|plan| ("plan".to_owned(), plan.controller.to_bytes())));
    let views = parts
        .iter()
        .map(|(name, bytes)| Some((name, TensorView::new(Dtype::U8, vec![bytes.len()], bytes).ok()?)));
    let header = Header { state: state.clone(), plan: plan.map(|plan| plan.figures.clone()) };
    let metadata = HashMap::from([(WRITER.to_owned(), serde_json::to_string(&header).ok()?)]);
    safetensors::serialize(views.collect::<Option<Vec<_>>>()?, Some(metadata)).ok()
}

impl<'a> Checkpoint<'a> {
    pub fn read(bytes: &'a [u8], problem: &Problem) -> Result<Self, Misfit> {
        let (_, metadata) = SafeTensors::read_metadata(bytes).or(Err(Misfit::Damaged))?;
        let text = metadata.metadata().as_ref().and_then(|entries| entries.get(WRITER));
        let Header { state, plan } =
            text.and_then(|text| serde_json::from_str(text).ok()).ok_or(Misfit::OtherRelease)?;
        let file = SafeTensors::deserialize(bytes).or(Err(Misfit::Damaged))?;
        let with_controller = |figures| {
            let bytes = file.tensor("plan").or(Err(Misfit::Damaged))?.data();
            let controller = Controller::load(bytes, problem).or(Err(Misfit::OtherShape))?;
            Ok(SavedPlan { controller, figures })
        };
        Ok(Self { plan: plan.map(with_controller).transpose()?, state, file })
    }

    /// Overwrites `tensors` and returns the state, or changes nothing.
    pub(super) fn restore(&self, tensors: &[&Tensor]) -> Result<TrainingState, Misfit> {
        let read = |(index, like): (usize, &&Tensor)| {
            let bytes = self.file.tensor(&index.to_string()).ok()?.data();
            let values: Vec<f32> =
                bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect();
            (values.len() == like.numel()).then(|| Tensor::from_slice(&values).view_as(like))
        };
        let stored: Option<Vec<_>> = tensors.iter().enumerate().map(read).collect();
        let has_no_more = self.file.len() == tensors.len() + usize::from(self.plan.is_some());
        let stored = stored.filter(|_| has_no_more).ok_or(Misfit::OtherShape)?;
        tensors.iter().zip(stored).for_each(|(tensor, stored)| tensor.detach().copy_(&stored));
        Ok(self.state.clone())
    }
}
