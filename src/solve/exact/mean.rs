//! The optimal means, in closed form.

use drover::linalg::{self, Vector};

use super::Error;
use super::goal::Goal;
use super::regulator::Regulator;
use super::settings::{MAX_MEAN_MISS, MEAN_SOLVES, NO_SPREAD, ROUNDING};
use super::steering::Steering;

#[derive(Clone)]
pub struct Means {
    /// Steps 0 to N.
    pub states: Vec<Vector>,
    pub controls: Vec<Vector>,
    /// Their share of J.
    pub cost: f64,
    /// The stacked scores minus the goals'.
    pub miss: Vector,
    /// The regulator's v, for one step after another.
    pub pushes: Vector,
}

/// The regulator around which any further pushes v cost `weight·‖v‖²`, if they keep a hard end.
pub fn regulator(steering: &Steering, fitting: &Regulator) -> Result<Regulator, Error> {
    // The means' part of the KL divergence is a regulator's own terminal cost.
    steering
        .problem
        .kl_weight()
        .map_or_else(|| Ok(fitting.clone()), |weight| Regulator::new(steering, weight / 2.0))
}

pub fn steer(steering: &Steering, regulator: &Regulator) -> Result<Means, Error> {
    let mut pushes = Vector::zeros(regulator.influence.ncols());
    if steering.problem.kl_weight().is_some() {
        return Ok(fly(steering, regulator, &pushes));
    }
    // With the end fixed, the least cost goes with the least pushes.
    let decomposition = regulator.influence.clone().svd(true, true);
    let cutoff = NO_SPREAD * decomposition.singular_values.max();
    let mut means = fly(steering, regulator, &pushes);
    for _ in 0..MEAN_SOLVES {
        pushes -= decomposition.solve(&means.miss, cutoff).expect("both factors were computed");
        means = fly(steering, regulator, &pushes);
    }
    if !means.cost.is_finite() {
        return Err(Error::Overflow);
    }

    let miss = |goal: &Goal| means.miss.rows_range(goal.rows.clone()).amax();
    let is_missed = |goal: &&Goal| {
        let sizes = means.states.iter().map(|state| (goal.scores.abs() * state.abs()).amax());
        miss(goal) > MAX_MEAN_MISS + ROUNDING * sizes.fold(0.0, f64::max)
    };
    let Some(goal) = steering.goals.iter().filter(is_missed).max_by(|a, b| miss(a).total_cmp(&miss(b)))
    else {
        return Ok(means);
    };
    let (dims, end) = (&goal.target.dims, &means.states[goal.target.step]);
    let gap = |row: usize| (end[dims[row]] - goal.mean[row]) * goal.whitening.column(row).norm();
    let row = Vector::from_fn(dims.len(), |row, _| gap(row)).iamax();
    Err(goal.blame(Error::Mean { coordinate: dims[row], reached: end[dims[row]], wanted: goal.mean[row] }))
}

pub fn fly(steering: &Steering, regulator: &Regulator, pushes: &Vector) -> Means {
    let (problem, m) = (steering.problem, steering.problem.controls());
    let (mut states, mut controls, mut cost) = (vec![steering.start_mean.clone()], Vec::new(), 0.0);
    for (index, (step, law)) in steering.steps.iter().zip(&regulator.laws).enumerate() {
        let state = &states[index];
        let control = &law.offset + &law.gain * state + &law.push * pushes.rows(index * m, m);
        cost +=
            control.dot(&(&steering.control_cost * &control)) + state.dot(&(&steering.state_cost * state));
        states.push(&step.a * state + &step.b * &control + &step.c);
        controls.push(control);
    }
    let miss = |goal: &Goal| {
        &goal.whitening * (states[goal.target.step].select_rows(&goal.target.dims) - &goal.mean)
    };
    let miss = linalg::stacked(steering.goals.iter().map(miss));
    cost += problem.kl_weight().map_or(0.0, |kl_weight| kl_weight / 2.0 * miss.norm_squared());
    Means { states, controls, cost, miss, pushes: pushes.clone() }
}
