//! A JSON merge patch (RFC 7396) on a job.
//!
//! Where the RFC's own result would be no job, this makes the one that is meant: a field displaces those that it
//! excludes, another `type` starts afresh, and an object with places for keys edits a list.

use std::collections::{BTreeMap, BTreeSet};

use crate::job::formula::is_name;
use crate::job::invalid::{At, require};
use crate::job::spec::json::Json;
use crate::job::{Invalid, JobSpec};
use crate::text::{counted, quote, suggest};

type Fields = BTreeMap<String, Json>;

/// The objects whose keys are names that formulas use. Nothing but a formula can give those a meaning.
const DECLARATIONS: [&[&str]; 3] = [&["dynamics", "parameters"], &["define"], &["tables"]];
/// The fields that hold formulas, and those that lead to them.
const FORMULAS: [&str; 14] = [
    "define",
    "dynamics",
    "next",
    "rate",
    "waypoints",
    "target",
    "of",
    "cost",
    "running",
    "pair",
    "final",
    "constraints",
    "require",
    "that",
];
/// The fields that mean the same under every `type`.
const TYPELESS: [&str; 6] = ["dims", "of", "noise", "angles", "sensor_covariance", "seed"];
/// Pairs of sets of fields that exclude each other. A patch chooses a set by giving its first field.
const RIVALS: [[&[&str]; 2]; 3] = [
    [&["points"], &["dataset"]],
    [&["dims"], &["of"]],
    [&["next"], &["rate", "dt", "integrator", "substeps"]],
];
const RANGES: [&[&str]; 2] = [&["low", "high"], &["mean", "deviation"]];

/// `job` under the JSON in `patch`.
pub fn apply(job: &JobSpec, patch: &[u8]) -> Result<JobSpec, Invalid> {
    let patch = Json::parse(patch)?;
    require!(
        matches!(patch, Json::Object(_)),
        "",
        "expected an object with the job's fields to change, but found {}",
        patch.describe()
    );
    let document = Json::parse(&serde_json::to_vec(job).expect("a job is plain data"))?;
    let known = DECLARATIONS.map(|path| keys(&document, path).map(str::to_owned).collect());
    let document = merge(document, patch, &[])?;
    let changed = JobSpec::from_document(&document)?;
    refuse_unused(&document, &known).map(|()| changed)
}

/// `path` leads to `old` from the top of the job.
fn merge(old: Json, patch: Json, path: &[&str]) -> Result<Json, Invalid> {
    Ok(match (old, patch, path) {
        (Json::List(items), Json::Object(edits), _)
            if edits.iter().all(|(key, _)| key.parse::<usize>().is_ok()) =>
        {
            Json::List(edit_list(items.into(), edits.into(), path)?)
        }
        (old, Json::Object(edits), _) => {
            let mut fields =
                if let Json::Object(fields) = old { fields.into_iter().collect() } else { Fields::new() };
            let given: BTreeSet<_> = fields.keys().cloned().collect();
            make_way(&mut fields, &edits, path);
            for (key, edit) in edits {
                let old = fields.remove(&key).unwrap_or(Json::Null);
                let is_absent = !given.contains(&key);
                if edit != Json::Null {
                    let new = merge(old, edit, &[path, &[&key]].concat()).at(&key)?;
                    fields.insert(key, new);
                } else if is_absent && !holds_names(path) {
                    // The job's reader takes a null field as left out, but refuses a misspelt one.
                    fields.insert(key, Json::Null);
                }
            }
            Json::Object(fields.into_iter().collect())
        }
        // An input is always a range, so a number holds it at that value.
        (_, value @ (Json::Whole(_) | Json::Number(_)), ["inputs", _]) => {
            Json::Object(["low", "high"].map(|end| (end.to_owned(), value.clone())).into())
        }
        // A number is a formula too.
        (Json::Text(_), Json::Whole(value), _) => Json::Text(value.to_string().into()),
        (Json::Text(_), Json::Number(value), _) => Json::Text(format!("{value:?}").into()),
        (_, new, _) => new,
    })
}

/// Each key is a place in the list as it was. Null removes that entry.
fn edit_list(
    mut items: Vec<Json>,
    edits: Vec<(String, Json)>,
    path: &[&str],
) -> Result<Box<[Json]>, Invalid> {
    let mut removed = BTreeSet::new();
    for (key, edit) in edits {
        let (place, count) = (key.parse().unwrap_or(usize::MAX), items.len());
        let Some(item) = items.get_mut(place) else {
            let detail = format!(
                "this list has {}, counted from 0; name one, or give the whole list",
                counted(count, "item")
            );
            return Err(Invalid::here(detail).under(key));
        };
        if edit == Json::Null {
            removed.insert(place);
        } else {
            *item = merge(std::mem::replace(item, Json::Null), edit, &[path, &[&key]].concat()).at(&key)?;
        }
    }
    Ok(items
        .into_iter()
        .enumerate()
        .filter(|(place, _)| !removed.contains(place))
        .map(|(_, item)| item)
        .collect())
}

/// Whether the keys of the object at `path` are the user's own.
fn holds_names(path: &[&str]) -> bool {
    path == ["inputs"] || DECLARATIONS.contains(&path)
}

/// Removes the old `fields` that cannot stand beside the `edits`.
fn make_way(fields: &mut Fields, edits: &[(String, Json)], path: &[&str]) {
    let given = |name: &str| {
        edits.iter().find(|(key, edit)| key == name && *edit != Json::Null).map(|(_, edit)| edit)
    };
    let rivals = match path {
        _ if holds_names(path) => return,
        ["inputs", _] | ["dynamics", "parameters", _] => &[RANGES][..],
        _ => &RIVALS,
    };
    if let Some(kind) = given("type").filter(|&kind| fields.get("type") != Some(kind)) {
        let is_gaussian = *kind == Json::Text("gaussian".into());
        fields.retain(|key, _| TYPELESS.contains(&key.as_str()) || (key == "within" && is_gaussian));
    }
    for (ours, theirs) in rivals.iter().flat_map(|&[first, second]| [(first, second), (second, first)]) {
        if given(ours[0]).is_some() {
            fields.retain(|key, _| !theirs.contains(&key.as_str()));
        }
    }
}

/// A misspelt parameter would be a new one that changes nothing, and the report would seem to clear the change.
fn refuse_unused(document: &Json, known: &[BTreeSet<String>]) -> Result<(), Invalid> {
    let mut used = BTreeSet::new();
    collect_words(document, false, &mut used);
    for (path, known) in DECLARATIONS.iter().zip(known) {
        if let Some(name) = keys(document, path).find(|&name| !known.contains(name) && !used.contains(name)) {
            let known: Vec<_> = known.iter().map(String::as_str).collect();
            let remedy = if known.is_empty() {
                "use it in one, or leave it out".to_owned()
            } else {
                suggest(name, &known)
            };
            let fault = Invalid::here(format!("{} is new, and no formula uses it; {remedy}", quote(name)));
            return Err(path.iter().rev().fold(fault.under(name), Invalid::under));
        }
    }
    Ok(())
}

/// With `is_formula`, every field of the object is one.
fn collect_words<'a>(json: &'a Json, is_formula: bool, words: &mut BTreeSet<&'a str>) {
    match json {
        Json::Text(text) => words.extend(text.split(|letter| !is_in_name(letter))),
        Json::List(items) => items.iter().for_each(|item| collect_words(item, false, words)),
        Json::Object(fields) => {
            let formulas = fields.iter().filter(|(key, _)| is_formula || FORMULAS.contains(&key.as_str()));
            formulas.for_each(|(key, value)| collect_words(value, key == "define", words));
        }
        _ => {}
    }
}

fn is_in_name(letter: char) -> bool {
    if letter.is_ascii() {
        letter.is_ascii_alphanumeric() || letter == '_'
    } else {
        is_name(&format!("_{letter}"))
    }
}

/// The keys of the object at `path`, if there is one.
fn keys<'a>(json: &'a Json, path: &[&str]) -> impl Iterator<Item = &'a str> + use<'a> {
    let fields = |json: &'a Json| if let Json::Object(fields) = json { &fields[..] } else { &[] };
    let inside = |outer: &'a [(String, Json)], name: &&str| {
        outer.iter().find(|(key, _)| key == name).map_or(&[][..], |(_, value)| fields(value))
    };
    path.iter().fold(fields(json), inside).iter().map(|(key, _)| key.as_str())
}
