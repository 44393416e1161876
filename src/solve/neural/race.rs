//! Chooses how a family's training begins, by trying each way for a short while.

use drover::judge::Surveyor;

use crate::solve::SolveError;
use crate::solve::clock::Clock;
use crate::solve::plan::{self, Beginning, Plan, Standing};
use crate::solve::train::Trainer;
use crate::solve::tuning::family::{OUTCLASSED, RACE};

pub fn entrants(plan: &Plan) -> Vec<Beginning> {
    let may_imitate = plan.saved.figures.regulator.as_ref().is_some_and(|regulator| regulator.is_outclassed);
    [Beginning::Feedback, Beginning::OpenLoop]
        .into_iter()
        .chain(may_imitate.then_some(Beginning::Imitation))
        .collect()
}

/// The winner goes on from where the race leaves it. If none can begin, the error is the first one's.
pub fn best(
    plan: &Plan,
    entrants: Vec<Beginning>,
    begin: impl Fn(Beginning) -> Result<Trainer, SolveError>,
    clock: Clock,
) -> Result<(Trainer, Beginning), SolveError> {
    let (mut field, mut failure) = (Vec::new(), None);
    for beginning in entrants {
        if field.is_empty() || !clock.ends_planning() {
            match begin(beginning) {
                Ok(trainer) => field.push((trainer, beginning)),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
    }
    if field.is_empty() {
        return Err(failure.unwrap_or(SolveError::NoStart));
    }
    if field.len() > 1 {
        let leads = leads(plan, &field);
        let mut leads = leads.iter();
        // Feedback that looks poor may still be all that holds an unstable plant.
        field.retain(|(_, beginning)| {
            leads.next().is_some_and(|&lead| lead <= OUTCLASSED) || *beginning == Beginning::Feedback
        });
    }
    if field.len() > 1 {
        // In laps, so that a short budget treats all alike.
        for lap in [RACE / 2, RACE].into_iter().take_while(|_| !clock.ends_planning()) {
            for (trainer, _) in &mut field {
                trainer.catch_up();
                trainer.run_for(lap);
            }
        }
        let leads = leads(plan, &field);
        field.swap(0, (0..leads.len()).min_by(|&a, &b| leads[a].total_cmp(&leads[b])).unwrap_or(0));
    }
    let (mut trainer, beginning) = field.swap_remove(0);
    trainer.catch_up();
    Ok((trainer, beginning))
}

/// For each, the lead that the best of the others has over it.
fn leads(plan: &Plan, field: &[(Trainer, Beginning)]) -> Vec<f64> {
    let (problem, surveyor) = (&*plan.problem, Surveyor::new(&plan.problem));
    let starts = plan::true_starts(problem);
    let standings: Vec<_> = field
        .iter()
        .map(|(trainer, _)| Standing::of(problem, &surveyor, &trainer.controller(), &starts))
        .collect();
    let lead = |own: &Standing| standings.iter().flatten().map(|other| own.behind(other)).fold(0.0, f64::max);
    standings.iter().map(|own| own.as_ref().map_or(f64::INFINITY, lead)).collect()
}
