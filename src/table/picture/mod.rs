//! A picture as a density, and points drawn from it.

mod decode;
mod ink;

use rand::RngExt;

pub(super) use self::decode::memory_needed;
use self::ink::Ink;
use super::columns::Collector;
use super::form::Form;
use super::form_options::check_extent;
use super::{FormOptions, Options, Table, TableError, draw};
use crate::random::stream;
use crate::text::figure;

/// An extent may differ from the picture's shape by this factor without a note.
const UNNOTICED_STRETCH: f64 = 1.02;

pub(super) fn read(
    bytes: &[u8],
    codec: Form,
    options: &Options,
    form: &FormOptions,
    max_mib: usize,
) -> Result<Table, TableError> {
    let extent = form.extent.map(check_extent).transpose().map_err(TableError::new)?;
    let count = form.count_within(options)?;
    let options = Options { index: None, transpose: None, ..options.clone() };
    let mut table = Collector::new(None, 2, |_| false, &options, max_mib)?;
    table.make_room(count)?;

    let pixels = decode::decode(bytes, codec, max_mib)?;
    let (width, height, orientation) = (pixels.width, pixels.height, pixels.orientation);
    if pixels.is_animated {
        table.notes.push("the picture is animated, and only its first image was read".to_owned());
    }
    let ink = Ink::of(pixels, form.invert == Some(true), &mut table.notes)?;
    let shown = if orientation >= 5 { [height, width] } else { [width, height] };
    let [left, right, bottom, top] = place(shown, extent, &mut table.notes);

    let rng = &mut stream(0, "picture", 0);
    for pixel in draw::by_weight(ink.levels.iter().map(|&level| f64::from(level)), count, rng) {
        let across = ((pixel % width) as f64 + rng.random::<f64>()) / width as f64;
        let down = ((pixel / width) as f64 + rng.random::<f64>()) / height as f64;
        let (across, down) = upright(across, down, orientation);
        let point = [left + across * (right - left), top - down * (top - bottom)];
        table.values.extend(table.picks.iter().map(|&pick| point[pick]));
    }
    table.finish()
}

/// The edges of a picture of this size, as it is shown.
fn place([width, height]: [usize; 2], extent: Option<[f64; 4]>, notes: &mut Vec<String>) -> [f64; 4] {
    let (size, longer) = (format!("{width} by {height} pixels"), width.max(height) as f64);
    let (x, y) = (width as f64 / longer, height as f64 / longer);
    let Some(extent @ [left, right, bottom, top]) = extent else {
        let edges = [-x, x, -y, y];
        notes.push(format!(
            "the picture of {size} was placed at extent={}; set `extent` to its left,right,bottom,top in the plant's units",
            edges.map(figure).join(",")
        ));
        return edges;
    };
    let stretch = ((right - left) / x) / ((top - bottom) / y);
    let (factor, axis) = if stretch > 1.0 { (stretch, 'x') } else { (stretch.recip(), 'y') };
    if factor > UNNOTICED_STRETCH {
        let factor = figure((100.0 * factor).round() / 100.0);
        notes.push(format!("`extent` stretches the picture of {size} {factor} times along {axis}"));
    }
    extent
}

/// From a place in the stored picture to that in the shown one, by Exif's tag. Both run from 0 to 1.
fn upright(across: f64, down: f64, orientation: u32) -> (f64, f64) {
    match orientation {
        2 => (1.0 - across, down),
        3 => (1.0 - across, 1.0 - down),
        4 => (across, 1.0 - down),
        5 => (down, across),
        6 => (1.0 - down, across),
        7 => (1.0 - down, 1.0 - across),
        8 => (down, 1.0 - across),
        _ => (across, down),
    }
}
