//! A training run as bytes: its tensors in a fixed order, and its course as JSON.

use std::collections::HashMap;

use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use tch::Tensor;

use super::course::Course;
use crate::solve::tensor;

/// A checkpoint is only understood by the build that wrote it.
const WRITER: &str = concat!("drover ", env!("CARGO_PKG_VERSION"));

pub fn save(course: &Course, tensors: &[&Tensor]) -> Option<Vec<u8>> {
    let bytes: Vec<Vec<u8>> = tensors
        .iter()
        .map(|tensor| tensor::values(tensor).into_iter().flat_map(f32::to_le_bytes).collect())
        .collect();
    let views = bytes.iter().enumerate().map(|(index, bytes)| {
        Some((
            index.to_string(),
            TensorView::new(Dtype::F32, vec![bytes.len() / size_of::<f32>()], bytes).ok()?,
        ))
    });
    let metadata = HashMap::from([(WRITER.to_owned(), serde_json::to_string(course).ok()?)]);
    safetensors::serialize(views.collect::<Option<Vec<_>>>()?, Some(metadata)).ok()
}

/// Overwrites `tensors` and returns the course, or changes nothing if the bytes do not fit them.
pub fn restore(bytes: &[u8], tensors: &[&Tensor]) -> Option<Course> {
    let (_, header) = SafeTensors::read_metadata(bytes).ok()?;
    let course = serde_json::from_str(header.metadata().as_ref()?.get(WRITER)?).ok()?;
    let file = SafeTensors::deserialize(bytes).ok().filter(|file| file.len() == tensors.len())?;
    let read = |(index, like): (usize, &&Tensor)| {
        let view = file.tensor(&index.to_string()).ok()?;
        let values: Vec<f32> =
            view.data().as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect();
        (values.len() == like.numel()).then(|| Tensor::from_slice(&values).view_as(like))
    };
    let stored: Vec<_> = tensors.iter().enumerate().map(read).collect::<Option<_>>()?;
    tensors.iter().zip(stored).for_each(|(tensor, stored)| tensor.detach().copy_(&stored));
    Some(course)
}
