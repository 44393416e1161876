//! Tells a file's form from its content, and names the forms that are not read.

use super::{TableError, mesh, npy};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Form {
    Npy,
    Png,
    Jpeg,
    Ply,
    Mat,
    /// An `.npz` or an `.xlsx`.
    Zip,
    /// Delimited text, JSON or `.obj`, which are told apart once decoded.
    Text,
}

const AS_TABLE: &str = "save the table as CSV or .npy";
const AS_PICTURE: &str = "save the picture as PNG or JPEG";
const AS_MESH: &str = "export it as .ply or .obj";
const AS_MAT: &str = "save it again with save('points.mat', 'points', '-v7')";

/// Files that people take for tables, by the bytes at an offset: what each is, and the remedy.
const OTHER_FORMS: [(usize, &[u8], &str, &str); 26] = [
    (0, b"\xD0\xCF\x11\xE0", "an .xls Excel workbook, or one with a password", "save it as .xlsx with none"),
    (0, b"MATLAB 7.3 MAT", "a MATLAB v7.3 file, which is HDF5 inside", AS_MAT),
    (0, b"Octave-1-", "in Octave's own binary form", AS_MAT),
    (0, b"\x89HDF", "an HDF5 file", AS_TABLE),
    (0, b"PAR1\x15", "a Parquet file", AS_TABLE),
    (0, b"\x1F\x8B", "compressed with gzip", "unpack it first"),
    (0, b"\x80\x04\x95", "a Python pickle", AS_TABLE),
    (0, b"\x80\x05\x95", "a Python pickle", AS_TABLE),
    (0, b"GIF87a", "a GIF picture", AS_PICTURE),
    (0, b"GIF89a", "a GIF picture", AS_PICTURE),
    (8, b"WEBPVP8", "a WebP picture", AS_PICTURE),
    (4, b"ftyphei", "a HEIC picture", AS_PICTURE),
    (4, b"ftypmif1", "a HEIC picture", AS_PICTURE),
    (4, b"ftypavi", "an AVIF picture", AS_PICTURE),
    (0, b"II*\0", "a TIFF picture", AS_PICTURE),
    (0, b"MM\0*", "a TIFF picture", AS_PICTURE),
    (0, b"\0\0\0\x0CjP  ", "a JPEG 2000 picture", AS_PICTURE),
    (0, b"\0\0\0\x0CJXL ", "a JPEG XL picture", AS_PICTURE),
    (0, b"8BPS\0", "a Photoshop document", AS_PICTURE),
    (0, b"%PDF-", "a PDF document", AS_PICTURE),
    (0, b"%!PS-", "a PostScript document", AS_PICTURE),
    (0, b"glTF\x02", "a glTF model", AS_MESH),
    (0, b"Kaydara FBX", "an FBX model", AS_MESH),
    (0, b"LASF\0", "a LAS point cloud", "export it as .ply or CSV"),
    (0, b"# .PCD v", "a PCD point cloud", "export it as .ply or CSV"),
    (1, b"PNG\n\x1A\n", "a PNG whose line ends were changed", "copy it again, as binary data"),
];

impl Form {
    pub fn of(bytes: &[u8]) -> Result<Self, TableError> {
        let forms: [(&[u8], Self); 6] = [
            (npy::MAGIC, Self::Npy),
            (b"\x89PNG\r\n", Self::Png),
            (b"\xFF\xD8\xFF", Self::Jpeg),
            (b"MATLAB 5.0 MAT", Self::Mat),
            (b"PK\x03\x04", Self::Zip),
            (b"PK\x05\x06", Self::Zip),
        ];
        if let Some(&(_, form)) = forms.iter().find(|(magic, _)| bytes.starts_with(magic)) {
            return Ok(form);
        }
        if mesh::ply::is_ply(bytes) {
            return Ok(Self::Ply);
        }
        match other_form(bytes) {
            Some((what, remedy)) => Err(TableError::new(format!("this is {what}; {remedy}"))),
            None => Ok(Self::Text),
        }
    }
}

fn other_form(bytes: &[u8]) -> Option<(&'static str, &'static str)> {
    let has = |offset: usize, magic: &[u8]| bytes.get(offset..).is_some_and(|rest| rest.starts_with(magic));
    if let Some(&(_, _, what, remedy)) = OTHER_FORMS.iter().find(|(offset, magic, ..)| has(*offset, magic)) {
        return Some((what, remedy));
    }
    let top = String::from_utf8_lossy(&bytes[..bytes.len().min(2048)]);
    let top = top.trim_start_matches('\u{FEFF}').trim_start();
    // A binary STL has no mark, but 84 bytes that end in a count, and then 50 for each triangle.
    let triangles = bytes.get(80..).and_then(<[u8]>::first_chunk).map(|&count| u32::from_le_bytes(count));
    let is_binary_stl = triangles.is_some_and(|count| 84 + 50 * u64::from(count) == bytes.len() as u64);
    [
        (top.starts_with('<') && top.contains("<svg"), "an SVG drawing", AS_PICTURE),
        (has(0, b"BM") && has(6, &[0; 4]), "a BMP picture", AS_PICTURE),
        (is_binary_stl || (top.starts_with("solid") && top.contains("facet normal")), "an STL mesh", AS_MESH),
        (is_mat_4(bytes), "a MATLAB v4 file", AS_MAT),
        (has(0, b"\x89PNG"), "a PNG that has lost its line ends", "send it with curl --data-binary"),
    ]
    .into_iter()
    .find_map(|(is_it, what, remedy)| is_it.then_some((what, remedy)))
}

/// It has no mark, but starts with five integers: a type, two sizes, a flag and the length of a name.
fn is_mat_4(bytes: &[u8]) -> bool {
    let Some(&[kind, _, _, is_complex, length]) = bytes.as_chunks::<4>().0.first_chunk() else {
        return false;
    };
    [u32::from_le_bytes, u32::from_be_bytes].iter().any(|read| {
        read(kind) < 1053
            && read(is_complex) <= 1
            && (2..=64).contains(&read(length))
            && bytes.get(19 + read(length) as usize) == Some(&0)
    })
}
