//! A few of Sinkhorn's iterations between two equally large sets of points, on the host and in its cache.

use drover::linalg::Points;
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};

use crate::solve::tuning::shapes::{LEAST_BLUR, NEIGHBOURS};

/// The kernel is computed in runs of this many entries, a vector each. A set's size is a multiple of it.
pub const RUN: usize = 16;
/// No entry of the kernel is under 2 to this power, which keeps every product a normal number.
const LEAST_POWER: f32 = -40.0;
/// About the root of that.
const LEAST_SHARE: f32 = 1e-6;

type Run = [f32; RUN];

pub struct Set {
    /// `width` runs for each coordinate.
    runs: Vec<Run>,
    width: usize,
    dimension: usize,
}

pub struct Plan {
    /// The mean of where each point goes.
    pub images: Points,
    /// The dual's value: the entropic cost of `½‖x − y‖²`, up to a constant of the size. It holds only with no
    /// coarser scale.
    pub cost: f64,
}

impl Set {
    pub fn new(points: &Points) -> Self {
        let values = points.transpose().cast::<f32>();
        Self {
            runs: values.as_slice().as_chunks().0.to_vec(),
            width: points.ncols() / RUN,
            dimension: points.nrows(),
        }
    }

    fn len(&self) -> usize {
        self.width * RUN
    }

    /// Writes `‖x − y‖²` from its point x at `place` to each point y of `other`.
    #[inline(always)]
    fn squares<S: Simd>(&self, simd: S, place: usize, other: &Self, row: &mut [f32x16<S>]) {
        row.fill(f32x16::splat(simd, 0.0));
        for axis in 0..self.dimension {
            let own = f32x16::splat(simd, self.axis(axis).as_flattened()[place]);
            for (square, values) in row.iter_mut().zip(other.axis(axis)) {
                let gap = f32x16::from_slice(simd, values) - own;
                *square = gap.mul_add(gap, *square);
            }
        }
    }

    #[inline(always)]
    fn axis(&self, axis: usize) -> &[Run] {
        &self.runs[axis * self.width..][..self.width]
    }

    /// A blur at which each point of one of two draws goes to a few of the other, in any dimension: the median of how much
    /// dearer a near neighbour is than the nearest.
    pub fn blur(draws: &[Points; 2]) -> f64 {
        let [own, other] = draws.each_ref().map(Self::new);
        let gap = |place: usize| {
            let mut squares = vec![0.0; other.len()];
            for axis in 0..own.dimension {
                let (own, values) = (own.axis(axis).as_flattened()[place], other.axis(axis).as_flattened());
                squares
                    .iter_mut()
                    .zip(values)
                    .for_each(|(square, value)| *square += (value - own) * (value - own));
            }
            let (nearer, square, _) = squares.select_nth_unstable_by(NEIGHBOURS - 1, f32::total_cmp);
            0.5 * (*square - nearer.iter().copied().fold(*square, f32::min))
        };
        let mut gaps: Vec<_> = (0..own.len()).map(gap).collect();
        f64::from(*gaps.select_nth_unstable_by(own.len() / 2, f32::total_cmp).1).max(LEAST_BLUR)
    }

    /// Transport to `other`, with the entropy's weight `blur`. Before that come as many `iterations` at twice the blur,
    /// and so on for so many `coarser` scales, which moves mass a long way (ε-scaling).
    pub fn plan(&self, other: &Self, blur: f64, [iterations, coarser]: [usize; 2]) -> Plan {
        dispatch!(Level::new(), simd => self.solve(simd, other, blur, [iterations, coarser]))
    }

    #[inline(always)]
    fn solve<S: Simd>(&self, simd: S, other: &Self, blur: f64, [iterations, coarser]: [usize; 2]) -> Plan {
        let (count, width, zero) = (self.len(), other.width, f32x16::splat(simd, 0.0));
        let sharpness = (0.5 * std::f64::consts::LOG2_E / blur) as f32 / (1 << coarser) as f32;
        let (mut kernel, mut row, mut cost) = (Vec::with_capacity(count * width), vec![zero; width], 0.0);
        // Each row is scaled to a largest entry of one.
        for place in 0..count {
            self.squares(simd, place, other, &mut row);
            let mut least = row[0];
            for &squares in &row {
                least = least.min(squares);
            }
            let least = least.reduce_min();
            for squares in &mut row {
                *squares = power_of_two((*squares - least) * -sharpness);
            }
            kernel.extend_from_slice(&row);
            cost += 0.5 * f64::from(least);
        }
        let mut columns = vec![zero + 1.0; width];
        for iteration in 0..iterations * (coarser + 1) {
            if iteration > 0 && iteration % iterations == 0 {
                // The square of a plan is a kernel at half the blur, with the potentials so far.
                for entries in kernel.chunks_exact_mut(width) {
                    let factor = dot(entries, &columns).recip();
                    for (entry, &column) in entries.iter_mut().zip(&columns) {
                        let share = (*entry * column * factor).max(LEAST_SHARE);
                        *entry = share * share;
                    }
                }
                columns.fill(zero + 1.0);
            }
            row.fill(zero);
            for entries in kernel.chunks_exact(width) {
                let factor = dot(entries, &columns).recip();
                for (sum, entry) in row.iter_mut().zip(entries) {
                    *sum = entry.mul_add(factor, *sum);
                }
            }
            for (column, sum) in columns.iter_mut().zip(&row) {
                *column = sum.recip();
            }
        }
        let mut weighed = Vec::with_capacity(other.runs.len());
        for (values, &column) in other.runs.iter().zip(columns.iter().cycle()) {
            weighed.push(f32x16::from_slice(simd, values) * column);
        }
        let mut images = Points::zeros(self.dimension, count);
        let mut logs: f64 =
            columns.iter().flat_map(|run| run.as_slice()).map(|factor| f64::from(factor.ln())).sum();
        for (entries, image) in
            kernel.chunks_exact(width).zip(images.as_mut_slice().chunks_exact_mut(self.dimension))
        {
            let total = dot(entries, &columns);
            for (value, weighed) in image.iter_mut().zip(weighed.chunks_exact(width)) {
                *value = f64::from(dot(entries, weighed) / total);
            }
            logs -= f64::from(total.ln());
        }
        Plan { images, cost: (cost + blur * logs) / count as f64 }
    }
}

/// Of at least one run.
#[inline(always)]
fn dot<S: Simd>(left: &[f32x16<S>], right: &[f32x16<S>]) -> f32 {
    let mut sum = left[0] * right[0];
    for (left, &right) in left[1..].iter().zip(&right[1..]) {
        sum = left.mul_add(right, sum);
    }
    sum.reduce_sum()
}

/// For a power of at most 0, to about 1e-4: the nearest whole power by its bits, and the rest by Taylor's series.
#[inline(always)]
fn power_of_two<S: Simd>(power: f32x16<S>) -> f32x16<S> {
    /// Adding it rounds to a whole number, which then stands in the lowest bits.
    const SHIFT: f32 = 12_582_912.0;
    let power = power.max(LEAST_POWER);
    let shifted = power + SHIFT;
    let rest = (power - (shifted - SHIFT)) * std::f32::consts::LN_2;
    let series = (rest * (1.0 / 24.0) + 1.0 / 6.0).mul_add(rest, 0.5).mul_add(rest, 1.0).mul_add(rest, 1.0);
    f32x16::from_bits(series.to_bits() + (shifted.to_bits() << 23))
}

#[cfg(test)]
mod tests {
    use drover::linalg::Matrix;
    use drover::random::{normal_matrix, stream};

    use super::*;

    #[test]
    fn a_plan_matches_the_closed_form_between_gaussians() {
        // Between standard normals, the plan's correlation r solves r/(1 − r²) = 1/ε (Janati and others, 2020).
        let rng = &mut stream(0, "sinkhorn", 0);
        let [from, to] = [0, 1].map(|_| normal_matrix(2, 1024, rng));
        let [from, to] = [from, to].map(|points| {
            let moments = drover::linalg::Moments::of(&points);
            drover::linalg::whitening(&moments.covariance).unwrap()
                * drover::linalg::centred(&points, &moments.mean)
        });
        for (blur, iterations) in [(1.0_f64, [20, 0]), (0.25, [10, 3])] {
            let slope =
                Set::new(&from).plan(&Set::new(&to), blur, iterations).images * from.transpose() / 1024.0;
            let expected = (blur * blur / 4.0 + 1.0).sqrt() - blur / 2.0;
            assert!((&slope - Matrix::identity(2, 2) * expected).amax() < 0.01, "{slope} against {expected}");
        }
    }

    #[test]
    fn a_shift_adds_half_its_square_to_the_cost() {
        let points = normal_matrix(3, 64, &mut stream(1, "sinkhorn", 0));
        let cost =
            |shift: f64| Set::new(&points).plan(&Set::new(&points.add_scalar(shift)), 1.0, [200, 0]).cost;
        assert!((cost(0.5) - cost(0.0) - 0.375).abs() < 1e-3);
    }
}
