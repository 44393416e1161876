//! The limits on the controls, which a policy keeps by construction.

use super::graph::{Binary, Graph, Node, Unary};
use super::program::Program;
use crate::linalg::Vector;

/// A control is shortened to this share of `max_norm`, so that it stays within it when rounded to f32.
const ROUNDING: f64 = 1.0 - 2e-7;
/// A longer demand is cut to this first, so that its square stays finite.
const LONGEST_DEMAND: f64 = 1e100;

/// Limits on the controls, with `low < high`. An open side is infinite.
#[derive(Clone, Debug, PartialEq)]
pub struct Bounds {
    pub low: Vector,
    pub high: Vector,
}

impl Bounds {
    pub fn clamp(&self, control: &mut [f64]) {
        for (index, value) in control.iter_mut().enumerate() {
            *value = value.clamp(self.low[index], self.high[index]);
        }
    }

    /// The shortest control within them.
    pub(super) fn nearest_zero(&self) -> Vector {
        self.low.zip_map(&self.high, |low, high| 0.0_f64.clamp(low, high))
    }
}

/// Turns a policy's demand into the control that is applied.
#[derive(Clone, Debug)]
pub struct Saturation {
    pub bounds: Bounds,
    /// The bounds hold a control that is shorter.
    pub max_norm: Option<f64>,
    /// Its inputs are the demand.
    pub program: Program,
}

impl Saturation {
    pub fn new(bounds: Bounds, max_norm: Option<f64>) -> Self {
        let mut graph = Graph::default();
        let demand = graph.inputs(0..bounds.low.len());
        let applied = saturated(&mut graph, &demand, &bounds, max_norm);
        Self { program: Program::compile(&graph, &applied), bounds, max_norm }
    }

    pub fn nodes(&self, graph: &mut Graph, demand: &[Node]) -> Vec<Node> {
        saturated(graph, demand, &self.bounds, self.max_norm)
    }

    /// An infinite demand has a sign, so it gets an answer. A NaN stays a NaN. `registers` is scratch space.
    pub fn apply(&self, control: &mut [f64], registers: &mut Vec<f64>) {
        self.program.run_in_place(control, registers);
    }

    /// The job's field that a message should point to.
    pub fn pointer(&self) -> &'static str {
        if self.max_norm.is_some() { "/constraints/controls/max_norm" } else { "/constraints/controls" }
    }
}

/// Clamps to the bounds. A control that is still too long is then drawn towards the shortest one within them.
fn saturated(graph: &mut Graph, demand: &[Node], bounds: &Bounds, max_norm: Option<f64>) -> Vec<Node> {
    let Some(radius) = max_norm.map(|norm| ROUNDING * norm) else {
        return clamped(graph, demand, bounds, f64::INFINITY);
    };
    let (control, nearest) = (clamped(graph, demand, bounds, LONGEST_DEMAND), bounds.nearest_zero());
    let anchor: Vec<_> = nearest.iter().map(|&value| graph.constant(value)).collect();
    let away = graph.differences(&control, &anchor);
    // The positive root of ‖anchor + share·away‖² = radius².
    let (length, along) =
        (graph.sum_of_squares(&away), graph.dot(anchor.iter().copied().zip(away.iter().copied())));
    let room = graph.constant(radius * radius - nearest.norm_squared());
    let discriminant = graph.dot([(along, along), (length, room)]);
    let root = graph.unary(Unary::Sqrt, discriminant);
    let denominator = graph.add(along, root);
    let (share, one) = (graph.div(room, denominator), graph.constant(1.0));
    let is_long = graph.binary(Binary::Less, share, one);
    let shorten = |index: usize| {
        let part = graph.mul(share, away[index]);
        let shortened = graph.add(anchor[index], part);
        graph.select(is_long, shortened, control[index])
    };
    let shortened: Vec<_> = (0..demand.len()).map(shorten).collect();
    clamped(graph, &shortened, bounds, f64::INFINITY)
}

/// An open side is closed at ±`far`, if that is finite.
fn clamped(graph: &mut Graph, control: &[Node], bounds: &Bounds, far: f64) -> Vec<Node> {
    let clamp = |(index, &value): (usize, &Node)| {
        let sides = [(Binary::Max, bounds.low[index].max(-far)), (Binary::Min, bounds.high[index].min(far))];
        sides.into_iter().filter(|(_, bound)| bound.is_finite()).fold(value, |value, (op, bound)| {
            let bound = graph.constant(bound);
            graph.binary(op, value, bound)
        })
    };
    control.iter().enumerate().map(clamp).collect()
}
