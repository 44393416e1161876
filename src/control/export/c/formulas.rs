//! The policy's formulas as straight-line C: what it observes, and how it limits a control.

use std::collections::BTreeSet;

use super::syntax::{Real, list, table};
use crate::control::Policy;
use crate::job::graph::{Binary, Lookup, Op, Unary};
use crate::job::program::Program;

const LOOKUPS: &str = "
#define DROVER_COUNT(array) ((int)(sizeof array / sizeof *array))

static double DROVER_NAME(entry)(const double *array, int count, double index) {
    return array[index >= count ? count - 1 : index > 0 ? (int)index : 0];
}
";
const INTERVAL: &str = "
static double DROVER_NAME(interval)(const double *knots, int count, double value) {
    int first = 0, last = count - 2;
    while (first < last) {
        const int middle = (first + last + 1) / 2;
        if (knots[middle] <= value) first = middle; else last = middle - 1;
    }
    return first;
}
";

/// The declarations that the body of `observe` needs, and that body.
pub(super) fn observation(policy: &Policy) -> (String, String) {
    let plant = &policy.problem.plant;
    let program = plant.observation(policy.controller.observation(plant));
    let input = |index: usize| match index.checked_sub(plant.observed()) {
        None => format!("(double)x[{index}]"),
        Some(index) => format!("center[step][{index}]"),
    };
    let ops = || program.instructions.iter().map(|line| line.op);
    let mut declarations = String::new();
    if ops().any(|op| matches!(op, Op::Coefficient(_))) {
        declarations += &table("coefficient", Real::Double, plant.coefficients.iter().cloned());
    }
    let arrays: BTreeSet<_> =
        ops().filter_map(|op| if let Op::Lookup(_, array, _) = op { Some(array) } else { None }).collect();
    for &array in &arrays {
        declarations += &list(
            &format!("DROVER_NAME(array{array})"),
            Real::Double,
            program.arrays[array as usize].iter().copied(),
        );
    }
    // An unused function would be a warning.
    declarations += if arrays.is_empty() { "" } else { LOOKUPS };
    declarations +=
        if ops().any(|op| matches!(op, Op::Lookup(Lookup::Interval, ..))) { INTERVAL } else { "" };
    (declarations, body(program, &input, "d"))
}

/// The body of `shorten`. Bounds alone need none, since the template clamps to them.
pub(super) fn saturation(policy: &Policy) -> String {
    match policy.problem.saturation.as_ref().filter(|saturation| saturation.max_norm.is_some()) {
        Some(saturation) => body(&saturation.program, &|index| format!("(double)u[{index}]"), "u"),
        None => "    (void)u;".to_owned(),
    }
}

fn body(program: &Program, input: &dyn Fn(usize) -> String, output: &str) -> String {
    let mut lines = vec![format!("double r[{}];", program.registers)];
    lines.extend(
        program.instructions.iter().map(|line| format!("r[{}] = {};", line.to, expression(line.op, input))),
    );
    let outputs = program.outputs.iter().enumerate();
    lines.extend(outputs.map(|(index, register)| format!("{output}[{index}] = (real)r[{register}];")));
    format!("    {}", lines.join("\n    "))
}

fn expression(op: Op<usize>, input: &dyn Fn(usize) -> String) -> String {
    let function = |op| match op {
        Unary::Neg => "-",
        Unary::Sin => "sin",
        Unary::Cos => "cos",
        Unary::Tan => "tan",
        Unary::Asin => "asin",
        Unary::Acos => "acos",
        Unary::Atan => "atan",
        Unary::Sinh => "sinh",
        Unary::Cosh => "cosh",
        Unary::Tanh => "tanh",
        Unary::Exp => "exp",
        Unary::Log => "log",
        Unary::Sqrt => "sqrt",
        Unary::Abs => "fabs",
        Unary::Floor => "floor",
        Unary::Sign => unreachable!("C has no such function"),
    };
    match op {
        Op::Constant(value) => Real::Double.literal(value),
        Op::Input(index) => input(index),
        Op::Coefficient(index) => format!("coefficient[step][{index}]"),
        Op::Lookup(op, array, a) => {
            let function = if op == Lookup::Entry { "entry" } else { "interval" };
            format!(
                "DROVER_NAME({function})(DROVER_NAME(array{array}), DROVER_COUNT(DROVER_NAME(array{array})), r[{a}])"
            )
        }
        Op::Unary(Unary::Sign, a) => format!("(r[{a}] > 0) - (r[{a}] < 0)"),
        Op::Unary(op, a) => format!("{}(r[{a}])", function(op)),
        Op::Binary(op, a, b) => match op {
            Binary::Add => format!("r[{a}] + r[{b}]"),
            Binary::Sub => format!("r[{a}] - r[{b}]"),
            Binary::Mul => format!("r[{a}] * r[{b}]"),
            Binary::Div => format!("r[{a}] / r[{b}]"),
            Binary::Pow => format!("pow(r[{a}], r[{b}])"),
            Binary::Atan2 => format!("atan2(r[{a}], r[{b}])"),
            Binary::Less => format!("r[{a}] < r[{b}]"),
            Binary::LessOrEqual => format!("r[{a}] <= r[{b}]"),
            Binary::Mask => format!("r[{a}] == 0 || r[{b}] == 0 ? 0 : r[{a}] * r[{b}]"),
            // `fmin` and `fmax` would hide a NaN.
            Binary::Min => format!("isnan(r[{a}]) || r[{a}] < r[{b}] ? r[{a}] : r[{b}]"),
            Binary::Max => format!("isnan(r[{a}]) || r[{a}] > r[{b}] ? r[{a}] : r[{b}]"),
        },
    }
}
