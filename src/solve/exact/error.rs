//! Why the exact solver has no policy to give.

use drover::job::Invalid;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", .0.detail)]
    OutsideClass(#[from] Invalid),
    #[error(
        "the target's mean is out of reach: within the horizon the controls cannot move the state in every \
         direction, and at the nearest end, coordinate {coordinate} has the mean {reached:.6e} where the target \
         has {wanted:.6e}; lengthen `horizon`, add a control, move `target.mean`, or leave that coordinate out \
         of `target.dims`"
    )]
    Mean { coordinate: usize, reached: f64, wanted: f64 },
    #[error(
        "the target's covariance is out of reach: at the nearest end, the standard deviation is still \
         {ratio:.6} times the target's, in a direction mostly along coordinate {coordinate}; widen \
         `target.covariance`, lower `dynamics.noise`, lengthen `horizon`, or set `cost.kl_weight` for a soft end"
    )]
    TooWide { coordinate: usize, ratio: f64 },
    #[error(
        "the target's covariance is out of reach: at the nearest end, the standard deviation is only \
         {ratio:.6} times the target's, in a direction mostly along coordinate {coordinate}; narrow \
         `target.covariance`, lengthen `horizon`, or set `target.within` to true"
    )]
    TooNarrow { coordinate: usize, ratio: f64 },
    #[error(
        "the target's covariance is out of reach: it spreads in {wanted} directions, but this start and \
         plant let feedback spread the state in at most {available}; give `initial.covariance` variance in more \
         directions, or set `target.within` to true"
    )]
    Rank { wanted: usize, available: usize },
    #[error(
        "the relaxation is not lossless here: its optimum adds randomness at step {step}, which no feedback \
         can do. A singular `initial.covariance` or a singular A causes this; give the start some variance in \
         every direction, set `target.within` to true, or use the `neural` solver"
    )]
    Lossy { step: usize },
    #[error(
        "the semidefinite program could not be solved accurately ({cause}), which happens when the target is \
         barely within reach; widen `target.covariance`, lengthen `horizon`, use a moderate `cost.kl_weight`, \
         or use the `neural` solver"
    )]
    Inaccurate { cause: String },
    #[error(
        "{} is broken at step {}, before any control can act on it, so that this requirement's risk comes to \
         {chance:.3e} against the {risk} allowed; move or narrow `initial`, begin `at` later, or raise `risk`",
        .place.label, .place.step
    )]
    Start { place: Place, chance: f64, risk: f64 },
    #[error(
        "`risk` is 0, but at step {} the value in {} is Gaussian, and passes any limit now and then; \
         give a small `risk`, such as 1e-6",
        .0.step, .0.label
    )]
    NoRisk(Place),
    #[error(
        "no affine policy was found that holds this requirement to its risk of {risk} along with the rest of \
         the job: it falls furthest short on {} at step {}; relax it there, narrow its `at`, raise its `risk`, \
         lengthen `horizon`, or check that the target and the other requirements allow it",
        .place.label, .place.step
    )]
    Unheld { place: Place, risk: f64 },
    #[error("{} has no finite value at step {}; correct it, or leave that step out of `at`", .0.label, .0.step)]
    NotFinite(Place),
    #[error("{cause}")]
    Waypoint { pointer: String, cause: String },
    #[error("the plant blows up: its moments grow past what floating point can hold; shorten `horizon`")]
    Overflow,
    #[error(
        "the `exact` solver did not finish within {seconds} s, and has no policy until it does; \
         raise `solver.max_seconds`, or use the `neural` solver"
    )]
    OutOfTime { seconds: f64 },
}

/// One comparison of a requirement, at one step.
#[derive(Debug)]
pub struct Place {
    pub pointer: String,
    pub label: String,
    pub step: usize,
}

impl Error {
    /// The field of the job that the error is about.
    pub fn pointer(&self) -> &str {
        match self {
            Self::OutsideClass(invalid) => &invalid.pointer,
            Self::Mean { .. } => "/target/mean",
            Self::TooWide { .. } | Self::TooNarrow { .. } | Self::Rank { .. } => "/target/covariance",
            Self::Lossy { .. } | Self::Inaccurate { .. } => "/solver/type",
            Self::Start { place, .. }
            | Self::Unheld { place, .. }
            | Self::NoRisk(place)
            | Self::NotFinite(place) => &place.pointer,
            Self::Waypoint { pointer, .. } => pointer,
            Self::Overflow => "/dynamics",
            Self::OutOfTime { .. } => "/solver/max_seconds",
        }
    }
}
