//! Every number that the learning solvers are tuned by, each with its reason. None has units.
//!
//! The sizes and tolerances that a job may set are in [`drover::job::TrainingSettings`].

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
    /// The share of its stride that the search for that room keeps when it turns back.
    pub const TURN: f64 = 0.6;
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
    pub const FIRST_POWER: f64 = 1.0;
    pub const POWERS: Powers = Powers { growth: 1.5, shrinkage: 0.5, least: 0.25, most: 6.0 };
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

/// The coordinates that the networks work in.
pub mod frames {
    /// The least number of samples, and the number for each state, that a covariance is taken from.
    pub const SAMPLES: usize = 512;
    pub const SAMPLES_PER_STATE: usize = 16;
    /// A unit of the network's output is never more than this many times the plan's usual control.
    pub const LARGEST_UNIT: f64 = 10.0;
    /// The share of a variance that is added to it, so that f32 can resolve every whitened direction.
    pub const FLOOR: f64 = 1e-6;
    /// An inequality's deviation is at least this share of what the cloud's widths would give it.
    pub const LEAST_DEVIATION: f64 = 0.05;
    /// A demand's excess over the limits costs this share of what the same control would.
    pub const WINDUP: f64 = 0.01;
}

pub mod network {
    pub const LEARNING_RATE: f64 = 0.05;
    /// Of the output layer and the direct path, relative to the hidden layers. A unit of output moves the
    /// cloud by its whole width in one step, which is far more than a good policy does.
    pub const OUTER_RATES: [f64; 2] = [0.04, 0.02];
    /// The first layer's slopes and biases start this large, so that its units bend inside the cloud.
    pub const FIRST_LAYER_SIZE: f64 = 2.0;
    /// A step folds at 1. The rest covers the rounding between training's bound and the certificate's.
    pub const FOLDING_BOUND: f64 = 0.95;
}

pub mod optimiser {
    use crate::solve::optimiser::Settings;

    /// A short memory, since the weights of the terms move.
    pub const SOAP: Settings = Settings { rotates: true, momentum: 0.9, memory: 0.95, weight_decay: 0.0 };
    /// Larger sides keep their own basis, since an eigendecomposition would cost more than it gains.
    pub const LARGEST_ROTATED_SIDE: i64 = 128;
    /// The most steps between two eigendecompositions.
    pub const LONGEST_PERIOD: u64 = 32;
    /// A gradient is clipped to this many times the usual norm, which is a mean over so many iterations.
    pub const CLIP: f64 = 2.0;
    pub const CLIP_MEMORY: f64 = 10.0;
    /// The running mean of the parameters spans this share of the run, and at most so many iterations.
    pub const AVERAGED_SHARE: f64 = 0.05;
    pub const LONGEST_AVERAGE: f64 = 50.0;
    /// Multiplies the learning rate each time that training diverges.
    pub const RETREAT: f64 = 0.5;
}

/// The learning rate over a run, and the run's end.
pub mod schedule {
    pub const WARM_UP: u64 = 20;
    /// The share of a run in which the rate decays.
    pub const DECAY: f64 = 0.35;
    /// No run gives up on its limits earlier.
    pub const SHORTEST_FAILED_RUN: u64 = 600;
    /// Violations this close count as equal, so the cheaper policy wins.
    pub const SAME_VIOLATION: f64 = 0.05;
    /// Gains are judged against at most this many times what training has gained so far.
    pub const GAIN_SCALE: f64 = 10.0;
    /// The length of run that the estimate of progress assumes until it knows better.
    pub const USUAL_RUN: u64 = 800;
}

pub mod validation {
    /// The iterations between two validations.
    pub struct Stretch {
        pub quick: u64,
        /// Where each compares shapes, which would otherwise take most of the time, or the target is annealed.
        pub slow: u64,
        /// It grows to the run so far over this, up to `longest`.
        pub per_run: u64,
        pub longest: u64,
    }

    pub const STRETCH: Stretch = Stretch { quick: 10, slow: 25, per_run: 8, longest: 100 };
    /// Twice as many where a KL must be held to a limit.
    pub const TRAJECTORIES: usize = 4096;
    /// Samples go through the rollout this many at a time, which bounds the memory.
    pub const CHUNK: usize = 512;
    /// A drift may fold far out in the tails, where that cannot move the KL.
    pub const MOST_FOLDED: f64 = 0.005;
    pub const W2_ROUNDS: u64 = 2;
    /// For a Gaussian target, and for others: on separate modes the floor varies by a third from draw to draw.
    pub const FLOOR_ROUNDS: [u64; 2] = [6, 12];
}

/// Training aims inside each limit, and accepts a little more, so that fresh samples still meet it.
pub mod aims {
    /// Shares of `max_kl`: the aim, the least that the estimate's error may lower it to, and what is accepted above it.
    pub const KL: f64 = 0.8;
    pub const LOWEST_KL: f64 = 0.3;
    pub const KL_SLACK: f64 = 0.08;
    /// The aim is this many standard errors inside the limit.
    pub const KL_ERRORS: f64 = 2.5;
    /// What a KL that was summed in f32 can resolve.
    pub const KL_RESOLUTION: f64 = 1e-6;
    /// Shares of the classifiers' room above chance.
    pub const SHAPE: f64 = 0.5;
    pub const SHAPE_ACCEPTED: f64 = 0.75;
    /// Shares of the room between W2's floor and its limit. It is noisier than the KL.
    pub const W2: f64 = 0.2;
    pub const W2_ACCEPTED: f64 = 0.55;
    /// A rate is this many standard errors below its risk, but at least this share of it.
    pub const RISK: (f64, f64) = (4.2, 0.35);
    pub const RISK_ACCEPTED: (f64, f64) = (3.0, 0.55);
    /// More trials than this do not narrow the error, since the report has its own.
    pub const MOST_TRIALS: usize = 4096;
}

/// The weights of the terms in training.
pub mod multipliers {
    /// One noisy validation moves a weight by no more than a power of these.
    pub const MISSES: (f64, f64) = (0.3, 6.0);
    /// Those powers. A KL falls with the square of its weight, and a rate with the weight itself, so each
    /// update goes a third to a half of the way.
    pub const TARGET_GAIN: f64 = 0.25;
    pub const RISK_GAIN: f64 = 0.35;
    pub const GUARD_GAIN: f64 = 0.5;
    /// How far a weight may move from its first value, down or up.
    pub const RANGE: f64 = 1e3;
    pub const FIRST_GUARD: f64 = 0.3;
    /// At this weight, the guard of a Gaussian's shape counts only the entropy of the end's linear part.
    pub const LARGEST_SHAPE_GUARD: f64 = 1.0;
    /// A target that is not Gaussian starts at this many times the cost of moving the end by a deviation.
    pub const FIRST_FOR_SHAPES: f64 = 10.0;
    /// The target's weight stops where this KL costs as much as the journey, but may always rise this much.
    pub const USUAL_KL: f64 = 0.05;
    pub const LEAST_HEADROOM: f64 = 10.0;
}

/// The penalty of a chance constraint.
pub mod penalty {
    /// It starts this many of the cloud's deviations before an inequality is broken.
    pub const MARGIN: f64 = 0.4;
    /// It stops growing at this depth, which only a flat formula reaches.
    pub const DEEPEST: f64 = 1e4;
    /// At first, one step at a depth of one deviation costs this share of the journey.
    pub const FIRST_WEIGHT: f64 = 0.1;
}

/// A `within` target. Variances are shares of the target's.
pub mod within {
    /// Training's guard starts at the first variance. The plan aims at the second, and training at the third.
    /// Both accept the fourth, which leaves the report room for its own error.
    pub const GUARDED_VARIANCE: f64 = 0.85;
    pub const PLANNED_VARIANCE: f64 = 0.98;
    pub const AIMED_VARIANCE: f64 = 0.97;
    pub const ACCEPTED_VARIANCE: f64 = 1.03;
    /// The share of `max_kl` that the plan spends on the mean.
    pub const KL_AIM: f64 = 0.65;
}

/// Where the likelihood applies.
pub mod likelihood {
    /// Fewer initial samples than this say too little about a density.
    pub const FEWEST_SAMPLES: usize = 100;
    /// How far `∂f/∂u` may stray from the plan's, relatively, for the plan's bound on folding to still be a good guard.
    pub const INPUT_VARIATION: f64 = 0.3;
}

/// Targets with far-apart modes.
pub mod modes {
    /// In annealing, the blur falls by a factor of e in this many iterations.
    pub const ITERATIONS_PER_FOLD: f64 = 100.0;
    /// A longer annealing lowers the learning rate in proportion.
    pub const GENTLE_ANNEALING: f64 = 200.0;
    /// Past about this energy, heavy tails grow like a logarithm. A continuous map must leave a few states
    /// between the modes, and at their true energy it would be cheaper to give a mode up.
    pub const TAIL: f64 = 12.0;
    pub const TAIL_SLOPE: f64 = 4.0;
    /// The part of its share that a mode may lack. A fixed weight tilts the shares by design.
    pub const LACK: f64 = 0.08;
    pub const LACK_UNDER_A_WEIGHT: f64 = 0.5;
    /// The guard aims at this share of that.
    pub const AIM: f64 = 0.5;
    /// A lack counts to this power, so that no gain in KL makes up for a lost mode.
    pub const STEEPNESS: i32 = 8;
    /// Below this weight, the guard is not worth computing.
    pub const IDLE_GUARD: f64 = 0.02;
}

/// The sliced distance.
pub mod sliced {
    /// Directions come in sets of this many, which take turns.
    pub const DIRECTIONS: usize = 16;
    pub const SETS: usize = 16;
    /// Past this many samples, sorting is dear, and only so many sets are used.
    pub const LARGE_BATCH: (usize, usize) = (1024, 2);
    /// The target's quantiles come from about this many samples.
    pub const TARGET_SAMPLES: usize = 16_384;
    /// Added to both covariances, in units of the target's, so that a collapsed end has a finite cost.
    pub const RIDGE: f64 = 0.01;
    /// Times the dimension. At ½ a displacement would cost what the KL charges for a shift, but differences
    /// of shape are small displacements that show much.
    pub const SHAPE_WEIGHT: f64 = 2.0;
}

/// The noise on initial samples.
pub mod smoothing {
    /// The sizes of the search for the kernel's widths.
    pub const QUERIES: usize = 256;
    pub const MOST_CENTERS: usize = 4096;
    pub const STRIDES: [f64; 3] = [2.5, 2.0, 1.4];
    /// The network smooths too, so the narrowest kernels keep only this share of their width.
    pub const NARROWEST_SHARE: f64 = 0.3;
}
