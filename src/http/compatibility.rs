//! How a switch of a deployment's policy breaks its callers.

use crate::job::Problem;
use crate::job::spec::DynamicsSpec;
use crate::text::{counted, figure, quote};

/// One warning for each way in which queries that suit the `old` policy do not suit the `new` one.
pub fn breaks(old: &Problem, new: &Problem) -> Vec<String> {
    let mut causes = Vec::new();
    let [before, after] = [old, new].map(|problem| problem.names.states.len());
    if before != after {
        causes.push(format!(
            "a state now has {}, not {before}, so their queries are refused",
            counted(after, "number")
        ));
    }
    let [before, after] = [old, new].map(Problem::controls);
    if before != after {
        causes.push(format!("a control now has {}, not {before}", counted(after, "number")));
    }
    if let Some(names) = inputs_beyond(new, old) {
        causes.push(format!("a query is now refused unless its `inputs` have {names}"));
    }
    if let Some(names) = inputs_beyond(old, new) {
        causes.push(format!("a query is now refused if its `inputs` have {names}"));
    }
    let last = new.horizon() - 1;
    if !new.is_stationary() && old.is_stationary() {
        causes.push(format!("this policy is not stationary, so a query now needs a `step` from 0 to {last}"));
    } else if !new.is_stationary() && new.horizon() < old.horizon() {
        causes.push(format!(
            "the last step is now {last}, not {}, so later ones are refused",
            old.horizon() - 1
        ));
    }
    let mut doubts = Vec::new();
    // The names of other plants are ours, and say nothing of what the numbers mean.
    let are_named =
        [old, new].iter().all(|problem| matches!(problem.spec.dynamics, DynamicsSpec::Expression { .. }));
    for (what, before, after) in [
        ("states", &old.names.states, &new.names.states),
        ("controls", &old.names.controls, &new.names.controls),
    ] {
        if before.len() != after.len() || before == after {
            continue;
        }
        let change = format!("{}, not {}", listed(after), listed(before));
        if before.iter().all(|name| after.contains(name)) {
            causes.push(format!("the {what} are now in the order {change}"));
        } else if are_named {
            doubts.push(format!("the {what} are now named {change}"));
        }
    }
    doubts.extend(narrowed_inputs(old, new));
    let warning = |verb: &str, cause: &String| format!("Callers of the policy before {verb} break: {cause}.");
    causes
        .iter()
        .map(|cause| warning("will", cause))
        .chain(doubts.iter().map(|doubt| warning("may", doubt)))
        .collect()
}

/// The inputs whose `new` trained range does not cover the `old` one.
fn narrowed_inputs(old: &Problem, new: &Problem) -> Vec<String> {
    let narrowed = old.spec.inputs.iter().filter_map(|(name, range)| {
        let (before, after) = (range.ends(), new.spec.inputs.get(name)?.ends());
        let [was, now] = [before, after].map(|ends| ends.map(figure).join(" to "));
        // A Gaussian range's ends are computed, so equal ones may differ by rounding.
        let is_narrowed = was != now && (after[0] > before[0] || after[1] < before[1]);
        is_narrowed.then(|| format!("the input {} is now trained from {now}, not from {was}", quote(name)))
    });
    narrowed.collect()
}

fn listed(names: &[String]) -> String {
    names.iter().map(|name| quote(name)).collect::<Vec<_>>().join(", ")
}

/// The inputs that `problem` has and `other` lacks, as a list in words.
fn inputs_beyond(problem: &Problem, other: &Problem) -> Option<String> {
    let names = problem.spec.inputs.keys().filter(|name| !other.spec.inputs.contains_key(*name));
    names.map(|name| quote(name)).reduce(|list, name| format!("{list}, {name}"))
}
