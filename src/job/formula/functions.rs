//! The functions that a formula may call.

use std::ops::RangeInclusive;

use crate::job::graph::{Binary, Graph, Node, Unary};

pub(super) struct Function {
    pub name: &'static str,
    pub arguments: RangeInclusive<usize>,
    pub build: fn(&mut Graph, &[Node]) -> Node,
}

const MANY: usize = usize::MAX;

macro_rules! unary {
    ($name:literal, $op:ident) => {
        Function { name: $name, arguments: 1..=1, build: |graph, a| graph.unary(Unary::$op, a[0]) }
    };
}

macro_rules! binary {
    ($name:literal, $op:ident) => {
        Function { name: $name, arguments: 2..=2, build: |graph, a| graph.binary(Binary::$op, a[0], a[1]) }
    };
}

pub(super) const FUNCTIONS: &[Function] = &[
    unary!("sin", Sin),
    unary!("cos", Cos),
    unary!("tan", Tan),
    unary!("asin", Asin),
    unary!("acos", Acos),
    unary!("atan", Atan),
    unary!("sinh", Sinh),
    unary!("cosh", Cosh),
    unary!("tanh", Tanh),
    unary!("exp", Exp),
    unary!("log", Log),
    unary!("sqrt", Sqrt),
    unary!("abs", Abs),
    unary!("sign", Sign),
    binary!("atan2", Atan2),
    binary!("pow", Pow),
    Function { name: "min", arguments: 2..=MANY, build: |graph, a| graph.extreme(Binary::Min, a) },
    Function { name: "max", arguments: 2..=MANY, build: |graph, a| graph.extreme(Binary::Max, a) },
    Function { name: "clip", arguments: 3..=3, build: |graph, a| graph.clip(a[0], a[1], a[2]) },
    Function { name: "where", arguments: 3..=3, build: |graph, a| graph.select(a[0], a[1], a[2]) },
    Function { name: "norm", arguments: 1..=MANY, build: Graph::norm },
    Function { name: "wrap", arguments: 1..=1, build: |graph, a| graph.wrap(a[0]) },
    Function { name: "sigmoid", arguments: 1..=1, build: |graph, a| graph.sigmoid(a[0]) },
    Function { name: "softplus", arguments: 1..=1, build: |graph, a| graph.softplus(a[0]) },
    Function { name: "other", arguments: 1..=1, build: |graph, a| super::for_other(graph, a[0]) },
    unary!("ln", Log),
    unary!("arcsin", Asin),
    unary!("arccos", Acos),
    unary!("arctan", Atan),
    binary!("arctan2", Atan2),
];
