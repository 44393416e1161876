//! The gradient of a cost where it jumps.
//!
//! The mean of `where(g > 0, a, b)` over a cloud changes smoothly as the cloud moves, by `a − b` times the density at
//! the edge, though no single trajectory's derivative shows it. A kernel over the trajectories near the edge estimates
//! that term (smoothed perturbation analysis: Gong and Ho, 1987). The cost itself stays as it is written.

use drover::job::graph::{Binary, Graph, Node, Op, Unary};
use drover::job::terms::Variables;
use drover::linalg::Matrix;

use super::tuning::jumps::KERNEL_WIDTH;

pub struct Edge {
    /// Positive where the comparison holds, or the sign is.
    pub side: Node,
    /// Of that, across a cloud.
    pub deviation: Node,
    /// How much dearer the positive side is.
    pub height: Node,
}

impl Edge {
    /// For some `jumps` of `cost`, in a cloud with these `variances` of the inputs `by`.
    pub fn all(
        graph: &mut Graph,
        cost: Node,
        jumps: &[Node],
        (by, variances): (&[Node], &[Node]),
    ) -> Vec<Self> {
        let one = graph.constant(1.0);
        let slopes = graph.pull_back(&[cost], &[one], jumps);
        let edge = |(&jump, slope): (&Node, Node)| {
            let (side, rise) = match graph.op(jump) {
                Op::Binary(_, smaller, larger) => (graph.sub(larger, smaller), 1.0),
                op => (op.operands().next().expect("a sign has an operand"), 2.0),
            };
            let slopes = graph.jacobian(&[side], by).into_iter().zip(variances);
            let squares: Vec<_> =
                slopes.map(|(slope, &variance)| (graph.mul(slope, slope), variance)).collect();
            let variance = graph.dot(squares);
            Self { side, deviation: graph.unary(Unary::Sqrt, variance), height: graph.scale(rise, slope) }
        };
        jumps.iter().zip(slopes).map(edge).collect()
    }
}

/// For each jump of `cost`: the formula that is zero at its edge, and the cost's slope by that. `covariances` has, for
/// each step, the cloud's of the state and the control, first among others. Without it, there are none.
pub fn slopes(graph: &mut Graph, cost: Node, at: &Variables, covariances: &[Matrix]) -> Vec<[Node; 2]> {
    let jumps = graph.jumps(&[cost]);
    if jumps.is_empty() || covariances.is_empty() {
        return Vec::new();
    }
    let own = [at.state.as_slice(), &at.control].concat();
    let variance = |row| graph.scheduled(at.step, covariances.iter().map(|each| each[(row, row)]));
    let variances = (0..own.len()).map(variance).collect::<Vec<_>>().repeat(2);
    let by = [own, at.partner.clone().unwrap_or_default()].concat();
    let edges = Edge::all(graph, cost, &jumps, (&by, &variances));
    let slope = |Edge { side, deviation, height }| {
        let (width, distance) = (graph.scale(KERNEL_WIDTH, deviation), graph.unary(Unary::Abs, side));
        let (room, area, zero) = (graph.sub(width, distance), graph.mul(width, width), graph.constant(0.0));
        let triangle = graph.div(room, area);
        // One side may have no value beyond the edge.
        let counts = [graph.binary(Binary::Less, zero, room), is_finite(graph, height)];
        let (counts, slope) = (graph.product(&counts), graph.mul(height, triangle));
        [side, slope].map(|value| graph.binary(Binary::Mask, counts, value))
    };
    edges.into_iter().map(slope).collect()
}

/// 1 or 0.
pub fn is_finite(graph: &mut Graph, value: Node) -> Node {
    let (size, infinity) = (graph.unary(Unary::Abs, value), graph.constant(f64::INFINITY));
    graph.binary(Binary::Less, size, infinity)
}
