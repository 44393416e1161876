//! A zip archive, unpacked within a limit. An `.npz` and an `.xlsx` are both one.

use std::io::{Cursor, Read};

use zip::ZipArchive;
use zip::result::ZipError;

use super::TableError;
use crate::text::quote;

const MAX_ENTRIES: usize = 10_000;
/// Each archive that is stored inside another adds a record that marks its end.
const MAX_ENDS: usize = 32;

pub(super) enum Contents {
    Arrays,
    Workbook,
}

pub(super) struct Archive<'a> {
    zip: ZipArchive<Cursor<&'a [u8]>>,
    pub names: Vec<String>,
    /// As declared. No entry is read past its own.
    sizes: Vec<usize>,
    pub max_mib: usize,
    unpacked: usize,
}

impl<'a> Archive<'a> {
    pub fn open(bytes: &'a [u8], max_mib: usize) -> Result<Self, TableError> {
        // The zip crate loads a whole directory, and tries every end in turn, so they are counted first.
        let (mut entries, mut ends) = (0, 0);
        for window in bytes.windows(4).filter(|window| window[0] == b'P') {
            entries += usize::from(window == b"PK\x01\x02");
            ends += usize::from(window == b"PK\x05\x06");
        }
        if entries > MAX_ENTRIES || ends > MAX_ENDS {
            return Err(TableError::new(format!(
                "the zip archive holds more than the limit of {MAX_ENTRIES} files or {MAX_ENDS} archives; save the table alone"
            )));
        }
        let zip = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
        let names = zip.file_names().map(|name| name.map(|name| name.replace('\\', "/")));
        let names = names.collect::<Result<_, _>>().map_err(damaged)?;
        let size = |entry| Ok(usize::try_from(zip.by_index_data(entry)?.size()).unwrap_or(usize::MAX));
        let sizes = (0..zip.len()).map(size).collect::<Result<_, ZipError>>().map_err(damaged)?;
        Ok(Self { zip, names, sizes, max_mib, unpacked: 0 })
    }

    pub fn contents(&self) -> Result<Contents, TableError> {
        let has = |end: &str| self.names.iter().any(|name| name.ends_with(end));
        let (what, remedy) = if self.find("xl/workbook.xml").is_some() {
            return Ok(Contents::Workbook);
        } else if has(".npy") {
            return Ok(Contents::Arrays);
        } else if has("xl/workbook.bin") {
            ("a binary Excel workbook (.xlsb)".to_owned(), "save it as .xlsx")
        } else if has("mimetype") && has("content.xml") {
            ("an OpenDocument file, such as .ods".to_owned(), "save it as .xlsx or CSV")
        } else if has(".iwa") {
            ("an Apple Numbers file".to_owned(), "export it as .xlsx or CSV")
        } else if has("data.pkl") {
            ("a PyTorch file".to_owned(), "save the tensor with numpy.save")
        } else if let Some(first) = self.names.first() {
            (
                format!("a zip archive of other files, such as {}", quote(first)),
                "unpack it, and send the table alone",
            )
        } else {
            ("an empty zip archive".to_owned(), "save a table in it")
        };
        Err(TableError::new(format!("this is {what}; {remedy}")))
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.names.iter().position(|known| known.eq_ignore_ascii_case(name))
    }

    /// The most that can be unpacked.
    pub fn unpacked_size(&self) -> usize {
        self.sizes.iter().fold(0, |sum: usize, &size| sum.saturating_add(size)).min(self.max_mib << 20)
    }

    /// The first `most` bytes of an entry, and how many that is. All that is asked for counts against the limit.
    pub fn unpack(&mut self, entry: usize, most: usize) -> Result<(impl Read + '_, usize), TableError> {
        let size = self.sizes[entry].min(most);
        self.unpacked = self.unpacked.saturating_add(size);
        if self.unpacked > self.max_mib << 20 {
            let what = format!("with {}, the archive", quote(&self.names[entry]));
            return Err(TableError::too_large(what, self.max_mib, "thin the table out, save it alone"));
        }
        let file = self.zip.by_index(entry).map_err(|error| match error {
            ZipError::UnsupportedArchive(_) | ZipError::CompressionMethodNotSupported(_) => TableError::new(
                "the zip archive has a password, or a compression other than deflate; save it again without",
            ),
            other => damaged(other),
        })?;
        // A reader that goes on past a whole entry has its checksum tested.
        Ok((file.take(size as u64 + u64::from(size < most)), size))
    }
}

pub(super) fn damaged(detail: impl std::fmt::Display) -> TableError {
    TableError::damaged("zip archive, such as an .xlsx or .npz,", detail)
}
