//! One step's network on a tile, with tangents pushed through it, and the reverse of both.
//!
//! A layer's rows come in planes: the values first, then one plane per tangent.

use fearless_simd::prelude::*;

use super::rows::{self, Onto, Row, Strided, zeros};
use super::sums::Sums;

/// The sizes of a network, and where its matrices lie among one step's weights.
#[derive(Clone, Debug, PartialEq)]
pub struct Shape {
    pub inputs: usize,
    pub widths: Vec<usize>,
    pub outputs: usize,
    pub tangents: usize,
    /// The start of each hidden matrix, of the output and the direct one, and the end of them all.
    pub starts: Vec<usize>,
}

impl Shape {
    pub fn new(inputs: usize, widths: Vec<usize>, outputs: usize, tangents: usize) -> Self {
        let (mut starts, mut below) = (vec![0], inputs);
        let mut push = |size: usize| starts.push(starts[starts.len() - 1] + size);
        for &width in &widths {
            push(width * (below + 1));
            below = width;
        }
        push(outputs * below);
        push(outputs * (inputs + 1));
        Self { inputs, widths, outputs, tangents, starts }
    }

    pub fn size(&self) -> usize {
        self.starts[self.starts.len() - 1]
    }

    /// The number of columns of the matrix at `index` in `starts`.
    #[inline(always)]
    fn columns(&self, index: usize) -> usize {
        let depth = self.widths.len();
        match index {
            _ if index == 0 || index > depth => self.inputs + 1,
            _ => self.widths[index - 1] + usize::from(index < depth),
        }
    }

    #[inline(always)]
    fn matrix<'a>(&self, weights: &'a [f32], index: usize) -> Strided<'a> {
        Strided::by_rows(&weights[self.starts[index]..self.starts[index + 1]], self.columns(index))
    }

    /// How many numbers [`Shape::push_tangents`] writes.
    pub fn pushed_size(&self) -> usize {
        self.tangents * (self.widths[0] + self.outputs)
    }

    /// The input's tangents are the same for all samples, and so are their images under the first hidden
    /// matrix and the direct one. `tangents` holds one after the other; `pushed` gets all the first images,
    /// then all the second.
    pub fn push_tangents(&self, weights: &[f32], tangents: &[f32], pushed: &mut [f32]) {
        let mut pushed = pushed.iter_mut();
        for index in [0, self.widths.len() + 1] {
            let matrix = self.matrix(weights, index).values;
            for tangent in tangents.chunks_exact(self.inputs) {
                for (row, image) in matrix.chunks_exact(self.inputs + 1).zip(&mut pushed) {
                    *image = row.iter().zip(tangent).map(|(a, b)| a * b).sum();
                }
            }
        }
    }

    /// The reverse of [`Shape::push_tangents`].
    pub fn pull_tangents(&self, pushed_gradient: &[f32], tangents: &[f32], gradient: &mut [f32]) {
        let mut pushed = pushed_gradient.iter();
        for index in [0, self.widths.len() + 1] {
            let matrix = &mut gradient[self.starts[index]..self.starts[index + 1]];
            for tangent in tangents.chunks_exact(self.inputs) {
                for (row, image) in matrix.chunks_exact_mut(self.inputs + 1).zip(&mut pushed) {
                    row.iter_mut().zip(tangent).for_each(|(sum, value)| *sum += image * value);
                }
            }
        }
    }
}

/// The rows of one evaluation and of its cotangents.
pub struct Layers {
    pub input: Vec<Row>,
    pub output: Vec<Row>,
    pub input_cotangent: Vec<Row>,
    pub output_cotangent: Vec<Row>,
    hidden: Vec<Vec<Row>>,
    cotangents: Vec<Vec<Row>>,
    sums: Sums,
}

impl Layers {
    pub fn new(shape: &Shape) -> Self {
        let planes = 1 + shape.tangents;
        let hidden: Vec<_> = shape.widths.iter().map(|width| zeros(planes * width)).collect();
        Self {
            input: zeros(shape.inputs),
            output: zeros(planes * shape.outputs),
            input_cotangent: zeros(shape.inputs),
            output_cotangent: zeros(planes * shape.outputs),
            cotangents: hidden.clone(),
            hidden,
            sums: Sums::default(),
        }
    }

    /// From `input` to `output`. `weights` ends with what [`Shape::push_tangents`] wrote.
    #[inline(always)]
    pub fn forward<S: Simd>(&mut self, simd: S, shape: &Shape, weights: &[f32]) {
        let (depth, m) = (shape.widths.len(), shape.outputs);
        let (first_images, direct_images) =
            weights[shape.size()..].split_at(shape.tangents * shape.widths[0]);
        for (layer, &width) in shape.widths.iter().enumerate() {
            let matrix = shape.matrix(weights, layer);
            let (lower, upper) = self.hidden.split_at_mut(layer);
            let (values, tangents) = upper[0].split_at_mut(width);
            let mut below = lower.last().unwrap_or(&self.input).chunks_exact(matrix.row_stride - 1);
            rows::multiply(simd, matrix, below.next().expect("a plane of values"), Onto::Bias, values);
            rows::tanh(simd, values);
            for (index, plane) in tangents.chunks_exact_mut(width).enumerate() {
                if let Some(below) = below.next() {
                    rows::multiply(simd, matrix, below, Onto::Zero, plane);
                    for (tangent, h) in plane.iter_mut().zip(&*values) {
                        tangent.update(|lane, value| value * (1.0 - h[lane] * h[lane]));
                    }
                } else {
                    for ((tangent, h), &image) in
                        plane.iter_mut().zip(&*values).zip(&first_images[index * width..])
                    {
                        tangent.set(|lane| image * (1.0 - h[lane] * h[lane]));
                    }
                }
            }
        }
        let (values, tangents) = self.output.split_at_mut(m);
        rows::multiply(simd, shape.matrix(weights, depth + 1), &self.input, Onto::Bias, values);
        for (tangent, &image) in tangents.iter_mut().zip(direct_images) {
            *tangent = Row::splat(image);
        }
        for (below, plane) in
            self.hidden[depth - 1].chunks_exact(shape.widths[depth - 1]).zip(self.output.chunks_exact_mut(m))
        {
            rows::multiply(simd, shape.matrix(weights, depth), below, Onto::Output, plane);
        }
    }

    /// From `output_cotangent` to `input_cotangent`, after [`Layers::forward`].
    /// Adds to `gradient`, which is laid out like `weights`.
    #[inline(always)]
    pub fn backward<S: Simd>(&mut self, simd: S, shape: &Shape, weights: &[f32], gradient: &mut [f32]) {
        let (depth, planes, sums) = (shape.widths.len(), 1 + shape.tangents, &mut self.sums);
        for index in (1..=depth).rev() {
            let (lower, upper) = self.cotangents.split_at_mut(index);
            let (above, below) = (upper.first().unwrap_or(&self.output_cotangent), &mut lower[index - 1]);
            let (matrix, values) = (shape.matrix(weights, index), &self.hidden[index - 1]);
            let (height, width) = (above.len() / planes, shape.widths[index - 1]);
            let gradient = &mut gradient[shape.starts[index]..];
            sums.add_products(simd, above, values, planes, gradient, matrix.row_stride);
            if index < depth {
                sums.add_totals(simd, &above[..height], &mut gradient[width..], matrix.row_stride);
            }
            for (above, below) in above.chunks_exact(height).zip(below.chunks_exact_mut(width)) {
                rows::multiply(simd, matrix.transposed(), above, Onto::Zero, below);
            }
            through_tanh(values, width, below);
        }

        // The first hidden matrix and the direct one both read the input.
        let mut images = shape.size();
        for (index, cotangent, onto) in
            [(0, &self.cotangents[0], Onto::Zero), (depth + 1, &self.output_cotangent, Onto::Output)]
        {
            let (values, tangents) = cotangent.split_at(cotangent.len() / planes);
            let matrix = shape.matrix(weights, index);
            sums.add_products(
                simd,
                values,
                &self.input,
                1,
                &mut gradient[shape.starts[index]..],
                matrix.row_stride,
            );
            sums.add_totals(
                simd,
                values,
                &mut gradient[shape.starts[index] + shape.inputs..],
                matrix.row_stride,
            );
            sums.add_totals(simd, tangents, &mut gradient[images..], 1);
            images += tangents.len();
            rows::multiply(simd, matrix.transposed(), values, onto, &mut self.input_cotangent);
        }
    }
}

/// Turns the cotangents of a layer's outputs into those of its sums. With `h = tanh s` and
/// `t = (1 − h²)·ṡ`, the tangent depends on s too: `∂t/∂s = −2·h·t`.
#[inline(always)]
fn through_tanh(layer: &[Row], width: usize, cotangents: &mut [Row]) {
    let (values, tangents) = cotangents.split_at_mut(width);
    for (unit, (cotangent, h)) in values.iter_mut().zip(layer).enumerate() {
        let (mut slope, mut bend) = (Row::splat(0.0), Row::splat(0.0));
        slope.set(|lane| 1.0 - h[lane] * h[lane]);
        let mut index = unit;
        while index < tangents.len() {
            let (tangent, cotangent) = (&layer[width + index], &mut tangents[index]);
            bend.update(|lane, sum| sum + tangent[lane] * cotangent[lane]);
            cotangent.update(|lane, value| value * slope[lane]);
            index += width;
        }
        cotangent.update(|lane, value| value * slope[lane] - 2.0 * h[lane] * bend[lane]);
    }
}
