//! What the caller can say about a table.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::job::Limits;

/// Whatever is left out is detected.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, IntoParams, clap::Args)]
#[command(about = None, long_about = None)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Options {
    /// The columns to keep, in order and separated by commas: names, or places in the file counted from 0.
    /// In a sheet, 0 is the first column in use.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[arg(long, value_name = "LIST", help_heading = "Reading a table")]
    pub columns: Option<String>,
    /// Whether the first row holds names. `false` also drops JSON's keys and a mesh's names.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[arg(long, value_name = "BOOL", help_heading = "Reading a table", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub header: Option<bool>,
    /// Whether the first column holds row labels, to be left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[arg(long, value_name = "BOOL", help_heading = "Reading a table", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub index: Option<bool>,
    /// What separates the cells of a row.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[param(inline)]
    #[arg(long, value_name = "SIGN", help_heading = "Reading a table")]
    pub delimiter: Option<Delimiter>,
    /// The decimal mark. The other mark may then group thousands. In a sheet, it applies to numbers stored as text.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[param(inline)]
    #[arg(long, value_name = "MARK", help_heading = "Reading a table")]
    pub decimal: Option<Decimal>,
    /// How many lines to ignore at the top. In a form that has no lines, how many rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[arg(long, value_name = "N", help_heading = "Reading a table")]
    pub skip_rows: Option<usize>,
    /// Whether each column is a point, and each row a coordinate. The row labels then serve as the header.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[arg(long, value_name = "BOOL", help_heading = "Reading a table", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub transpose: Option<bool>,
    /// The code page of a file that is not Unicode, such as `windows-1250`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[arg(long, value_name = "NAME", help_heading = "Reading a table")]
    pub encoding: Option<String>,
    /// The most points. The server sets it, so a query cannot.
    #[serde(skip)]
    #[arg(skip = Limits::default().max_dataset_rows)]
    pub max_rows: usize,
    /// The most coordinates. The server sets it, so a query cannot.
    #[serde(skip)]
    #[arg(skip = Limits::default().max_dimension)]
    pub max_columns: usize,
}

impl Options {
    /// The same options under a server's limits.
    pub fn within(self, limits: &Limits) -> Self {
        Self { max_rows: limits.max_dataset_rows, max_columns: limits.max_dimension, ..self }
    }
}

impl Default for Options {
    fn default() -> Self {
        let limits = Limits::default();
        Self {
            columns: None,
            header: None,
            index: None,
            delimiter: None,
            decimal: None,
            skip_rows: None,
            transpose: None,
            encoding: None,
            max_rows: limits.max_dataset_rows,
            max_columns: limits.max_dimension,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Delimiter {
    #[serde(alias = "\t")]
    Tab,
    #[serde(alias = ";")]
    Semicolon,
    #[serde(alias = "|")]
    Pipe,
    #[serde(alias = ",")]
    Comma,
    /// Any run of spaces and tabs.
    #[serde(alias = " ")]
    Space,
}

impl Delimiter {
    /// The rarer a sign is inside a cell, the earlier it stands.
    pub(super) const ALL: [Self; 5] = [Self::Tab, Self::Semicolon, Self::Pipe, Self::Comma, Self::Space];

    pub(super) fn matches(self, byte: u8) -> bool {
        matches!(
            (self, byte),
            (Self::Tab | Self::Space, b'\t')
                | (Self::Semicolon, b';')
                | (Self::Pipe, b'|')
                | (Self::Comma, b',')
                | (Self::Space, b' ')
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Decimal {
    #[serde(alias = ".")]
    Point,
    #[serde(alias = ",")]
    Comma,
}
