//! Wavefront's `.obj`: its vertices and faces. Materials and other files that it names are never opened.
//! The `tobj` crate would not do: it drops the vertices that no face uses, and so all of a point cloud.

use std::borrow::Cow;

use super::{AXES, Mesh};
use crate::table::TableError;
use crate::text::quote;

/// The statements that say nothing of the shape.
const PASSED_OVER: [&str; 14] =
    ["vt", "vn", "vp", "p", "o", "g", "s", "mg", "mtllib", "usemtl", "maplib", "usemap", "lod", "bevel"];
const FREE_FORM: [&str; 8] = ["cstype", "deg", "curv", "curv2", "surf", "parm", "trim", "end"];
/// The form is judged from this many lines with content, which must lie within this many bytes.
const SAMPLE_LINES: usize = 200;
const SAMPLE_BYTES: usize = 1 << 20;

/// It has no mark. A table may have a row or two labelled like statements, but not all of them and three as `v`.
pub(in crate::table) fn is_obj(text: &str) -> bool {
    let top = &text[..text.floor_char_boundary(SAMPLE_BYTES)];
    let (mut vertices, mut others) = (0, 0);
    for (_, line) in statements(top).take(SAMPLE_LINES) {
        let mut words = line.split_whitespace();
        match words.next().unwrap_or_default() {
            "v" if words.count() >= 3 => vertices += 1,
            "f" | "l" => return vertices >= 3,
            word if PASSED_OVER.contains(&word) || FREE_FORM.contains(&word) => others += 1,
            _ => return vertices >= 3 && others > 0,
        }
    }
    vertices >= 3 || others + vertices == SAMPLE_LINES && top.contains("\nv ")
}

pub(in crate::table) fn parse(text: &str, max_mib: usize) -> Result<Mesh, TableError> {
    let (mut mesh, mut has_lines) = (Mesh::new(AXES.map(str::to_owned).into(), 1), false);
    for (number, line) in statements(text) {
        let mut words = line.split_whitespace();
        let fault = |cause: String| TableError::on(number, cause);
        match words.next().unwrap_or_default() {
            // A weight or a colour may follow.
            "v" => {
                for axis in AXES {
                    let word = words
                        .next()
                        .ok_or_else(|| fault(format!("this vertex has no {axis}; give x, y and z")))?;
                    let value = word.parse().ok().filter(|value: &f64| value.is_finite());
                    mesh.values.push(value.ok_or_else(|| {
                        fault(format!(
                            "{} is not a finite number with a decimal point; correct it",
                            quote(word)
                        ))
                    })?);
                }
            }
            "f" => {
                let start = mesh.corners.len();
                for word in words {
                    let corner = corner(word, mesh.len()).ok_or_else(|| {
                        fault(format!("{} names no vertex; count them from 1, or back from -1", quote(word)))
                    })?;
                    mesh.corners.push(corner);
                    mesh.check_size(max_mib)?;
                }
                if mesh.corners.len() < start + 3 {
                    return Err(fault(
                        "this face has fewer than 3 corners; remove it, or export the mesh again".to_owned(),
                    ));
                }
                mesh.end_face();
            }
            "l" => has_lines = true,
            word if FREE_FORM.contains(&word) => {
                return Err(fault(
                    "this is a free-form curve or surface; export it as a polygon mesh".to_owned(),
                ));
            }
            word if PASSED_OVER.contains(&word) => {}
            word => {
                return Err(fault(format!(
                    "{} is no statement of an .obj file that is read; remove the line",
                    quote(word)
                )));
            }
        }
        mesh.check_size(max_mib)?;
    }
    if has_lines {
        let rest = if mesh.has_faces() { "" } else { ", and its vertices were taken as the points" };
        mesh.notes.push(format!("the file's lines (`l`) have no area, so they were left out{rest}"));
    }
    Ok(mesh)
}

/// From `7`, `7/2`, `7//3` or `-1`, when `vertices` have been given.
fn corner(word: &str, vertices: usize) -> Option<u32> {
    let index: i64 = word.split('/').next()?.parse().ok()?;
    u32::try_from(if index < 0 { vertices as i64 + index } else { index - 1 }).ok()
}

/// Each with its line's number and without its comment. A backslash continues a list of numbers on the next line.
fn statements(text: &str) -> impl Iterator<Item = (usize, Cow<'_, str>)> {
    let lines = text.split(if text.contains('\n') { '\n' } else { '\r' });
    let mut lines = (1..)
        .zip(lines.map(|line| line.split('#').next().unwrap_or_default().trim_matches(|c: char| c <= ' ')));
    std::iter::from_fn(move || {
        let (number, line) = lines.find(|(_, line)| !line.is_empty())?;
        let mut line = Cow::Borrowed(line);
        while line.ends_with('\\') && line.starts_with(['v', 'f', 'l']) {
            line.to_mut().pop();
            line.to_mut().extend([" ", lines.next().map_or("", |(_, next)| next)]);
        }
        Some((number, line))
    })
}
