//! The files that commands read and write. `-` is standard input.

use std::fs::{self, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::failure::Failure;
use super::output::remark;
use crate::job_file::JobFile;
use crate::policy::Policy;
use crate::policy::export::Format;
use crate::problem::Limits;

pub fn read(path: &Path) -> Result<Vec<u8>, Failure> {
    let mut piped = Vec::new();
    let bytes = if path == Path::new("-") {
        std::io::stdin().read_to_end(&mut piped).map(|_| piped)
    } else {
        fs::read(path)
    };
    bytes.map_err(|error| Failure::bad_input(format!("cannot read it: {error}")).in_file(path))
}

pub fn read_job(path: &Path, limits: &Limits) -> Result<JobFile, Failure> {
    let file =
        JobFile::parse(&read(path)?, path, limits).map_err(|invalid| Failure::from(invalid).in_file(path))?;
    file.tables.iter().for_each(|table| remark_on(&table.path, &table.notes));
    Ok(file)
}

pub fn remark_on(path: &Path, notes: &[String]) {
    notes.iter().for_each(|note| remark(&format!("note: in {}, {note}", path.display())));
}

/// A policy as a command's argument names it.
pub enum Source<'a> {
    File(&'a Path),
    Policy(&'a str),
    Deployment(&'a str),
}

impl<'a> Source<'a> {
    pub fn of(argument: &'a str) -> Self {
        let path = Path::new(argument);
        if argument.contains('/')
            || path.extension().is_some_and(|extension| extension == Format::Drover.extension())
        {
            Self::File(path)
        } else if argument.starts_with("pol_") {
            Self::Policy(argument)
        } else {
            Self::Deployment(argument)
        }
    }
}

pub fn read_policy(path: &Path) -> Result<Policy, Failure> {
    Policy::from_bytes(&read(path)?).map_err(|error| Failure::bad_input(error).in_file(path))
}

/// A file in the working folder, named after `source`.
pub fn named_after(source: &Path, format: Format) -> PathBuf {
    let mut name = source.file_stem().filter(|stem| *stem != "-").unwrap_or("policy".as_ref()).to_owned();
    name.push(format!(".{}", format.extension()));
    name.into()
}

/// The format that a file's extension asks for.
pub fn format_of(path: &Path) -> Option<Format> {
    let extension = path.extension()?;
    [Format::Drover, Format::C, Format::Onnx]
        .into_iter()
        .find(|format| extension.eq_ignore_ascii_case(format.extension()))
}

/// A file to be written whole or not at all. Claiming it first finds a wrong path before a long training.
pub struct Destination {
    path: PathBuf,
    /// `None` for a link or a device, which is written in place.
    draft: Option<NamedTempFile>,
}

impl Destination {
    pub fn claim(path: &Path) -> Result<Self, Failure> {
        let refuse = |cause: String| {
            Failure::bad_input(format!("cannot write it: {cause}; choose another --output")).in_file(path)
        };
        if path.is_dir() {
            return Err(refuse("it is a folder".to_owned()));
        }
        if fs::symlink_metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
            return Ok(Self { path: path.to_owned(), draft: None });
        }
        let folder = path.parent().unwrap_or(Path::new("."));
        let draft = tempfile::Builder::new()
            .prefix(".drover-")
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder);
        Ok(Self {
            path: path.to_owned(),
            draft: Some(draft.map_err(|error| refuse(error.kind().to_string()))?),
        })
    }

    pub fn write(self, bytes: &[u8]) -> Result<(), Failure> {
        let written = match self.draft {
            None => fs::write(&self.path, bytes),
            Some(mut draft) => {
                draft.write_all(bytes).and_then(|()| Ok(draft.persist(&self.path).map(drop)?))
            }
        };
        written.map_err(|error| Failure::failed(format!("cannot write {}: {error}", self.path.display())))
    }
}
