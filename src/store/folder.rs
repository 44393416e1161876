//! The data folder, and the lock that gives it to one server.

use std::fs::{DirBuilder, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

pub const DATABASE_FILE: &str = "drover.db";
const LOCK_FILE: &str = "server.lock";

/// Creates the folder, for its owner alone, unless it exists.
pub fn create_folder(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

/// Held while a server runs. The kernel releases it however the process ends.
#[derive(Debug)]
pub struct FolderLock(#[expect(dead_code, reason = "closing it releases the lock")] File);

impl FolderLock {
    /// `None` if another server holds the folder.
    pub fn acquire(folder: &Path) -> io::Result<Option<Self>> {
        let mut file = File::options().create(true).append(true).open(folder.join(LOCK_FILE))?;
        match file.try_lock() {
            Ok(()) => {
                // The id only serves messages, so a full disk must not stop the start here.
                let _ = file.set_len(0).and_then(|()| write!(file, "{}", std::process::id()));
                Ok(Some(Self(file)))
            }
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    /// Names the server that holds the folder, if one does.
    pub fn holder(folder: &Path) -> Option<String> {
        let file = File::open(folder.join(LOCK_FILE)).ok()?;
        matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock))
            .then(|| format!("process {}", io::read_to_string(&file).unwrap_or_default()))
    }
}
