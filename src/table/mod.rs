//! Reads a table of points as its owner saved it: delimited text, JSON, `.npy`, `.npz`, `.mat`, `.xlsx`,
//! `.ply` or `.obj`. From a PNG, a JPEG or a mesh's surface, it draws the points.
//!
//! What a file marks is detected. What it leaves ambiguous is an error that names the option to set.

mod archive;
mod array;
mod choice;
mod columns;
mod delimited;
mod draw;
mod form;
mod form_options;
#[cfg(test)]
pub(crate) mod form_tests;
mod json;
mod layout;
mod mat;
mod mesh;
mod npy;
mod npz;
mod number;
mod omissions;
mod options;
mod picture;
mod records;
pub(crate) mod states;
#[cfg(test)]
pub(crate) mod tests;
mod xlsx;

use std::borrow::Cow;
use std::fmt;

use encoding_rs::{Encoding, WINDOWS_1252};
pub use form_options::FormOptions;
pub(crate) use form_options::deserialize_extent;
pub use options::{Decimal, Delimiter, Options};

use self::archive::{Archive, Contents};
use self::form::Form;
use crate::linalg::Points;
use crate::text::{self, DecodeError, printable, quote};

#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    /// At least one point, with finite coordinates.
    pub points: Points,
    /// The coordinates' names, if the file has a header.
    pub names: Option<Vec<String>>,
    /// What was left out or assumed, for the user to check.
    pub notes: Vec<String>,
}

impl Table {
    /// Tells which options were given to a form that has no use for them.
    fn noting_unused(mut self, given: &[&str], used: &[&[&str]], form: &str) -> Self {
        let unused = given.iter().filter(|name| !used.iter().any(|group| group.contains(name)));
        self.notes.extend(unused.map(|name| format!("`{name}` has no effect on {form}")));
        self
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TableError {
    /// In a text file, counted from 1.
    pub line: Option<usize>,
    /// The cause and the remedy.
    pub cause: String,
}

impl TableError {
    fn new(cause: impl Into<String>) -> Self {
        Self { line: None, cause: cause.into() }
    }

    fn on(line: usize, cause: impl Into<String>) -> Self {
        Self { line: Some(line), cause: cause.into() }
    }

    /// For a file that its decoder gave up on.
    fn damaged(what: &str, detail: impl fmt::Display) -> Self {
        let detail = printable(format!("{:.160}", detail.to_string()).trim().trim_matches(['"', '.']));
        Self::new(format!(
            "the {what} is damaged or cut short ({detail}); save it again, and send the whole file"
        ))
    }

    /// For a file that would take more than `max_mib` once it is decoded.
    fn too_large(what: impl fmt::Display, max_mib: usize, remedy: &str) -> Self {
        let flag = if max_mib < MAX_MIB { ", or raise --max-upload-mib" } else { "" };
        Self::new(format!("{what} takes more than the limit of {max_mib} MiB once decoded; {remedy}{flag}"))
    }
}

impl fmt::Display for TableError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(formatter, "line {line}: ")?;
        }
        formatter.write_str(&self.cause)
    }
}

impl std::error::Error for TableError {}

/// The most that a table's numbers may take, in MiB. SQLite holds no larger value.
pub(crate) const MAX_MIB: usize = 950;

/// The options that every table of rows takes, and those that text takes besides.
const OF_ROWS: &[&str] = &["columns", "header", "index", "skip_rows", "transpose"];
const OF_TEXT: &[&str] = &["delimiter", "decimal", "encoding"];

/// Reads a table of up to 950 MiB of numbers, at 8 bytes each.
pub fn read(bytes: &[u8], options: &Options) -> Result<Table, TableError> {
    read_with(bytes, options, &FormOptions::default())
}

/// [`read`], with the options of pictures, meshes and files that hold several tables.
pub fn read_with(bytes: &[u8], options: &Options, form: &FormOptions) -> Result<Table, TableError> {
    read_within(bytes, options, form, MAX_MIB)
}

/// Refuses a table as soon as its numbers, or the decoded file, would take more than `max_mib`.
pub(crate) fn read_within(
    bytes: &[u8],
    options: &Options,
    form: &FormOptions,
    max_mib: usize,
) -> Result<Table, TableError> {
    let (max_mib, wanted) = (max_mib.min(MAX_MIB), form.table.as_deref());
    let (table, used, name): (_, &[&[&str]], _) = match Form::of(bytes)? {
        Form::Text => return read_text(bytes, options, form, max_mib),
        Form::Ply => return read_mesh(mesh::ply::parse(bytes, options, max_mib)?, options, form, max_mib),
        Form::Npy => (npy::read(bytes, options, max_mib)?, &[OF_ROWS], "a .npy file"),
        Form::Mat => (mat::read(bytes, options, wanted, max_mib)?, &[OF_ROWS, &["table"]], "a .mat file"),
        codec @ (Form::Png | Form::Jpeg) => {
            let table = picture::read(bytes, codec, options, form, max_mib)?;
            (table, &[&["columns", "extent", "count", "invert"]], "a picture")
        }
        Form::Zip => {
            let archive = Archive::open(bytes, max_mib)?;
            match archive.contents()? {
                Contents::Arrays => {
                    (npz::read(archive, options, wanted)?, &[OF_ROWS, &["table"]], "an .npz file")
                }
                Contents::Workbook => {
                    (xlsx::read(archive, options, wanted)?, &[OF_ROWS, &["table", "decimal"]], "a workbook")
                }
            }
        }
    };
    Ok(table.noting_unused(&given(options, form), used, name))
}

/// About the most bytes that [`read_within`] holds for this file, from the sizes that it declares and is held to.
pub(crate) fn memory_needed(bytes: &[u8], options: &Options, form: &FormOptions, max_mib: usize) -> usize {
    // No form takes less than a byte for a number, unless `columns` picks some twice.
    let picks = options.columns.as_deref().map_or(1, |list| list.split(',').count());
    let numbers = |size: usize| size.saturating_mul(size_of::<f64>() * picks);
    let unpacked = |size: usize| numbers(size).saturating_add(size);
    let drawn = form.count_within(options).unwrap_or(0).saturating_mul(draw::BYTES_PER_POINT + numbers(3));
    // A file that cannot be sized is refused before it is decoded.
    let needed = Form::of(bytes).and_then(|kind| {
        Ok(match kind {
            Form::Npy => numbers(bytes.len()),
            Form::Text => numbers(bytes.len()).saturating_add(drawn),
            // A corner of a face may take one byte in the file, and 16 here.
            Form::Ply => numbers(2 * bytes.len()).saturating_add(drawn),
            Form::Png | Form::Jpeg => picture::memory_needed(bytes, kind, max_mib)?.saturating_add(drawn),
            Form::Mat => unpacked(mat::largest_variable(bytes)?),
            Form::Zip => {
                let archive = Archive::open(bytes, max_mib)?;
                match archive.contents()? {
                    Contents::Arrays => unpacked(archive.unpacked_size()),
                    Contents::Workbook => xlsx::memory_needed(&archive, picks),
                }
            }
        })
    });
    needed.unwrap_or(0)
}

/// The names of the options that are set.
fn given(options: &Options, form: &FormOptions) -> Vec<&'static str> {
    let all = [
        ("columns", options.columns.is_some()),
        ("header", options.header.is_some()),
        ("index", options.index.is_some()),
        ("delimiter", options.delimiter.is_some()),
        ("decimal", options.decimal.is_some()),
        ("skip_rows", options.skip_rows.is_some()),
        ("transpose", options.transpose.is_some()),
        ("encoding", options.encoding.is_some()),
        ("extent", form.extent.is_some()),
        ("count", form.count.is_some()),
        ("invert", form.invert.is_some()),
        ("table", form.table.is_some()),
    ];
    all.into_iter().filter_map(|(name, is_given)| is_given.then_some(name)).collect()
}

fn read_mesh(
    mesh: mesh::Mesh,
    options: &Options,
    form: &FormOptions,
    max_mib: usize,
) -> Result<Table, TableError> {
    let given = given(options, form);
    Ok(if mesh.has_faces() {
        let table = mesh.draw(options, form.count_within(options)?, max_mib)?;
        table.noting_unused(&given, &[&["columns", "header", "count"]], "a mesh with faces")
    } else {
        mesh.vertices(options, max_mib)?.noting_unused(&given, &[OF_ROWS], "a point cloud")
    })
}

fn read_text(
    bytes: &[u8],
    options: &Options,
    form: &FormOptions,
    max_mib: usize,
) -> Result<Table, TableError> {
    let (mut text, note) = decode(bytes, options)?;
    // A decoder reserves room for the worst case, which is three times the file.
    if let Cow::Owned(text) = &mut text {
        text.shrink_to_fit();
    }
    if text.starts_with("--")
        && text.lines().nth(1).is_some_and(|line| line.starts_with("Content-Disposition"))
    {
        return Err(TableError::new(
            "this is a form upload; send the file itself, as with curl --data-binary @FILE",
        ));
    }
    if mesh::ply::is_ply(text.as_bytes()) {
        return read_mesh(mesh::ply::parse(text.as_bytes(), options, max_mib)?, options, form, max_mib);
    }
    if mesh::obj::is_obj(&text) {
        return read_mesh(mesh::obj::parse(&text, max_mib)?, options, form, max_mib);
    }
    let given = given(options, form);
    let mut table = match json::is_json(&text) {
        true => json::read(&text, options, max_mib)?.noting_unused(&given, &[OF_ROWS, &["encoding"]], "JSON"),
        false => delimited::read(&text, options, max_mib)?.noting_unused(
            &given,
            &[OF_ROWS, OF_TEXT],
            "a table of text",
        ),
    };
    if Encoding::for_bom(bytes).is_some() && options.encoding.is_some() {
        table = table.noting_unused(&["encoding"], &[], "a file with a byte-order mark");
    }
    if table.names.iter().flatten().any(|name| !name.is_ascii()) {
        table.notes.extend(note);
    }
    Ok(table)
}

/// The text, with a note if its encoding is a guess.
fn decode<'a>(bytes: &'a [u8], options: &Options) -> Result<(Cow<'a, str>, Option<String>), TableError> {
    if let Some(label) = &options.encoding {
        let unknown =
            || TableError::new(format!("unknown encoding {}; use one like windows-1250", quote(label)));
        return Ok((Encoding::for_label(label.as_bytes()).ok_or_else(unknown)?.decode(bytes).0, None));
    }
    match text::decode(bytes) {
        Ok(text) => Ok((text, None)),
        // Digits and separators are the same in every code page, so only names depend on the guess.
        Err(DecodeError::NotUtf8 { .. }) if !bytes.contains(&0) => {
            let note = "the file is not UTF-8, so its names were read as windows-1252; set `encoding` if they look wrong";
            Ok((WINDOWS_1252.decode(bytes).0, Some(note.to_owned())))
        }
        Err(DecodeError::NotUtf8 { .. }) => Err(TableError::new(
            "this is binary data of no known form; save a table as CSV or .npy, a picture as PNG, or a mesh as .ply",
        )),
        Err(error) => Err(TableError::new(error.to_string())),
    }
}
