//! Some outputs of a graph, compiled to a straight line of instructions on a few registers.

use super::graph::{Graph, Node, Op};

/// Writes the result of `op` to the register `to`, which is never one of its operands.
#[derive(Clone, Copy, Debug)]
pub struct Instruction {
    pub op: Op<usize>,
    pub to: usize,
}

#[derive(Clone, Debug)]
pub struct Program {
    pub instructions: Vec<Instruction>,
    /// The register that holds each output at the end.
    pub outputs: Vec<usize>,
    pub registers: usize,
}

impl Program {
    pub fn compile(graph: &Graph, outputs: &[Node]) -> Self {
        let order = graph.reachable(outputs);
        let mut readers = vec![0_usize; graph.size()];
        let operands = order.iter().flat_map(|&node| graph.op(node).operands());
        operands.chain(outputs.iter().copied()).for_each(|node| readers[node.index()] += 1);

        let mut register_of = vec![0; graph.size()];
        let (mut free, mut registers) = (Vec::new(), 0);
        let mut instructions = Vec::with_capacity(order.len());
        for node in order {
            let to = free.pop().unwrap_or(registers);
            registers = registers.max(to + 1);
            register_of[node.index()] = to;
            instructions.push(Instruction { op: graph.op(node).map(|a| register_of[a.index()]), to });
            for operand in graph.op(node).operands() {
                readers[operand.index()] -= 1;
                if readers[operand.index()] == 0 {
                    free.push(register_of[operand.index()]);
                }
            }
        }
        let outputs = outputs.iter().map(|node| register_of[node.index()]).collect();
        Self { instructions, outputs, registers }
    }

    /// Evaluates one sample. `registers` is scratch space, kept by the caller to spare allocations.
    pub fn run(
        &self,
        input: impl Fn(usize) -> f64,
        coefficients: &[f64],
        registers: &mut Vec<f64>,
        out: &mut [f64],
    ) {
        self.execute(input, coefficients, registers, |_, _, _| {});
        for (slot, &register) in out.iter_mut().zip(&self.outputs) {
            *slot = registers[register];
        }
    }

    /// Evaluates one sample into a new vector.
    pub fn evaluate(&self, input: impl Fn(usize) -> f64, coefficients: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.outputs.len()];
        self.run(input, coefficients, &mut Vec::new(), &mut out);
        out
    }

    /// The first operation whose result is not finite, with the values of its operands.
    pub fn first_fault(&self, input: impl Fn(usize) -> f64, coefficients: &[f64]) -> Option<Op<f64>> {
        let mut fault = None;
        self.execute(input, coefficients, &mut Vec::new(), |op, registers, value| {
            if fault.is_none() && !value.is_finite() {
                fault = Some(op.map(|register| registers[register]));
            }
        });
        fault
    }

    #[inline(always)]
    fn execute(
        &self,
        input: impl Fn(usize) -> f64,
        coefficients: &[f64],
        registers: &mut Vec<f64>,
        mut watch: impl FnMut(Op<usize>, &[f64], f64),
    ) {
        if registers.len() < self.registers {
            registers.resize(self.registers, 0.0);
        }
        for &Instruction { op, to } in &self.instructions {
            let value = match op {
                Op::Constant(value) => value,
                Op::Input(index) => input(index),
                Op::Coefficient(index) => coefficients[index],
                Op::Unary(op, a) => op.apply(registers[a]),
                Op::Binary(op, a, b) => op.apply(registers[a], registers[b]),
            };
            watch(op, registers, value);
            registers[to] = value;
        }
    }
}
