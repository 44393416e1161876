//! The sizes and the stopping rule that a learning solver runs with. Solvers and estimates both read them here.

use super::{Problem, SolverKind};

/// `neural`'s tolerance and shortest run. Whoever gives `max_seconds` is ready to wait for small gains,
/// which hide in the noise of a short run.
const BRISK: (f64, u64) = (0.08, SHORTEST_RUN);
const PATIENT: (f64, u64) = (0.001, 10_000);
pub const SHORTEST_RUN: u64 = 200;
/// A family's one network learns more at each iteration than those of the steps, and needs more of them.
const FAMILY: (f64, u64) = (0.04, 400);
/// Two layers of this width still answer within a microsecond.
const WIDEST_FAMILY: usize = 48;

/// A run converges in at most about this many iterations, divided by its tolerance.
const ITERATIONS_AT_UNIT_TOLERANCE: f64 = 160.0;
/// An operation of a step, with its derivatives, in the graphs of the planner and the rollout.
const BYTES_PER_OPERATION: usize = 2000;
/// What an ordinary core sustains on these workloads.
pub(super) const OPERATIONS_PER_SECOND: f64 = 1e10;

#[derive(Clone, Debug, PartialEq)]
pub struct TrainingSettings {
    /// Empty for the `exact` solver.
    pub hidden: Vec<usize>,
    pub batch_size: usize,
    pub tolerance: f64,
    /// No verdict on convergence comes before this many iterations.
    pub shortest_run: u64,
    pub max_iterations: u64,
}

impl TrainingSettings {
    /// The job's settings over its solver's defaults. `inherited` are the hidden widths of a warm start.
    pub fn new(problem: &Problem, inherited: Option<Vec<usize>>) -> Self {
        let solver = &problem.spec.solver;
        let is_patient = solver.max_seconds.is_some() && solver.tolerance.is_none();
        let width = (4 * problem.plant.observed()).next_multiple_of(16).clamp(32, 96);
        let (hidden, batch_size, (tolerance, shortest_run), max_iterations) = match solver.kind() {
            SolverKind::Neural if problem.is_family() => {
                (vec![width.min(WIDEST_FAMILY); 2], 256, if is_patient { PATIENT } else { FAMILY }, 20_000)
            }
            SolverKind::Neural => (vec![width], 512, if is_patient { PATIENT } else { BRISK }, 20_000),
            SolverKind::Paper => (vec![64; 4], 256, (0.01, SHORTEST_RUN), 5_000),
            SolverKind::Exact => (Vec::new(), 0, (0.0, 0), 0),
        };
        Self {
            hidden: inherited.or_else(|| solver.hidden.clone()).unwrap_or(hidden),
            batch_size: problem.with_partners(solver.batch_size.unwrap_or(batch_size)),
            tolerance: solver.tolerance.unwrap_or(tolerance),
            shortest_run,
            max_iterations: solver.max_iterations.unwrap_or(max_iterations),
        }
    }

    /// Over all steps.
    pub fn network_weights(&self, problem: &Problem) -> usize {
        let widths = [&[problem.plant.observed()], self.hidden.as_slice(), &[problem.controls()]].concat();
        problem.stages() * widths.windows(2).map(|pair| (pair[0] + 1) * pair[1]).sum::<usize>()
    }

    pub fn expected_iterations(&self) -> f64 {
        (ITERATIONS_AT_UNIT_TOLERANCE / self.tolerance.abs())
            .max(self.shortest_run as f64)
            .min(self.max_iterations as f64)
    }

    /// A rough time for one iteration on a CPU.
    pub fn iteration_seconds(&self, problem: &Problem, threads: usize) -> f64 {
        let networks =
            (self.network_weights(problem) / problem.stages() * problem.horizon() * passes(problem)) as f64;
        let operations = networks + (problem.horizon() * step_operations(problem)) as f64;
        6.0 * self.batch_size as f64 * operations / (OPERATIONS_PER_SECOND * threads as f64)
    }

    pub fn training_bytes(&self, problem: &Problem) -> f64 {
        let values = (problem.states() + self.hidden.iter().sum::<usize>()) * passes(problem);
        // The optimiser keeps a covariance and its eigenvectors on both sides of each matrix.
        let curvature: usize = self.hidden.iter().map(|width| 4 * width * width).sum();
        let per_step = curvature as f64
            + self.batch_size as f64 * (2 * values + problem.plant.advance.instructions.len()) as f64;
        let graphs = (BYTES_PER_OPERATION * step_operations(problem)) as f64;
        graphs + 4.0 * (8.0 * self.network_weights(problem) as f64 + problem.horizon() as f64 * per_step)
    }
}

/// The log-determinant carries one tangent per control beside each value.
fn passes(problem: &Problem) -> usize {
    1 + problem.controls()
}

/// What one sample costs at one step, besides its network.
fn step_operations(problem: &Problem) -> usize {
    problem.plant.advance.instructions.len() + problem.term_operations()
}
