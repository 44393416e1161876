//! Shares a chance constraint's risk out among its rows and steps (after Ono and Williams's iterative risk allocation).
//!
//! A barrier leaves a row a room in proportion to its weight. A few scouting flights show how widely each row
//! spreads at each step, and each weight then moves until the room is a common number of those deviations. Far
//! from a limit the weight fades, so it no longer bends the path there.

use drover::control::Controller;
use drover::judge::Surveyor;
use drover::linalg::Points;
use rayon::prelude::*;

use super::ddp::Ddp;
use super::flights::is_tiny;
use super::model::Model;
use super::rows::RowKind;
use crate::solve::normal;
use crate::solve::train::Risk;
use crate::solve::tuning::allocation::{
    BLIND, CHEAP_ROOM, EVEN_STEP, FIRST_POWER, LARGEST_STEP, LEAST_SHARE, LONGEST_MOVE, MOST_SHARE,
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

/// A search along one number, whose steps grow while they keep their direction and shrink when they turn.
#[derive(Clone, Copy)]
pub struct Stride {
    power: f64,
    last: f64,
}

impl Stride {
    pub fn new(power: f64) -> Self {
        Self { power, last: 0.0 }
    }

    pub fn take(&mut self, step: f64, most: f64) -> f64 {
        if step * self.last != 0.0 {
            let change = if step * self.last > 0.0 { POWERS.growth } else { POWERS.shrinkage };
            self.power = (self.power * change).clamp(POWERS.least, most);
        }
        self.last = if step == 0.0 { self.last } else { step };
        step * self.power
    }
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
            (normal::score(risk.aim) + if is_tiny(risk) { UNSEEN } else { UNION }, Stride::new(1.0))
        };
        let rows = |step| vec![Stride::new(FIRST_POWER); model.stage(step).rows.len()];
        Self {
            scores: model.problem.constraints.iter().map(|constraint| first(constraint.risk)).collect(),
            strides: (0..=model.problem.horizon()).map(rows).collect(),
            is_even: false,
        }
    }

    /// Moves a constraint's score after many flights have broken it `miss` times as often as its `aim`.
    pub fn calibrate(&mut self, constraint: usize, aim: f64, miss: f64) {
        let (score, stride) = &mut self.scores[constraint];
        let lack = normal::score(aim) - normal::score((aim * miss).min(0.5));
        *score = (*score + stride.take(lack.clamp(-LONGEST_MOVE, LONGEST_MOVE), POWERS.most)).max(0.0);
    }

    /// `cost` is the size of the flights' cost. `misses` are those of [`Allocation::calibrate`], if there were any.
    pub fn advise(&self, ddp: &Ddp, spreads: &Spreads, cost: f64, misses: &[(usize, f64)]) -> Advice {
        let horizon = ddp.path.controls.len();
        let rows = || {
            let steps = (0..spreads.0.len()).flat_map(|step| {
                ddp.model.stage(step).rows.iter().enumerate().map(move |(index, row)| (step, index, row))
            });
            steps.filter_map(|(step, index, row)| match row.kind {
                RowKind::Chance(constraint) if row.steps.contains(&step) => {
                    Some((step, index, row, constraint))
                }
                _ => None,
            })
        };
        // Room that costs next to nothing is taken, which spares rounds of tuning.
        let mut totals = vec![0.0; self.scores.len()];
        rows().for_each(|(step, index, _, group)| totals[group] += ddp.barriers.weight(step, index, group));
        let spare = |total: f64| (CHEAP_ROOM * cost / total).log(LARGEST_STEP).clamp(0.0, MOST_SPARE);
        let spares: Vec<_> = totals.into_iter().map(spare).collect();
        // The room that a row needs, over the room that it has.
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

        let mut advice = Advice {
            portions: ddp.barriers.portions.clone(),
            worth: 0.0,
            shortfall: 0.0,
            next: self.clone(),
        };
        for (step, index, row, constraint) in rows() {
            let need = match misses.iter().find(|(own, _)| *own == constraint) {
                _ if !self.is_even => boosts[constraint] * need(step, index, constraint),
                found => found.map_or(1.0, |(_, miss)| miss.sqrt().clamp(EVEN_STEP.recip(), EVEN_STEP)),
            };
            let change = advice.next.strides[step][index]
                .take(need.ln(), if self.is_even { 1.0 } else { POWERS.most });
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
