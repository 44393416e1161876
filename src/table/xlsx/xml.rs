//! Streams one XML part of a workbook.

use std::io::BufReader;

use quick_xml::escape::resolve_predefined_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::table::TableError;
use crate::table::archive::Archive;

const MAX_DEPTH: usize = 64;

/// Names are without their namespace's prefix.
pub(super) enum Node<'a> {
    Open(&'a str, &'a BytesStart<'a>),
    Text(&'a str),
    Close(&'a str),
}

pub(super) fn walk(
    archive: &mut Archive<'_>,
    entry: usize,
    mut visit: impl FnMut(Node<'_>) -> Result<(), TableError>,
) -> Result<(), TableError> {
    let mut reader = Reader::from_reader(BufReader::new(archive.unpack(entry, usize::MAX)?.0));
    reader.config_mut().expand_empty_elements = true;
    let (mut buffer, mut depth) = (Vec::new(), 0_usize);
    loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer).map_err(damaged)? {
            Event::Start(_) if depth == MAX_DEPTH => return Err(damaged("its XML is nested too deeply")),
            Event::Start(tag) => {
                depth += 1;
                visit(Node::Open(tag.local_name().as_ref(), &tag))?;
            }
            Event::End(tag) => {
                depth = depth.saturating_sub(1);
                visit(Node::Close(tag.local_name().as_ref()))?;
            }
            Event::Text(text) => visit(Node::Text(&text))?,
            Event::CData(text) => visit(Node::Text(&text))?,
            Event::GeneralRef(name) => match name.resolve_char_ref().map_err(damaged)? {
                Some(character) => visit(Node::Text(character.encode_utf8(&mut [0; 4])))?,
                None => visit(Node::Text(
                    resolve_predefined_entity(&name).ok_or_else(|| damaged("it has an unknown entity"))?,
                ))?,
            },
            Event::Eof if depth == 0 => return Ok(()),
            Event::Eof => return Err(damaged("its XML ends early")),
            _ => {}
        }
    }
}

pub(super) fn attribute(tag: &BytesStart<'_>, name: &str) -> Option<String> {
    let mut all = tag.attributes();
    let found =
        all.with_checks(false).map_while(Result::ok).find(|found| found.key.local_name().as_ref() == name)?;
    found.normalized_value(XmlVersion::Implicit1_0).ok().map(Into::into)
}

pub(super) fn is_set(tag: &BytesStart<'_>, name: &str) -> bool {
    attribute(tag, name).is_some_and(|value| value == "1" || value == "true")
}

pub(super) fn damaged(detail: impl std::fmt::Display) -> TableError {
    TableError::damaged("workbook", detail)
}

/// Gathers the text of a cell or a shared string: its value or its runs, without phonetic hints.
#[derive(Default)]
pub(super) struct Content {
    pub text: String,
    is_inside: bool,
    is_hint: bool,
}

impl Content {
    /// More than a name or a number needs.
    const MAX_BYTES: usize = 600;

    pub fn visit(&mut self, node: &Node<'_>) {
        match *node {
            Node::Open("c" | "si" | "is", _) => self.text.clear(),
            Node::Open("rPh", _) => self.is_hint = true,
            Node::Close("rPh") => self.is_hint = false,
            Node::Open(name, _) => self.is_inside = matches!(name, "t" | "v") && !self.is_hint,
            Node::Close(_) => self.is_inside = false,
            Node::Text(text) if self.is_inside => {
                self.text += &text[..text.floor_char_boundary(Self::MAX_BYTES - self.text.len())];
            }
            Node::Text(_) => {}
        }
    }
}
