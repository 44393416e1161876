//! The paper's solver as written: `π_k = α·L·MLP_k(x)` with spectrally normalised layers, a random
//! start, and AdamW. Its Proposition 1 gives `L = (1 − L_φ)/‖B‖₂`.

use drover::control::{Controller, Feedback, TerminalCost};
use drover::job::{Problem, TrainingSettings};
use drover::linalg::{Matrix, Vector, spectral_norm};
use drover::random::{Rng, normal_matrix, stream};
use rand::RngExt;
use tch::{Device, Tensor};

use super::frame::{Frame, Frames};
use super::optimiser;
use super::plan::{GaussianFit, outliers};
use super::recipe::{Model, Recipe, TargetRecipe};
use super::rollout::Weights;
use super::tensor::{Reduce, square_norms, stack};

const ALPHA: f64 = 0.9;
/// The most that the product of the stored layers' exact norms may be. With α it stays a contraction.
const LARGEST_NORM: f64 = 1.05;
const SETTLING_ITERATIONS: usize = 15;

pub fn recipe(problem: &Problem, settings: TrainingSettings, device: Device) -> Recipe {
    let (n, m, horizon) = (problem.states(), problem.controls(), problem.horizon());
    let rng = &mut stream(problem.seed(), "weights", 0);
    let (mut parameters, mut below) = (Vec::new(), n);
    for &width in &settings.hidden {
        parameters.push(stack((0..horizon).map(|_| uniform(width, below + 1, below, rng)), device));
        below = width;
    }
    parameters.extend(
        [below, 1].map(|columns| stack((0..horizon).map(|_| uniform(m, columns, below, rng)), device)),
    );
    let random_vector =
        |layer: &Tensor| stack((0..horizon).map(|_| normal_matrix(layer.size()[1] as usize, 1, rng)), device);
    let mut model = SpectralNorm {
        states: n as i64,
        vectors: parameters[..parameters.len() - 1].iter().map(random_vector).collect(),
    };
    model.vectors = model.normalise(&parameters, SETTLING_ITERATIONS).1;
    let fit = GaussianFit::new(problem);
    Recipe {
        frames: frames(problem, &fit),
        model: Box::new(model),
        relative_rates: vec![1.0; parameters.len()],
        learning_rate: problem.spec.solver.learning_rate.unwrap_or(3e-3),
        optimiser: optimiser::Settings { rotates: false, momentum: 0.9, memory: 0.999, weight_decay: 0.01 },
        settings,
        longest_stretch: 25,
        terminal_cost: TerminalCost::Likelihood,
        terminal_cost_reason: "it is the paper's objective".to_owned(),
        targets: vec![TargetRecipe {
            fit: fit.targets[0].clone(),
            cost: TerminalCost::Likelihood,
            weight: problem.kl_weight().expect("validation demands a weight for this solver"),
            guards_shares: false,
            guards_shape: false,
            coupling: None,
            sharpness: None,
        }],
        cost_size: 1.0,
        starts_optimal: false,
        annealing: 0,
        outliers: outliers(problem),
        smooths_samples: false,
        family: None,
        parameters,
    }
}

/// PyTorch's default for a linear layer.
fn uniform(rows: usize, columns: usize, inputs: usize, rng: &mut Rng) -> Matrix {
    Matrix::from_fn(rows, columns, |_, _| rng.random_range(-1.0..1.0) / (inputs as f64).sqrt())
}

/// The networks see the raw state, and nothing is added to their answers.
fn frames(problem: &Problem, fit: &GaussianFit) -> Frames {
    let (plant, n, m) = (&problem.plant, problem.states(), problem.controls());
    let frame = |step: usize| {
        let input = plant.jacobians(step, fit.start.mean.as_slice(), &vec![0.0; m]).1;
        let drift = problem.spec.solver.lipschitz.unwrap_or_else(|| plant.drift_lipschitz_at(step));
        let reach = spectral_norm(&input);
        let scale = Matrix::identity(m, m) * if reach > 0.0 { ALPHA * (1.0 - drift) / reach } else { 1.0 };
        Frame {
            center: Vector::zeros(n),
            whitening: Matrix::identity(n, n),
            offset: Vector::zeros(m),
            gain: Matrix::zeros(m, n),
            scale,
            input,
        }
    };
    Frames {
        feedback: Feedback::State,
        steps: (0..problem.horizon()).map(frame).collect(),
        reference: fit.reference(),
        covariances: Vec::new(),
        muting: None,
        windup_weights: Vector::zeros(m),
    }
}

/// Divides each layer by its largest singular value, which power iteration tracks from step to step.
/// The parameters are the hidden layers, the output layer, and the output's bias.
struct SpectralNorm {
    states: i64,
    /// For each layer, `[N, rows, 1]`: the estimate of its first left singular vector.
    vectors: Vec<Tensor>,
}

impl SpectralNorm {
    fn normalise(&self, parameters: &[Tensor], iterations: usize) -> (Weights, Vec<Tensor>) {
        let unit = |vector: Tensor| &vector / (vector.square().sum_over(1).sqrt() + 1e-12);
        let (mut layers, mut vectors) = (Vec::new(), Vec::new());
        for (layer, vector) in parameters.iter().zip(&self.vectors) {
            let has_bias = layers.len() + 1 < self.vectors.len();
            let inputs = layer.size()[2] - i64::from(has_bias);
            let (fixed, mut left) = (layer.detach().narrow(2, 0, inputs), vector.shallow_clone());
            let mut right = Tensor::new();
            for _ in 0..iterations {
                right = unit(left.transpose(1, 2).bmm(&fixed).transpose(1, 2));
                left = unit(fixed.bmm(&right));
            }
            // The bias is neither part of the norm nor divided by it.
            let pad = |tensor: Tensor, value: f64| tensor.pad([0, i64::from(has_bias)], "constant", value);
            let norm = (left.transpose(1, 2).bmm(layer) * pad(right.transpose(1, 2), 0.0)).sum_over(2);
            layers.push(layer * pad(norm.reciprocal().expand([-1, 1, inputs], false), 1.0));
            vectors.push(left);
        }
        layers.push(parameters[layers.len()].pad([self.states, 0], "constant", 0.0));
        (Weights::from_list(&layers), vectors)
    }
}

impl Model for SpectralNorm {
    fn weights(&mut self, parameters: &[Tensor]) -> Weights {
        let (weights, vectors) = self.normalise(parameters, 1);
        self.vectors = vectors;
        weights
    }

    fn settled_weights(&self, parameters: &[Tensor]) -> Weights {
        self.normalise(parameters, SETTLING_ITERATIONS).0
    }

    /// Power iteration underestimates a norm, so the stored weights are held to the exact ones.
    fn controller(&self, frames: &Frames, parameters: &[Tensor]) -> Controller {
        let mut weights = self.settled_weights(parameters);
        let norm = |matrices: &Tensor| square_norms(matrices).sqrt();
        let slopes = weights.hidden.iter().map(|layer| layer.narrow(2, 0, layer.size()[2] - 1));
        let product = slopes.fold(norm(&weights.output), |product, layer| product * norm(&layer));
        weights.output /= (product / LARGEST_NORM).clamp_min(1.0).view([-1, 1, 1]);
        frames.controller(&weights)
    }

    fn state(&self) -> Vec<&Tensor> {
        self.vectors.iter().collect()
    }
}
