//! A job is a plant and a list of terms: costs, chance constraints, and laws to reach.
//!
//! A term is written once, as formulas over [`Variables`]. The planner, both rollouts and the report each
//! compile those in their own way, and know no term by name.

mod formula;
mod pair;
mod polygon;
mod potential;
mod quadratic;
mod shape;
mod target;

use std::fmt::Debug;
use std::ops::Range;

pub use formula::{FormulaCost, Requirement};
pub use pair::{GROUP, PairCost, partner_shift};
pub use polygon::{Polygon, turn};
pub use potential::Potential;
pub use quadratic::{Quadratic, Weighs};
pub use shape::{KeepOut, Moving, Shape};
pub use target::Target;

use super::Problem;
use super::graph::{Graph, Node};
use crate::linalg::Vector;

/// What a term is a function of, as nodes of a copy of [`Problem::graph`].
#[derive(Clone, Debug)]
pub struct Variables {
    pub state: Vec<Node>,
    /// As applied, within its limits. There is none at step N, and no next state.
    pub control: Vec<Node>,
    pub next: Vec<Node>,
    /// Another member's state and control, side by side, where members fly together.
    pub partner: Option<Vec<Node>>,
    /// The cloud's variance in each state, for a planner that prices the mean's path. Zero for a trajectory.
    pub variance: Vec<Node>,
    pub step: Node,
    /// For a piece of a step: the shares of it that have passed at `state` and at `next`.
    pub span: Option<[Node; 2]>,
    pub horizon: usize,
    /// The states that have a period of 2π.
    pub angles: Vec<usize>,
    /// Those that the plant's formulas wrap, so that a jump by a turn is no movement.
    pub wrapped: Vec<usize>,
    /// The share of a segment at which the nearest turn of an obstacle is chosen.
    pub anchor: f64,
}

impl Variables {
    /// The graph's first inputs are the state, the control and the next state.
    pub fn new(problem: &Problem, graph: &mut Graph) -> Self {
        let (n, m) = (problem.states(), problem.controls());
        Self {
            state: graph.inputs(0..n),
            control: graph.inputs(n..n + m),
            next: graph.inputs(n + m..2 * n + m),
            variance: vec![graph.constant(0.0); n],
            step: graph.coefficient(problem.coefficients[0].len() - 1),
            partner: None,
            span: None,
            horizon: problem.horizon(),
            angles: problem.plant.angles.clone(),
            wrapped: problem.wrapped_angles().to_vec(),
            anchor: 0.5,
        }
    }

    /// A segment's `offsets` from an obstacle in the state `dim`. For an angle, they are taken at the nearest turn.
    fn nearest<const ENDS: usize>(
        &self,
        graph: &mut Graph,
        dim: usize,
        offsets: [Node; ENDS],
    ) -> [Node; ENDS] {
        if !self.angles.contains(&dim) {
            return offsets;
        }
        let unwrapped = |offset: Node| {
            let travel = graph.sub(offset, offsets[0]);
            let jump = graph.whole_turns(travel);
            graph.sub(offset, jump)
        };
        let offsets = if self.wrapped.contains(&dim) { offsets.map(unwrapped) } else { offsets };
        let parts = [(1.0 - self.anchor, 0), (self.anchor, ENDS - 1)]
            .map(|(share, end)| graph.scale(share, offsets[end]));
        let anchor = graph.sum(&parts);
        let turns = graph.whole_turns(anchor);
        offsets.map(|offset| graph.sub(offset, turns))
    }

    /// Formulas of the graph's first inputs, with this state and this control in their place.
    pub fn bind(&self, graph: &mut Graph, formulas: &[Node]) -> Vec<Node> {
        let values = self.state.iter().chain(&self.control).enumerate();
        let replacements: Vec<_> = values.map(|(index, &value)| (graph.input(index), value)).collect();
        graph.substitute(formulas, &replacements)
    }
}

/// A part of J.
pub trait Cost: Debug + Send + Sync {
    /// The job's field that it comes from.
    fn pointer(&self) -> &'static str;

    fn value(&self, graph: &mut Graph, at: &Variables) -> Node;

    /// Roughly the size of its formulas, for estimates.
    fn operations(&self) -> usize;

    /// Whether it is paid at step N, and not at each step before.
    fn is_final(&self) -> bool {
        false
    }

    /// Only a job whose costs all say so can be linear-Gaussian.
    fn as_quadratic(&self) -> Option<&Quadratic> {
        None
    }

    /// For a cost that a path may pass on either side of.
    fn region(&self) -> Option<Region> {
        None
    }
}

/// Something that a trajectory must keep.
pub trait Condition: Debug + Send + Sync {
    fn inequalities(&self, graph: &mut Graph, at: &Variables) -> Vec<Inequality>;

    /// Roughly the size of its formulas, for estimates.
    fn operations(&self) -> usize;
}

/// Conditions that share a risk: the share of trajectories that may ever break one of them.
#[derive(Debug)]
pub struct ChanceConstraint {
    /// The job's field that it comes from.
    pub pointer: String,
    pub conditions: Vec<Box<dyn Condition>>,
    pub risk: f64,
}

impl ChanceConstraint {
    /// The pointer of the constraint that all keep-out shapes make.
    pub const SHAPES: &str = "/obstacles";

    pub fn is_shapes(&self) -> bool {
        self.pointer == Self::SHAPES
    }
}

/// `smaller ≤ larger` at each of `steps`.
#[derive(Clone, Debug)]
pub struct Inequality {
    /// What a message calls it.
    pub label: String,
    pub smaller: Node,
    pub larger: Node,
    /// It holds step N only if it reads neither the control nor the next state.
    pub steps: Range<usize>,
    /// For a shape to keep out of.
    pub region: Option<Region>,
}

impl Inequality {
    /// That the segments have a `gauge` of at least 1 in the job's obstacle number `index`.
    fn outside(graph: &mut Graph, at: &Variables, gauge: Node, index: usize, region: Region) -> Self {
        let (label, smaller) = (format!("obstacles/{index}"), graph.constant(1.0));
        Self { label, smaller, larger: gauge, steps: 0..at.horizon, region: Some(region) }
    }

    /// Whether it holds at step N, or without `is_final` at some step before.
    pub fn applies(&self, is_final: bool, horizon: usize) -> bool {
        if is_final { self.steps.contains(&horizon) } else { self.steps.start < horizon }
    }

    /// Positive, or NaN, where it is broken.
    pub fn excess(&self, graph: &mut Graph) -> Node {
        graph.sub(self.smaller, self.larger)
    }
}

/// The extent of an obstacle, which tells the planner how far to look for a way round.
#[derive(Clone, Debug)]
pub struct Region {
    pub dims: Vec<usize>,
    pub half_widths: Vector,
}

impl Problem {
    /// The sum of the costs of a step before N, or with `is_final` of step N.
    pub fn cost(&self, graph: &mut Graph, at: &Variables, is_final: bool) -> Node {
        let costs = self.costs.iter().filter(|cost| cost.is_final() == is_final);
        let values: Vec<_> = costs.map(|cost| cost.value(graph, at)).collect();
        graph.sum(&values)
    }

    /// Whether a cost has a `where` or a `sign` of the state or the control.
    pub fn cost_jumps(&self) -> bool {
        let graph = &mut self.graph.clone();
        let at = Variables::new(self, graph);
        let costs = [false, true].map(|is_final| self.cost(graph, &at, is_final));
        !graph.jumps(&costs).is_empty()
    }

    /// Every inequality, with the place of its chance constraint.
    pub fn inequalities(&self, graph: &mut Graph, at: &Variables) -> Vec<(usize, Inequality)> {
        let mut all = Vec::new();
        for (index, constraint) in self.constraints.iter().enumerate() {
            for condition in &constraint.conditions {
                let mut own = condition.inequalities(graph, at);
                // A segment's ends may reach other turns of a shape than its middle does.
                if own
                    .iter()
                    .flat_map(|each| &each.region)
                    .flat_map(|region| &region.dims)
                    .any(|dim| at.angles.contains(dim))
                {
                    for anchor in [0.0, 1.0] {
                        own.extend(condition.inequalities(graph, &Variables { anchor, ..at.clone() }));
                    }
                }
                all.extend(own.into_iter().map(|each| (index, each)));
            }
        }
        all
    }

    /// For each state, whether it reaches a term, by itself or through other states. An odometer does not.
    pub fn felt_states(&self) -> Vec<bool> {
        let (graph, n) = (&mut self.graph.clone(), self.states());
        let at = Variables::new(self, graph);
        let mut formulas = [false, true].map(|is_final| self.cost(graph, &at, is_final)).to_vec();
        formulas.extend(
            self.inequalities(graph, &at).into_iter().flat_map(|(_, each)| [each.smaller, each.larger]),
        );
        formulas.extend(self.targets().flat_map(|target| &target.values));
        let mut is_felt = vec![false; n];
        while !formulas.is_empty() {
            // The next state follows the state and the control among the inputs.
            let read = graph.inputs_read(&formulas).into_iter().map(|input| input % (n + self.controls()));
            let new = read.filter(|&state| state < n && !std::mem::replace(&mut is_felt[state], true));
            formulas = new.map(|state| self.plant.next[state]).collect();
        }
        is_felt
    }

    /// Roughly the size of all terms' formulas at a step.
    pub fn term_operations(&self) -> usize {
        let conditions = self.constraints.iter().flat_map(|constraint| &constraint.conditions);
        self.costs.iter().map(|cost| cost.operations()).chain(conditions.map(|each| each.operations())).sum()
    }
}
