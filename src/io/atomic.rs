//! Writes that leave either the whole new file or the old one.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use tempfile::{Builder, NamedTempFile};

use crate::{Error, Result};

const DRAFT_PREFIX: &str = ".draft-";
const DRAFT_LETTERS: usize = 6;

/// Creates `dir` and its parents.
pub(crate) fn create_dir(dir: &Path) -> Result<()> {
    fs::create_dir_all(dir).map_err(Error::io("create", dir))
}

/// Replaces `path` with `bytes`.
pub(crate) fn write(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    write_with(path, |out| out.write_all(bytes.as_ref()))
}

/// Replaces `path` with what `fill` writes.
pub(crate) fn write_with(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let draft = draft_for(path)?;
    let mut out = BufWriter::new(draft.as_file());
    fill(&mut out)
        .and_then(|()| out.flush())
        .map_err(Error::io("write", path))?;
    drop(out);
    publish(draft, path)
}

/// A hidden file beside `path`, for writers that need a file name. It vanishes unless published.
pub(crate) fn draft_for(path: &Path) -> Result<NamedTempFile> {
    let dir = match path.parent() {
        Some(dir) if !dir.as_os_str().is_empty() => dir,
        _ => Path::new("."),
    };
    create_dir(dir)?;
    // `File::create_new` honours the umask; a plain temporary file would be private.
    Builder::new()
        .prefix(DRAFT_PREFIX)
        .rand_bytes(DRAFT_LETTERS)
        .make_in(dir, |name| File::create_new(name))
        .map_err(Error::io("write", path))
}

/// Whether [`draft_for`] gives such names. A process that is killed leaves its drafts behind.
pub(crate) fn is_draft(name: &str) -> bool {
    name.strip_prefix(DRAFT_PREFIX).is_some_and(|letters| {
        letters.len() == DRAFT_LETTERS && letters.bytes().all(|b| b.is_ascii_alphanumeric())
    })
}

/// Flushes `draft` to the disk and renames it to `path`.
pub(crate) fn publish(draft: NamedTempFile, path: &Path) -> Result<()> {
    let failed = || Error::io("write", path);
    draft.as_file().sync_all().map_err(failed())?;
    draft.persist(path).map_err(|e| failed()(e.error))?;
    Ok(())
}
