//! The job as it is written.

#[derive(Clone, Debug, Default)]
pub struct JobSpec {
    pub solver: SolverSpec,
}

#[derive(Clone, Debug, Default)]
pub struct SolverSpec {
    pub seed: Option<u64>,
}
