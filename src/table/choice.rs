//! Picks one of the arrays, variables or sheets in a file.

use super::{Table, TableError};
use crate::text::quote;

const LISTED: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    No,
    /// Such as a lone number or a hidden sheet: it is meant only if nothing else could be.
    Poor,
    /// Such as a cell array or one with three axes: it cannot be read, but is likelier meant than a lone number.
    Unreadable,
    Good,
}

pub(super) struct Candidate {
    pub name: String,
    /// Such as `200 by 2` or `text`.
    pub holds: String,
    pub fit: Fit,
}

impl Candidate {
    /// An array of real numbers.
    pub fn array(name: String, shape: &[usize]) -> Self {
        let (holds, fit) = match shape {
            _ if shape.contains(&0) => ("empty".to_owned(), Fit::No),
            [] => ("one number".to_owned(), Fit::No),
            [1] | [1, 1] => ("one number".to_owned(), Fit::Poor),
            [length] => (format!("{length} numbers"), Fit::Good),
            [rows, width] => (format!("{rows} by {width}"), Fit::Good),
            axes => (format!("{} axes", axes.len()), Fit::Unreadable),
        };
        Self { name, holds, fit }
    }

    pub fn unfit(name: String, holds: &str) -> Self {
        Self { name, holds: holds.to_owned(), fit: Fit::Unreadable }
    }
}

/// The place of the one that is `wanted`, or else of the only one that fits. `remedy` is for a file in which none does.
pub(super) fn choose(
    all: &[Candidate],
    wanted: Option<&str>,
    noun: &str,
    remedy: &str,
) -> Result<usize, TableError> {
    if all.is_empty() {
        return Err(TableError::new(format!("the file holds no {noun}; {remedy}")));
    }
    if let Some(wanted) = wanted {
        let names: Vec<_> = all.iter().map(|candidate| candidate.name.as_str()).collect();
        return find(&names, wanted, noun);
    }
    let best = all.iter().map(|candidate| candidate.fit).max().unwrap_or(Fit::No);
    let none_fits = matches!(best, Fit::No | Fit::Unreadable);
    let places: Vec<_> = (0..all.len()).filter(|&place| none_fits || all[place].fit == best).collect();
    let described = |&place: &usize| format!("{} ({})", quote(&all[place].name), all[place].holds);
    let list = list(places.iter().map(described));
    match places[..] {
        _ if none_fits => {
            Err(TableError::new(format!("no {noun} is a table of numbers: the file has {list}; {remedy}")))
        }
        [place] => Ok(place),
        _ => Err(TableError::new(format!(
            "more than one {noun} could be meant: {list}; pick one with `table`"
        ))),
    }
}

/// An exact name wins over one in another case.
pub(super) fn find(names: &[&str], wanted: &str, noun: &str) -> Result<usize, TableError> {
    let plain = |name: &str| name.trim().to_lowercase();
    let (exact, plainly) = (names.iter().position(|name| *name == wanted), plain(wanted));
    exact.or_else(|| names.iter().position(|name| plain(name) == plainly)).ok_or_else(|| {
        let list = list(names.iter().map(|name| quote(name)));
        TableError::new(format!("there is no {noun} {}; set `table` to one of {list}", quote(wanted)))
    })
}

fn list(items: impl ExactSizeIterator<Item = String>) -> String {
    let more = if items.len() > LISTED { ", …" } else { "" };
    items.take(LISTED).collect::<Vec<_>>().join(", ") + more
}

/// Names the part of the file in a refusal, and in a note if it was picked `from_several` for the user.
pub(super) fn naming(
    outcome: Result<Table, TableError>,
    noun: &str,
    name: &str,
    from_several: bool,
) -> Result<Table, TableError> {
    let name = quote(name);
    let mut table = outcome.map_err(|TableError { line, cause }| {
        let row = line.map_or(String::new(), |row| format!("row {row}: "));
        TableError::new(format!("in the {noun} {name}, {row}{cause}"))
    })?;
    if from_several {
        table.notes.insert(
            0,
            format!("the {noun} {name} was read, as the only one that fits; set `table` for another"),
        );
    }
    Ok(table)
}
