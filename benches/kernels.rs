//! The hot paths on their own: a cost with its gradient, fused against libtorch, and one control query.

// The solvers belong to the worker binary, which a benchmark cannot import.
#[allow(unused)]
#[path = "../src/solve/mod.rs"]
mod solve;

use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use drover::control::{Controller, Workspace};
use drover::job::Problem;
use drover::linalg::each_point;
use drover::random::stream;
use serde_json::{Value, json};
use solve::clock::Clock;
use solve::plan::Plan;
use solve::{Setup, Solve};
use tch::{Device, Kind, Tensor};

const ROUNDS: usize = 4;

/// The median seconds of a call.
fn time(mut work: impl FnMut()) -> f64 {
    let (began, mut times) = (Instant::now(), Vec::new());
    while times.len() < 5 || began.elapsed() < Duration::from_millis(200) {
        let start = Instant::now();
        work();
        times.push(start.elapsed().as_secs_f64());
    }
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

fn problem(example: &str, solver: Value) -> Arc<Problem> {
    let mut job: Value = serde_json::from_str(drover::examples::named(example).unwrap().json).unwrap();
    job["solver"] = solver;
    Arc::new(Problem::from_json(job.to_string().as_bytes()).unwrap())
}

/// The seconds for a cost and its gradient on libtorch and fused, and the operations in it.
fn gradient_seconds(example: &str, solver: &Value) -> ([f64; 2], f64) {
    let mut trainers = ["libtorch", "fused"].map(|rollout| {
        let mut solver = solver.clone();
        solver["rollout"] = json!(rollout);
        let (problem, clock) = (problem(example, solver), Clock::unlimited());
        let (mut plan, _) = Plan::new(&problem, clock).unwrap();
        let mut trainer = solve::neural::trainer(&problem, &mut plan, None, Device::Cpu, clock).unwrap();
        trainer.step();
        trainer.step();
        trainer
    });
    let operations = trainers[0].draw().starts.ncols() as f64 * products(&trainers[0].controller());
    // The two take turns, on a thread of the pool as in training. libtorch gets the number of threads that suits it.
    let mut best = [f64::INFINITY; 2];
    rayon::scope(|_| {
        for (index, threads) in [(0, 1), (0, cores()), (1, 1)].repeat(ROUNDS) {
            tch::set_num_threads(threads as i32);
            let batch = trainers[index].draw();
            best[index] = best[index].min(time(|| drop(black_box(trainers[index].gradient(&batch)))));
        }
    });
    (best, operations)
}

/// A sample's operations in the networks' products, for values and tangents: forward, and twice as many back.
fn products(controller: &Controller) -> f64 {
    let (stage, steps) = (&controller.stages[0], controller.stages.len());
    let network = &stage.correction.as_ref().unwrap().network;
    let upper: usize = network.hidden[1..].iter().chain([&network.output]).map(|layer| layer.len()).sum();
    (6 * steps * (network.hidden[0].len() + network.direct.len() + upper * (1 + stage.offset.len()))) as f64
}

fn matmul_rate() -> f64 {
    tch::set_num_threads(cores() as i32);
    let matrix = Tensor::ones([1024, 1024], (Kind::Float, Device::Cpu));
    2.0 * 1024_f64.powi(3) / time(|| drop(black_box(matrix.mm(&matrix))))
}

fn control_seconds(example: &str) -> f64 {
    let setup = Setup { threads: cores(), warm_start: None, interrupt: None };
    let policy =
        Solve::start(problem(example, json!({"max_iterations": 10})), setup, None).unwrap().finish().unwrap();
    let states = policy.problem.initial.sample(1000, &mut stream(0, "benchmark", 0));
    let (mut workspace, mut control) = (Workspace::default(), [0.0; 2]);
    let (own, observed) = (policy.problem.names.states.len(), policy.problem.plant.observed());
    let thousand = time(|| {
        for (index, state) in each_point(&states).enumerate() {
            let (state, inputs) = state[..observed].split_at(own);
            policy.control_with(index % 40, state, inputs, &mut workspace, black_box(&mut control)).unwrap();
        }
    });
    thousand / 1000.0
}

fn main() {
    // First, since starting a solve also sets the process up as a worker is.
    let controls = ["obstacles", "any_goal"].map(|example| (example, control_seconds(example)));
    let matmul = matmul_rate();
    println!("{} cores; libtorch's matmul does {:.0} GFLOP/s on them.\n", cores(), matmul / 1e9);
    println!("| example | `solver` | libtorch, ms | fused, ms | faster by | share of the matmul rate |");
    println!("|---|---|---|---|---|---|");
    let cases = [
        ("obstacles", json!({})),
        ("letters", json!({})),
        ("nonlinear", json!({})),
        ("obstacles", json!({"batch_size": 256})),
        ("obstacles", json!({"batch_size": 256, "hidden": [32, 32]})),
        ("obstacles", json!({"batch_size": 256, "hidden": [128, 128]})),
    ];
    for (example, solver) in cases {
        let ([libtorch, fused], operations) = gradient_seconds(example, &solver);
        let (ratio, share) = (libtorch / fused, 100.0 * operations / fused / matmul);
        println!(
            "| `{example}` | `{solver}` | {:.1} | {:.2} | {ratio:.1}× | {share:.0}% |",
            1e3 * libtorch,
            1e3 * fused
        );
    }
    for (example, seconds) in controls {
        println!("\nOne control in process, on `{example}`: {:.3} µs", 1e6 * seconds);
    }
}
