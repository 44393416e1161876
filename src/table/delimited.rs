//! Reads the numbers of a text table.

use super::columns::{Collector, LABELS_LEFT_OUT, names_an_index};
use super::layout::{self, Layout};
use super::number::{self, Reading, is_gap, is_number, is_overflow, is_whole};
use super::omissions::Omissions;
use super::records::Record;
use super::{Decimal, Delimiter, Options, Table, TableError};
use crate::text::{counted, quote};

pub(super) fn read(text: &str, options: &Options, max_mib: usize) -> Result<Table, TableError> {
    // Empty lines and comments are not points, but each is passed over several times.
    let most_lines = options.max_rows.saturating_mul(4).max(1 << 20);
    if [b'\n', b'\r'].iter().any(|&end| text.bytes().filter(|&byte| byte == end).count() > most_lines) {
        let remedy = "thin it out, or raise --max-dataset-rows";
        return Err(TableError::new(format!(
            "the table has more than the limit of {most_lines} lines; {remedy}"
        )));
    }
    read_rows(text, options, max_mib).map_err(|mut error| {
        if error.line.is_some() && !text.contains(['\n', '\r']) {
            error.cause +=
                ". The table is all on one line: curl -d removes line breaks, so use --data-binary";
        }
        error
    })
}

fn read_rows(text: &str, options: &Options, max_mib: usize) -> Result<Table, TableError> {
    let layout = layout::detect(text, options)?;
    let labels = label_columns(&layout, options)?;
    let is_blank = |column| options.columns.is_none() && cells(&layout, column).all(str::is_empty);
    let blank: Vec<_> = (0..layout.width).filter(|&column| is_blank(column)).collect();
    let left_out = |column| column < labels || blank.binary_search(&column).is_ok();
    let mut table = Collector::new(layout.names.clone(), layout.width, left_out, options, max_mib)?;
    table.notes.clone_from(&layout.notes);
    if labels > 0 {
        table.notes.push(LABELS_LEFT_OUT.to_owned());
    } else if options.columns.is_none() && options.index.is_none() && layout.counts_rows() {
        table.notes.push("the first column counts the rows; set index=true to leave it out".to_owned());
    }
    for &column in blank.iter().take(5) {
        table.notes.push(format!("{} is empty, so it was left out", table.describe(column)));
    }
    let decimal = options.decimal.map_or_else(|| decimal_mark(&layout, &table.picks), Ok)?;

    let (mut last, mut omissions) = (None, Omissions::default());
    for record in layout.rows.of_all_kinds() {
        let record = record?;
        if !omissions.admit(&record, &layout, &table)? || repeats_header(&record, &layout) {
            continue;
        }
        table.make_room(table.rows() + 1)?;
        check_width(&record, &layout, &blank, &table)?;
        for index in 0..table.picks.len() {
            let column = table.picks[index];
            let value = value(&record.cells[column], decimal, options.decimal.is_some());
            let refuse = || TableError::on(record.line, explain(&record, column, decimal, &layout, &table));
            table.values.push(value.ok_or_else(refuse)?);
        }
        table.label_row(&record.cells[0]);
        last = Some(record);
    }
    table.notes.extend(omissions.notes());
    let is_summary =
        |cell: &str| ["total", "totals", "sum", "mean", "average"].contains(&cell.to_lowercase().as_str());
    if let Some(record) = last.filter(|record| record.filled().any(is_summary)) {
        return Err(TableError::on(record.line, "this last row is a summary, not a point; remove it"));
    }
    table.finish()
}

fn cells<'a>(layout: &'a Layout<'_>, column: usize) -> impl Iterator<Item = &'a str> {
    layout.sample.iter().map(move |record| record.cells.get(column).map_or("", AsRef::as_ref))
}

/// How many columns at the left label the rows. A file that pandas read and wrote again has two.
fn label_columns(layout: &Layout<'_>, options: &Options) -> Result<usize, TableError> {
    let Some(names) = layout.names.as_ref().filter(|_| options.index.is_none() && options.columns.is_none())
    else {
        return Ok(0);
    };
    let has_fractions = |column| cells(layout, column).any(|cell| is_number(cell) && !is_whole(cell));
    if names[0].is_empty() && has_fractions(0) {
        let cause = "the first column has no name, so it may be an index or a coordinate; set index=true or index=false";
        return Err(TableError::on(layout.sample[0].line, cause));
    }
    let is_label = |&column: &usize| {
        let unnamed = names[column].is_empty() && cells(layout, column).any(|cell| !cell.is_empty());
        (unnamed || names_an_index(&names[column])) && !has_fractions(column)
    };
    Ok((0..names.len() - 1).take_while(is_label).count())
}

/// The mark of the first number that can only be read one way.
fn decimal_mark(layout: &Layout<'_>, picks: &[usize]) -> Result<Decimal, TableError> {
    let usual = if layout.rows.delimiter == Delimiter::Semicolon { Decimal::Comma } else { Decimal::Point };
    let mut doubt = None;
    for record in layout.rows.clone().map_while(Result::ok) {
        for cell in picks.iter().filter_map(|&column| record.cells.get(column)).filter(|cell| !is_whole(cell))
        {
            match number::reading(cell) {
                Reading::Only(decimal, _) => return Ok(decimal),
                Reading::Either(mark) if mark != usual && doubt.is_none() => {
                    let cause = "may have decimals or grouped thousands; set decimal=point or decimal=comma";
                    doubt = Some(TableError::on(record.line, format!("{} {cause}", quote(cell))));
                }
                _ => {}
            }
        }
    }
    doubt.map_or(Ok(usual), Err)
}

fn value(cell: &str, decimal: Decimal, is_stated: bool) -> Option<f64> {
    let value = number::parse(cell, decimal)?;
    // `1.234` among decimal commas is as likely a slip as it is a thousand.
    let other_mark = if decimal == Decimal::Point { ',' } else { '.' };
    let is_doubtful =
        !is_stated && cell.contains(other_mark) && matches!(number::reading(cell), Reading::Either(_));
    (!is_doubtful).then_some(value)
}

/// Files that were joined repeat their header.
fn repeats_header(record: &Record<'_>, layout: &Layout<'_>) -> bool {
    let same = |names: &Vec<String>| {
        names.iter().map(String::as_str).eq(record.cells[..record.width()].iter().map(AsRef::as_ref))
    };
    layout.names.as_ref().is_some_and(same) && !record.filled().all(is_number)
}

fn check_width(
    record: &Record<'_>,
    layout: &Layout<'_>,
    blank: &[usize],
    table: &Collector<'_>,
) -> Result<(), TableError> {
    if record.cells.len() < layout.width || record.width() > layout.width {
        let remedy = match record.filled().find(|cell| !is_number(cell)) {
            Some(text) => format!("it holds {}, so remove the line or start it with `# `", quote(text)),
            None if table.values.is_empty() => {
                format!("correct it, or set skip_rows={} if it is not a point", record.line)
            }
            None => "give every row the same number of cells".to_owned(),
        };
        let extra = if record.width() > layout.width {
            ", or clear the extra cell if it is beside the table"
        } else {
            ""
        };
        let (given, usual) = (counted(record.width(), "cell"), counted(layout.width, "column"));
        return Err(TableError::on(
            record.line,
            format!("this row has {given}, but the table has {usual}; {remedy}{extra}"),
        ));
    }
    match blank.iter().find(|&&column| !record.cells[column].is_empty()) {
        None => Ok(()),
        Some(&column) => Err(TableError::on(
            record.line,
            format!(
                "{} is filled here but empty above; pick the columns with `columns`",
                table.describe(column)
            ),
        )),
    }
}

/// Why a cell has no value, and what to do.
fn explain(
    record: &Record<'_>,
    column: usize,
    decimal: Decimal,
    layout: &Layout<'_>,
    table: &Collector<'_>,
) -> String {
    let (cell, place) = (&record.cells[column], table.describe(column));
    let is_numeric = |&column: &usize| cells(layout, column).any(is_number);
    let numeric: Vec<_> = table.picks.iter().copied().filter(is_numeric).take(64).collect();
    let shown = quote(cell);
    if cell.is_empty() {
        format!("{place} is empty; fill it in, remove the row, or pick other `columns`")
    } else if is_overflow(cell) {
        format!(
            "{place} holds {shown}, as a spreadsheet shows a number that does not fit; widen the column, and save it again"
        )
    } else if is_gap(cell) || cell.parse::<f64>().is_ok_and(f64::is_infinite) {
        format!("{place} holds {shown}, which is not a finite number; fill it in or remove the row")
    } else if is_number(cell) {
        let mark = if decimal == Decimal::Point { "point" } else { "comma" };
        format!(
            "{place} holds {shown}, but other numbers have a decimal {mark}; use one mark throughout, or set decimal={mark} if this one groups thousands"
        )
    } else if !is_numeric(&column) && !numeric.is_empty() {
        let label = |&column: &usize| match &layout.names {
            Some(names)
                if names[column].chars().all(char::is_alphanumeric)
                    && (1..40).contains(&names[column].len()) =>
            {
                names[column].clone()
            }
            _ => column.to_string(),
        };
        let list = numeric.iter().map(label).collect::<Vec<_>>().join(",");
        format!("{place} holds text, such as {shown}; pick the columns of numbers, as in columns={list}")
    } else if table.rows() == 0 && layout.names.is_none() {
        format!(
            "{place} holds {shown}, which is not a number; correct it, or set header=true or skip_rows={} if this line is not a point",
            record.line
        )
    } else {
        format!("{place} holds {shown}, which is not a number; write it with digits and a sign alone")
    }
}
