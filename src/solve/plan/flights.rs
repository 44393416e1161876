//! The flights that a plan's margins are tuned on, and how far they are from the job's limits.

use drover::control::Controller;
use drover::job::{Problem, Role};
use drover::judge::{Survey, Surveyor, TargetUnits};
use drover::linalg::{Moments, Points};
use drover::random::stream;

use super::allocation::Spreads;
use super::continuation::Continuation;
use super::model::Model;
use super::rows::RowKind;
use crate::solve::train::Risk;
use crate::solve::tuning::margins::{FEWEST_BREACHES, SAMPLES, SCOUTS};
use crate::solve::tuning::{aims, within};

pub struct Trial {
    pub survey: Survey,
    /// The moments at each target, in its units.
    pub ends: Vec<Moments>,
    /// The factors by which the targets, and then each chance constraint that the plan can move, is missed.
    /// Tuning adds one for the rows' deviations where a risk [`is_tiny`].
    pub misses: Vec<f64>,
    pub cost: f64,
}

impl Trial {
    pub fn violation(&self) -> f64 {
        self.misses.iter().map(|miss| miss.max(1.0).ln()).sum()
    }
}

/// The KL that a plan aims at, where the target is to be filled. Tuning fits the errors of its own samples'
/// moments, which fresh ones then add to theirs.
pub fn kl_to_fill(problem: &Problem) -> f64 {
    let Some(target) = problem.targets().max_by_key(|target| target.values.len()) else { return 0.0 };
    let figures = (target.values.len() * (target.values.len() + 3)) as f64 / 2.0;
    let chance = if problem.is_linear_quadratic_gaussian() { 0.0 } else { figures / SAMPLES as f64 };
    (aims::KL * target.max_kl - chance).max(aims::LOWEST_KL * target.max_kl)
}

/// Whether flights without a breach are too few to show that it is kept.
pub fn is_tiny(risk: Risk) -> bool {
    risk.accepted * (SAMPLES as f64) < FEWEST_BREACHES
}

/// Each round flies the same starts under the same noise, so that rounds compare.
pub struct Flights<'a> {
    model: &'a Model<'a>,
    surveyor: &'a Surveyor<'a>,
    starts: Points,
    scouts: Points,
    units: Vec<TargetUnits>,
    /// The chance constraints that the plan can move, by their places.
    pub risks: Vec<(usize, Risk)>,
}

impl<'a> Flights<'a> {
    pub fn new(model: &'a Model<'a>, surveyor: &'a Surveyor<'a>) -> Self {
        let (problem, law) = (model.problem, model.problem.initial.part(Role::Training));
        let [starts, scouts] = [(SAMPLES, 0), (SCOUTS, 1)]
            .map(|(count, index)| law.sample_balanced(count, &mut stream(problem.seed(), "margins", index)));
        let is_moved = |&index: &usize| model.rows().any(|row| row.kind == RowKind::Chance(index));
        let risks = (0..problem.constraints.len())
            .filter(is_moved)
            .map(|index| (index, Risk::new(problem.constraints[index].risk, SAMPLES)))
            .collect();
        Self { model, surveyor, starts, scouts, units: TargetUnits::all(problem), risks }
    }

    pub fn scout(&self, controller: &Controller) -> Option<(Survey, Spreads)> {
        let survey = self.surveyor.fly(controller, &self.scouts, "scouts", false).ok()?;
        Some((survey, Spreads::of(self.model, self.surveyor, controller, &self.scouts)?))
    }

    pub fn fly(&self, path: &Continuation, controller: &Controller) -> Option<Trial> {
        let problem = path.ddp.model.problem;
        let survey = self.surveyor.fly(controller, &self.starts, "margins noise", false).ok()?;
        let (mut cost, mut miss, mut ends) = (survey.running_cost + survey.final_cost, 0.0_f64, Vec::new());
        for (target, units) in problem.targets().zip(&self.units) {
            let (kl, end) = units.gaussian_kl(target, &survey)?;
            if target.kl_weight.is_none() {
                let aim = if target.is_within { aims::KL * target.max_kl } else { kl_to_fill(problem) };
                miss = miss.max(kl / (aim + aims::KL_SLACK * target.max_kl));
            }
            if target.kl_weight.is_some() || !target.is_within {
                // Training would close what is left at about this price.
                cost += path.ddp.barriers.target_weight * kl;
            } else if target.max_variance.is_finite() {
                let room = within::ACCEPTED_VARIANCE - within::GUARDED_VARIANCE;
                miss = miss
                    .max((end.covariance.symmetric_eigenvalues().max() - within::GUARDED_VARIANCE) / room);
            }
            ends.push(end);
        }
        let mut misses = vec![miss];
        misses.extend(
            self.risks.iter().map(|(index, risk)| risk.miss(survey.breaches[*index].rate, risk.accepted)),
        );
        Some(Trial { survey, ends, misses, cost })
    }
}
