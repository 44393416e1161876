//! The linear feedback around a path: the best one for the planner's own quadratic model there.

use std::ops::Range;

use drover::control::{Controller, Feedback, Stage};
use drover::job::Problem;
use drover::job::terms::{Target, Weighs};
use drover::linalg::{self, Matrix, Vector};

use super::covariance::{Arrival, CovarianceSteering, DualPoint};
use super::ddp::{Ddp, squares};
use super::holding::{forgets, hold};
use super::outlook::must_fill;
use super::path::Path;
use super::rows::RowKind;
use crate::solve::tuning::feedback::{
    FIRMNESS, LEAST_EFFORT, LEAST_SPREAD_COST, WITHIN_BARRIER, WITHIN_WEIGHT,
};

/// The choices that samples decide, since the model is only approximate.
#[derive(Clone, Debug)]
pub struct Design {
    /// The share of the target's weight that is spent on holding the cloud together along the way.
    pub cohesion: f64,
    /// See [`hold`].
    pub holds: bool,
    /// The share of the cloud's variance that the model adds as noise over the horizon, to stand for its own errors.
    pub model_error: f64,
    /// The covariances to aim at, along a diagonal, and each in its target's units.
    pub aim: Matrix,
    /// Where the search for the best price starts.
    pub price: Option<Matrix>,
}

impl Design {
    pub fn plain(ddp: &Ddp) -> Self {
        let size = ddp.barriers.aim.len();
        Self {
            cohesion: 0.0,
            model_error: 0.0,
            holds: forgets(ddp),
            aim: Matrix::identity(size, size),
            price: None,
        }
    }

    /// The covariance problem along the path, and the gains that hold its steps open.
    pub fn problem(&self, ddp: &Ddp) -> (CovarianceSteering, Vec<Matrix>) {
        let (model, problem, fit) = (ddp.model, ddp.model.problem, ddp.model.fit);
        let (n, m, horizon) = (problem.states(), problem.controls(), problem.horizon());
        let expansion = ddp.expand();
        let weight = if problem.has_targets() { ddp.barriers.target_weight } else { ddp.magnitude() };
        let mut extra = Vector::zeros(n + m);
        extra
            .rows_mut(0, n)
            .copy_from(&fit.widths.map(|width| self.cohesion * weight / (horizon as f64 * width * width)));
        if !linalg::has_full_rank(&problem.quadratic_weight(Weighs::Control)) {
            extra.rows_mut(n, m).copy_from(&(control_weights(ddp) * LEAST_EFFORT));
        }

        let stage_cost = |(step, curvature): (usize, Matrix)| {
            // The barrier's own curvature, τ over the square of the room, wherever the path has room.
            let rows = model
                .stage(step)
                .rows
                .iter()
                .zip(&expansion.shares[step])
                .zip(ddp.values[step].iter().skip(1));
            let curvatures =
                rows.enumerate().map(|(index, ((row, share), &excess))| match ddp.barriers.group(row) {
                    Some(group) if excess < 0.0 => {
                        let firmness = if row.kind == RowKind::Saturation { 1.0 } else { FIRMNESS };
                        firmness * share.slope * share.slope / ddp.barriers.weight(step, index, group)
                    }
                    Some(_) => share.curvature,
                    None => 0.0,
                });
            let own = (ddp.convex(curvature) + squares(&expansion.slopes[step], curvatures)) * 0.5;
            if step < horizon { own + Matrix::from_diagonal(&extra) } else { own.view((0, 0), (n, n)).into() }
        };
        let costs = ddp.curvatures(&expansion, true).into_iter().enumerate().map(stage_cost).collect();
        let mut steps: Vec<_> =
            expansion.slopes[..horizon].iter().map(|slopes| slopes.dynamics.clone()).collect();
        let held = |dynamics: &mut Matrix| {
            let mut a = dynamics.columns(0, n).into();
            let gain = hold(&mut a, &dynamics.columns(n, m).into(), &fit.widths);
            dynamics.columns_mut(0, n).copy_from(&a);
            gain
        };
        let holding = steps.iter_mut().filter(|_| self.holds).map(held).collect();
        let slope =
            |row: usize, state| expansion.slopes[model.targets[row].0].values[(model.targets[row].1, state)];
        let is_within = problem.has_targets() && !must_fill(problem);
        let arrival = |(target, rows): (&Target, Range<usize>)| {
            let is_hard = target.is_within && target.kl_weight.is_none();
            Arrival {
                step: target.step,
                weight: if is_hard { WITHIN_WEIGHT * weight.max(with_spread(ddp)) } else { weight },
                barrier: if target.is_within {
                    WITHIN_BARRIER * with_spread(ddp) / model.targets.len() as f64
                } else {
                    0.0
                },
                rows,
            }
        };
        let steering = CovarianceSteering {
            steps,
            // A `within` target needs no spread to work with, unless there is none at all to size the gains by.
            start: if is_within && fit.start.covariance.amax() > 0.0 {
                fit.start.covariance.clone()
            } else {
                &fit.start.covariance + &fit.invented
            },
            noise: problem
                .plant
                .noise
                .as_ref()
                .map_or_else(|| Matrix::zeros(n, n), |noise| noise * noise.transpose())
                + Matrix::from_diagonal(
                    &fit.widths
                        .inf(&fit.widths_at(1.0))
                        .map(|width| self.model_error * width * width / horizon as f64),
                ),
            costs,
            measure: self.per_aim() * Matrix::from_fn(model.targets.len(), n, slope),
            arrivals: problem.stacked_targets().map(arrival).collect(),
        };
        (steering, holding)
    }

    /// From the target's units to those of the aim.
    pub fn per_aim(&self) -> Matrix {
        if self.aim.is_empty() {
            self.aim.clone()
        } else {
            linalg::map_spectrum(&self.aim, |value| value.sqrt().recip())
        }
    }

    pub fn solve(&self, ddp: &Ddp) -> Option<DualPoint> {
        let (steering, holding) = self.problem(ddp);
        let mut point = steering.solve(f64::INFINITY, self.price.as_ref(), &|| ddp.effort.is_late())?;
        point.gains.iter_mut().zip(holding).for_each(|(gain, holding)| *gain += holding);
        Some(point)
    }
}

/// A size of the cost that is not zero for a path that stands still.
fn with_spread(ddp: &Ddp) -> f64 {
    ddp.magnitude().max(LEAST_SPREAD_COST * ddp.scale)
}

/// A stand-in for the diagonal of R: under it, using each control's whole unit throughout costs as much as the path.
pub fn control_weights(ddp: &Ddp) -> Vector {
    let problem = ddp.model.problem;
    let per_step = ddp.magnitude() / problem.horizon() as f64;
    ddp.units.rows(problem.states(), problem.controls()).map(|unit| per_step / (unit * unit))
}

/// Without `gains`, it is open loop. Those on uncertain parameters are dropped, since no policy is told them.
pub fn controller(problem: &Problem, path: &Path, gains: Option<&[Matrix]>) -> Controller {
    let observed = problem.plant.observed();
    let stage = |(step, (center, offset)): (usize, (&Vector, &Vector))| Stage {
        gain: gains.map_or_else(
            || Matrix::zeros(offset.len(), observed),
            |gains| gains[step].columns(0, observed).into(),
        ),
        center: center.rows(0, observed).into(),
        offset: offset.clone(),
        correction: None,
    };
    Controller {
        feedback: Feedback::State,
        stages: path.states.iter().zip(&path.controls).enumerate().map(stage).collect(),
    }
}
