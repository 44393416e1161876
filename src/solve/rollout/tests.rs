use drover::control::{Controller, Feedback};
use drover::job::{Observation, Problem};
use drover::judge::{Surveyor, rollout};
use drover::linalg::{Matrix, Points, Vector, each_point};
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
    match kind % 5 {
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
        2 => formulas(&[
            "x + 0.1*u*sigmoid(y) + 0.1*where(y > -20, softplus(z), log(y)) + 0.01*sign(k - 1)",
            "y + 0.1*slope(z + 3, k) + 0.1*v + 0.05*norm(x, y, 1)",
            "z + 0.1*clip(x, -20, 20) + 0.1*wrap(0.1*y + 7)",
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
    problem: Problem,
    frames: Frames,
    hidden: Vec<usize>,
    with_determinants: bool,
    parameters: Vec<Tensor>,
    starts: Points,
    batch: Batch,
    /// The loss is the sum of the ends, each entry with a random weight, and of the weighted terms.
    cotangents: Vec<Tensor>,
    term_weights: Vec<f64>,
    shaping: Shaping,
}

impl Case {
    fn new(seed: u64) -> Self {
        Self::changed(seed, |_| {})
    }

    /// With an input, an uncertain parameter and an angle. Every other one is stationary.
    fn of_a_family(seed: u64, has_sensors: bool) -> Self {
        Self::changed(5 * seed + 1, |job| {
            job["dynamics"]["next"] =
                json!(["x + 0.2*y*mass + 0.1*u", "y + 0.1*sin(x) + 0.1*v*goal", "z + 0.1*u*y"]);
            job["dynamics"]["parameters"] = json!({"mass": {"mean": 1, "deviation": 1}});
            job["dynamics"]["angles"] = json!(["x"]);
            job["dynamics"]["sensor_covariance"] = json!(has_sensors.then_some([0.1, 0.0, 0.2]));
            job["cost"]["final"] = json!("(z - goal)^2");
            (job["inputs"], job["stationary"]) =
                (json!({"goal": {"low": 0, "high": 1}}), json!(seed.is_multiple_of(2)));
        })
    }

    /// With a waypoint and a pair cost. If it `jumps`, so do its costs.
    fn of_a_swarm(seed: u64, jumps: bool) -> Self {
        Self::changed(5 * seed + 1, |job| {
            job["waypoints"] =
                json!([{"step": 2, "type": "gaussian", "mean": [0], "covariance": 1, "of": ["x*z + k"]}]);
            job["cost"]["pair"] = json!("sin(x - other(y)) + u*other(v*z)/4");
            if jumps {
                job["cost"]["pair"] = json!("where(x < other(u), y, 1)");
                job["cost"]["final"] = json!("sign(x + y)");
            }
        })
    }

    fn changed(seed: u64, change: impl Fn(&mut Value)) -> Self {
        let rng = &mut stream(seed, "rollout case", 0);
        let (dynamics, n, m) = dynamics(seed, rng);
        let law = json!({"type": "gaussian", "mean": vec![0; n], "covariance": 1});
        let mut job = json!({"horizon": HORIZON, "dynamics": dynamics, "initial": law, "target": law});
        let with_determinants = !seed.is_multiple_of(3);
        let (first, control) = if job["dynamics"]["type"] == "linear" { ("x0", "u0") } else { ("x", "u") };
        job["tables"] =
            json!({"slope": {"axes": [[-30, -20, 20], [0, 3]], "values": [[5, 1], [-20, 2], [20, 3]]}});
        job["cost"] = json!({"state": 0.1, "running": format!("cos({first} + k)*{control}"), "final": format!("{first}^3/9")});
        job["obstacles"] = json!([{"type": "gaussian", "center": [0.3], "radius": 1, "weight": 2}]);
        if !with_determinants {
            let require = json!([{"that": format!("{first} + {control} <= 1"), "at": [1, 2]}, {"that": format!("abs({first}) <= 1")}]);
            job["constraints"] =
                json!({"controls": {"low": -0.7, "high": 0.9, "max_norm": 1}, "require": require});
            job["obstacles"][0] = json!({"type": "ball", "center": vec![0.5; n], "radius": 1});
            job["dynamics"]["angles"] = json!(seed.is_multiple_of(9).then_some([first]));
        }
        if seed.is_multiple_of(6) {
            job["dynamics"]["noise"] = json!(rows(normal_matrix(n, 2, rng) * 0.1));
        }
        change(&mut job);
        let problem = Problem::from_json(job.to_string().as_bytes()).unwrap();
        let (is_family, stages, states, values) =
            (problem.is_family(), problem.stages(), problem.states(), problem.target_width());
        let n = if is_family { problem.plant.observation_width(Observation::Circular) } else { n };
        let hidden: Vec<usize> = (0..rng.random_range(1..4)).map(|_| rng.random_range(1..40)).collect();
        let count = problem.with_partners([1, 17, 64, 131, 1100][rng.random_range(0..5)]);
        let feedback = if rng.random() && !is_family { Feedback::Drift } else { Feedback::State };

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
        let steps = (0..stages).map(frame).collect();
        let covariances = (0..=HORIZON)
            .map(|_| normal(2 * states + m, 2 * states + m, 0.3))
            .map(|root| &root * root.transpose())
            .collect();
        let frames = Frames {
            feedback,
            steps,
            reference: vector(normal(values, 1, 1.0)),
            covariances,
            muting: None,
            windup_weights: Vector::repeat(m, 0.1),
        };

        let starts = normal(states, count, 1.0);
        let mut stacked =
            |steps, rows, columns, size| stack((0..steps).map(|_| normal(rows, columns, size)), Device::Cpu);
        let (mut parameters, mut below) = (Vec::new(), n);
        for &width in &hidden {
            parameters.push(stacked(stages, width, below + 1, (below as f64).sqrt().recip()));
            below = width;
        }
        parameters
            .extend([stacked(stages, m, below, 0.5 / (below as f64).sqrt()), stacked(stages, m, n + 1, 0.2)]);
        let channels = channels(&problem.plant);
        Self {
            batch: Batch {
                starts: starts.clone(),
                noise: tensor::values(&stacked(1, 1, 1 + HORIZON * channels * count, 1.0))[1..].to_vec(),
                pushes: Vec::new(),
            },
            cotangents: vec![stacked(1, values, count, 1.0).get(0), stacked(1, HORIZON, count, 1.0).get(0)],
            term_weights: [0.7, 0.3, 0.5, 1.1][..=problem.constraints.len()].to_vec(),
            parameters: parameters.iter().map(|parameter| parameter.set_requires_grad(true)).collect(),
            problem,
            frames,
            hidden,
            with_determinants: with_determinants && !is_family,
            shaping: Shaping::default(),
            starts,
        }
    }

    fn on_libtorch(&self) -> (Vec<Tensor>, Vec<Tensor>) {
        self.run(&mut TorchRollout::new(&self.problem, &self.frames, self.with_determinants, Device::Cpu))
    }

    fn fused(&self, level: Level) -> (Vec<Tensor>, Vec<Tensor>) {
        self.run(&mut FusedRollout::at_level(
            level,
            &self.problem,
            &self.frames,
            &self.hidden,
            self.with_determinants,
        ))
    }

    fn run(&self, rollout: &mut dyn Rollout) -> (Vec<Tensor>, Vec<Tensor>) {
        let weights = Weights::from_list(&self.parameters);
        let ends = rollout.forward(&weights, &self.batch);
        let outputs = [ends.values, rollout.tally().sum_over(1).squeeze_dim(1)]
            .into_iter()
            .chain(ends.determinants)
            .collect();
        let [values, determinants] = [0, 1].map(|index| self.cotangents[index].shallow_clone());
        let cotangents = Ends { values, determinants: self.with_determinants.then_some(determinants) };
        (
            outputs,
            rollout.gradient(&cotangents, &self.term_weights, &self.shaping, &weights, &self.parameters),
        )
    }

    fn loss(&self, outputs: &[Tensor]) -> f64 {
        let ends = [&outputs[0]].into_iter().chain(outputs.get(2)).zip(&self.cotangents);
        ends.map(|(output, weight)| number(&(output * weight).total())).sum::<f64>()
            + self.term_weights[0] * number(&outputs[1].total())
    }

    /// The same outputs from the served controller and the report's survey, with determinants by central
    /// differences. The tally has no penalties.
    fn served(&self, parameters: &[Tensor]) -> Vec<Tensor> {
        let controller = self.frames.controller(&Weights::from_list(parameters));
        let survey = Surveyor::new(&self.problem).fly(&controller, &self.starts, "test", false).unwrap();
        let flights: Vec<_> = each_point(&self.starts)
            .map(|start| rollout(&self.problem, &controller, 0, start, None).unwrap())
            .collect();
        let determinant = |step, sample: usize| {
            self.determinant(&controller, step, flights[sample].states.column(step).into())
        };
        let values: Vec<_> = self
            .problem
            .targets()
            .map(|target| target.values_at(survey.states_at(target)).transpose())
            .collect();
        let values = Points::from_row_iterator(
            self.problem.target_width(),
            survey.count,
            values.iter().flatten().copied(),
        );
        let means = [survey.running_cost, survey.final_cost]
            .into_iter()
            .chain(survey.breaches.iter().map(|each| each.rate));
        let mut outputs = vec![
            tensor::matrix(&drover::linalg::centred(&values, &self.frames.reference), Device::Cpu),
            Tensor::from_slice(&means.collect::<Vec<_>>()) * survey.count as f64,
        ];
        outputs.extend(
            self.with_determinants
                .then(|| tensor::matrix(&Matrix::from_fn(HORIZON, survey.count, determinant), Device::Cpu)),
        );
        outputs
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
    let families = (0..12).map(|seed| (100 + seed, shaped(Case::of_a_family(seed, true), seed)));
    let swarms = (0..12).map(|seed| (200 + seed, Case::of_a_swarm(seed, seed % 4 == 0)));
    let swarms = swarms.map(|(seed, case)| {
        (seed, if seed % 2 == 0 || case.with_determinants { case } else { damped(case) })
    });
    for (seed, case) in (0..60).map(|seed| (seed, Case::new(seed))).chain(families).chain(swarms) {
        let (expected, expected_gradient) = case.on_libtorch();
        for level in levels() {
            let (paths, gradient) = case.fused(level);
            assert_eq!(paths.len(), expected.len());
            paths
                .iter()
                .zip(&expected)
                .for_each(|(found, expected)| assert_close(found, expected, 1e-5, seed));
            gradient
                .iter()
                .zip(&expected_gradient)
                .for_each(|(found, expected)| assert_close(found, expected, 1e-4, seed));
        }
    }
}

/// With pushes, pulls and a damping that cuts some adjoints.
fn shaped(mut case: Case, seed: u64) -> Case {
    let (rng, count) =
        (&mut stream(seed, "shaping", 0), HORIZON * case.problem.controls() * case.starts.ncols());
    let mut draws = || normal_matrix(count, 1, rng).cast::<f32>().as_slice().to_vec();
    case.batch.pushes = draws();
    let damping = Damping { units: vec![2.0, 1.0, 0.5, 0.0, 0.0], growth: 0.3, discount: 0.9 };
    case.shaping = Shaping { damping: Some(damping), pulls: draws(), muting: 0.0 };
    case
}

fn damped(mut case: Case) -> Case {
    case.shaping.damping = Some(Damping { units: vec![2.0, 1.0, 0.5], growth: 0.3, discount: 0.9 });
    case
}

fn small_flows() -> impl Iterator<Item = (u64, Case)> {
    (0..60)
        .map(|seed| (seed, Case::new(seed)))
        .filter(|(_, case)| case.with_determinants)
        .chain((0..12).map(|seed| (100 + seed, Case::of_a_family(seed, false))))
        .chain((0..12).map(|seed| (200 + seed, Case::of_a_swarm(seed, false))))
        .filter(|(_, case)| case.starts.ncols() <= 64 && case.problem.constraints.is_empty())
}

#[test]
fn training_flies_the_served_policy_and_its_determinants_match_finite_differences() {
    for (seed, case) in small_flows() {
        let (trained, served) = (case.fused(Level::new()).0, case.served(&case.parameters));
        trained.iter().zip(&served).for_each(|(found, expected)| assert_close(found, expected, 1e-4, seed));
    }
}

#[test]
fn training_and_the_report_agree_on_costs_and_breaches_under_limits_and_angles() {
    for seed in (3..60).step_by(6) {
        let case = Case::new(seed);
        let (trained, served) = (case.fused(Level::new()).0, case.served(&case.parameters));
        assert_close(&trained[0], &served[0], 1e-4, seed);
        assert_close(&trained[1].narrow(0, 0, 2), &served[1].narrow(0, 0, 2), 1e-4, seed);
        assert_close(&trained[1].narrow(0, 5, 3), &served[1].narrow(0, 2, 3), 1e-9, seed);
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
                case.loss(&case.served(&parameters))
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
