//! Tries the usual network on a shape, and doubles it where the shape has more detail than that one takes in.

use drover::control::Policy;
use drover::job::{Problem, TrainingSettings};

use super::targets::is_sharp;
use crate::solve::SolveError;
use crate::solve::clock::Clock;
use crate::solve::plan::Plan;
use crate::solve::train::Trainer;
use crate::solve::tuning::shapes::{BLURRED, DETAILED, FEW_DIMENSIONS, LARGEST_GROWN, TRIAL};

/// `begin` starts training as the plan's figures say. The choice joins them, so that a checkpoint keeps it.
pub fn trainer(
    plan: &mut Plan,
    warm_start: Option<&Policy>,
    begin: impl Fn(&Plan) -> Result<Trainer, SolveError>,
    clock: Clock,
) -> Result<Trainer, SolveError> {
    let mut trainer = begin(plan)?;
    if plan.saved.figures.is_detailed.is_some() || warm_start.is_some() || !may_grow(&plan.problem) {
        return Ok(trainer);
    }
    if trainer.matches_by_transport() {
        trainer.run_for(TRIAL);
    }
    let is_detailed =
        trainer.matches_by_transport() && trainer.told_apart() > Some(BLURRED) && !clock.ends_planning();
    plan.saved.figures.is_detailed = Some(is_detailed);
    if is_detailed { begin(plan) } else { Ok(trainer) }
}

/// In many dimensions, no set of samples has fine detail.
fn may_grow(problem: &Problem) -> bool {
    let (solver, settings) = (&problem.spec.solver, TrainingSettings::new(problem, None));
    let mut sharp = problem.targets().filter(|target| is_sharp(problem, target)).peekable();
    sharp.peek().is_some()
        && sharp.all(|target| target.values.len() <= FEW_DIMENSIONS)
        && solver.hidden.is_none()
        && solver.batch_size.is_none()
        && settings.max_iterations >= DETAILED.1
        && 2 * settings.network_weights(problem) <= LARGEST_GROWN
}
