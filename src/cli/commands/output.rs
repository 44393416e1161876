//! Results go to standard output, and everything else to standard error.

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::Args;
use serde::Serialize;
use serde_json::json;

use super::failure::{Failure, Outcome, Status};
use crate::text::printable;

#[derive(Args, Clone, Copy)]
pub struct Output {
    /// Print the result, or the error, as JSON
    #[arg(long)]
    pub json: bool,
}

impl Output {
    pub const TEXT: Self = Self { json: false };

    /// Prints `value`, or the lines that describe it. Users' text in them cannot act on the terminal.
    pub fn show(self, value: &impl Serialize, lines: impl IntoIterator<Item = String>) -> Outcome {
        if self.json {
            return write(format!("{:#}\n", json!(value)));
        }
        print(lines)
    }

    pub fn conclude(self, outcome: Outcome) -> ExitCode {
        let status = outcome.unwrap_or_else(|failure| {
            remark(&format!("error: {failure}"));
            let _ = self.show(&json!({"error": failure}), []);
            failure.status
        });
        ExitCode::from(status as u8)
    }
}

pub fn print(lines: impl IntoIterator<Item = String>) -> Outcome {
    write(lines.into_iter().map(|line| printable(&line) + "\n").collect::<String>())
}

pub fn write(bytes: impl AsRef<[u8]>) -> Outcome {
    let mut out = std::io::stdout().lock();
    match out.write_all(bytes.as_ref()).and_then(|()| out.flush()) {
        // A reader such as `head` has all that it wants.
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::failed(format!("cannot print: {error}")))
        }
        _ => Ok(Status::Done),
    }
}

pub fn remark(line: &str) {
    let _ = writeln!(std::io::stderr(), "{}", printable(line));
}

pub fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| remark(&format!("warning: {warning}")));
}

/// Rows with their columns lined up.
pub fn aligned<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> Vec<String> {
    let rows: Vec<_> = rows.into_iter().collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}"));
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

pub fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Vec<String> {
    aligned([headings.map(str::to_owned)].into_iter().chain(rows))
}

/// Every digit, so that the numbers read back to the same bits.
pub fn numbers(values: &[f64]) -> String {
    values.iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(",")
}
