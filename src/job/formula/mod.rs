//! Reads a formula into the expression graph.
//!
//! ```text
//! sum     = product { ("+" | "-") product }
//! product = signed { ("*" | "/") signed }
//! signed  = ("+" | "-") signed | atom [ "^" signed ]
//! atom    = number | name | name "(" sum { "," sum } ")" | "where(" chain "," sum "," sum ")" | "(" sum ")"
//! chain   = sum ("<" | "<=" | ">" | ">=") sum { ("<" | "<=" | ">" | ">=") sum }
//! ```

mod functions;
mod lexer;

use std::cell::Cell;
use std::collections::BTreeMap;

pub(crate) use lexer::is_name;
use lexer::{Comparison, Kind, Token};
use thiserror::Error;

use self::functions::FUNCTIONS;
use super::graph::{Binary, Graph, Node, Op, Unary};
use super::table::Table;
use crate::text::{counted, quote, suggest, suggest_strictly};

/// The input that stands for `t` until a formula is placed in time.
pub const TIME: usize = usize::MAX;
/// Another member's inputs are a member's own, moved up by this.
pub const OTHER: usize = usize::MAX / 2;
/// Each call of `other` walks its whole argument, so this bounds the time to read a job.
const MAX_OTHERS: usize = 512;

pub fn reads_other(graph: &Graph, formulas: &[Node]) -> bool {
    graph.reads_input(formulas, |input| (OTHER..TIME).contains(&input))
}

/// The same formula for another member.
fn for_other(graph: &mut Graph, formula: Node) -> Node {
    graph.rewrite(&[formula], |graph, _, op| match op {
        Op::Input(index) if index < OTHER => Some(graph.input(OTHER + index)),
        _ => None,
    })[0]
}

#[derive(Clone, Debug, Error, PartialEq)]
#[error("at position {position}, {cause}")]
pub struct FormulaError {
    /// In characters, from 1.
    pub position: usize,
    pub cause: String,
}

/// What each name stands for.
#[derive(Clone, Debug, Default)]
pub struct Scope<'a> {
    pub values: BTreeMap<&'a str, Node>,
    /// They are called like functions, and win over ours.
    pub tables: BTreeMap<&'a str, Table>,
    /// The calls of `other` so far.
    pub others: Cell<usize>,
}

/// Adds `formula` to `graph`. Brackets, signs and powers may nest `max_depth` deep.
pub fn parse(formula: &str, scope: &Scope<'_>, max_depth: usize, graph: &mut Graph) -> Parsed {
    Parser::new(formula, scope, max_depth, graph)?.whole(Parser::sum)
}

/// Adds a chain such as `0 <= x <= 1` to `graph`. Returns the smaller and the larger side of each link.
pub fn parse_inequalities(
    formula: &str,
    scope: &Scope<'_>,
    max_depth: usize,
    graph: &mut Graph,
) -> Result<Vec<[Node; 2]>, FormulaError> {
    let links = Parser::new(formula, scope, max_depth, graph)?.whole(Parser::links)?;
    let sides = |Link { token, is_strict, sides }| match is_strict {
        true => Err(fault(token, format!("a requirement allows equality; write `{}=`", token.text))),
        false => Ok(sides),
    };
    links.into_iter().map(sides).collect()
}

/// The names that `formula` reads and does not call, each with its position.
pub fn names(formula: &str) -> Result<Vec<(&str, usize)>, FormulaError> {
    let tokens = lexer::tokens(formula)?;
    let reads =
        tokens.windows(2).filter(|pair| pair[0].kind == Kind::Name && pair[1].kind != Kind::Sign('('));
    Ok(reads.map(|pair| (pair[0].text, pair[0].position)).collect())
}

/// One comparison of a chain. Its smaller side comes first.
struct Link<'a> {
    token: Token<'a>,
    is_strict: bool,
    sides: [Node; 2],
}

struct Parser<'a> {
    tokens: Vec<Token<'a>>,
    next: usize,
    depth: usize,
    max_depth: usize,
    scope: &'a Scope<'a>,
    graph: &'a mut Graph,
    /// Inside the side of a `where` that its constants switch off, and which so needs no value.
    is_unused: bool,
}

type Parsed = Result<Node, FormulaError>;

impl<'a> Parser<'a> {
    fn new(
        formula: &'a str,
        scope: &'a Scope<'a>,
        max_depth: usize,
        graph: &'a mut Graph,
    ) -> Result<Self, FormulaError> {
        Ok(Self {
            tokens: lexer::tokens(formula)?,
            next: 0,
            depth: 0,
            max_depth,
            scope,
            graph,
            is_unused: false,
        })
    }

    fn whole<T>(&mut self, rule: fn(&mut Self) -> Result<T, FormulaError>) -> Result<T, FormulaError> {
        let parsed = rule(self)?;
        match self.advance() {
            Token { kind: Kind::End, .. } => Ok(parsed),
            token => Err(misplaced(token)),
        }
    }

    fn advance(&mut self) -> Token<'a> {
        let token = self.tokens[self.next];
        self.next += usize::from(token.kind != Kind::End);
        token
    }

    fn accept(&mut self, sign: char) -> Option<Token<'a>> {
        (self.tokens[self.next].kind == Kind::Sign(sign)).then(|| self.advance())
    }

    fn links(&mut self) -> Result<Vec<Link<'a>>, FormulaError> {
        let (mut left, mut links) = (self.sum()?, Vec::new());
        while let Kind::Comparison(Comparison { is_rising, is_strict }) = self.tokens[self.next].kind {
            let (token, right) = (self.advance(), self.sum()?);
            links.push(Link {
                token,
                is_strict,
                sides: if is_rising { [left, right] } else { [right, left] },
            });
            left = right;
        }
        match self.tokens[self.next] {
            _ if !links.is_empty() => Ok(links),
            token @ Token { kind: Kind::End | Kind::Sign(',' | ')'), .. } => {
                Err(fault(token, "a comparison is missing here; write one as in `x <= 1`".into()))
            }
            token => Err(misplaced(token)),
        }
    }

    /// 1 where every link of a chain holds, else 0.
    fn condition(&mut self) -> Parsed {
        let (links, one) = (self.links()?, self.graph.constant(1.0));
        Ok(links.into_iter().fold(one, |all, Link { is_strict, sides: [smaller, larger], .. }| {
            let holds = self.graph.binary(
                if is_strict { Binary::Less } else { Binary::LessOrEqual },
                smaller,
                larger,
            );
            self.graph.mul(all, holds)
        }))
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
                None => self.scope.values.get(token.text).copied().ok_or_else(|| self.unknown_name(token)),
            },
            Kind::Sign('(') => {
                let inner = self.nested(token, Self::sum)?;
                self.close(token).map(|()| inner)
            }
            Kind::End => {
                Err(fault(token, "the formula ends where a value should follow; complete it".into()))
            }
            Kind::Sign(_) | Kind::Comparison(_) => Err(fault(
                token,
                format!("{} stands where a value should; add one before it", quote(token.text)),
            )),
        }
    }

    fn call(&mut self, name: Token<'a>, opening: Token<'a>) -> Parsed {
        let table = self.scope.tables.get(name.text);
        let function = FUNCTIONS.iter().find(|function| table.is_none() && function.name == name.text);
        let counts = match (table, function) {
            (Some(table), _) => table.axes()..=table.axes(),
            (_, Some(function)) => function.arguments.clone(),
            _ => return Err(self.unknown_function(name)),
        };
        let chooses = function.is_some() && name.text == "where";
        let mut arguments = vec![self.nested(opening, if chooses { Self::condition } else { Self::sum })?];
        let (choice, was_unused) = (self.graph.as_constant(arguments[0]).filter(|_| chooses), self.is_unused);
        while self.accept(',').is_some() {
            self.is_unused =
                was_unused || choice.is_some_and(|choice| (choice == 0.0) == (arguments.len() == 1));
            arguments.push(self.nested(opening, Self::sum)?);
        }
        self.is_unused = was_unused;
        self.close(opening)?;
        if !counts.contains(&arguments.len()) {
            let more = if counts.start() < counts.end() { " or more" } else { "" };
            let (takes, has) = (counted(*counts.start(), "argument"), arguments.len());
            return Err(fault(name, format!("{} takes {takes}{more}, but has {has}", quote(name.text))));
        }
        if function.is_some() && name.text == "other" {
            self.check_other(name, arguments[0])?;
        }
        let node = match function {
            Some(function) => (function.build)(self.graph, &arguments),
            None => self.scope.tables[name.text].interpolate(self.graph, &arguments),
        };
        self.finite(name, node)
    }

    fn check_other(&self, name: Token<'a>, argument: Node) -> Result<(), FormulaError> {
        if self.scope.others.replace(self.scope.others.get() + 1) >= MAX_OTHERS {
            return Err(fault(
                name,
                format!("the job calls `other` over {MAX_OTHERS} times; `define` each call once"),
            ));
        }
        if reads_other(self.graph, &[argument]) {
            return Err(fault(
                name,
                "`other` stands inside `other`, but a pair has two members; remove one".into(),
            ));
        }
        Ok(())
    }

    fn unknown_function(&self, name: Token<'a>) -> FormulaError {
        let remedy = if self.scope.values.contains_key(name.text) {
            "to multiply by it, write `*` before the bracket".to_owned()
        } else {
            let functions = FUNCTIONS.iter().map(|function| function.name);
            // Functions that differ by a letter, such as `asinh` and `asin`, are different functions.
            suggest_strictly(
                name.text,
                &self.scope.tables.keys().copied().chain(functions).collect::<Vec<_>>(),
            )
        };
        fault(name, format!("{} is not a function; {remedy}", quote(name.text)))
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
        if op == Binary::Div && self.graph.as_constant(b) == Some(0.0) && !self.is_unused {
            return Err(fault(token, "it divides by zero; check the divisor and its parameters".into()));
        }
        let node = self.graph.binary(op, a, b);
        self.finite(token, node)
    }

    fn finite(&self, token: Token<'a>, node: Node) -> Parsed {
        if self.is_unused || self.graph.as_constant(node).is_none_or(f64::is_finite) {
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
            "t" => "these dynamics have no `dt` of their own, so write `k*dt`".to_owned(),
            "dt" => "write its value, or add it to `define`".to_owned(),
            "e" => "write `exp(x)` for a power of e".to_owned(),
            text if self.scope.tables.contains_key(text)
                || FUNCTIONS.iter().any(|known| known.name == text) =>
            {
                format!("call it, as in `{text}(x)`")
            }
            text => suggest(text, &self.scope.values.keys().copied().collect::<Vec<_>>()),
        };
        fault(token, format!("{name} is not a state, a control, a parameter or a `define`; {remedy}"))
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
        Kind::Comparison(_) => {
            "a comparison stands only in `require`, or first in `where(a < b, x, y)`, without brackets of its own"
                .to_owned()
        }
        Kind::Name if matches!(token.text, "and" | "or") => {
            "for `and`, chain comparisons or give `that` a list; for `or`, compare a `min` or a `max`".to_owned()
        }
        _ => format!("an operator is missing before {}; write `*` to multiply", quote(token.text)),
    };
    fault(token, cause)
}
