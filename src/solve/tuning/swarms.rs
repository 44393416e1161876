//! The constants for sharp shapes, long horizons and costs that jump.

/// Targets that are matched by transport.
pub mod shapes {
    /// Weights, in units of what it costs to move the cloud by one of the target's deviations. The moments have little
    /// noise and can be stiff. A stiffer transport would drown the cost of the way in its noise.
    pub const MOMENTS: f64 = 200.0;
    pub const TRANSPORT: f64 = 70.0;
    pub const ANCHOR: f64 = 20.0;
    pub const SLICES: f64 = 10.0;
    /// Where the plan asks for a weight above the moments', the others keep at least this share of their ratio to it.
    pub const LEAST_SHARE: f64 = 0.02;
    /// Under a job's own weight they get this many times that ratio, so that a shape counts about as a shift does.
    pub const UNDER_A_WEIGHT: f64 = 10.0;
    /// Up to this many dimensions, samples show fine detail, and stratifying them pays.
    pub const FEW_DIMENSIONS: usize = 4;
    /// In few dimensions and in many: the iterations before the weight may rise, since until then learning is the limit.
    pub const HOLD: [u64; 2] = [60, 600];
    /// Likewise, the learning rate and the first layer's size.
    pub const NETWORKS: [(f64, f64); 2] = [(0.04, 3.0), (0.02, 1.0)];
    /// The shortest run grows by this for each dimension past two, up to the second.
    pub const RUN_PER_DIMENSION: u64 = 50;
    pub const LONGEST_RUN: u64 = 1200;
    /// Transport takes the square of this in operations.
    pub const SET_SIZE: usize = 256;
    pub const SMALLEST_SET: usize = 32;
    pub const SCORED_SETS: usize = 8;
    /// A point is blurred over about this many others. Repeated points would leave no blur at all.
    pub const NEIGHBOURS: usize = 3;
    pub const LEAST_BLUR: f64 = 1e-4;
    /// Sinkhorn's iterations at each scale, and the coarser scales. The anchor's plan must move mass further.
    pub const ITERATIONS: [usize; 2] = [3, 1];
    pub const ANCHOR_ITERATIONS: [usize; 2] = [4, 3];
    /// There is an anchor only if the plan gives the end this share of the target's variance in every direction.
    pub const LEAST_SPREAD: f64 = 0.25;
    /// A target's samples get all of their noise up to the first number of them, and none from the second.
    pub const SMOOTHED_TARGET: (f64, f64) = (500.0, 2000.0);
    /// The network and the batch are doubled if, after so many iterations, the classifiers are still above chance by
    /// this many times what the report allows.
    pub const TRIAL: u64 = 150;
    pub const BLURRED: f64 = 1.0;
    /// Then this is the first layer's size, and the shortest run.
    pub const DETAILED: (f64, u64) = (4.0, 600);
    /// The most weights that a network grows to, which is far below any usual limit on them.
    pub const LARGEST_GROWN: usize = 1_000_000;
}

/// Weights that are interpolated in time, for a shape over a long horizon.
pub mod knots {
    pub const LONG_HORIZON: usize = 80;
    /// For modes under the likelihood, and for transport.
    pub const COUNTS: [usize; 2] = [12, 24];
    /// Each weight then learns from many steps of each trajectory.
    pub const BATCH: usize = 256;
    /// The most that the horizon times the learning rate may be, for the outer layers.
    pub const STRIDE: f64 = 4.0;
}

/// Costs that jump.
pub mod jumps {
    /// In the cloud's deviations. A wider kernel has less noise, but sees a steep side too far from its edge.
    pub const KERNEL_WIDTH: f64 = 0.03;
    /// It is a true jump if its mean height within the first of these deviations of its edge is at least the share
    /// below of that within the second. A kink's would be a tenth.
    pub const BANDS: [f64; 2] = [0.03, 0.3];
    pub const STEEP: f64 = 0.25;
    /// Jumps that make less than this share of the plan's cost are not muted.
    pub const FELT_SHARE: f64 = 0.005;
    /// Muted jumps come in with this power of the time, since the choices are made while they are still light.
    pub const RAMP_POWER: i32 = 3;
    /// The plan's feedback comes in with this power of the step, since it too would pull all starts onto one way.
    pub const FEEDBACK_POWER: i32 = 3;
    /// The ramp takes about so many operations, within these numbers of iterations.
    pub const OPERATIONS: f64 = 1.8e10;
    pub const RAMP: (u64, u64) = (400, 3000);
    /// A network's weights are this many times as quick as a formula's operations.
    pub const WEIGHTS_PER_OPERATION: usize = 12;
    /// A team's state is wide, but each choice is between two members.
    pub const WIDEST: usize = 32;
    pub const LEARNING_RATE: f64 = 0.03;
    pub const FIRST_LAYER_SIZE: f64 = 3.0;
}
