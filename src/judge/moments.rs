//! The exact figures of an affine policy on an affine plant, which need no samples.

use crate::control::{Controller, Feedback};
use crate::job::terms::{Target, Weighs};
use crate::job::{Plant, Problem};
use crate::linalg::{Matrix, Moments};

pub struct ClosedForm {
    pub running_cost: f64,
    pub control_effort: f64,
    /// Of the coordinates of each of the job's targets.
    pub targets: Vec<Moments>,
}

/// `None` unless the closed loop is affine, its start Gaussian and its cost quadratic.
pub fn closed_form(problem: &Problem, plant: &Plant, controller: &Controller) -> Option<ClosedForm> {
    let is_affine = controller.feedback == Feedback::State && controller.stages[0].correction.is_none();
    if !is_affine || problem.outside_exact_class().is_some() {
        return None;
    }
    let [control_weight, state_weight] =
        [Weighs::Control, Weighs::State].map(|of| problem.quadratic_weight(of));
    let expected =
        |weight: &Matrix, of: &Moments| of.mean.dot(&(weight * &of.mean)) + weight.dot(&of.covariance);
    let mut state = problem.initial.moments();
    let mut states = vec![state.clone()];
    let (mut state_cost, mut control_effort) = (0.0, 0.0);
    for (step, stage) in plant.affine_steps()?.iter().zip(&controller.stages) {
        let control = Moments {
            mean: &stage.offset + &stage.gain * (&state.mean - &stage.center),
            covariance: &stage.gain * &state.covariance * stage.gain.transpose(),
        };
        control_effort += expected(&control_weight, &control);
        state_cost += expected(&state_weight, &state);
        let closed = &step.a + &step.b * &stage.gain;
        state.mean = &step.a * &state.mean + &step.b * control.mean + &step.c;
        state.covariance = &closed * &state.covariance * closed.transpose();
        if let Some(noise) = &problem.plant.noise {
            state.covariance += noise * noise.transpose();
        }
        states.push(state.clone());
    }
    let of = |target: &Target| {
        let (selector, state) = (target.selector(problem.states()), &states[target.step]);
        Moments {
            mean: &selector * &state.mean,
            covariance: &selector * &state.covariance * selector.transpose(),
        }
    };
    let targets = problem.targets().map(of).collect();
    Some(ClosedForm { running_cost: state_cost + control_effort, control_effort, targets })
}
