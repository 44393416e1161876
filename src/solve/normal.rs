//! Tails of the standard normal law, in one and two dimensions.

use std::f64::consts::{SQRT_2, TAU};

/// Simpson's intervals for the chance of two breaches. The tests hold its error to 1e-5 of the likelier one.
const SIMPSON_INTERVALS: usize = 64;
/// Past this score the tail is zero in double precision.
const FARTHEST: f64 = 39.0;

/// `P(Z > score)`.
pub fn tail(score: f64) -> f64 {
    0.5 * libm::erfc(score / SQRT_2)
}

/// The least score whose tail is at most `chance`, by bisection.
pub fn score(chance: f64) -> f64 {
    let (mut low, mut high) = (-FARTHEST, FARTHEST);
    for _ in 0..f64::MANTISSA_DIGITS {
        let middle = (low + high) / 2.0;
        if tail(middle) > chance { low = middle } else { high = middle }
    }
    high
}

/// `P(X > h and Y > k)`, for a correlation of at least zero.
///
/// Its derivative by the correlation is the joint density at `(h, k)`. That is integrated down from a
/// correlation of one, over the angle whose cosine the correlation is.
pub fn joint_tail(h: f64, k: f64, correlation: f64) -> f64 {
    let widest = correlation.min(1.0).acos();
    // The angle is `widest·t³`, which crowds the nodes where the density rises from zero.
    let density = |t: f64| {
        let (sin, cos) = (widest * t.powi(3)).sin_cos();
        let exponent = 0.5 * ((h - k) / sin).powi(2) + h * k / (1.0 + cos);
        if sin > 0.0 { 3.0 * widest * t * t * (-exponent).exp() / TAU } else { 0.0 }
    };
    let width = (SIMPSON_INTERVALS as f64).recip();
    let panel = |index| {
        let at = |offset| density((index as f64 + offset) * width);
        (at(0.0) + 4.0 * at(0.5) + at(1.0)) * width / 6.0
    };
    (tail(h.max(k)) - (0..SIMPSON_INTERVALS).map(panel).sum::<f64>()).max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scores_match_the_tables() {
        // scipy.stats.norm.isf
        for (chance, expected) in
            [(0.9, -1.2815515655446), (0.025, 1.9599639845401), (1e-12, 7.0344838253011)]
        {
            assert!((score(chance) - expected).abs() < 1e-11, "{chance}");
        }
    }

    #[test]
    fn the_joint_tail_matches_an_integral_over_one_of_the_two() {
        for (h, k) in [(0.0, 0.0), (-1.0, 0.5), (2.3, 2.3), (2.3, 2.301), (2.3, 2.35), (3.0, 2.0), (7.0, 7.1)]
        {
            for correlation in [0.0, 0.5, 0.95, 0.9999_f64] {
                let given = |x: f64| tail((k - correlation * x) / (1.0 - correlation.powi(2)).sqrt());
                let slice = |index| h + (f64::from(index) + 0.5) * 1e-4;
                let slices = (0..90_000).map(slice).map(|x| (-x * x / 2.0).exp() * given(x));
                let error = joint_tail(h, k, correlation) - slices.sum::<f64>() * 1e-4 / TAU.sqrt();
                assert!(error.abs() < 1e-5 * tail(h.min(k)), "{h}, {k}, {correlation}: {error}");
            }
        }
        assert_eq!(joint_tail(1.0, 2.0, 1.0), tail(2.0));
    }
}
