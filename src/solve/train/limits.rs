//! The job's constraints as training sees them, and the search for the prices that meet them.

use drover::problem::Problem;

use super::validation::Check;
use crate::solve::objective::Prices;

/// Training aims inside each limit, and accepts a little more, so that fresh samples still meet it.
/// The shares are of the room between a perfect policy and the limit; the noisier figures get more slack.
pub const KL_AIM: f64 = 0.8;
const LOWEST_KL_AIM: f64 = 0.3;
const KL_SLACK: f64 = 0.08;
/// What a KL that was summed in f32 can resolve.
const KL_RESOLUTION: f64 = 1e-6;
const W2_AIM: f64 = 0.2;
const W2_ACCEPTED: f64 = 0.55;
const COLLISION_AIM: f64 = 0.35;
const COLLISION_ACCEPTED: f64 = 0.55;
/// How far a price may move from its first value, down and up.
const PRICE_RANGE: (f64, f64) = (1e-3, 1e3);

pub struct Limits {
    /// Whether the job has no weight of its own, and asks to reach the target.
    reaches: bool,
    max_kl: f64,
    kl_aim: f64,
    w2_room: f64,
    /// The part of its share that a mode may lack. A fixed weight tilts the shares by design.
    max_starvation: Option<f64>,
    max_collision_rate: Option<f64>,
    /// The smallest collision rate that validation can see.
    resolution: f64,
}

impl Limits {
    pub fn new(problem: &Problem, guards_shares: bool, validation_size: usize) -> Self {
        Self {
            reaches: problem.kl_weight.is_none(),
            max_kl: problem.max_kl,
            kl_aim: kl_aim(problem, validation_size),
            max_starvation: guards_shares.then_some(if problem.kl_weight.is_some() { 0.5 } else { 0.08 }),
            w2_room: problem.max_w2_ratio - 1.0,
            max_collision_rate: (!problem.keep_outs.is_empty()).then_some(problem.max_collision_rate),
            resolution: 1.0 / validation_size as f64,
        }
    }

    /// Zero where all limits are met; otherwise the sum of the logs of the factors by which they are missed.
    pub fn violation(&self, check: &Check) -> f64 {
        let misses = [
            self.target_miss(check, self.kl_aim + KL_SLACK, W2_ACCEPTED),
            self.collision_miss(check, COLLISION_ACCEPTED),
            self.starvation_miss(check),
        ];
        misses.into_iter().flatten().map(|miss| miss.max(1.0).ln()).sum()
    }

    /// Raises the price of what is missed, and lowers that of what is met with room to spare.
    /// While the target is still annealed, missing it says nothing.
    pub fn adjust(&self, check: &Check, prices: &mut Prices, first: Prices, is_annealed: bool) {
        let adjust = |price: &mut f64, first: f64, miss: Option<f64>, gain: f64| {
            let factor = miss.map_or(1.0, |miss| miss.clamp(0.3, 6.0).powf(gain));
            *price = (*price * factor).clamp(first * PRICE_RANGE.0, first * PRICE_RANGE.1);
        };
        adjust(&mut prices.keep_out, first.keep_out, self.collision_miss(check, COLLISION_AIM), 0.35);
        if !is_annealed {
            return;
        }
        adjust(
            &mut prices.shares,
            first.shares,
            self.max_starvation.map(|limit| 2.0 * check.starvation / limit),
            0.5,
        );
        adjust(&mut prices.terminal, first.terminal, self.target_miss(check, self.kl_aim, W2_AIM), 0.25);
        // Once the permitted miss costs as much as the whole journey, learning is the limit, not the price.
        let useful = check.terms.running / self.max_kl.min(0.05);
        prices.terminal = prices.terminal.min(useful.max(10.0 * first.terminal));
    }

    /// The factor by which the end is further from the target than those shares of the limits allow.
    fn target_miss(&self, check: &Check, kl_share: f64, w2_share: f64) -> Option<f64> {
        let by_kl = check.kl.map(|kl| kl / (kl_share * self.max_kl + KL_RESOLUTION));
        // The square of W2 is about the floor's plus the true one's, which grows like a KL.
        let by_w2 = check
            .w2_ratio
            .map(|ratio| (ratio * ratio - 1.0) / ((1.0 + w2_share * self.w2_room).powi(2) - 1.0));
        by_kl.into_iter().chain(by_w2).reduce(f64::max).filter(|_| self.reaches)
    }

    /// It is steep, so that no gain in KL makes up for a lost mode.
    fn starvation_miss(&self, check: &Check) -> Option<f64> {
        self.max_starvation.map(|limit| (check.starvation / limit).powi(8))
    }

    fn collision_miss(&self, check: &Check, share: f64) -> Option<f64> {
        self.max_collision_rate
            .map(|limit| (check.terms.collision_rate + self.resolution) / (share * limit + self.resolution))
    }
}

/// Leaves room for the error of the KL's estimate, on the validation samples and on the report's.
fn kl_aim(problem: &Problem, validation_size: usize) -> f64 {
    let error = match problem.initial.sample_count() {
        Some(_) => f64::INFINITY,
        // Balanced samples have the exact moments, which are all that matters here.
        None if problem.outside_exact_class().is_none() => 0.0,
        None => 2.5 * (4.0 * problem.max_kl / validation_size as f64).sqrt(),
    };
    (1.0 - error / problem.max_kl).clamp(LOWEST_KL_AIM, KL_AIM)
}
