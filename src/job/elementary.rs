//! Elementary functions without a branch or a call, so that a loop over lanes vectorises.

use std::f64::consts::{FRAC_1_PI, FRAC_1_SQRT_2, FRAC_PI_2, FRAC_PI_4, LN_2, LOG2_E, PI, SQRT_2};

/// Adding this rounds to a whole number, and leaves that number in the lowest bits.
const ROUNDER: f64 = 1.5 * (1_u64 << 52) as f64;
/// Past this, [`sine`] would lose too many digits.
pub const LARGEST_ANGLE: f64 = 1e6;

/// `sin(x + turns·π)`, within 1e-13 plus the rounding of x.
#[inline(always)]
pub fn sine(x: f64, turns: f64) -> f64 {
    let rounded = (x * FRAC_1_PI + turns) + ROUNDER;
    let rest = x - ((rounded - ROUNDER) - turns) * PI;
    // Taylor's series to the 17th power, in two halves that need not wait for each other.
    let (square, fourth) = (rest * rest, (rest * rest) * (rest * rest));
    let half = |factorials: [f64; 4]| {
        factorials[1..]
            .iter()
            .fold(1.0 / factorials[0], |series, factorial| series * fourth + 1.0 / factorial)
    };
    let rising = half([355_687_428_096_000.0, 6_227_020_800.0, 362_880.0, 120.0]);
    let falling = half([1_307_674_368_000.0, 39_916_800.0, 5040.0, 6.0]);
    let series = 1.0 + square * (rising * square - falling);
    f64::from_bits((rest * series).to_bits() ^ (rounded.to_bits() << 63))
}

/// `exp x`, within a relative 1e-13. Below 1e-260 it is 0, since subnormal numbers in later products are slow.
#[inline(always)]
pub fn exponential(x: f64) -> f64 {
    let rounded = x * LOG2_E + ROUNDER;
    let rest = x - (rounded - ROUNDER) * LN_2;
    // Taylor's series to the 11th power, by Horner's rule.
    let mut series = 1.0 / 39_916_800.0;
    for factorial in [3_628_800.0, 362_880.0, 40_320.0, 5040.0, 720.0, 120.0, 24.0, 6.0, 2.0, 1.0, 1.0] {
        series = series * rest + 1.0 / factorial;
    }
    let value = series * f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    if x < -600.0 {
        0.0
    } else if x > 709.0 {
        f64::INFINITY
    } else {
        value
    }
}

/// `log x`, for a positive x that is neither subnormal nor infinite.
#[inline(always)]
pub fn logarithm(x: f64) -> f64 {
    // x is 2^(biased − 1023) times a mantissa between √½ and √2.
    let biased = (x.to_bits() + (1.0_f64.to_bits() - FRAC_1_SQRT_2.to_bits())) >> 52;
    let mantissa = f64::from_bits(x.to_bits().wrapping_sub(biased.wrapping_sub(1023) << 52));
    let power = f64::from_bits(ROUNDER.to_bits() + biased) - (ROUNDER + 1023.0);
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    2.0 * ratio * odd_series::<9>(ratio * ratio) + power * LN_2
}

/// `atan x`, within a relative 1e-13.
#[inline(always)]
pub fn arctangent(x: f64) -> f64 {
    let size = x.abs();
    // The nearest of 0, π/4 and π/2, and the tangent of the angle that is left.
    let (base, rise, run) = if size > SQRT_2 + 1.0 {
        (FRAC_PI_2, -1.0, size)
    } else if size > SQRT_2 - 1.0 {
        (FRAC_PI_4, size - 1.0, size + 1.0)
    } else {
        (0.0, size, 1.0)
    };
    let rest = rise / run;
    (base + rest * odd_series::<16>(-rest * rest)).copysign(x)
}

/// `1 + x/3 + x²/5 + …`, by Horner's rule.
#[inline(always)]
fn odd_series<const TERMS: usize>(x: f64) -> f64 {
    let factors: [f64; TERMS] = const {
        let (mut factors, mut term) = ([0.0; TERMS], 0);
        while term < TERMS {
            factors[term] = 1.0 / (2 * (TERMS - term) - 1) as f64;
            term += 1;
        }
        factors
    };
    let mut series = 0.0;
    for factor in factors {
        series = series * x + factor;
    }
    series
}
