//! Seeded randomness. Every use has a stream of its own, so no draw depends on an earlier one,
//! and a resumed job needs only its seed and its iteration to continue.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::linalg::Matrix;

pub type Rng = rand_pcg::Pcg64Mcg;

/// The generator for the `index`-th use of `purpose` under a job's `seed`.
pub fn stream(seed: u64, purpose: &str, index: u64) -> Rng {
    let words = purpose.bytes().map(u64::from).chain([index]);
    let key = words.fold(seed, |key, word| Rng::seed_from_u64(key).random::<u64>() ^ word);
    Rng::seed_from_u64(key)
}

pub fn normal_matrix(rows: usize, columns: usize, rng: &mut Rng) -> Matrix {
    Matrix::from_fn(rows, columns, |_, _| rng.sample(StandardNormal))
}
