//! Scores weights on fixed samples that training does not see.

use drover::job::terms::Target;
use drover::job::{FEWEST_TO_SPLIT, Problem, Role};
use drover::judge::{MOST_POINTS, TargetUnits, W2Estimator, estimate_entropy, trajectory_count};
use drover::linalg::{self, Moments, Points};
use drover::random::stream;
use serde::{Deserialize, Serialize};
use tch::{Kind, Tensor};

use super::batches;
use super::later::later_cost;
use super::weights::PenaltyWeights;
use crate::solve::objective::{TargetScore, TargetTerm};
use crate::solve::recipe::Recipe;
use crate::solve::rollout::{Batch, Ends, Rollout, Weights};
use crate::solve::tensor::{self, Reduce, number};
use crate::solve::tuning::validation::{CHUNK, FLOOR_ROUNDS, MOST_FOLDED, TRAJECTORIES, W2_ROUNDS};

/// One validation. Its terms are means over the trajectories.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Score {
    pub iteration: u64,
    pub running_cost: f64,
    pub final_cost: f64,
    /// For a stationary policy: see [`later_cost`].
    #[serde(default)]
    pub later_cost: f64,
    /// See [`TargetScore`].
    pub terminal: f64,
    pub width: Option<(f64, f64)>,
    /// For each chance constraint.
    pub penalties: Vec<f64>,
    pub rates: Vec<f64>,
    pub kl: Option<f64>,
    /// For a target that is to be filled: the KL between the Gaussian fits, and how far the classifiers are above
    /// chance, as a share of what the report allows.
    pub moment_kl: Option<f64>,
    pub told_apart: Option<f64>,
    pub w2_ratio: Option<f64>,
    /// The largest part of its due share that a mode of the target lacks.
    pub starvation: f64,
}

impl Score {
    /// The job's own costs.
    pub fn cost(&self) -> f64 {
        self.running_cost + self.final_cost
    }

    /// What training minimises.
    pub fn objective(&self, weights: &PenaltyWeights) -> f64 {
        let target = self.terminal + self.width.map_or(0.0, |(guard, _)| weights.guard * guard);
        let penalties: f64 =
            self.penalties.iter().zip(&weights.constraints).map(|(penalty, weight)| penalty * weight).sum();
        self.cost() + self.later_cost + weights.target * target + penalties
    }
}

/// A policy in training, with the means to fly it.
pub struct Simulation<'a> {
    pub problem: &'a Problem,
    pub recipe: &'a Recipe,
    pub rollout: &'a mut dyn Rollout,
    pub weights: Weights,
}

impl Simulation<'_> {
    /// The ends of all `starts`, and the means of [`Rollout::tally`].
    fn fly(&mut self, starts: &Points) -> (Ends, Vec<f64>) {
        let (mut values, mut determinants, mut tallies) = (Vec::new(), Vec::new(), Vec::new());
        for first in (0..starts.ncols()).step_by(CHUNK) {
            let starts = starts.columns(first, CHUNK.min(starts.ncols() - first)).into_owned();
            let rng = &mut stream(self.problem.seed(), "validation noise", first as u64);
            let batch = Batch {
                noise: batches::noise(self.problem, starts.ncols(), rng),
                starts,
                pushes: Vec::new(),
            };
            let ends = self.rollout.forward(&self.weights, &batch);
            values.push(ends.values);
            determinants.extend(ends.determinants);
            tallies.push(self.rollout.tally().sum_over(1));
        }
        let means = Tensor::stack(&tallies, 0).sum_over(0).view([-1]) / starts.ncols() as f64;
        let determinants = (!determinants.is_empty()).then(|| Tensor::cat(&determinants, 1));
        (
            Ends { values: Tensor::cat(&values, 1), determinants },
            Vec::try_from(means).expect("a tally is a vector of f64"),
        )
    }

    fn values(&self, ends: &Ends) -> Points {
        linalg::centred(&tensor::points(&ends.values), &-&self.recipe.frames.reference)
    }
}

pub struct Validation {
    pub starts: Points,
    /// Rare starts that must stay finite too. None, if not even the first policy holds them.
    pub outliers: Points,
    /// Few initial samples are held out. The target and the rates need the training samples as well, to be as
    /// exacting as the report.
    listed: Option<Points>,
    /// Where the target is to be filled.
    units: Option<TargetUnits>,
    compares_shapes: bool,
    /// With its floor, where the job limits W2.
    estimator: Option<(W2Estimator, f64)>,
}

impl Validation {
    /// `by_samples` says that training does not know the true KL.
    pub fn new(problem: &Problem, by_samples: bool, outliers: Points) -> Self {
        let reached = problem.target.as_ref().filter(|target| target.kl_weight.is_none());
        let filled = reached.filter(|target| !target.is_within);
        let (compares_shapes, limits_w2) =
            (by_samples && filled.is_some(), filled.filter(|target| target.max_w2_ratio.is_some()));
        let holds_kl = reached.is_some() && !compares_shapes;
        let count = trajectory_count(
            problem,
            Role::Validation,
            if holds_kl { 2 * TRAJECTORIES } else { TRAJECTORIES },
        );
        let starts = problem
            .initial
            .part(Role::Validation)
            .sample_balanced(count, &mut stream(problem.seed(), "validation", 0));
        let training = problem.initial.part(Role::Training);
        let listed = training
            .sample_count()
            .filter(|_| filled.is_some() || !problem.constraints.is_empty())
            .map(|samples| {
                let count = if samples < FEWEST_TO_SPLIT { count } else { samples.min(TRAJECTORIES) };
                training.sample(count, &mut stream(problem.seed(), "validation", 2))
            });
        let with_floor = |target: &Target| {
            // The report's W2 has draws of its own, under the job's seed.
            let size = listed.as_ref().unwrap_or(&starts).ncols();
            let estimator = W2Estimator::new(target.law.part(Role::Training), None, size, !problem.seed());
            let floor =
                estimator.floor(0..estimator.rounds(FLOOR_ROUNDS[usize::from(!target.law.is_gaussian())]));
            (estimator, floor)
        };
        let units =
            filled.map(|target| TargetUnits::of_law(problem, target, target.law.part(Role::Training)));
        Self { estimator: limits_w2.map(with_floor), starts, outliers, listed, units, compares_shapes }
    }

    pub fn is_dear(&self) -> bool {
        self.compares_shapes || self.estimator.is_some()
    }

    /// `None` if a trajectory is not finite, or the closed loop folds. `entropy` is the initial law's.
    pub fn score(
        &self,
        simulation: &mut Simulation,
        term: &TargetTerm,
        iteration: u64,
        entropy: Option<f64>,
    ) -> Option<Score> {
        let is_finite = |(ends, tally): &(Ends, Vec<f64>)| {
            (number(&ends.values.square().total()) + tally.iter().sum::<f64>()).is_finite()
        };
        let (ends, tally) = Some(simulation.fly(&self.starts)).filter(is_finite)?;
        if ends.determinants.as_ref().is_some_and(|determinants| share_folded(determinants) > MOST_FOLDED)
            || !(self.outliers.is_empty() || is_finite(&simulation.fly(&self.outliers)))
        {
            return None;
        }
        let TargetScore { cost: terminal, width } =
            Some(term.score(&ends)).filter(|score| score.cost.is_finite())?;
        let (penalties, rates) = tally[2..].split_at(simulation.problem.constraints.len());
        let (mut ends, mut rates) = (ends, rates.to_vec());
        if let Some(listed) = &self.listed {
            let (listed_ends, tally) = Some(simulation.fly(listed)).filter(is_finite)?;
            rates
                .iter_mut()
                .rev()
                .zip(tally.iter().rev())
                .for_each(|(rate, listed)| *rate = rate.max(*listed));
            ends = listed_ends;
        }

        let values = simulation.values(&ends);
        let ratio = |(estimator, floor): &(W2Estimator, f64)| {
            let rounds = estimator.rounds(W2_ROUNDS);
            estimator.distance(&values, iteration * rounds..(iteration + 1) * rounds) / floor
        };
        let moment_kl =
            self.units.as_ref().map(|units| Target::moment_kl(&units.standardise(&Moments::of(&values))));
        let max_kl = simulation.problem.target.as_ref().map_or(0.0, |target| target.max_kl);
        let told_apart = |units: &TargetUnits| {
            let test = units.classify(
                &values,
                values.ncols(),
                &mut stream(simulation.problem.seed(), "two samples", 1 + iteration),
            );
            (test.accuracy - 0.5) / (test.limit(max_kl) - 0.5)
        };
        let starved = simulation.problem.target.as_ref().and_then(|target| target.law.starved_mode(&values));
        Some(Score {
            iteration,
            running_cost: tally[0],
            final_cost: tally[1],
            later_cost: match simulation.problem.is_stationary() {
                true => {
                    later_cost(simulation.problem, &simulation.recipe.frames.controller(&simulation.weights))
                }
                false => 0.0,
            },
            terminal,
            width,
            penalties: penalties.to_vec(),
            rates,
            kl: if width.is_some() { Some(terminal) } else { entropy.map(|entropy| terminal - entropy) },
            moment_kl,
            told_apart: self.units.as_ref().filter(|_| self.compares_shapes).map(told_apart),
            w2_ratio: self.estimator.as_ref().map(ratio).filter(|ratio| ratio.is_finite()),
            starvation: starved.map_or(0.0, |mode| mode.lack),
        })
    }

    /// The initial law's entropy, as the mean of `−log p` over the validation starts.
    ///
    /// For samples it is estimated at the end of the flow and carried back: the better the policy, the
    /// closer the ends are to the smooth target, and the better the estimate.
    pub fn entropy(&self, simulation: &mut Simulation) -> Option<f64> {
        let problem = simulation.problem;
        if let Some(log_density) = problem.initial.log_density(&self.starts) {
            return Some(-log_density.mean());
        }
        let (training, queries) = (problem.initial.part(Role::Training), self.starts.ncols());
        let count = training.sample_count()?.min(MOST_POINTS.saturating_sub(queries));
        let neighbours = training.sample(count, &mut stream(problem.seed(), "validation", 1));
        let (ends, _) = simulation.fly(&linalg::joined(&self.starts, &neighbours));
        let logs = ends.determinants.as_ref()?.narrow(1, 0, queries as i64).abs().log().sum_over(0);
        Some(estimate_entropy(&simulation.values(&ends), queries)? - number(&logs.mean(Kind::Double)))
            .filter(|entropy| entropy.is_finite())
    }
}

/// The share of trajectories on which a step's determinant has the other sign than on most.
fn share_folded(determinants: &Tensor) -> f64 {
    let signs = determinants.sign();
    number(&(&signs * signs.sum_over(1)).amin(0, false).le(0.0).mean(Kind::Double))
}
