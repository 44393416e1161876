//! From an `expression` plant's formulas to the graph of one step.

use super::formulas::Formulas;
use super::numbers::{self, Size};
use crate::job::graph::{Graph, Node};
use crate::job::invalid::{At, Invalid, require};
use crate::job::limits::{Limits, at_most};
use crate::job::plant::Between;
use crate::job::spec::Integrator;

const MAX_SUBSTEPS: usize = 1000;
/// The path within a step is known by at most this many straight pieces.
pub(super) const MOST_PIECES: usize = 8;
/// Each state is differentiated by itself, so operations that states share are paid for again.
/// This is how many times `max_graph_nodes` that may come to.
const DERIVATIVE_ALLOWANCE: usize = 8;

/// The fields that say how a formula plant steps.
pub(super) struct Stepping<'a> {
    pub next: Option<&'a [String]>,
    pub rate: Option<&'a [String]>,
    pub dt: Option<f64>,
    pub integrator: Option<Integrator>,
    pub substeps: Option<usize>,
}

impl Stepping<'_> {
    /// The nodes of the next state, and those of some states on the way there, one after another.
    pub fn nodes(&self, formulas: &mut Formulas, limits: &Limits) -> Result<(Vec<Node>, Between), Invalid> {
        let mut between = Between::default();
        let (field, nodes) = match (self.next, self.rate) {
            (Some(next), None) => {
                require!(
                    self.dt.is_none(),
                    "/dt",
                    "`dt` has no effect on `next`; move it to `parameters`, or use `rate`"
                );
                for (field, given) in
                    [("integrator", self.integrator.is_some()), ("substeps", self.substeps.is_some())]
                {
                    require!(!given, format!("/{field}"), "`{field}` has no effect on `next`; remove it");
                }
                let mut next =
                    parse(formulas, next).and_then(|next| formulas.at(&next, None, 0.0)).at("next")?;
                next.extend(formulas.graph.inputs(next.len()..formulas.names.width()));
                ("next", next)
            }
            (None, Some(rate)) => {
                let dt =
                    self.dt.ok_or_else(|| Invalid::here("`rate` needs `dt`, the length of a step; add it"));
                let (dt, substeps) = (dt.and_then(numbers::positive).at("dt")?, self.substeps.unwrap_or(1));
                require!(
                    (1..=MAX_SUBSTEPS).contains(&substeps),
                    "/substeps",
                    "this is {substeps}; use 1 to {MAX_SUBSTEPS}"
                );
                let mut rate = parse(formulas, rate).at("rate")?;
                rate.resize(formulas.names.width(), formulas.graph.constant(0.0));
                let nodes = integrate(
                    formulas,
                    &rate,
                    self.integrator.unwrap_or_default(),
                    (dt, substeps),
                    &mut between,
                );
                let field = if substeps > 1 { "substeps" } else { "rate" };
                let nodes = nodes.and_then(|nodes| check_size(formulas, &nodes, limits).map(|()| nodes));
                ("rate", nodes.at(field)?)
            }
            (Some(_), Some(_)) => {
                return Err(Invalid::new("/rate", "both `next` and `rate` are given; keep one"));
            }
            (None, None) => {
                return Err(Invalid::new("/next", "there are no formulas; give `next`, or `rate` with `dt`"));
            }
        };
        if field == "next" {
            check_size(formulas, &nodes, limits).at(field)?;
        }
        require!(
            formulas.control_in(&nodes).is_some(),
            format!("/{field}"),
            "no formula depends on a control, so nothing can be steered; use one of the `controls`"
        );
        Ok((nodes, between))
    }
}

fn parse(formulas: &mut Formulas, texts: &[String]) -> Result<Vec<Node>, Invalid> {
    Size::states(formulas.names.states.len()).check(texts.len(), "formula")?;
    texts.iter().enumerate().map(|(index, text)| formulas.timeless(text).at(index)).collect()
}

/// Euler's method or the classical Runge–Kutta one, with the control held.
fn integrate(
    formulas: &mut Formulas,
    rate: &[Node],
    integrator: Integrator,
    (dt, substeps): (f64, usize),
    between: &mut Between,
) -> Result<Vec<Node>, Invalid> {
    let (mut state, length) = (formulas.graph.inputs(0..rate.len()), dt / substeps as f64);
    let stride = substeps.div_ceil(MOST_PIECES);
    between.spacing = stride as f64 / substeps as f64;
    for substep in 0..substeps {
        if substep > 0 && substep.is_multiple_of(stride) {
            between.nodes.extend(&state);
        }
        let time = |share: f64| (substep as f64 + share) / substeps as f64;
        let mut slope = formulas.at(rate, Some(&state), time(0.0))?;
        let mut total = slope.clone();
        if integrator == Integrator::Rk4 {
            for (share, weight) in [(0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
                let trial = moved(&mut formulas.graph, &state, share * length, &slope);
                slope = formulas.at(rate, Some(&trial), time(share))?;
                total = moved(&mut formulas.graph, &total, weight, &slope);
            }
        }
        let factor = if integrator == Integrator::Rk4 { length / 6.0 } else { length };
        state = moved(&mut formulas.graph, &state, factor, &total);
    }
    Ok(state)
}

/// `from + factor·by`.
fn moved(graph: &mut Graph, from: &[Node], factor: f64, by: &[Node]) -> Vec<Node> {
    let shift = |(&from, &by)| {
        let change = graph.scale(factor, by);
        graph.add(from, change)
    };
    from.iter().zip(by).map(shift).collect()
}

fn check_size(formulas: &Formulas, next: &[Node], limits: &Limits) -> Result<(), Invalid> {
    formulas.check_operations(formulas.operations(next))?;
    let work = next.iter().map(|&node| formulas.operations(&[node])).sum();
    let limit = DERIVATIVE_ALLOWANCE * limits.max_graph_nodes;
    at_most(work, "operations, counted for each state that needs them,", limit, "--max-graph-nodes")
}
