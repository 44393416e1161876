//! Whether final states are like the target, in terms that have no units.

use super::figures::Survey;
use super::two_sample::{Classification, MOST_SAMPLES};
use crate::job::terms::Target;
use crate::job::{Law, Problem, Role};
use crate::linalg::{self, Matrix, Moments, Points, Vector};
use crate::random::Rng;

/// Coordinates in which a target's law has mean zero and covariance I.
#[derive(Clone)]
pub struct TargetUnits {
    pub law: Law,
    /// The covariance includes the blur.
    pub moments: Moments,
    pub whitening: Matrix,
    /// See [`Target::blur`].
    blur: Matrix,
}

impl TargetUnits {
    pub fn of(problem: &Problem) -> Option<Self> {
        problem.target.as_ref().map(|target| Self::of_law(problem, target, target.law.clone()))
    }

    /// For each of the job's targets.
    pub fn all(problem: &Problem) -> Vec<Self> {
        problem.targets().map(|target| Self::of_law(problem, target, target.law.clone())).collect()
    }

    /// `law` is the target's, or a part of it.
    pub fn of_law(problem: &Problem, target: &Target, law: Law) -> Self {
        let mut moments = law.moments();
        let blur = target.blur(&moments.covariance, &problem.initial);
        moments.covariance += &blur;
        let whitening = linalg::whitening(&moments.covariance).expect("the blur makes it positive definite");
        Self { law, moments, whitening, blur }
    }

    /// The moments of the end, blurred as the target is.
    pub fn standardise(&self, end: &Moments) -> Moments {
        Moments {
            mean: &self.whitening * (&end.mean - &self.moments.mean),
            covariance: &self.whitening * (&end.covariance + &self.blur) * self.whitening.transpose(),
        }
    }

    /// The KL divergence between the Gaussian fits as `target` counts it, and the [standardised](Self::standardise)
    /// moments in a `survey`. `None` if those are not finite.
    pub fn gaussian_kl(&self, target: &Target, survey: &Survey) -> Option<(f64, Moments)> {
        let end = Some(self.standardise(&survey.moments(target)))
            .filter(|end| linalg::is_finite(&end.covariance))?;
        Some((if target.is_within { Target::excess_kl(&end) } else { Target::moment_kl(&end) }, end))
    }

    /// For each value: its mean's error in the target's deviations, and its variance over the target's.
    pub fn marginals(&self, end: &Moments) -> Vec<(f64, f64)> {
        let marginal = |place: usize| {
            let variance = self.moments.covariance[(place, place)];
            let own = end.covariance[(place, place)] + self.blur[(place, place)];
            ((end.mean[place] - self.moments.mean[place]) / variance.sqrt(), own / variance)
        };
        (0..end.mean.len()).map(marginal).collect()
    }

    /// Tests the first `distinct` of `ends`, which are in random order, against as many samples of the law.
    pub fn classify(&self, ends: &Points, distinct: usize, rng: &mut Rng) -> Classification {
        let count = distinct.min(self.law.sample_count().unwrap_or(usize::MAX)).min(MOST_SAMPLES);
        let blur = Law::gaussian(Vector::zeros(ends.nrows()), self.blur.clone());
        let [ends, wanted] =
            [ends.columns(0, count).into_owned(), self.law.sample(count, rng)].map(|points| {
                &self.whitening * linalg::centred(&(points + blur.sample(count, rng)), &self.moments.mean)
            });
        Classification::of(&ends, &wanted)
    }
}

/// How much of a KL divergence between Gaussian fits may be chance, where one fit rests on `samples` points and the
/// true divergence is `kl`. Twice the samples times the estimate is a noncentral χ²; this is its mean and 2.5 deviations.
pub fn chance_in_kl(dimension: usize, samples: f64, kl: f64) -> f64 {
    let freedom = (dimension * (dimension + 3)) as f64 / 2.0;
    (freedom + 2.5 * (2.0 * freedom + 8.0 * samples * kl).sqrt()) / (2.0 * samples)
}

/// Training sees only part of a target's samples, so its fit differs from that of all. This is the inverse of the number
/// of independent samples that would err as much.
pub fn target_error(target: &Target) -> f64 {
    let trained = target.law.part(Role::Training).sample_count().zip(target.law.sample_count());
    // A part of a weighted set can be worth more samples than the whole.
    trained.map_or(0.0, |(part, all)| (1.0 / part as f64 - 1.0 / all as f64).max(0.0))
}
