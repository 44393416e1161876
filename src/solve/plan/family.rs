//! The frames of a network that all steps share.
//!
//! A family's trajectories may go far from the plan, and its network must mean the same at each step. So all steps
//! have one whitening and one scale, from the whole cloud, and angles are seen on the circle.

use drover::control::{Feedback, Stage};
use drover::job::Observation;
use drover::linalg::{self, Matrix, Moments, Points};

use super::Plan;
use super::framing::Cloud;
use super::path::half_range;
use crate::solve::frame::{Frame, Frames};
use crate::solve::knob;
use crate::solve::tuning::family::{POOLED_STEPS, RANGE_SHARE};

impl Plan {
    pub fn shared_frames(&self, cloud: &Cloud) -> Option<Frames> {
        let (problem, controller) = (&*self.problem, &self.saved.controller);
        let (plant, horizon, m) = (&problem.plant, problem.horizon(), problem.controls());
        let (observed, width) = (plant.observed(), plant.observation_width(Observation::Circular));
        let centered = |stage: &Stage| stage.center.clone().resize_vertically(width, 1.0);

        let mut seen = Vec::new();
        for step in (0..horizon).step_by(horizon.div_ceil(POOLED_STEPS)) {
            let center = centered(&controller.stages[controller.stage_at(problem, step)]);
            let (states, program) = (cloud.states(step), plant.observation(Observation::Circular));
            for state in linalg::each_point(&states) {
                seen.extend(program.evaluate(
                    |index| if index < observed { state[index] } else { center[index - observed] },
                    &[],
                ));
            }
        }
        let Moments { mean, covariance } = Moments::of(&Points::from_vec(width, seen.len() / width, seen));
        let squares = covariance + &mean * mean.transpose();
        let own = Moments {
            mean: mean.rows(0, observed).into(),
            covariance: squares.view((0, 0), (observed, observed)).into(),
        };
        let mut covariance = self.sensed(own).covariance;
        // The correlations are the plan's, which training may undo, so some of each variance is its own.
        covariance = &covariance * (1.0 - knob("DIAG", 0.1))
            + Matrix::from_diagonal(&covariance.diagonal()) * knob("DIAG", 0.1);
        let mut covariance = covariance.resize(width, width, 0.0);
        // In a narrow cloud a cosine hardly varies, and must not be blown up for that.
        for (cosine, &angle) in (observed..).zip(&plant.angles) {
            covariance[(cosine, cosine)] = covariance[(angle, angle)].max(squares[(cosine, cosine)]);
        }
        let whitening = linalg::whitening(&covariance)?;

        let input = |(step, stage)| self.input(step, stage).resize_vertically(width, 0.0);
        let inputs: Vec<_> = controller.stages.iter().enumerate().map(input).collect();
        let moved = |input: &Matrix| (&whitening * input).tr_mul(&(&whitening * input));
        let ranges = Matrix::from_fn(m, m, |row, column| {
            if row == column { (knob("RS", RANGE_SHARE) * half_range(problem, row)).powi(-2) } else { 0.0 }
        });
        let metric = inputs.iter().map(moved).sum::<Matrix>() * (knob("MV", 1.0) / inputs.len() as f64)
            + self.least_metric(cloud) * knob("LM", 1.0)
            + ranges;
        let scale = linalg::whitening(&metric)?.transpose();
        if knob("V", 0.0) > 0.0 {
            eprintln!(
                "sd {:.3} scale {:.3} center {:.3} gain {:.3} offset {:.3}",
                covariance.diagonal().map(f64::sqrt).transpose(),
                scale.diagonal().transpose(),
                controller.stages[0].center.transpose(),
                controller.stages[controller.stages.len() / 2].gain,
                controller.stages[0].offset.transpose()
            );
        }
        let frame = |(stage, input): (&Stage, Matrix)| Frame {
            center: centered(stage),
            whitening: whitening.clone(),
            offset: stage.offset.clone(),
            gain: stage.gain.clone().resize_horizontally(width, 0.0) * knob("GAIN", 1.0),
            scale: scale.clone(),
            input,
        };
        Some(self.around(controller.stages.iter().zip(inputs).map(frame).collect(), cloud, Feedback::State))
    }
}
