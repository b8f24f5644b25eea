//! Locks that the system releases when the process ends in any way.
//!
//! Their files are never removed: that would let two processes lock different files of one name,
//! and NFS cannot remove a folder that held an open file.

use std::fs::{File, TryLockError};
use std::path::Path;

use super::PRIVATE;
use crate::io::atomic;
use crate::{Error, Result};

/// Some cluster file systems have no locks. There every attempt counts as a success, and atomic
/// writes and checksums still keep the results whole.
pub(super) struct Lock(File);

impl Lock {
    /// Waits until no other process is claiming `dir`.
    pub(super) fn for_claim(dir: &Path) -> Result<Self> {
        let lock = Self::open(dir, "claim.lock")?;
        let _ = lock.0.lock();
        Ok(lock)
    }

    /// Shards share this lock. Whatever removes files or writes results holds it `alone`.
    pub(super) fn for_work(dir: &Path, alone: bool) -> Result<Self> {
        let lock = Self::open(dir, "work.lock")?;
        let attempt = match alone {
            true => lock.0.try_lock(),
            false => lock.0.try_lock_shared(),
        };
        match attempt {
            Err(TryLockError::WouldBlock) => Err(Error::input(
                dir,
                "another run is writing here",
                "Wait for it, or choose another --out",
            )),
            _ => Ok(lock),
        }
    }

    fn open(dir: &Path, name: &str) -> Result<Self> {
        atomic::create_dir(&dir.join(PRIVATE))?;
        let path = dir.join(PRIVATE).join(name);
        // NFS shares a lock only on a file that is open for reading, and else needs writing.
        let mut options = File::options();
        let file = options.read(true).append(true).create(true).open(&path);
        file.map(Self).map_err(Error::io("create", &path))
    }
}
