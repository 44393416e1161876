//! A path from a mixture's Gaussian fit to the mixture itself.
//!
//! The KL divergence seeks modes: aimed straight at far-apart ones, it sends all mass to the nearest.
//! Along this path the modes part slowly, so each keeps its share.

use drover::job::{Component, Law};
use drover::linalg;

use crate::solve::tuning::modes::ITERATIONS_PER_FOLD;

/// How much wider the mixture is than its narrowest component, as the log of a ratio of variances.
fn depth(law: &Law) -> f64 {
    let Law::Mixture(components) = law else {
        return 0.0;
    };
    let covariance = law.moments().covariance;
    let ratio = |component: &Component| {
        component.kernel().map_or(1.0, |kernel| {
            linalg::spectral_norm(&(&kernel.whitening * &covariance * kernel.whitening.transpose()))
        })
    };
    components.iter().map(ratio).fold(1.0, f64::max).ln()
}

/// How many iterations the path takes. Modes that overlap need none.
pub fn iterations(target: &Law) -> u64 {
    let deepest = target.factors().into_iter().map(|(_, law)| depth(law)).fold(0.0, f64::max);
    if deepest < 1.0 { 0 } else { (deepest * ITERATIONS_PER_FOLD) as u64 }
}

/// The share of the Gaussian fit's covariance that each component has at `progress`.
pub fn blur(mixture: &Law, progress: f64) -> f64 {
    let depth = depth(mixture).max(1e-6);
    (depth * (1.0 - progress)).exp_m1() / depth.exp_m1()
}

/// The components of `mixture` at `progress`, from 0 to 1. The mean and the covariance never change.
pub fn components(mixture: &Law, progress: f64) -> Vec<Component> {
    let Law::Mixture(components) = mixture else { unreachable!("a smooth density is made of mixtures") };
    let (fit, blur) = (mixture.moments(), blur(mixture, progress));
    let blurred = |part: &Component| {
        let mean = &part.mean + (&fit.mean - &part.mean) * (1.0 - (1.0 - blur).sqrt());
        Component::new(part.weight, mean, &part.covariance * (1.0 - blur) + &fit.covariance * blur)
    };
    components.iter().map(blurred).collect()
}
