//! Shares a chance constraint's risk out among its rows and steps (after Ono and Williams's iterative risk allocation).
//!
//! A barrier leaves a row a room in proportion to its weight. A few scouting flights show how widely each row
//! spreads at each step, and each weight then moves until the room is a common number of those deviations. Far
//! from a limit the weight fades, so it no longer bends the path there.

use drover::control::Controller;
use drover::judge::{Survey, Surveyor};
use drover::linalg::Points;
use rayon::prelude::*;

use super::ddp::Ddp;
use super::flights::is_tiny;
use super::model::Model;
use super::rows::{Row, RowKind};
use super::stride::Stride;
use crate::solve::normal;
use crate::solve::train::Risk;
use crate::solve::tuning::allocation::{
    BLIND, CHEAP_ROOM, EVEN_POWERS, EVEN_STEP, LARGEST_STEP, LEAST_SHARE, LONGEST_MOVE, MOST_SHARE,
    MOST_SPARE, POWERS, UNION, UNSEEN,
};

/// For each step and row: the mean excess of some flights, and their deviation on the side of the limit.
pub struct Spreads(Vec<Vec<[f64; 2]>>);

impl Spreads {
    pub fn of(model: &Model, surveyor: &Surveyor, controller: &Controller, starts: &Points) -> Option<Self> {
        let half = starts.ncols() / 2;
        let fly = |(first, purpose)| {
            let (mut steps, mut registers) = (Vec::new(), Vec::new());
            let watched =
                surveyor.watch(controller, &starts.columns(first, half).into(), purpose, |step, fill| {
                    let rows = model.stage(step).values.run_lanes(half, fill, &mut registers);
                    steps.push(rows[1..].iter().map(|row| spread(row)).collect::<Vec<_>>());
                });
            watched.ok().map(|()| steps)
        };
        let halves = [(0, "first scouts"), (half, "second scouts")].into_par_iter().map(fly);
        let [mut steps, others] = <[_; 2]>::try_from(halves.collect::<Option<Vec<_>>>()?).ok()?;
        for (own, other) in steps.iter_mut().flatten().flatten().zip(others.iter().flatten().flatten()) {
            *own = (*own + other) / 2.0;
        }
        Some(Self(steps))
    }
}

fn spread(excesses: &[f64]) -> [f64; 2] {
    let count = excesses.len() as f64;
    let mean = excesses.iter().sum::<f64>() / count;
    let squares = excesses.iter().map(|excess| (excess - mean).max(0.0).powi(2)).sum::<f64>();
    [mean, (2.0 * squares / count).sqrt()]
}

#[derive(Clone)]
pub struct Allocation {
    /// For each chance constraint, how many deviations of room its rows are to have.
    scores: Vec<(f64, Stride)>,
    /// For each step and row.
    strides: Vec<Vec<Stride>>,
    /// Whether a constraint's rows all keep one weight, which only its measured rate moves.
    pub is_even: bool,
}

/// New weights for the barriers, as [`super::barrier::Barriers::portions`].
pub struct Advice {
    pub portions: Vec<Vec<f64>>,
    /// Roughly by how much they change the cost. A barrier on a limit that binds costs its weight.
    pub worth: f64,
    /// The most deviations of room that a row lacks now.
    pub shortfall: f64,
    /// What the search goes on from, if the advice is taken.
    pub next: Allocation,
}

impl Allocation {
    pub fn new(model: &Model, samples: usize) -> Self {
        let first = |risk| {
            let risk = Risk::new(risk, samples);
            (normal::score(risk.aim) + if is_tiny(risk) { UNSEEN } else { UNION }, Stride::new())
        };
        let rows = |step| vec![Stride::new(); model.stage(step).rows.len()];
        Self {
            scores: model.problem.constraints.iter().map(|constraint| first(constraint.risk)).collect(),
            strides: (0..=model.problem.horizon()).map(rows).collect(),
            is_even: false,
        }
    }

    /// Moves the scores after many flights. Returns each constraint's place, and its rate over its aim.
    pub fn calibrate(&mut self, risks: &[(usize, Risk)], survey: &Survey) -> Vec<(usize, f64)> {
        let calibrate = |&(constraint, risk): &(usize, Risk)| {
            let miss = risk.miss(survey.breaches[constraint].rate, risk.aim);
            let (score, stride) = &mut self.scores[constraint];
            let lack = normal::score(risk.aim) - normal::score((risk.aim * miss).min(0.5));
            *score = (*score + stride.take(lack.clamp(-LONGEST_MOVE, LONGEST_MOVE), &POWERS)).max(0.0);
            (constraint, miss)
        };
        risks.iter().map(calibrate).collect()
    }

    /// For each of the [`chance_rows`], the room that it needs over the room that it has.
    fn needs(&self, ddp: &Ddp, spreads: &Spreads, cost: f64, misses: &[(usize, f64)]) -> Vec<f64> {
        let rows = || chance_rows(ddp);
        // Room that costs next to nothing is taken, which spares rounds of tuning.
        let mut totals = vec![0.0; self.scores.len()];
        rows().for_each(|(step, index, _, group)| totals[group] += ddp.barriers.weight(step, index, group));
        let spare = |total: f64| (CHEAP_ROOM * cost / total).log(LARGEST_STEP).clamp(0.0, MOST_SPARE);
        let spares: Vec<_> = totals.into_iter().map(spare).collect();
        let need = |step: usize, index: usize, constraint: usize| {
            let ([mean, deviation], room) = (spreads.0[step][index], -ddp.values[step][index + 1]);
            let need = 1.0 + (mean + (self.scores[constraint].0 + spares[constraint]) * deviation) / room;
            if room > 0.0 && need.is_finite() { need.max(LARGEST_STEP.recip()) } else { LARGEST_STEP }
        };
        // Flights may break a limit in a way that no row shows, as by a dip within a step. All its rows then get more room.
        let mut boosts = vec![1.0; self.scores.len()];
        for &(constraint, _) in misses.iter().filter(|(_, miss)| *miss > BLIND) {
            let own = rows().filter(|row| row.3 == constraint);
            let most = own.map(|(step, index, ..)| need(step, index, constraint)).fold(0.0, f64::max);
            boosts[constraint] = if most < 1.0 { LARGEST_STEP.sqrt() / most } else { 1.0 };
        }
        rows().map(|(step, index, _, group)| boosts[group] * need(step, index, group)).collect()
    }

    /// `cost` is the size of the flights' cost. `misses` are those of [`Allocation::calibrate`], if there were any.
    pub fn advise(&self, ddp: &Ddp, spreads: &Spreads, cost: f64, misses: &[(usize, f64)]) -> Advice {
        let (horizon, rows) = (ddp.path.controls.len(), || chance_rows(ddp));
        let (needs, powers) = match self.is_even {
            true => (even_needs(ddp, misses), &EVEN_POWERS),
            false => (self.needs(ddp, spreads, cost, misses), &POWERS),
        };
        let mut advice = Advice {
            portions: ddp.barriers.portions.clone(),
            worth: 0.0,
            shortfall: 0.0,
            next: self.clone(),
        };
        for ((step, index, row, constraint), need) in rows().zip(needs) {
            let change = advice.next.strides[step][index].take(need.ln(), powers);
            let (old, steps) = (ddp.barriers.weight(step, index, constraint), row.steps.len() as f64);
            // A path may cost nothing until its barriers make the feedback work.
            let [least, most] =
                [LEAST_SHARE * cost, MOST_SHARE * cost.max(ddp.scale)].map(|weight| weight / steps);
            let least = if change > 0.0 {
                least.max(LEAST_SHARE * ddp.detour_cost() / steps)
            } else {
                least.min(old)
            };
            let new =
                (old * change.exp().clamp(LARGEST_STEP.recip(), LARGEST_STEP)).max(least).min(old.max(most));
            advice.portions[step][index] *= new / old;
            let [mean, deviation] = spreads.0[step][index];
            // A row that is always zero gives a NaN, which `max` passes over.
            advice.shortfall = advice.shortfall.max(self.scores[constraint].0 + mean / deviation);
        }
        // A path could pass a wall a step sooner or later to dodge its weight, so a wall has one for all steps.
        let walls = || rows().filter(|(step, _, row, _)| row.wall.is_some() && *step < horizon);
        let mut heaviest = vec![0.0_f64; ddp.model.stages[0].rows.len()];
        walls().for_each(|(step, index, ..)| {
            heaviest[index] = heaviest[index].max(advice.portions[step][index])
        });
        walls().for_each(|(step, index, ..)| advice.portions[step][index] = heaviest[index]);
        let change = |(step, index, _, constraint): (usize, usize, _, usize)| {
            (ddp.barriers.weights[constraint] * advice.portions[step][index]
                - ddp.barriers.weight(step, index, constraint))
            .abs()
        };
        advice.worth = rows().map(change).sum();
        advice
    }
}

/// The step, the place, the row and the chance constraint of each row where it applies.
fn chance_rows<'a>(ddp: &'a Ddp) -> impl Iterator<Item = (usize, usize, &'a Row, usize)> {
    let of_step =
        |step| ddp.model.stage(step).rows.iter().enumerate().map(move |(index, row)| (step, index, row));
    (0..=ddp.path.controls.len()).flat_map(of_step).filter_map(|(step, index, row)| match row.kind {
        RowKind::Chance(constraint) if row.steps.contains(&step) => Some((step, index, row, constraint)),
        _ => None,
    })
}

/// All rows of a constraint need the root of its rate's miss.
fn even_needs(ddp: &Ddp, misses: &[(usize, f64)]) -> Vec<f64> {
    let need = |(_, _, _, constraint)| {
        let found = misses.iter().find(|(own, _)| *own == constraint);
        found.map_or(1.0, |(_, miss)| miss.sqrt().clamp(EVEN_STEP.recip(), EVEN_STEP))
    };
    chance_rows(ddp).map(need).collect()
}
