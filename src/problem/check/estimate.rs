//! What a job will need, roughly, from its sizes alone.

use crate::problem::invalid::{At, Invalid, require};
use crate::problem::limits::{Limits, at_most};
use crate::problem::spec::SolverKind;
use crate::problem::{Law, Problem};

const MIB: f64 = 1024.0 * 1024.0;
/// A worker with libtorch loaded, before it has a job.
const IDLE_BYTES: f64 = 300.0 * MIB;
/// What two ordinary cores sustain on these workloads.
const OPERATIONS_PER_SECOND: f64 = 2e10;
/// Stand-ins for what the solvers choose when the job does not.
const USUAL_ITERATIONS: u64 = 2000;
const USUAL_BATCH_SIZE: usize = 512;

/// Good to an order of magnitude. It turns away jobs that could never finish, and predicts nothing finer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub memory_mib: f64,
    pub seconds: f64,
}

impl Problem {
    pub fn estimate(&self) -> Estimate {
        let solver = &self.spec.solver;
        let (bytes, operations) =
            if solver.kind() == SolverKind::Exact { self.program_needs() } else { self.training_needs() };
        let points = |(_, law): (usize, &Law)| if let Law::Samples(points) = law { points.len() } else { 0 };
        let samples: usize =
            self.initial.factors().into_iter().chain(self.target.factors()).map(points).sum();
        Estimate {
            // Samples are held whole, split, and whitened.
            memory_mib: (IDLE_BYTES + bytes + 24.0 * samples as f64) / MIB,
            seconds: (operations / OPERATIONS_PER_SECOND).min(solver.max_seconds.unwrap_or(f64::INFINITY)),
        }
    }

    fn hidden_widths(&self) -> &[usize] {
        match self.spec.solver.kind() {
            SolverKind::Exact => &[],
            SolverKind::Paper => self.spec.solver.hidden.as_deref().unwrap_or(&[64; 4]),
            SolverKind::Neural if self.states() > 8 => self.spec.solver.hidden.as_deref().unwrap_or(&[96]),
            SolverKind::Neural => self.spec.solver.hidden.as_deref().unwrap_or(&[32]),
        }
    }

    /// Over all steps.
    fn network_weights(&self) -> usize {
        let widths = [&[self.states()], self.hidden_widths(), &[self.controls()]].concat();
        self.horizon() * widths.windows(2).map(|pair| (pair[0] + 1) * pair[1]).sum::<usize>()
    }

    /// Bytes and operations to train networks.
    fn training_needs(&self) -> (f64, f64) {
        let solver = &self.spec.solver;
        let batch = solver.batch_size.unwrap_or(USUAL_BATCH_SIZE) as f64;
        let (steps, weights) = (self.horizon() as f64, self.network_weights() as f64);
        // The log-determinant carries one tangent per control beside each value.
        let passes = 1.0 + self.controls() as f64;
        let values = (self.states() + self.hidden_widths().iter().sum::<usize>()) as f64 * passes;
        let plant = (self.plant.advance.instructions.len() + 8 * self.spec.obstacles.len()) as f64;
        // The optimiser keeps a covariance and its eigenvectors on both sides of each matrix.
        let curvature: f64 = self.hidden_widths().iter().map(|&width| 4.0 * (width * width) as f64).sum();
        let bytes = 4.0 * (8.0 * weights + steps * curvature + batch * steps * (2.0 * values + plant));
        let iterations = match solver.max_iterations {
            Some(iterations) if solver.tolerance == Some(0.0) => iterations,
            given => given.map_or(USUAL_ITERATIONS, |iterations| iterations.min(USUAL_ITERATIONS)),
        };
        (bytes, iterations as f64 * 6.0 * batch * (weights * passes + steps * plant))
    }

    /// Bytes and operations for the semidefinite program, which has one dense block for each step.
    fn program_needs(&self) -> (f64, f64) {
        let side = (self.states() + self.controls()) as f64;
        let (block, steps) = (side * (side + 1.0) / 2.0, self.horizon() as f64);
        (120.0 * steps * block.powi(2), 500.0 * steps * block.powi(3))
    }
}

pub(super) fn network_size(problem: &Problem, limits: &Limits) -> Result<(), Invalid> {
    let (weights, limit) = (problem.network_weights(), limits.max_network_weights);
    at_most(weights, "network weights over all steps", limit, "--max-network-weights")
        .at("hidden")
        .at("solver")
}

pub(super) fn resources(problem: &Problem, limits: &Limits) -> Result<(), Invalid> {
    let Estimate { memory_mib, seconds } = problem.estimate();
    let remedy = match problem.spec.solver.kind() {
        SolverKind::Exact => "shorten `horizon` or use the `neural` solver",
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
