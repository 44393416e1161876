//! Judges weights on fixed samples that training does not see.

use drover::evaluate::{MOST_POINTS, Ruler, estimate_entropy, trajectory_count};
use drover::linalg::{self, Points};
use drover::problem::{FEWEST_TO_SPLIT, Problem, Role};
use drover::random::stream;
use serde::{Deserialize, Serialize};
use tch::{Device, Kind, Tensor};

use super::batches;
use crate::solve::frame::Frames;
use crate::solve::objective::{Objective, Terms};
use crate::solve::plan::outliers;
use crate::solve::rollout::{Batch, Paths, Rollout, Weights};
use crate::solve::tensor::{self, Reduce, number};

/// Twice as many where a KL must be held to a limit.
const TRAJECTORIES: usize = 4096;
/// A drift may fold far out in the tails, where that cannot move the KL.
const MOST_FOLDED: f64 = 0.005;
/// Samples go through the rollout this many at a time, which bounds the memory.
const CHUNK: usize = 512;

/// One validation.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Check {
    pub iteration: u64,
    pub terms: Terms,
    pub kl: Option<f64>,
    pub w2_ratio: Option<f64>,
    /// The largest part of its due share that a mode of the target lacks.
    pub starvation: f64,
}

/// What it takes to fly a batch.
pub struct Flyer<'a> {
    pub problem: &'a Problem,
    pub frames: &'a Frames,
    pub rollout: &'a mut dyn Rollout,
    pub weights: &'a Weights,
    pub device: Device,
}

impl Flyer<'_> {
    fn fly(&mut self, starts: &Points, mut visit: impl FnMut(&Paths, f64)) {
        for first in (0..starts.ncols()).step_by(CHUNK) {
            let chunk = starts.columns(first, CHUNK.min(starts.ncols() - first)).into_owned();
            let rng = &mut stream(self.problem.seed(), "validation noise", first as u64);
            let batch = Batch {
                starts: self.frames.starts(&chunk, self.device),
                noise: batches::noise(self.problem, chunk.ncols(), rng, self.device),
            };
            visit(&self.rollout.forward(self.weights, &batch), chunk.ncols() as f64 / starts.ncols() as f64);
        }
    }

    /// `[n, count]`: the final offsets.
    fn ends(&mut self, starts: &Points) -> Tensor {
        let mut ends = Vec::new();
        self.fly(starts, |paths, _| ends.push(paths.states.get(-1).copy()));
        Tensor::cat(&ends, 1)
    }

    fn final_states(&self, offsets: &Tensor) -> Points {
        tensor::points(offsets, &self.frames.origins[self.problem.horizon()])
    }
}

pub struct Validation {
    pub starts: Points,
    /// Rare starts that must stay finite too. None, if not even the first policy holds them.
    pub outliers: Points,
    /// Where few initial samples are held out, W2 needs training samples to be as exacting as a user's own.
    w2_starts: Option<Points>,
    /// Each with its floor, where the job is to reach the target by W2.
    rulers: Vec<(Ruler, f64)>,
}

impl Validation {
    pub fn new(problem: &Problem, measures_w2: bool) -> Self {
        let count = trajectory_count(
            problem,
            Role::Validation,
            if problem.kl_weight.is_none() && !measures_w2 { 2 * TRAJECTORIES } else { TRAJECTORIES },
        );
        let starts = problem
            .initial
            .part(Role::Validation)
            .sample_balanced(count, &mut stream(problem.seed(), "validation", 0));
        let training = problem.initial.part(Role::Training);
        let w2_starts = training.sample_count().filter(|_| measures_w2).map(|samples| {
            let count = if samples < FEWEST_TO_SPLIT { count } else { samples.min(TRAJECTORIES) };
            training.sample(count, &mut stream(problem.seed(), "validation", 2))
        });
        // The report's W2 has draws of its own, under the job's seed.
        let plain = measures_w2.then(|| {
            Ruler::new(
                problem.target.part(Role::Training),
                None,
                w2_starts.as_ref().unwrap_or(&starts).ncols(),
                !problem.seed(),
            )
        });
        let standardised = plain.as_ref().and_then(Ruler::standardised);
        let with_floor = |ruler: Ruler| {
            // On separate modes the floor varies by a third from draw to draw, and a high one would pass poor policies.
            let rounds = ruler.rounds(if problem.target.is_gaussian() { 6 } else { 12 });
            let floor = ruler.floor(0..rounds);
            (ruler, floor)
        };
        Self {
            starts,
            outliers: outliers(problem),
            w2_starts,
            rulers: plain.into_iter().chain(standardised).map(with_floor).collect(),
        }
    }

    pub fn measures_w2(&self) -> bool {
        !self.rulers.is_empty()
    }

    /// `None` if a trajectory is not finite, or the closed loop folds. `entropy` is the initial law's.
    pub fn check(
        &self,
        flyer: &mut Flyer,
        objective: &Objective,
        iteration: u64,
        entropy: Option<f64>,
    ) -> Option<Check> {
        let mut terms = Terms { running: 0.0, terminal: 0.0, keep_out: 0.0, collision_rate: 0.0 };
        let (mut ends, mut folded) = (Vec::new(), 0.0);
        flyer.fly(&self.starts, |paths, share| {
            let part = objective.terms(paths);
            terms.running += share * part.running;
            terms.terminal += share * part.terminal;
            terms.keep_out += share * part.keep_out;
            terms.collision_rate += share * part.collision_rate;
            folded += paths.determinants.as_ref().map_or(0.0, |values| share * share_folded(values));
            ends.push(paths.states.get(-1).copy());
        });
        let ends = Tensor::cat(&ends, 1);
        let is_finite = |ends: &Tensor| number(&ends.square().total()).is_finite();
        if folded > MOST_FOLDED
            || !is_finite(&ends)
            || !(self.outliers.is_empty() || is_finite(&flyer.ends(&self.outliers)))
        {
            return None;
        }
        terms.terminal += objective.sliced_term(&ends);

        let ends = self.w2_starts.as_ref().map_or(ends, |starts| flyer.ends(starts));
        let ends = flyer.final_states(&ends).select_rows(&flyer.problem.target_dims);
        let ratio = |(ruler, floor): &(Ruler, f64)| {
            let rounds = ruler.rounds(2);
            ruler.distance(&ends, iteration * rounds..(iteration + 1) * rounds) / floor
        };
        let w2_ratio = self.rulers.iter().map(ratio).filter(|ratio| ratio.is_finite()).reduce(f64::max);
        let starvation = flyer.problem.target.starved_mode(&ends).map_or(0.0, |mode| mode.lack);
        let kl = entropy.map(|entropy| terms.terminal - entropy);
        (terms.running + terms.terminal + terms.keep_out).is_finite().then_some(Check {
            iteration,
            terms,
            kl,
            w2_ratio,
            starvation,
        })
    }

    /// The initial law's entropy, as the mean of `−log p` over the validation starts.
    ///
    /// For samples it is estimated at the end of the flow and carried back: the better the policy, the
    /// closer the ends are to the smooth target, and the better the estimate.
    pub fn entropy(&self, flyer: &mut Flyer) -> Option<f64> {
        if let Some(log_density) = flyer.problem.initial.log_density(&self.starts) {
            return Some(-log_density.mean());
        }
        let training = flyer.problem.initial.part(Role::Training);
        let count = training.sample_count()?.min(MOST_POINTS.saturating_sub(self.starts.ncols()));
        let neighbours = training.sample(count, &mut stream(flyer.problem.seed(), "validation", 1));
        let (mut ends, mut log_determinants) = (Vec::new(), Vec::new());
        flyer.fly(&linalg::joined(&self.starts, &neighbours), |paths, _| {
            ends.push(paths.states.get(-1).copy());
            log_determinants.extend(paths.determinants.as_ref().map(|values| values.abs().log().sum_over(0)));
        });
        let queries = self.starts.ncols();
        let stretch =
            number(&Tensor::cat(&log_determinants, 1).narrow(1, 0, queries as i64).mean(Kind::Double));
        Some(estimate_entropy(&flyer.final_states(&Tensor::cat(&ends, 1)), queries)? - stretch)
            .filter(|entropy| entropy.is_finite())
    }
}

/// The share of trajectories on which a step's determinant has the other sign than on most.
fn share_folded(determinants: &Tensor) -> f64 {
    let signs = determinants.sign();
    number(&(&signs * signs.sum_over(1)).amin(0, false).le(0.0).mean(Kind::Double))
}
