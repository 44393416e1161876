//! Some outputs of a graph, compiled to a straight line of instructions on a few registers.

use std::sync::{Arc, OnceLock};

use super::graph::{Binary, Graph, Node, Op, Unary};
use super::tape::Tape;

/// Writes the result of `op` to the register `to`, which is never one of its operands.
#[derive(Clone, Copy, Debug)]
pub struct Instruction {
    pub op: Op<usize>,
    pub to: usize,
}

#[derive(Clone, Debug)]
pub struct Program {
    pub instructions: Vec<Instruction>,
    /// The register that holds each output after `instructions`. Scratch space is laid out otherwise.
    pub outputs: Vec<usize>,
    pub registers: usize,
    pub arrays: Vec<Arc<[f64]>>,
    /// Built on first use, since many programs are only exported or counted.
    tape: OnceLock<Tape>,
}

impl Program {
    pub fn compile(graph: &Graph, outputs: &[Node]) -> Self {
        let order = graph.reachable(outputs);
        let mut place_of = vec![0; graph.size()];
        order.iter().enumerate().for_each(|(place, node)| place_of[node.index()] = place);
        let op_at = |place: usize| graph.op(order[place]).map(|node| place_of[node.index()]);
        let outputs = outputs.iter().map(|node| place_of[node.index()]);
        let (register_of, registers) =
            allocate(order.len(), |place| op_at(place).operands(), outputs.clone());
        let instruction = |(place, &to)| Instruction { op: op_at(place).map(|a| register_of[a]), to };
        Self {
            instructions: register_of.iter().enumerate().map(instruction).collect(),
            outputs: outputs.map(|place| register_of[place]).collect(),
            registers,
            arrays: graph.arrays.clone(),
            tape: OnceLock::new(),
        }
    }

    fn tape(&self) -> &Tape {
        self.tape.get_or_init(|| Tape::new(self))
    }

    /// Evaluates one sample. `registers` is scratch space, kept by the caller to spare allocations.
    pub fn run(
        &self,
        input: impl Fn(usize) -> f64,
        coefficients: &[f64],
        registers: &mut Vec<f64>,
        out: &mut [f64],
    ) {
        let outputs = self.tape().run(&self.arrays, (input, coefficients), registers);
        out.iter_mut().zip(outputs).for_each(|(slot, value)| *slot = value);
    }

    /// Replaces the inputs of a program without coefficients by its outputs.
    pub fn run_in_place(&self, values: &mut [f64], registers: &mut Vec<f64>) {
        let outputs = self.tape().run(&self.arrays, (|index| values[index], &[]), registers);
        values.iter_mut().zip(outputs).for_each(|(slot, value)| *slot = value);
    }

    /// Evaluates one sample into a new vector.
    pub fn evaluate(&self, input: impl Fn(usize) -> f64, coefficients: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.outputs.len()];
        self.run(input, coefficients, &mut Vec::new(), &mut out);
        out
    }

    /// Evaluates `lanes` samples side by side, which spreads the cost of reading an instruction.
    /// `fill` writes the row of an [`Op::Input`] or an [`Op::Coefficient`]. Returns a row for each output.
    pub fn run_lanes<'a>(
        &self,
        lanes: usize,
        fill: impl Fn(Op<usize>, &mut [f64]),
        registers: &'a mut Vec<f64>,
    ) -> Vec<&'a [f64]> {
        self.tape().run_lanes(&self.arrays, lanes, &fill, registers)
    }

    /// The operation from which an output that is not finite stems, with the values of its operands.
    pub fn first_fault(&self, input: impl Fn(usize) -> f64, coefficients: &[f64]) -> Option<Op<f64>> {
        // A fault on the unused side of a choice is not the cause, so each is traced through the registers.
        let (mut registers, mut causes) = (vec![0.0; self.registers], vec![None; self.registers]);
        for &Instruction { op, to } in &self.instructions {
            let inherited = op.operands().find_map(|register| causes[register]);
            let op = op.map(|register| registers[register]);
            registers[to] = op.apply(&input, coefficients, &self.arrays);
            causes[to] = (!registers[to].is_finite()).then(|| inherited.unwrap_or(op));
        }
        self.outputs.iter().find_map(|&register| causes[register])
    }

    /// Says in words why an output is not finite, as in "leaves its domain: it takes sqrt(-1)".
    pub fn explain_fault(&self, input: impl Fn(usize) -> f64, coefficients: &[f64]) -> Option<String> {
        let operation = match self.first_fault(input, coefficients)? {
            Op::Unary(op @ (Unary::Sqrt | Unary::Log | Unary::Asin | Unary::Acos), a) => {
                format!("takes {}({a:.4e})", format!("{op:?}").to_lowercase())
            }
            Op::Binary(Binary::Div, a, 0.0) => format!("divides {a:.4e} by zero"),
            Op::Binary(Binary::Pow, a, b) if a == 0.0 || (a < 0.0 && b.fract() != 0.0) => {
                format!("raises {a:.4e} to the power {b}")
            }
            _ => return None,
        };
        Some(format!("leaves its domain: it {operation}"))
    }
}

/// A register for each of `count` results, and how many are used. A register is free again after its last
/// reader, unless it is `kept`. `reads` gives the earlier results that one is computed from.
pub(super) fn allocate<Places: Iterator<Item = usize>>(
    count: usize,
    reads: impl Fn(usize) -> Places,
    kept: impl Iterator<Item = usize>,
) -> (Vec<usize>, usize) {
    let mut readers = vec![0_usize; count];
    (0..count).flat_map(&reads).chain(kept).for_each(|place| readers[place] += 1);
    let (mut register_of, mut free, mut registers) = (Vec::with_capacity(count), Vec::new(), 0);
    for place in 0..count {
        register_of.push(free.pop().unwrap_or(registers));
        registers = registers.max(register_of[place] + 1);
        for operand in reads(place) {
            readers[operand] -= 1;
            if readers[operand] == 0 {
                free.push(register_of[operand]);
            }
        }
    }
    (register_of, registers)
}
