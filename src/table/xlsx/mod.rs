//! Excel's `.xlsx`. A sheet is read as the text that Excel would save, so titles, headers and labels are found alike.
//!
//! The `calamine` crate would not do: it loads every style and string of a workbook with no limit.

mod sheet;
mod workbook;
mod xml;

use self::sheet::{Sheet, UNCALCULATED};
use self::workbook::Workbook;
use super::archive::Archive;
use super::choice::{Candidate, Fit, choose, find, naming};
use super::{Decimal, Delimiter, Options, Table, TableError, delimited};
use crate::text::counted;

pub(super) fn read(
    mut archive: Archive<'_>,
    options: &Options,
    wanted: Option<&str>,
) -> Result<Table, TableError> {
    let (workbook, mut room) = (Workbook::read(&mut archive)?, room_for_text(&archive));
    let mut tabs = &workbook.tabs[..];
    if let Some(wanted) = wanted.filter(|_| !tabs.is_empty()) {
        let names: Vec<_> = tabs.iter().map(|tab| tab.name.as_str()).collect();
        tabs = std::slice::from_ref(&tabs[find(&names, wanted, "sheet")?]);
    }
    let (mut all, mut best) = (Vec::new(), (Fit::No, Sheet::default()));
    for tab in tabs {
        let sheet =
            Sheet::read(&mut archive, tab.entry, &workbook, options.decimal == Some(Decimal::Comma), room)?;
        room = room.saturating_sub(sheet.size());
        let (holds, fit) = match sheet.numbers + sheet.uncalculated {
            0 if sheet.size() == 0 => ("empty".to_owned(), Fit::No),
            0 => ("no numbers".to_owned(), Fit::No),
            numbers if tab.is_hidden => (format!("hidden, {}", counted(numbers, "number")), Fit::Poor),
            numbers => (counted(numbers, "number"), if numbers > 1 { Fit::Good } else { Fit::Poor }),
        };
        if fit > best.0 || wanted.is_some() {
            best = (fit, sheet);
        }
        all.push(Candidate { name: tab.name.clone(), holds, fit });
    }
    let place = choose(&all, wanted, "sheet", "give a row of numbers for each point")?;
    let table = read_sheet(&best.1, options, room_for_text(&archive), archive.max_mib);
    let filled = all.iter().filter(|sheet| sheet.holds != "empty").count();
    naming(table, "sheet", &all[place].name, filled > 1)
}

/// In bytes, for what is unpacked, a sheet's cells, their text and their numbers. A number takes 8 bytes of XML or more.
pub(super) fn memory_needed(archive: &Archive<'_>, picks: usize) -> usize {
    archive.unpacked_size().saturating_mul(1 + picks).saturating_add(2 * room_for_text(archive))
}

/// Text is smaller than its XML, unless cells lie far apart or share long strings.
fn room_for_text(archive: &Archive<'_>) -> usize {
    ((4 << 20) + 2 * archive.unpacked_size()).min(archive.max_mib << 19)
}

fn read_sheet(sheet: &Sheet, options: &Options, room: usize, max_mib: usize) -> Result<Table, TableError> {
    let options = Options { delimiter: Some(Delimiter::Tab), ..options.clone() };
    let mut table = delimited::read(&sheet.to_text(room)?, &options, max_mib).map_err(|mut error| {
        if error.cause.contains(UNCALCULATED) || (sheet.numbers == 0 && sheet.uncalculated > 0) {
            error.cause =
                "a formula was saved without its value; open the workbook in Excel or LibreOffice, \
                           recalculate it and save it, or write values in place of formulas"
                    .to_owned();
        }
        error
    })?;
    for note in &mut table.notes {
        *note = match note.strip_prefix("line ") {
            Some(rest) => format!("row {rest}"),
            None => note.replacen(" left out, on line", " left out, on row", 1),
        };
    }
    table.notes.extend(sheet.notes());
    Ok(table)
}
