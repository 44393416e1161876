//! An array of binary numbers, as numpy and MATLAB store one.

use super::columns::{Collector, first_row, no_rows};
use super::{Options, Table, TableError};

pub(super) struct Array<'a> {
    pub element: Element,
    pub shape: Vec<usize>,
    pub by_column: bool,
    /// What its owner counts entries from.
    pub first_index: usize,
    pub data: &'a [u8],
}

impl Array<'_> {
    pub fn read(&self, options: &Options, max_mib: usize) -> Result<Table, TableError> {
        let Self { element, by_column, first_index, data, .. } = *self;
        if options.header == Some(true) {
            return Err(TableError::new(
                "an array has no row of names; leave out `header`, and set skip_rows=1 if its first row is no point",
            ));
        }
        let (rows, width) = match self.shape[..] {
            [rows] => (rows, 1),
            [rows, width] => (rows, width),
            ref axes => {
                return Err(TableError::new(format!(
                    "the array has {} axes; reshape it to a row for each point",
                    axes.len()
                )));
            }
        };
        if rows == 0 || width == 0 {
            return Err(no_rows());
        }
        if rows.checked_mul(width).and_then(|count| count.checked_mul(element.size)) != Some(data.len()) {
            return Err(TableError::new(format!(
                "an array of {rows} by {width} does not match the {} bytes that follow its header; save one array, and send the whole file",
                data.len()
            )));
        }

        let mut table = Collector::new(None, width, |_| false, options, max_mib)?;
        let first = first_row(rows, options)?;
        table.make_room(rows - first)?;
        for row in first..rows {
            for &column in &table.picks {
                let place = if by_column { column * rows + row } else { row * width + column };
                let value = element.read(&data[place * element.size..][..element.size]);
                if !value.is_finite() {
                    let (row, column) = (first_index + row, first_index + column);
                    return Err(TableError::new(format!(
                        "entry [{row}, {column}] is {value}; fill it in or remove the row"
                    )));
                }
                table.values.push(value);
            }
        }
        table.finish()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Element {
    /// numpy's letter: `f`, `i` or `u`.
    pub kind: u8,
    pub size: usize,
    pub big_endian: bool,
}

impl Element {
    pub fn read(&self, bytes: &[u8]) -> f64 {
        let push = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits =
            if self.big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) };
        let unused = 64 - 8 * self.size;
        match (self.kind, self.size) {
            (b'f', 8) => f64::from_bits(bits),
            (b'f', 4) => f64::from(f32::from_bits(bits as u32)),
            (b'f', _) => half(bits),
            (b'i', _) => ((bits << unused) as i64 >> unused) as f64,
            _ => bits as f64,
        }
    }
}

/// IEEE 754 binary16.
fn half(bits: u64) -> f64 {
    let fraction = (bits & 0x3FF) as f64 / 1024.0;
    let size = match (bits >> 10 & 0x1F) as i32 {
        0 => fraction * 2_f64.powi(-14),
        31 => f64::NAN,
        exponent => (1.0 + fraction) * 2_f64.powi(exponent - 15),
    };
    if bits >> 15 == 1 { -size } else { size }
}
