//! How a switch of a deployment's policy breaks its callers.

use crate::job::Problem;
use crate::text::{counted, quote};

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
    causes.iter().map(|cause| format!("Callers of the policy before will break: {cause}.")).collect()
}

/// The inputs that `problem` has and `other` lacks, as a list in words.
fn inputs_beyond(problem: &Problem, other: &Problem) -> Option<String> {
    let names = problem.spec.inputs.keys().filter(|name| !other.spec.inputs.contains_key(*name));
    names.map(|name| quote(name)).reduce(|list, name| format!("{list}, {name}"))
}
