//! Finds the field that is at fault when no first policy can be trained.

use drover::job::terms::Weighs;
use drover::job::{Invalid, Problem};
use drover::judge::Surveyor;
use drover::linalg;

use super::feedback::controller;
use super::rows::RowKind;
use super::{GaussianFit, framing, transcribe};
use crate::solve::SolveError;

/// The plant is to blame only if it fails when left alone, or if nothing else is.
pub fn explain(problem: &Problem) -> SolveError {
    let fit = GaussianFit::new(problem);
    let (model, line) = transcribe(problem, &fit, (&[], None));
    let starts = framing::starts(problem, &fit.invented);
    if let Err(fault) =
        Surveyor::new(problem).fly(&controller(problem, &line, None), &starts, "diagnosis", false)
    {
        return fault.into();
    }
    for (step, values) in model.values(&line).iter().enumerate() {
        let mut rows = model.stage(step).rows.iter().zip(values.iter().skip(1));
        let Some((row, _)) = rows.find(|(row, value)| row.steps.contains(&step) && !value.is_finite()) else {
            continue;
        };
        let pointer = match row.kind {
            RowKind::Chance(index) => problem.constraints[index].pointer.clone(),
            RowKind::Target(place) => {
                let owners = problem.stacked_targets().filter(|(_, places)| places.contains(&place));
                owners.map(|(target, _)| target.pointer() + "/of").collect()
            }
            RowKind::Lost | RowKind::Saturation => "/constraints".to_owned(),
        };
        let detail = format!(
            "a formula here has no finite value at step {step} near the start, where the search begins; guard it \
             with `max` or `where`, as in `log(max(x, 1e-6))`"
        );
        return Invalid::new(pointer, detail).into();
    }
    let has_formulas =
        problem.costs.iter().any(|cost| cost.as_quadratic().is_none() && cost.region().is_none());
    if has_formulas && !linalg::has_full_rank(&problem.quadratic_weight(Weighs::Control)) {
        return bottomless();
    }
    SolveError::NoStart
}

pub fn bottomless() -> SolveError {
    let detail = "the cost seems to fall without end as the controls grow; raise `cost.control`, or limit \
                  `constraints.controls`";
    Invalid::new("/cost", detail.to_owned()).into()
}
