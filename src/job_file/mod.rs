//! Jobs as files: JSON, YAML or TOML, which may name tables of points beside them.
//!
//! Only a user's own commands read these. A server never opens a path that a job names.

mod schema;
mod syntax;
#[cfg(test)]
mod tests;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use schema::schema;
use serde::Deserialize;

use crate::api::Validation;
use crate::job::invalid::At;
use crate::job::spec::json::Json;
use crate::job::{Invalid, JobSpec, Limits, Problem};
use crate::linalg::Points;
use crate::table;
use crate::table::states::{Heading, arrange};
use crate::text::{printable, quote, suggest};

/// What a `samples` law may say of its `file`.
const TABLE_OPTIONS: [&str; 8] =
    ["columns", "header", "index", "delimiter", "decimal", "skip_rows", "transpose", "encoding"];
const FORM_OPTIONS: [&str; 4] = ["extent", "count", "invert", "table"];
/// What it may say of itself, beside `file`.
const LAW_FIELDS: [&str; 6] = ["type", "dims", "of", "within", "weights", "step"];

#[derive(Clone, Debug)]
pub struct JobFile {
    /// Where the file names a table, this names a dataset whose id is that table's `pointer`.
    pub(crate) spec: JobSpec,
    pub tables: Vec<NamedTable>,
}

/// A table that a job file names.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NamedTable {
    /// Of its `samples` law.
    pub pointer: String,
    pub path: PathBuf,
    pub bytes: Vec<u8>,
    pub options: table::Options,
    pub form: table::FormOptions,
    /// In the order of the plant's states, where the header names them.
    pub points: Arc<Points>,
    pub notes: Vec<String>,
    names: Option<Vec<String>>,
}

impl JobFile {
    /// Reads the job in `bytes`, and the tables that it names. `path` gives the syntax by its extension,
    /// and the folder in which to look for tables.
    pub fn read(bytes: &[u8], path: &Path, limits: &Limits) -> Result<Self, Invalid> {
        let mut document = syntax::parse(bytes, path)?;
        let mut finder =
            Finder { folder: path.parent().unwrap_or(Path::new("")), limits, tables: Vec::new() };
        if let Json::Object(fields) = &mut document {
            for (name, value) in fields.iter_mut() {
                match (name.as_str(), value) {
                    ("initial" | "target", law) => finder.visit(law, &format!("/{name}")).at(&name)?,
                    ("waypoints", Json::List(laws)) => {
                        for (index, law) in laws.iter_mut().enumerate() {
                            finder.visit(law, &format!("/{name}/{index}")).at(index).at(&name)?;
                        }
                    }
                    _ => {}
                }
            }
        }
        let mut file = Self { spec: JobSpec::from_document(&document)?, tables: finder.tables };
        file.arrange_tables().map_err(|invalid| file.as_written(invalid))?;
        Ok(file)
    }

    /// Does to each table's points what a server does to its upload.
    fn arrange_tables(&mut self) -> Result<(), Invalid> {
        let mut arrangements = arrange(&self.spec, |id| {
            let table = self.tables.iter().find(|table| table.pointer == id)?;
            Some(Heading { width: table.points.nrows(), names: table.names.as_deref() })
        })?;
        for table in &mut self.tables {
            let arrangement = arrangements.remove(&table.pointer).unwrap_or_default();
            let arrangement = arrangement
                .unless_picked(table.names.as_deref().unwrap_or_default(), table.options.columns.is_some())
                .map_err(|detail| Invalid::new(format!("{}/columns", table.pointer), detail))?;
            if let Some(columns) = arrangement.columns {
                table.points = Arc::new(table.points.select_rows(&columns));
            }
            table.notes.extend(arrangement.note);
        }
        Ok(())
    }

    /// The job to submit, given the id under which each of `tables` was uploaded.
    pub fn job(&self, dataset_ids: &[String]) -> crate::JobSpec {
        let mut job = serde_json::json!(self.spec);
        for (table, id) in self.tables.iter().zip(dataset_ids) {
            *job.pointer_mut(&format!("{}/dataset", table.pointer)).expect("each table has its law") =
                id.as_str().into();
        }
        crate::JobSpec::from_value(job).expect("only ids have changed")
    }

    /// Validates the job with no server, so it cannot name what only a server holds.
    pub fn validate(&self, limits: &Limits) -> Result<Validation, Invalid> {
        self.check(limits).map(|problem| Validation::of(&problem))
    }

    pub(crate) fn check(&self, limits: &Limits) -> Result<Problem, Invalid> {
        let datasets =
            self.tables.iter().map(|table| (table.pointer.clone(), table.points.clone())).collect();
        Problem::within(self.spec.clone(), datasets, limits).map_err(|invalid| self.as_written(invalid))
    }

    /// The pointer of the first dataset or policy that the job names by a server's id.
    pub fn server_reference(&self) -> Option<String> {
        let is_upload = |(_, id): &(String, String)| self.tables.iter().all(|table| table.pointer != *id);
        let upload = self.spec.dataset_ids().into_iter().find(is_upload).map(|(pointer, _)| pointer);
        upload.or(self.spec.solver.warm_start.as_ref().map(|_| "/solver/warm_start".to_owned()))
    }

    /// Points a fault in a table's dataset at the `file` that the user wrote.
    pub fn as_written(&self, mut invalid: Invalid) -> Invalid {
        let law = invalid.pointer.strip_suffix("/dataset");
        if let Some(table) = self.tables.iter().find(|table| Some(table.pointer.as_str()) == law) {
            invalid.pointer = format!("{}/file", table.pointer);
        }
        invalid
    }
}

struct Finder<'a> {
    folder: &'a Path,
    limits: &'a Limits,
    tables: Vec<NamedTable>,
}

impl Finder<'_> {
    /// Turns each `file` in this law into a `dataset`. Other faults are left to the job's reader.
    fn visit(&mut self, law: &mut Json, pointer: &str) -> Result<(), Invalid> {
        let Json::Object(fields) = law else { return Ok(()) };
        if let Some((_, Json::List(parts))) = fields.iter_mut().find(|(name, _)| name == "parts") {
            for (index, part) in parts.iter_mut().enumerate() {
                self.visit(part, &format!("{pointer}/parts/{index}")).at(index).at("parts")?;
            }
        }
        let is_samples =
            fields.iter().any(|(name, value)| name == "type" && *value == Json::Text("samples".into()));
        if !is_samples || fields.iter().all(|(name, _)| name != "file") {
            return Ok(());
        }
        let (mut kept, own): (Vec<_>, Vec<_>) =
            fields.iter().cloned().partition(|(name, _)| LAW_FIELDS.contains(&name.as_str()));
        let (file, options, form) = file_and_options(&own)?;
        self.load(&file, options.within(self.limits), form, pointer).at("file")?;
        kept.push(("dataset".to_owned(), Json::Text(pointer.into())));
        *fields = kept.into();
        Ok(())
    }

    fn load(
        &mut self,
        file: &str,
        options: table::Options,
        form: table::FormOptions,
        pointer: &str,
    ) -> Result<(), Invalid> {
        // A job that was written on Windows separates folders with backslashes.
        let as_given = self.folder.join(file);
        let path = if as_given.exists() { as_given } else { self.folder.join(file.replace('\\', "/")) };
        let shown = printable(&path.display().to_string());
        let unreadable = |cause: String| {
            Invalid::here(format!("cannot read {shown}: {cause}; give a path from the job file's folder"))
        };
        let bytes = match fs::metadata(&path) {
            Ok(metadata) if !metadata.is_file() => Err("it is not a plain file".to_owned()),
            _ => fs::read(&path).map_err(|error| error.to_string()),
        }
        .map_err(unreadable)?;
        let table = table::read_with(&bytes, &options, &form)
            .map_err(|error| Invalid::here(format!("in {shown}, {error}")))?;
        let (points, notes, names) = (Arc::new(table.points), table.notes, table.names);
        self.tables.push(NamedTable {
            pointer: pointer.to_owned(),
            path,
            bytes,
            options,
            form,
            points,
            notes,
            names,
        });
        let numbers: usize = self.tables.iter().map(|table| table.points.len()).sum();
        if numbers * size_of::<f64>() > table::MAX_MIB << 20 {
            return Err(Invalid::here(format!(
                "with {shown}, the job's tables hold over {} MiB of numbers; use fewer points",
                table::MAX_MIB
            )));
        }
        Ok(())
    }
}

fn file_and_options(
    fields: &[(String, Json)],
) -> Result<(String, table::Options, table::FormOptions), Invalid> {
    let (mut file, mut options, mut form) = (String::new(), serde_json::Map::new(), serde_json::Map::new());
    for (index, (name, value)) in fields.iter().enumerate() {
        let fault = |detail: String| Err(Invalid::here(detail).under(name));
        match (name.as_str(), value) {
            _ if fields[..index].iter().any(|(earlier, _)| earlier == name) => {
                return fault(format!("{} is given twice; keep one", quote(name)));
            }
            ("file", Json::Text(path)) => file = path.to_string(),
            ("file", other) => {
                return fault(format!("expected a path in quotes, but found {}", other.describe()));
            }
            ("points" | "dataset", _) => {
                return fault(format!("both `file` and `{name}` are given; keep one"));
            }
            (known, _) if TABLE_OPTIONS.contains(&known) => {
                let value = option_value(value, known == "columns");
                if let Err(error) = table::Options::deserialize(serde_json::json!({known: value})) {
                    return fault(printable(&error.to_string()));
                }
                options.insert(name.clone(), value);
            }
            (known, _) if FORM_OPTIONS.contains(&known) => {
                let value = form_value(known, value);
                if let Err(error) = table::FormOptions::deserialize(serde_json::json!({known: value})) {
                    return fault(printable(&error.to_string()).replace("usize", "a whole number from 1"));
                }
                form.insert(name.clone(), value);
            }
            _ => {
                let known = [&TABLE_OPTIONS[..], &FORM_OPTIONS, &["weights"]].concat();
                return fault(format!("unknown field {}; {}", quote(name), suggest(name, &known)));
            }
        }
    }
    let options = serde_json::from_value(options.into()).expect("each option was checked");
    Ok((file, options, serde_json::from_value(form.into()).expect("each option was checked")))
}

/// `extent` may be a list of numbers as well as a query's text, and YAML reads a sheet's name like 2024 as a number.
fn form_value(name: &str, json: &Json) -> serde_json::Value {
    let text = |json: &Json| match json {
        Json::Whole(value) => value.to_string(),
        Json::Number(value) => value.to_string(),
        Json::Text(text) => text.to_string(),
        other => other.describe(),
    };
    match (name, json) {
        ("extent", Json::List(edges)) => edges.iter().map(text).collect::<Vec<_>>().join(",").into(),
        ("extent" | "table", Json::Whole(_) | Json::Number(_)) => text(json).into(),
        _ => option_value(json, false),
    }
}

/// `columns` may be a list of names and places, as well as the text that a query would hold.
fn option_value(json: &Json, is_columns: bool) -> serde_json::Value {
    match json {
        Json::Null => serde_json::Value::Null,
        Json::Bool(value) => (*value).into(),
        Json::Whole(value) if is_columns => value.to_string().into(),
        Json::Whole(value) => (*value).into(),
        Json::Number(value) if value.fract() == 0.0 && *value >= 0.0 => {
            option_value(&Json::Whole(*value as u64), is_columns)
        }
        Json::Number(value) => (*value).into(),
        Json::Text(text) => text.as_ref().into(),
        Json::List(items) if is_columns => {
            let items: Vec<_> = items.iter().map(|item| option_value(item, true)).collect();
            let names: Option<Vec<_>> = items.iter().map(serde_json::Value::as_str).collect();
            names.map(|names| names.join(",").into()).unwrap_or(items.into())
        }
        Json::List(_) => serde_json::json!([]),
        Json::Object(_) => serde_json::json!({}),
    }
}
