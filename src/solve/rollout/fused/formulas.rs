//! Runs a plant's programs on a tile.

use std::f64::consts::{FRAC_1_PI, PI};

use drover::problem::graph::{Binary, Op, Unary};
use drover::problem::program::Program;
use fearless_simd::Simd;

use super::rows::{TILE, WideRow};

#[derive(Default)]
pub struct Registers(Vec<WideRow>);

impl Registers {
    /// Runs `program`, and returns its outputs.
    #[inline(always)]
    pub fn run<'a, S: Simd>(
        &'a mut self,
        simd: S,
        program: &'a Program,
        inputs: &[WideRow],
        coefficients: &[f64],
    ) -> impl Iterator<Item = &'a WideRow> + use<'a, S> {
        if self.0.len() < program.registers {
            self.0.resize(program.registers, WideRow::splat(0.0));
        }
        simd.vectorize(
            #[inline(always)]
            || {
                for instruction in &program.instructions {
                    let (before, rest) = self.0.split_at_mut(instruction.to);
                    let (to, after) = rest.split_first_mut().expect("the register exists");
                    let read = |register: usize| {
                        before.get(register).unwrap_or_else(|| &after[register - before.len() - 1])
                    };
                    match instruction.op {
                        Op::Constant(value) => to.set(|_| value),
                        Op::Coefficient(index) => *to = WideRow::splat(coefficients[index]),
                        Op::Input(index) => *to = inputs[index],
                        Op::Unary(op, a) => unary(op, read(a), to),
                        Op::Binary(op, a, b) => binary(op, read(a), read(b), to),
                    }
                }
            },
        );
        program.outputs.iter().map(|&register| &self.0[register])
    }
}

// Naming the operation in each arm gives it a loop of its own, which vectorises.
#[inline(always)]
fn unary(op: Unary, a: &WideRow, to: &mut WideRow) {
    match op {
        Unary::Neg => to.set(|lane| -a[lane]),
        Unary::Abs => to.set(|lane| a[lane].abs()),
        Unary::Sqrt => to.set(|lane| a[lane].sqrt()),
        Unary::Sign => to.set(|lane| Unary::Sign.apply(a[lane])),
        Unary::Sin => sine(a, 0.0, to),
        Unary::Cos => sine(a, 0.5, to),
        Unary::Tan => {
            let mut cosine = WideRow::splat(0.0);
            sine(a, 0.0, to);
            sine(a, 0.5, &mut cosine);
            to.update(|lane, sine| sine / cosine[lane]);
        }
        _ => one_by_one(to, &|lane| op.apply(a[lane])),
    }
}

#[inline(always)]
fn binary(op: Binary, a: &WideRow, b: &WideRow, to: &mut WideRow) {
    match op {
        Binary::Add => to.set(|lane| a[lane] + b[lane]),
        Binary::Sub => to.set(|lane| a[lane] - b[lane]),
        Binary::Mul => to.set(|lane| a[lane] * b[lane]),
        Binary::Div => to.set(|lane| a[lane] / b[lane]),
        Binary::Min => to.set(|lane| Binary::Min.apply(a[lane], b[lane])),
        Binary::Max => to.set(|lane| Binary::Max.apply(a[lane], b[lane])),
        Binary::Pow | Binary::Atan2 => one_by_one(to, &|lane| op.apply(a[lane], b[lane])),
    }
}

#[inline(never)]
fn one_by_one(to: &mut WideRow, value: &dyn Fn(usize) -> f64) {
    to.set(value);
}

/// `sin(x + turns·π)` without a branch, within 1e-13 plus the rounding of x.
#[inline(always)]
fn sine(x: &WideRow, turns: f64, to: &mut WideRow) {
    // Adding this rounds to a whole number, and leaves that number in the lowest bits.
    const ROUNDER: f64 = 1.5 * (1_u64 << 52) as f64;
    for lane in 0..TILE {
        let rounded = (x[lane] * FRAC_1_PI + turns) + ROUNDER;
        let rest = x[lane] - ((rounded - ROUNDER) - turns) * PI;
        // Taylor's series to the 17th power: rest·(1 − rest²/(2·3)·(1 − rest²/(4·5)·(…))).
        let mut series = 1.0;
        for order in [16.0, 14.0, 12.0, 10.0, 8.0, 6.0, 4.0, 2.0] {
            series = 1.0 - rest * rest * (1.0 / (order * (order + 1.0))) * series;
        }
        to[lane] = f64::from_bits((rest * series).to_bits() ^ (rounded.to_bits() << 63));
    }
}
