//! What a job will need, roughly, from its sizes alone.

use crate::job::invalid::{At, Invalid, require};
use crate::job::limits::{Limits, at_most};
use crate::job::settings::{OPERATIONS_PER_SECOND, TrainingSettings};
use crate::job::spec::SolverKind;
use crate::job::{Law, Problem};

const MIB: f64 = 1024.0 * 1024.0;
/// A worker with libtorch loaded, before it has a job.
const IDLE_BYTES: f64 = 300.0 * MIB;
/// Times are estimated for a small machine.
const CORES: usize = 2;
const USUAL_ROUNDS: f64 = 20.0;

/// Good to an order of magnitude. It turns away jobs that could never finish, and predicts nothing finer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub memory_mib: f64,
    pub seconds: f64,
}

impl Problem {
    pub fn estimate(&self) -> Estimate {
        self.estimate_with(&TrainingSettings::new(self, None))
    }

    /// Refuses a job that would pass a limit on its network, its memory or its time under `settings`.
    pub(crate) fn check_resources(
        &self,
        settings: &TrainingSettings,
        limits: &Limits,
    ) -> Result<(), Invalid> {
        network_size(self, settings, limits)?;
        memory_and_time(self, settings, limits)
    }

    fn estimate_with(&self, settings: &TrainingSettings) -> Estimate {
        let solver = &self.spec.solver;
        let (bytes, seconds) = match solver.kind() {
            SolverKind::Exact => self.program_needs(),
            _ => (
                settings.training_bytes(self),
                settings.expected_iterations() * settings.iteration_seconds(self, CORES),
            ),
        };
        let points = |(_, law): (usize, &Law)| law.points().map_or(0, |points| points.len());
        let laws = self.targets().map(|target| &target.law).chain([&self.initial]);
        let samples: usize = laws.flat_map(Law::factors).map(points).sum();
        Estimate {
            // Samples are held whole, split, and whitened.
            memory_mib: (IDLE_BYTES + bytes + 24.0 * samples as f64) / MIB,
            seconds: seconds.min(solver.max_seconds.unwrap_or(f64::INFINITY)),
        }
    }

    /// Bytes and seconds for the semidefinite program, which has one dense block for each step.
    fn program_needs(&self) -> (f64, f64) {
        let side = (self.states() + self.controls()) as f64;
        let (block, steps) = (side * (side + 1.0) / 2.0, self.horizon() as f64);
        // Requirements that bind take one program for each round.
        let programs = if self.constraints.is_empty() { 1.0 } else { USUAL_ROUNDS };
        (
            120.0 * steps * block.powi(2),
            programs * 500.0 * steps * block.powi(3) / (OPERATIONS_PER_SECOND * CORES as f64),
        )
    }
}

pub(super) fn network_size(
    problem: &Problem,
    settings: &TrainingSettings,
    limits: &Limits,
) -> Result<(), Invalid> {
    let (weights, limit) = (settings.network_weights(problem), limits.max_network_weights);
    at_most(weights, "network weights over all steps", limit, "--max-network-weights")
        .at("hidden")
        .at("solver")
}

fn memory_and_time(problem: &Problem, settings: &TrainingSettings, limits: &Limits) -> Result<(), Invalid> {
    let Estimate { memory_mib, seconds } = problem.estimate_with(settings);
    let remedy = match problem.spec.solver.kind() {
        SolverKind::Exact => "shorten `horizon` or use the `neural` solver",
        _ if problem.spec.solver.tolerance.is_some() => {
            "lower `horizon`, `solver.batch_size`, `solver.hidden` or `solver.max_iterations`"
        }
        _ => "lower `horizon`, `solver.batch_size` or `solver.hidden`",
    };
    require!(
        memory_mib <= limits.max_job_memory_mib as f64,
        "/solver",
        "the job would need about {memory_mib:.0} MiB of memory, over the limit of {} MiB; \
         {remedy}, or raise --max-job-memory-mib",
        limits.max_job_memory_mib
    );
    require!(
        seconds <= limits.max_job_seconds as f64,
        "/solver/max_seconds",
        "the job would run for about {seconds:.0} s, over the limit of {} s; \
         set `solver.max_seconds` within it, {remedy}, or raise --max-job-seconds",
        limits.max_job_seconds
    );
    Ok(())
}
