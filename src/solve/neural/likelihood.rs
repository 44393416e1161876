//! Decides whether the likelihood applies to a problem.

use drover::job::terms::Target;
use drover::job::{Problem, Structure};
use drover::linalg::Matrix;

use crate::solve::plan::{Cloud, Plan};
use crate::solve::tuning::likelihood::{FEWEST_SAMPLES, INPUT_VARIATION};

/// Why the likelihood does not apply, if it does not.
pub fn ruled_out(job: &Problem, target: &Target, plan: &Plan, cloud: &Cloud) -> Option<&'static str> {
    let problem = &*plan.problem;
    let is_general = problem.plant.structure() == Structure::General;
    // Without a certificate the likelihood is slow and only sampled, so it is kept for jobs that speak of the KL.
    let asks_for_kl = target.kl_weight.is_some() || problem.spec.constraints.max_kl.is_some();
    let reasons: [(&dyn Fn() -> bool, _); 15] = [
        (&|| !problem.waypoints.is_empty(), "the job has waypoints"),
        (&|| problem.plant.noise.is_some(), "the plant has process noise"),
        (&|| problem.plant.sensor.is_some(), "the sensors have noise"),
        (&|| !problem.names.carried.is_empty(), "the plant has uncertain parameters"),
        (&|| !target.law.has_smooth_density(), "the target has no smooth density"),
        (&|| !problem.plant.angles.is_empty(), "angles wrap, so the closed loop is not one-to-one"),
        (&|| !target.is_plain, "the target is on formulas of the state"),
        (&|| problem.plant.graph.is_piecewise(&problem.plant.next), "the plant's formulas may jump"),
        (&|| target.dims.len() < problem.states(), "the target leaves some coordinates free"),
        (&|| problem.initial.is_singular(), "the initial distribution is singular"),
        (
            &|| problem.initial.sample_count().is_some_and(|count| count < FEWEST_SAMPLES),
            "the initial samples are too few to have a density",
        ),
        // A stored policy takes its drift from the job as it is written.
        (&|| problem.substeps() != job.substeps(), "RK4 needs substeps that the job does not state"),
        (&|| problem.saturation.is_some(), "saturated controls can fold the closed loop"),
        (
            &|| is_general && !(asks_for_kl && input_is_steady(plan, cloud)),
            "the controls' effect depends on the state or is not linear",
        ),
        (
            &|| problem.plant.drift_invertibility().is_none() && drift_folds(problem, cloud),
            "the plant's drift is not invertible",
        ),
    ];
    reasons.into_iter().find(|(applies, _)| applies()).map(|(_, reason)| reason)
}

/// The plant's Jacobians at one step, on the plan's trajectories.
fn jacobians(problem: &Problem, cloud: &Cloud, step: usize, is_controlled: bool) -> Vec<(Matrix, Matrix)> {
    let at = |path: &drover::judge::Trajectory| {
        let control = path.controls.column(step) * f64::from(u8::from(is_controlled));
        problem.plant.jacobians(step, path.states.column(step).as_slice(), control.as_slice())
    };
    cloud.trajectories.iter().map(at).collect()
}

fn drift_folds(problem: &Problem, cloud: &Cloud) -> bool {
    (0..problem.horizon()).any(|step| {
        let determinants: Vec<_> =
            jacobians(problem, cloud, step, false).iter().map(|(a, _)| a.determinant()).collect();
        !determinants.iter().all(|determinant| determinant * determinants[0].signum() > 1e-9)
    })
}

fn input_is_steady(Plan { problem, fit, .. }: &Plan, cloud: &Cloud) -> bool {
    let units = Matrix::from_diagonal(&fit.widths.map(f64::recip));
    (0..problem.horizon()).all(|step| {
        let inputs: Vec<_> =
            jacobians(problem, cloud, step, true).into_iter().map(|(_, b)| &units * b).collect();
        let mean = inputs.iter().sum::<Matrix>() / inputs.len() as f64;
        let is_near = |input: &Matrix| {
            input
                .column_iter()
                .zip(mean.column_iter())
                .all(|(own, mean)| (own - mean).norm() <= INPUT_VARIATION * mean.norm())
        };
        inputs.iter().all(is_near)
    })
}
