//! Moves numbers between plain matrices and tensors.

use std::borrow::Borrow;

use drover::linalg::{Matrix, Points, Vector};
use tch::{Device, Kind, Tensor};

pub fn from_values(values: &[f32], shape: &[usize], device: Device) -> Tensor {
    let shape: Vec<i64> = shape.iter().map(|&size| size as i64).collect();
    Tensor::from_slice(values).view(shape.as_slice()).to_device(device)
}

/// `[count, rows, columns]`, from matrices of one shape.
pub fn stack(matrices: impl IntoIterator<Item = impl Borrow<Matrix>>, device: Device) -> Tensor {
    let (mut values, mut shape) = (Vec::new(), [0; 3]);
    for matrix in matrices {
        let matrix = matrix.borrow();
        values.extend(matrix.transpose().iter().map(|&value| value as f32));
        shape = [shape[0] + 1, matrix.nrows(), matrix.ncols()];
    }
    from_values(&values, &shape, device)
}

/// `[count, rows, 1]`, which broadcasts over samples.
pub fn stack_columns(vectors: impl IntoIterator<Item = impl Borrow<Vector>>, device: Device) -> Tensor {
    stack(vectors.into_iter().map(|vector| column(vector.borrow())), device)
}

/// `[rows, columns]`.
pub fn matrix(matrix: &Matrix, device: Device) -> Tensor {
    stack([matrix], device).get(0)
}

pub fn column(vector: &Vector) -> Matrix {
    Matrix::from_column_slice(vector.len(), 1, vector.as_slice())
}

pub fn indices(values: &[usize], device: Device) -> Tensor {
    Tensor::from_slice(&values.iter().map(|&value| value as i64).collect::<Vec<_>>()).to_device(device)
}

/// The entries of an f32 tensor, last index fastest.
pub fn values(tensor: &Tensor) -> Vec<f32> {
    let mut values = vec![0.0; tensor.numel()];
    tensor.copy_data(&mut values, tensor.numel());
    values
}

/// The matrices of a `[count, rows, columns]` tensor.
pub fn unstack(tensor: &Tensor) -> Vec<nalgebra::DMatrix<f32>> {
    let [_, rows, columns] = shape(tensor);
    values(tensor)
        .chunks(rows * columns)
        .map(|chunk| nalgebra::DMatrix::from_row_slice(rows, columns, chunk))
        .collect()
}

/// The points of a `[dimension, count]` tensor of offsets from `origin`.
pub fn points(offsets: &Tensor, origin: &Vector) -> Points {
    let [dimension, count] = shape(offsets);
    let values = values(offsets);
    Points::from_fn(dimension, count, |row, column| origin[row] + f64::from(values[row * count + column]))
}

pub fn shape<const RANK: usize>(tensor: &Tensor) -> [usize; RANK] {
    let size = tensor.size();
    assert_eq!(size.len(), RANK, "a tensor of shape {size:?}");
    std::array::from_fn(|axis| size[axis] as usize)
}

pub fn number(tensor: &Tensor) -> f64 {
    tensor.double_value(&[])
}

/// For tensor work on rayon's threads. libtorch applies its limit on threads to each only when asked for it.
pub fn on_any_thread<T>(work: impl FnOnce() -> T) -> T {
    tch::get_num_threads();
    work()
}

/// Reductions with the options that this crate always uses.
pub trait Reduce {
    fn total(&self) -> Tensor;
    /// Keeps the axis, with size one.
    fn sum_over(&self, axis: i64) -> Tensor;
    /// Keeps the axis, with size one.
    fn mean_over(&self, axis: i64) -> Tensor;
}

impl Reduce for Tensor {
    fn total(&self) -> Tensor {
        self.sum(None::<Kind>)
    }

    fn sum_over(&self, axis: i64) -> Tensor {
        self.sum_dim_intlist(axis, true, None::<Kind>)
    }

    fn mean_over(&self, axis: i64) -> Tensor {
        self.mean_dim(axis, true, None::<Kind>)
    }
}
