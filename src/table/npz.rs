//! numpy's `.npz`: a zip archive of `.npy` files.

use std::io::Read;

use super::archive::{Archive, damaged};
use super::choice::{Candidate, choose, naming};
use super::{Options, Table, TableError, npy};

/// Room for the header of any array of numbers.
const HEADER_BYTES: usize = 1024;

pub(super) fn read(
    mut archive: Archive<'_>,
    options: &Options,
    wanted: Option<&str>,
) -> Result<Table, TableError> {
    let (mut entries, mut all) = (Vec::new(), Vec::new());
    for entry in 0..archive.names.len() {
        let Some(name) = archive.names[entry].strip_suffix(".npy").map(str::to_owned) else { continue };
        entries.push(entry);
        all.push(match npy::parse(&unpack(&mut archive, entry, HEADER_BYTES)?) {
            Ok(array) => Candidate::array(name, &array.shape),
            Err(_) => Candidate::unfit(name, "not real numbers"),
        });
    }
    let place = choose(&all, wanted, "array", "save an array of floats with a row for each point")?;
    let bytes = unpack(&mut archive, entries[place], usize::MAX)?;
    let table = npy::read(&bytes, options, archive.max_mib);
    naming(table, "array", &all[place].name, wanted.is_none() && all.len() > 1)
}

fn unpack(archive: &mut Archive<'_>, entry: usize, most: usize) -> Result<Vec<u8>, TableError> {
    let (mut file, size) = archive.unpack(entry, most)?;
    let mut bytes = Vec::with_capacity(size + 1);
    match file.read_to_end(&mut bytes).map_err(damaged)? == size {
        true => Ok(bytes),
        false => Err(damaged("an array is not of the size that it declares")),
    }
}
