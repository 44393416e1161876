//! Decodes a PNG or a JPEG, once its header shows that it is within the limits.

use std::io::Cursor;
use std::panic::catch_unwind;

use zune_jpeg::JpegDecoder;
use zune_jpeg::errors::DecodeErrors;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use crate::table::TableError;
use crate::table::form::Form;

const MAX_PIXELS: usize = 64_000_000;
/// A JPEG's own limit, which also keeps a PNG decoder's rows small.
const MAX_SIDE: usize = 65_535;
/// Each scan of a progressive JPEG passes over all of it. Encoders write up to about 20.
const MAX_SCANS: usize = 50;
/// What a JPEG's segment holds.
const MAX_EXIF_BYTES: usize = 1 << 16;
/// Decoders work on bands of up to this many rows.
const BAND: usize = 32;

type Png<'a> = png::Reader<Cursor<&'a [u8]>>;
type Jpeg<'a> = JpegDecoder<ZCursor<&'a [u8]>>;

pub(super) struct Pixels {
    pub width: usize,
    pub height: usize,
    /// Exif's tag, from 1 to 8.
    pub orientation: u32,
    pub is_animated: bool,
    pub is_jpeg: bool,
    /// Whether a sample has 16 bits.
    pub is_deep: bool,
    /// Grey or RGB, and then perhaps alpha.
    channels: usize,
    samples: Vec<u8>,
}

impl Pixels {
    /// Each pixel's lightness (the luma of ITU-R BT.601) and its opacity, from 0 to 65,535.
    pub fn each(&self) -> impl Iterator<Item = (u32, u32)> {
        let size = 1 + usize::from(self.is_deep);
        self.samples.chunks_exact(size * self.channels).map(move |pixel| {
            // A lone byte serves as both halves, which scales 255 to 65,535.
            let sample = |channel: usize| {
                u32::from(u16::from_be_bytes([pixel[size * channel], pixel[size * channel + size - 1]]))
            };
            let light = match self.channels {
                1 | 2 => sample(0),
                _ => (299 * sample(0) + 587 * sample(1) + 114 * sample(2)) / 1000,
            };
            (light, if self.channels.is_multiple_of(2) { sample(self.channels - 1) } else { u16::MAX.into() })
        })
    }
}

pub(super) fn decode(bytes: &[u8], codec: Form, max_mib: usize) -> Result<Pixels, TableError> {
    guarded(|| if codec == Form::Png { decode_png(bytes, max_mib) } else { decode_jpeg(bytes, max_mib) })
}

/// In bytes, for the pixels and their density.
pub(in crate::table) fn memory_needed(
    bytes: &[u8],
    codec: Form,
    max_mib: usize,
) -> Result<usize, TableError> {
    guarded(|| {
        Ok(if codec == Form::Png { open_png(bytes, max_mib)?.1 } else { open_jpeg(bytes, max_mib)?.1 })
    })
}

/// A decoder's panic on a broken file is that file's fault.
fn guarded<T>(
    work: impl FnOnce() -> Result<T, TableError> + std::panic::UnwindSafe,
) -> Result<T, TableError> {
    catch_unwind(work).unwrap_or_else(|_| Err(TableError::damaged("picture", "its decoder gave up")))
}

/// The bytes that a picture needs, unless it is past a limit.
fn check_size(
    width: usize,
    height: usize,
    bytes_per_pixel: usize,
    max_mib: usize,
) -> Result<usize, TableError> {
    let picture = format!("the picture of {width} by {height} pixels");
    if width.max(height) > MAX_SIDE || width * height > MAX_PIXELS {
        return Err(TableError::new(format!(
            "{picture} is over the limit of {MAX_PIXELS} pixels, or {MAX_SIDE} on a side; scale it down"
        )));
    }
    match (width + BAND) * (height + BAND) * bytes_per_pixel {
        needed if needed > max_mib << 20 => Err(TableError::too_large(picture, max_mib, "scale it down")),
        needed => Ok(needed),
    }
}

fn open_png(bytes: &[u8], max_mib: usize) -> Result<(Png<'_>, usize), TableError> {
    let mut decoder = png::Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(png::Transformations::EXPAND);
    // These may be compressed too, and are of no use here.
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    let (width, height) = decoder.read_header_info().map_err(damaged_png)?.size();
    check_size(width as usize, height as usize, 1, max_mib)?;
    let reader = decoder.read_info().map_err(damaged_png)?;
    let (colour, depth) = reader.output_color_type();
    let bytes_per_pixel = colour.samples() * (depth as usize).div_ceil(8) + size_of::<u16>();
    Ok((reader, check_size(width as usize, height as usize, bytes_per_pixel, max_mib)?))
}

fn decode_png(bytes: &[u8], max_mib: usize) -> Result<Pixels, TableError> {
    let (mut reader, _) = open_png(bytes, max_mib)?;
    let mut samples = vec![0; reader.output_buffer_size().unwrap_or(0)];
    let frame = reader.next_frame(&mut samples).map_err(damaged_png)?;
    samples.truncate(frame.buffer_size());
    Ok(Pixels {
        width: frame.width as usize,
        height: frame.height as usize,
        orientation: orientation(reader.info().exif_metadata.as_deref()),
        is_animated: reader.info().animation_control.is_some_and(|animation| animation.num_frames > 1),
        is_jpeg: false,
        is_deep: frame.bit_depth == png::BitDepth::Sixteen,
        channels: frame.color_type.samples(),
        samples,
    })
}

fn damaged_png(error: png::DecodingError) -> TableError {
    TableError::damaged("PNG", error)
}

fn open_jpeg(bytes: &[u8], max_mib: usize) -> Result<(Jpeg<'_>, usize), TableError> {
    // A lenient decoder fills what is missing with grey, which would draw points.
    let options = DecoderOptions::default().set_strict_mode(true).jpeg_set_max_scans(MAX_SCANS);
    let options = options.set_max_width(MAX_SIDE).set_max_height(MAX_SIDE);
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(bytes), options);
    decoder.decode_headers().map_err(damaged_jpeg)?;
    let info = decoder.info().ok_or_else(|| TableError::damaged("JPEG", "it has no frame"))?;
    let output = match decoder.input_colorspace() {
        Some(ColorSpace::Luma | ColorSpace::YCbCr) => ColorSpace::Luma,
        _ => ColorSpace::RGB,
    };
    decoder.set_options(options.jpeg_set_out_colorspace(output));
    // With several scans, all coefficients are held. They are gone before the density is made.
    let bytes_per_pixel = output.num_components() + size_of::<i16>() * usize::from(info.components);
    Ok((decoder, check_size(info.width.into(), info.height.into(), bytes_per_pixel, max_mib)?))
}

fn decode_jpeg(bytes: &[u8], max_mib: usize) -> Result<Pixels, TableError> {
    let (mut decoder, _) = open_jpeg(bytes, max_mib)?;
    let (width, height) = decoder.dimensions().unwrap_or_default();
    // Each block of 8 by 8 pixels takes a bit at least.
    if width * height / 64 > 8 * bytes.len() {
        return Err(TableError::damaged("JPEG", format!("it is too short for {width} by {height} pixels")));
    }
    let samples = decoder.decode().map_err(damaged_jpeg)?;
    Ok(Pixels {
        width,
        height,
        orientation: orientation(decoder.exif().map(Vec::as_slice)),
        is_animated: false,
        is_jpeg: true,
        is_deep: false,
        channels: samples.len() / (width * height),
        samples,
    })
}

fn damaged_jpeg(error: DecodeErrors) -> TableError {
    match error {
        DecodeErrors::Unsupported(_) => TableError::new(
            "the JPEG has a rare coding, such as arithmetic or lossless; save the picture as PNG",
        ),
        other => {
            let detail = other.to_string().replace("[strict-mode]:", "").replace("[strict-mode]", "");
            TableError::damaged("JPEG", detail.trim_matches(['"', ' ', '\n']))
        }
    }
}

/// Like a viewer, this passes over tags that it cannot read.
fn orientation(exif: Option<&[u8]>) -> u32 {
    let tag = exif.and_then(|exif| {
        let parsed = exif::Reader::new()
            .continue_on_error(true)
            .read_raw(exif[..exif.len().min(MAX_EXIF_BYTES)].to_vec());
        let parsed = parsed.or_else(|error| error.distill_partial_result(drop)).ok()?;
        parsed.get_field(exif::Tag::Orientation, exif::In::PRIMARY)?.value.get_uint(0)
    });
    tag.filter(|tag| (1..=8).contains(tag)).unwrap_or(1)
}
