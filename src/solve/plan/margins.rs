//! Tunes a plan's margins by flying it.
//!
//! Each barrier's weight sets both the room that the mean leaves and how firmly the feedback holds the
//! cloud there. So the weights trade cost against risk, and flights through the true plant say which way to
//! move them: a few in each round, and many once those find little to change.

use std::ops::Range;

use drover::control::Controller;
use drover::job::Problem;
use drover::job::terms::Target;
use drover::judge::{SATURATED, Surveyor};
use drover::linalg::{self, Matrix, Moments};

use super::allocation::Allocation;
use super::continuation::Continuation;
use super::control_limits::ControlLimits;
use super::feedback::{Design, controller};
use super::flights::{Flights, Trial, is_tiny};
use super::outlook::{is_one_lump, must_fill};
use super::rows::RowKind;
use crate::solve::tuning::allocation::LARGEST_STEP;
use crate::solve::tuning::margins::{
    CHEAP_SPREAD, CRAMPED, DEAR_MARGINS, FAR_OFF, ITERATIONS, LEAST_GAIN, LOWERING, MOST_ROUNDS,
    MOST_SCOUTING, PATIENCE, RAISING, RIPE_SHORTFALL, RIPE_WORTH, SAMPLES, SCOUTING_AGAIN, SETTLED,
    UNSEEN_SHORTFALL, VARIANCES, WIDEST_FILL,
};
use crate::solve::tuning::{schedule::SAME_VIOLATION, within};

/// A path with its feedback.
pub struct Tuned<'a> {
    pub path: Continuation<'a>,
    pub design: Design,
    pub controller: Controller,
    allocation: Allocation,
    /// Whether its flights met every limit, with room for the error of their figures.
    pub is_met: bool,
}

impl<'a> Tuned<'a> {
    pub fn untried(path: Continuation<'a>, design: Design, controller: Controller) -> Self {
        Self { allocation: Allocation::new(path.ddp.model, SAMPLES), path, design, controller, is_met: false }
    }

    /// The best plan that is flown: the cheapest that meets every limit, or else the one that comes nearest.
    pub fn tune(self, surveyor: &Surveyor, allowed_miss: f64) -> Self {
        let flights = Flights::new(self.path.ddp.model, surveyor);
        let mut best = self.search(&flights, self.allocation.clone(), allowed_miss);
        let is_cheap = |(trial, tuned): &(Trial, Self)| {
            tuned.is_met && tuned.path.ddp.cost() - self.path.ddp.cost() < DEAR_MARGINS * trial.cost.abs()
        };
        let has_risks = self.path.ddp.model.rows().any(|row| matches!(row.kind, RowKind::Chance(_)));
        if has_risks
            && !self.allocation.is_even
            && !best.as_ref().is_some_and(is_cheap)
            && !self.path.ddp.model.has_lost
            && !self.path.ddp.effort.is_late()
        {
            let mut even = self.allocation.clone();
            even.is_even = true;
            let found = best.into_iter().chain(self.search(&flights, even, allowed_miss));
            best = found.reduce(|best, other| if compare(&other.0, &best.0).0 { other } else { best });
        }
        best.map_or(Self { is_met: false, ..self }, |(_, tuned)| tuned)
    }

    fn search(
        &self,
        flights: &Flights,
        mut allocation: Allocation,
        allowed_miss: f64,
    ) -> Option<(Trial, Self)> {
        let (mut path, mut design) = (self.path.clone(), self.design.clone());
        let problem = path.ddp.model.problem;
        let is_reached = problem.has_targets() && problem.kl_weight().is_none();
        let is_within = is_reached && !must_fill(problem);
        // Other shapes are for training to match, and their moments with them.
        let is_filled = is_reached && !is_within && is_one_lump(problem);
        let has_tiny_risk = flights.risks.iter().any(|&(_, risk)| is_tiny(risk));
        let mut limits = ControlLimits::new(&path.ddp);

        let (mut best, mut idle, mut scouting): (Option<(Trial, Tuned)>, _, _) = (None, 0, 0);
        for _ in 0..MOST_ROUNDS {
            let Some(point) = design.solve(&path.ddp) else { break };
            let controller = controller(problem, &path.ddp.path, Some(&point.gains));
            let Some((scouts, spreads)) = flights.scout(&controller) else { break };
            design.price = Some(point.price.clone());
            let size = (scouts.running_cost + scouts.final_cost).abs().max(path.ddp.magnitude());
            let (mut next, mut advice) = (path.clone(), allocation.advise(&path.ddp, &spreads, size, &[]));
            let is_short = advice.shortfall > RIPE_SHORTFALL;
            let mut worth =
                advice.worth + if scouts.saturated > SATURATED { 0.0 } else { limits.worth(size) };
            let is_ripe = allocation.is_even || (!is_short && worth <= RIPE_WORTH * size);

            if !is_ripe && scouting < MOST_SCOUTING && !path.ddp.effort.is_late() {
                scouting += 1;
                if scouts.saturated <= SATURATED {
                    limits.loosen(LARGEST_STEP.recip(), size);
                } else if advice.shortfall > CRAMPED {
                    limits.widen();
                }
            } else {
                let Some(mut trial) = flights.fly(&path, &controller) else { break };
                trial
                    .misses
                    .extend(has_tiny_risk.then(|| (advice.shortfall - UNSEEN_SHORTFALL).exp().min(FAR_OFF)));
                let is_met = trial.violation() == 0.0;
                let flown = Tuned {
                    path,
                    design: design.clone(),
                    controller,
                    allocation: allocation.clone(),
                    is_met,
                };
                let ddp = &flown.path.ddp;
                scouting = MOST_SCOUTING - SCOUTING_AGAIN;

                let misses = allocation.calibrate(&flights.risks, &trial.survey);
                advice = allocation.advise(ddp, &spreads, size, &misses);
                worth = advice.worth + limits.worth(size);
                if is_met {
                    limits.loosen(LOWERING, size);
                } else if trial.survey.saturated > SATURATED {
                    limits.widen();
                }
                // What the plant's curvature and the saturation add to the linear model's end is taken off its aim.
                if is_within || is_filled {
                    design.aim = next_aims(problem, &design.aim, &point.end, &trial.ends);
                    next.ddp.barriers.aim =
                        ddp.end_offset() - linalg::stacked(trial.ends.iter().map(|end| end.mean.clone()));
                }
                let (is_better, is_progress) =
                    best.as_ref().map_or((true, true), |(best, ..)| compare(&trial, best));
                idle = if is_progress { 0 } else { idle + 1 };
                // Within a target, a wider aim saves a part of the spread's cost.
                let is_aimed =
                    !is_within || idle > 0 || trial.cost - ddp.cost() < CHEAP_SPREAD * trial.cost.abs();
                let is_done = (is_met && is_aimed && worth <= SETTLED * size)
                    || (is_filled && trial.misses[0] > FAR_OFF)
                    || !(is_within || is_filled || limits.exist || !flights.risks.is_empty());
                if is_better {
                    best = Some((trial, flown));
                }
                let was_met = best.as_ref().is_some_and(|(_, best)| best.is_met);
                if is_done || idle >= PATIENCE[usize::from(was_met)] || next.ddp.effort.is_late() {
                    break;
                }
            }
            (next.ddp.barriers.portions, allocation) = (advice.portions, advice.next);
            limits.apply(&mut next.ddp);
            next.allow(ITERATIONS);
            if is_within {
                next.find_weight(allowed_miss, |_| 0.0);
            } else {
                next.solve();
            }
            path = next;
        }
        best
    }
}

/// For all targets. `modelled` is in the units of the `aims`, and `flown` in each target's.
fn next_aims(problem: &Problem, aims: &Matrix, modelled: &Matrix, flown: &[Moments]) -> Matrix {
    let next = |((target, rows), flown): ((&Target, Range<usize>), &Moments)| {
        let [aim, modelled] =
            [aims, modelled].map(|all| all.view_range(rows.clone(), rows.clone()).into_owned());
        (if target.is_within { aim_within } else { aim_to_fill })(&aim, &modelled, &flown.covariance)
    };
    linalg::block_diagonal(&problem.stacked_targets().zip(flown).map(next).collect::<Vec<_>>())
}

fn aim_within(aim: &Matrix, modelled: &Matrix, flown: &Matrix) -> Matrix {
    let [modelled, flown] = [modelled, flown].map(|covariance| covariance.symmetric_eigenvalues().max());
    let factor = (modelled.min(1.0) * within::PLANNED_VARIANCE / flown).clamp(RAISING.recip(), RAISING);
    (aim * factor).map_with_location(|row, column, entry| {
        if row == column { entry.clamp(VARIANCES.0, VARIANCES.1) } else { entry }
    })
}

/// Moves the aim by the map that takes the flown covariance to the modelled one.
fn aim_to_fill(aim: &Matrix, modelled: &Matrix, flown: &Matrix) -> Matrix {
    let root = |matrix, power: f64| {
        linalg::map_spectrum(matrix, |value| value.clamp(RAISING.recip(), RAISING).powf(power))
    };
    let map = root(modelled, 0.5) * root(flown, -0.5);
    linalg::map_spectrum(&(&map * aim * map.transpose()), |value| value.clamp(VARIANCES.0, WIDEST_FILL))
}

/// Whether `trial` is better, and whether by enough to go on.
fn compare(trial: &Trial, best: &Trial) -> (bool, bool) {
    let (own, other) = (trial.violation(), best.violation());
    if (own - other).abs() > SAME_VIOLATION || (own == 0.0) != (other == 0.0) {
        return (own < other, own < other);
    }
    (trial.cost < best.cost, trial.cost < best.cost - LEAST_GAIN * best.cost.abs())
}
