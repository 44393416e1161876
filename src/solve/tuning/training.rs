//! Training's constants. The plan shares its aims.

/// The coordinates that the networks work in.
pub mod frames {
    /// The least number of samples, and the number for each state, that a covariance is taken from.
    pub const SAMPLES: usize = 512;
    pub const SAMPLES_PER_STATE: usize = 16;
    /// A unit of the network's output is never more than this many times the plan's usual control.
    pub const LARGEST_UNIT: f64 = 10.0;
    /// Where the plan spends nothing on control, its usual control is one that costs this share of the whole.
    pub const IDLE_SHARE: f64 = 0.02;
    /// The share of a variance that is added to it, so that f32 can resolve every whitened direction.
    pub const FLOOR: f64 = 1e-6;
    /// An inequality's deviation is at least this share of what the cloud's widths would give it.
    pub const LEAST_DEVIATION: f64 = 0.05;
    /// A demand's excess over the limits costs this share of what the same control would.
    pub const WINDUP: f64 = 0.01;
    /// Taking a shape moves the cloud's parts against each other by about this share of the target's variance. It adds
    /// at most the second number of times a state's own variance.
    pub const ROAMING: (f64, f64) = (0.3, 1e4);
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
        /// The most that an annealing is cut into.
        pub per_annealing: u64,
        /// It grows to the run so far over this, up to `longest`.
        pub per_run: u64,
        pub longest: u64,
    }

    pub const STRETCH: Stretch = Stretch { quick: 10, slow: 25, per_annealing: 30, per_run: 8, longest: 100 };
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
    /// A family's term that falls to this share of itself between two validations needs no more weight yet.
    pub const FALLING: f64 = 0.8;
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
    /// Components that are this many of their deviations apart share too little mass to matter.
    pub const APART: f64 = 6.0;
    /// The halvings of the blur in assigning starts to modes, the iterations at each, and the starts.
    pub const BALANCING: (usize, usize) = (10, 6);
    pub const ASSIGNED_STARTS: usize = 16_384;
    /// A start may go to another mode for free within this many blurs of its divide. The blur counts as at least the
    /// second, which leaves the shares a few per cent of play.
    pub const LEEWAY: f64 = 3.0;
    pub const LEAST_BLUR: f64 = 0.004;
    /// In annealing, the blur falls by a factor of e in this many iterations.
    pub const ITERATIONS_PER_FOLD: f64 = 100.0;
    /// A mode is lost where the KL is this far above the best policy's, and has also doubled.
    pub const LOST: f64 = 0.3;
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

/// The noise on samples.
pub mod smoothing {
    /// Stratified draws come from at most this many points.
    pub const POOL: usize = 1 << 16;
    /// The sizes of the search for the kernel's widths.
    pub const QUERIES: usize = 256;
    pub const MOST_CENTERS: usize = 4096;
    pub const STRIDES: [f64; 3] = [2.5, 2.0, 1.4];
    /// The network smooths too, so the narrowest kernels keep only this share of their width.
    pub const NARROWEST_SHARE: f64 = 0.3;
}

/// The network that all steps share, for a job with inputs or a stationary one.
pub mod family {
    /// The cloud is pooled over at most this many steps.
    pub const POOLED_STEPS: usize = 20;
    /// A unit of output is at most this share of half a control's range.
    pub const RANGE_SHARE: f64 = 2.0;
    /// The smooth functions of the step that weights are sums of.
    pub const WAVES: usize = 4;
    /// For each kind of beginning. One that flies well already is easily spoilt.
    pub const LEARNING_RATES: [f64; 3] = [0.015, 0.03, 0.006];
    /// Training has diverged where the objective is worse than the best by this share.
    pub const RELAPSE: f64 = 0.5;
    /// Of the output layer and the direct path, relative to the hidden layers.
    pub const SHARED_RATES: [f64; 2] = [0.5, 0.5];
    /// Correlations are the plan's, which training may undo, so this share of each variance counts as its own.
    pub const OWN_VARIANCE: f64 = 0.1;
    /// An adjoint is cut where a move by the cloud's width would change the cost by this many times itself.
    pub const STEEPEST: f64 = 3.0;
    /// To that come this many times each penalty's weight, and this many times the adjoint at the end.
    pub const PENALTY_SLOPE: f64 = 4.0;
    pub const GROWTH: f64 = 1.0;
    /// A stationary law that starts without feedback forgets this share of the future at each step, but no more than
    /// so many e-folds over the horizon. A discounted cost has no jump where a flight just fails and must try again.
    pub const DISCOUNT: (f64, f64) = (0.02, 4.0);
    /// Moderate controls are this share of a unit of output. A target's weight is at least the second share of their cost.
    pub const USUAL_CONTROL: f64 = 0.2;
    pub const LEAST_TARGET_WEIGHT: f64 = 0.01;
    /// A demand that is half its range past a limit costs at least this share of a step.
    pub const LEAST_WINDUP: f64 = 5e-4;
    /// A state that the network is not to see counts as this many times as wide.
    pub const BLIND: f64 = 1e12;
    /// Beginnings race for this many iterations, but for those that start this far behind the best: at three times the cost.
    pub const RACE: u64 = 50;
    pub const OUTCLASSED: f64 = 0.67;
    /// The most iterations between two validations, which move the weights.
    pub const LONGEST_STRETCH: u64 = 40;
    /// One in so many of a stationary policy's starts is where a flight of up to so many horizons has ended.
    pub const LATER_EVERY: usize = 8;
    pub const LATER_HORIZONS: usize = 3;
    pub const LATER_STARTS: usize = 64;
}

/// The pushes that look for a better way.
pub mod bursts {
    /// Their deviation, in units of the network's output.
    pub const SIZE: f64 = 1.0;
    /// They start within this share of the horizon, and last up to the second.
    pub const LATEST: f64 = 0.1;
    pub const LONGEST: f64 = 0.04;
    /// Few pushes find a better way, so each counts this many times its secant. One that loses counts a share of that.
    pub const PULL: f64 = 10.0;
    pub const LOSS_SHARE: f64 = 0.1;
    /// Better ways turn up one by one, with no gain in between, so a run is at least this many times as long.
    pub const PATIENCE: u64 = 2;
}

/// The fit of a stationary network to the plan.
pub mod imitation {
    pub const ITERATIONS: u64 = 200;
    pub const BATCH: usize = 256;
    pub const LEARNING_RATE: f64 = 0.03;
    /// The share of the cloud's width that states are moved by.
    pub const JITTER: f64 = 0.12;
    /// The share of the steps that are fitted. The last ones serve the end of the horizon, and not what comes after.
    pub const STEPS: f64 = 0.85;
}
