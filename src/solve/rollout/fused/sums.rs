//! Sums over a tile's samples, as the gradient of a matrix needs them.

use fearless_simd::prelude::*;

use super::rows::{Row, TILE, load, store};

/// Adding up one vector's lanes is slow, so sums wait here as vectors, and are then folded all together.
#[derive(Default)]
pub struct Sums(Vec<Row>);

impl Sums {
    /// Adds `Σ left[i]·right[j]` over all lanes and all `planes` to `gradient[i·stride + j]`.
    /// Each side holds its planes one after the other.
    #[inline(always)]
    pub fn add_products<S: Simd>(
        &mut self,
        simd: S,
        left: &[Row],
        right: &[Row],
        planes: usize,
        gradient: &mut [f32],
        stride: usize,
    ) {
        simd.vectorize(
            #[inline(always)]
            || {
                let (rows, columns) = (left.len() / planes, right.len() / planes);
                let mut row = 0;
                while row < rows {
                    // Enough rows to fill the folding's vectors, and no more than the cache holds.
                    let block = (rows - row).min((256 / columns).max(4).next_multiple_of(4));
                    self.reserve::<S>(block * columns);
                    let mut done = 0;
                    while S::f32s::LEN == 16 && done + 4 <= block {
                        self.row_block::<S, 4>(simd, (left, right, planes), row + done, done);
                        done += 4;
                    }
                    while done + 2 <= block {
                        self.row_block::<S, 2>(simd, (left, right, planes), row + done, done);
                        done += 2;
                    }
                    if done < block {
                        self.row_block::<S, 1>(simd, (left, right, planes), row + done, done);
                    }
                    self.fold(simd, block * columns);
                    for i in 0..block {
                        for (j, sum) in gradient[(row + i) * stride..][..columns].iter_mut().enumerate() {
                            *sum += self.0[(i * columns + j) / TILE][(i * columns + j) % TILE];
                        }
                    }
                    row += block;
                }
            },
        );
    }

    /// Adds the sum of the lanes of `rows[i]` to `gradient[i·stride]`.
    #[inline(always)]
    pub fn add_totals<S: Simd>(&mut self, simd: S, rows: &[Row], gradient: &mut [f32], stride: usize) {
        self.reserve::<S>(rows.len());
        for (index, row) in rows.iter().enumerate() {
            let mut sum = load(simd, row, 0);
            for vector in 1..TILE / S::f32s::LEN {
                sum += load(simd, row, vector);
            }
            self.put::<S>(index, sum);
        }
        self.fold(simd, rows.len());
        for index in 0..rows.len() {
            gradient[index * stride] += self.0[index / TILE][index % TILE];
        }
    }

    #[inline(always)]
    fn row_block<S: Simd, const ROWS: usize>(
        &mut self,
        simd: S,
        sides: (&[Row], &[Row], usize),
        row: usize,
        slot: usize,
    ) {
        let columns = sides.1.len() / sides.2;
        let mut column = 0;
        while column + 4 <= columns {
            self.block::<S, ROWS, 4>(simd, sides, (row, column), slot);
            column += 4;
        }
        while column < columns {
            self.block::<S, ROWS, 1>(simd, sides, (row, column), slot);
            column += 1;
        }
    }

    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "indexed loops of fixed length unroll into registers")]
    fn block<S: Simd, const ROWS: usize, const COLUMNS: usize>(
        &mut self,
        simd: S,
        (left, right, planes): (&[Row], &[Row], usize),
        (row, column): (usize, usize),
        slot: usize,
    ) {
        let (rows, columns) = (left.len() / planes, right.len() / planes);
        let mut sums = [[S::f32s::splat(simd, 0.0); COLUMNS]; ROWS];
        for plane in 0..planes {
            let left = &left[plane * rows + row..][..ROWS];
            let right = &right[plane * columns + column..][..COLUMNS];
            for vector in 0..TILE / S::f32s::LEN {
                for i in 0..ROWS {
                    for j in 0..COLUMNS {
                        sums[i][j] =
                            load(simd, &left[i], vector).mul_add(load(simd, &right[j], vector), sums[i][j]);
                    }
                }
            }
        }
        for i in 0..ROWS {
            for j in 0..COLUMNS {
                self.put::<S>((slot + i) * columns + column + j, sums[i][j]);
            }
        }
    }

    #[inline(always)]
    fn reserve<S: Simd>(&mut self, vectors: usize) {
        let rows = ((vectors + 1) * S::f32s::LEN).div_ceil(TILE);
        if self.0.len() < rows {
            self.0.resize(rows, Row::splat(0.0));
        }
    }

    #[inline(always)]
    fn put<S: Simd>(&mut self, index: usize, value: S::f32s) {
        let per_row = TILE / S::f32s::LEN;
        store::<S>(value, &mut self.0[index / per_row], index % per_row);
    }

    /// Adds neighbouring lanes until each of the first `vectors` vectors has become one number, in order.
    #[inline(always)]
    fn fold<S: Simd>(&mut self, simd: S, mut vectors: usize) {
        let per_row = TILE / S::f32s::LEN;
        for _ in 0..S::f32s::LEN.ilog2() {
            vectors = vectors.div_ceil(2);
            for index in 0..vectors {
                let (row, first) = (&self.0[2 * index / per_row], 2 * index % per_row);
                let (even, odd) = load(simd, row, first).deinterleave(load(simd, row, first + 1));
                self.put::<S>(index, even + odd);
            }
        }
    }
}
