//! Policy improvement by rollouts (Bertsekas and Tsitsiklis, 1996), for what a gradient cannot see.
//!
//! Where a trajectory could take another way altogether, such as one swing fewer, its cost jumps, and no
//! derivative shows the gain. So each trajectory of one half of a batch gets a twin in the other, whose controls
//! are pushed for a few steps. The policy is then pulled along the pushes that paid, by the slope of the secant.

use drover::job::Problem;
use drover::linalg::Matrix;
use drover::random::{Rng, normal_matrix};
use rand::RngExt;

use crate::solve::rollout::Batch;
use crate::solve::tuning::bursts::{LATEST, LONGEST, LOSS_SHARE, PULL, SIZE};

/// Makes the second half of `batch` the pushed twins of the first. `scale` is a unit of the network's output.
pub fn add_twins(batch: &mut Batch, problem: &Problem, scale: &Matrix, rng: &mut Rng) {
    let (count, horizon, m) = (batch.starts.ncols(), problem.horizon(), problem.controls());
    let half = count / 2;
    batch.starts.as_mut_slice().copy_within(..half * problem.states(), half * problem.states());
    batch.noise.chunks_exact_mut(count).for_each(|row| row.copy_within(..half, half));
    batch.pushes = vec![0.0; horizon * m * count];
    let pushes = scale * normal_matrix(m, half, rng) * SIZE;
    for (twin, push) in (half..).zip(pushes.column_iter()) {
        // Most choices of a way are made early.
        let first = (horizon as f64 * LATEST * rng.random::<f64>().powi(3)) as usize;
        let length = 1 + (horizon as f64 * LONGEST * rng.random::<f64>()) as usize;
        for step in first..horizon.min(first + length) {
            for (control, &size) in push.iter().enumerate() {
                batch.pushes[(step * m + control) * count + twin] = size as f32;
            }
        }
    }
}

/// The demands' cotangents, from each trajectory's weighted `costs`.
pub fn pulls(batch: &Batch, scale: &Matrix, costs: &[f64]) -> Vec<f32> {
    let (count, m) = (costs.len(), scale.nrows());
    // A secant's slope is taken in the network's units.
    let per_square = (scale * scale.transpose()).diagonal().map(|square| square.recip() as f32);
    let rows = || batch.pushes.chunks_exact(count).zip((0..m).cycle().map(|control| per_square[control]));
    let mut squares = vec![0.0_f32; count];
    for (row, per_square) in rows() {
        squares.iter_mut().zip(row).for_each(|(sum, push)| *sum += push * push * per_square);
    }
    let slope = |lane: usize| {
        let Some(plain) = lane.checked_sub(count / 2).filter(|_| squares[lane] > 0.0) else { return 0.0 };
        let change = costs[lane] - costs[plain];
        (PULL * if change < 0.0 { change } else { LOSS_SHARE * change }) as f32 / squares[lane]
    };
    let slopes: Vec<_> = (0..count).map(slope).collect();
    rows()
        .flat_map(|(row, per_square)| {
            row.iter().zip(&slopes).map(move |(push, slope)| push * slope * per_square)
        })
        .collect()
}
