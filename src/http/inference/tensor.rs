//! An input tensor, whose numbers come in the JSON or in the bytes after it.

use std::fmt;

use serde::de::{DeserializeSeed, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use utoipa::ToSchema;

use crate::text::quote;

#[derive(Deserialize, ToSchema)]
pub struct InputTensor {
    /// `state`, `step`, or `inputs.` and the name of one of the policy's inputs.
    pub name: String,
    pub shape: Vec<usize>,
    /// `FP64`, `FP32`, or an integer type.
    datatype: String,
    #[serde(default)]
    parameters: InputParameters,
    /// Row-major, flat or nested.
    #[schema(value_type = Option<Vec<serde_json::Value>>)]
    data: Option<Numbers>,
}

#[derive(Default, Deserialize, ToSchema)]
struct InputParameters {
    /// In place of `data`: how many of the bytes after the JSON are this tensor's.
    binary_data_size: Option<usize>,
}

impl InputTensor {
    /// The tensor's numbers. Binary ones are taken from the front of `binary`.
    pub fn take_values(&mut self, binary: &mut &[u8]) -> Result<Vec<f64>, String> {
        let bytes = match self.parameters.binary_data_size {
            Some(size) => binary.split_off(..size).ok_or_else(|| {
                format!("`binary_data_size` is {size}, but only {} bytes are left in the body", binary.len())
            })?,
            None => &[],
        };
        let decoded = decode(&self.datatype, bytes)?;
        let values = self.data.take().map_or(decoded, |numbers| numbers.0);
        if self.shape.iter().try_fold(1, |size: usize, &extent| size.checked_mul(extent))
            != Some(values.len())
        {
            return Err(format!(
                "{} has {} numbers, which do not fill its shape; correct one of them",
                quote(&self.name),
                values.len()
            ));
        }
        if values.iter().any(|value| !value.is_finite()) {
            return Err(format!("{} holds a NaN or an infinity; send finite numbers", quote(&self.name)));
        }
        Ok(values)
    }
}

fn decode(datatype: &str, bytes: &[u8]) -> Result<Vec<f64>, String> {
    fn each<const N: usize>(bytes: &[u8], read: impl Fn([u8; N]) -> f64) -> Result<Vec<f64>, String> {
        match bytes.as_chunks() {
            (values, []) => Ok(values.iter().copied().map(read).collect()),
            _ => {
                Err(format!("{} bytes are no whole number of {N}-byte values; check `datatype`", bytes.len()))
            }
        }
    }
    match datatype {
        "FP64" => each(bytes, f64::from_le_bytes),
        "FP32" => each(bytes, |value| f32::from_le_bytes(value).into()),
        "INT64" => each(bytes, |value| i64::from_le_bytes(value) as f64),
        "INT32" => each(bytes, |value| i32::from_le_bytes(value).into()),
        "UINT64" => each(bytes, |value| u64::from_le_bytes(value) as f64),
        "UINT32" => each(bytes, |value| u32::from_le_bytes(value).into()),
        _ => Err(format!(
            "the datatype {} is not taken; use FP64, FP32, INT64, INT32, UINT64 or UINT32",
            quote(datatype)
        )),
    }
}

/// Lists of any depth, flattened as they are read.
struct Numbers(Vec<f64>);

impl<'de> Deserialize<'de> for Numbers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut numbers = Self(Vec::new());
        DeserializeSeed::deserialize(&mut numbers, deserializer).map(|()| numbers)
    }
}

impl<'de> DeserializeSeed<'de> for &mut Numbers {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Numbers {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a number, or a list of them")
    }

    fn visit_f64<E>(self, value: f64) -> Result<(), E> {
        self.0.push(value);
        Ok(())
    }

    fn visit_i64<E: serde::de::Error>(self, value: i64) -> Result<(), E> {
        self.visit_f64(value as f64)
    }

    fn visit_u64<E: serde::de::Error>(self, value: u64) -> Result<(), E> {
        self.visit_f64(value as f64)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while items.next_element_seed(&mut *self)?.is_some() {}
        Ok(())
    }
}
