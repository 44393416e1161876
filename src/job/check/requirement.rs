//! From `constraints.require` to chance constraints.

use std::ops::Range;

use super::formulas::{Formulas, no_last_control};
use super::numbers;
use crate::job::invalid::{At, Invalid, require};
use crate::job::spec::{ConditionsSpec, RequirementSpec, StepsSpec};
use crate::job::terms::{ChanceConstraint, Inequality, Requirement};
use crate::text::quote;

const MAX_REQUIREMENTS: usize = 256;
/// In all requirements together.
const MAX_COMPARISONS: usize = 1024;

pub(super) fn requirements(
    specs: &[RequirementSpec],
    horizon: usize,
    formulas: &mut Formulas,
) -> Result<Vec<ChanceConstraint>, Invalid> {
    require!(
        specs.len() <= MAX_REQUIREMENTS,
        "",
        "{} requirements are over the limit of {MAX_REQUIREMENTS}; use fewer, or list several in one `that`",
        specs.len()
    );
    let (mut constraints, mut all_sides) = (Vec::new(), Vec::new());
    for (index, spec) in specs.iter().enumerate() {
        let risk = numbers::risk(spec.risk).at("risk").at(index)?;
        let steps = steps(spec.at.as_ref(), horizon).at("at").at(index)?;
        let room = MAX_COMPARISONS - all_sides.len() / 2;
        let inequalities = conditions(&spec.that, (steps, horizon), room, formulas).at("that").at(index)?;
        let sides: Vec<_> = inequalities.iter().flat_map(|each| [each.smaller, each.larger]).collect();
        let requirement = Requirement { inequalities, operations: formulas.operations(&sides) };
        let pointer = format!("/constraints/require/{index}");
        constraints.push(ChanceConstraint { pointer, conditions: vec![Box::new(requirement)], risk });
        all_sides.extend(sides);
    }
    // Each comparison is differentiated by itself.
    let work: usize = all_sides.chunks(2).map(|sides| formulas.operations(sides)).sum();
    formulas.check_operations(work).map(|()| constraints)
}

fn steps(spec: Option<&StepsSpec>, horizon: usize) -> Result<Range<usize>, Invalid> {
    let [first, last] = match spec {
        None => [0, horizon],
        Some(StepsSpec::End(_)) => [horizon; 2],
        Some(StepsSpec::Between(ends)) => *ends,
    };
    require!(last <= horizon, "/1", "there is no step {last}: the steps are 0 to {horizon}");
    require!(first <= last, "/0", "the first step, {first}, comes after the last, {last}; swap them");
    Ok(first..last + 1)
}

fn conditions(
    spec: &ConditionsSpec,
    (steps, horizon): (Range<usize>, usize),
    room: usize,
    formulas: &mut Formulas,
) -> Result<Vec<Inequality>, Invalid> {
    let mut inequalities = Vec::new();
    let mut add = |text: &str| {
        for sides @ [smaller, larger] in formulas.inequalities(text)? {
            require!(
                inequalities.len() < room,
                "",
                "all requirements together may have {MAX_COMPARISONS} comparisons; use fewer"
            );
            require!(
                formulas.is_steerable(&sides),
                "",
                "a comparison in {} depends on no state and no control; correct or remove it",
                quote(text)
            );
            let steps = match formulas.control_in(&sides) {
                Some(control) if steps.start == horizon => return Err(no_last_control(text, control)),
                Some(_) => steps.start..steps.end.min(horizon),
                None => steps.clone(),
            };
            inequalities.push(Inequality { label: quote(text), smaller, larger, steps, region: None });
        }
        Ok(())
    };
    match spec {
        ConditionsSpec::One(text) => add(text)?,
        ConditionsSpec::All(texts) => {
            texts.iter().enumerate().try_for_each(|(index, text)| add(text).at(index))?
        }
    }
    require!(!inequalities.is_empty(), "", "this list is empty; give a comparison such as \"x <= 1\"");
    Ok(inequalities)
}
