//! The checked dynamics `x⁺ = f_k(x, u) + D·w`. Every dynamics type becomes this one form.

use std::sync::OnceLock;

use super::graph::{Graph, Node};
use super::program::Program;
use crate::linalg::{Matrix, Vector};

/// One step of an affine plant, or a plant's linearisation: `x⁺ = a·x + b·u + c`.
#[derive(Clone, Debug, PartialEq)]
pub struct AffineStep {
    pub a: Matrix,
    pub b: Matrix,
    pub c: Vector,
}

/// How much of the plant is linear, which decides what can be proved about a policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Structure {
    /// `A_k·x + B_k·u + c_k`.
    Affine,
    /// `f_k(x) + B_k·u`.
    ConstantInput,
    General,
}

/// Some states that a continuous plant passes within a step, one after another. They read the
/// problem's coefficients, which end with the step.
#[derive(Clone, Debug, Default)]
pub(crate) struct Between {
    pub nodes: Vec<Node>,
    /// The share of the step from each to the next.
    pub spacing: f64,
}

#[derive(Clone, Debug)]
pub struct Plant {
    /// Its inputs are the states, then the controls.
    pub graph: Graph,
    /// The next state, without noise.
    pub next: Vec<Node>,
    pub controls: usize,
    /// For each step, the values of the graph's coefficients.
    pub coefficients: Vec<Vec<f64>>,
    /// D, with a row per state. Never all zero.
    pub noise: Option<Matrix>,
    /// The states that have a period of 2π.
    #[doc(hidden)]
    pub angles: Vec<usize>,
    /// How many of the last states are not the plant's own: the inputs and the uncertain parameters.
    pub(crate) carried: usize,
    /// How many of the last states no policy is told: the uncertain parameters.
    pub(crate) hidden: usize,
    /// S, with a row for each state that a policy is told. It sees `x + S·v`, `v ~ N(0, I)`. Never all zero.
    #[doc(hidden)]
    pub sensor: Option<Matrix>,
    /// Computes `f_k(x, u)`.
    pub advance: Program,
    /// Computes `f_k(x, 0)`.
    pub drift: Program,
    /// Built on first use, since serving a policy needs none.
    derivatives: OnceLock<(Program, Structure)>,
    /// Where it is integrated more finely than its job says.
    pub(crate) chosen_substeps: Option<usize>,
    pub(crate) between: Between,
    passage: OnceLock<Program>,
    pub(super) wrapped: OnceLock<Vec<usize>>,
    /// For each kind of observation.
    pub(super) observations: [OnceLock<Program>; 3],
}

impl Plant {
    pub fn new(
        mut graph: Graph,
        next: Vec<Node>,
        controls: usize,
        coefficients: Vec<Vec<f64>>,
        noise: Option<Matrix>,
    ) -> Self {
        let drift = without_controls(&mut graph, &next, controls);
        Self {
            advance: Program::compile(&graph, &next),
            drift: Program::compile(&graph, &drift),
            noise: noise.filter(|noise| noise.amax() > 0.0),
            angles: Vec::new(),
            carried: 0,
            hidden: 0,
            sensor: None,
            derivatives: OnceLock::new(),
            chosen_substeps: None,
            between: Between::default(),
            passage: OnceLock::new(),
            wrapped: OnceLock::new(),
            observations: Default::default(),
            graph,
            next,
            controls,
            coefficients,
        }
    }

    /// A plant from its matrices, one set per step.
    pub fn affine(steps: &[AffineStep], noise: Option<Matrix>) -> Self {
        let (states, controls) = steps[0].b.shape();
        let mut graph = Graph::default();
        let mut terms = graph.inputs(0..states + controls);
        terms.push(graph.constant(1.0));
        let entry = |step: &AffineStep, row, column: usize| match column.checked_sub(states) {
            None => step.a[(row, column)],
            Some(control) if control < controls => step.b[(row, control)],
            Some(_) => step.c[row],
        };
        let mut coefficients = vec![Vec::new(); steps.len()];
        let mut next = Vec::new();
        for row in 0..states {
            let mut factors = Vec::new();
            for column in 0..terms.len() {
                let first = entry(&steps[0], row, column);
                if steps.iter().all(|step| entry(step, row, column) == first) {
                    factors.push(graph.constant(first));
                } else {
                    factors.push(graph.coefficient(coefficients[0].len()));
                    steps
                        .iter()
                        .zip(&mut coefficients)
                        .for_each(|(step, list)| list.push(entry(step, row, column)));
                }
            }
            next.push(graph.dot(factors.into_iter().zip(terms.iter().copied())));
        }
        Self::new(graph, next, controls, coefficients, noise)
    }

    /// Computes the states [`Between`], and last the next state.
    pub(crate) fn passage(&self) -> &Program {
        let nodes = &self.between.nodes;
        if nodes.is_empty() {
            return &self.advance;
        }
        self.passage.get_or_init(|| Program::compile(&self.graph, &[nodes.as_slice(), &self.next].concat()))
    }

    pub fn states(&self) -> usize {
        self.next.len()
    }

    /// How many of the first states a policy is told: the plant's own, and the inputs.
    #[doc(hidden)]
    pub fn observed(&self) -> usize {
        self.states() - self.hidden
    }

    /// Whether two flights from one start differ.
    #[doc(hidden)]
    pub fn is_noisy(&self) -> bool {
        self.noise.is_some() || self.sensor.is_some()
    }

    pub fn horizon(&self) -> usize {
        self.coefficients.len()
    }

    pub fn structure(&self) -> Structure {
        self.derivatives().1
    }

    /// Writes the next state, without noise, to `next`. `registers` is scratch space.
    pub fn step_into(
        &self,
        step: usize,
        state: &[f64],
        control: &[f64],
        registers: &mut Vec<f64>,
        next: &mut [f64],
    ) {
        self.advance.run(inputs(state, control), &self.coefficients[step], registers, next);
    }

    /// The next state, without noise.
    pub fn step(&self, step: usize, state: &[f64], control: &[f64]) -> Vector {
        Vector::from_vec(self.advance.evaluate(inputs(state, control), &self.coefficients[step]))
    }

    /// `(∂f/∂x, ∂f/∂u)` at a state and a control.
    pub fn jacobians(&self, step: usize, state: &[f64], control: &[f64]) -> (Matrix, Matrix) {
        let (n, m) = (self.states(), self.controls);
        let rows = self.derivatives().0.evaluate(inputs(state, control), &self.coefficients[step]);
        let entry = |row: usize, column: usize| rows[row * (n + m) + column];
        (Matrix::from_fn(n, n, entry), Matrix::from_fn(n, m, |row, column| entry(row, n + column)))
    }

    /// The matrices of each step, if the plant is affine, however it was written.
    pub fn affine_steps(&self) -> Option<Vec<AffineStep>> {
        let (state, control) = (vec![0.0; self.states()], vec![0.0; self.controls]);
        let at = |step| {
            let (a, b) = self.jacobians(step, &state, &control);
            AffineStep { a, b, c: self.step(step, &state, &control) }
        };
        (self.structure() == Structure::Affine).then(|| (0..self.horizon()).map(at).collect())
    }

    /// Says in words why the next state from here is not finite.
    pub fn explain_fault(&self, step: usize, state: &[f64], control: &[f64]) -> String {
        self.explain_fault_under((step, &self.coefficients[step]), state, control)
    }

    /// [`Plant::explain_fault`] for a step that may lie past the horizon, and so brings its coefficients.
    pub(crate) fn explain_fault_under(
        &self,
        (step, coefficients): (usize, &[f64]),
        state: &[f64],
        control: &[f64],
    ) -> String {
        let cause = self.advance.explain_fault(inputs(state, control), coefficients);
        let cause = cause.as_deref().unwrap_or("blows up: the state grows past what floating point can hold");
        let own = state.iter().take(self.states() - self.carried);
        let shown: Vec<_> = own.map(|value| format!("{value:.4e}")).collect();
        format!("at step {step} the plant {cause}, from the state [{}]", shown.join(", "))
    }

    fn derivatives(&self) -> &(Program, Structure) {
        self.derivatives.get_or_init(|| {
            let (n, width) = (self.states(), self.states() + self.controls);
            let mut graph = self.graph.clone();
            let by = graph.inputs(0..width);
            let jacobian = graph.jacobian(&self.next, &by);
            let by_controls: Vec<_> = jacobian.chunks(width).flat_map(|row| &row[n..]).copied().collect();
            // A jump has no slope, so the Jacobian alone would pass it as linear.
            let structure = if graph.is_piecewise(&self.next) {
                Structure::General
            } else if !graph.reads_input(&jacobian, |_| true) {
                Structure::Affine
            } else if !graph.reads_input(&by_controls, |_| true) {
                Structure::ConstantInput
            } else {
                Structure::General
            };
            (Program::compile(&graph, &jacobian), structure)
        })
    }
}

/// The nodes of `f_k(x, 0)`, given those of `f_k(x, u)`.
pub fn without_controls(graph: &mut Graph, next: &[Node], controls: usize) -> Vec<Node> {
    let zero = graph.constant(0.0);
    let inputs = graph.inputs(next.len()..next.len() + controls);
    graph.substitute(next, &inputs.into_iter().map(|control| (control, zero)).collect::<Vec<_>>())
}

fn inputs(state: &[f64], control: &[f64]) -> impl Fn(usize) -> f64 {
    move |index| state.get(index).copied().unwrap_or_else(|| control[index - state.len()])
}
