//! MATLAB's level 5 MAT-file, which `save -v6` and `-v7` write: a header, then tagged elements that may be
//! compressed. The `matfile` crate would not do: it inflates without a limit, and passes over structs.

use std::borrow::Cow;
use std::io::Read;

use flate2::bufread::ZlibDecoder;

use super::array::{Array, Element};
use super::choice::{Candidate, choose, naming};
use super::{Options, Table, TableError};
use crate::text::quote;

const MAX_VARIABLES: usize = 10_000;
const MAX_DEPTH: usize = 8;
const MAX_NAME_LENGTH: usize = 63;
/// Room for a variable's class, shape and name.
const HEADER_BYTES: usize = 1024;
const REMEDY: &str =
    "save a real, full matrix with a row for each point (table2array turns a table into one)";

/// The types of element that hold a variable.
const MATRIX: usize = 14;
const COMPRESSED: usize = 15;

/// The classes of variable.
const STRUCT: usize = 2;
const NUMERIC: std::ops::RangeInclusive<usize> = 6..=15;
const OPAQUE: usize = 17;

pub(super) fn read(
    bytes: &[u8],
    options: &Options,
    wanted: Option<&str>,
    max_mib: usize,
) -> Result<Table, TableError> {
    let (variables, mut catalogue, mut room) = (variables(bytes)?, Catalogue::default(), max_mib << 20);
    for (index, variable) in variables.iter().enumerate() {
        let top = variable.unpack(HEADER_BYTES)?;
        let matrix = Matrix::parse(variable.over(&top))?;
        // The variable with no name holds the insides of objects.
        if matrix.name.is_empty() {
            continue;
        }
        let may_be_wanted = wanted.is_none_or(|path| {
            path.split('.').next().is_some_and(|name| name.trim().eq_ignore_ascii_case(&matrix.name))
        });
        if matrix.is_one_struct() && may_be_wanted && variable.size <= room {
            room -= variable.size;
            let whole = variable.unpack(variable.size)?;
            catalogue.add_fields(Matrix::parse(variable.over(&whole))?, &matrix.name, &[index])?;
        } else if matrix.is_one_struct() {
            let holds = format!("a struct past the limit of {max_mib} MiB once decoded");
            catalogue.add(Candidate::unfit(matrix.name, &holds), &[index])?;
        } else {
            catalogue.add(matrix.candidate(matrix.name.clone()), &[index])?;
        }
    }
    let place = choose(&catalogue.all, wanted, "variable", REMEDY)?;
    let (Candidate { name, holds, .. }, path) = (&catalogue.all[place], &catalogue.paths[place]);
    let variable = &variables[path[0]];
    if variable.size > max_mib << 20 {
        return Err(TableError::too_large(format!("the variable {}", quote(name)), max_mib, "thin it out"));
    }
    let whole = variable.unpack(variable.size)?;
    let mut matrix = Matrix::parse(variable.over(&whole))?;
    for &field in &path[1..] {
        matrix = Matrix::parse(matrix.fields()?[field].1)?;
    }
    if !matrix.is_real() {
        return Err(TableError::new(format!("the variable {} is {holds}; {REMEDY}", quote(name))));
    }
    naming(
        matrix.array()?.read(options, max_mib),
        "variable",
        name,
        wanted.is_none() && catalogue.all.len() > 1,
    )
}

/// In bytes, once it is decoded.
pub(super) fn largest_variable(bytes: &[u8]) -> Result<usize, TableError> {
    Ok(variables(bytes)?.iter().map(|variable| variable.size).max().unwrap_or(0))
}

fn damaged(detail: impl std::fmt::Display) -> TableError {
    TableError::damaged(".mat file", detail)
}

fn too_many() -> TableError {
    TableError::new(format!(
        "the file has more than the limit of {MAX_VARIABLES} variables and fields; save the table alone"
    ))
}

/// A run of elements.
#[derive(Clone, Copy)]
struct Elements<'a> {
    rest: &'a [u8],
    big_endian: bool,
}

impl<'a> Elements<'a> {
    fn word(&mut self) -> Result<usize, TableError> {
        let (&word, rest) = self.rest.split_first_chunk().ok_or_else(|| damaged("an element is missing"))?;
        self.rest = rest;
        Ok(if self.big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) } as usize)
    }

    /// The next one's type and content.
    fn element(&mut self) -> Result<(usize, Self), TableError> {
        let tag = self.word()?;
        // An element of up to four bytes has its size and type in one word.
        let (kind, size, alignment) =
            if tag >> 16 > 0 { (tag & 0xFFFF, tag >> 16, 4) } else { (tag, self.word()?, 8) };
        let content = self.rest.get(..size).ok_or_else(|| damaged("an element runs past its end"))?;
        let padded = if kind == COMPRESSED { size } else { size.next_multiple_of(alignment) };
        self.rest = self.rest.get(padded..).unwrap_or_default();
        Ok((kind, Self { rest: content, ..*self }))
    }
}

struct Variable<'a> {
    stored: Elements<'a>,
    is_compressed: bool,
    /// As declared. It is never inflated past this.
    size: usize,
}

fn variables(bytes: &[u8]) -> Result<Vec<Variable<'_>>, TableError> {
    let mut file = match bytes.get(126..) {
        Some([b'I', b'M', rest @ ..]) => Elements { rest, big_endian: false },
        Some([b'M', b'I', rest @ ..]) => Elements { rest, big_endian: true },
        _ => return Err(damaged("its header gives no byte order")),
    };
    let mut variables = Vec::new();
    while !file.rest.is_empty() {
        variables.push(match file.element()? {
            _ if variables.len() == MAX_VARIABLES => return Err(too_many()),
            (MATRIX, stored) => Variable { stored, is_compressed: false, size: stored.rest.len() },
            (COMPRESSED, stored) => {
                let mut tag = [0; 8];
                ZlibDecoder::new(stored.rest).read_exact(&mut tag).map_err(damaged)?;
                Variable { stored, is_compressed: true, size: Elements { rest: &tag[4..], ..file }.word()? }
            }
            _ => return Err(damaged("an element is no variable")),
        });
    }
    Ok(variables)
}

impl Variable<'_> {
    /// Its first `most` bytes at least.
    fn unpack(&self, most: usize) -> Result<Cow<'_, [u8]>, TableError> {
        if !self.is_compressed {
            return Ok(self.stored.rest.into());
        }
        let (mut decoder, mut bytes) = (ZlibDecoder::new(self.stored.rest), vec![0; self.size.min(most)]);
        decoder.read_exact(&mut [0; 8]).and_then(|()| decoder.read_exact(&mut bytes)).map_err(damaged)?;
        // Reading on to the end tests the checksum.
        if most >= self.size && decoder.read(&mut [0]).map_err(damaged)? > 0 {
            return Err(damaged("a variable is longer than it declares"));
        }
        Ok(bytes.into())
    }

    fn over<'b>(&self, rest: &'b [u8]) -> Elements<'b> {
        Elements { rest, big_endian: self.stored.big_endian }
    }
}

/// A variable or a field, of any class.
struct Matrix<'a> {
    class: usize,
    is_complex: bool,
    shape: Vec<usize>,
    name: String,
    body: Elements<'a>,
}

impl<'a> Matrix<'a> {
    fn parse(mut body: Elements<'a>) -> Result<Self, TableError> {
        // An empty field may have no content at all.
        if body.rest.is_empty() {
            return Ok(Self {
                class: *NUMERIC.start(),
                is_complex: false,
                shape: vec![0, 0],
                name: String::new(),
                body,
            });
        }
        let flags = body.element()?.1.word()?;
        let (class, mut shape) = (flags & 0xFF, Vec::new());
        if class != OPAQUE {
            let mut axes = body.element()?.1;
            shape.extend(std::iter::from_fn(|| axes.word().ok()).take(64));
        }
        let name = name(body.element()?.1.rest);
        Ok(Self { class, is_complex: flags & 0x800 != 0, shape, name, body })
    }

    fn is_real(&self) -> bool {
        NUMERIC.contains(&self.class) && !self.is_complex
    }

    fn is_one_struct(&self) -> bool {
        self.class == STRUCT && self.shape == [1, 1]
    }

    fn candidate(&self, name: String) -> Candidate {
        let holds = match self.class {
            _ if self.is_real() => return Candidate::array(name, &self.shape),
            1 => "a cell array",
            STRUCT => "an array of structs",
            4 => "text",
            5 => "sparse",
            _ if self.is_complex => "complex",
            _ => "an object, such as a table or a string",
        };
        Candidate::unfit(name, holds)
    }

    /// Of one struct.
    fn fields(&self) -> Result<Vec<(String, Elements<'a>)>, TableError> {
        let mut body = self.body;
        let length = body.element()?.1.word()?;
        let names = body.element()?.1.rest.chunks(length.max(1));
        if names.len() > MAX_VARIABLES {
            return Err(too_many());
        }
        names.map(|field| Ok((name(field), body.element()?.1))).collect()
    }

    /// MATLAB stores numbers in the smallest type that holds them, whatever their class.
    fn array(mut self) -> Result<Array<'a>, TableError> {
        let (stored_as, Elements { rest: data, big_endian }) = match self.body.rest {
            [] => (9, self.body),
            _ => self.body.element()?,
        };
        let (kind, size) = match stored_as {
            1 => (b'i', 1),
            2 => (b'u', 1),
            3 => (b'i', 2),
            4 => (b'u', 2),
            5 => (b'i', 4),
            6 => (b'u', 4),
            7 => (b'f', 4),
            9 => (b'f', 8),
            12 => (b'i', 8),
            13 => (b'u', 8),
            _ => return Err(damaged("a matrix holds no known type of number")),
        };
        let element = Element { kind, size, big_endian };
        Ok(Array { element, shape: self.shape, by_column: true, first_index: 1, data })
    }
}

fn name(bytes: &[u8]) -> String {
    let length = bytes.iter().take(MAX_NAME_LENGTH).take_while(|&&byte| byte != 0).count();
    String::from_utf8_lossy(&bytes[..length]).into_owned()
}

/// The variables, with a struct's fields in its place.
#[derive(Default)]
struct Catalogue {
    all: Vec<Candidate>,
    /// The place of each one's variable, and then of each field on the way down.
    paths: Vec<Vec<usize>>,
}

impl Catalogue {
    fn add(&mut self, candidate: Candidate, path: &[usize]) -> Result<(), TableError> {
        self.all.push(candidate);
        self.paths.push(path.to_vec());
        if self.all.len() > MAX_VARIABLES { Err(too_many()) } else { Ok(()) }
    }

    fn add_fields(&mut self, parent: Matrix<'_>, name: &str, path: &[usize]) -> Result<(), TableError> {
        let fields = parent.fields()?;
        if fields.is_empty() || path.len() > MAX_DEPTH {
            return self.add(Candidate::unfit(name.to_owned(), "an empty or deeply nested struct"), path);
        }
        for (index, (field, content)) in fields.into_iter().enumerate() {
            let (matrix, name, path) =
                (Matrix::parse(content)?, format!("{name}.{field}"), [path, &[index]].concat());
            match matrix.is_one_struct() {
                true => self.add_fields(matrix, &name, &path)?,
                false => self.add(matrix.candidate(name), &path)?,
            }
        }
        Ok(())
    }
}
