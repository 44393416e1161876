//! The optimal gains: solves the relaxed program, recovers a policy, and checks that nothing was lost.

use drover::linalg::{Matrix, Vector};

use super::Error;
use super::closed_loop::ClosedLoop;
use super::conic::ConicSolver;
use super::regulator::Regulator;
use super::relaxation::{self, Relaxed};
use super::scaling::{ScaledPlant, whiten};
use super::settings::{DROWNING_WEIGHT, GOOD_ERROR, MAX_ERROR, NO_SCALED_VARIANCE, PASSES, RANDOM_PUSH};
use super::steering::{Steering, eigenpairs};

pub fn steer(
    steering: &Steering,
    regulator: &mut Regulator,
    solver: &mut ConicSolver,
) -> Result<ClosedLoop, Error> {
    if let Some(free) = without_end(steering) {
        return Ok(free);
    }
    let mut plant = ScaledPlant::new(steering, regulator, 1.0)?;
    require_rank(steering, &plant)?;
    let (hard, least_weight) = (steering.problem.kl_weight().is_none(), regulator.least_weight);

    let mut best: Option<(f64, ClosedLoop)> = None;
    let (mut guess, mut lossy_step, mut cause) = (None, None, String::new());
    // A later pass is tighter, and expands a soft end around the last one's.
    for _ in 0..PASSES {
        let (answer, relaxed, bound) =
            relaxation::optimise(steering, &plant, regulator, guess.as_ref(), solver)?;
        cause = format!("Clarabel ended with {:?}", answer.status);
        if !answer.is_point() {
            break;
        }
        let mut is_new = guess.is_none() || !hard;
        if answer.is_optimal() {
            let feedback = recover(steering, regulator, &plant, &relaxed);
            let error = feedback.error(steering, bound, least_weight);
            if error <= GOOD_ERROR {
                return Ok(feedback);
            }
            lossy_step = randomised_step(&plant, &relaxed);
            cause = format!("the policy is off by {error:.1e}");
            let gentler = feedback.cost.max(least_weight);
            if gentler < regulator.weight / DROWNING_WEIGHT {
                *regulator = Regulator::new(steering, gentler)?;
                (plant, is_new) = (ScaledPlant::new(steering, regulator, 1.0)?, true);
            }
            if error <= best.as_ref().map_or(MAX_ERROR, |(least, _)| *least) {
                best = Some((error, feedback));
            }
        }
        if !is_new {
            break;
        }
        guess = Some(relaxed.end);
    }

    match (best, lossy_step) {
        (Some((_, feedback)), _) => Ok(feedback),
        (None, Some(step)) if may_be_lossy(steering) => Err(Error::Lossy { step }),
        _ => {
            let nearest = if hard { relaxation::nearest_end(steering, &plant, solver)? } else { None };
            Err(nearest.and_then(|end| out_of_reach(steering, &end)).unwrap_or(Error::Inaccurate { cause }))
        }
    }
}

/// The best gains for the running cost alone, if they end within a target that allows it.
fn without_end(steering: &Steering) -> Option<ClosedLoop> {
    let regulator = steering.may_be_narrower().then(|| Regulator::new(steering, 0.0))?.ok()?;
    let free = ClosedLoop::new(steering, regulator.laws.into_iter().map(|law| law.gain).collect());
    (free.cost.is_finite() && steering.worst_miss(&free.end).1 == 0.0).then_some(free)
}

/// With a definite Σ_0 and every A nonsingular, the relaxation is known to be lossless.
pub fn may_be_lossy(steering: &Steering) -> bool {
    !steering.start_root.is_square() || steering.problem.plant.drift_invertibility().is_none()
}

/// Feedback only reshapes the randomness that the start and the noise bring.
fn require_rank(steering: &Steering, plant: &ScaledPlant) -> Result<(), Error> {
    for (goal, scores) in steering.goals.iter().zip(&plant.scores) {
        let sources = steering.start_root.ncols() + goal.target.step * steering.noise.ncols();
        let (wanted, available) = (scores.nrows(), whiten(scores, scores)?.nrows().min(sources));
        if available < wanted && !goal.end.may_be_narrower() {
            return Err(goal.blame(Error::Rank { wanted, available }));
        }
    }
    Ok(())
}

/// The regression of ν on ξ, and the covariance that it leaves unexplained.
fn regress(joint: &Matrix, states: usize) -> (Matrix, Matrix) {
    let pushes = joint.nrows() - states;
    let mut inverse = Matrix::zeros(states, states);
    for (variance, axis) in eigenpairs(&joint.view((0, 0), (states, states)).into_owned()) {
        if variance > NO_SCALED_VARIANCE {
            inverse += &axis * axis.transpose() / variance;
        }
    }
    let cross = joint.view((states, 0), (pushes, states));
    let slope = cross * inverse;
    let unexplained = joint.view((states, states), (pushes, pushes)) - &slope * cross.transpose();
    (slope, unexplained)
}

/// The policy that a solution of the relaxed problem stands for.
pub fn recover(
    steering: &Steering,
    regulator: &Regulator,
    plant: &ScaledPlant,
    relaxed: &Relaxed,
) -> ClosedLoop {
    let steps = regulator.laws.iter().zip(&plant.steps).zip(&relaxed.joints);
    let gains = steps.map(|((law, step), joint)| {
        &law.gain + &step.push * regress(joint, step.whitening.nrows()).0 * &step.whitening
    });
    ClosedLoop::new(steering, gains.collect()).landed(steering, regulator, &relaxed.end)
}

/// The step at which most of the push is not a function of the state, if that is much.
pub fn randomised_step(plant: &ScaledPlant, relaxed: &Relaxed) -> Option<usize> {
    let slack = |step: usize| regress(&relaxed.joints[step], plant.steps[step].whitening.nrows()).1.trace();
    let (step, most) = Vector::from_fn(plant.steps.len(), |step, _| slack(step)).argmax();
    (most > RANDOM_PUSH).then_some(step)
}

fn out_of_reach(steering: &Steering, nearest_end: &Matrix) -> Option<Error> {
    let (goal, miss) = steering.worst_miss(nearest_end);
    let (variance, combination) = goal.worst_variance(nearest_end);
    let (coordinate, ratio) = (goal.main_coordinate(&combination), variance.max(0.0).sqrt());
    let error = if ratio > 1.0 {
        Error::TooWide { coordinate, ratio }
    } else {
        Error::TooNarrow { coordinate, ratio }
    };
    (miss > MAX_ERROR).then(|| goal.blame(error))
}
