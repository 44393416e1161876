//! A program in the form that runs quickest: its constants are operands, and its products are part of their sums.
//!
//! Storing a result takes longer than computing it, so fewer instructions are quicker. Each is rounded exactly as
//! the operations that it stands for, since a formula may test for a limit that it meets to the last digit.

use std::cell::Cell;
use std::sync::Arc;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x8};

use super::graph::{Binary, Op, Unary};
use super::lanes;
use super::program::Program;

/// The lanes in a cache line, and in the widest vector.
const BLOCK: usize = 8;

/// Writes the row of an input or a coefficient.
type Fill<'a> = &'a dyn Fn(Op<usize>, &mut [f64]);

#[derive(Clone, Debug)]
pub struct Tape {
    /// Each with the register that it writes, which is never one of its operands.
    steps: Vec<(Step, usize)>,
    outputs: Vec<usize>,
    registers: usize,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    /// The second term has no more registers than the first.
    Sum(Term, Term),
    Other(Op<Term>),
}

/// A number, times no, one or two registers.
#[derive(Clone, Copy, Debug)]
enum Term {
    Number(f64),
    Scaled(f64, u32),
    Product(f64, u32, u32),
}

/// The results of one sample. They borrow nothing of its inputs, so they may take their place.
pub struct Outputs<'a>(std::slice::Iter<'a, usize>, &'a [f64]);

impl Iterator for Outputs<'_> {
    type Item = f64;

    #[inline]
    fn next(&mut self) -> Option<f64> {
        self.0.next().map(|&register| self.1[register])
    }
}

impl Term {
    fn registers(self) -> impl Iterator<Item = u32> {
        match self {
            Self::Number(_) => [None, None],
            Self::Scaled(_, a) => [Some(a), None],
            Self::Product(_, a, b) => [Some(a), Some(b)],
        }
        .into_iter()
        .flatten()
    }

    fn renamed(self, register: impl Fn(u32) -> u32) -> Self {
        match self {
            Self::Number(_) => self,
            Self::Scaled(factor, a) => Self::Scaled(factor, register(a)),
            Self::Product(factor, a, b) => Self::Product(factor, register(a), register(b)),
        }
    }

    fn times(self, by: f64) -> Self {
        match self {
            Self::Number(value) => Self::Number(value * by),
            Self::Scaled(factor, a) => Self::Scaled(factor * by, a),
            Self::Product(factor, a, b) => Self::Product(factor * by, a, b),
        }
    }

    /// Their product as one term, if that rounds as it would by itself.
    fn product(self, other: Self) -> Option<Self> {
        let is_sign = |factor: f64| factor.abs() == 1.0;
        match (self, other) {
            (Self::Number(by), term @ (Self::Scaled(factor, _) | Self::Product(factor, ..)))
            | (term @ (Self::Scaled(factor, _) | Self::Product(factor, ..)), Self::Number(by))
                if is_sign(factor) =>
            {
                Some(term.times(by))
            }
            (Self::Scaled(first, a), Self::Scaled(second, b)) if is_sign(first) && is_sign(second) => {
                Some(Self::Product(first * second, a, b))
            }
            (Self::Number(a), Self::Number(b)) => Some(Self::Number(a * b)),
            _ => None,
        }
    }

    #[inline(always)]
    fn value(self, registers: &[f64]) -> f64 {
        match self {
            Self::Number(value) => value,
            Self::Scaled(factor, a) => factor * registers[a as usize],
            Self::Product(factor, a, b) => factor * (registers[a as usize] * registers[b as usize]),
        }
    }
}

impl Step {
    fn registers(self) -> impl Iterator<Item = u32> {
        let op = match self {
            Self::Sum(first, second) => Op::Binary(Binary::Add, first, second),
            Self::Other(op) => op,
        };
        op.operands().flat_map(Term::registers)
    }
}

/// The steps so far. Each has a register of its own, whose number is its place.
#[derive(Default)]
struct Writer {
    steps: Vec<Step>,
    /// What each of the program's instructions gives.
    values: Vec<Term>,
}

impl Writer {
    fn write(&mut self, step: Step) -> Term {
        self.steps.push(step);
        Term::Scaled(1.0, self.steps.len() as u32 - 1)
    }

    fn sum(&mut self, first: Term, second: Term) -> Term {
        let is_in_order = first.registers().count() >= second.registers().count();
        self.write(if is_in_order { Step::Sum(first, second) } else { Step::Sum(second, first) })
    }

    /// An instruction's value as a number or a plain register.
    fn stored(&mut self, instruction: usize) -> Term {
        let term = self.values[instruction];
        if !matches!(term, Term::Number(_) | Term::Scaled(1.0, _)) {
            // Only the negative zero leaves the sign of a zero as it is.
            self.values[instruction] = self.sum(term, Term::Number(-0.0));
        }
        self.values[instruction]
    }

    /// `op` reads earlier instructions by their places.
    fn add(&mut self, op: Op<usize>) {
        let value = match op {
            Op::Constant(value) => Term::Number(value),
            Op::Unary(Unary::Neg, a) => self.values[a].times(-1.0),
            Op::Binary(Binary::Add, a, b) => self.sum(self.values[a], self.values[b]),
            Op::Binary(Binary::Sub, a, b) => self.sum(self.values[a], self.values[b].times(-1.0)),
            Op::Binary(Binary::Mul, a, b) => self.values[a].product(self.values[b]).unwrap_or_else(|| {
                self.stored(a).product(self.stored(b)).expect("plain registers have a product")
            }),
            op => {
                op.operands().for_each(|operand| _ = self.stored(operand));
                self.write(Step::Other(op.map(|operand| self.values[operand])))
            }
        };
        self.values.push(value);
    }
}

impl Tape {
    pub fn new(program: &Program) -> Self {
        let (mut writer, mut writes) = (Writer::default(), vec![0; program.registers]);
        for (place, instruction) in program.instructions.iter().enumerate() {
            writer.add(instruction.op.map(|register| writes[register]));
            writes[instruction.to] = place;
        }
        let mut output = |&register: &usize| match writer.stored(writes[register]) {
            Term::Number(value) => writer.write(Step::Other(Op::Constant(value))),
            plain => plain,
        };
        let outputs: Vec<_> =
            program.outputs.iter().flat_map(|register| output(register).registers()).collect();
        Self::on_few_registers(&writer.steps, &outputs)
    }

    fn on_few_registers(steps: &[Step], outputs: &[u32]) -> Self {
        let reads = |place: usize| steps[place].registers().map(|place| place as usize);
        let kept = outputs.iter().map(|&place| place as usize);
        let (register_of, registers) = super::program::allocate(steps.len(), reads, kept);
        let renamed = |term: Term| term.renamed(|place| register_of[place as usize] as u32);
        let steps = steps.iter().map(|step| match *step {
            Step::Sum(first, second) => Step::Sum(renamed(first), renamed(second)),
            Step::Other(op) => Step::Other(op.map(renamed)),
        });
        Self {
            steps: steps.zip(register_of.iter().copied()).collect(),
            outputs: outputs.iter().map(|&place| register_of[place as usize]).collect(),
            registers,
        }
    }

    /// See [`Program::run`].
    pub fn run<'a, Input: Fn(usize) -> f64>(
        &'a self,
        arrays: &[Arc<[f64]>],
        (input, coefficients): (Input, &[f64]),
        registers: &'a mut Vec<f64>,
    ) -> Outputs<'a> {
        registers.resize(registers.len().max(self.registers), 0.0);
        for (step, to) in &self.steps {
            registers[*to] = match *step {
                Step::Sum(first, second) => first.value(registers) + second.value(registers),
                Step::Other(op) => op.map(|term| term.value(registers)).apply(&input, coefficients, arrays),
            };
        }
        Outputs(self.outputs.iter(), registers)
    }

    /// See [`Program::run_lanes`].
    pub fn run_lanes<'a>(
        &self,
        arrays: &[Arc<[f64]>],
        lanes: usize,
        fill: Fill,
        registers: &'a mut Vec<f64>,
    ) -> Vec<&'a [f64]> {
        // A vector that straddles two cache lines takes twice as long, so each row starts on one.
        let stride = lanes.next_multiple_of(BLOCK);
        registers.resize(registers.len().max(self.registers * stride + BLOCK), 0.0);
        let first = registers.as_ptr().align_offset(size_of::<[f64; BLOCK]>()).min(BLOCK);
        let rows = &mut registers[first..];
        dispatch!(Level::new(), simd => {
            for (step, to) in &self.steps {
                match step {
                    Step::Sum(first, second) => sum(simd, (first, second), *to, rows, stride / BLOCK),
                    Step::Other(op) => other((*op, *to), (fill, arrays), rows, (lanes, stride)),
                }
            }
        });
        let rows = &registers[first..];
        self.outputs.iter().map(|register| &rows[register * stride..][..lanes]).collect()
    }
}

#[inline(always)]
fn sum<S: Simd>(simd: S, terms: (&Term, &Term), to: usize, rows: &mut [f64], blocks: usize) {
    let rows = Cell::from_mut(rows.as_chunks_mut::<BLOCK>().0).as_slice_of_cells();
    // A macro, since a closure would not be compiled for the caller's instruction set.
    macro_rules! set {
        (|$($register:ident),*| $value:expr) => {{
            $(let $register = &rows[$register as usize * blocks..][..blocks];)*
            for (block, to) in (0..blocks).zip(&rows[to * blocks..][..blocks]) {
                $(let $register = f64x8::load_array(simd, $register[block].get());)*
                to.set(f64x8::<S>::into($value));
            }
        }};
    }
    use Term::{Number, Product, Scaled};
    match (*terms.0, *terms.1) {
        (Scaled(k, a), Number(l)) => set!(|a| a * k + l),
        (Scaled(k, a), Scaled(l, c)) => set!(|a, c| a * k + c * l),
        (Product(k, a, b), Number(l)) => set!(|a, b| a * b * k + l),
        (Product(k, a, b), Scaled(l, c)) => set!(|a, b, c| a * b * k + c * l),
        (Product(k, a, b), Product(l, c, d)) => set!(|a, b, c, d| a * b * k + c * d * l),
        _ => unreachable!("a graph folds constants, and the terms are in order"),
    }
}

#[inline(always)]
fn other(
    (op, to): (Op<Term>, usize),
    (fill, arrays): (Fill, &[Arc<[f64]>]),
    rows: &mut [f64],
    (lanes, stride): (usize, usize),
) {
    let (before, rest) = rows.split_at_mut(to * stride);
    let (row, after) = rest.split_at_mut(stride);
    let row = &mut row[..lanes];
    #[inline(always)]
    fn read<'a>(term: Term, to: usize, rows: [&'a [f64]; 2], sizes: (usize, usize)) -> lanes::Operand<'a> {
        let (lanes, stride) = sizes;
        match term {
            Term::Number(value) => lanes::Operand::Number(value),
            Term::Scaled(_, a) | Term::Product(_, a, _) => {
                lanes::Operand::Row(match (a as usize).checked_sub(to + 1) {
                    Some(later) => &rows[1][later * stride..][..lanes],
                    None => &rows[0][a as usize * stride..][..lanes],
                })
            }
        }
    }
    let (rows, sizes) = ([&*before, &*after], (lanes, stride));
    match op {
        Op::Constant(value) => row.fill(value),
        Op::Input(index) => fill(Op::Input(index), row),
        Op::Coefficient(index) => fill(Op::Coefficient(index), row),
        Op::Unary(op, a) => match read(a, to, rows, sizes) {
            lanes::Operand::Row(a) => lanes::unary(op, a, row),
            lanes::Operand::Number(a) => row.fill(op.apply(a)),
        },
        Op::Binary(op, a, b) => lanes::binary(op, read(a, to, rows, sizes), read(b, to, rows, sizes), row),
        Op::Lookup(op, array, a) => lanes::lookup(op, &arrays[array as usize], read(a, to, rows, sizes), row),
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::super::graph::Graph;
    use super::*;
    use crate::random::stream;

    #[test]
    fn random_formulas_round_exactly_as_their_operations_do() {
        for seed in 0..300 {
            let (rng, mut graph) = (&mut stream(seed, "test", 0), Graph::default());
            let mut nodes = graph.inputs(0..3);
            nodes.extend([-1.0, 0.1, 2.5].map(|value| graph.constant(value)));
            for _ in 0..30 {
                let [a, b] = [0; 2].map(|_| nodes[rng.random_range(0..nodes.len())]);
                let ops = [Binary::Add, Binary::Sub, Binary::Mul, Binary::Mul, Binary::Div, Binary::Less];
                nodes.push(match ops.get(rng.random_range(0..=ops.len())) {
                    Some(&op) => graph.binary(op, a, b),
                    None => graph.unary(Unary::Neg, a),
                });
            }
            let outputs: Vec<_> = (0..8).map(|_| nodes[rng.random_range(0..nodes.len())]).collect();
            let (program, registers) = (Program::compile(&graph, &outputs), &mut Vec::new());
            let samples: Vec<[f64; 3]> =
                (0..11).map(|_| [0; 3].map(|_| f64::from(rng.random_range(-9..10)) / 10.0)).collect();
            let fill = |leaf, row: &mut [f64]| {
                let Op::Input(index) = leaf else { unreachable!() };
                row.iter_mut().zip(&samples).for_each(|(to, sample)| *to = sample[index]);
            };
            let rows = program.run_lanes(samples.len(), fill, registers);
            for (lane, sample) in samples.iter().enumerate() {
                let mut exact = vec![0.0; graph.size()];
                for node in graph.reachable(&outputs) {
                    let op = graph.op(node).map(|operand| exact[operand.index()]);
                    exact[node.index()] = op.apply(|index| sample[index], &[], &[]);
                }
                let alone = program.evaluate(|index| sample[index], &[]);
                for ((output, row), alone) in outputs.iter().zip(&rows).zip(alone) {
                    let exact = exact[output.index()];
                    let is_same =
                        |found: f64| found.to_bits() == exact.to_bits() || (found.is_nan() && exact.is_nan());
                    assert!(
                        is_same(alone) && is_same(row[lane]),
                        "seed {seed}: {alone}, {} for {exact}",
                        row[lane]
                    );
                }
            }
        }
    }
}
