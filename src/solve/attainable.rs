//! Takes out of a job what no policy can meet, so that chasing it does not spoil the rest.
//!
//! The solver works on the result. The report still judges by the job as it was written.

use std::sync::Arc;

use drover::job::graph::Op;
use drover::job::program::Program;
use drover::job::terms::{Target, Variables};
use drover::job::{Law, Problem, Role};
use drover::linalg::{self, Moments};
use drover::random::stream;

use super::plan::{is_one_lump, must_fill};
use super::tuning::attainable::{NOISE_ROOM, SAMPLES};

/// The job as the solver sees it.
#[derive(Clone)]
pub struct Attainable {
    pub problem: Arc<Problem>,
    /// Whether something was taken out, so that the job's own verdict is known already, and a plan can meet the rest.
    pub is_decided: bool,
}

impl Attainable {
    /// With `substeps` in place of those that the job leaves open. `None` if so many are too large.
    pub fn new(job: &Arc<Problem>, substeps: Option<usize>) -> Option<Self> {
        let laws: Vec<_> = job.targets().map(|target| past_the_noise(job, target)).collect();
        let risks = past_the_start(job);
        let is_relaxed = laws.iter().any(Option::is_some) || !risks.is_empty();
        let has_shape = must_fill(job) && !is_one_lump(job);
        let is_decided = is_relaxed && !has_shape;
        let mut problem = match substeps.filter(|&substeps| Some(substeps) != job.substeps()) {
            Some(substeps) => job.with_substeps(substeps)?,
            None if is_relaxed => Problem::new(job.spec.clone(), job.datasets.clone()).ok()?,
            None => return Some(Self { problem: job.clone(), is_decided }),
        };
        for (own, law) in problem.waypoints.iter_mut().chain(&mut problem.target).zip(laws) {
            own.law = law.unwrap_or_else(|| own.law.clone());
        }
        risks.into_iter().for_each(|(index, risk)| problem.constraints[index].risk = risk);
        Some(Self { problem: Arc::new(problem), is_decided })
    }
}

/// A target, widened where one step's noise is wider.
fn past_the_noise(job: &Problem, target: &Target) -> Option<Law> {
    let target = Some(target).filter(|target| target.kl_weight.is_none())?;
    let (floor, Moments { mean, covariance }) = (target.noise_floor(job)?, target.law.moments());
    let root = covariance.cholesky()?.l();
    let whitening = root.clone().try_inverse()?;
    let widened = linalg::map_spectrum(&(&whitening * floor * whitening.transpose()), |floor| {
        (NOISE_ROOM * floor).max(1.0)
    });
    Some(Law::gaussian(mean, &root * widened * root.transpose()))
}

/// The chance constraints that too many starts break already, each with a risk that leaves those starts aside.
fn past_the_start(job: &Problem) -> Vec<(usize, f64)> {
    let graph = &mut job.graph.clone();
    let (at, mut excesses, mut owners) = (Variables::new(job, graph), Vec::new(), Vec::new());
    for (constraint, inequality) in job.inequalities(graph, &at) {
        let excess = inequality.excess(graph);
        // A shape reads the next state too, and holds a start that it holds when that stands still.
        let is_of_state =
            inequality.region.is_some() || !graph.reads_input(&[excess], |input| input >= job.states());
        if inequality.steps.contains(&0) && is_of_state {
            excesses.push(excess);
            owners.push(constraint);
        }
    }
    if excesses.is_empty() {
        return Vec::new();
    }
    let starts = job.initial.part(Role::Training).sample(SAMPLES, &mut stream(job.seed(), "start", 0));
    let fill = |leaf, row: &mut [f64]| match leaf {
        Op::Input(index) => row
            .iter_mut()
            .zip(&starts.row(index % (job.states() + job.controls())))
            .for_each(|(to, value)| *to = *value),
        Op::Coefficient(index) => row.fill(job.coefficients[0][index]),
        _ => unreachable!("only leaves are filled"),
    };
    let registers = &mut Vec::new();
    let rows = Program::compile(graph, &excesses).run_lanes(SAMPLES, fill, registers);
    let raised = |index: usize| {
        let own: Vec<_> = rows.iter().zip(&owners).filter(|(_, owner)| **owner == index).collect();
        let broken = (0..SAMPLES).filter(|&lane| own.iter().any(|(row, _)| row[lane] > 0.0)).count();
        let (share, risk) = (broken as f64 / SAMPLES as f64, job.constraints[index].risk);
        // As many again may be too near to turn back.
        (share > risk).then(|| (index, (2.0 * share + risk).min(1.0)))
    };
    (0..job.constraints.len()).filter_map(raised).collect()
}
