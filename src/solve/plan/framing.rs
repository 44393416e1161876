//! Flies samples under a plan, and turns their moments into frames.

use drover::evaluate::{Fault, Trajectory, rollout};
use drover::linalg::{self, Matrix, Moments, Points, Vector};
use drover::policy::{Controller, Feedback};
use drover::problem::{KeepOut, Law, Problem, Role};
use drover::random::stream;

use super::Plan;
use super::goal::Goal;
use crate::solve::frame::{Frame, Frames};

/// A unit of the network's output is never more than this many times the plan's usual control.
const LARGEST_UNIT: f64 = 10.0;

/// Trajectories from the initial law, with the invented spread added.
pub struct Cloud {
    pub trajectories: Vec<Trajectory>,
    /// How many more did not stay finite.
    lost: usize,
}

impl Cloud {
    /// Fails, with the first fault, when most samples do.
    pub fn fly(problem: &Problem, goal: &Goal, controller: &Controller) -> Result<Self, Fault> {
        let (rng, count) = (&mut stream(problem.seed(), "frames", 0), (16 * problem.states()).max(512));
        let invented = Law::gaussian(Vector::zeros(problem.states()), goal.invented.clone());
        let starts =
            problem.initial.part(Role::Training).sample_balanced(count, rng) + invented.sample(count, rng);
        let flights =
            linalg::each_point(&starts).map(|start| rollout(problem, controller, 0, start, Some(rng)));
        let (flown, faults): (Vec<_>, Vec<_>) = flights.partition(Result::is_ok);
        let lost = faults.len();
        match faults.into_iter().find_map(Result::err) {
            Some(fault) if 2 * lost > count => Err(fault),
            _ => Ok(Self { trajectories: flown.into_iter().flatten().collect(), lost }),
        }
    }

    /// Orders plans: first by the samples that they lose, then by their cost against the Gaussian stand-in.
    pub fn rank(&self, problem: &Problem, goal: &Goal, weight: f64) -> (usize, f64) {
        let ends = Moments::of(&self.states(problem.horizon()).select_rows(&problem.target_dims));
        let state_cost = self.mean(|path| (&problem.state_cost * &path.states).dot(&path.states));
        (
            self.lost,
            self.effort(problem)
                + state_cost
                + weight * ends.gaussian_kl(&goal.target).unwrap_or(f64::INFINITY),
        )
    }

    /// The share of the trajectories that cut `shape`.
    pub fn share_crossing(&self, shape: &KeepOut) -> f64 {
        self.mean(|path| {
            let mut segments =
                linalg::each_point(&path.states).zip(linalg::each_point(&path.states).skip(1)).enumerate();
            f64::from(u8::from(segments.any(|(step, (from, to))| shape.is_cut(step, from, to))))
        })
    }

    fn effort(&self, problem: &Problem) -> f64 {
        self.mean(|path| (&problem.control_cost * &path.controls).dot(&path.controls))
    }

    fn mean(&self, figure: impl Fn(&Trajectory) -> f64) -> f64 {
        self.trajectories.iter().map(figure).sum::<f64>() / self.trajectories.len() as f64
    }

    fn states(&self, step: usize) -> Points {
        Points::from_columns(
            &self.trajectories.iter().map(|path| path.states.column(step)).collect::<Vec<_>>(),
        )
    }
}

impl Plan {
    /// `None` if the plan cannot be written as feedback of the drift, because the drift is singular.
    pub fn frames(&self, problem: &Problem, feedback: Feedback) -> Option<Frames> {
        let (plant, horizon) = (&problem.plant, problem.horizon());
        let idle = vec![0.0; problem.controls()];
        let usual_effort =
            (self.cloud.effort(problem) + self.unit_cost).max(1e-6 * self.weight) / horizon as f64;
        let mut frames = Frames { feedback, steps: Vec::new(), origins: Vec::new(), spreads: Vec::new() };
        for step in 0..=horizon {
            let mut fed_back = self.cloud.states(step);
            let narrowest = self.goal.widths.inf(&self.goal.widths_at(problem, 1.0));
            let states = widened(Moments::of(&fed_back), &narrowest);
            frames.spreads.push(states.covariance.diagonal().map(f64::sqrt));
            frames.origins.push(states.mean);
            let Some(stage) = self.controller.stages.get(step) else {
                break;
            };

            let (mut planned, mut gain) = (stage.center.clone(), stage.gain.clone());
            if feedback == Feedback::Drift {
                for mut point in fed_back.column_iter_mut() {
                    point.copy_from(&plant.step(step, point.as_slice(), &idle));
                }
                planned = plant.step(step, stage.center.as_slice(), &idle);
                gain *= plant.jacobians(step, stage.center.as_slice(), &idle).0.lu().try_inverse()?;
            }
            let Moments { mean: center, covariance } = widened(Moments::of(&fed_back), &narrowest);
            let whitening = linalg::whitening(&covariance)?;
            let input = plant.jacobians(step, stage.center.as_slice(), stage.offset.as_slice()).1;
            // A unit of output moves the cloud by its own width, unless that would take a huge control.
            let moved = &whitening * &input;
            let mut metric =
                moved.tr_mul(&moved) + &problem.control_cost / (LARGEST_UNIT.powi(2) * usual_effort);
            if let Some(bounds) = &problem.bounds {
                metric +=
                    Matrix::from_diagonal(&(&bounds.high - &bounds.low).map(|range| (2.0 * range).powi(-2)));
            }
            let scale = linalg::whitening(&metric)?.transpose();
            let offset = &stage.offset + &gain * (&center - planned);
            frames.steps.push(Frame { center, whitening, offset, gain, scale, input });
        }
        Some(frames)
    }
}

/// Moments with a floor under the covariance, so that it can be whitened.
fn widened(mut moments: Moments, widths: &Vector) -> Moments {
    let floor = moments
        .covariance
        .diagonal()
        .zip_map(widths, |variance, width| 1e-6 * variance + 1e-6 * width * width);
    moments.covariance += Matrix::from_diagonal(&floor);
    moments
}
