//! The planner's constants.

/// The Gaussian fits of the laws.
pub mod fit {
    /// A start with no spread in some direction is planned as if it had this share of the usual width there.
    /// That keeps gains and frames finite, and gives the policy a response to states off the start.
    pub const INVENTED_SPREAD: f64 = 0.3;
    /// A state with no spread of its own gets what controls that vary by this share of their range give it, or
    /// failing that, this share of its mean.
    pub const CONTROL_SPREAD: f64 = 0.1;
    pub const SHARE_OF_MEAN: f64 = 0.01;
    /// For the moments of a start with angles, which have no closed form.
    pub const SAMPLES: usize = 4096;
}

/// What no policy can meet.
pub mod attainable {
    /// A target is widened to this many times the last step's noise, since earlier steps' is never wholly undone.
    pub const NOISE_ROOM: f64 = 1.5;
    /// The starts that requirements are tried on.
    pub const SAMPLES: usize = 4096;
}

/// The shares of `max_seconds`.
pub mod budget {
    /// Planning ends by then, so that there is time to train.
    pub const PLANNING: f64 = 0.6;
    /// If it ends past this share, the plan is the policy.
    pub const TOO_LATE_TO_TRAIN: f64 = 0.7;
    /// Training ends early by the time that the report is expected to take, up to this share.
    pub const REPORT: f64 = 0.5;
    /// It flies twice the trajectories with twice the substeps or more, after a last validation.
    pub const VALIDATIONS_PER_REPORT: f64 = 6.0;
    /// A stationary policy's takes this many times as long, for its ten horizons.
    pub const LONG_RUN: f64 = 2.5;
}

/// The substeps of RK4, where the job leaves them open.
pub mod substeps {
    /// The first guess tries this many points, with controls that vary by this share of their units.
    pub const PROBES: usize = 16;
    pub const CONTROL_SPREAD: f64 = 0.1;
    /// It accepts an error of this share of a step's own movement. An unstable integration is far above it.
    pub const LOCAL_ERROR: f64 = 0.03;
    pub const MOST_DOUBLINGS: usize = 8;
    /// The path is found again if its policy's error is larger, in deviations.
    pub const PLANNED_ERROR: f64 = 0.5;
    /// That happens at most so often, each time with at most this many times the substeps.
    pub const MOST_REFINEMENTS: usize = 3;
    pub const LONGEST_STRIDE: usize = 4;
    /// The `exact` solver's matrices are as accurate as its program.
    pub const MATRIX_ERROR: f64 = 1e-7;
}

/// Whether to train at all.
pub mod outlook {
    /// With their mirror images, enough to tell a cost's spread to a tenth of itself.
    pub const SAMPLES: usize = 256;
    /// Training gains only a part of what the spread costs, so this share of the cost is not worth its time.
    pub const SMALL_GAIN: f64 = 0.03;
    /// At this share of its size, the cloud feels only the cost's quadratic part.
    pub const SHRINK: f64 = 0.25;
    /// A cloud is narrow beside an obstacle that reaches this many of its deviations.
    pub const NARROW: f64 = 4.0;
    /// Room round obstacles that costs a larger share can be had for less by bending the cloud.
    pub const DEAR_ROOM: f64 = 0.15;
    /// A start in lumps whose spread costs this many times its mean's path may be gathered for nothing.
    pub const DEAR_GATHERING: f64 = 3.0;
    /// Training can bend a cloud round the shapes while no more than this share of it meets them.
    pub const FEW_COLLIDE: f64 = 0.6;
    /// In units of `max_kl`. The mean's miss must be beyond the errors of its samples.
    pub const OUT_OF_REACH: f64 = 20.0;
}

/// The planner's smooth model.
pub mod model {
    /// A kink is rounded over this share of what the cloud moves it by, so the error is far below any margin.
    pub const ROUNDING: f64 = 0.02;
    /// That movement is measured at this many points, with controls that vary by this share of their units.
    pub const PROBES: usize = 16;
    pub const USUAL_CONTROL_SPREAD: f64 = 0.1;
    /// A shape's corners are rounded over this share of its size.
    pub const GAUGE_ROUNDING: f64 = 0.01;
    /// The plant's Hessian is left out where its operations times its inputs pass this: it would take seconds to build.
    pub const LARGEST_CURVATURE: usize = 100_000;
    /// Steps that are evaluated side by side: enough to vectorise, few enough to stay in cache.
    pub const LANES: usize = 64;
}

/// Differential dynamic programming.
pub mod ddp {
    pub struct Damping {
        pub least: f64,
        /// Up to this, a small expected gain shows convergence and not just caution.
        pub usual: f64,
        pub most: f64,
        pub factor: f64,
    }

    /// At 1, a change of the whole path by its units is charged as much as it would cost.
    pub const DAMPING: Damping = Damping { least: 1e-6, usual: 1e-2, most: 1e8, factor: 5.0 };
    /// The first true path is the best under each of these.
    pub const FIRST_DAMPINGS: [f64; 4] = [0.0, 1e-2, 1.0, 1e2];
    pub const HALVINGS: i32 = 6;
    /// For each setting of the weights. An early end costs little, since the next one goes on from it.
    pub const ITERATIONS: usize = 50;
    /// As a share of the cost. It is well below what one barrier costs.
    pub const TOLERANCE: f64 = 1e-5;
    /// Iterations in a row that gain less than that, after which the path is taken as it is.
    pub const PATIENCE: usize = 4;
    /// A cost near zero is taken to have this share of the path's scale.
    pub const LEAST_SCALE: f64 = 1e-6;
    /// A way round the walls is expected to cost at least this share of it.
    pub const LEAST_DETOUR: f64 = 1e-2;
    /// A step leaves a control this share of the room that it had to a limit.
    pub const KEPT_ROOM: f64 = 0.1;
    /// The first guess of a control is zero if that leaves this share of its range to the nearer bound.
    pub const FIRST_ROOM: f64 = 0.05;
    /// A control's unit is this many times what it is seen to need, unless its range is less.
    pub const WIDEST_UNIT: f64 = 3.0;
}

/// Barriers in an augmented Lagrangian.
pub mod barrier {
    /// Before samples tune them, the barriers of each chance constraint cost about this share of the path.
    pub const FIRST_SHARE: f64 = 0.02;
    /// A row is settled when its slack is within this share of its true room.
    pub const SETTLED: f64 = 0.2;
    /// The usual growth of an augmented Lagrangian's penalty.
    pub const STIFFENING: f64 = 8.0;
    pub const MOST_UPDATES: usize = 16;
    /// No step takes a row further past its limit than this many of its sizes, or than it was. Too soft a penalty
    /// would otherwise let the path run off to where the plant means nothing, such as a negative mass.
    pub const FUNNEL: f64 = 1.0;
    /// In units of the path's cost. A softer wall would let the path slip through it, off its route.
    pub const WALL_STIFFNESS: f64 = 30.0;
    /// In the same units, for a requirement that is given up: enough to come about as near to it as a path can.
    pub const LOST_STIFFNESS: f64 = 30.0;
    /// Each that is given up takes a search of its own.
    pub const MOST_LOST: usize = 3;
}

/// The search for the weight that reaches the target, and for barriers in proportion to the cost.
pub mod weight {
    use std::ops::Range;

    pub const MOST_TRIALS: usize = 24;
    /// The miss, over the allowed one, at which the search ends.
    pub const CLOSE: Range<f64> = 0.95..1.02;
    /// Misses that differ by less than the first share are the same; by more than the second, clearly not.
    pub const SAME: f64 = 0.02;
    pub const OTHER: f64 = 0.05;
    /// The most that the weight changes in a trial, and in one after the miss has not moved.
    pub const STRIDE: f64 = 20.0;
    pub const LONGEST_STRIDE: f64 = 100.0;
    /// Trials without a change in the miss that end the search: before the weight has ever mattered, and after.
    pub const PATIENCE: [usize; 2] = [10, 2];
    /// A violation that keeps this share of itself through so many stiffenings in a row will not yield.
    pub const STALLED: f64 = 0.95;
    pub const MOST_STALLS: usize = 4;
    pub const MOST_RESCALINGS: usize = 4;
    /// Barriers follow the job's own costs, unless those are below this share of what the miss costs.
    pub const LEAST_MAGNITUDE: f64 = 0.1;
}

/// The first guesses of the path.
pub mod search {
    use std::ops::RangeInclusive;

    /// How many are tried in each round. The last is only for a search that has found nothing.
    pub const ROUNDS: [usize; 5] = [2, 2, 2, 2, 4];
    /// No round begins after this many operations: where two guesses agree on the best path, where only one has it,
    /// and where there is none. The first is about what a report takes.
    pub const CHEAP: usize = 400_000_000;
    pub const DEAR: usize = 4_000_000_000;
    pub const VAIN: usize = 20_000_000_000;
    /// Nor after this many guesses, one of each kind, if they all agree.
    pub const UNANIMOUS: usize = 5;
    /// Where the roadmap shows no way round the walls, a search that has found nothing ends after this many rounds.
    pub const WALLED_IN: usize = 2;
    /// Costs that differ by less than this share agree.
    pub const AGREEING: f64 = 0.01;
    /// A guess gets this many times the iterations of the quickest that succeeded, within a range.
    pub const LAGGARD: usize = 2;
    pub const ITERATIONS: RangeInclusive<usize> = 120..=400;
    /// The best path gets these too, if it was cut short.
    pub const FINISHING: usize = 600;
    /// Random controls are sums of this many slow cosines.
    pub const WAVES: usize = 5;
    /// Their size beside a detour, and the least share of a control's unit that they have.
    pub const GENTLE_WAVES: f64 = 0.1;
    /// A detour's distance from the straight line, as a share of the journey.
    pub const DETOUR: f64 = 0.4;
    /// Staying that far from its point would cost this many paths, so the path goes there.
    pub const SPRING: f64 = 200.0;
    /// A path is pulled along its route up to so many times, each this many times harder, until it is clear of the walls.
    pub const PULLS: usize = 3;
    pub const HARDER: f64 = 30.0;
    /// A smaller violation, as a share of its row's size, counts as none.
    pub const FEASIBLE: f64 = 1e-4;
    /// Below this one, the path that nearly keeps a row is worth more than one that gives it up.
    pub const CLEARLY_BROKEN: f64 = 0.02;
    /// A path whose cost rises by a larger share under more substeps has the search begin again.
    pub const EXPLOITED: f64 = 0.05;
    /// A cost that falls by this many times what the first guess's units could change it has no minimum.
    pub const BOTTOMLESS: f64 = 1e15;
    /// The share of the cost by which a later guess must win.
    pub const CLEARLY_BETTER: f64 = 1e-3;
}

/// Multiple shooting.
pub mod shooting {
    /// The prices of the gaps in turn, in units of the path's cost. The last leaves gaps that feedback can close.
    pub const PRICES: [f64; 5] = [1.0, 8.0, 64.0, 512.0, 4096.0];
    /// The constraints are this many times as stiff as the gaps.
    pub const HOLD: f64 = 30.0;
    /// Each price only leads to the next, so it is solved roughly.
    pub const ITERATIONS: usize = 20;
    pub const TOLERANCE: f64 = 1e-3;
}

/// The roadmap round walls.
pub mod route {
    /// Enough to find a gap of a twentieth of the journey in a plane.
    pub const NODES: usize = 1200;
    /// They are those of this many points that are clear.
    pub const DRAWS: usize = 5000;
    pub const NEIGHBOURS: usize = 16;
    /// Nodes lie within this many journeys of the middle.
    pub const REACH: f64 = 1.2;
    /// One in so many lies within this many journeys of the straight line.
    pub const NEAR_EVERY: usize = 3;
    pub const NEAR_REACH: f64 = 0.12;
    /// Up to so many ways are kept, out of so many searches. None is more than this many times as long as the first.
    pub const WAYS: usize = 3;
    pub const SEARCHES: usize = 6;
    pub const LONGEST: f64 = 1.6;
    /// After each search, the edges within this many journeys of its way count this many times as long.
    pub const SHUNNED_REACH: f64 = 0.06;
    pub const SHUNNED_FACTOR: f64 = 1.5;
    /// An edge that passes a wall by this share of its size counts double.
    pub const CLEARANCE: f64 = 0.1;
}

/// The linear feedback.
pub mod feedback {
    /// A direction that is more than this many times as dear as most does not set a target's weight.
    pub const DEAREST_DIRECTION: f64 = 30.0;
    /// Where the linearisation is only approximate, feedback that holds the cloud together and expects errors may
    /// do better. These pairs of a cohesion and a model error are tried.
    pub const DESIGNS: [(f64, f64); 8] = [
        (1e-3, 0.0),
        (3e-2, 0.0),
        (1.0, 0.0),
        (30.0, 0.0),
        (0.0, 3e-4),
        (1e-3, 3e-3),
        (3e-2, 3e-3),
        (1e-3, 3e-2),
    ];
    /// They are spared if the plain design's flights cost within this share of its path.
    pub const AGREEMENT: f64 = 0.03;
    /// A row with z deviations of room is best held z² times as firmly as its barrier alone would hold it.
    pub const FIRMNESS: f64 = 7.0;
    /// A control with no cost of its own gets this share of a usual one, which keeps its gains finite.
    pub const LEAST_EFFORT: f64 = 1e-3;
    /// The share of the cost that the barrier inside a `within` target may waste.
    pub const WITHIN_BARRIER: f64 = 1e-4;
    /// Its covariance is held by this many times the mean's weight: firmly, yet finitely if it cannot be met.
    pub const WITHIN_WEIGHT: f64 = 1e3;
    /// Where the mean's path costs nothing, the spread is still taken to cost this share of the path's scale.
    pub const LEAST_SPREAD_COST: f64 = 1e-3;
    /// A drift that shrinks the cloud's volume and some width to this share has forgotten its state.
    pub const ERASED: f64 = 1e-3;
}

/// Tuning the plan's margins on samples.
pub mod margins {
    /// Enough to see a rate of 0.3%.
    pub const SAMPLES: usize = 4096;
    /// Enough to tell a deviation to a twentieth. The first rounds fly only these.
    pub const SCOUTS: usize = 256;
    /// All samples fly once no row lacks more than this many deviations, and the weights' next change is worth less
    /// than this share of the cost. Failing that, they fly after so many rounds of scouts.
    pub const RIPE_SHORTFALL: f64 = 0.2;
    pub const RIPE_WORTH: f64 = 5e-3;
    pub const MOST_SCOUTING: usize = 5;
    /// Between two rounds in which all fly, there are at most this many of scouts.
    pub const SCOUTING_AGAIN: usize = 1;
    /// A plan that meets every limit is done when the next change is worth less than this share of the cost.
    pub const SETTLED: f64 = 3e-3;
    /// Where margins make this share of the cost, the rows' deviations may mislead, so even weights are tried too.
    pub const DEAR_MARGINS: f64 = 0.15;
    /// A risk that allows fewer breaches among the samples is judged by the rows' deviations too.
    pub const FEWEST_BREACHES: f64 = 1.5;
    /// A row may then lack this many deviations, which is about what such a risk gets to spare.
    pub const UNSEEN_SHORTFALL: f64 = 0.7;
    /// Scouts that saturate and lack this many deviations need more room for their controls.
    pub const CRAMPED: f64 = 1.0;
    pub const MOST_ROUNDS: usize = 32;
    /// The search ends after this many rounds in a row that gain less than this share of the cost: before a
    /// plan has met every limit, and after.
    pub const PATIENCE: [usize; 2] = [4, 2];
    pub const LEAST_GAIN: f64 = 2e-3;
    /// Where the spread makes a smaller share of the cost, tuning its aim would gain less than that.
    pub const CHEAP_SPREAD: f64 = 0.01;
    /// For the path, in each round.
    pub const ITERATIONS: usize = 100;
    /// A plan that misses a target to fill by this factor is left to training.
    pub const FAR_OFF: f64 = 300.0;
    /// The most that an aim, or the weight of the controls' limits, moves after all samples have flown.
    pub const RAISING: f64 = 4.0;
    pub const LOWERING: f64 = 0.25;
    /// How far it may rise above its first value.
    pub const LARGEST_SHARE: f64 = 1e3;
    /// The range of the share of the target's covariance that the linear model may aim at.
    pub const VARIANCES: (f64, f64) = (0.01, 1.5);
    /// A target to fill needs more, since the noise that stands for the model's errors fills less than it says.
    pub const WIDEST_FILL: f64 = 100.0;
}

/// Sharing out the risk.
pub mod allocation {
    pub struct Powers {
        pub growth: f64,
        pub shrinkage: f64,
        pub least: f64,
        pub most: f64,
    }

    /// A limit binds at several steps, so each needs about this many deviations more than one alone would.
    pub const UNION: f64 = 0.2;
    /// For a risk too small for flights to correct that guess. It also covers the error of the scouts' deviations.
    pub const UNSEEN: f64 = 1.0;
    /// The most that one set of flights moves that number, before the search's own stride.
    pub const LONGEST_MOVE: f64 = 0.5;
    /// A room follows its weight where the path is free to move, and hardly at all where only feedback can help.
    /// So a weight changes by a power of its row's need, which grows until it overshoots.
    pub const POWERS: Powers = Powers { growth: 1.5, shrinkage: 0.5, least: 0.25, most: 6.0 };
    /// Where all rows move together, and for the room of the controls, it only shrinks, as in a bisection.
    pub const EVEN_POWERS: Powers = Powers { most: 1.0, ..POWERS };
    pub const CONTROL_POWERS: Powers = Powers { growth: 1.0, shrinkage: 0.6, least: 0.0, most: 1.0 };
    pub const LARGEST_STEP: f64 = 8.0;
    /// Where all rows move together, by the root of their rate's miss.
    pub const EVEN_STEP: f64 = 4.0;
    /// The range of a row's weights over all its steps, as a share of the cost.
    pub const LEAST_SHARE: f64 = 1e-4;
    pub const MOST_SHARE: f64 = 20.0;
    /// Barriers that cost less than this share get a deviation more for each step by which they do, up to a limit.
    pub const CHEAP_ROOM: f64 = 4e-3;
    pub const MOST_SPARE: f64 = 1.5;
    /// A miss by this factor is not the error of the rows' deviations.
    pub const BLIND: f64 = 4.0;
}

/// Starts from which a nonlinear plant may blow up.
pub mod outliers {
    /// Many times the report's trajectories, so that a policy which holds these seldom loses one of those.
    pub const POOL: usize = 65_536;
    pub const FURTHEST: usize = 64;
}

/// The affine law that a stationary policy starts from.
pub mod stationary {
    /// The shares of the end's price that are tried as a cost at every step.
    pub const END_SHARES: [f64; 6] = [0.0, 1e-4, 1e-3, 1e-2, 1e-1, 1.0];
    /// Each control, and each state that some term feels, costs at least this share of the path.
    pub const LEAST_WEIGHT: f64 = 1e-4;
    /// A drift over the horizon counts this many times as much as a move of the point of rest.
    pub const RESTING: f64 = 10.0;
    pub const RESTING_ITERATIONS: usize = 6;
    /// Where the law stands this far behind the plan's own feedback, training may begin by imitating that.
    pub const FAR_BEHIND: f64 = 0.3;
    /// The Riccati recursion runs back over at most this many horizons, or until the gain changes by this share.
    pub const RICCATI_HORIZONS: usize = 10;
    pub const STEADY: f64 = 1e-6;
}

pub mod standing {
    /// A limit that is missed by a factor of e counts as this share of the cost.
    pub const VIOLATION: f64 = 0.5;
}
