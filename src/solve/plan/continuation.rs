//! Leads a path from a guess to a solution: stiffens its constraints, lowers its barriers, and finds the
//! weight at which it reaches the target.

use drover::job::terms::Weighs;
use drover::linalg::{self, Vector};

use super::ddp::Ddp;
use super::model::Model;
use super::rows::{Row, RowKind};
use crate::solve::tuning::barrier::{FIRST_SHARE, LOST_STIFFNESS, MOST_UPDATES, WALL_STIFFNESS};
use crate::solve::tuning::ddp::{ITERATIONS, TOLERANCE};
use crate::solve::tuning::search::{CLEARLY_BROKEN, FEASIBLE, FINISHING};
use crate::solve::tuning::{shooting, weight as search};

#[derive(Clone)]
pub struct Continuation<'a> {
    pub ddp: Ddp<'a>,
}

impl<'a> Continuation<'a> {
    /// Starts from a guess, with soft constraints and no walls yet. `None` if no path from it stays finite.
    pub fn new(ddp: Ddp<'a>, target_weight: Option<f64>) -> Option<Self> {
        let mut path = Self::unsolved(ddp, target_weight);
        path.ddp.shoot().then_some(path)
    }

    /// Starts from a guess of the controls, which the first step leaves as they are if the plant bears them.
    pub fn open_loop(ddp: Ddp<'a>, target_weight: Option<f64>) -> Option<Self> {
        let mut path = Self::unsolved(ddp, target_weight);
        (path.ddp.replay() || path.ddp.shoot()).then_some(path)
    }

    /// Starts from a guess of the states, and closes its gaps by a quadratic penalty. The constraints stiffen
    /// with the gaps, or the path would sooner give up its goal than follow the plant.
    pub fn by_multiple_shooting(mut ddp: Ddp<'a>, reference: &Ddp) -> Option<Self> {
        (ddp.units, ddp.scale) = (ddp.units.sup(&reference.units), ddp.scale.max(reference.magnitude()));
        let mut path = Self::unsolved(ddp, None);
        let (is_weight_free, miss) = (path.ddp.model.problem.kl_weight().is_none(), start_miss(&path.ddp));
        let first_stiffness = path.ddp.barriers.stiffness.clone();
        for factor in shooting::PRICES {
            let (barriers, held) = (&mut path.ddp.barriers, shooting::HOLD * factor);
            let rows = barriers.stiffness.iter_mut().flatten().zip(first_stiffness.iter().flatten());
            rows.for_each(|(stiffness, first)| *stiffness = first * held);
            if is_weight_free {
                barriers.target_weight = held * path.ddp.scale / (1.0 + miss);
            }
            path.ddp.price_gaps(factor * path.ddp.scale);
            path.ddp.improve(shooting::ITERATIONS, shooting::TOLERANCE);
        }
        path.ddp.shoot().then_some(path)
    }

    /// This solution, carried over to a finer integration of the same plant. `None` if it does not hold there.
    pub fn moved_to<'b>(&self, model: &'b Model<'b>, allowed_miss: f64) -> Option<Continuation<'b>> {
        let mut path = Continuation { ddp: self.ddp.on(model) };
        path.allow(FINISHING);
        for factor in &shooting::PRICES[shooting::PRICES.len() - 2..] {
            path.ddp.price_gaps(factor * path.ddp.scale);
            path.ddp.improve(shooting::ITERATIONS, shooting::TOLERANCE);
        }
        path.ddp.shoot().then(|| path.settle(allowed_miss))?;
        path.is_feasible(2.0 * allowed_miss).then_some(path)
    }

    pub fn allow(&mut self, iterations: usize) {
        self.ddp.effort = self.ddp.effort.renewed(iterations);
    }

    /// Whether it keeps its constraints, and misses a target that must be reached by at most `most_miss`.
    pub fn is_feasible(&self, most_miss: f64) -> bool {
        self.violation() <= FEASIBLE
            && (self.ddp.model.problem.kl_weight().is_some() || self.ddp.miss() <= most_miss)
    }

    fn unsolved(mut ddp: Ddp<'a>, target_weight: Option<f64>) -> Self {
        let (model, problem) = (ddp.model, ddp.model.problem);
        let effort = problem.quadratic_weight(Weighs::Control);
        let by_effort = if linalg::has_full_rank(&effort) { effort.trace() } else { f64::INFINITY };
        let first = by_effort.min(ddp.scale / (1.0 + start_miss(&ddp)));
        ddp.barriers.target_weight = problem.kl_weight().or(target_weight).unwrap_or(first);

        let sizes = row_sizes(&ddp);
        for ((stiffness, sizes), stage) in ddp.barriers.stiffness.iter_mut().zip(&sizes).zip(&model.stages) {
            let of_row = |(row, size): (&Row, &f64)| {
                let scale = ddp.scale * if row.kind == RowKind::Lost { LOST_STIFFNESS } else { 1.0 };
                if row.wall.is_some() { 0.0 } else { scale / (size * size * row.steps.len() as f64) }
            };
            *stiffness = stage.rows.iter().zip(sizes).map(of_row).collect();
        }
        let scale = ddp.scale;
        ddp.sizes = sizes;
        let mut path = Self { ddp };
        path.set_barriers(scale);
        path
    }

    /// Gives each group of rows a barrier that costs about a fixed share of `magnitude`.
    fn set_barriers(&mut self, magnitude: f64) {
        let barriers = &mut self.ddp.barriers;
        let mut steps = vec![1; barriers.weights.len()];
        for row in self.ddp.model.rows() {
            barriers
                .group(row)
                .into_iter()
                .for_each(|group| steps[group] = steps[group].max(row.steps.len()));
        }
        barriers.weights = steps.into_iter().map(|steps| FIRST_SHARE * magnitude / steps as f64).collect();
    }

    /// Brings the weights of a path that costs next to nothing up to those of a detour.
    pub fn expect_a_detour(&mut self) {
        let (factor, is_weight_free) =
            (self.ddp.detour_factor(), self.ddp.model.problem.kl_weight().is_none());
        if factor > 1.0 {
            self.set_barriers(self.ddp.detour_cost());
            self.ddp.barriers.target_weight *= if is_weight_free { factor } else { 1.0 };
        }
    }

    pub fn raise_walls(&mut self) {
        let stiffness = WALL_STIFFNESS * self.ddp.detour_cost();
        let rows = self.ddp.barriers.stiffness[0].iter_mut().zip(&self.ddp.model.stages[0].rows);
        rows.filter(|(_, row)| row.wall.is_some()).for_each(|(own, _)| *own = stiffness);
    }

    /// The largest excess of a chance constraint, as a share of its size.
    pub fn violation(&self) -> f64 {
        self.ddp.excesses(&self.ddp.values).map(|(_, excess)| excess).fold(0.0, f64::max)
    }

    /// The name of the row that the path breaks most, if it is not close to keeping all.
    pub fn most_broken(&self) -> Option<&'a str> {
        let broken = self.ddp.excesses(&self.ddp.values).filter(|(_, excess)| *excess > CLEARLY_BROKEN);
        broken.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(row, _)| &*row.name)
    }

    /// Solves at the present weights, by the method of multipliers. It gives up on rows that will not yield.
    pub fn solve(&mut self) {
        let (mut last, mut stalls) = (f64::INFINITY, 0);
        for _ in 0..MOST_UPDATES {
            self.ddp.improve(ITERATIONS, TOLERANCE);
            let violation = self.violation();
            stalls = if violation > 0.0 && violation > search::STALLED * last { stalls + 1 } else { 0 };
            if stalls >= search::MOST_STALLS
                || self.ddp.effort.is_over()
                || self.ddp.barriers.update(self.ddp.model, &self.ddp.values)
            {
                return;
            }
            last = violation;
        }
    }

    /// Solves with the barriers in proportion to the cost, and the mean's miss at `allowed` if the job has no weight.
    pub fn settle(&mut self, allowed: f64) {
        let problem = self.ddp.model.problem;
        let has_barriers = self.ddp.model.rows().any(|row| !matches!(row.kind, RowKind::Target(_)));
        for _ in 0..search::MOST_RESCALINGS {
            if problem.has_targets() && problem.kl_weight().is_none() {
                self.find_weight(allowed, |_| 0.0);
            } else {
                self.solve();
            }
            let before = self.ddp.barriers.weights.clone();
            self.set_barriers(self.ddp.cost().abs().max(self.ddp.magnitude() * search::LEAST_MAGNITUDE));
            if !has_barriers || (0.5..2.0).contains(&(self.ddp.barriers.weights[0] / before[0])) {
                self.ddp.barriers.weights = before;
                return;
            }
        }
        self.solve();
    }

    /// Sets the weight at which the mean's miss plus `other_miss` is `allowed`. If none is, it is the
    /// least weight that comes about as close as any.
    pub fn find_weight(&mut self, allowed: f64, other_miss: impl Fn(&Ddp) -> f64) {
        let mut tried: Vec<(f64, Ddp)> = Vec::new();
        for _ in 0..search::MOST_TRIALS {
            self.solve();
            let miss = self.ddp.miss() + other_miss(&self.ddp);
            if search::CLOSE.contains(&(miss / allowed)) || self.ddp.effort.is_over() {
                return;
            }
            // The miss falls with the square of the weight, once the weight matters at all.
            let differs = |earlier: f64, by: f64| (miss / earlier - 1.0).abs() > by;
            let stalls =
                tried.iter().rev().take_while(|(earlier, _)| !differs(*earlier, search::SAME)).count();
            let factor = (miss / allowed)
                .sqrt()
                .clamp(search::STRIDE.recip(), search::STRIDE)
                .powi(1 + stalls.min(3) as i32);
            let has_mattered = tried.iter().any(|(earlier, _)| differs(*earlier, search::OTHER));
            tried.push((miss, self.ddp.clone()));
            if stalls >= search::PATIENCE[usize::from(has_mattered)] {
                break;
            }
            self.ddp.barriers.target_weight *=
                factor.clamp(search::LONGEST_STRIDE.recip(), search::LONGEST_STRIDE);
        }
        let closest = tried.iter().map(|(miss, _)| *miss).fold(f64::INFINITY, f64::min);
        let good = tried
            .into_iter()
            .filter(|(miss, _)| *miss <= allowed.max(closest + allowed.min(search::SAME * closest)));
        // A target that is met for free puts no floor under the weight, so the first guess stands.
        let lighter = |best: (f64, Ddp<'a>), other: (f64, Ddp<'a>)| {
            let is_lighter = other.1.barriers.target_weight < best.1.barriers.target_weight;
            if is_lighter && other.0 > ((1.0 + search::OTHER) * best.0).min(allowed) { other } else { best }
        };
        if let Some((_, ddp)) = good.reduce(lighter) {
            self.ddp = ddp;
        }
    }
}

/// The mean's miss if the plant stayed at its start.
fn start_miss(ddp: &Ddp) -> f64 {
    let mut still = ddp.clone();
    still.path.states.fill(ddp.path.states[0].clone());
    still.values = ddp.model.values(&still.path);
    Some(still.miss()).filter(|miss| miss.is_finite()).unwrap_or(0.0)
}

/// A wall's gauge has the size 1. A row that is flat along the guess takes the size of its value.
fn row_sizes(ddp: &Ddp) -> [Vec<f64>; 2] {
    let (model, slopes) = (ddp.model, ddp.model.slopes(&ddp.path));
    let mut sizes = model.stages.each_ref().map(|stage| vec![0.0_f64; stage.rows.len()]);
    for (step, (slopes, values)) in slopes.iter().zip(&ddp.values).enumerate() {
        let changes: Vector = slopes.values.abs() * &ddp.units;
        let rows = sizes[usize::from(step == model.problem.horizon())]
            .iter_mut()
            .zip(&model.stage(step).rows)
            .enumerate();
        for (index, (size, row)) in rows.filter(|(_, (_, row))| row.steps.contains(&step)) {
            *size = if row.wall.is_some() {
                1.0
            } else {
                size.max(changes[index + 1]).max(values[index + 1].abs())
            };
        }
    }
    sizes.map(|sizes| sizes.into_iter().map(|size| if size.is_normal() { size } else { 1.0 }).collect())
}
