use std::sync::Arc;

use drover::evaluate::rollout;
use drover::linalg::{Matrix, Points, Vector, each_point};
use drover::policy::{Controller, Feedback};
use drover::problem::Problem;
use drover::random::{Rng, normal_matrix, stream};
use fearless_simd::Level;
use rand::RngExt;
use serde_json::{Value, json};
use tch::Device;

use super::*;
use crate::solve::frame::{Frame, Frames};
use crate::solve::tensor::{self, Reduce, number, stack};

const HORIZON: usize = 4;

/// Every instruction set that this machine has.
fn levels() -> Vec<Level> {
    let mut levels = vec![Level::new(), Level::baseline()];
    #[cfg(target_arch = "x86_64")]
    levels.extend(
        Level::new()
            .as_avx2()
            .map(Level::Avx2)
            .into_iter()
            .chain(Level::new().as_sse4_2().map(Level::Sse4_2)),
    );
    levels
}

fn rows(matrix: Matrix) -> Vec<Vec<f64>> {
    matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
}

/// Time-varying linear plants of random sizes, and formula plants that use every operation.
fn dynamics(kind: u64, rng: &mut Rng) -> (Value, usize, usize) {
    let formulas = |next: &[&str]| {
        (json!({"type": "expression", "states": ["x", "y", "z"], "controls": ["u", "v"], "next": next}), 3, 2)
    };
    match kind % 4 {
        0 => formulas(&[
            "x + 0.1*sin(3*y + k) + 0.1*u",
            "y + 0.1*sqrt(1 + x^2) - 0.05*abs(z + 9) + 0.02*k*v",
            "z + 0.1*tanh(x)*cos(y) + 0.1*atan(y) + 0.1*v",
        ]),
        // The first two coordinates swap, so the determinant needs a pivot.
        1 => formulas(&[
            "y + 0.1*u*exp(0.1*z) + 0.01*tan(0.1*x) + 0.1*asin(0.05*y) + 0.1*acos(0.05*z)",
            "x + 0.1*log(20 + y)/(2 + z^2) + 0.1*tanh(v) + 0.01*sinh(0.3*x)*cosh(0.2*u)",
            "z + 0.01*(20 + x)^(1 + 0.01*y) + 0.1*atan2(y, 20 + x) + 0.1*min(x, 30) + 0.1*max(y, -30)",
        ]),
        _ => {
            let (n, m) = (rng.random_range(1..8), rng.random_range(1..5));
            let a: Vec<_> =
                (0..HORIZON).map(|_| rows(Matrix::identity(n, n) + normal_matrix(n, n, rng) * 0.1)).collect();
            let b: Vec<_> = (0..HORIZON).map(|_| rows(normal_matrix(n, m, rng) * 0.1)).collect();
            (json!({"type": "linear", "A": a, "B": b, "c": vec![0.1; n]}), n, m)
        }
    }
}

/// A random closed loop, in frames that have nothing to do with it.
struct Case {
    problem: Arc<Problem>,
    frames: Frames,
    hidden: Vec<usize>,
    with_determinants: bool,
    parameters: Vec<Tensor>,
    starts: Points,
    batch: Batch,
    /// The loss is the sum of the outputs, each entry with a random weight.
    cotangents: Vec<Tensor>,
}

impl Case {
    fn new(seed: u64) -> Self {
        let rng = &mut stream(seed, "rollout case", 0);
        let (dynamics, n, m) = dynamics(seed, rng);
        let law = json!({"type": "gaussian", "mean": vec![0; n], "covariance": 1});
        let mut job = json!({"horizon": HORIZON, "dynamics": dynamics, "initial": law, "target": law});
        let with_determinants = !seed.is_multiple_of(3);
        if !with_determinants {
            job["constraints"] = json!({"controls": {"low": -0.7, "high": 0.9}});
        }
        let problem = Arc::new(Problem::from_json(job.to_string().as_bytes()).unwrap());
        let hidden: Vec<usize> = (0..rng.random_range(1..4)).map(|_| rng.random_range(1..40)).collect();
        let count = [1, 17, 64, 131, 1100][rng.random_range(0..5)];
        let feedback = if rng.random() { Feedback::Drift } else { Feedback::State };

        let mut normal = |rows, columns, size: f64| normal_matrix(rows, columns, rng) * size;
        let vector = |matrix: Matrix| matrix.column(0).into_owned();
        let frame = |_| Frame {
            center: vector(normal(n, 1, 0.5)),
            whitening: Matrix::identity(n, n) + normal(n, n, 0.1),
            offset: vector(normal(m, 1, 0.5)),
            gain: normal(m, n, 0.2),
            scale: Matrix::identity(m, m) + normal(m, m, 0.1),
            input: Matrix::zeros(n, m),
        };
        let steps = (0..HORIZON).map(frame).collect();
        let origins = (0..=HORIZON).map(|_| vector(normal(n, 1, 1.0))).collect();
        let frames = Frames { feedback, steps, origins, spreads: Vec::new() };

        let starts = normal(n, count, 1.0);
        let mut stacked =
            |steps, rows, columns, size| stack((0..steps).map(|_| normal(rows, columns, size)), Device::Cpu);
        let (mut parameters, mut below) = (Vec::new(), n);
        for &width in &hidden {
            parameters.push(stacked(HORIZON, width, below + 1, (below as f64).sqrt().recip()));
            below = width;
        }
        parameters.extend([
            stacked(HORIZON, m, below, 0.5 / (below as f64).sqrt()),
            stacked(HORIZON, m, n + 1, 0.2),
        ]);
        let noise = seed.is_multiple_of(6).then(|| stacked(HORIZON, n, count, 0.1));
        Self {
            cotangents: vec![
                stacked(HORIZON + 1, n, count, 1.0),
                stacked(HORIZON, m, count, 1.0),
                stacked(1, HORIZON, count, 1.0).get(0),
            ],
            parameters: parameters.iter().map(|parameter| parameter.set_requires_grad(true)).collect(),
            batch: Batch { starts: frames.starts(&starts, Device::Cpu), noise },
            problem,
            frames,
            hidden,
            with_determinants,
            starts,
        }
    }

    fn on_libtorch(&self) -> (Paths, Vec<Tensor>) {
        self.run(&mut TorchRollout::new(
            self.problem.clone(),
            &self.frames,
            self.with_determinants,
            Device::Cpu,
        ))
    }

    fn fused(&self, level: Level) -> (Paths, Vec<Tensor>) {
        self.run(&mut FusedRollout::at_level(
            level,
            self.problem.clone(),
            &self.frames,
            &self.hidden,
            self.with_determinants,
        ))
    }

    fn run(&self, rollout: &mut dyn Rollout) -> (Paths, Vec<Tensor>) {
        let weights = Weights::from_list(&self.parameters);
        let paths = rollout.forward(&weights, &self.batch);
        let [states, controls, determinants] = [0, 1, 2].map(|index| self.cotangents[index].shallow_clone());
        let cotangents =
            Paths { states, controls, determinants: self.with_determinants.then_some(determinants) };
        let gradient = rollout.gradient(&cotangents, &paths, &weights, &self.parameters);
        (paths, gradient)
    }

    fn loss(&self, paths: &Paths) -> Tensor {
        paths.list().into_iter().zip(&self.cotangents).map(|(output, weight)| (output * weight).total()).sum()
    }

    /// The same outputs from the served controller, with determinants by central differences.
    fn served(&self, parameters: &[Tensor]) -> Paths {
        let controller = self.frames.controller(&Weights::from_list(parameters));
        let flights: Vec<_> = each_point(&self.starts)
            .map(|start| rollout(&self.problem, &controller, 0, start, None).unwrap())
            .collect();
        let gather = |steps, column: &dyn Fn(usize, usize) -> Vector| {
            let at = |step| {
                Points::from_columns(
                    &(0..flights.len()).map(|sample| column(step, sample)).collect::<Vec<_>>(),
                )
            };
            stack((0..steps).map(at), Device::Cpu)
        };
        let determinant = |step, sample: usize| {
            Vector::repeat(1, self.determinant(&controller, step, flights[sample].states.column(step).into()))
        };
        Paths {
            states: gather(HORIZON + 1, &|step, sample| {
                flights[sample].states.column(step) - &self.frames.origins[step]
            }),
            controls: gather(HORIZON, &|step, sample| {
                flights[sample].controls.column(step) - &self.frames.steps[step].offset
            }),
            determinants: Some(gather(HORIZON, &determinant).squeeze_dim(1)),
        }
    }

    fn determinant(&self, controller: &Controller, step: usize, state: Vector) -> f64 {
        let next = |state: Vector| {
            rollout(&self.problem, controller, step, state.as_slice(), None)
                .unwrap()
                .states
                .column(1)
                .into_owned()
        };
        let slope = |axis| {
            let nudge = Vector::from_fn(state.len(), |row, _| if row == axis { 1e-2 } else { 0.0 });
            (next(&state + &nudge) - next(&state - &nudge)) / 2e-2
        };
        Matrix::from_columns(&(0..state.len()).map(slope).collect::<Vec<_>>()).determinant()
    }
}

#[track_caller]
fn assert_close(found: &Tensor, expected: &Tensor, tolerance: f64, seed: u64) {
    assert_eq!(found.size(), expected.size(), "seed {seed}");
    let (error, size) = (number(&(found - expected).abs().max()), number(&expected.abs().max()));
    assert!(error <= tolerance * size, "seed {seed}: off by {error} in {size}");
}

#[test]
fn the_fused_rollout_agrees_with_libtorch_on_every_instruction_set() {
    for seed in 0..60 {
        let case = Case::new(seed);
        let (expected, expected_gradient) = case.on_libtorch();
        for level in levels() {
            let (paths, gradient) = case.fused(level);
            assert_eq!(paths.list().len(), expected.list().len());
            paths
                .list()
                .into_iter()
                .zip(expected.list())
                .for_each(|(found, expected)| assert_close(found, expected, 1e-5, seed));
            gradient
                .iter()
                .zip(&expected_gradient)
                .for_each(|(found, expected)| assert_close(found, expected, 1e-4, seed));
        }
    }
}

fn small_flows() -> impl Iterator<Item = (u64, Case)> {
    (0..60)
        .map(|seed| (seed, Case::new(seed)))
        .filter(|(_, case)| case.with_determinants && case.starts.ncols() <= 64)
}

#[test]
fn training_flies_the_served_policy_and_its_determinants_match_finite_differences() {
    for (seed, case) in small_flows() {
        let (trained, served) = (case.fused(Level::new()).0, case.served(&case.parameters));
        assert_close(&trained.states, &served.states, 1e-5, seed);
        assert_close(&trained.controls, &served.controls, 1e-5, seed);
        assert_close(&trained.determinants.unwrap(), &served.determinants.unwrap(), 1e-4, seed);
    }
}

#[test]
fn gradients_match_finite_differences_of_the_served_policy() {
    for (seed, case) in small_flows() {
        for (index, gradient) in case.fused(Level::new()).1.iter().enumerate() {
            let size = number(&gradient.norm());
            let loss_at = |distance: f64| {
                let mut parameters: Vec<_> = case.parameters.iter().map(Tensor::detach).collect();
                parameters[index] = &parameters[index] + gradient * (distance / size);
                number(&case.loss(&case.served(&parameters)))
            };
            let slope = (loss_at(0.02) - loss_at(-0.02)) / 0.04;
            assert!(
                (slope - size).abs() < 5e-3 * size + 1e-3,
                "seed {seed}, matrix {index}: {slope} against {size}"
            );
        }
    }
}

#[test]
fn the_fused_gradient_does_not_depend_on_the_number_of_threads() {
    let seed = (0..).find(|&seed| Case::new(seed).starts.ncols() > 1000).unwrap();
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| Case::new(seed).fused(Level::new()).1.iter().map(tensor::values).collect::<Vec<_>>())
    };
    assert_eq!(on(1), on(5));
}
