//! The plant's drift as ONNX nodes, in double precision.
//!
//! onnxruntime has most trigonometric functions in single precision only, so they are built from those
//! that it has in double: `Sin`, `Tanh` and `Exp`.

use std::f64::consts::{FRAC_PI_2, PI};

use super::Model;
use super::builder::{Builder, Type, Value};
use crate::problem::Plant;
use crate::problem::graph::{Binary, Op, Unary};

impl Model {
    /// `f_k(x, 0)` for each row of `state`. Every register is a column, or a scalar that broadcasts.
    pub(super) fn drift(&mut self, plant: &Plant, state: Value) -> Value {
        let column = |graph: &mut Builder, index| {
            let index = graph.integer(&[1], index);
            graph.node_with("Gather", &[state, index], &[("axis", 1)])
        };
        let mut registers = vec![state; plant.drift.registers];
        for instruction in &plant.drift.instructions {
            registers[instruction.to] = match instruction.op.map(|register| registers[register]) {
                Op::Constant(value) => self.graph.number(value),
                Op::Input(index) => column(&mut self.graph, index),
                Op::Coefficient(index) => {
                    self.per_step(&[], plant.coefficients.iter().map(|values| values[index]))
                }
                Op::Unary(op, a) => self.graph.unary(op, a),
                Op::Binary(op, a, b) => self.graph.binary(op, a, b),
            };
        }
        let first = column(&mut self.graph, 0);
        let shape = self.graph.node("Shape", &[first]);
        let expand = |&register: &usize| self.graph.node("Expand", &[registers[register], shape]);
        let columns: Vec<_> = plant.drift.outputs.iter().map(expand).collect();
        self.graph.node_with("Concat", &columns, &[("axis", 1)])
    }
}

impl Builder {
    fn unary(&mut self, op: Unary, a: Value) -> Value {
        match op {
            Unary::Neg => self.node("Neg", &[a]),
            Unary::Sin => self.node("Sin", &[a]),
            Unary::Tanh => self.node("Tanh", &[a]),
            Unary::Exp => self.node("Exp", &[a]),
            Unary::Log => self.node("Log", &[a]),
            Unary::Sqrt => self.node("Sqrt", &[a]),
            Unary::Abs => self.node("Abs", &[a]),
            Unary::Sign => self.node("Sign", &[a]),
            Unary::Cos => {
                let shifted = self.with_number("Add", FRAC_PI_2, a);
                self.node("Sin", &[shifted])
            }
            Unary::Tan => {
                let ratio = [self.unary(Unary::Sin, a), self.unary(Unary::Cos, a)];
                self.node("Div", &ratio)
            }
            Unary::Cosh => {
                let negated = self.node("Neg", &[a]);
                let terms = [self.node("Exp", &[a]), self.node("Exp", &[negated])];
                let sum = self.node("Add", &terms);
                self.with_number("Mul", 0.5, sum)
            }
            Unary::Sinh => {
                let factors = [self.unary(Unary::Tanh, a), self.unary(Unary::Cosh, a)];
                self.node("Mul", &factors)
            }
            Unary::Atan => self.arctangent(a),
            Unary::Asin => {
                let factors = [self.with_number("Sub", 1.0, a), self.with_number("Add", 1.0, a)];
                let square = self.node("Mul", &factors);
                let cosine = self.node("Sqrt", &[square]);
                let tangent = self.node("Div", &[a, cosine]);
                self.arctangent(tangent)
            }
            Unary::Acos => {
                let arcsine = self.unary(Unary::Asin, a);
                self.with_number("Sub", FRAC_PI_2, arcsine)
            }
        }
    }

    fn binary(&mut self, op: Binary, a: Value, b: Value) -> Value {
        let name = match op {
            Binary::Add => "Add",
            Binary::Sub => "Sub",
            Binary::Mul => "Mul",
            Binary::Div => "Div",
            Binary::Pow => "Pow",
            Binary::Min => "Min",
            Binary::Max => "Max",
            Binary::Atan2 => return self.angle(a, b),
        };
        self.node(name, &[a, b])
    }

    /// `number op a`.
    fn with_number(&mut self, op: &str, number: f64, a: Value) -> Value {
        let number = self.number(number);
        self.node(op, &[number, a])
    }

    /// A guess θ in single precision, plus `tan(atan a − θ)`, which leaves the cube of the guess's error.
    fn arctangent(&mut self, a: Value) -> Value {
        let a = [("Greater", -1e30), ("Less", 1e30)].into_iter().fold(a, |a, (op, bound)| {
            let choice = [self.with_number(op, bound, a), self.number(bound), a];
            self.node("Where", &choice)
        });
        let single = self.cast(a, Type::Float);
        let guess = self.node("Atan", &[single]);
        let guess = self.cast(guess, Type::Double);
        let (sine, cosine) = (self.unary(Unary::Sin, guess), self.unary(Unary::Cos, guess));
        let (a_sine, a_cosine) = (self.node("Mul", &[a, sine]), self.node("Mul", &[a, cosine]));
        let ratio = [self.node("Sub", &[a_cosine, sine]), self.node("Add", &[cosine, a_sine])];
        let error = self.node("Div", &ratio);
        self.node("Add", &[guess, error])
    }

    /// `atan2(y, x)`, from the angle of `(|x|, y)`.
    fn angle(&mut self, y: Value, x: Value) -> Value {
        let run = self.node("Abs", &[x]);
        // The origin has the angle 0, not NaN.
        let run = self.with_number("Add", f64::MIN_POSITIVE, run);
        let slope = self.node("Div", &[y, run]);
        let right = self.arctangent(slope);
        let half_turns = [self.with_number("Greater", 0.0, y), self.number(-PI), self.number(PI)];
        let half_turn = self.node("Where", &half_turns);
        let sides = [self.with_number("Greater", 0.0, x), self.node("Sub", &[half_turn, right]), right];
        self.node("Where", &sides)
    }
}
