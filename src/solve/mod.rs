//! Problem in, policy out. A [`Solve`] is synchronous, stepped by its caller, and can be saved between steps.

mod exact;
mod frame;
pub mod neural;
mod objective;
mod optimiser;
mod paper;
mod plan;
mod recipe;
mod rollout;
mod tensor;
#[cfg(test)]
mod tests;
mod train;

use std::sync::Arc;
use std::time::Instant;

use drover::evaluate::{self, Fault};
use drover::policy::{Controller, Metric, Policy, TerminalCost, Training};
use drover::problem::{self, Invalid, Problem, RolloutKind, SolverKind};
use tch::Device;
use thiserror::Error;

use self::train::Trainer;

pub const LIBTORCH_VERSION: &str = "2.15.0";

pub fn cuda_devices() -> usize {
    tch::Cuda::device_count() as usize
}

/// Why a job has no policy. Trying again would not help.
#[derive(Debug, Error)]
pub enum SolveError {
    #[error("{0}. Check the dynamics there, narrow the initial law, or shorten dt.")]
    Plant(#[from] Fault),
    #[error(
        "the plant blows up under every first policy that was tried: its states or their derivatives grow \
         past what training can hold before the last step. Shorten the horizon or dt, or narrow the initial law."
    )]
    NoStart,
    #[error("{}", .0.detail)]
    Refused(#[from] Invalid),
    #[error(transparent)]
    Exact(#[from] exact::Error),
}

impl SolveError {
    /// The field of the job that the error is about.
    pub fn pointer(&self) -> Option<&str> {
        match self {
            Self::Plant(_) | Self::NoStart => Some("/dynamics"),
            Self::Refused(invalid) => Some(&invalid.pointer),
            Self::Exact(error) => Some(error.pointer()),
        }
    }
}

pub struct Setup {
    /// The cores that the solve may use. The result does not depend on it, except on libtorch's rollout.
    pub threads: usize,
    /// The policy that `solver.warm_start` names.
    pub warm_start: Option<Policy>,
}

pub struct Solve {
    problem: Arc<Problem>,
    work: Work,
}

enum Work {
    Training(Box<Trainer>),
    /// The exact solver is done once it has started. Its one metric waits to be taken.
    Solved(Box<Policy>, Option<Metric>),
}

impl Solve {
    /// Prepares a solve. A checkpoint that does not fit this job or this build is ignored.
    pub fn start(problem: Arc<Problem>, setup: Setup, checkpoint: Option<&[u8]>) -> Result<Self, SolveError> {
        let (started, settings) = (Instant::now(), &problem.spec.solver);
        let device = device(&problem)?;
        use_threads(setup.threads, device == Device::Cpu && settings.rollout == Some(RolloutKind::Libtorch));
        keep_freed_memory();
        let mut trainer = match settings.kind() {
            SolverKind::Exact => return Self::exactly(problem, started),
            SolverKind::Paper => {
                Trainer::new(problem.clone(), paper::recipe(&problem, device), device, started)?
            }
            SolverKind::Neural => neural::trainer(&problem, setup.warm_start.as_ref(), device, started)?,
        };
        checkpoint.into_iter().for_each(|bytes| trainer.resume(bytes));
        Ok(Self { problem, work: Work::Training(Box::new(trainer)) })
    }

    fn exactly(problem: Arc<Problem>, started: Instant) -> Result<Self, SolveError> {
        let exact::Solution { controller, optimum, iterations } = exact::solve(&problem)?;
        let (seconds, kl_weight) = (started.elapsed().as_secs_f64(), problem.kl_weight);
        let training = Training {
            terminal_cost: TerminalCost::Moments,
            terminal_cost_reason: "a Gaussian stays Gaussian under linear dynamics and affine feedback"
                .to_owned(),
            kl_weight,
            iterations,
            seconds,
            device: "cpu".to_owned(),
            ..Training::default()
        };
        let report = evaluate::report(&problem, &controller, training, Some(optimum))?;
        let metric = Metric {
            iteration: iterations,
            seconds,
            fraction: 1.0,
            cost: optimum,
            running_cost: report.running_cost,
            kl: report.kl,
            kl_weight,
            ..Metric::default()
        };
        let policy = Box::new(Policy { problem: problem.clone(), controller, report });
        Ok(Self { problem, work: Work::Solved(policy, Some(metric)) })
    }

    /// Works for a moment, and tells how the policy is doing. `None` means that it is time to [`Solve::finish`].
    pub fn step(&mut self) -> Result<Option<Metric>, SolveError> {
        Ok(match &mut self.work {
            Work::Training(trainer) => trainer.step(),
            Work::Solved(_, metric) => metric.take(),
        })
    }

    /// All that [`Solve::start`] needs to go on from here as if nothing had happened.
    pub fn checkpoint(&self) -> Option<Vec<u8>> {
        match &self.work {
            Work::Training(trainer) => trainer.checkpoint(),
            Work::Solved(..) => None,
        }
    }

    /// The best policy so far.
    pub fn controller(&self) -> Option<Controller> {
        Some(match &self.work {
            Work::Training(trainer) => trainer.controller(),
            Work::Solved(policy, _) => policy.controller.clone(),
        })
    }

    pub fn finish(self) -> Result<Policy, SolveError> {
        let trainer = match self.work {
            Work::Training(trainer) => trainer,
            Work::Solved(policy, _) => return Ok(*policy),
        };
        let controller = trainer.controller();
        let report =
            evaluate::report(&self.problem, &controller, trainer.training(), plan::optimum(&self.problem))?;
        Ok(Policy { problem: self.problem, controller, report })
    }
}

fn device(problem: &Problem) -> Result<Device, Invalid> {
    let settings = &problem.spec.solver;
    match (settings.device.unwrap_or(problem::Device::Auto), cuda_devices() > 0) {
        (problem::Device::Cuda, false) => Err(Invalid::new(
            "/solver/device",
            "solver.device is \"cuda\", but this worker sees no CUDA device; use \"auto\" or \"cpu\", or run `drover doctor`",
        )),
        (problem::Device::Cpu, _) | (_, false) => Ok(Device::Cpu),
        _ if settings.rollout == Some(RolloutKind::Fused) => Ok(Device::Cpu),
        _ => Ok(Device::Cuda(0)),
    }
}

/// The tensors around the fused rollout are too small to share out, and libtorch's idle threads would
/// spin on the cores that the rollout needs.
fn use_threads(threads: usize, libtorch_too: bool) {
    // The pool can be built only once, and a worker's share of the cores never changes.
    let _ = rayon::ThreadPoolBuilder::new().num_threads(threads).build_global();
    tch::set_num_threads(if libtorch_too { threads as i32 } else { 1 });
}

/// Each iteration frees and allocates the same few megabytes. By default glibc hands them back to the
/// system in between, and zeroing fresh pages then takes a tenth of the time.
fn keep_freed_memory() {
    #[cfg(target_env = "gnu")]
    for parameter in [libc::M_TRIM_THRESHOLD, libc::M_MMAP_THRESHOLD] {
        // SAFETY: mallopt takes two integers, and only changes thresholds inside the allocator, under its lock.
        unsafe { libc::mallopt(parameter, 32 << 20) };
    }
}
