//! Products and solutions of the planner's small matrices. At their sizes, nalgebra spends most of its time
//! on finding its way into the loops.

use drover::linalg::Matrix;

/// Calls `kernel` with `size` as a constant, so that its columns stay in registers.
macro_rules! by_size {
    ($size:expr, $kernel:ident $arguments:tt, $otherwise:expr) => {
        by_size!($size, $kernel $arguments, $otherwise, 1 2 3 4 5 6 7 8 9 10 11 12 13 14)
    };
    ($size:expr, $kernel:ident $arguments:tt, $otherwise:expr, $($known:literal)*) => {
        match $size {
            $($known => $kernel::<$known> $arguments,)*
            _ => $otherwise,
        }
    };
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `a·b`.
pub fn product(a: &Matrix, b: &Matrix) -> Matrix {
    fn kernel<const ROWS: usize>(a: &Matrix, b: &Matrix) -> Matrix {
        let (mut entries, columns) =
            (Vec::with_capacity(ROWS * b.ncols()), a.as_slice().as_chunks::<ROWS>().0);
        for factors in b.as_slice().chunks_exact(b.nrows()) {
            let mut sum = [0.0; ROWS];
            for (column, factor) in columns.iter().zip(factors) {
                sum = std::array::from_fn(|row| sum[row] + column[row] * factor);
            }
            entries.extend_from_slice(&sum);
        }
        Matrix::from_vec(ROWS, b.ncols(), entries)
    }
    by_size!(if b.is_empty() { 0 } else { a.nrows() }, kernel(a, b), a * b)
}

/// Adds `a'·b` to `sum`, where both are known to be symmetric. The result is exactly so.
pub fn add_symmetric(sum: &mut Matrix, a: &Matrix, b: &Matrix) {
    fn kernel<const ROWS: usize>(sum: &mut Matrix, a: &Matrix, b: &Matrix) {
        let (size, sum) = (sum.nrows(), sum.as_mut_slice());
        let (a, b) = (a.as_slice().as_chunks::<ROWS>().0, b.as_slice().as_chunks::<ROWS>().0);
        for (column, b) in b.iter().enumerate() {
            for (row, a) in a[..=column].iter().enumerate() {
                let entry =
                    sum[column * size + row] + (0..ROWS).map(|place| a[place] * b[place]).sum::<f64>();
                (sum[column * size + row], sum[row * size + column]) = (entry, entry);
            }
        }
    }
    by_size!(a.nrows(), kernel(sum, a, b), {
        sum.gemm(1.0, &a.transpose(), b, 1.0);
        sum.fill_lower_triangle_with_upper_triangle();
    });
}

/// Replaces `rows` by `rows·matrix⁻¹`, by symmetric elimination. `None` unless `matrix` is positive definite.
pub fn divide(rows: &mut Matrix, mut matrix: Matrix) -> Option<()> {
    let (size, height) = (matrix.nrows(), rows.nrows());
    let (matrix, rows) = (matrix.as_mut_slice(), rows.as_mut_slice());
    let subtract = |to: &mut [f64], factor: f64, from: &[f64]| {
        to.iter_mut().zip(from).for_each(|(to, from)| *to -= factor * from);
    };
    for pivot in 0..size {
        let (own, later) = matrix[pivot * size..].split_at_mut(size);
        let (own_rows, later_rows) = rows[pivot * height..].split_at_mut(height);
        let inverse = Some(own[pivot].recip()).filter(|inverse| *inverse > 0.0 && inverse.is_finite())?;
        for (offset, column) in (pivot + 1..size).enumerate() {
            let factor = own[column] * inverse;
            subtract(&mut later[offset * size..][column..size], factor, &own[column..]);
            subtract(&mut later_rows[offset * height..][..height], factor, own_rows);
        }
        own[pivot] = inverse;
    }
    for pivot in (0..size).rev() {
        let (own, (own_rows, later_rows)) =
            (&matrix[pivot * size..], rows[pivot * height..].split_at_mut(height));
        for (offset, column) in (pivot + 1..size).enumerate() {
            subtract(own_rows, own[column], &later_rows[offset * height..][..height]);
        }
        own_rows.iter_mut().for_each(|entry| *entry *= own[pivot]);
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use drover::random::{normal_matrix, stream};

    use super::*;

    #[test]
    fn each_size_agrees_with_nalgebra() {
        let rng = &mut stream(0, "test", 0);
        for (rows, columns) in (1..18).flat_map(|rows| [(rows, 1), (rows, rows + 2)]) {
            let (root, b) = (normal_matrix(rows, rows, rng), normal_matrix(rows, columns, rng));
            let square = &root * root.transpose() + Matrix::identity(rows, rows);
            let weighed = product(&square, &b);
            assert!((&weighed - &square * &b).amax() < 1e-11);

            let mut sum = Matrix::identity(columns, columns);
            add_symmetric(&mut sum, &b, &weighed);
            assert!((sum - b.tr_mul(&weighed) - Matrix::identity(columns, columns)).amax() < 1e-10);

            let mut divided = weighed.transpose();
            divide(&mut divided, square.clone()).unwrap();
            assert!((&divided - b.transpose()).amax() < 1e-10);
            let mut indefinite = square;
            indefinite[(rows - 1, rows - 1)] = 0.0;
            assert!(divide(&mut divided, indefinite).is_none());
        }
    }
}
