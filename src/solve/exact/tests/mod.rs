mod optima;
mod planted;
mod refusals;
mod requirements;
mod waypoints;
mod within;

use drover::job::terms::{Cost, Quadratic, Target, Weighs};
use drover::job::{AffineStep, Law, Plant, Problem, TerminalCovariance};
use drover::linalg::{self, Matrix, Vector};
use drover::random::{normal_matrix, stream};
use serde_json::{Value, json};

use super::{Error, Solution, solve};

fn problem(job: &Value) -> Problem {
    Problem::from_json(job.to_string().as_bytes()).unwrap()
}

/// What scripts/exact_fixture.py found.
fn fixture() -> impl Iterator<Item = Value> {
    include_str!("../../../../tests/fixtures/exact.jsonl")
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
}

fn gaussian(mean: Value, covariance: Value) -> Value {
    json!({"type": "gaussian", "mean": mean, "covariance": covariance})
}

/// The paper's first example with a hard end, after `changes` to its top-level fields.
fn example(changes: Value) -> Problem {
    let mut job = json!({
        "horizon": 30,
        "dynamics": {"type": "double_integrator", "dim": 2, "dt": 0.1},
        "initial": gaussian(json!([0, 0, 5, 8]), json!([1, 1, 0.2, 0.2])),
        "target": gaussian(json!([10, 0, 0, 0]), json!(0.4)),
        "solver": {"type": "exact"},
    });
    job.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    problem(&job)
}

fn target_of(problem: &mut Problem) -> &mut Target {
    problem.target.as_mut().unwrap()
}

fn set_costs(problem: &mut Problem, control: Matrix, state: Matrix) {
    let cost = |(weighs, weight)| Box::new(Quadratic { weighs, weight }) as Box<dyn Cost>;
    problem.costs = [(Weighs::Control, control), (Weighs::State, state)].map(cost).into();
}

/// The same problem in states `scale·x + shift` and controls `scale·u`, with scales from 1e-5 to 1e5,
/// and with its cost multiplied by `price`.
fn in_other_units(mut problem: Problem, price: f64, seed: u64) -> Problem {
    let rng = &mut stream(seed, "units", 0);
    let mut scales =
        |size| Vector::from_vec(normal_matrix(size, 1, rng).data.into()).map(|z| 1e5_f64.powf(z.sin()));
    let (states, controls) = (scales(problem.states()), scales(problem.controls()));
    let shift = &states * 300.0 * f64::from(problem.quadratic_weight(Weighs::State).amax() == 0.0);
    let [to_states, from_states, from_controls] =
        [states.clone(), states.map(f64::recip), controls.map(f64::recip)].map(|d| Matrix::from_diagonal(&d));
    let convert = |step: AffineStep| {
        let a = &to_states * step.a * &from_states;
        AffineStep {
            b: &to_states * step.b * &from_controls,
            c: &to_states * step.c + &shift - &a * &shift,
            a,
        }
    };
    let steps: Vec<_> = problem.plant.affine_steps().unwrap().into_iter().map(convert).collect();
    problem.plant = Plant::affine(&steps, problem.plant.noise.map(|noise| &to_states * noise));
    let convert = |law: &Law, dims: &[usize]| {
        let (moments, map) = (law.moments(), to_states.select_rows(dims).select_columns(dims));
        Law::gaussian(&map * moments.mean + shift.select_rows(dims), &map * moments.covariance * &map)
    };
    problem.initial = convert(&problem.initial, &(0..states.len()).collect::<Vec<_>>());
    let target = target_of(&mut problem);
    target.law = convert(&target.law, &target.dims);
    target.kl_weight = target.kl_weight.map(|weight| weight * price);
    let [control, state] = [(Weighs::Control, from_controls), (Weighs::State, from_states)]
        .map(|(weighs, from)| &from * problem.quadratic_weight(weighs) * &from * price);
    set_costs(&mut problem, control, state);
    problem
}

/// The running cost and the target coordinates' final moments, under controls `law(step, state)`.
fn propagate(problem: &Problem, law: impl Fn(usize, &Vector) -> Vector) -> (f64, linalg::Moments) {
    let (mut now, mut cost) = (problem.initial.moments(), 0.0);
    for step in 0..problem.horizon() {
        // An affine law needs only the mean, and one point along each column of a root.
        let advance = |state: &Vector| {
            let control = law(step, state);
            (problem.plant.step(step, state.as_slice(), control.as_slice()), control)
        };
        let price = |x: &Vector, u: &Vector| {
            x.dot(&(&problem.quadratic_weight(Weighs::State) * x))
                + u.dot(&(&problem.quadratic_weight(Weighs::Control) * u))
        };
        let (mean, mean_control) = advance(&now.mean);
        cost += price(&now.mean, &mean_control);
        let noise = problem.plant.noise.clone().unwrap_or_else(|| Matrix::zeros(mean.len(), 1));
        let mut covariance = &noise * noise.transpose();
        for offset in linalg::covariance_root(&now.covariance).column_iter() {
            let (state, control) = advance(&(&now.mean + offset));
            cost += price(&offset.into_owned(), &(control - &mean_control));
            covariance += (&state - &mean) * (&state - &mean).transpose();
        }
        now = linalg::Moments { mean, covariance };
    }
    let pick = problem.target.as_ref().unwrap().selector(problem.states());
    (cost, linalg::Moments { mean: &pick * now.mean, covariance: &pick * now.covariance * pick.transpose() })
}

fn served(problem: &Problem, solution: &Solution) -> (f64, linalg::Moments) {
    propagate(problem, |step, state| {
        let (mut control, workspace) = (Vector::zeros(problem.controls()), &mut Default::default());
        solution
            .controller
            .answer(problem, step, state.as_slice(), workspace, control.as_mut_slice())
            .unwrap();
        control
    })
}

/// Checks the stated optimum, and the controller that is served for it.
#[track_caller]
fn assert_solves(problem: &Problem, expected: f64, label: &str) -> Solution {
    let solution = solve(problem).unwrap_or_else(|error| panic!("{label}: {error}"));
    let found = solution.cost;
    assert!(
        solution.is_optimal && (found / expected - 1.0).abs() < 1e-5,
        "{label}: {found} against {expected}"
    );
    assert_served(problem, &solution, label);
    solution
}

/// Checks that the served controller has the stated cost, and the end that was asked.
#[track_caller]
fn assert_served(problem: &Problem, solution: &Solution, label: &str) {
    let is_within = problem.target.as_ref().unwrap().is_within;
    let ((mut cost, end), target) =
        (served(problem, solution), problem.target.as_ref().unwrap().law.moments());
    let whitening = target
        .covariance
        .cholesky()
        .unwrap()
        .l()
        .solve_lower_triangular(&Matrix::identity(end.mean.len(), end.mean.len()))
        .unwrap();
    let miss = (&whitening * (end.mean - target.mean)).norm_squared();
    let ratios = (&whitening * end.covariance * whitening.transpose()).symmetric_eigenvalues();
    if let Some(weight) = problem.kl_weight() {
        let ratios = ratios.map(|ratio| if is_within { ratio.max(1.0) } else { ratio });
        cost += weight / 2.0 * (miss + ratios.map(|ratio| ratio - 1.0 - ratio.ln()).sum());
    } else {
        let least =
            if is_within || problem.spec.solver.terminal_covariance.is_some() { -1e-4 } else { 1.0 - 1e-4 };
        assert!(
            miss < 1e-10 && ratios.min() > least && ratios.max() < 1.0 + 1e-4,
            "{label}: {miss}, {ratios}"
        );
    }
    assert!((cost / solution.cost - 1.0).abs() < 1e-5, "{label}: {cost} against {}", solution.cost);
}
