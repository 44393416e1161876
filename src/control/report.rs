//! What was measured of a trained policy. `judge` fills it in.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Measured after training, on samples that training never saw, with the code that serves the policy.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Report {
    /// J: `running_cost + final_cost + kl_weight·kl`, with each waypoint's `kl` too. Null for a job that is only to reach its target.
    pub cost: Option<f64>,
    /// The mean of every cost that is summed over the steps.
    pub running_cost: f64,
    /// The mean of `cost.final`.
    #[serde(default)]
    pub final_cost: f64,
    /// `Σ_k E[u'Ru]`.
    pub control_effort: f64,
    /// The largest absolute control on any sampled trajectory.
    pub peak_control: f64,
    /// KL(ρ_N ‖ ρ_f), entropy included. Null where it has no meaning. For a `within` target, the part
    /// that the mean's error and the too-wide directions make.
    pub kl: Option<f64>,
    /// Whether the entropy in `kl` is a nearest-neighbour estimate.
    pub entropy_estimated: bool,
    /// The KL divergence between the Gaussian fits of the end and the target. For a `within` target, the same as `kl`.
    #[serde(default)]
    pub moment_kl: Option<f64>,
    /// How often the best of several classifiers tells a final state from a sample of the target: 0.5 is chance.
    /// Null where the end may be narrower than the target.
    #[serde(default)]
    pub told_apart: Option<f64>,
    /// The exact 2-Wasserstein distance from `w2_samples` final states to as many target samples.
    pub w2: f64,
    /// The same distance between two sets of target samples: what a perfect policy would show.
    pub w2_floor: f64,
    /// 0 for a job without a target, which has no W2.
    pub w2_samples: usize,
    /// The least |log det ∇F| over the samples, where F maps the first state to the last.
    pub min_abs_logdet: Option<f64>,
    /// The least log det ∇F over the samples.
    pub min_logdet: Option<f64>,
    pub invertibility: Invertibility,
    /// The share of trajectories that touch a keep-out shape, at a step or on the straight segment between two.
    pub collision_rate: f64,
    /// An upper bound on the true collision rate, at 95% confidence. Null without keep-out shapes.
    pub collision_rate_bound: Option<f64>,
    /// The same as `collision_rate`.
    pub segment_collision_rate: f64,
    /// One for each entry of `constraints.require`, in order.
    #[serde(default)]
    pub requirements: Vec<RequirementReport>,
    /// One for each of the job's `waypoints`, in order. The figures above are the target's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub waypoints: Vec<WaypointReport>,
    /// How the policy does across each input and each uncertain parameter. The other figures pool them all.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ranges: Vec<RangeReport>,
    /// For a stationary policy: how it does beyond the horizon.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub long_run: Option<LongRun>,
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

/// How near the trajectories come to a waypoint. Each figure means what the report's own does for the target.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct WaypointReport {
    pub step: usize,
    /// Whether it is reached. Under a `kl_weight`, one that is missed need not fail `constraints_met`.
    pub met: bool,
    pub kl: Option<f64>,
    pub entropy_estimated: bool,
    pub moment_kl: Option<f64>,
    pub told_apart: Option<f64>,
    pub w2: f64,
    pub w2_floor: f64,
    pub w2_samples: usize,
    pub mode_shares: Option<Vec<f64>>,
}

/// How often one entry of `constraints.require` is broken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct RequirementReport {
    /// The share of trajectories that ever break it.
    pub rate: f64,
    /// An upper bound on the true rate, at 95% confidence.
    pub rate_bound: f64,
    /// The share that the job allows.
    pub risk: f64,
    pub met: bool,
}

/// The trajectories, sorted by one input or uncertain parameter and cut into equal parts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct RangeReport {
    pub name: String,
    /// False for a parameter.
    pub is_input: bool,
    /// From the least values to the greatest.
    pub parts: Vec<RangePart>,
    /// The place of the part that breaks most; where none stands out, of that which ends furthest off, or costs most.
    pub worst: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct RangePart {
    /// The least and the greatest value that was simulated.
    pub low: f64,
    pub high: f64,
    /// The mean of the running and the final cost.
    pub cost: f64,
    /// The share of trajectories that break a requirement or touch a keep-out shape.
    pub broken: f64,
    /// The root mean square distance of the end from the target's mean, in its deviations and for each of its
    /// coordinates. The target itself shows 1. Null without a target.
    pub target_distance: Option<f64>,
}

/// A stationary policy, simulated for several horizons in a row. Each list has an entry for each horizon.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct LongRun {
    /// Whether every later horizon stays finite and keeps the target and the requirements, and the cost does not climb.
    pub holds: bool,
    /// The mean of the running and the final cost.
    pub costs: Vec<f64>,
    /// The share of trajectories that break a requirement or touch a keep-out shape.
    pub broken: Vec<f64>,
    /// How many trajectories the figures come from.
    pub samples: usize,
}

/// How the policy was found.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Training {
    pub terminal_cost: TerminalCost,
    /// Why that terminal cost was used.
    pub terminal_cost_reason: String,
    /// The terminal cost's weight: the job's, or the one that the solver found. Null for a hard end.
    pub kl_weight: Option<f64>,
    pub stop_reason: StopReason,
    /// Whether Ctrl-C cut `drover solve` short. The `stop_reason` is then `max_seconds`.
    #[serde(default)]
    pub interrupted: bool,
    pub iterations: u64,
    /// Time spent solving, without the queue and without this report.
    pub seconds: f64,
    /// `cpu` or `cuda`.
    pub device: String,
    /// Why that device was used. Empty in policies that are older than this field.
    #[serde(default)]
    pub device_reason: String,
    /// For a plant under `rk4`: the substeps that the policy was made for, which are at least the job's. The figures come from more.
    #[serde(default)]
    pub substeps: Option<usize>,
}

/// How the solver compared the final states with the target.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum TerminalCost {
    /// The KL divergence, through the closed loop's log-determinant.
    #[default]
    Likelihood,
    /// A distance between samples, which needs no density and no invertibility. Also for a job with no target.
    Samples,
    /// The mean and the covariance, as for the `exact` solver, a `within` target, and a plan that needed no training.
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
