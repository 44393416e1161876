//! Improves the mean's path by differential dynamic programming (Mayne, 1966), with Levenberg–Marquardt damping.
//!
//! Two quadratic models take turns. Without the plant's curvature it is iLQR (Li and Todorov, 2004), which
//! is the safer far from a solution. With it, it is Newton's method, which ends sooner and is needed where
//! the cost has no curvature of its own. One iteration of either is exact on a linear-quadratic problem.

mod backward;
mod expansion;

use drover::linalg::{Matrix, Vector};
pub use expansion::squares;

use self::backward::Direction;
use super::barrier::Barriers;
use super::effort::Effort;
use super::gaps::{self, GapStep};
use super::model::{Model, Slopes};
use super::path::{Path, keep_inside};
use super::rows::{Row, RowKind};
use crate::solve::tuning::barrier::FUNNEL;
use crate::solve::tuning::ddp::{DAMPING, FIRST_DAMPINGS, HALVINGS, LEAST_DETOUR, LEAST_SCALE, PATIENCE};

#[derive(Clone)]
pub struct Ddp<'a> {
    pub model: &'a Model<'a>,
    pub path: Path,
    /// The model's values along the path.
    pub values: Vec<Vector>,
    pub barriers: Barriers,
    pub springs: Vec<Spring>,
    /// For each state, the price of the path's gaps.
    gap_stiffness: Vector,
    /// See [`Path::units`].
    pub units: Vector,
    /// For each row of the two stages: how much it changes when the path does by its units.
    pub sizes: [Vec<f64>; 2],
    /// Roughly what it costs to change the whole path by its units.
    pub scale: f64,
    /// The feedback of the last step that was taken.
    gains: Vec<Matrix>,
    uses_newton: bool,
    /// For iLQR and for Newton's method.
    dampings: [f64; 2],
    pub effort: Effort,
}

/// Pulls a step's state to a point for a while, to make the path try another way.
#[derive(Clone, Debug)]
pub struct Spring {
    pub step: usize,
    pub point: Vector,
    /// For each state; zero for those that are free.
    pub stiffness: Vector,
}

/// A path that a direction leads to.
struct Trial {
    path: Path,
    values: Vec<Vector>,
    merit: f64,
}

impl<'a> Ddp<'a> {
    /// `guess` need not follow the plant. [`Ddp::shoot`] then turns it into a path that does.
    pub fn new(model: &'a Model<'a>, guess: Path, effort: Effort) -> Self {
        let (n, m) = (model.problem.states(), model.problem.controls());
        let mut ddp = Self {
            values: model.values(&guess),
            barriers: Barriers::new(model),
            springs: Vec::new(),
            gap_stiffness: Vector::zeros(n),
            units: guess.units(model.problem, model.fit),
            sizes: model.stages.each_ref().map(|stage| vec![1.0; stage.rows.len()]),
            scale: 1.0,
            gains: vec![Matrix::zeros(m, n); guess.controls.len()],
            uses_newton: false,
            dampings: [0.0; 2],
            path: guess,
            model,
            effort,
        };
        let no_multipliers: Vec<_> = ddp.values.iter().map(|values| Vector::zeros(values.len())).collect();
        let (slopes, curvatures) =
            (model.slopes(&ddp.path), model.curvatures(&ddp.path, &no_multipliers, None));
        let change = |(slopes, curvature): (&Slopes, &Matrix)| {
            let slope = slopes.values.row(0).transpose().abs()
                + curvature.diagonal().abs().component_mul(&ddp.units) / 2.0;
            Some(slope.dot(&ddp.units)).filter(|change| change.is_finite())
        };
        let scale: f64 = slopes.iter().zip(&curvatures).filter_map(change).sum();
        ddp.scale = if scale > 0.0 { scale } else { 1.0 };
        ddp
    }

    /// The same path and weights, under another model of the same rows.
    pub fn on<'b>(&self, model: &'b Model<'b>) -> Ddp<'b> {
        let (barriers, units, gains) = (self.barriers.clone(), self.units.clone(), self.gains.clone());
        Ddp {
            barriers,
            units,
            gains,
            sizes: self.sizes.clone(),
            scale: self.scale,
            ..Ddp::new(model, self.path.clone(), self.effort.clone())
        }
    }

    /// The job's own costs.
    pub fn cost(&self) -> f64 {
        self.values.iter().map(|values| values[0]).sum()
    }

    /// The path's offsets from the targets' means, stacked, and each in units of its target's spread.
    pub fn end_offset(&self) -> Vector {
        Vector::from_vec(self.model.targets.iter().map(|&(step, place)| self.values[step][place]).collect())
    }

    /// The mean's part of the KL divergence.
    pub fn miss(&self) -> f64 {
        0.5 * (self.end_offset() - &self.barriers.aim).norm_squared()
    }

    /// A positive size of the cost, which tolerances and barriers are shares of.
    pub fn magnitude(&self) -> f64 {
        (self.cost().abs() + self.barriers.target_weight * self.miss()).max(LEAST_SCALE * self.scale)
    }

    /// The size that walls and springs are made for. A path that ignores the walls may cost nothing.
    pub fn detour_cost(&self) -> f64 {
        self.magnitude().max(LEAST_DETOUR * self.scale)
    }

    pub fn detour_factor(&self) -> f64 {
        self.detour_cost() / self.magnitude()
    }

    /// Replaces a guess by the best true path among ever more timid attempts to follow it. Feedback around
    /// the guess gives one even where the plant, left alone, would blow up. `false` if none stays finite.
    pub fn shoot(&mut self) -> bool {
        self.path.gaps.clear();
        let expansion = self.expand();
        let hessians = self.hessians(&expansion, false);
        let directions = FIRST_DAMPINGS
            .into_iter()
            .filter_map(|damping| self.direction(&expansion, &hessians, damping, true));
        let directions: Vec<_> = directions.chain([self.standstill()]).collect();
        self.take_best(directions)
    }

    /// Replaces a guess by the true path under its controls. `false` if that does not stay finite.
    pub fn replay(&mut self) -> bool {
        self.take_best(vec![self.standstill()])
    }

    fn standstill(&self) -> Direction {
        let shifts = vec![Vector::zeros(self.model.problem.controls()); self.gains.len()];
        Direction { shifts, gains: self.gains.clone(), ..Direction::default() }
    }

    fn take_best(&mut self, directions: Vec<Direction>) -> bool {
        let with_gains = |direction: Direction| Some((self.trial(&direction, 1.0)?, direction.gains));
        let trials: Vec<_> = directions.into_iter().filter_map(with_gains).collect();
        let violations = trials.iter().map(|(trial, _)| self.overreach(&trial.values));
        let funnel = violations.fold(f64::INFINITY, f64::min).max(FUNNEL);
        let inside = trials.into_iter().filter(|(trial, _)| self.overreach(&trial.values) <= funnel);
        let best = inside.min_by(|a, b| a.0.merit.total_cmp(&b.0.merit));
        best.map(|(trial, gains)| (self.path, self.values, self.gains) = (trial.path, trial.values, gains))
            .is_some()
    }

    /// Lets the path have gaps. Moving by a unit through gaps alone costs half of `price`.
    pub fn price_gaps(&mut self, price: f64) {
        let (plant, path) = (&self.model.problem.plant, &mut self.path);
        let gap = |(step, control): (usize, &Vector)| {
            &path.states[step + 1] - plant.step(step, path.states[step].as_slice(), control.as_slice())
        };
        path.gaps = path.controls.iter().enumerate().map(gap).collect();
        let per_step = price * path.gaps.len() as f64;
        self.gap_stiffness = self.units.rows(0, plant.states()).map(|unit| per_step / (unit * unit));
    }

    /// Improves the path until an iteration would gain less than `tolerance` of its cost.
    pub fn improve(&mut self, iterations: usize, tolerance: f64) {
        let funnel = self.overreach(&self.values).max(FUNNEL);
        let (mut merit, mut slow) = (self.merit(&self.path, &self.values), 0);
        self.units = self.units.sup(&self.path.units(self.model.problem, self.model.fit));
        self.dampings = self.dampings.map(|damping| damping.min(DAMPING.usual));
        for iteration in 0..iterations {
            if self.effort.is_over() || slow >= PATIENCE {
                return;
            }
            self.effort.count_iteration();
            let (expansion, enough) = (self.expand(), tolerance * self.magnitude());
            let mut best: Option<(Trial, Vec<Matrix>, bool)> = None;
            for uses_newton in [self.uses_newton, !self.uses_newton] {
                let Some((direction, damping)) = self.damped_direction(&expansion, uses_newton) else {
                    continue;
                };
                if direction.promise <= enough && damping <= DAMPING.usual && best.is_none() {
                    self.gains = direction.gains;
                    return;
                }
                let mut trials = (0..HALVINGS)
                    .filter_map(|halvings| Some((halvings, self.trial(&direction, 0.5_f64.powi(halvings))?)));
                let found = trials.find(|(_, trial)| trial.merit < merit);
                let ratio = found
                    .as_ref()
                    .filter(|(halvings, _)| *halvings == 0)
                    .map_or(0.0, |(_, trial)| (merit - trial.merit) / direction.promise);
                self.dampings[usize::from(uses_newton)] = match &found {
                    Some(_) if ratio > 0.5 => Some(damping / DAMPING.factor)
                        .filter(|&damping| damping >= DAMPING.least)
                        .unwrap_or(0.0),
                    Some((halvings, _)) => (damping * 2.0_f64.powi(*halvings)).max(if *halvings > 0 {
                        DAMPING.least
                    } else {
                        0.0
                    }),
                    None => (damping.max(DAMPING.least) * DAMPING.factor.powi(3)).min(DAMPING.most),
                };
                if let Some((_, trial)) =
                    found.filter(|(_, trial)| best.as_ref().is_none_or(|best| trial.merit < best.0.merit))
                {
                    best = Some((trial, direction.gains, uses_newton));
                }
                // The other model is tried after a step that this one foresaw poorly, and now and then.
                if (ratio - 1.0).abs() < 0.3 && iteration % 4 != 3 {
                    break;
                }
            }
            if best.as_ref().is_some_and(|(trial, ..)| self.overreach(&trial.values) > funnel) {
                self.barriers.stiffen();
                merit = self.merit(&self.path, &self.values);
                continue;
            }
            let before = merit;
            if let Some(best) = best {
                (Trial { path: self.path, values: self.values, merit }, self.gains, self.uses_newton) = best;
            }
            slow = if before - merit <= enough { slow + 1 } else { 0 };
        }
    }

    /// The true path under `share` of the shifts, if it stays finite.
    fn trial(&self, direction: &Direction, share: f64) -> Option<Trial> {
        let (problem, old, registers) = (self.model.problem, &self.path, &mut Vec::new());
        let mut path = Path { states: vec![old.states[0].clone()], controls: Vec::new(), gaps: Vec::new() };
        for (step, (shift, gain)) in direction.shifts.iter().zip(&direction.gains).enumerate() {
            let state = &path.states[step];
            let mut control = gain * (state - &old.states[step]) + &old.controls[step];
            control.axpy(share, shift, 1.0);
            keep_inside(problem, &old.controls[step], &mut control);
            let mut next = Vector::zeros(state.len());
            problem.plant.step_into(
                step,
                state.as_slice(),
                control.as_slice(),
                registers,
                next.as_mut_slice(),
            );
            if let Some(GapStep { shift, gain }) = direction.gaps.get(step) {
                let moved = &next - (&old.states[step + 1] - &old.gaps[step]);
                path.gaps.push(&old.gaps[step] + shift * share + gain * moved);
                next += &path.gaps[step];
            }
            if !next.iter().chain(&control).all(|value| value.abs() < 1e100) {
                return None;
            }
            path.states.push(next);
            path.controls.push(control);
        }
        let values = self.model.values(&path);
        let merit = self.merit(&path, &values);
        merit.is_finite().then_some(Trial { path, values, merit })
    }

    fn merit(&self, path: &Path, values: &[Vector]) -> f64 {
        let at_step = |(step, values): (usize, &Vector)| {
            values[0] + self.barriers.shares(self.model, step, values).map(|share| share.value).sum::<f64>()
        };
        let tension = |Spring { step, point, stiffness }: &Spring| {
            0.5 * (&path.states[*step] - point).map(|offset| offset * offset).dot(stiffness)
        };
        let jumps = path.gaps.iter().map(|gap| gaps::cost(&self.gap_stiffness, gap));
        values.iter().enumerate().map(at_step).chain(self.springs.iter().map(tension)).chain(jumps).sum()
    }

    /// What the funnel bounds. A path cannot run off into a wall, so those do not count.
    fn overreach(&self, values: &[Vector]) -> f64 {
        self.excesses(values)
            .filter(|(row, _)| row.wall.is_none())
            .map(|(_, excess)| excess)
            .fold(0.0, f64::max)
    }

    /// The chance constraints' rows wherever they are broken, each with its excess as a share of its size.
    pub fn excesses(&self, values: &[Vector]) -> impl Iterator<Item = (&'a Row, f64)> {
        let (model, horizon) = (self.model, self.path.controls.len());
        values.iter().enumerate().flat_map(move |(step, values)| {
            let sizes = &self.sizes[usize::from(step == horizon)];
            let rows = model.stage(step).rows.iter().zip(&values.as_slice()[1..]).zip(sizes);
            rows.filter_map(move |((row, &excess), size)| {
                let is_broken =
                    excess > 0.0 && matches!(row.kind, RowKind::Chance(_)) && row.steps.contains(&step);
                is_broken.then(|| (row, excess / size))
            })
        })
    }
}
