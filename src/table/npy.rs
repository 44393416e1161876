//! numpy's `.npy`: a Python dict that describes one array, then its bytes.

use super::array::{Array, Element};
use super::{Options, Table, TableError};
use crate::text::quote;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

pub(super) fn read(bytes: &[u8], options: &Options, max_mib: usize) -> Result<Table, TableError> {
    parse(bytes)?.read(options, max_mib)
}

/// Looks at the header alone, so the top of a file will do.
pub(super) fn parse(bytes: &[u8]) -> Result<Array<'_>, TableError> {
    let broken = || {
        TableError::new(
            "the .npy header is damaged; save the array again, and send it with curl --data-binary",
        )
    };
    let (header, data) = bytes.strip_prefix(MAGIC).and_then(split).ok_or_else(broken)?;
    let descr = after(header, "descr").ok_or_else(broken)?;
    let element = element(descr).ok_or_else(|| {
        let shown = quote(descr.split(", 'fortran").next().unwrap_or(descr));
        TableError::new(format!(
            "the array has the dtype {shown}, which is not real numbers; save it with .astype(float)"
        ))
    })?;
    let by_column = after(header, "fortran_order").ok_or_else(broken)?.starts_with("True");
    Ok(Array { element, shape: shape(header).ok_or_else(broken)?, by_column, first_index: 0, data })
}

/// The header and the data, from the bytes after the magic.
fn split(bytes: &[u8]) -> Option<(&str, &[u8])> {
    let (length, rest) = match *bytes {
        [1, _, a, b, ref rest @ ..] => (u32::from_le_bytes([a, b, 0, 0]), rest),
        [2 | 3, _, a, b, c, d, ref rest @ ..] => (u32::from_le_bytes([a, b, c, d]), rest),
        _ => return None,
    };
    let (header, data) = rest.split_at_checked(length as usize)?;
    Some((str::from_utf8(header).ok()?, data))
}

/// The header from the value of `key` on.
fn after<'a>(header: &'a str, key: &str) -> Option<&'a str> {
    Some(header.split_once(key)?.1.split_once(':')?.1.trim_start())
}

fn shape(header: &str) -> Option<Vec<usize>> {
    let (inside, _) = after(header, "shape")?.strip_prefix('(')?.split_once(')')?;
    let axes =
        inside.split(',').map(|axis| axis.trim().trim_end_matches('L')).filter(|axis| !axis.is_empty());
    axes.map(|axis| axis.parse().ok()).collect()
}

fn element(descr: &str) -> Option<Element> {
    let [b'\'' | b'"', order @ (b'<' | b'>' | b'|' | b'='), kind, size, b'\'' | b'"', ..] = *descr.as_bytes()
    else {
        return None;
    };
    matches!((kind, size), (b'f' | b'i' | b'u', b'2' | b'4' | b'8') | (b'i' | b'u', b'1')).then(|| Element {
        kind,
        size: usize::from(size - b'0'),
        big_endian: order == b'>',
    })
}
