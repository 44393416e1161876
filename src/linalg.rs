//! Small dense matrices in double precision.

pub type Matrix = nalgebra::DMatrix<f64>;
pub type Vector = nalgebra::DVector<f64>;
/// A cloud of points, one per column, so that each point is a contiguous slice.
pub type Points = Matrix;

/// The points of a cloud, in order.
pub fn each_point(points: &Points) -> std::slice::ChunksExact<'_, f64> {
    points.as_slice().chunks_exact(points.nrows().max(1))
}

pub fn symmetric_part(matrix: &Matrix) -> Matrix {
    (matrix + matrix.transpose()) * 0.5
}

/// Square `blocks` along a diagonal.
#[doc(hidden)]
pub fn block_diagonal(blocks: &[Matrix]) -> Matrix {
    let size = blocks.iter().map(Matrix::nrows).sum();
    let (mut whole, mut first) = (Matrix::zeros(size, size), 0);
    for block in blocks {
        whole.view_mut((first, first), block.shape()).copy_from(block);
        first += block.nrows();
    }
    whole
}

/// `parts` one after another.
#[doc(hidden)]
pub fn stacked(parts: impl IntoIterator<Item = Vector>) -> Vector {
    Vector::from_vec(parts.into_iter().flat_map(|part| part.as_slice().to_vec()).collect())
}

/// Applies `function` to the eigenvalues of a symmetric matrix.
pub fn map_spectrum(matrix: &Matrix, function: impl Fn(f64) -> f64) -> Matrix {
    let eigen = symmetric_part(matrix).symmetric_eigen();
    let values = Matrix::from_diagonal(&eigen.eigenvalues.map(function));
    &eigen.eigenvectors * values * eigen.eigenvectors.transpose()
}

/// The largest singular value; infinite if an entry is not finite.
pub fn spectral_norm(matrix: &Matrix) -> f64 {
    if is_finite(matrix) { matrix.singular_values().max() } else { f64::INFINITY }
}

pub fn is_finite(matrix: &Matrix) -> bool {
    matrix.iter().all(|entry| entry.is_finite())
}

/// Splits a covariance into standard deviations and correlations, which have no units.
/// A coordinate without variance gets a zero row.
pub fn correlation(covariance: &Matrix) -> (Vector, Matrix) {
    let deviations = covariance.diagonal().map(|variance| variance.max(0.0).sqrt());
    let correlations = covariance.map_with_location(|row, column, entry| {
        let scale = deviations[row] * deviations[column];
        if scale > 0.0 { entry / scale } else { 0.0 }
    });
    (deviations, correlations)
}

/// A square `L` with `L·L' = covariance`, accurate whatever the coordinates' units. It may be singular.
pub fn covariance_root(covariance: &Matrix) -> Matrix {
    let (deviations, correlations) = correlation(covariance);
    Matrix::from_diagonal(&deviations) * map_spectrum(&correlations, |value| value.max(0.0).sqrt())
}

/// A covariance of the size `widths` in the directions where `covariance` has no variance, and of none elsewhere.
#[doc(hidden)]
pub fn flat_directions(covariance: &Matrix, widths: &Vector) -> Matrix {
    let (deviations, correlations) = correlation(covariance);
    let units =
        Matrix::from_diagonal(&deviations.zip_map(widths, |own, width| if own > 0.0 { own } else { width }));
    &units * map_spectrum(&correlations, |value| f64::from(u8::from(value < 1e-10))) * &units
}

/// Whether a covariance has variance in every direction, judged without regard to units.
pub fn has_full_rank(covariance: &Matrix) -> bool {
    is_finite(covariance) && correlation(covariance).1.symmetric_eigenvalues().min() > 1e-12
}

/// `log det` of a symmetric matrix, if it is positive definite.
pub fn log_det(matrix: &Matrix) -> Option<f64> {
    Some(2.0 * matrix.clone().cholesky()?.l_dirty().diagonal().map(f64::ln).sum())
}

/// The lower-triangular `W` with `W·covariance·W' = I`, if the covariance is positive definite.
pub fn whitening(covariance: &Matrix) -> Option<Matrix> {
    let identity = Matrix::identity(covariance.nrows(), covariance.nrows());
    covariance.clone().cholesky()?.l().solve_lower_triangular(&identity).filter(is_finite)
}

/// A mean and a covariance.
#[derive(Clone, Debug, PartialEq)]
pub struct Moments {
    pub mean: Vector,
    pub covariance: Matrix,
}

impl Moments {
    pub fn of(points: &Points) -> Self {
        // Offsets from the first point make the variance of a constant coordinate exactly zero.
        let origin = points.column(0).into_owned();
        let offsets = centred(points, &origin);
        let shift = offsets.column_mean();
        let offsets = centred(&offsets, &shift);
        Self { mean: origin + shift, covariance: &offsets * offsets.transpose() / points.ncols() as f64 }
    }

    /// `KL(N(self) ‖ N(target))`, if both covariances are positive definite.
    pub fn gaussian_kl(&self, target: &Self) -> Option<f64> {
        let whitening = whitening(&target.covariance)?;
        let relative = &whitening * &self.covariance * whitening.transpose();
        let miss = (whitening * (&self.mean - &target.mean)).norm_squared();
        Some(0.5 * (miss + relative.trace() - relative.nrows() as f64 - log_det(&relative)?))
    }
}

/// Each point minus `centre`.
pub fn centred(points: &Points, centre: &Vector) -> Points {
    points.map_with_location(|row, _, value| value - centre[row])
}

/// The points of `first`, then those of `second`.
pub fn joined(first: &Points, second: &Points) -> Points {
    Points::from_iterator(first.nrows(), first.ncols() + second.ncols(), first.iter().chain(second).copied())
}
