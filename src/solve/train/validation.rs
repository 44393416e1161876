//! Scores weights on fixed samples that training does not see.

use drover::control::TerminalCost;
use drover::job::{FEWEST_TO_SPLIT, Problem, Role};
use drover::judge::{MOST_POINTS, estimate_entropy, trajectory_count};
use drover::linalg::{self, Points};
use drover::random::stream;
use serde::{Deserialize, Serialize};
use tch::{Kind, Tensor};

use super::batches;
use super::comparison::{Comparison, TargetScore, is_filled};
use super::later::later_cost;
use super::weights::PenaltyWeights;
use crate::solve::objective::TargetTerm;
use crate::solve::recipe::Recipe;
use crate::solve::rollout::{Batch, Ends, Rollout, Weights};
use crate::solve::tensor::{self, Reduce, number};
use crate::solve::tuning::validation::{CHUNK, MOST_FOLDED, TRAJECTORIES};

/// One validation. Its terms are means over the trajectories.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Score {
    pub iteration: u64,
    pub running_cost: f64,
    pub final_cost: f64,
    /// For a stationary policy: see [`later_cost`].
    #[serde(default)]
    pub later_cost: f64,
    pub targets: Vec<TargetScore>,
    /// For each chance constraint.
    pub penalties: Vec<f64>,
    pub rates: Vec<f64>,
}

impl Score {
    /// The job's own costs.
    pub fn cost(&self) -> f64 {
        self.running_cost + self.final_cost
    }

    /// What training minimises.
    pub fn objective(&self, weights: &PenaltyWeights) -> f64 {
        let targets: f64 =
            self.targets.iter().zip(&weights.targets).map(|(score, weights)| score.objective(weights)).sum();
        let penalties: f64 =
            self.penalties.iter().zip(&weights.constraints).map(|(penalty, weight)| penalty * weight).sum();
        self.cost() + self.later_cost + targets + penalties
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
    comparisons: Vec<Comparison>,
}

impl Validation {
    pub fn new(problem: &Problem, recipe: &Recipe) -> Self {
        let targets =
            || problem.targets().zip(recipe.targets.iter().map(|own| own.cost == TerminalCost::Samples));
        let holds_kl = targets().any(|(target, by_samples)| target.kl_weight.is_none() && !by_samples);
        let count = trajectory_count(
            problem,
            Role::Validation,
            if holds_kl { 2 * TRAJECTORIES } else { TRAJECTORIES },
        );
        let rng = &mut stream(problem.seed(), "validation", 0);
        let starts = problem.mingled(problem.initial.part(Role::Validation).sample_balanced(count, rng), rng);
        let training = problem.initial.part(Role::Training);
        let listed = training
            .sample_count()
            .filter(|_| problem.targets().any(is_filled) || !problem.constraints.is_empty())
            .map(|samples| {
                let count = if samples < FEWEST_TO_SPLIT {
                    count
                } else {
                    problem.with_partners(samples.min(TRAJECTORIES))
                };
                training.sample(count, &mut stream(problem.seed(), "validation", 2))
            });
        let size = listed.as_ref().unwrap_or(&starts).ncols();
        let comparisons =
            targets().map(|(target, by_samples)| Comparison::new(problem, target, by_samples, size));
        Self { comparisons: comparisons.collect(), outliers: recipe.outliers.clone(), starts, listed }
    }

    pub fn is_dear(&self) -> bool {
        self.comparisons.iter().any(Comparison::is_dear)
    }

    /// `None` if a trajectory is not finite, or the closed loop folds. `entropy` is the initial law's.
    pub fn score(
        &self,
        simulation: &mut Simulation,
        terms: &[TargetTerm],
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
        let problem = simulation.problem;
        let score = |((_, rows), term): (_, &TargetTerm)| {
            Some(term.score(&ends.rows(rows), ends.determinants.as_ref()))
                .filter(|score| score.cost.is_finite())
        };
        let terms: Vec<_> = problem.stacked_targets().zip(terms).map(score).collect::<Option<_>>()?;
        let (penalties, rates) = tally[2..].split_at(problem.constraints.len());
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
        let targets = problem.stacked_targets().zip(&self.comparisons).zip(terms).map(
            |(((target, rows), comparison), term)| {
                comparison.score(
                    (target, &values.rows_range(rows).into()),
                    term,
                    (problem.seed(), iteration),
                    entropy,
                )
            },
        );
        Some(Score {
            iteration,
            running_cost: tally[0],
            final_cost: tally[1],
            later_cost: match problem.is_stationary() {
                true => later_cost(problem, &simulation.recipe.frames.controller(&simulation.weights)),
                false => 0.0,
            },
            targets: targets.collect(),
            penalties: penalties.to_vec(),
            rates,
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
