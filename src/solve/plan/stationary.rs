//! One affine law for all steps: a steady-state LQR around a point of rest near the plan's path.

use drover::control::Controller;
use drover::job::Problem;
use drover::judge::{Surveyor, TargetUnits};
use drover::linalg::{Matrix, Vector};
use rayon::prelude::*;

use super::continuation::Continuation;
use super::ddp::Ddp;
use super::feedback::{Design, controller};
use super::framing;
use super::outlook::Outlook;
use super::path::Path;
use super::riccati::step_back;
use crate::solve::train::Risk;
use crate::solve::tuning::outlook::SMALL_GAIN;
use crate::solve::tuning::stationary::{
    END_SHARES, LEAST_WEIGHT, RESTING, RESTING_ITERATIONS, RICCATI_HORIZONS,
};

/// The best of several such laws, by their flights. It stands without training only where it does as well as the
/// plan's own feedback, which changes from step to step, and that would have stood.
pub fn regulator(
    path: &Continuation,
    design: &Design,
    surveyor: &Surveyor,
    (planned, outlook): (&Controller, Outlook),
) -> (Controller, Outlook) {
    let (ddp, problem) = (&path.ddp, path.ddp.model.problem);
    let (horizon, n, (steering, _)) = (problem.horizon(), problem.states(), design.problem(ddp));
    let price = design
        .price
        .clone()
        .unwrap_or_else(|| Matrix::zeros(steering.measure.nrows(), steering.measure.nrows()));
    let price = drover::linalg::map_spectrum(&price, |value| value.max(0.0));
    let end = steering.measure.tr_mul(&(price * &steering.measure)) + &steering.costs[horizon];
    let end = end.resize(n + problem.controls(), n + problem.controls(), 0.0);
    let least = ddp.units.map(|unit| LEAST_WEIGHT * ddp.magnitude() / (horizon as f64 * unit * unit));

    // A long plan spends its middle at the best point of rest, which is the turnpike property. A short one ends near it.
    let rests = [horizon / 2, horizon].map(|step| (step.min(horizon - 1), rest_near(ddp, step)));
    let mut laws = vec![controller(problem, &rests[1].1, None)];
    for (step, rest) in &rests {
        for share in END_SHARES {
            let gain = steady_gain(
                problem,
                rest,
                &steering.costs[*step] + &end * share + Matrix::from_diagonal(&least),
            );
            laws.extend(gain.map(|gain| controller(problem, rest, Some(&[gain]))));
        }
    }
    let rank = ranking(ddp, surveyor);
    let ranked: Vec<_> = laws.into_par_iter().map(|law| (rank(&law), law)).collect();
    let better = |best: ((f64, f64), Controller), other: ((f64, f64), Controller)| {
        if other.0 < best.0 { other } else { best }
    };
    let ((violation, cost), law) =
        ranked.into_iter().reduce(better).expect("there is a law without feedback");
    let is_as_good = violation == 0.0 && cost - rank(planned).1 <= SMALL_GAIN * cost.abs();
    (law, if outlook == Outlook::Good && !is_as_good { Outlook::Trainable } else { outlook })
}

/// A state that a control holds still, near the path's at `step`, by Gauss–Newton steps. It is a path of one step.
fn rest_near(ddp: &Ddp, step: usize) -> Path {
    let (problem, step_before) = (ddp.model.problem, step.min(ddp.path.controls.len() - 1));
    let (n, m, own) = (problem.states(), problem.controls(), problem.names.states.len());
    let (mut state, mut control) = (ddp.path.states[step].clone(), ddp.path.controls[step_before].clone());
    let mut units = ddp.units.clone();
    units.rows_mut(own, n - own).fill(0.0);
    let per_unit =
        Matrix::from_diagonal(&ddp.units.rows(0, n).map(|unit| RESTING * problem.horizon() as f64 / unit));
    for _ in 0..RESTING_ITERATIONS {
        let drift =
            &per_unit * (problem.plant.step(step_before, state.as_slice(), control.as_slice()) - &state);
        let (a, b) = problem.plant.jacobians(step_before, state.as_slice(), control.as_slice());
        let mut slopes = (a - Matrix::identity(n, n)).resize_horizontally(n + m, 0.0);
        slopes.columns_mut(n, m).copy_from(&b);
        let slopes = &per_unit * slopes * Matrix::from_diagonal(&units);
        let normal = (slopes.tr_mul(&slopes) + Matrix::identity(n + m, n + m)).cholesky();
        let change: Option<Vector> =
            normal.map(|normal| normal.solve(&slopes.tr_mul(&drift)).component_mul(&units));
        let Some(change) = change.filter(|change| change.iter().all(|value| value.is_finite())) else {
            break;
        };
        state -= change.rows(0, n);
        control -= change.rows(n, m);
        problem.saturation.iter().for_each(|limits| limits.apply(control.as_mut_slice(), &mut Vec::new()));
    }
    Path { states: vec![state], controls: vec![control], gaps: Vec::new() }
}

/// By the Riccati recursion. An input never decays, so the cost-to-go need not settle, though the gain does.
fn steady_gain(problem: &Problem, rest: &Path, cost: Matrix) -> Option<Matrix> {
    let (n, m) = (problem.states(), problem.controls());
    let (a, b) = problem.plant.jacobians(
        problem.horizon() - 1,
        rest.states[0].as_slice(),
        rest.controls[0].as_slice(),
    );
    let mut dynamics = a.resize_horizontally(n + m, 0.0);
    dynamics.columns_mut(n, m).copy_from(&b);
    let (mut cost_to_go, mut gain) = (Matrix::zeros(n, n), Matrix::zeros(m, n));
    for _ in 0..RICCATI_HORIZONS * problem.horizon() {
        let step = step_back(&dynamics, cost.clone(), &cost_to_go, &Matrix::zeros(0, m))?;
        let is_steady = gain.amax() > 0.0 && (&step.gain - &gain).abs() <= step.gain.abs() * 1e-6;
        (cost_to_go, gain) = (step.curvature, step.gain);
        if is_steady {
            break;
        }
    }
    drover::linalg::is_finite(&gain).then_some(gain)
}

/// Orders laws first by how far they are from the job's limits, and then by their cost.
fn ranking<'a>(ddp: &'a Ddp, surveyor: &'a Surveyor) -> impl Fn(&Controller) -> (f64, f64) + Sync + 'a {
    let problem = ddp.model.problem;
    let (starts, units) =
        (framing::starts(problem, &(&ddp.model.fit.invented * 0.0)), TargetUnits::of(problem));
    let rank = move |law: &Controller| {
        let survey = surveyor.fly(law, &starts, "frames", false).ok()?;
        let (mut cost, mut misses) = (survey.running_cost + survey.final_cost, Vec::new());
        for (constraint, breaches) in problem.constraints.iter().zip(&survey.breaches) {
            let risk = Risk::new(constraint.risk, starts.ncols());
            misses.push(risk.miss(breaches.rate, risk.accepted));
        }
        if let Some((target, units)) = problem.target.as_ref().zip(units.as_ref()) {
            let (kl, _) = units.gaussian_kl(target, &survey.ends)?;
            cost += target.kl_weight.unwrap_or(0.0) * kl;
            misses.extend(target.kl_weight.is_none().then(|| kl / target.max_kl));
        }
        Some((misses.iter().map(|miss| miss.max(1.0).ln()).sum(), cost)).filter(|_| cost.is_finite())
    };
    move |law| rank(law).unwrap_or((f64::INFINITY, f64::INFINITY))
}
