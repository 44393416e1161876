//! What was measured of a trained policy. `evaluate` fills it in.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Measured after training, on samples that training never saw, with the code that serves the policy.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Report {
    /// J: `running_cost + kl_weight·kl`. Null where the job has no `kl_weight`.
    pub cost: Option<f64>,
    /// `Σ_k E[u'Ru + x'Qx + V_k(x)]`.
    pub running_cost: f64,
    /// `Σ_k E[u'Ru]`.
    pub control_effort: f64,
    /// The largest absolute control on any sampled trajectory.
    pub peak_control: f64,
    /// KL(ρ_N ‖ ρ_f), entropy included. Null where it has no meaning.
    pub kl: Option<f64>,
    /// Whether the entropy in `kl` is a nearest-neighbour estimate.
    pub entropy_estimated: bool,
    /// The exact 2-Wasserstein distance from `w2_samples` final states to as many target samples.
    pub w2: f64,
    /// The same distance between two sets of target samples: what a perfect policy would show.
    pub w2_floor: f64,
    pub w2_samples: usize,
    /// The least |log det ∇F| over the samples, where F maps the first state to the last.
    pub min_abs_logdet: Option<f64>,
    /// The least log det ∇F over the samples.
    pub min_logdet: Option<f64>,
    pub invertibility: Invertibility,
    /// The share of trajectories that are inside a keep-out shape at some step.
    pub collision_rate: f64,
    /// An upper bound on the true collision rate, at 95% confidence. Null without keep-out shapes.
    pub collision_rate_bound: Option<f64>,
    /// The share of trajectories with a straight segment between two steps that cuts a keep-out shape.
    pub segment_collision_rate: f64,
    /// For a mixture target, the share of final states that belongs to each component.
    pub mode_shares: Option<Vec<f64>>,
    pub constraints_met: bool,
    /// What falls short, by how much, and what to change.
    pub warnings: Vec<String>,
    /// What the `exact` solver reaches on this job, where it applies.
    pub optimum: Option<f64>,
    /// `(cost − optimum)/optimum`, with `running_cost` where there is no `kl_weight`.
    pub optimality_gap: Option<f64>,
    /// How many trajectories the figures come from.
    pub samples: usize,
    #[serde(flatten)]
    pub training: Training,
}

/// How the policy was found.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Training {
    pub terminal_cost: TerminalCost,
    /// Why that terminal cost was used.
    pub terminal_cost_reason: String,
    /// The terminal cost's weight: the job's, or the one that the solver found. Null for a hard end.
    pub kl_weight: Option<f64>,
    pub stop_reason: StopReason,
    pub iterations: u64,
    /// Time spent solving, without the queue and without this report.
    pub seconds: f64,
    /// `cpu` or `cuda`.
    pub device: String,
}

/// How the solver compared the final states with the target.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum TerminalCost {
    /// The KL divergence, through the closed loop's log-determinant.
    #[default]
    Likelihood,
    /// A distance between samples, which needs no density and no invertibility.
    Samples,
    /// The mean and the covariance, as the `exact` solver does.
    Moments,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum StopReason {
    #[default]
    Converged,
    MaxSeconds,
    MaxIterations,
}

/// Whether the map from the first state to the last is one-to-one, which the likelihood assumes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Invertibility {
    pub status: InvertibilityStatus,
    /// `certified`: 1 minus the worst step's contraction bound. `sampled`: the least ratio of a
    /// step's determinant to that step's mean. Positive is safe.
    pub margin: Option<f64>,
    /// What the status rests on.
    pub basis: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum InvertibilityStatus {
    /// Proved for every state, from the stored weights.
    Certified,
    /// No sampled trajectory folds, but there is no proof.
    Sampled,
    #[default]
    NotApplicable,
}
