//! What a workbook's sheets share: their names, their strings and their number formats (ECMA-376, part 1).

use std::collections::{HashMap, HashSet};

use super::xml::{Content, Node, attribute, damaged, is_set, walk};
use crate::table::TableError;
use crate::table::archive::Archive;

const MAX_SHEETS: usize = 1000;

pub(super) struct Tab {
    pub name: String,
    /// In the archive.
    pub entry: usize,
    pub is_hidden: bool,
}

#[derive(Default)]
pub(super) struct Workbook {
    pub tabs: Vec<Tab>,
    /// Whether its writer left the formulas for the next program to calculate.
    pub awaits_calculation: bool,
    strings: String,
    string_ends: Vec<u32>,
    /// For each style, whether it shows a number as a date or a time.
    dates: Vec<bool>,
}

impl Workbook {
    pub fn read(archive: &mut Archive<'_>) -> Result<Self, TableError> {
        let part = |archive: &Archive<'_>, name: &str| {
            archive.find(name).ok_or_else(|| damaged(format!("it has no {name}")))
        };
        let (mut workbook, mut targets) = (Self::default(), HashMap::new());
        let (mut strings, mut styles) = (None, None);
        let entries: HashMap<_, _> =
            archive.names.iter().map(|name| name.to_ascii_lowercase()).zip(0..).collect();
        walk(archive, part(archive, "xl/_rels/workbook.xml.rels")?, |node| {
            let Node::Open("Relationship", tag) = node else { return Ok(()) };
            let [id, kind, target] =
                ["Id", "Type", "Target"].map(|name| attribute(tag, name).unwrap_or_default());
            let path = target.strip_prefix('/').map_or_else(|| format!("xl/{target}"), str::to_owned);
            let entry = entries.get(&path.to_ascii_lowercase()).copied();
            match kind.rsplit('/').next() {
                Some("worksheet") if targets.len() == MAX_SHEETS => return Err(too_many()),
                Some("worksheet") => {
                    _ = targets.insert(id, entry.ok_or_else(|| damaged("a sheet is missing"))?)
                }
                Some("sharedStrings") => strings = entry,
                Some("styles") => styles = entry,
                _ => {}
            }
            Ok(())
        })?;
        walk(archive, part(archive, "xl/workbook.xml")?, |node| {
            match node {
                // A tab that holds only a chart has no target here.
                Node::Open("sheet", tag) => workbook.tabs.extend(
                    attribute(tag, "id").and_then(|id| targets.remove(&id)).map(|entry| Tab {
                        name: attribute(tag, "name").unwrap_or_default(),
                        entry,
                        is_hidden: attribute(tag, "state").is_some_and(|state| state != "visible"),
                    }),
                ),
                Node::Open("calcPr", tag) => workbook.awaits_calculation = is_set(tag, "fullCalcOnLoad"),
                _ => {}
            }
            Ok(())
        })?;
        strings.map_or(Ok(()), |entry| workbook.read_strings(archive, entry))?;
        styles.map_or(Ok(()), |entry| workbook.read_styles(archive, entry))?;
        Ok(workbook)
    }

    pub fn string(&self, index: usize) -> Option<&str> {
        let end = *self.string_ends.get(index)?;
        let start = index.checked_sub(1).map_or(0, |before| self.string_ends[before]);
        self.strings.get(start as usize..end as usize)
    }

    pub fn is_date(&self, style: usize) -> bool {
        self.dates.get(style) == Some(&true)
    }

    fn read_strings(&mut self, archive: &mut Archive<'_>, entry: usize) -> Result<(), TableError> {
        let mut content = Content::default();
        walk(archive, entry, |node| {
            content.visit(&node);
            if let Node::Close("si") = node {
                self.strings += &std::mem::take(&mut content.text);
                self.string_ends.push(self.strings.len() as u32);
            }
            Ok(())
        })
    }

    fn read_styles(&mut self, archive: &mut Archive<'_>, entry: usize) -> Result<(), TableError> {
        let mut formats: HashSet<u32> = (14..=22).chain(27..=36).chain(45..=47).chain(50..=58).collect();
        let mut is_of_cells = false;
        walk(archive, entry, |node| {
            let id = |tag| attribute(tag, "numFmtId").and_then(|id| id.parse().ok()).unwrap_or(0);
            match node {
                Node::Open("numFmt", tag)
                    if attribute(tag, "formatCode").is_some_and(|code| shows_date(&code)) =>
                {
                    _ = formats.insert(id(tag))
                }
                Node::Open("numFmt", tag) => _ = formats.remove(&id(tag)),
                Node::Open("cellXfs", _) => is_of_cells = true,
                Node::Close("cellXfs") => is_of_cells = false,
                Node::Open("xf", tag) if is_of_cells => self.dates.push(formats.contains(&id(tag))),
                _ => {}
            }
            Ok(())
        })
    }
}

fn too_many() -> TableError {
    TableError::new(format!(
        "the workbook has more than the limit of {MAX_SHEETS} sheets; save the table alone"
    ))
}

/// Whether a format has a part of a date outside its literal text, as `d/m/yy` has and `0.0 "m"` has not.
fn shows_date(code: &str) -> bool {
    let mut signs = code.chars().map(|sign| sign.to_ascii_lowercase());
    while let Some(sign) = signs.next() {
        match sign {
            '"' => _ = signs.find(|&sign| sign == '"'),
            '[' => _ = signs.find(|&sign| sign == ']'),
            '\\' | '_' | '*' => _ = signs.next(),
            '0' | '#' => return false,
            'y' | 'm' | 'd' | 'h' | 's' => return true,
            _ => {}
        }
    }
    false
}
