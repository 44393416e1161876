//! Splits text into rows of cells. A CSV library would not do: runs of spaces separate cells here,
//! and a quote inside a comment must not swallow the lines after it.

use std::borrow::Cow;

use super::number::is_error_code;
use super::{Delimiter, TableError};

/// A transposed table has a cell for each point, so rows may be long.
const MAX_CELLS: usize = 1 << 20;

#[derive(Clone, Debug)]
pub(super) struct Record<'a> {
    pub line: usize,
    /// Trimmed and unquoted.
    pub cells: Vec<Cow<'a, str>>,
}

impl Record<'_> {
    /// The number of cells, without the empty ones that spreadsheets pad a row with.
    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(Cow::as_ref).filter(|cell| !cell.is_empty())
    }
}

/// The rows that have content. Comments, empty rows and ruled lines are passed over.
#[derive(Clone)]
pub(super) struct Records<'a> {
    rest: &'a str,
    line: usize,
    pub delimiter: Delimiter,
    /// The comment that came last, without its mark. numpy writes its header as one.
    pub comment: Option<&'a str>,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, delimiter: Delimiter) -> Self {
        Self { rest: text, line: 1, delimiter, comment: None }
    }

    pub fn split_by(&self, delimiter: Delimiter) -> Self {
        Self { delimiter, ..self.clone() }
    }

    pub fn peek_line(&self) -> &'a str {
        &self.rest[..self.rest.bytes().position(is_line_end).unwrap_or(self.rest.len())]
    }

    /// Returns whether there was a line.
    pub fn skip_line(&mut self) -> bool {
        let had_line = !self.rest.is_empty();
        let end = &self.rest[self.peek_line().len()..];
        self.rest = end.strip_prefix("\r\n").or(end.get(1..)).unwrap_or_default();
        self.line += 1;
        had_line
    }

    fn record(&mut self) -> Result<Record<'a>, TableError> {
        let mut record = Record { line: self.line, cells: Vec::new() };
        let (delimiter, spaced) = (self.delimiter, self.delimiter == Delimiter::Space);
        loop {
            self.rest = self.rest.trim_start_matches(|c| c == ' ' || (spaced && c == '\t'));
            let bytes = self.rest.as_bytes();
            if spaced && (bytes.first().is_none_or(|&byte| is_line_end(byte)) || bytes.starts_with(b"# ")) {
                break;
            }
            let quoted = if bytes.starts_with(b"\"") { Some(self.quoted()?) } else { None };
            let end = self.rest.bytes().position(|byte| delimiter.matches(byte) || is_line_end(byte));
            let (bare, after) = self.rest.split_at(end.unwrap_or(self.rest.len()));
            record.cells.push(match (quoted, trim(bare)) {
                (None, bare) => Cow::Borrowed(bare),
                (Some(inner), "") if !inner.contains('"') => Cow::Borrowed(trim(inner)),
                (Some(inner), "") => Cow::Owned(trim(inner).replace("\"\"", "\"")),
                (Some(inner), bare) => Cow::Owned(format!("\"{inner}\" {bare}")),
            });
            if record.cells.len() > MAX_CELLS {
                return Err(TableError::on(
                    record.line,
                    format!("there are over {MAX_CELLS} cells; put each point on a line"),
                ));
            }
            self.rest = after;
            match after.bytes().next() {
                Some(byte) if delimiter.matches(byte) => self.rest = &after[1..],
                _ => break,
            }
        }
        self.skip_line();
        Ok(record)
    }

    /// The inside of the quotes that start here.
    fn quoted(&mut self) -> Result<&'a str, TableError> {
        let (body, mut end) = (&self.rest[1..], 0);
        loop {
            let unclosed =
                || TableError::on(self.line, "a quote opens here and never closes; close or remove it");
            end += body[end..].find('"').ok_or_else(unclosed)?;
            if !body[end + 1..].starts_with('"') {
                break;
            }
            end += 2;
        }
        let inner = &body[..end];
        self.line += inner.bytes().filter(|&byte| is_line_end(byte)).count() - inner.matches("\r\n").count();
        self.rest = &body[end + 1..];
        Ok(inner)
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Result<Record<'a>, TableError>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.rest.is_empty() {
            let line = trim(self.peek_line());
            if let Some(comment) = comment_in(line) {
                self.comment = Some(comment);
            } else if !is_ruled(line) {
                match self.record() {
                    Ok(record) if record.width() == 0 => continue,
                    Ok(record) => return Some(Ok(record)),
                    Err(error) => {
                        self.rest = "";
                        return Some(Err(error));
                    }
                }
            }
            self.skip_line();
        }
        None
    }
}

fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

/// Also drops the byte-order marks of files that were joined, and the end mark of DOS.
fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}' | '\u{1A}'))
}

fn comment_in(line: &str) -> Option<&str> {
    let comment = ["#", "%", "//"].iter().find_map(|mark| line.strip_prefix(mark))?;
    let first_cell = line.split([',', ';', '\t', '|', ' ']).next().unwrap_or_default();
    (!is_error_code(first_cell)).then_some(comment)
}

/// An empty line, a rule under a header, or a Markdown fence.
fn is_ruled(line: &str) -> bool {
    let only_rule = || line.bytes().all(|byte| b"-=+|: \t".contains(&byte));
    line.is_empty()
        || line.starts_with("```")
        || (only_rule() && (line.contains("---") || line.contains("===")))
}
