//! What the caller can say about a picture, a mesh, or a file that holds several tables.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use utoipa::IntoParams;

use super::{Options, TableError};
use crate::text::{figure, quote};

const DEFAULT_COUNT: usize = 20_000;

/// The options that only some forms of file have. They go beside [`Options`].
///
/// ```
/// let mut form = drover::table::FormOptions::default();
/// form.extent = Some([-4.0, 4.0, 0.0, 3.0]);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, IntoParams, clap::Args)]
#[command(about = None, long_about = None)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct FormOptions {
    /// A picture's place in the plant's units: left,right,bottom,top. By default its longer side runs from -1 to 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[serde(serialize_with = "serialize_extent", deserialize_with = "deserialize_extent")]
    #[param(value_type = Option<String>)]
    #[arg(long, value_name = "EDGES", help_heading = "Reading a table", allow_hyphen_values = true, value_parser = parse_extent)]
    pub extent: Option<[f64; 4]>,
    /// How many points to draw from a picture, or from the surface of a mesh. Default 20000.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[param(minimum = 1)]
    #[arg(long, value_name = "N", help_heading = "Reading a table")]
    pub count: Option<usize>,
    /// Whether light is dense in a picture. By default dark is.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[arg(long, value_name = "BOOL", help_heading = "Reading a table", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub invert: Option<bool>,
    /// The array of an `.npz`, the variable of a `.mat` or the sheet of an `.xlsx`, if several could be meant.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[arg(long, value_name = "NAME", help_heading = "Reading a table")]
    pub table: Option<String>,
}

impl FormOptions {
    /// How many points to draw.
    pub(super) fn count_within(&self, options: &Options) -> Result<usize, TableError> {
        let most = options.max_rows;
        match self.count {
            None => Ok(DEFAULT_COUNT.min(most)),
            Some(count) if (1..=most).contains(&count) => Ok(count),
            Some(0) => Err(TableError::new(format!("`count` is 0; draw 1 to {most} points"))),
            Some(count) => Err(TableError::new(format!(
                "`count` is {count}, over the limit of {most} points; draw fewer, or raise --max-dataset-rows"
            ))),
        }
    }
}

pub(super) fn check_extent(extent: [f64; 4]) -> Result<[f64; 4], String> {
    let [left, right, bottom, top] = extent;
    if [right - left, top - bottom].iter().all(|side| side.is_finite() && *side > 0.0) {
        return Ok(extent);
    }
    Err(format!(
        "`extent` is {}; give finite edges as left,right,bottom,top, with left < right and bottom < top",
        extent.map(figure).join(",")
    ))
}

fn parse_extent(text: &str) -> Result<[f64; 4], String> {
    let inside = text.trim().trim_start_matches(['[', '(']).trim_end_matches([']', ')']).replace('−', "-");
    let edges: Option<Vec<f64>> = inside.split(',').map(|edge| edge.trim().parse().ok()).collect();
    check_extent(edges.and_then(|edges| edges.try_into().ok()).ok_or_else(|| {
        format!("{} is not four numbers; write left,right,bottom,top, as in -4,4,0,3", quote(text))
    })?)
}

/// As text, which a query can hold.
fn serialize_extent<S: Serializer>(extent: &Option<[f64; 4]>, serializer: S) -> Result<S::Ok, S::Error> {
    extent.map(|edges| edges.map(|edge| format!("{edge:?}")).join(",")).serialize(serializer)
}

pub(crate) fn deserialize_extent<'de, D: Deserializer<'de>>(given: D) -> Result<Option<[f64; 4]>, D::Error> {
    Option::<String>::deserialize(given)?
        .map(|text| parse_extent(&text).map_err(de::Error::custom))
        .transpose()
}
