//! Reads a formula into the expression graph.
//!
//! ```text
//! sum     = product { ("+" | "-") product }
//! product = signed { ("*" | "/") signed }
//! signed  = ("+" | "-") signed | atom [ "^" signed ]
//! atom    = number | name | name "(" sum { "," sum } ")" | "(" sum ")"
//! ```

mod lexer;

use std::collections::BTreeMap;

pub(crate) use lexer::is_name;
use lexer::{Kind, Token};
use thiserror::Error;

use super::graph::{Binary, Graph, Node, Unary};
use crate::text::{counted, quote, suggest};

#[derive(Clone, Debug, Error, PartialEq)]
#[error("at position {position}, {cause}")]
pub struct FormulaError {
    /// In characters, from 1.
    pub position: usize,
    pub cause: String,
}

/// What each name stands for.
pub type Scope<'a> = BTreeMap<&'a str, Node>;

#[derive(Clone, Copy)]
enum Function {
    One(Unary),
    Two(Binary),
}

const FUNCTIONS: [(&str, Function); 22] = [
    ("sin", Function::One(Unary::Sin)),
    ("cos", Function::One(Unary::Cos)),
    ("tan", Function::One(Unary::Tan)),
    ("asin", Function::One(Unary::Asin)),
    ("acos", Function::One(Unary::Acos)),
    ("atan", Function::One(Unary::Atan)),
    ("sinh", Function::One(Unary::Sinh)),
    ("cosh", Function::One(Unary::Cosh)),
    ("tanh", Function::One(Unary::Tanh)),
    ("exp", Function::One(Unary::Exp)),
    ("log", Function::One(Unary::Log)),
    ("sqrt", Function::One(Unary::Sqrt)),
    ("abs", Function::One(Unary::Abs)),
    ("atan2", Function::Two(Binary::Atan2)),
    ("min", Function::Two(Binary::Min)),
    ("max", Function::Two(Binary::Max)),
    ("pow", Function::Two(Binary::Pow)),
    ("ln", Function::One(Unary::Log)),
    ("arcsin", Function::One(Unary::Asin)),
    ("arccos", Function::One(Unary::Acos)),
    ("arctan", Function::One(Unary::Atan)),
    ("arctan2", Function::Two(Binary::Atan2)),
];

/// Adds `formula` to `graph`. Brackets, signs and powers may nest `max_depth` deep.
pub fn parse(
    formula: &str,
    scope: &Scope<'_>,
    max_depth: usize,
    graph: &mut Graph,
) -> Result<Node, FormulaError> {
    let mut parser = Parser { tokens: lexer::tokens(formula)?, next: 0, depth: 0, max_depth, scope, graph };
    let node = parser.sum()?;
    match parser.advance() {
        Token { kind: Kind::End, .. } => Ok(node),
        token => Err(misplaced(token)),
    }
}

struct Parser<'a> {
    tokens: Vec<Token<'a>>,
    next: usize,
    depth: usize,
    max_depth: usize,
    scope: &'a Scope<'a>,
    graph: &'a mut Graph,
}

type Parsed = Result<Node, FormulaError>;

impl<'a> Parser<'a> {
    fn advance(&mut self) -> Token<'a> {
        let token = self.tokens[self.next];
        self.next += usize::from(token.kind != Kind::End);
        token
    }

    fn accept(&mut self, sign: char) -> Option<Token<'a>> {
        (self.tokens[self.next].kind == Kind::Sign(sign)).then(|| self.advance())
    }

    fn sum(&mut self) -> Parsed {
        self.chain([('+', Binary::Add), ('-', Binary::Sub)], Self::product)
    }

    fn product(&mut self) -> Parsed {
        self.chain([('*', Binary::Mul), ('/', Binary::Div)], Self::signed)
    }

    fn chain(&mut self, signs: [(char, Binary); 2], operand: fn(&mut Self) -> Parsed) -> Parsed {
        let mut left = operand(self)?;
        while let Some((token, op)) = signs.iter().find_map(|&(sign, op)| Some((self.accept(sign)?, op))) {
            let right = operand(self)?;
            left = self.combine(token, op, left, right)?;
        }
        Ok(left)
    }

    fn signed(&mut self) -> Parsed {
        if let Some(token) = self.accept('+') {
            return self.nested(token, Self::signed);
        }
        if let Some(token) = self.accept('-') {
            let operand = self.nested(token, Self::signed)?;
            return Ok(self.graph.unary(Unary::Neg, operand));
        }
        let base = self.atom()?;
        let Some(token) = self.accept('^') else { return Ok(base) };
        let exponent = self.nested(token, Self::signed)?;
        self.combine(token, Binary::Pow, base, exponent)
    }

    fn atom(&mut self) -> Parsed {
        let token = self.advance();
        match token.kind {
            Kind::Number(value) => Ok(self.graph.constant(value)),
            Kind::Name => match self.accept('(') {
                Some(opening) => self.call(token, opening),
                None => self.scope.get(token.text).copied().ok_or_else(|| self.unknown_name(token)),
            },
            Kind::Sign('(') => {
                let inner = self.nested(token, Self::sum)?;
                self.close(token).map(|()| inner)
            }
            Kind::End => {
                Err(fault(token, "the formula ends where a value should follow; complete it".into()))
            }
            Kind::Sign(_) => Err(fault(
                token,
                format!("{} stands where a value should; add one before it", quote(token.text)),
            )),
        }
    }

    fn call(&mut self, name: Token<'a>, opening: Token<'a>) -> Parsed {
        let Some(&(_, function)) = FUNCTIONS.iter().find(|(known, _)| *known == name.text) else {
            let remedy = if self.scope.contains_key(name.text) {
                "to multiply by it, write `*` before the bracket".to_owned()
            } else {
                suggest(name.text, &FUNCTIONS.map(|(known, _)| known))
            };
            return Err(fault(name, format!("{} is not a function; {remedy}", quote(name.text))));
        };
        let mut arguments = vec![self.nested(opening, Self::sum)?];
        while self.accept(',').is_some() {
            arguments.push(self.nested(opening, Self::sum)?);
        }
        self.close(opening)?;
        match (function, &arguments[..]) {
            (Function::One(op), &[a]) => {
                let node = self.graph.unary(op, a);
                self.finite(name, node)
            }
            (Function::Two(op), &[a, b]) => self.combine(name, op, a, b),
            _ => {
                let takes = counted(if matches!(function, Function::One(_)) { 1 } else { 2 }, "argument");
                Err(fault(name, format!("`{}` takes {takes}, but has {}", name.text, arguments.len())))
            }
        }
    }

    fn close(&mut self, opening: Token<'a>) -> Result<(), FormulaError> {
        let token = self.advance();
        match token.kind {
            Kind::Sign(')') => Ok(()),
            Kind::End => Err(fault(opening, "this `(` is never closed; add a `)`".into())),
            _ => Err(misplaced(token)),
        }
    }

    fn nested(&mut self, token: Token<'a>, rule: fn(&mut Self) -> Parsed) -> Parsed {
        if self.depth == self.max_depth {
            let cause =
                format!("it nests more than {} deep; flatten it, or raise --max-nesting", self.max_depth);
            return Err(fault(token, cause));
        }
        self.depth += 1;
        let node = rule(self);
        self.depth -= 1;
        node
    }

    fn combine(&mut self, token: Token<'a>, op: Binary, a: Node, b: Node) -> Parsed {
        if op == Binary::Div && self.graph.as_constant(b) == Some(0.0) {
            return Err(fault(token, "it divides by zero; check the divisor and its parameters".into()));
        }
        let node = self.graph.binary(op, a, b);
        self.finite(token, node)
    }

    fn finite(&self, token: Token<'a>, node: Node) -> Parsed {
        if self.graph.as_constant(node).is_none_or(f64::is_finite) {
            return Ok(node);
        }
        Err(fault(
            token,
            format!("{} has no finite value for these constants; check them", quote(token.text)),
        ))
    }

    fn unknown_name(&self, token: Token<'a>) -> FormulaError {
        let name = quote(token.text);
        let remedy = match token.text {
            "t" => "the time exists only with `rate`, so use the step `k`".to_owned(),
            "dt" => "write its value, or add it to `parameters`".to_owned(),
            "e" => "write `exp(x)` for a power of e".to_owned(),
            text if FUNCTIONS.iter().any(|(known, _)| *known == text) => {
                format!("call it, as in `{text}(x)`")
            }
            text => suggest(text, &self.scope.keys().copied().collect::<Vec<_>>()),
        };
        fault(token, format!("{name} is not a state, a control or a parameter; {remedy}"))
    }
}

fn fault(token: Token<'_>, cause: String) -> FormulaError {
    FormulaError { position: token.position, cause }
}

/// A token that follows a complete value, where only an operator can.
fn misplaced(token: Token<'_>) -> FormulaError {
    let cause = match token.kind {
        Kind::Sign(')') => "this `)` closes nothing; remove it, or add a `(`".to_owned(),
        Kind::Sign(',') => {
            "`,` only separates a function's arguments; write decimals with a point".to_owned()
        }
        _ => format!("an operator is missing before {}; write `*` to multiply", quote(token.text)),
    };
    fault(token, cause)
}
