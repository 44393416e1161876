//! From an `expression` plant's formulas to the graph of one step.

use std::collections::{BTreeMap, BTreeSet};

use super::dynamics::dimension;
use super::numbers::{self, Size};
use crate::problem::formula::{self, Scope, is_name};
use crate::problem::graph::{Graph, Node};
use crate::problem::invalid::{At, Invalid, require};
use crate::problem::limits::{Limits, at_most};
use crate::problem::spec::Integrator;
use crate::text::quote;

const MAX_NAME_LENGTH: usize = 64;
const MAX_PARAMETERS: usize = 4096;
/// Each state is differentiated by itself, so operations that states share are paid for again.
/// This is how many times `max_graph_nodes` that may come to.
const DERIVATIVE_ALLOWANCE: usize = 8;

/// The names that formulas may use.
pub(super) struct Names<'a> {
    graph: Graph,
    scope: Scope<'a>,
    states: &'a [String],
    /// Whether `t` is a name of the user's own, and so not the time.
    owns_t: bool,
    limits: &'a Limits,
}

impl<'a> Names<'a> {
    pub fn new(
        states: &'a [String],
        controls: &'a [String],
        parameters: &'a BTreeMap<String, f64>,
        limits: &'a Limits,
    ) -> Result<Self, Invalid> {
        dimension(states.len(), "states", limits).at("states")?;
        dimension(controls.len(), "controls", limits).at("controls")?;
        require!(
            parameters.len() <= MAX_PARAMETERS,
            "/parameters",
            "{} parameters are over the limit of {MAX_PARAMETERS}; use fewer",
            parameters.len()
        );
        let mut graph = Graph::default();
        let mut scope =
            Scope::from([("k", graph.coefficient(0)), ("pi", graph.constant(std::f64::consts::PI))]);
        let mut own = BTreeSet::new();
        for (field, names, first) in [("states", states, 0), ("controls", controls, states.len())] {
            for (index, name) in names.iter().enumerate() {
                declare(name, &mut own).at(index).at(field)?;
                scope.insert(name, graph.input(first + index));
            }
        }
        for (name, &value) in parameters {
            let value = declare(name, &mut own).and(numbers::number(value)).at(name).at("parameters")?;
            scope.insert(name, graph.constant(value));
        }
        Ok(Self { graph, scope, states, owns_t: own.contains("t"), limits })
    }

    /// The graph and the nodes of the next state.
    pub fn step(
        mut self,
        next: Option<&[String]>,
        rate: Option<&[String]>,
        dt: Option<f64>,
        integrator: Option<Integrator>,
    ) -> Result<(Graph, Vec<Node>), Invalid> {
        let (field, nodes) = match (next, rate) {
            (Some(next), None) => {
                require!(
                    dt.is_none(),
                    "/dt",
                    "`dt` has no effect on `next`; move it to `parameters`, or use `rate`"
                );
                require!(
                    integrator.is_none(),
                    "/integrator",
                    "`integrator` has no effect on `next`; remove it"
                );
                ("next", self.parse(next))
            }
            (None, Some(rate)) => {
                let dt = dt.ok_or_else(|| Invalid::here("`rate` needs `dt`, the length of a step; add it"));
                let dt = dt.and_then(numbers::positive).at("dt")?;
                ("rate", self.integrate(rate, dt, integrator.unwrap_or_default()))
            }
            (Some(_), Some(_)) => {
                return Err(Invalid::new("/rate", "both `next` and `rate` are given; keep one"));
            }
            (None, None) => {
                return Err(Invalid::new("/next", "there are no formulas; give `next`, or `rate` with `dt`"));
            }
        };
        let nodes = nodes.and_then(|nodes| self.check_step(&nodes).map(|()| nodes)).at(field)?;
        Ok((self.graph, nodes))
    }

    fn parse(&mut self, formulas: &[String]) -> Result<Vec<Node>, Invalid> {
        Size::states(self.states.len()).check(formulas.len(), "formula")?;
        formulas.iter().enumerate().map(|(index, text)| self.parse_one(text).at(index)).collect()
    }

    fn parse_one(&mut self, text: &str) -> Result<Node, Invalid> {
        let limits = self.limits;
        at_most(text.chars().count(), "characters", limits.max_formula_length, "--max-formula-length")?;
        let node = formula::parse(text, &self.scope, limits.max_nesting, &mut self.graph)
            .map_err(|error| Invalid::here(format!("in {}, {error}", quote(text))))?;
        at_most(self.graph.size(), "operations in a step", limits.max_graph_nodes, "--max-graph-nodes")?;
        Ok(node)
    }

    fn integrate(&mut self, rate: &[String], dt: f64, integrator: Integrator) -> Result<Vec<Node>, Invalid> {
        let start = self.graph.inputs(0..self.states.len());
        let first = self.rate_at(rate, &start, 0.0, dt)?;
        if integrator == Integrator::Euler {
            return Ok(self.moved(&start, dt, &first));
        }
        let (mut slope, mut total) = (first.clone(), first);
        for (share, weight) in [(0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
            let state = self.moved(&start, share * dt, &slope);
            slope = self.rate_at(rate, &state, share, dt)?;
            total = self.moved(&total, weight, &slope);
        }
        Ok(self.moved(&start, dt / 6.0, &total))
    }

    /// The rates at `state`, a `share` of the way through the step.
    fn rate_at(
        &mut self,
        rate: &[String],
        state: &[Node],
        share: f64,
        dt: f64,
    ) -> Result<Vec<Node>, Invalid> {
        self.scope.extend(self.states.iter().map(String::as_str).zip(state.iter().copied()));
        if !self.owns_t {
            let (step, share) = (self.graph.coefficient(0), self.graph.constant(share));
            let steps = self.graph.add(step, share);
            self.scope.insert("t", self.graph.scale(dt, steps));
        }
        self.parse(rate)
    }

    /// `from + factor·by`.
    fn moved(&mut self, from: &[Node], factor: f64, by: &[Node]) -> Vec<Node> {
        let shift = |(&from, &by)| {
            let change = self.graph.scale(factor, by);
            self.graph.add(from, change)
        };
        from.iter().zip(by).map(shift).collect()
    }

    fn check_step(&self, next: &[Node]) -> Result<(), Invalid> {
        let work = next.iter().map(|&node| self.graph.reachable(&[node]).len()).sum();
        let limit = DERIVATIVE_ALLOWANCE * self.limits.max_graph_nodes;
        at_most(work, "operations, counted for each state that needs them,", limit, "--max-graph-nodes")?;
        require!(
            self.graph.reads_input(next, |input| input >= next.len()),
            "",
            "no formula depends on a control, so nothing can be steered; use one of the `controls`"
        );
        Ok(())
    }
}

fn declare<'a>(name: &'a str, own: &mut BTreeSet<&'a str>) -> Result<(), Invalid> {
    require!(
        is_name(name) && name.chars().count() <= MAX_NAME_LENGTH,
        "",
        "{} cannot be a name; use up to {MAX_NAME_LENGTH} letters, digits and `_`, and no digit first",
        quote(name)
    );
    require!(own.insert(name), "", "the name {} is used twice; rename one", quote(name));
    Ok(())
}
