//! A small tanh network with a linear path beside it, evaluated on plain slices.
//!
//! No operation here is fused or reordered, so the same weights give the same bits on every machine.

use super::tanh::tanh;
use crate::linalg::Matrix;

pub type Weights = nalgebra::DMatrix<f32>;

/// `a = direct·[w; 1] + output·h_L`, with `h_l = tanh(hidden[l]·[h_{l−1}; 1])` and `h_0 = w`.
///
/// The last column of `direct` and of each hidden matrix is its bias.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    /// At least one.
    pub hidden: Vec<Weights>,
    pub output: Weights,
    pub direct: Weights,
}

/// The values of an evaluation: the input, each hidden layer, and the result, end to end.
#[derive(Debug, Default)]
pub struct Activations(Vec<f32>);

impl Network {
    pub fn evaluate<'a>(
        &self,
        input: impl Iterator<Item = f32>,
        activations: &'a mut Activations,
    ) -> &'a [f32] {
        let values = &mut activations.0;
        values.clear();
        values.extend(input);
        let inputs = values.len();
        let mut start = 0;
        for layer in &self.hidden {
            let end = values.len();
            values.extend_from_slice(bias(layer));
            let (below, sums) = values.split_at_mut(end);
            add_product(layer, &below[start..], sums);
            sums.iter_mut().for_each(|sum| *sum = tanh(*sum));
            start = end;
        }
        let end = values.len();
        values.extend_from_slice(bias(&self.direct));
        let (below, result) = values.split_at_mut(end);
        add_product(&self.direct, &below[..inputs], result);
        add_product(&self.output, &below[start..], result);
        result
    }

    /// [`Network::evaluate`] on rows of `count` samples each, with the same operations in the same order.
    #[inline(always)]
    pub(super) fn evaluate_rows<'a>(
        &self,
        inputs: impl Iterator<Item = f32>,
        count: usize,
        activations: &'a mut Activations,
    ) -> &'a [f32] {
        let values = &mut activations.0;
        values.clear();
        values.extend(inputs);
        let (inputs, mut start) = (values.len(), 0);
        for layer in &self.hidden {
            let end = values.len();
            bias(layer).iter().for_each(|&bias| values.resize(values.len() + count, bias));
            let (below, sums) = values.split_at_mut(end);
            add_products(layer, &below[start..], count, sums);
            for sum in sums {
                *sum = tanh(*sum);
            }
            start = end;
        }
        let end = values.len();
        bias(&self.direct).iter().for_each(|&bias| values.resize(values.len() + count, bias));
        let (below, results) = values.split_at_mut(end);
        add_products(&self.direct, &below[..inputs], count, results);
        add_products(&self.output, &below[start..], count, results);
        results
    }

    /// `∂a/∂w` at the input of the evaluation that left `activations`.
    pub fn jacobian(&self, activations: &Activations) -> Matrix {
        let mut end = activations.0.len() - self.output.nrows();
        // Transposed, so that every product is a dot of two contiguous columns.
        let mut pulled = self.output.transpose();
        for layer in self.hidden.iter().rev() {
            let values = &activations.0[end - layer.nrows()..end];
            for column in pulled.as_mut_slice().chunks_exact_mut(values.len()) {
                column.iter_mut().zip(values).for_each(|(entry, value)| *entry *= 1.0 - value * value);
            }
            pulled = layer.columns(0, layer.ncols() - 1).tr_mul(&pulled);
            end -= layer.nrows();
        }
        Matrix::from_fn(pulled.ncols(), pulled.nrows(), |row, column| {
            f64::from(pulled[(column, row)] + self.direct[(row, column)])
        })
    }
}

fn bias(layer: &Weights) -> &[f32] {
    &layer.as_slice()[layer.len() - layer.nrows()..]
}

/// Adds `matrix·vector` to `sums`, leaving out the columns that `vector` does not reach.
#[inline]
fn add_product(matrix: &Weights, vector: &[f32], sums: &mut [f32]) {
    for (column, &factor) in matrix.as_slice().chunks_exact(sums.len()).zip(vector) {
        sums.iter_mut().zip(column).for_each(|(sum, entry)| *sum += entry * factor);
    }
}

/// [`add_product`] on `rows` and `sums` of `count` samples each.
#[inline(always)]
fn add_products(matrix: &Weights, rows: &[f32], count: usize, sums: &mut [f32]) {
    /// So many sums stay in registers through a whole row of the matrix.
    const BLOCK: usize = 64;
    for (unit, sums) in sums.chunks_exact_mut(count).enumerate() {
        let terms = || matrix.as_slice()[unit..].iter().step_by(matrix.nrows()).zip(rows.chunks_exact(count));
        let (blocks, rest) = sums.as_chunks_mut::<BLOCK>();
        for (index, block) in blocks.iter_mut().enumerate() {
            let mut sums = *block;
            for (&entry, row) in terms() {
                for (sum, value) in sums.iter_mut().zip(&row.as_chunks::<BLOCK>().0[index]) {
                    *sum += entry * value;
                }
            }
            *block = sums;
        }
        for (&entry, row) in terms().filter(|_| !count.is_multiple_of(BLOCK)) {
            for (sum, value) in rest.iter_mut().zip(row.as_chunks::<BLOCK>().1) {
                *sum += entry * value;
            }
        }
    }
}
