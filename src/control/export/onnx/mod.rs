//! An ONNX model from `step` and a batch of `state` rows, with any `inputs`, to a batch of `control` rows.

mod builder;
mod formulas;

use nalgebra::DMatrix;

use self::builder::{Builder, STEP, Type, Value};
use super::{ExportError, check_size, names};
use crate::control::tensors::Element;
use crate::control::{Correction, MAX_WHITENED, Policy, Weights};
use crate::job::Saturation;

/// A protobuf message holds at most 2 GiB.
const MAX_WEIGHTS: usize = 200_000_000;

pub(super) fn model(policy: &Policy) -> Result<Vec<u8>, ExportError> {
    check_size(policy, MAX_WEIGHTS, "ONNX")?;
    let (problem, stages) = (&policy.problem, &policy.controller.stages);
    let mut model = Model::new(stages.len(), problem.is_stationary());
    let inputs: Vec<_> = problem.spec.inputs.keys().map(String::as_str).collect();
    let mut told = model.graph.input("state", problem.names.states.len());
    if !inputs.is_empty() {
        let parts = [told, model.graph.input("inputs", inputs.len())];
        told = model.graph.node_with("Concat", &parts, &[("axis", 1)]);
    }

    let center =
        model.per_step(&[stages[0].center.len()], stages.iter().flat_map(|stage| &stage.center).copied());
    let observation = problem.plant.observation(policy.controller.observation(&problem.plant));
    let deviation =
        model.run(observation, (told, problem.plant.observed()), center, &problem.plant.coefficients);
    let offset =
        model.per_step(&[problem.controls()], stages.iter().flat_map(|stage| &stage.offset).copied());
    let linear = model.product(deviation, stages.iter().map(|stage| &stage.gain), 0);
    let mut control = model.graph.node("Add", &[offset, linear]);

    let parts: Vec<_> = stages.iter().filter_map(|stage| stage.correction.as_ref()).collect();
    if !parts.is_empty() {
        let correction = model.correction(&parts, deviation);
        control = model.graph.node("Add", &[control, correction]);
    }
    match &problem.saturation {
        Some(Saturation { bounds, max_norm: None, .. }) => {
            control = model.clamp(control, bounds.low.as_slice(), bounds.high.as_slice());
        }
        Some(saturation) => {
            control = model.run(&saturation.program, (control, problem.controls()), center, &[])
        }
        None => {}
    }
    if !problem.is_stationary() {
        control = model.refuse_bad_step(control, problem.controls());
    }
    model.graph.output("control", control, problem.controls());

    let mut metadata = vec![
        ("horizon", problem.horizon().to_string()),
        ("constraints_met", policy.report.constraints_met.to_string()),
        ("stationary", problem.is_stationary().to_string()),
    ];
    metadata.extend((!inputs.is_empty()).then(|| ("inputs", inputs.join(","))));
    metadata.extend(problem.spec.name.clone().map(|name| ("name", name)));
    if let Some((states, controls)) = names(policy) {
        metadata.extend([("states", states.join(",")), ("controls", controls.join(","))]);
    }
    Ok(model.graph.finish("A feedback policy: the control for each row of `state` at `step`.", &metadata))
}

struct Model {
    graph: Builder,
    /// The place of the stage that answers.
    step: Value,
    stages: usize,
}

impl Model {
    fn new(stages: usize, is_stationary: bool) -> Self {
        let mut graph = Builder::new();
        if is_stationary {
            return Self { step: graph.node("Sub", &[STEP, STEP]), graph, stages };
        }
        // `Gather` would count a negative step from the end. One past the end makes it fail instead.
        let (zero, past_end) = (graph.integer(&[], 0), graph.integer(&[], stages));
        let negative = graph.node("Less", &[STEP, zero]);
        Self { step: graph.node("Where", &[negative, past_end, STEP]), graph, stages }
    }

    /// `Gather` fails past the end only on a CPU: onnxruntime's CUDA kernel gives zeros. A `Reshape` to the
    /// wrong width fails on every provider, since shapes are checked on the host.
    fn refuse_bad_step(&mut self, control: Value, width: usize) -> Value {
        let [past_end, same_rows, right, wrong] =
            [self.stages, 0, width, width + 1].map(|value| self.graph.integer(&[1], value));
        let is_valid = self.graph.node("Less", &[self.step, past_end]);
        let columns = self.graph.node("Where", &[is_valid, right, wrong]);
        let shape = self.graph.node_with("Concat", &[same_rows, columns], &[("axis", 0)]);
        self.graph.node("Reshape", &[control, shape])
    }

    /// The current step's tensor of this `shape`, given the entries of all steps.
    fn per_step<T: Element>(&mut self, shape: &[usize], values: impl IntoIterator<Item = T>) -> Value {
        let table = self.graph.floats(&[&[self.stages], shape].concat(), values);
        self.graph.node("Gather", &[table, self.step])
    }

    /// Applies each step's matrix, without its last `dropped` columns, to each row of `rows`.
    fn product<'a, T: Element>(
        &mut self,
        rows: Value,
        matrices: impl Iterator<Item = &'a DMatrix<T>> + Clone,
        dropped: usize,
    ) -> Value {
        let (outputs, columns) = matrices.clone().next().map_or((0, 0), DMatrix::shape);
        let inputs = columns - dropped;
        // A column-major matrix is its own transpose in row-major order.
        let entries = matrices.flat_map(|matrix| &matrix.as_slice()[..inputs * outputs]).copied();
        let transposed = self.per_step(&[inputs, outputs], entries);
        self.graph.node("MatMul", &[rows, transposed])
    }

    /// A layer whose last column is its bias.
    fn layer<'a>(&mut self, rows: Value, layers: impl Iterator<Item = &'a Weights> + Clone) -> Value {
        let width = layers.clone().next().map_or(0, Weights::nrows);
        let bias = self.per_step(
            &[width],
            layers.clone().flat_map(|layer| &layer.as_slice()[layer.len() - width..]).copied(),
        );
        let product = self.product(rows, layers, 1);
        self.graph.node("Add", &[product, bias])
    }

    fn correction(&mut self, parts: &[&Correction], deviation: Value) -> Value {
        let whitened = self.product(deviation, parts.iter().map(|part| &part.whitening), 0);
        let whitened = self.clamp(whitened, &[-MAX_WHITENED], &[MAX_WHITENED]);
        let input = self.graph.cast(whitened, Type::Float);
        let mut values = input;
        for layer in 0..parts[0].network.hidden.len() {
            let sums = self.layer(values, parts.iter().map(|part| &part.network.hidden[layer]));
            values = self.graph.node("Tanh", &[sums]);
        }
        let direct = self.layer(input, parts.iter().map(|part| &part.network.direct));
        let output = self.product(values, parts.iter().map(|part| &part.network.output), 0);
        let action = self.graph.node("Add", &[direct, output]);
        let action = self.graph.cast(action, Type::Double);
        self.product(action, parts.iter().map(|part| &part.scale), 0)
    }

    /// Keeps a NaN, which `Min` and `Max` do not in every runtime.
    fn clamp(&mut self, value: Value, low: &[f64], high: &[f64]) -> Value {
        [("Less", low), ("Greater", high)].into_iter().fold(value, |value, (past, bound)| {
            let bound = self.graph.floats(&[bound.len()], bound.iter().copied());
            let is_past = self.graph.node(past, &[value, bound]);
            self.graph.node("Where", &[is_past, bound, value])
        })
    }
}
