//! From `inputs` and uncertain parameters to the states that carry them.
//!
//! Each becomes a state that never changes, after the plant's own. So every term, the planner and both rollouts
//! handle them as they are, and only the observation tells the two kinds apart.

use super::numbers;
use crate::job::invalid::{At, Invalid, require};
use crate::job::limits::{Limits, at_most};
use crate::job::spec::{JobSpec, RangeSpec};
use crate::job::{AffineStep, Law};
use crate::linalg::{Matrix, Vector};
use crate::text::figure;

/// Their names, for a plant with so many `states` of its own.
pub(super) fn names(spec: &JobSpec, states: usize, limits: &Limits) -> Result<Vec<String>, Invalid> {
    let (what, limit) = ("states, inputs and uncertain parameters", limits.max_dimension);
    at_most(states + spec.inputs.len(), what, limit, "--max-dimension").at("inputs")?;
    at_most(states + spec.ranges().count(), what, limit, "--max-dimension")
        .at("parameters")
        .at("dynamics")?;
    Ok(spec.ranges().map(|(name, _)| name.clone()).collect())
}

/// The law of the plant's own start, with their ranges beside it.
pub(super) fn beside(initial: Law, spec: &JobSpec) -> Result<Law, Invalid> {
    let inputs = spec.inputs.iter().map(|(name, &range)| law(range).at(name).at("inputs"));
    let uncertain =
        spec.dynamics.uncertain().map(|(name, range)| law(range).at(name).at("parameters").at("dynamics"));
    let mut parts =
        [Ok(initial)].into_iter().chain(inputs).chain(uncertain).collect::<Result<Vec<_>, _>>()?;
    Ok(if parts.len() > 1 { Law::Product(parts) } else { parts.remove(0) })
}

fn law(range: RangeSpec) -> Result<Law, Invalid> {
    let single = |value: f64| Vector::from_element(1, value);
    match range {
        RangeSpec::Uniform { low, high } => {
            let (low, high) = (numbers::number(low).at("low")?, numbers::number(high).at("high")?);
            require!(
                low <= high,
                "/high",
                "`high` is {} and `low` is {}; swap them",
                figure(high),
                figure(low)
            );
            Ok(Law::Uniform { low: single(low), high: single(high) })
        }
        RangeSpec::Gaussian { mean, deviation } => {
            let (mean, deviation) =
                (numbers::number(mean).at("mean")?, numbers::not_negative(deviation).at("deviation")?);
            Ok(Law::gaussian(single(mean), Matrix::from_element(1, 1, deviation * deviation)))
        }
    }
}

/// Widens `steps` to so many `states`. The new ones get `diagonal`: 1 in a step, and 0 in a rate.
pub(super) fn widened(steps: Vec<AffineStep>, states: usize, diagonal: f64) -> Vec<AffineStep> {
    let widen = |AffineStep { a, b, c }| {
        let (own, mut a) = (c.len(), a.resize(states, states, 0.0));
        (own..states).for_each(|carried| a[(carried, carried)] = diagonal);
        AffineStep { a, b: b.resize_vertically(states, 0.0), c: c.resize_vertically(states, 0.0) }
    };
    steps.into_iter().map(widen).collect()
}
