//! The frames of a network that all steps share.
//!
//! A family's trajectories may go far from the plan, and its network must mean the same at each step. So all steps
//! have one whitening and one scale, from the whole cloud, and angles are seen on the circle.

use drover::control::{Controller, Feedback, Stage};
use drover::job::{Observation, Problem};
use drover::judge::Surveyor;
use drover::linalg::{self, Matrix, Moments, Points, Vector};
use serde::{Deserialize, Serialize};

use super::drift::drifting_states;
use super::framing::{self, Cloud};
use super::path::{Path, half_range};
use super::{Plan, Standing};
use crate::solve::frame::{Frame, Frames};
use crate::solve::recipe::Family;
use crate::solve::tuning::family::{
    BLIND, DISCOUNT, LEAST_WINDUP, OWN_VARIANCE, POOLED_STEPS, RANGE_SHARE, USUAL_CONTROL,
};
use crate::solve::tuning::frames::{LARGEST_UNIT, LEAST_DEVIATION};

/// What a family's training begins with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Beginning {
    /// The affine policy. It is linear around the mean's path: a head start where the family stays near that, and a
    /// trap where it does not.
    Feedback,
    /// Its controls alone.
    OpenLoop,
    /// For a stationary job: a network that is fitted to the plan's flights, which may go far from any point of rest.
    Imitation,
}

impl Plan {
    /// `cloud` is the plan's.
    pub fn family(&self, cloud: &Cloud, beginning: Beginning) -> Option<(Frames, Family)> {
        let (problem, mut controller) = (&*self.problem, self.saved.policy());
        let keeps_gains = beginning == Beginning::Feedback;
        let (width, horizon) =
            (problem.plant.observation_width(Observation::Circular), problem.horizon() as f64);
        let covariance = self.pooled(cloud, &controller);
        let whitening = linalg::whitening(&blinded(problem, covariance.clone()))?;
        let input = |(step, stage)| self.jacobians(step, stage).1.resize_vertically(width, 0.0);
        let inputs: Vec<_> = controller.stages.iter().enumerate().map(input).collect();
        let scale = self.output_unit(cloud, &whitening, &inputs, keeps_gains)?;

        let mut open_loop = None;
        if !keeps_gains {
            controller.stages.iter_mut().for_each(|stage| stage.gain.fill(0.0));
        }
        if beginning == Beginning::OpenLoop {
            let starts = framing::starts(problem, &self.fit.invented);
            open_loop = Cloud::fly(problem, &controller, &starts).ok();
        }
        let family =
            Family {
                widths: (0..problem.states())
                    .map(|state| {
                        if state < problem.names.states.len() {
                            covariance[(state, state)].sqrt()
                        } else {
                            0.0
                        }
                    })
                    .collect(),
                discount: if problem.is_stationary() && !keeps_gains {
                    1.0 - DISCOUNT.0.min(DISCOUNT.1 / horizon)
                } else {
                    1.0
                },
                // A twin's cost must be its own, and a target's or a pair's is the whole batch's.
                bursts: !keeps_gains && !problem.has_targets() && !problem.has_pairs(),
                usual_cost: horizon * USUAL_CONTROL.powi(2) * (self.effort() * &scale).dot(&scale),
            };
        let frame = |(stage, input): (&Stage, Matrix)| Frame {
            center: center(problem, stage),
            whitening: whitening.clone(),
            offset: stage.offset.clone(),
            gain: stage.gain.clone().resize_horizontally(width, 0.0),
            scale: scale.clone(),
            input,
        };
        let steps = controller.stages.iter().zip(inputs).map(frame).collect();
        let mut frames = self.around(steps, open_loop.as_ref().unwrap_or(cloud), Feedback::State);
        // A plan's cloud may end far tighter than any network's, and a miss would then be thousands of deviations deep.
        let floor = family.widths.iter().map(|width| (LEAST_DEVIATION * width).powi(2));
        for covariance in &mut frames.covariances {
            let next = problem.states() + problem.controls();
            for (state, floor) in
                floor.clone().enumerate().flat_map(|(state, floor)| [(state, floor), (next + state, floor)])
            {
                covariance[(state, state)] = covariance[(state, state)].max(floor);
            }
        }
        // The mean's path may cost nothing, and then gives the controls no price.
        let flown = Standing::of(problem, &Surveyor::new(problem), &self.saved.controller, &cloud.states(0));
        let per_step = LEAST_WINDUP * flown.map_or(0.0, |flown| flown.cost.abs()) / horizon;
        for (control, weight) in frames.windup_weights.iter_mut().enumerate() {
            *weight = weight.max(per_step / half_range(problem, control).powi(2));
        }
        Some((frames, family))
    }

    /// A unit of output moves the cloud by its own width in a step, unless that would take a huge control.
    fn output_unit(
        &self,
        cloud: &Cloud,
        whitening: &Matrix,
        inputs: &[Matrix],
        keeps_gains: bool,
    ) -> Option<Matrix> {
        let problem = &*self.problem;
        let moved = |input: &Matrix| (whitening * input).tr_mul(&(whitening * input));
        let mut metric = inputs.iter().map(moved).sum::<Matrix>() / inputs.len() as f64;
        let (units, by_effort) =
            (Path::straight(problem, &self.fit).units(problem, &self.fit), self.least_metric(cloud));
        for control in 0..problem.controls() {
            let range = Some(RANGE_SHARE * half_range(problem, control)).filter(|range| range.is_finite());
            let own = &mut metric[(control, control)];
            *own += range.unwrap_or(LARGEST_UNIT * units[problem.states() + control]).powi(-2);
            // The plan's effort is a guide only where its feedback is, and it may have made none.
            *own += if keeps_gains {
                by_effort[(control, control)].min(*own * LARGEST_UNIT.powi(2))
            } else {
                0.0
            };
        }
        Some(linalg::whitening(&metric)?.transpose())
    }

    /// The mean squares and products of the observation, over all steps.
    fn pooled(&self, cloud: &Cloud, controller: &Controller) -> Matrix {
        let (problem, plant) = (&*self.problem, &self.problem.plant);
        let (observed, width) = (plant.observed(), plant.observation_width(Observation::Circular));
        let mut seen = Vec::new();
        // The start alone may be a point, and say nothing of how far a control must move it.
        for step in (0..problem.horizon().max(2)).step_by(problem.horizon().div_ceil(POOLED_STEPS)) {
            let center = center(problem, &controller.stages[step.min(controller.stages.len() - 1)]);
            seen.extend(
                linalg::each_point(&cloud.states(step)).flat_map(|state| circular(problem, state, &center)),
            );
        }
        let seen = Points::from_vec(width, seen.len() / width, seen);
        let squares = &seen * seen.transpose() / seen.ncols() as f64;
        let told = Moments {
            mean: Vector::zeros(observed),
            covariance: squares.view((0, 0), (observed, observed)).into(),
        };
        let told = self.sensed(told).covariance;
        let own = Matrix::from_diagonal(&told.diagonal()) * OWN_VARIANCE;
        let mut pooled = (told * (1.0 - OWN_VARIANCE) + own).resize(width, width, 0.0);
        // In a narrow cloud a cosine hardly varies, and must not be blown up for that.
        for (cosine, &angle) in (observed..).zip(&plant.angles) {
            pooled[(cosine, cosine)] = pooled[(angle, angle)].max(squares[(cosine, cosine)]);
        }
        pooled
    }
}

/// An affine stage's center, with the cosines that its angles have there.
fn center(problem: &Problem, stage: &Stage) -> Vector {
    stage.center.clone().resize_vertically(problem.plant.observation_width(Observation::Circular), 1.0)
}

/// What a family's network sees of a `state`.
pub fn circular(problem: &Problem, state: &[f64], center: &Vector) -> Vec<f64> {
    let observed = problem.plant.observed();
    let input = |index: usize| if index < observed { state[index] } else { center[index - observed] };
    problem.plant.observation(Observation::Circular).evaluate(input, &[])
}

/// A stationary law must not see a state that drifts and that no term feels: it goes on past all that training saw.
/// A frame must stay invertible, so such a state gets a huge width of its own.
fn blinded(problem: &Problem, mut covariance: Matrix) -> Matrix {
    if !problem.is_stationary() {
        return covariance;
    }
    let (drifts, own) = (drifting_states(problem), problem.names.states.len());
    let cosines = problem.plant.angles.iter().copied().zip(problem.plant.observed()..);
    let places = (0..own).map(|state| (state, state)).chain(cosines);
    for (_, place) in places.filter(|&(state, _)| drifts[state]) {
        let variance = covariance[(place, place)];
        covariance.row_mut(place).fill(0.0);
        covariance.column_mut(place).fill(0.0);
        covariance[(place, place)] = variance * BLIND * BLIND;
    }
    covariance
}
