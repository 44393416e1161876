//! Determinants and inverses of a small matrix per sample.

use super::rows::{WideRow, zeros};

/// Gauss–Jordan elimination on `[M | I]`, in which each lane picks its own pivots.
pub struct Elimination {
    order: usize,
    rows: Vec<WideRow>,
    pub determinant: WideRow,
}

impl Elimination {
    pub fn new(order: usize) -> Self {
        Self { order, rows: zeros(2 * order * order), determinant: WideRow::splat(1.0) }
    }

    /// Finds the determinant of the matrix with these `entries`, row by row, and its inverse if asked.
    #[inline(always)]
    pub fn run<'a>(&mut self, entries: impl Iterator<Item = &'a WideRow>, invert: bool) {
        let (order, stride) = (self.order, 2 * self.order);
        for (index, entry) in entries.enumerate() {
            let (row, column) = (index / order, index % order);
            self.rows[row * stride + column] = *entry;
            if invert {
                self.rows[row * stride + order + column] = WideRow::splat(f64::from(u8::from(row == column)));
            }
        }
        let end = if invert { stride } else { order };
        self.determinant = WideRow::splat(1.0);
        for pivot in 0..order {
            let (above, rest) = self.rows.split_at_mut(pivot * stride);
            let (own, below) = rest.split_at_mut(stride);
            let own = &mut own[pivot..end];
            for other in below.chunks_exact_mut(stride) {
                swap_where_larger(own, &mut other[pivot..end], &mut self.determinant);
            }
            let mut reciprocal = own[0];
            self.determinant.update(|lane, product| product * reciprocal[lane]);
            reciprocal.update(|_, value| 1.0 / value);
            for entry in &mut own[1..] {
                entry.update(|lane, value| value * reciprocal[lane]);
            }
            for others in [below, if invert { above } else { &mut [] }] {
                for other in others.chunks_exact_mut(stride) {
                    let factor = other[pivot];
                    for (entry, own) in other[pivot + 1..end].iter_mut().zip(&own[1..]) {
                        entry.update(|lane, value| value - factor[lane] * own[lane]);
                    }
                }
            }
        }
    }

    #[inline(always)]
    pub fn inverse(&self, row: usize, column: usize) -> &WideRow {
        &self.rows[(2 * row + 1) * self.order + column]
    }
}

/// Swaps two rows in the lanes where `other` starts with a much larger entry, which near the identity is rare.
#[inline(always)]
fn swap_where_larger(own: &mut [WideRow], other: &mut [WideRow], determinant: &mut WideRow) {
    let mut lead = WideRow::splat(0.0);
    lead.set(|lane| other[0][lane].abs() - 16.0 * own[0][lane].abs());
    if !lead.iter().fold(false, |any, &lead| any | (lead > 0.0)) {
        return;
    }
    determinant.update(|lane, value| if lead[lane] > 0.0 { -value } else { value });
    for (own, other) in own.iter_mut().zip(other) {
        let before = *own;
        own.update(|lane, value| if lead[lane] > 0.0 { other[lane] } else { value });
        other.update(|lane, value| if lead[lane] > 0.0 { before[lane] } else { value });
    }
}
