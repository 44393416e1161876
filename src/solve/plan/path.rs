//! A path of the mean, first guesses of it, and the units in which a change to it is large.

use drover::job::Problem;
use drover::linalg::{Points, Vector};

use super::fit::GaussianFit;
use crate::solve::tuning::ddp::{FIRST_ROOM, KEPT_ROOM, WIDEST_UNIT};

#[derive(Clone, Debug)]
pub struct Path {
    /// For the steps 0 to N.
    pub states: Vec<Vector>,
    pub controls: Vec<Vector>,
    /// Each next state less the plant's own. Empty unless they have a price; see [`super::gaps`].
    pub gaps: Vec<Vector>,
}

impl Path {
    /// Straight lines to the targets' states, which the plant need not be able to follow, under the most
    /// idle control that is well within the limits.
    pub fn straight(problem: &Problem, fit: &GaussianFit) -> Self {
        let (start, horizon) = (&fit.start.mean, problem.horizon());
        let mut targets: Vec<_> = problem.targets().zip(&fit.targets).collect();
        targets.sort_by_key(|(target, _)| target.step);
        // For each state, the step up to which it has been led.
        let (mut states, mut led) = (vec![start.clone(); horizon + 1], vec![0; start.len()]);
        for (target, fit) in targets {
            let now =
                target.values_at(&Points::from_column_slice(start.len(), 1, states[target.step].as_slice()));
            for (place, &dim) in target.dims.iter().enumerate() {
                // An angle's value is at the turn that is nearest to the target.
                let (gap, from) =
                    (fit.moments.mean[place] - now[place], std::mem::replace(&mut led[dim], target.step));
                for (step, state) in states.iter_mut().enumerate().skip(from + 1) {
                    state[dim] += gap * ((step - from) as f64 / (target.step - from) as f64).min(1.0);
                }
            }
        }
        Self { states, controls: vec![idle_control(problem); horizon], gaps: Vec::new() }
    }

    /// The input of a step's formulas with this place: the state, the control, and then the next state.
    pub fn input(&self, step: usize, index: usize) -> f64 {
        let (n, m) = (self.states[0].len(), self.controls[0].len());
        match index {
            _ if index < n => self.states[step][index],
            _ if index < n + m => self.controls[step][index - n],
            _ => self.states[step + 1][index - n - m],
        }
    }

    /// For each state and each control, a positive size of a change that would alter the path altogether.
    pub fn units(&self, problem: &Problem, fit: &GaussianFit) -> Vector {
        let (n, m, horizon) = (problem.states(), problem.controls(), problem.horizon());
        let travel = |from: &Vector, state: &Vector| from.sup(&(state - &self.states[0]).abs());
        let states = self.states.iter().fold(fit.widths.clone(), |units, state| travel(&units, state));
        let stride = horizon.div_ceil(8);
        let inputs: Vec<_> = (0..horizon)
            .step_by(stride)
            .map(|step| {
                problem.plant.jacobians(step, self.states[step].as_slice(), self.controls[step].as_slice()).1
            })
            .collect();
        let control = |index: usize| {
            let used = self.controls.iter().map(|control| control[index].abs()).fold(0.0, f64::max);
            // What moves a state by its unit in the root of the horizon, as a random walk would.
            let effect = inputs
                .iter()
                .map(|input| input.column(index).component_div(&states).norm())
                .fold(0.0, f64::max);
            let felt = Some((effect * (horizon as f64).sqrt()).recip())
                .filter(|unit| unit.is_normal())
                .unwrap_or(1.0);
            half_range(problem, index).min(used.max(felt) * WIDEST_UNIT)
        };
        Vector::from_fn(n + m, |index, _| if index < n { states[index] } else { control(index - n) })
    }
}

/// Infinite for a control that is open on a side.
pub fn half_range(problem: &Problem, control: usize) -> f64 {
    problem.saturation.as_ref().map_or(f64::INFINITY, |saturation| {
        let range = saturation.bounds.high[control] - saturation.bounds.low[control];
        (range / 2.0).min(saturation.max_norm.unwrap_or(f64::INFINITY))
    })
}

/// Zero, or where the bounds leave that no room, their middle.
pub fn idle_control(problem: &Problem) -> Vector {
    let Some(saturation) = &problem.saturation else { return Vector::zeros(problem.controls()) };
    let nearest =
        saturation.bounds.low.zip_map(&saturation.bounds.high, |low, high| 0.0_f64.clamp(low, high));
    let inside = saturation.bounds.low.zip_map(&saturation.bounds.high, |low, high| {
        match (low.is_finite(), high.is_finite()) {
            (true, true) if low.abs().min(high.abs()) < FIRST_ROOM * (high - low) || low * high >= 0.0 => {
                (low + high) / 2.0
            }
            (true, false) if low >= 0.0 => (2.0 * low).max(low + FIRST_ROOM),
            (false, true) if high <= 0.0 => (2.0 * high).min(high - FIRST_ROOM),
            _ => 0.0,
        }
    });
    let room = saturation.max_norm.map_or(f64::INFINITY, |radius| (radius - nearest.norm()) / 2.0);
    nearest.lerp(&inside, (room / (&inside - &nearest).norm()).min(1.0))
}

/// Holds a change from `old`, which is within the limits, to most of the room that it has: the fraction-to-
/// the-boundary rule of interior-point methods, for each limit by itself.
pub fn keep_inside(problem: &Problem, old: &Vector, new: &mut Vector) {
    let Some(saturation) = &problem.saturation else { return };
    let short_of =
        |bound: f64, old: f64| if bound.is_finite() { bound + KEPT_ROOM * (old - bound) } else { bound };
    if let Some(radius) = saturation.max_norm {
        *new *= (short_of(radius, old.norm()) / new.norm()).min(1.0);
    }
    for (index, value) in new.iter_mut().enumerate() {
        let [low, high] =
            [&saturation.bounds.low, &saturation.bounds.high].map(|side| short_of(side[index], old[index]));
        *value = value.max(low).min(high);
    }
}
