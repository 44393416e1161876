//! Problem in, policy out. A [`Solve`] is synchronous, stepped by its caller, and can be saved between steps.

mod attainable;
pub mod clock;
mod device;
mod exact;
mod frame;
mod jumps;
pub mod libtorch;
pub mod neural;
mod normal;
mod objective;
mod optimiser;
mod paper;
pub mod plan;
mod recipe;
mod rollout;
mod smoothing;
mod source;
mod tensor;
#[cfg(test)]
mod tests;
mod train;
mod tuning;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use drover::control::{Controller, Metric, Policy, Report, StopReason, TerminalCost, Training};
use drover::job::{Invalid, Problem, RolloutKind, SolverKind, TrainingSettings};
use drover::judge::{self, Fault};
use tch::Device;
use thiserror::Error;

use self::clock::Clock;
use self::plan::{Outlook, Plan, SavedPlan};
use self::train::{Checkpoint, Misfit, Trainer};

/// Why a job has no policy. Trying again in the same way would not help.
#[derive(Debug, Error)]
pub enum SolveError {
    #[error(
        "{0}. Check the formulas there, or guard them with `max` or `where`; narrow the initial distribution; or shorten dt."
    )]
    Plant(#[from] Fault),
    #[error(
        "the plant blows up under every first policy that was tried: its states or their derivatives grow \
         past what training can hold before the last step. Shorten the horizon or dt, or narrow the initial distribution."
    )]
    NoStart,
    #[error("{}", .0.detail)]
    Refused(#[from] Invalid),
    #[error(transparent)]
    Exact(#[from] exact::Error),
    /// The job can still be solved, from its beginning.
    #[error(transparent)]
    Checkpoint(#[from] Misfit),
}

impl SolveError {
    /// The field of the job that the error is about.
    pub fn pointer(&self) -> Option<&str> {
        match self {
            Self::Plant(fault) => Some(fault.field()),
            Self::NoStart => Some("/dynamics"),
            Self::Refused(invalid) => Some(&invalid.pointer),
            Self::Exact(error) => Some(error.pointer()),
            Self::Checkpoint(_) => None,
        }
    }
}

pub struct Setup {
    /// The cores that the solve may use. The result does not depend on it, except on libtorch's rollout.
    pub threads: usize,
    /// The policy that `solver.warm_start` names.
    pub warm_start: Option<Policy>,
    /// Once it is set, the solve ends with its best policy so far.
    pub interrupt: Option<&'static AtomicBool>,
}

pub struct Solve {
    problem: Arc<Problem>,
    work: Work,
    device_reason: String,
}

enum Work {
    Training(Box<Trainer>, Option<SavedPlan>),
    /// The exact solver, or a plan that needs no training, is done once it has started. Its one metric waits to be taken.
    Solved(Box<Policy>, Option<Metric>),
}

impl Work {
    fn solved(policy: Policy, cost: f64) -> Self {
        let Report { running_cost, kl, ref training, .. } = policy.report;
        let Training { iterations, seconds, kl_weight, .. } = *training;
        let metric = Metric {
            iteration: iterations,
            seconds,
            fraction: 1.0,
            cost,
            running_cost,
            kl,
            kl_weight,
            ..Metric::default()
        };
        Self::Solved(Box::new(policy), Some(metric))
    }
}

impl Solve {
    /// Prepares a solve, from a checkpoint if there is one.
    pub fn start(problem: Arc<Problem>, setup: Setup, checkpoint: Option<&[u8]>) -> Result<Self, SolveError> {
        Self::prepare(problem.clone(), setup, checkpoint).map_err(|error| match error {
            SolveError::NoStart => plan::explain(&problem),
            other => other,
        })
    }

    fn prepare(problem: Arc<Problem>, setup: Setup, checkpoint: Option<&[u8]>) -> Result<Self, SolveError> {
        let clock = Clock {
            started: Instant::now(),
            max_seconds: problem.spec.solver.max_seconds,
            interrupt: setup.interrupt,
        };
        let warm_start = setup.warm_start.as_ref();
        warm_start.iter().try_for_each(|earlier| problem.check_warm_start(earlier))?;
        let warm_start = warm_start.filter(|earlier| earlier.inherited_widths().is_some());
        let settings = TrainingSettings::new(&problem, warm_start.map(Policy::hidden_widths));
        let device::Choice { device, reason: device_reason } =
            device::choose(&problem, &settings, setup.threads)?;
        let solver = &problem.spec.solver;
        use_threads(setup.threads, device == Device::Cpu && solver.rollout == Some(RolloutKind::Libtorch));
        keep_freed_memory();

        let checkpoint = checkpoint.map(|bytes| Checkpoint::read(bytes, &problem)).transpose()?;
        let (mut trainer, plan) = match solver.kind() {
            SolverKind::Exact => {
                return Ok(Self {
                    work: Self::exactly(&problem, device_reason.clone(), clock)?,
                    problem,
                    device_reason,
                });
            }
            SolverKind::Paper => {
                let recipe = paper::recipe(&problem, settings, device);
                (Trainer::new(problem.clone(), recipe, device, clock)?, None)
            }
            SolverKind::Neural => {
                let mut plan = match checkpoint.as_ref().and_then(|checkpoint| checkpoint.plan.clone()) {
                    Some(saved) => Plan::restore(&problem, saved)?,
                    None => {
                        let (plan, outlook) = Plan::new(&problem, clock)?;
                        let may_stop = clock.leaves_no_time_to_train()
                            || (outlook != Outlook::Trainable
                                && !neural::asks_for_training(&problem, warm_start));
                        if let Some(work) =
                            may_stop.then(|| Self::as_planned(&problem, &plan, outlook, clock)).flatten()
                        {
                            return Ok(Self { problem, work, device_reason });
                        }
                        plan
                    }
                };
                (neural::trainer(&problem, &mut plan, warm_start, device, clock)?, Some(plan.saved))
            }
        };
        checkpoint.iter().try_for_each(|checkpoint| trainer.resume(checkpoint))?;
        Ok(Self { problem, work: Work::Training(Box::new(trainer), plan), device_reason })
    }

    fn exactly(problem: &Arc<Problem>, device_reason: String, clock: Clock) -> Result<Work, SolveError> {
        let finer =
            problem.substeps().and_then(|least| problem.with_substeps(plan::exact_substeps(problem, least)));
        let exact::Solution { controller, cost, is_optimal, risks, stop_reason, iterations } =
            exact::solve(finer.as_ref().unwrap_or(problem))?;
        let reason = "a Gaussian stays Gaussian under linear dynamics and affine feedback";
        let mut training = untrained(reason, device_reason, clock);
        (training.kl_weight, training.iterations, training.stop_reason) =
            (problem.kl_weight(), iterations, stop_reason);
        training.substeps = finer.as_ref().unwrap_or(problem).substeps();
        let mut report = judge::report(problem, &controller, training, is_optimal.then_some(cost))?;
        for (index, (measured, risk)) in report.requirements.iter().zip(risks).enumerate() {
            report.warnings.extend((!measured.met).then(|| {
                format!(
                    "By the policy's exact moments, the true rate of constraints/require/{index} is at most {risk:.3e}, \
                     so the measured excess comes from sampling. Another solver.seed draws other trajectories."
                )
            }));
        }
        Ok(Work::solved(Policy { problem: problem.clone(), controller, report }, cost))
    }

    /// The plan as the policy. `None` if it looked good, but its report disagrees.
    fn as_planned(job: &Arc<Problem>, plan: &Plan, outlook: Outlook, clock: Clock) -> Option<Work> {
        let (controller, figures) = (plan.saved.policy(), &plan.saved.figures);
        let is_late = clock.leaves_no_time_to_train();
        let reason = match outlook {
            _ if is_late => "there was only time to plan, so nothing was trained",
            Outlook::Hopeless => "no path was found even for the mean start, so nothing was trained",
            _ => "the affine plan is good enough, so nothing was trained; set solver.max_seconds to train on",
        };
        let mut training = untrained(reason, "planning runs on a CPU".to_owned(), clock);
        (training.kl_weight, training.substeps) =
            (job.has_targets().then_some(figures.weight), figures.substeps);
        if is_late {
            (training.interrupted, training.stop_reason) = (clock.is_interrupted(), StopReason::MaxSeconds);
        }
        let report = judge::report(job, &controller, training, plan::optimum(&plan.problem)).ok()?;
        let stands = report.constraints_met || outlook == Outlook::Hopeless || plan.is_decided || is_late;
        let kl: f64 =
            report.waypoints.iter().filter_map(|waypoint| waypoint.moment_kl).chain(report.moment_kl).sum();
        let cost = report.running_cost + report.final_cost + figures.weight * kl;
        stands.then(|| Work::solved(Policy { problem: job.clone(), controller, report }, cost))
    }

    /// Works for a moment, and tells how the policy is doing. `None` means that it is time to [`Solve::finish`].
    pub fn step(&mut self) -> Result<Option<Metric>, SolveError> {
        Ok(match &mut self.work {
            Work::Training(trainer, _) => trainer.step(),
            Work::Solved(_, metric) => metric.take(),
        })
    }

    /// All that [`Solve::start`] needs to go on from here as if nothing had happened.
    pub fn checkpoint(&self) -> Option<Vec<u8>> {
        match &self.work {
            Work::Training(trainer, plan) => trainer.checkpoint(plan.as_ref()),
            Work::Solved(..) => None,
        }
    }

    /// The job with the substeps that the solver works with.
    pub fn flown_problem(&self) -> &Problem {
        match &self.work {
            Work::Training(trainer, _) => trainer.problem(),
            Work::Solved(..) => &self.problem,
        }
    }

    /// The best policy so far.
    pub fn controller(&self) -> Option<Controller> {
        Some(match &self.work {
            Work::Training(trainer, _) => trainer.controller(),
            Work::Solved(policy, _) => policy.controller.clone(),
        })
    }

    pub fn finish(self) -> Result<Policy, SolveError> {
        let trainer = match self.work {
            Work::Training(trainer, _) => trainer,
            Work::Solved(policy, _) => return Ok(*policy),
        };
        let controller = trainer.controller();
        let report = judge::report(
            &self.problem,
            &controller,
            trainer.training(self.device_reason),
            plan::optimum(trainer.problem()),
        )?;
        Ok(Policy { problem: self.problem, controller, report })
    }
}

/// For an affine policy that was found from moments alone.
fn untrained(reason: &str, device_reason: String, clock: Clock) -> Training {
    let mut training = Training::default();
    (training.terminal_cost, training.terminal_cost_reason) = (TerminalCost::Moments, reason.to_owned());
    (training.device, training.device_reason) = ("cpu".to_owned(), device_reason);
    training.seconds = clock.seconds();
    training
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
