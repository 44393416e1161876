//! The numbers that the exact solver rests on, each with its reason.

use std::ops::RangeInclusive;

// What counts as zero.

/// An eigenvalue of a correlation matrix below this is rounding error. Validation uses the same limit.
pub const NO_CORRELATED_VARIANCE: f64 = 1e-12;
/// A spread or a response this small, beside the terms that make it up, is rounding error.
pub const NO_SPREAD: f64 = 1e-11;
/// In scaled coordinates, a variance below this is Clarabel's own error.
pub const NO_SCALED_VARIANCE: f64 = 1e-11;
/// The relative error that a sum over a horizon's steps can gather in double precision.
pub const ROUNDING: f64 = 1e-12;

// Clarabel.

/// Well-scaled programs take 10 to 40 iterations, so one that takes this many has stalled.
pub const MAX_ITERATIONS: u32 = 100;
/// The gains are read off a nearly singular solution, and keep only about half of its digits.
pub const TOLERANCE: f64 = 1e-10;
/// For a pass that follows one which was not accurate enough.
pub const TIGHT_TOLERANCE: f64 = 1e-12;
/// Exponential cones fail past this ratio of λ to the regulator's weight.
/// A lesser weight still gives a lower bound, and an end to expand around.
pub const MAX_CONE_WEIGHT: f64 = 1e6;
/// In the search for the nearest end, this price on effort keeps the set of solutions bounded.
pub const SLIGHT_PRICE: f64 = 1e-8;

// The regulator's weight.

/// The powers of ten that are tried. Unstable plants need the low ones, barely reachable targets the high.
pub const WEIGHT_DECADES: RangeInclusive<i32> = -12..=20;
/// With less than this share of the strongest influence on the end, the pushes would be far from size one.
pub const LEAST_INFLUENCE: f64 = 0.1;
/// Mismatches this close, relatively and absolutely, count as equal, and the gentler weight wins.
pub const SAME_MISMATCH: f64 = 0.01;
/// Clarabel's errors scale with the weight, so a weight this many times the cost drowns it.
pub const DROWNING_WEIGHT: f64 = 30.0;

// Accepting an answer.

/// Most jobs take one pass. A soft end under a huge weight needs the rest for Newton's method.
pub const PASSES: usize = 4;
/// A relative error, in the cost and in the final variances, that ends the passes.
pub const GOOD_ERROR: f64 = 1e-6;
/// The most such error that a policy may have.
pub const MAX_ERROR: f64 = 1e-5;
/// A cost near zero has no relative error, so it is judged against this share of the regulator's weight.
pub const LEAST_COST: f64 = 1e-3;
/// The most that a hard end's mean may miss by, in the target's deviations.
pub const MAX_MEAN_MISS: f64 = 1e-6;
/// One solve gives the means. Two more remove its rounding error (iterative refinement).
pub const MEAN_SOLVES: usize = 3;
/// A push with this much scaled variance that the state does not explain is random, and not just inexact.
pub const RANDOM_PUSH: f64 = 1e-2;

// Gauss–Newton steps that land the gains on the target.

/// They converge quadratically where they converge at all.
pub const LANDING_STEPS: usize = 12;
/// The line search.
pub const LANDING_LENGTHS: [f64; 3] = [1.0, 0.5, 0.1];
/// A step must shrink the miss to this share, or what is left is out of the gains' reach.
pub const LANDING_PROGRESS: f64 = 0.95;
/// A relative ridge, just above rounding error, that leaves alone what no gain can move.
pub const LANDING_RIDGE: f64 = 1e-14;

// Allocating a requirement's risk.

/// The chance, over all requirements, that the report's sample shows one as missed although it holds.
pub const FALSE_ALARM: f64 = 0.01;
/// A round aims at this share of the limit, so that it passes before its correlations have quite settled.
pub const AIM: f64 = 0.995;
/// The half-spaces that are left out of a program take at most this share of the limit together.
pub const NEGLIGIBLE: f64 = 1e-3;
/// The knots of the piecewise-linear tail, as changes in the logarithm of a half-space's risk. They are
/// close where the allocation settles, and far apart so that a round can move much.
pub const KNOTS: [f64; 7] = [-2.5, -0.8, -0.2, 0.0, 0.2, 0.8, 2.5];
/// Knots closer than this, in deviations, would give a chord whose slope is rounding error.
pub const LEAST_KNOT_GAP: f64 = 1e-3;
/// The share of the way to the vertex of the tangent's parabola that a score may fall in one round.
pub const LONGEST_FALL: f64 = 0.9;
/// The most that the deviation at a tangent shrinks in a round. A tangent at zero would forbid any variance.
pub const TANGENT_SHRINK: f64 = 4.0;
/// The least deviation at a tangent, in scaled coordinates. Its square is Clarabel's tolerance.
pub const LEAST_TANGENT: f64 = 1e-5;
/// Each half-space is kept by this much in scaled coordinates, well past Clarabel's error.
pub const CLEARANCE: f64 = 1e-7;
/// A shortfall below this many deviations changes a risk by less than [`AIM`] leaves spare.
pub const NO_SHORTFALL: f64 = 1e-4;

// The rounds of the convex–concave procedure.

/// Most jobs settle in 5 to 20.
pub const ROUNDS: usize = 60;
/// A relative change of J that ends the rounds. It is far below what the margin for sampling costs.
pub const SETTLED: f64 = 2e-5;
/// After this many rounds with no better policy, the rounds are going in circles.
pub const PATIENCE: usize = 6;
/// The price of a scaled shortfall: at first, its growth while one remains, and the most. Multipliers are
/// about one in those units, and past the most the cost would drown in Clarabel's tolerance.
pub const PENALTY: f64 = 30.0;
pub const PENALTY_GROWTH: f64 = 4.0;
pub const MAX_PENALTY: f64 = 1e6;
/// After this many rounds in a row with a shortfall, the penalty and the tangents have reached their limits.
pub const SHORT_ROUNDS: usize = 10;
/// The further rounds that a job then gets with no margin for sampling, and with [`LEEWAY`].
pub const LAST_ROUNDS: usize = 3;
/// How far a hard end's mean may then miss, in the target's deviations. It lets a plant without
/// randomness end on the edge of a requirement, as in `v >= 0` and a stop.
pub const LEEWAY: f64 = 1e-3;
/// The share of the last guess that stays in the next. It keeps a soft end's guess definite.
pub const GUESS_DAMPING: f64 = 0.1;
