//! A cost between two members of the swarm: congestion, or cohesion.
//!
//! Its mean over all pairs is estimated with one partner for each member, who changes from step to step. That is an
//! incomplete U-statistic: it has no bias, and takes a time that is linear in the batch.

use super::{Cost, Variables};
use crate::job::formula::OTHER;
use crate::job::graph::{Graph, Node, Unary};

/// Members find their partners within groups of a multiple of this many.
pub const GROUP: usize = 64;

#[derive(Debug)]
pub struct PairCost {
    /// In [`Problem::graph`](crate::job::Problem).
    pub value: Node,
    pub operations: usize,
}

/// How many places further on, round a `group` of this size, each member's partner is.
pub fn partner_shift(group: usize, step: usize) -> usize {
    1 + step % (group.max(2) - 1)
}

impl Cost for PairCost {
    fn pointer(&self) -> &'static str {
        "/cost/pair"
    }

    fn value(&self, graph: &mut Graph, at: &Variables) -> Node {
        let own = at.bind(graph, &[self.value]);
        // A path alone has no partner. One at the cloud's usual distance stands in, since a repulsion may have a pole.
        let partner = at.partner.clone().unwrap_or_else(|| {
            let apart = |(&state, &variance): (&Node, &Node)| {
                let square = graph.scale(2.0, variance);
                let distance = graph.unary(Unary::Sqrt, square);
                graph.add(state, distance)
            };
            at.state.iter().zip(&at.variance).map(apart).chain(at.control.iter().copied()).collect()
        });
        let replacements: Vec<_> = (OTHER..).map(|index| graph.input(index)).zip(partner).collect();
        graph.substitute(&own, &replacements)[0]
    }

    fn operations(&self) -> usize {
        self.operations
    }
}
