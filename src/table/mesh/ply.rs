//! The polygon file format, `.ply`: a header that declares elements, then their values as text or binary.
//!
//! `ply_rs_bw` parses the header. Its reader of values would not do: it refuses the `nan` that scanners write
//! for a missing normal, and drops a line's extra values in silence.

use ply_rs_bw::parser::{Parser, Reader};
use ply_rs_bw::ply::{DefaultElement, ElementDef, Encoding, Header, PropertyType, ScalarType};

use super::{Mesh, too_large};
use crate::table::array::Element;
use crate::table::{Options, TableError};
use crate::text::quote;

const MAX_HEADER_BYTES: usize = 1 << 20;

pub(in crate::table) fn is_ply(bytes: &[u8]) -> bool {
    let Some(rest) =
        bytes.strip_prefix(b"ply").filter(|rest| rest.first().is_some_and(u8::is_ascii_whitespace))
    else {
        return false;
    };
    ["format ", "comment", "obj_info"].iter().any(|word| rest.trim_ascii_start().starts_with(word.as_bytes()))
}

pub(in crate::table) fn parse(bytes: &[u8], options: &Options, max_mib: usize) -> Result<Mesh, TableError> {
    let (header, mut body) = split(bytes)?;
    let has = |name: &str| header.elements.get(name).is_some_and(|element| element.count > 0);
    if has("tristrips") {
        return Err(TableError::new("the mesh is stored as triangle strips; export it with faces"));
    }
    let vertex = header.elements.get("vertex").filter(|vertex| vertex.count > 0);
    let properties = vertex.iter().flat_map(|vertex| vertex.properties.values());
    let scalars = properties.filter(|property| matches!(property.data_type, PropertyType::Scalar(_)));
    let names: Vec<_> = scalars.map(|property| property.name.clone()).collect();
    let Some(vertex) = vertex.filter(|_| !names.is_empty()) else {
        return Err(TableError::new("the .ply file has no `vertex` with a value; export the points again"));
    };
    // Each value takes a byte at least.
    let values = |element: &ElementDef| element.count.saturating_mul(element.properties.len());
    if let Some(element) = header.elements.values().find(|element| values(element) > body.rest.len()) {
        return Err(cut_short(element));
    }
    let numbers = vertex.count * names.len();
    if numbers * size_of::<f64>() > max_mib << 20 {
        return Err(too_large(max_mib));
    }
    if !has("face") && vertex.count.saturating_sub(options.skip_rows.unwrap_or(0)) > options.max_rows {
        return Err(TableError::new(format!(
            "the cloud has {} points, more than the limit of {}; thin it out, or raise --max-dataset-rows",
            vertex.count, options.max_rows
        )));
    }
    let mut mesh = Mesh::new(names, 0);
    mesh.values.reserve_exact(numbers);
    for element in header.elements.values().filter(|element| !element.properties.is_empty()) {
        read_all(element, &mut body, &mut mesh, max_mib)?;
    }
    if body.rest.iter().any(|&byte| byte > b' ') {
        return Err(damaged("it holds more than its header declares"));
    }
    Ok(mesh)
}

fn read_all(
    element: &ElementDef,
    body: &mut Body<'_>,
    mesh: &mut Mesh,
    max_mib: usize,
) -> Result<(), TableError> {
    let is_corners =
        |name: &str| element.name == "face" && ["vertex_indices", "vertex_index"].contains(&name);
    if element.name == "face" && element.count > 0 && !element.properties.keys().any(|name| is_corners(name))
    {
        return Err(TableError::new("the faces have no `vertex_indices`; export the mesh again"));
    }
    for _ in 0..element.count {
        body.start_line();
        for (name, property) in &element.properties {
            match &property.data_type {
                PropertyType::Scalar(kind) => {
                    let value = body.value(kind, element)?;
                    mesh.values.extend((element.name == "vertex").then_some(value));
                }
                PropertyType::List(length, kind) if is_corners(name) => {
                    for _ in 0..body.whole(length, element)? {
                        mesh.corners.push(body.whole(kind, element)?);
                        mesh.check_size(max_mib)?;
                    }
                    if mesh.corners.len() > mesh.ends.last().map_or(0, |&end| end as usize) {
                        mesh.end_face();
                    }
                }
                PropertyType::List(length, kind) => {
                    for _ in 0..body.whole(length, element)? {
                        body.value(kind, element)?;
                    }
                }
            }
        }
        body.end_line(element)?;
    }
    Ok(())
}

fn split(bytes: &[u8]) -> Result<(Header, Body<'_>), TableError> {
    let (top, mut text, mut size) = (&bytes[..bytes.len().min(MAX_HEADER_BYTES)], String::new(), 0);
    let line_end = if top.get(3) == Some(&b'\r') && top.get(4) != Some(&b'\n') { b'\r' } else { b'\n' };
    let parser = Parser::<DefaultElement>::new();
    for (number, line) in (1..).zip(top.split_inclusive(|&byte| byte == line_end)) {
        size += line.len();
        let line = String::from_utf8_lossy(line);
        let words: Vec<_> = line.split_whitespace().collect();
        let plain = match words[..] {
            [] | ["comment" | "obj_info", ..] => continue,
            // The grammar has no room for names such as CloudCompare's `scalar_Planarity_(0.5)`.
            ["property", ..] => words.join(" ").chars().map(spell).collect(),
            _ => words.join(" "),
        };
        if parser.read_header_line(&plain).is_err() {
            let cause =
                format!("{} does not belong in a .ply header; export the file again", quote(line.trim()));
            return Err(TableError::on(number, cause));
        }
        text.extend([&plain, "\n"]);
        if plain == "end_header" {
            let header = parser.read_header(&mut Reader::new(text.as_bytes()));
            let header = header.map_err(|_| damaged("its header lacks a format, or is out of order"))?;
            let body = Body { rest: &bytes[size..], encoding: header.encoding, line: number + 1, line_end };
            return Ok((header, body));
        }
    }
    Err(damaged("its first MiB has no `end_header`"))
}

/// In the header's grammar. A code point keeps names in other scripts apart.
fn spell(sign: char) -> String {
    match sign {
        _ if sign.is_ascii_alphanumeric() || " -".contains(sign) => sign.into(),
        _ if sign.is_ascii() => "_".to_owned(),
        _ => format!("u{:04x}", u32::from(sign)),
    }
}

fn damaged(detail: impl std::fmt::Display) -> TableError {
    TableError::damaged(".ply file", detail)
}

fn cut_short(element: &ElementDef) -> TableError {
    damaged(format!(
        "it ends before the {} of {} that its header declares",
        element.count,
        quote(&element.name)
    ))
}

/// The values that are left.
struct Body<'a> {
    rest: &'a [u8],
    encoding: Encoding,
    line: usize,
    line_end: u8,
}

impl<'a> Body<'a> {
    fn start_line(&mut self) {
        if self.encoding == Encoding::Ascii {
            let line_end = self.line_end;
            self.line += self
                .take_while(|byte| byte.is_ascii_whitespace())
                .iter()
                .filter(|&&byte| byte == line_end)
                .count();
        }
    }

    fn end_line(&mut self, element: &ElementDef) -> Result<(), TableError> {
        if self.encoding == Encoding::Ascii && !self.word().is_empty() {
            return Err(self.miscounted("more", element));
        }
        Ok(())
    }

    fn value(&mut self, kind: &ScalarType, element: &ElementDef) -> Result<f64, TableError> {
        if self.encoding == Encoding::Ascii {
            return match String::from_utf8_lossy(self.word()).as_ref() {
                "" if self.rest.is_empty() => Err(cut_short(element)),
                "" => Err(self.miscounted("fewer", element)),
                // Windows' C library writes this for a NaN.
                "-nan(ind)" => Ok(f64::NAN),
                word => word.parse().map_err(|_| {
                    TableError::on(
                        self.line,
                        format!("{} is not a number with a decimal point; correct it", quote(word)),
                    )
                }),
            };
        }
        let (kind, size) = match kind {
            ScalarType::Char => (b'i', 1),
            ScalarType::UChar => (b'u', 1),
            ScalarType::Short => (b'i', 2),
            ScalarType::UShort => (b'u', 2),
            ScalarType::Int => (b'i', 4),
            ScalarType::UInt => (b'u', 4),
            ScalarType::Float => (b'f', 4),
            ScalarType::Double => (b'f', 8),
        };
        let bytes = self.rest.split_off(..size).ok_or_else(|| cut_short(element))?;
        Ok(Element { kind, size, big_endian: self.encoding == Encoding::BinaryBigEndian }.read(bytes))
    }

    /// A list's length, or a vertex's place.
    fn whole(&mut self, kind: &ScalarType, element: &ElementDef) -> Result<u32, TableError> {
        match self.value(kind, element)? {
            value if f64::from(value as u32) == value => Ok(value as u32),
            value => {
                Err(damaged(format!("a {} has {value:?} for a length or an index", quote(&element.name))))
            }
        }
    }

    /// The next on this line. It is empty at the line's end.
    fn word(&mut self) -> &'a [u8] {
        self.take_while(|byte| byte == b' ' || byte == b'\t');
        self.take_while(|byte| byte > b' ')
    }

    fn take_while(&mut self, goes_on: impl Fn(u8) -> bool) -> &'a [u8] {
        let (taken, rest) = self.rest.split_at(self.rest.iter().take_while(|&&byte| goes_on(byte)).count());
        self.rest = rest;
        taken
    }

    fn miscounted(&self, how: &str, element: &ElementDef) -> TableError {
        let name = quote(&element.name);
        TableError::on(
            self.line,
            format!("this {name} has {how} values than the header declares; make them agree"),
        )
    }
}
