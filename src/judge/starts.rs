//! The starts that a report flies, and how many independent trials they amount to.

use std::collections::HashSet;

use super::census::{census, census_size};
use super::confidence;
use crate::job::{FEWEST_TO_SPLIT, Law, Problem, Role, WeightedPoints};
use crate::linalg::{Points, each_point};
use crate::random::stream;

const TRAJECTORIES: usize = 8192;
/// A lighter component of a mixture, or combination of components, gets too few of those to show its share of the variance.
const LIGHT: f64 = 32.0 / TRAJECTORIES as f64;

#[derive(Clone)]
pub struct Starts {
    /// In random order.
    pub points: Points,
    /// Their shares of the law, where those differ.
    pub weights: Option<Vec<f64>>,
    /// Flights from one listed start share its luck, so they count as one trial.
    pub trials: usize,
    /// How many independent samples their flights' moments are worth. Flights from all listed starts are the law itself.
    pub worth: usize,
}

impl Starts {
    /// Starts that training never saw.
    pub fn fresh(problem: &Problem) -> Self {
        let count = trajectory_count(problem, Role::Report, TRAJECTORIES);
        let starts = Self::draw(problem, &problem.initial.part(Role::Report), count);
        if Self::are_whole(problem) { starts } else { Self { worth: starts.trials, ..starts } }
    }

    /// Every start that the job lists, where the fresh ones are only a part of them or may miss one that matters.
    pub fn listed(problem: &Problem) -> Option<Self> {
        if needs_census(problem) {
            let all = census(&problem.initial, TRAJECTORIES, &mut stream(problem.seed(), "report", 0));
            return Some(Self::weighted(problem, all));
        }
        let split = sample_sets(&problem.initial).filter(|(_, worth)| *worth >= FEWEST_TO_SPLIT);
        let longest = split.map(|(points, _)| points.ncols()).max()?;
        let count = if only_repeats(problem) { longest } else { TRAJECTORIES.next_multiple_of(longest) };
        Some(Self::draw(problem, &problem.initial, problem.with_partners(count)))
    }

    /// At least as many as the fresh and the listed starts together.
    pub fn most(problem: &Problem) -> usize {
        let listed = match needs_census(problem) {
            true => census_size(&problem.initial, TRAJECTORIES),
            false => sample_sets(&problem.initial)
                .map(|(points, _)| points.ncols() + TRAJECTORIES)
                .max()
                .unwrap_or(0),
        };
        trajectory_count(problem, Role::Report, TRAJECTORIES) + listed
    }

    /// These starts, or `count` of them that are drawn by their weights.
    pub fn at_most(&self, problem: &Problem, count: usize) -> Self {
        let points = match &self.weights {
            _ if count >= self.points.ncols() => return self.clone(),
            Some(weights) => WeightedPoints::new(&self.points, weights)
                .sample(count, &mut stream(problem.seed(), "report", 2)),
            None => self.points.columns(0, count).into_owned(),
        };
        Self { points, weights: None, trials: self.trials.min(count), worth: self.worth.min(count) }
    }

    fn weighted(problem: &Problem, all: WeightedPoints) -> Self {
        // A start that is only there to be a partner has no weight.
        let (listed, count) = (all.points.ncols(), problem.with_partners(all.points.ncols()));
        let mut weights = all.weights().to_vec();
        weights.resize(count, 0.0);
        Self {
            points: all.points.select_columns(&(0..count).map(|place| place % listed).collect::<Vec<_>>()),
            weights: Some(weights),
            trials: trials(problem, &problem.initial, all.worth()),
            worth: all.worth(),
        }
    }

    fn draw(problem: &Problem, law: &Law, count: usize) -> Self {
        let rng = &mut stream(problem.seed(), "report", 0);
        let points = problem.mingled(law.sample_balanced(count, rng), rng);
        Self { points, weights: None, trials: trials(problem, law, count), worth: count.max(TRAJECTORIES) }
    }

    /// Whether none of the job's starts are held out.
    pub fn are_whole(problem: &Problem) -> bool {
        sample_sets(&problem.initial).all(|(_, worth)| worth < FEWEST_TO_SPLIT)
    }

    /// Whether the job's starts are a list, and nothing else is random.
    pub fn are_certain(problem: &Problem) -> bool {
        !problem.plant.is_noisy()
            && matches!(problem.initial.factors()[..], [(_, law)] if law.points().is_some())
    }

    /// The 95% upper bound on a rate that was measured from these starts. Repeats are taken to be fully
    /// dependent: Korn and Graubard's interval for clustered samples, at the largest design effect.
    pub fn upper_bound(&self, rate: f64) -> f64 {
        confidence::upper_bound((rate * self.trials as f64 - 1e-9).ceil() as usize, self.trials)
    }
}

/// How many trajectories to fly: `usual`, more where a small risk must show, and fewer
/// where the starts are samples that would only repeat.
pub fn trajectory_count(problem: &Problem, role: Role, usual: usize) -> usize {
    let least_risk = problem.constraints.iter().map(|constraint| constraint.risk).fold(1.0, f64::min);
    let wanted = ((40.0 / least_risk) as usize).clamp(usual, 4 * usual);
    let distinct = held_out(problem, role).filter(|_| only_repeats(problem));
    problem.with_partners(distinct.map_or(wanted, |count| count.min(wanted)))
}

/// The true rate, at most `risk`, that a report measures as more than `risk` with the chance `false_alarm`.
pub fn passing_rate(problem: &Problem, risk: f64, false_alarm: f64) -> f64 {
    let trials = trajectory_count(problem, Role::Report, TRAJECTORIES);
    confidence::rate_with_chance((risk * trials as f64) as usize, trials, 1.0 - false_alarm).min(risk)
}

/// How many initial samples are held out for `role`, if any are.
pub fn held_out(problem: &Problem, role: Role) -> Option<usize> {
    let (part, whole) = (problem.initial.part(role).sample_count(), problem.initial.sample_count());
    part.filter(|_| whole >= Some(FEWEST_TO_SPLIT))
}

/// Whether one flight from each sample tells all.
fn only_repeats(problem: &Problem) -> bool {
    !problem.plant.is_noisy() && matches!(problem.initial.factors()[..], [(_, Law::Samples(_))])
}

/// Whether some starts may be too light to be drawn, so that the listed ones are a [`census`].
pub fn needs_census(problem: &Problem) -> bool {
    let least = |(_, law): (usize, &Law)| match law {
        Law::Weighted(_) => 0.0,
        Law::Mixture(components) => components.iter().map(|component| component.weight).fold(1.0, f64::min),
        _ => 1.0,
    };
    problem.initial.factors().into_iter().map(least).product::<f64>() < LIGHT
}

/// What `count` flights from `law`, which is the job's initial law or a part of it, amount to.
fn trials(problem: &Problem, law: &Law, count: usize) -> usize {
    // A law of one point says where the plant starts. Only the rest, such as its noise, is on trial.
    let wholes = sample_sets(&problem.initial).map(|(points, _)| distinct(points));
    let sets = sample_sets(law).zip(wholes).filter(|&(_, whole)| whole > 1);
    sets.map(|((points, worth), _)| distinct(points).min(worth)).fold(count, usize::min)
}

/// Each with its [`Law::sample_count`].
fn sample_sets(law: &Law) -> impl Iterator<Item = (&Points, usize)> {
    law.factors().into_iter().filter_map(|(_, law)| law.points().zip(law.sample_count()))
}

fn distinct(points: &Points) -> usize {
    let bits = |point: &[f64]| point.iter().map(|value| (value + 0.0).to_bits()).collect::<Vec<_>>();
    // No report flies enough fresh starts to need a higher count.
    each_point(points).take(32 * TRAJECTORIES).map(bits).collect::<HashSet<_>>().len()
}
