//! The plant's part of a closed-loop step, as formulas that both rollouts walk.

use std::ops::Range;

use drover::linalg::Matrix;
use drover::policy::Feedback;
use drover::problem::graph::{Graph, Node};
use drover::problem::program::Program;
use drover::problem::{Problem, without_controls};

use crate::solve::frame::Frames;

/// Where each quantity lies among the programs' inputs.
#[derive(Clone, Debug)]
pub struct Layout {
    /// The control follows it.
    pub state: Range<usize>,
    /// The feedback's slope along each tangent: a run of m values per tangent.
    pub slope: Range<usize>,
    /// The cotangent of the next state, or of the drift.
    pub next_cotangent: Range<usize>,
    pub jacobian_cotangent: Range<usize>,
}

pub struct ClosedLoop {
    pub layout: Layout,
    /// The size of the Jacobian, and the number of tangents. Zero where no determinant is needed.
    pub order: usize,
    /// For each step, n×order: the directions of the network's input to differentiate along.
    pub tangents: Vec<Matrix>,
    /// For each step, what the Jacobian's determinant must be multiplied by.
    pub factors: Vec<f64>,
    /// The entries, row by row, of a matrix whose determinant is the step's, up to the factor.
    pub jacobian: Program,
    graph: Graph,
    outputs: Vec<Node>,
    drift: Vec<Node>,
}

impl ClosedLoop {
    pub fn new(problem: &Problem, frames: &Frames, with_determinants: bool) -> Self {
        let (plant, n, m) = (&problem.plant, problem.states(), problem.controls());
        // With u fed from z = A·x + c, det(A + B·u_z·A) = det A · det(I + u_z·B), which is only m×m.
        let shortcut = plant.affine_steps().filter(|_| frames.feedback == Feedback::Drift && m <= n);
        let order = if !with_determinants {
            0
        } else if shortcut.is_some() {
            m
        } else {
            n
        };
        let mut end = 0;
        let [state, _, slope, next_cotangent, jacobian_cotangent] =
            [n, m, m * order, n, order * order].map(|size| {
                end += size;
                end - size..end
            });
        let layout = Layout { state, slope, next_cotangent, jacobian_cotangent };

        let mut graph = plant.graph.clone();
        let drift = without_controls(&mut graph, &plant.next, m);
        let slope = graph.inputs(layout.slope.clone());
        let jacobian = match &shortcut {
            _ if order == 0 => Vec::new(),
            Some(_) => identity_plus(&mut graph, &slope, m),
            None => full_jacobian(
                &mut graph,
                &plant.next,
                (frames.feedback == Feedback::Drift).then_some(&drift),
                &slope,
                m,
            ),
        };
        let tangent = |step: usize| match &shortcut {
            Some(steps) => (&frames.steps[step].whitening * &steps[step].b).columns(0, order).into_owned(),
            None => frames.steps[step].whitening.columns(0, order).into_owned(),
        };
        let factor = |step: usize| shortcut.as_ref().map_or(1.0, |steps| steps[step].a.determinant());
        Self {
            tangents: (0..plant.horizon()).map(tangent).collect(),
            factors: (0..plant.horizon()).map(factor).collect(),
            jacobian: Program::compile(&graph, &jacobian),
            outputs: [plant.next.as_slice(), &jacobian].concat(),
            layout,
            order,
            graph,
            drift,
        }
    }

    /// Gives the cotangents of the state, the control and the slope, from those of the next state and the Jacobian.
    pub fn advance_back(&mut self) -> Program {
        let cotangents =
            self.graph.inputs(self.layout.next_cotangent.start..self.layout.jacobian_cotangent.end);
        let by = self.graph.inputs(0..self.layout.slope.end);
        let gradient = self.graph.pull_back(&self.outputs, &cotangents, &by);
        Program::compile(&self.graph, &gradient)
    }

    /// Gives the state's cotangent from the drift's.
    pub fn drift_back(&mut self) -> Program {
        let cotangents = self.graph.inputs(self.layout.next_cotangent.clone());
        let by = self.graph.inputs(self.layout.state.clone());
        let gradient = self.graph.pull_back(&self.drift, &cotangents, &by);
        Program::compile(&self.graph, &gradient)
    }
}

fn identity_plus(graph: &mut Graph, square: &[Node], order: usize) -> Vec<Node> {
    let one = graph.constant(1.0);
    let entry = |(index, &node): (usize, &Node)| {
        if index % (order + 1) == 0 { graph.add(one, node) } else { node }
    };
    square.iter().enumerate().map(entry).collect()
}

/// `f_x + f_u·u_z·z_x`, where z is `drift` or else the state.
fn full_jacobian(
    graph: &mut Graph,
    next: &[Node],
    drift: Option<&Vec<Node>>,
    slope: &[Node],
    m: usize,
) -> Vec<Node> {
    let n = next.len();
    let inputs = graph.inputs(0..n + m);
    let plant = graph.jacobian(next, &inputs);
    let fed_back = graph.jacobian(drift.map_or(&inputs[..n], Vec::as_slice), &inputs[..n]);
    let mut entries = vec![plant[0]; n * n];
    for column in 0..n {
        let control: Vec<_> =
            (0..m).map(|i| graph.dot((0..n).map(|j| (slope[j * m + i], fed_back[j * n + column])))).collect();
        for (row, partials) in plant.chunks(n + m).enumerate() {
            let through_control = graph.dot(partials[n..].iter().copied().zip(control.iter().copied()));
            entries[row * n + column] = graph.add(partials[column], through_control);
        }
    }
    entries
}
