//! The expression graph that holds a job's formulas once, for every evaluator and exporter.

use std::collections::HashMap;
use std::sync::Arc;

/// A value in a [`Graph`]. Its operands always come before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Node(pub(super) u32);

impl Node {
    pub(crate) fn at(index: usize) -> Self {
        Self(index as u32)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Neg,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Exp,
    Log,
    Sqrt,
    Abs,
    /// −1, 0 or 1.
    Sign,
    Floor,
}

impl Unary {
    #[inline(always)]
    pub fn apply(self, a: f64) -> f64 {
        match self {
            Self::Neg => -a,
            Self::Sin => a.sin(),
            Self::Cos => a.cos(),
            Self::Tan => a.tan(),
            Self::Asin => a.asin(),
            Self::Acos => a.acos(),
            Self::Atan => a.atan(),
            Self::Sinh => a.sinh(),
            Self::Cosh => a.cosh(),
            Self::Tanh => a.tanh(),
            Self::Exp => a.exp(),
            Self::Log => a.ln(),
            Self::Sqrt => a.sqrt(),
            Self::Abs => a.abs(),
            Self::Sign => f64::from(i8::from(a > 0.0) - i8::from(a < 0.0)),
            Self::Floor => a.floor(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Atan2,
    Min,
    Max,
    /// 1 where the comparison holds, else 0. It does not hold for a NaN.
    Less,
    LessOrEqual,
    /// A product in which a zero wins over an infinity or a NaN. It keeps the unused side of a choice out
    /// of values and of derivatives.
    Mask,
}

impl Binary {
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Pow => a.powf(b),
            Self::Atan2 => a.atan2(b),
            // `f64::min` would hide a NaN, and with it a plant that left its domain.
            Self::Min | Self::Max if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::Less => f64::from(u8::from(a < b)),
            Self::LessOrEqual => f64::from(u8::from(a <= b)),
            Self::Mask if a == 0.0 || b == 0.0 => 0.0,
            Self::Mask => a * b,
        }
    }
}

/// A way to read one of a graph's constant arrays.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Lookup {
    /// The entry at a whole index, or the nearest one that exists.
    Entry,
    /// In two or more rising knots, the index of the interval that holds a value, or of the nearest interval.
    Interval,
}

impl Lookup {
    #[inline(always)]
    pub fn apply(self, array: &[f64], a: f64) -> f64 {
        match self {
            Self::Entry => array[(a as usize).min(array.len() - 1)],
            Self::Interval => array[1..array.len() - 1].partition_point(|&knot| knot <= a) as f64,
        }
    }
}

/// The place of a constant array in its graph.
pub type Array = u32;

/// One operation on operands of type `T`: nodes in a graph, registers in a program.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op<T = Node> {
    Constant(f64),
    /// A value that differs from sample to sample, such as a state or a control.
    Input(usize),
    /// A value that differs from step to step only, such as `k` or an entry of `A_k`.
    Coefficient(usize),
    Unary(Unary, T),
    Binary(Binary, T, T),
    Lookup(Lookup, Array, T),
}

impl<T: Copy> Op<T> {
    pub fn operands(self) -> impl Iterator<Item = T> {
        match self {
            Self::Unary(_, a) | Self::Lookup(_, _, a) => [Some(a), None],
            Self::Binary(_, a, b) => [Some(a), Some(b)],
            _ => [None, None],
        }
        .into_iter()
        .flatten()
    }

    #[inline(always)]
    pub fn map<U>(self, operand: impl Fn(T) -> U) -> Op<U> {
        match self {
            Self::Constant(value) => Op::Constant(value),
            Self::Input(index) => Op::Input(index),
            Self::Coefficient(index) => Op::Coefficient(index),
            Self::Unary(op, a) => Op::Unary(op, operand(a)),
            Self::Binary(op, a, b) => Op::Binary(op, operand(a), operand(b)),
            Self::Lookup(op, array, a) => Op::Lookup(op, array, operand(a)),
        }
    }
}

impl Op<f64> {
    #[inline(always)]
    pub fn apply(self, input: impl Fn(usize) -> f64, coefficients: &[f64], arrays: &[Arc<[f64]>]) -> f64 {
        match self {
            Self::Constant(value) => value,
            Self::Input(index) => input(index),
            Self::Coefficient(index) => coefficients[index],
            Self::Unary(op, a) => op.apply(a),
            Self::Binary(op, a, b) => op.apply(a, b),
            Self::Lookup(op, array, a) => op.apply(&arrays[array as usize], a),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Key {
    Constant(u64),
    Input(usize),
    Coefficient(usize),
    Unary(Unary, Node),
    Binary(Binary, Node, Node),
    Lookup(Lookup, Array, Node),
}

/// Formulas with their common parts shared and their constants folded.
#[derive(Clone, Debug, Default)]
pub struct Graph {
    ops: Vec<Op>,
    known: HashMap<Key, Node>,
    pub(super) arrays: Vec<Arc<[f64]>>,
}

impl Graph {
    pub fn op(&self, node: Node) -> Op {
        self.ops[node.index()]
    }

    /// How many nodes there are, used or not.
    pub fn size(&self) -> usize {
        self.ops.len()
    }

    pub fn as_constant(&self, node: Node) -> Option<f64> {
        match self.op(node) {
            Op::Constant(value) => Some(value),
            _ => None,
        }
    }

    pub fn constant(&mut self, value: f64) -> Node {
        self.intern(Op::Constant(value))
    }

    pub fn input(&mut self, index: usize) -> Node {
        self.intern(Op::Input(index))
    }

    pub fn inputs(&mut self, indices: std::ops::Range<usize>) -> Vec<Node> {
        indices.map(|index| self.input(index)).collect()
    }

    pub fn coefficient(&mut self, index: usize) -> Node {
        self.intern(Op::Coefficient(index))
    }

    pub fn unary(&mut self, op: Unary, a: Node) -> Node {
        match (op, self.op(a)) {
            (_, Op::Constant(value)) => self.constant(op.apply(value)),
            (Unary::Neg, Op::Unary(Unary::Neg, inner)) => inner,
            _ => self.intern(Op::Unary(op, a)),
        }
    }

    pub fn binary(&mut self, op: Binary, a: Node, b: Node) -> Node {
        use Binary::{Add, Div, Mask, Mul, Pow, Sub};
        match (op, self.as_constant(a), self.as_constant(b)) {
            (_, Some(a), Some(b)) => self.constant(op.apply(a, b)),
            (Add, Some(0.0), _) | (Mul, Some(1.0), _) | (Mul, _, Some(0.0)) => b,
            (Add | Sub, _, Some(0.0)) | (Mul | Div | Pow, _, Some(1.0)) | (Mul | Div, Some(0.0), _) => a,
            (Mask, Some(factor), _) | (Mask, _, Some(factor)) if factor.is_finite() => self.mul(a, b),
            (Sub, Some(0.0), _) => self.unary(Unary::Neg, b),
            (Pow, _, Some(0.0)) => self.constant(1.0),
            (Pow, _, Some(0.5)) => self.unary(Unary::Sqrt, a),
            (Pow, _, Some(2.0)) => self.mul(a, a),
            (Pow, _, Some(power @ (3.0 | 4.0))) => {
                let square = self.mul(a, a);
                self.mul(square, if power == 3.0 { a } else { square })
            }
            (Add | Mul | Mask, ..) => self.intern(Op::Binary(op, a.min(b), a.max(b))),
            _ => self.intern(Op::Binary(op, a, b)),
        }
    }

    pub fn array(&mut self, values: impl IntoIterator<Item = f64>) -> Array {
        self.arrays.push(values.into_iter().collect());
        self.arrays.len() as Array - 1
    }

    pub fn lookup(&mut self, op: Lookup, array: Array, a: Node) -> Node {
        match self.as_constant(a) {
            Some(value) => self.constant(op.apply(&self.arrays[array as usize], value)),
            None => self.intern(Op::Lookup(op, array, a)),
        }
    }

    /// The node of `op`, folded like any other.
    pub fn insert(&mut self, op: Op) -> Node {
        match op {
            Op::Unary(op, a) => self.unary(op, a),
            Op::Binary(op, a, b) => self.binary(op, a, b),
            Op::Lookup(op, array, a) => self.lookup(op, array, a),
            leaf => self.intern(leaf),
        }
    }

    pub fn add(&mut self, a: Node, b: Node) -> Node {
        self.binary(Binary::Add, a, b)
    }

    pub fn sub(&mut self, a: Node, b: Node) -> Node {
        self.binary(Binary::Sub, a, b)
    }

    pub fn mul(&mut self, a: Node, b: Node) -> Node {
        self.binary(Binary::Mul, a, b)
    }

    pub fn div(&mut self, a: Node, b: Node) -> Node {
        self.binary(Binary::Div, a, b)
    }

    pub fn scale(&mut self, factor: f64, a: Node) -> Node {
        let factor = self.constant(factor);
        self.mul(factor, a)
    }

    /// The sum of the products of the pairs.
    pub fn dot(&mut self, pairs: impl IntoIterator<Item = (Node, Node)>) -> Node {
        let zero = self.constant(0.0);
        pairs.into_iter().fold(zero, |sum, (a, b)| {
            let product = self.mul(a, b);
            self.add(sum, product)
        })
    }

    fn intern(&mut self, op: Op) -> Node {
        let key = match op {
            Op::Constant(value) => Key::Constant(value.to_bits()),
            Op::Input(index) => Key::Input(index),
            Op::Coefficient(index) => Key::Coefficient(index),
            Op::Unary(op, a) => Key::Unary(op, a),
            Op::Binary(op, a, b) => Key::Binary(op, a, b),
            Op::Lookup(op, array, a) => Key::Lookup(op, array, a),
        };
        *self.known.entry(key).or_insert_with(|| {
            self.ops.push(op);
            Node(self.ops.len() as u32 - 1)
        })
    }
}
