//! A guard for the shape of a Gaussian end: the part of its volume that no linear map of the start explains.
//!
//! A plant's curvature can fill a direction that the feedback has collapsed. The moments then match, but the
//! cloud lies on a folded sheet, which slices seldom see in many dimensions. A linear image of a Gaussian has no folds.

use drover::job::Problem;
use drover::job::terms::Target;
use drover::linalg::{self, Matrix, Moments, Points};
use tch::{Device, Kind, Tensor};

use crate::solve::plan::TargetFit;
use crate::solve::tensor::{self, Reduce};
use crate::solve::tuning::sliced::RIDGE;

pub struct Linearity {
    /// It whitens the starts, whose batches have the exact moments.
    start: (Moments, Matrix),
    whitening: Tensor,
    ridge: Tensor,
}

/// Whether the end is a function of a Gaussian start alone, and is to fill a Gaussian target.
pub fn applies(problem: &Problem, target: &Target) -> bool {
    let has_density = problem.initial.is_gaussian() && !problem.initial.is_singular();
    has_density
        && !problem.plant.is_noisy()
        && target.law.is_gaussian()
        && !target.is_within
        && target.kl_weight.is_none()
}

impl Linearity {
    pub fn new(problem: &Problem, fit: &TargetFit, device: Device) -> Option<Self> {
        let (moments, size) = (problem.initial.moments(), fit.whitening.nrows());
        let whitening = linalg::whitening(&moments.covariance)?;
        Some(Self {
            start: (moments, whitening),
            whitening: tensor::matrix(&fit.whitening, device),
            ridge: tensor::matrix(&(Matrix::identity(size, size) * RIDGE), device).to_kind(Kind::Double),
        })
    }

    /// `−Σ log ρ`, over the canonical correlations ρ between the starts and their `[d, B]` ends.
    pub fn cost(&self, starts: &Points, ends: &Tensor) -> Tensor {
        let (moments, whitening) = &self.start;
        let starts = whitening * linalg::centred(starts, &moments.mean);
        let (count, starts) = (starts.ncols() as f64, tensor::matrix(&starts, ends.device()));
        let ends = self.whitening.mm(ends);
        let ends = &ends - ends.mean_over(1);
        let map = ends.mm(&starts.tr()).to_kind(Kind::Double) / count;
        let whole = ends.mm(&ends.tr()).to_kind(Kind::Double) / count;
        (((whole + &self.ridge).logdet() - (map.mm(&map.tr()) + &self.ridge).logdet()) * 0.5)
            .to_kind(Kind::Float)
    }
}
