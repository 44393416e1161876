//! Flies samples under a plan, and turns their moments into frames.

use drover::control::{Controller, Feedback, Stage};
use drover::job::terms::Weighs;
use drover::job::{Law, Problem, Role};
use drover::judge::{Fault, Surveyor, Trajectory, rollout};
use drover::linalg::{self, Matrix, Moments, Points, Vector};
use drover::random::stream;

use super::fit::gather_angles;
use super::path::half_range;
use super::{Leverage, Plan};
use crate::solve::frame::{Frame, Frames};
use crate::solve::tuning::frames::{
    FLOOR, IDLE_SHARE, LARGEST_UNIT, LEAST_DEVIATION, ROAMING, SAMPLES, SAMPLES_PER_STATE, WINDUP,
};

pub struct Cloud {
    pub trajectories: Vec<Trajectory>,
}

/// Starts from the initial law, with `invented` spread added.
pub fn starts(problem: &Problem, invented: &Matrix) -> Points {
    let (rng, count) =
        (&mut stream(problem.seed(), "frames", 0), (SAMPLES_PER_STATE * problem.states()).max(SAMPLES));
    let mut starts = problem.initial.part(Role::Training).sample_balanced(count, rng);
    gather_angles(problem, &mut starts);
    starts + Law::gaussian(Vector::zeros(problem.states()), invented.clone()).sample(count, rng)
}

pub fn true_starts(problem: &Problem) -> Points {
    starts(problem, &Matrix::zeros(problem.states(), problem.states()))
}

impl Cloud {
    /// Fails, with the first fault, when most samples do. Those that stay finite make the cloud.
    pub fn fly(problem: &Problem, controller: &Controller, starts: &Points) -> Result<Self, Fault> {
        let rng = &mut stream(problem.seed(), "frames", 1);
        let flights =
            linalg::each_point(starts).map(|start| rollout(problem, controller, 0, start, Some(rng)));
        let (flown, faults): (Vec<_>, Vec<_>) = flights.partition(Result::is_ok);
        match faults.into_iter().find_map(Result::err) {
            Some(fault) if 2 * flown.len() < starts.ncols() => Err(fault),
            _ => Ok(Self { trajectories: flown.into_iter().flatten().collect() }),
        }
    }

    /// The cloud that frames come from. It has the invented spread, unless the plan cannot hold that.
    pub fn for_frames(Plan { problem, fit, saved, .. }: &Plan) -> Result<Self, Fault> {
        let fly = |invented: &Matrix| Self::fly(problem, &saved.controller, &starts(problem, invented));
        fly(&fit.invented).or_else(|_| fly(&(&fit.invented * 0.0)))
    }

    pub fn states(&self, step: usize) -> Points {
        Points::from_columns(
            &self.trajectories.iter().map(|path| path.states.column(step)).collect::<Vec<_>>(),
        )
    }

    /// Of the state, the control and the next state. At step N the last two are zero.
    fn covariance(&self, step: usize) -> Matrix {
        let (n, (m, horizon)) = (self.trajectories[0].states.nrows(), self.trajectories[0].controls.shape());
        let entry = |row: usize, column: usize| match &self.trajectories[column] {
            path if row < n => path.states[(row, step)],
            _ if step == horizon => 0.0,
            path if row < n + m => path.controls[(row - n, step)],
            path => path.states[(row - n - m, step + 1)],
        };
        Moments::of(&Points::from_fn(2 * n + m, self.trajectories.len(), entry)).covariance
    }
}

impl Plan {
    /// `None` if the plan cannot be written as feedback of the drift, because the drift is singular.
    pub fn frames(&self, cloud: &Cloud, feedback: Feedback) -> Option<Frames> {
        let problem = &*self.problem;
        let (plant, idle) = (&problem.plant, vec![0.0; problem.controls()]);
        let (observed, least_metric) = (plant.observed(), self.least_metric(cloud));

        let mut steps = Vec::new();
        let roaming = self.roaming();
        for (step, stage) in self.saved.controller.stages.iter().enumerate() {
            let (mut fed_back, mut planned, mut gain) =
                (cloud.states(step).rows(0, observed).into_owned(), stage.center.clone(), stage.gain.clone());
            if feedback == Feedback::Drift {
                for mut point in fed_back.column_iter_mut() {
                    point.copy_from(&plant.step(step, point.as_slice(), &idle));
                }
                planned = plant.step(step, stage.center.as_slice(), &idle);
                gain *= plant.jacobians(step, stage.center.as_slice(), &idle).0.lu().try_inverse()?;
            }
            let Moments { mean: mut center, covariance } = self.sensed(Moments::of(&fed_back));
            let room = roaming[step].inf(&(covariance.diagonal() * ROAMING.1));
            let (covariance, input) =
                (covariance + Matrix::from_diagonal(&room), self.jacobians(step, stage).1);
            // An angle wraps opposite its center, so moving that would change the plan.
            plant.angles.iter().for_each(|&angle| center[angle] = planned[angle]);
            let whitening = linalg::whitening(&covariance)?;
            // A unit of output moves the cloud by its own width, unless that would take a huge control.
            // Under uncertain parameters, a cloud that starts as a point has a width only after the step.
            let moved = match observed < problem.states() {
                true => {
                    linalg::whitening(
                        &(covariance
                            + Moments::of(&cloud.states(step + 1).rows(0, observed).into()).covariance),
                    )? * &input
                }
                false => &whitening * &input,
            };
            let scale = linalg::whitening(&(moved.tr_mul(&moved) + &least_metric))?.transpose();
            let offset = &stage.offset + &gain * (&center - planned);
            steps.push(Frame { center, whitening, offset, gain, scale, input });
        }
        Some(self.around(steps, cloud, feedback))
    }

    pub(super) fn around(&self, steps: Vec<Frame>, cloud: &Cloud, feedback: Feedback) -> Frames {
        Frames {
            covariances: if self.problem.constraints.is_empty() && !self.problem.cost_jumps() {
                Vec::new()
            } else {
                self.covariances(cloud, &steps)
            },
            reference: self.fit.reference(),
            muting: self.saved.figures.muting.clone(),
            windup_weights: self.effort().diagonal() * WINDUP,
            feedback,
            steps,
        }
    }

    /// R, or a stand-in for it.
    pub(super) fn effort(&self) -> Matrix {
        let effort = Some(self.problem.quadratic_weight(Weighs::Control)).filter(linalg::has_full_rank);
        effort.unwrap_or_else(|| {
            Matrix::from_diagonal(&Vector::from_column_slice(&self.saved.figures.control_weights))
        })
    }

    fn flown_cost(&self) -> f64 {
        let starts = true_starts(&self.problem);
        let survey = Surveyor::new(&self.problem).fly(&self.saved.controller, &starts, "frames", false);
        survey.map_or(0.0, |survey| (survey.running_cost + survey.final_cost).abs())
    }

    /// In it, a control of length 1 is huge.
    pub(super) fn least_metric(&self, cloud: &Cloud) -> Matrix {
        let (problem, figures, effort) = (&*self.problem, &self.saved.figures, self.effort());
        let efforts = cloud.trajectories.iter().map(|path| (&effort * &path.controls).dot(&path.controls));
        let usual = efforts.sum::<f64>() / cloud.trajectories.len() as f64
            + figures.leverages.iter().map(Leverage::unit_cost).sum::<f64>();
        // A plan that rests, as beside a jump of the cost, tells nothing of the controls that its cloud needs.
        let floor = FLOOR * figures.weight;
        let usual = if usual > floor { usual } else { floor.max(IDLE_SHARE * self.flown_cost()) };
        let usual = usual / problem.horizon() as f64;
        let ranges =
            Vector::from_fn(problem.controls(), |index, _| (4.0 * half_range(problem, index)).powi(-2));
        &effort / (LARGEST_UNIT.powi(2) * usual) + Matrix::from_diagonal(&ranges)
    }

    /// How what the policy is told moves with itself and with the controls, at a stage's center and the parameters' means.
    pub(super) fn jacobians(&self, step: usize, stage: &Stage) -> (Matrix, Matrix) {
        let (plant, observed, mut state) =
            (&self.problem.plant, stage.center.len(), self.fit.start.mean.clone());
        state.rows_mut(0, observed).copy_from(&stage.center);
        let (drift, input) = plant.jacobians(step, state.as_slice(), stage.offset.as_slice());
        (drift.view((0, 0), (observed, observed)).into(), input.rows(0, observed).into())
    }

    /// The moments of what the policy is told, from those of the true values.
    pub(super) fn sensed(&self, mut moments: Moments) -> Moments {
        self.problem.plant.sensor.iter().for_each(|sensor| moments.covariance += sensor * sensor.transpose());
        self.widened(moments)
    }

    /// See [`Frames::covariances`]. An invented spread would widen the margins for nothing, so it is only their floor.
    fn covariances(&self, cloud: &Cloud, frames: &[Frame]) -> Vec<Matrix> {
        let problem = &*self.problem;
        let plain_starts = (self.fit.invented.amax() > 0.0).then(|| true_starts(problem));
        let true_cloud =
            plain_starts.and_then(|starts| Cloud::fly(problem, &self.saved.controller, &starts).ok());
        let at = |step: usize| {
            let states = self.widened(Moments::of(&cloud.states(step))).covariance.diagonal();
            let scale = &frames[step.min(frames.len() - 1)].scale;
            let variances =
                [states.as_slice(), (scale * scale.transpose()).diagonal().as_slice(), states.as_slice()]
                    .concat();
            let floor = Matrix::from_diagonal(&Vector::from_vec(variances)) * LEAST_DEVIATION.powi(2);
            given_inputs(problem, true_cloud.as_ref().unwrap_or(cloud).covariance(step)) + floor
        };
        (0..=problem.horizon()).map(at).collect()
    }

    /// Moments with a floor under the covariance, so that it can be whitened.
    fn widened(&self, mut moments: Moments) -> Moments {
        let narrowest =
            self.fit.widths.inf(&self.fit.widths_at(1.0)).rows(0, moments.mean.len()).into_owned();
        let floor = moments.covariance.diagonal() + narrowest.component_mul(&narrowest);
        moments.covariance += Matrix::from_diagonal(&floor) * FLOOR;
        moments
    }
}

/// The spread that is left once the inputs are known, as they are to the policy: a Schur complement.
fn given_inputs(problem: &Problem, mut covariance: Matrix) -> Matrix {
    let variances = covariance.diagonal();
    for input in problem.names.states.len()..problem.plant.observed() {
        let column = covariance.column(input).into_owned();
        if column[input] > FLOOR * variances[input] {
            covariance -= &column * column.transpose() / column[input];
        }
    }
    covariance
}
