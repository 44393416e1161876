//! Linear requirements as chance constraints.
//!
//! Each round solves one convex program around the last round's policy: the penalty convex–concave procedure
//! (Lipp and Boyd, "Variations and extension of the convex–concave procedure"). As in iterative risk
//! allocation (Pilipovsky and Tsiotras, "Covariance Steering with Optimal Risk Allocation"), the risk goes
//! where it saves most, but here the same program decides that. The programs only propose: a policy counts
//! if a bound from its own exact moments holds every requirement.

mod allocation;
mod requirement;
mod round;
mod shift;
mod union;

use drover::control::StopReason;
use drover::judge;

use self::allocation::Allocation;
use self::requirement::Requirement;
use self::round::Rounds;
use super::conic::ConicSolver;
use super::regulator::Regulator;
use super::scaling::ScaledPlant;
use super::settings::{FALSE_ALARM, LAST_ROUNDS, PATIENCE, ROUNDS, SETTLED, SHORT_ROUNDS};
use super::steering::Steering;
use super::{Candidate, Error};

/// The problem, solved without its requirements.
pub struct Setting<'a> {
    pub steering: &'a Steering<'a>,
    pub regulator: Regulator,
    pub mean_regulator: Regulator,
    /// The optimum.
    pub free: Candidate,
}

/// A policy that holds every requirement.
pub struct Held {
    pub candidate: Candidate,
    /// For each requirement, a bound on the chance that a trajectory ever breaks it.
    pub risks: Vec<f64>,
    pub is_optimal: bool,
    pub stop_reason: StopReason,
}

impl Held {
    fn new(candidate: &Candidate, allocations: &[Allocation], is_optimal: bool) -> Option<Self> {
        allocations.iter().all(Allocation::holds).then(|| Self {
            candidate: candidate.clone(),
            risks: allocations.iter().map(|each| each.bound).collect(),
            is_optimal,
            stop_reason: StopReason::Converged,
        })
    }
}

pub fn hold(setting: &Setting, solver: &mut ConicSolver) -> Result<Held, Error> {
    let (steering, problem) = (setting.steering, setting.steering.problem);
    if let Some(free) = Held::new(&setting.free, &[], true).filter(|_| problem.constraints.is_empty()) {
        return Ok(free);
    }
    let means = ScaledPlant::of_means(steering, &setting.mean_regulator)?;
    let covariances = ScaledPlant::new(steering, &setting.regulator, 1.0)?;
    let allocate = |requirement: Requirement| {
        let limit =
            judge::passing_rate(problem, requirement.risk, FALSE_ALARM / problem.constraints.len() as f64);
        Allocation::new(steering, requirement, limit, &setting.free)
    };
    let allocations = Requirement::all(steering, &means, &covariances)?.into_iter().map(allocate);
    let allocations = allocations.collect::<Result<Vec<_>, _>>()?;
    match Held::new(&setting.free, &allocations, true) {
        Some(free) => Ok(free),
        None => improve(Rounds::new(setting, means, allocations), solver),
    }
}

/// Runs the rounds until they settle, and gives the best policy among them.
fn improve(mut rounds: Rounds, solver: &mut ConicSolver) -> Result<Held, Error> {
    let mut best: Option<Held> = None;
    let mut failure = Error::Inaccurate { cause: format!("the risks did not settle in {ROUNDS} rounds") };
    let (mut idle_rounds, mut short_rounds) = (0, 0);
    for _ in 0..ROUNDS {
        let last_cost = rounds.latest.cost();
        let outcome = match (rounds.advance(solver), &mut best) {
            (Ok(outcome), _) => outcome,
            (Err(Error::OutOfTime { .. }), Some(best)) => {
                best.stop_reason = StopReason::MaxSeconds;
                break;
            }
            (Err(Error::Inaccurate { .. }), _) if short_rounds > 0 => break,
            (Err(error), _) => {
                failure = error;
                break;
            }
        };
        let cost = rounds.latest.cost();
        short_rounds = if outcome.is_short { short_rounds + 1 } else { 0 };
        idle_rounds += usize::from(best.is_some());
        if let Some(held) =
            Held::new(&rounds.latest, &rounds.allocations, outcome.is_optimal).filter(|_| outcome.lands)
        {
            let best_cost = best.as_ref().map_or(f64::INFINITY, |best| best.candidate.cost());
            if cost < (1.0 - SETTLED) * best_cost {
                idle_rounds = 0;
            }
            if cost < best_cost {
                best = Some(held);
            }
            if outcome.is_optimal || (!outcome.is_short && (cost - last_cost).abs() <= SETTLED * cost) {
                break;
            }
        }
        failure = outcome.failure.unwrap_or(failure);
        if idle_rounds == PATIENCE || short_rounds == SHORT_ROUNDS + LAST_ROUNDS {
            break;
        }
        if short_rounds == SHORT_ROUNDS && best.is_none() {
            rounds.loosen();
        }
    }
    best.ok_or(failure)
}
