//! One affine law for all steps: a steady-state LQR around a point of rest near the plan's path.

use drover::control::{Controller, Feedback, Stage};
use drover::job::Problem;
use drover::judge::Surveyor;
use drover::linalg::{self, Matrix, Vector};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::continuation::Continuation;
use super::ddp::Ddp;
use super::feedback::{Design, controller};
use super::framing;
use super::path::Path;
use super::riccati::step_back;
use super::standing::Standing;
use crate::solve::tuning::outlook::SMALL_GAIN;
use crate::solve::tuning::stationary::{
    END_SHARES, FAR_BEHIND, LEAST_WEIGHT, RESTING, RESTING_ITERATIONS, RICCATI_HORIZONS, STEADY,
};

/// A stage that a checkpoint's header can hold.
#[derive(Clone, Serialize, Deserialize)]
pub struct Regulator {
    center: Vec<f64>,
    offset: Vec<f64>,
    gain: Vec<f64>,
    /// Whether it keeps every limit, and costs about as little as the plan's feedback, which changes with the step.
    pub is_as_good: bool,
    /// Whether that feedback does far better.
    pub is_outclassed: bool,
}

impl Regulator {
    pub fn controller(&self) -> Controller {
        let gain = Matrix::from_column_slice(self.offset.len(), self.center.len(), &self.gain);
        let [center, offset] = [&self.center, &self.offset].map(|values| Vector::from_column_slice(values));
        Controller {
            feedback: Feedback::State,
            stages: vec![Stage { center, offset, gain, correction: None }],
        }
    }
}

/// The best of several such laws, by their flights.
pub fn regulator(
    path: &Continuation,
    design: &Design,
    surveyor: &Surveyor,
    planned: &Controller,
) -> Regulator {
    let (ddp, problem) = (&path.ddp, path.ddp.model.problem);
    let (horizon, n, (steering, _)) = (problem.horizon(), problem.states(), design.problem(ddp));
    let mut end = steering.costs[horizon].clone();
    if let Some(price) = design.price.as_ref().filter(|price| !price.is_empty()) {
        end += steering
            .measure
            .tr_mul(&(linalg::map_spectrum(price, |value| value.max(0.0)) * &steering.measure));
    }
    let end = end.resize(n + problem.controls(), n + problem.controls(), 0.0);
    // A state that nothing feels, such as a cruising vehicle's position, may drift, and must not be fed back.
    let is_felt = Vector::from_iterator(n, problem.felt_states().into_iter().map(f64::from));
    let least = ddp.units.map(|unit| LEAST_WEIGHT * ddp.magnitude() / (horizon as f64 * unit * unit));
    let counted = Matrix::from_diagonal(&is_felt.clone().resize_vertically(least.len(), 1.0));

    // A long plan spends its middle at the best point of rest, which is the turnpike property. A short one ends near it.
    let rests = [horizon / 2, horizon].map(|step| (step.min(horizon - 1), rest_near(ddp, step, &is_felt)));
    let mut laws = Vec::new();
    for (step, rest) in &rests {
        for share in END_SHARES {
            let gain = steady_gain(
                problem,
                rest,
                &counted * (&steering.costs[*step] + &end * share + Matrix::from_diagonal(&least)) * &counted,
            );
            laws.extend(gain.map(|gain| controller(problem, rest, Some(&[gain]))));
        }
    }
    let starts = framing::true_starts(problem);
    let standing = |law: &Controller| Standing::of(problem, surveyor, law, &starts);
    let planned = standing(planned);
    let is_as_good = |own: &Standing| {
        own.violation == 0.0
            && planned.as_ref().is_none_or(|planned| own.cost - planned.cost <= SMALL_GAIN * own.cost.abs())
    };
    let flown: Vec<_> = laws.into_par_iter().filter_map(|law| Some((standing(&law)?, law))).collect();
    let best =
        flown.into_iter().reduce(|best, other| if other.0.behind(&best.0) < 0.0 { other } else { best });
    let (own, law) = best.unzip();
    let law = law.unwrap_or_else(|| controller(problem, &rests[1].1, None));
    let Stage { center, offset, gain, .. } = &law.stages[0];
    let [center, offset, gain] = [center.as_slice(), offset.as_slice(), gain.as_slice()].map(<[_]>::to_vec);
    Regulator {
        is_as_good: own.as_ref().is_some_and(is_as_good),
        is_outclassed: planned.is_some_and(|planned| own.is_none_or(|own| own.behind(&planned) > FAR_BEHIND)),
        center,
        offset,
        gain,
    }
}

/// A state that a control holds still, near the path's at `step`, by Gauss–Newton steps. It is a path of one step.
fn rest_near(ddp: &Ddp, step: usize, is_felt: &Vector) -> Path {
    let (problem, step_before) = (ddp.model.problem, step.min(ddp.path.controls.len() - 1));
    let (n, m, own) = (problem.states(), problem.controls(), problem.names.states.len());
    let (mut state, mut control) = (ddp.path.states[step].clone(), ddp.path.controls[step_before].clone());
    let mut units = ddp.units.clone();
    units.rows_mut(own, n - own).fill(0.0);
    let per_unit =
        Matrix::from_diagonal(&ddp.units.rows(0, n).map(|unit| RESTING * problem.horizon() as f64 / unit));
    let per_unit = per_unit * Matrix::from_diagonal(is_felt);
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
        let is_steady = gain.amax() > 0.0 && (&step.gain - &gain).abs() <= step.gain.abs() * STEADY;
        (cost_to_go, gain) = (step.curvature, step.gain);
        if is_steady {
            break;
        }
    }
    linalg::is_finite(&gain).then_some(gain)
}
