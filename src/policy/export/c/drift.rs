//! The body of `feed_back`: the state itself, or the plant's drift as straight-line C.

use super::syntax::{Real, table};
use crate::policy::{Feedback, Policy};
use crate::problem::graph::{Binary, Op, Unary};

/// The declarations that the body needs, and the body.
pub(super) fn code(policy: &Policy) -> (String, String) {
    if policy.controller.feedback == Feedback::State {
        return (
            String::new(),
            "    (void)step;\n    for (int i = 0; i < STATES; i++) z[i] = (double)x[i];".into(),
        );
    }
    let plant = &policy.problem.plant;
    let program = &plant.drift;
    let mut lines =
        vec![format!("double r[{}];", program.registers), "(void)step;".into(), "(void)x;".into()];
    lines
        .extend(program.instructions.iter().map(|line| format!("r[{}] = {};", line.to, expression(line.op))));
    lines.extend(
        program.outputs.iter().enumerate().map(|(index, register)| format!("z[{index}] = r[{register}];")),
    );

    let varies = program.instructions.iter().any(|line| matches!(line.op, Op::Coefficient(_)));
    let declarations = if varies {
        table("coefficient", Real::Double, plant.coefficients.iter().cloned())
    } else {
        String::new()
    };
    (declarations, format!("    {}", lines.join("\n    ")))
}

fn expression(op: Op<usize>) -> String {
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
        Unary::Sign => unreachable!("only derivatives take signs"),
    };
    match op {
        Op::Constant(value) => Real::Double.literal(value),
        Op::Input(index) => format!("(double)x[{index}]"),
        Op::Coefficient(index) => format!("coefficient[step][{index}]"),
        Op::Unary(op, a) => format!("{}(r[{a}])", function(op)),
        Op::Binary(op, a, b) => match op {
            Binary::Add => format!("r[{a}] + r[{b}]"),
            Binary::Sub => format!("r[{a}] - r[{b}]"),
            Binary::Mul => format!("r[{a}] * r[{b}]"),
            Binary::Div => format!("r[{a}] / r[{b}]"),
            Binary::Pow => format!("pow(r[{a}], r[{b}])"),
            Binary::Atan2 => format!("atan2(r[{a}], r[{b}])"),
            // `fmin` and `fmax` would hide a NaN.
            Binary::Min => format!("isnan(r[{a}]) || r[{a}] < r[{b}] ? r[{a}] : r[{b}]"),
            Binary::Max => format!("isnan(r[{a}]) || r[{a}] > r[{b}] ? r[{a}] : r[{b}]"),
        },
    }
}
