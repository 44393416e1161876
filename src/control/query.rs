//! A query's step and its named numbers, checked against a policy.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use super::{Policy, QueryError};
use crate::job::Invalid;
use crate::job::invalid::{At, require};
use crate::job::spec::RangeSpec;
use crate::text::{counted, figure, quote, suggest};

/// As for the numbers of a job. A larger input would overflow later, where the state would get the blame.
const LARGEST: f64 = 1e30;

/// One number for all rows, or a list with one for each.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
#[serde(untagged)]
#[non_exhaustive]
pub enum PerRow {
    All(f64),
    Each(Vec<f64>),
}

impl From<f64> for PerRow {
    fn from(value: f64) -> Self {
        Self::All(value)
    }
}

impl From<Vec<f64>> for PerRow {
    fn from(values: Vec<f64>) -> Self {
        Self::Each(values)
    }
}

/// A derived reader would copy the list first, and could not name the entry at fault.
impl<'de> Deserialize<'de> for PerRow {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(PerRowVisitor)
    }
}

struct PerRowVisitor;

impl<'de> Visitor<'de> for PerRowVisitor {
    type Value = PerRow;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a number, or a list with one for each row")
    }

    fn visit_f64<E>(self, value: f64) -> Result<PerRow, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<PerRow, E> {
        Ok((value as f64).into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<PerRow, E> {
        Ok((value as f64).into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<PerRow, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose()).collect::<Result<_, _>>().map(PerRow::Each)
    }
}

/// What a request says of a job's inputs, or of its uncertain parameters, in the order of their names.
pub(crate) struct Given<'a> {
    noun: &'static str,
    columns: Vec<(&'a str, RangeSpec, Option<&'a PerRow>)>,
}

impl Policy {
    /// The step at which to answer a query that gives this one.
    #[inline]
    pub(crate) fn query_step(&self, step: Option<f64>) -> Result<usize, Invalid> {
        if self.problem.is_stationary() {
            return Ok(0);
        }
        let refuse = |detail: String| Invalid::new("/step", detail);
        let missing =
            "`step` is missing; add it, since this policy is not stationary: its control depends on the step";
        let step = whole_step(step.ok_or_else(|| refuse(missing.to_owned()))?).map_err(refuse)?;
        let horizon = self.problem.horizon();
        if step < horizon { Ok(step) } else { Err(refuse(QueryError::Step { step, horizon }.to_string())) }
    }

    /// The inputs of a control query with so many `rows`, which needs them all.
    #[inline]
    pub(crate) fn all_inputs<'a>(
        &'a self,
        values: &'a BTreeMap<String, PerRow>,
        rows: usize,
    ) -> Result<Given<'a>, Invalid> {
        let given = self.some_inputs(values, rows)?;
        match given.columns.iter().find(|(.., values)| values.is_none()) {
            Some(&(name, ..)) => {
                Err(Invalid::here(QueryError::MissingInput { name: name.to_owned() }.to_string()))
                    .at(name)
                    .at("inputs")
            }
            None => Ok(given),
        }
    }

    pub(crate) fn some_inputs<'a>(
        &'a self,
        values: &'a BTreeMap<String, PerRow>,
        rows: usize,
    ) -> Result<Given<'a>, Invalid> {
        let ranges = self.problem.spec.inputs.iter().map(|(name, &range)| (name, range));
        Given::new("input", ranges, values, rows).at("inputs")
    }

    pub(crate) fn some_parameters<'a>(
        &'a self,
        values: &'a BTreeMap<String, PerRow>,
        rows: usize,
    ) -> Result<Given<'a>, Invalid> {
        Given::new("uncertain parameter", self.problem.spec.dynamics.uncertain(), values, rows)
            .at("parameters")
    }
}

impl<'a> Given<'a> {
    fn new(
        noun: &'static str,
        ranges: impl Iterator<Item = (&'a String, RangeSpec)>,
        values: &'a BTreeMap<String, PerRow>,
        rows: usize,
    ) -> Result<Self, Invalid> {
        let columns = ranges.map(|(name, range)| (name.as_str(), range, values.get(name))).collect();
        let given = Self { noun, columns };
        values.iter().try_for_each(|(name, values)| given.check(name, values, rows).at(name))?;
        Ok(given)
    }

    fn check(&self, name: &str, values: &PerRow, rows: usize) -> Result<(), Invalid> {
        let noun = self.noun;
        if self.names().all(|known| known != name) {
            let known: Vec<_> = self.names().collect();
            let remedy = if known.is_empty() {
                "it has none, so leave this out".to_owned()
            } else {
                suggest(name, &known)
            };
            return Err(Invalid::here(format!("this policy has no {noun} {}; {remedy}", quote(name))));
        }
        if let PerRow::Each(list) = values {
            require!(
                list.len() == rows,
                "",
                "the {noun} {} has {} for {}; send one number, or a list with one for each row",
                quote(name),
                counted(list.len(), "number"),
                counted(rows, "row")
            );
        }
        let numbers = match values {
            PerRow::All(value) => std::slice::from_ref(value),
            PerRow::Each(list) => list.as_slice(),
        };
        require!(
            numbers.iter().all(|value| value.abs() <= LARGEST),
            "",
            "the {noun} {} is not within ±{LARGEST:e}; send a value near its trained range",
            quote(name)
        );
        Ok(())
    }

    pub fn names(&self) -> impl ExactSizeIterator<Item = &'a str> {
        self.columns.iter().map(|&(name, ..)| name)
    }

    /// Writes one `row` to `slots`, which has an entry for each name. Those that are not given stay as they are.
    #[inline]
    pub fn write(&self, row: usize, slots: &mut [f64]) {
        for (slot, (.., values)) in slots.iter_mut().zip(&self.columns) {
            match values {
                Some(PerRow::All(value)) => *slot = *value,
                Some(PerRow::Each(list)) => *slot = list[row],
                None => {}
            }
        }
    }

    /// One for each name that has a value outside its trained range.
    pub fn warnings(&self) -> Vec<String> {
        let warning = |&(name, range, values): &(&str, RangeSpec, Option<&PerRow>)| {
            let [low, high] = accepted_ends(range);
            let excess = |value: &f64| (low - value).max(value - high);
            let (value, rows) = match values? {
                PerRow::All(value) => (Some(value).filter(|value| excess(value) > 0.0)?, String::new()),
                PerRow::Each(list) => {
                    let outside = list.iter().filter(|value| excess(value) > 0.0);
                    let furthest = outside.clone().max_by(|a, b| excess(a).total_cmp(&excess(b)))?;
                    (furthest, format!(" in {} of {}", outside.count(), counted(list.len(), "row")))
                }
            };
            let looks_inside = range.ends().map(figure).contains(&figure(*value));
            let show = if looks_inside { in_full } else { figure };
            let ([low, high], noun, name, value) =
                (range.ends().map(show), self.noun, quote(name), show(*value));
            Some(format!(
                "The {noun} {name} is outside its trained range of {low} to {high}{rows}: it reaches {value}. \
                 The policy's report does not cover that."
            ))
        };
        self.columns.iter().filter_map(warning).collect()
    }
}

/// A figure with all the digits that it takes to read back as `value`.
fn in_full(value: f64) -> String {
    Some(figure(value)).filter(|text| text.parse() == Ok(value)).unwrap_or_else(|| format!("{value:?}"))
}

/// The ends of a trained range, widened so that an end is still inside once it is rounded to single precision.
pub fn accepted_ends(range: RangeSpec) -> [f64; 2] {
    let [low, high] = range.ends();
    [low.min(f64::from(low as f32)), high.max(f64::from(high as f32))]
}

/// Takes `3.0` for `3`, since many numerical languages write every number so.
pub(crate) fn whole_step(step: f64) -> Result<usize, String> {
    if step >= 0.0 && step.fract() == 0.0 {
        return Ok(step as usize);
    }
    Err(format!("the step is {step:?}; count steps in whole numbers from 0"))
}
