//! The cells of one sheet, and their text with tabs between them.

use std::iter::repeat_n;

use super::workbook::Workbook;
use super::xml::{Content, Node, attribute, damaged, is_set, walk};
use crate::table::TableError;
use crate::table::archive::Archive;
use crate::table::number::is_number;
use crate::text::counted;

/// Stands for a formula with no value. It reads as a spreadsheet's error, so only a column that is picked is refused.
pub(super) const UNCALCULATED: &str = "#UNCALCULATED!";
/// Excel's own limits.
const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: u16 = 1 << 14;

#[derive(Clone, Copy, Default, PartialEq)]
enum Kind {
    #[default]
    Constant,
    Formula,
    /// A formula whose value is 0, which XlsxWriter puts in place of all values.
    ZeroFormula,
}

#[derive(Clone, Copy, Default)]
struct Cell {
    /// Both are counted from 1.
    row: u32,
    column: u16,
    kind: Kind,
    /// Of its text in the sheet's.
    end: u32,
}

#[derive(Default)]
pub(super) struct Sheet {
    /// Those that are not empty, in order.
    cells: Vec<Cell>,
    text: String,
    pub numbers: usize,
    pub uncalculated: usize,
    has_placeholders: bool,
    /// Formulas saved as 0 among others with values, in a workbook that asks to be recalculated.
    doubtful_zeros: usize,
    hidden_rows: usize,
}

impl Sheet {
    /// Writes numbers with a decimal `comma` if that is what the cells of text have. Takes up to `room` bytes.
    pub fn read(
        archive: &mut Archive<'_>,
        entry: usize,
        workbook: &Workbook,
        comma: bool,
        room: usize,
    ) -> Result<Self, TableError> {
        let (mut sheet, mut cell, mut content) = (Self::default(), Cell::default(), Content::default());
        let (mut stored_as, mut is_date, mut is_hidden) = (None, false, false);
        let misplaced = || damaged("a cell is out of order, or outside the sheet");
        walk(archive, entry, |node| {
            content.visit(&node);
            match node {
                Node::Open("row", tag) => {
                    let row = attribute(tag, "r").map_or(cell.row.checked_add(1), |row| row.parse().ok());
                    (cell.row, cell.column, is_hidden) =
                        (row.ok_or_else(misplaced)?, 0, is_set(tag, "hidden"));
                }
                Node::Open("c", tag) => {
                    let next = Some((cell.row, cell.column.saturating_add(1)));
                    (cell.row, cell.column) =
                        attribute(tag, "r").map_or(next, |name| place(&name)).ok_or_else(misplaced)?;
                    (cell.kind, stored_as) = (Kind::Constant, attribute(tag, "t"));
                    is_date = attribute(tag, "s")
                        .and_then(|style| style.parse().ok())
                        .is_some_and(|style| workbook.is_date(style));
                }
                Node::Open("f", _) => cell.kind = Kind::Formula,
                Node::Close("c") => {
                    let value = content.text.trim();
                    match (stored_as.as_deref().unwrap_or("n"), value) {
                        ("n", "") if cell.kind == Kind::Formula => {
                            sheet.uncalculated += 1;
                            sheet.text += UNCALCULATED;
                        }
                        (_, "") => {}
                        ("d", _) => sheet.push_text("a date"),
                        ("n", _) if is_date => sheet.push_text("a date"),
                        ("n", _) => {
                            let number: f64 =
                                value.parse().map_err(|_| damaged("a cell's number cannot be read"))?;
                            cell.kind = if cell.kind == Kind::Formula && number == 0.0 {
                                Kind::ZeroFormula
                            } else {
                                cell.kind
                            };
                            sheet.numbers += 1;
                            sheet.text.extend(
                                value.chars().map(|sign| if comma && sign == '.' { ',' } else { sign }),
                            );
                        }
                        ("s", _) => {
                            let text = value.parse().ok().and_then(|index| workbook.string(index));
                            sheet.push_text(text.ok_or_else(|| damaged("a cell's text is missing"))?.trim());
                        }
                        ("b", _) => sheet.push_text(if value == "0" { "FALSE" } else { "TRUE" }),
                        _ => sheet.push_text(value),
                    }
                    let last = sheet.cells.last().copied().unwrap_or_default();
                    cell.end = sheet.text.len() as u32;
                    if cell.end == last.end {
                        return Ok(());
                    }
                    if (cell.row, cell.column) <= (last.row, last.column)
                        || !(1..=MAX_ROWS).contains(&cell.row)
                        || !(1..=MAX_COLUMNS).contains(&cell.column)
                    {
                        return Err(misplaced());
                    }
                    sheet.hidden_rows += usize::from(is_hidden && cell.row > last.row);
                    sheet.cells.push(cell);
                    if sheet.size() > room {
                        return Err(TableError::new(format!(
                            "the workbook's cells take more than the {} MiB that are allowed for them; save the table alone, or as CSV",
                            room >> 20
                        )));
                    }
                }
                _ => {}
            }
            Ok(())
        })?;
        let count = |kind| sheet.cells.iter().filter(|cell| cell.kind == kind).count();
        if workbook.awaits_calculation && count(Kind::Formula) == 0 {
            let zeros = count(Kind::ZeroFormula);
            (sheet.has_placeholders, sheet.numbers, sheet.uncalculated) =
                (true, sheet.numbers - zeros, zeros);
        } else if workbook.awaits_calculation {
            sheet.doubtful_zeros = count(Kind::ZeroFormula);
        }
        Ok(sheet)
    }

    /// In bytes.
    pub fn size(&self) -> usize {
        self.text.len() + size_of_val(&self.cells[..])
    }

    /// In quotes and on one line, so that it is no comment, and each line is the row of that number.
    fn push_text(&mut self, text: &str) {
        if !text.is_empty() {
            self.numbers += usize::from(is_number(text));
            self.text.extend(["\"", &text.replace('"', "\"\"").replace(['\n', '\r'], " "), "\""]);
        }
    }

    /// From the first column that is used to the last, in up to `room` bytes.
    pub fn to_text(&self, room: usize) -> Result<String, TableError> {
        let columns = self.cells.iter().map(|cell| usize::from(cell.column));
        let (first, last) = (columns.clone().min().unwrap_or(1), columns.max().unwrap_or(1));
        let rows = self.cells.chunk_by(|a, b| a.row == b.row);
        let size = self.text.len() + rows.clone().count() * (last - first);
        if size > room {
            return Err(TableError::new(format!(
                "the cells are spread over {} columns, most of them empty; clear those outside the table",
                last - first + 1
            )));
        }
        let (mut text, mut lines, mut start) = (String::with_capacity(size), 0, 0);
        for row in rows {
            // With a tab, an empty row among the points gets a note.
            text.extend(repeat_n("\t\n", (row[0].row - 1 - lines) as usize));
            let mut column = first;
            for cell in row {
                text.extend(repeat_n('\t', usize::from(cell.column) - column));
                let is_placeholder = self.has_placeholders && cell.kind == Kind::ZeroFormula;
                text += if is_placeholder { UNCALCULATED } else { &self.text[start..cell.end as usize] };
                (column, start) = (cell.column.into(), cell.end as usize);
            }
            text.extend(repeat_n('\t', last - column).chain(['\n']));
            lines = row[0].row;
        }
        Ok(text)
    }

    /// On what was read that may not be meant as a point.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        let mut rows = self.cells.chunk_by(|a, b| a.row == b.row).rev();
        let has_formula = |row: &[Cell]| row.iter().any(|cell| cell.kind != Kind::Constant);
        let total = rows
            .next()
            .filter(|last| has_formula(last) && rows.next().is_some_and(|above| !has_formula(above)));
        let total = total.map(|last| {
            format!("row {} has formulas, unlike the one above; remove it if it is a total", last[0].row)
        });
        let hidden = (self.hidden_rows > 0).then(|| {
            format!(
                "the sheet hides or filters out {}, but all rows were read",
                counted(self.hidden_rows, "row")
            )
        });
        let zeros = (self.doubtful_zeros > 0).then(|| {
            format!(
                "0 is the saved value of {}, perhaps never calculated; open the workbook in Excel or LibreOffice, recalculate it and save it",
                counted(self.doubtful_zeros, "formula")
            )
        });
        total.into_iter().chain(hidden).chain(zeros)
    }
}

/// The row and the column of a name like `AB12`.
fn place(name: &str) -> Option<(u32, u16)> {
    let (letters, digits) = name.split_at(name.find(|sign: char| !sign.is_ascii_uppercase())?);
    let column = letters
        .bytes()
        .try_fold(0_u16, |column, letter| column.checked_mul(26)?.checked_add(u16::from(letter - b'A') + 1));
    Some((digits.parse().ok()?, column?))
}
