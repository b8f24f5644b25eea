//! Files that travel with a batch job, to a machine that cannot see them where they are.
//!
//! The process that submits the jobs lists the files that it reads. A job gets its copies below one
//! folder, each at its whole path, and starts in the copy of the working folder. So relative paths
//! hold as they are, and [`locate`] leads absolute ones there. This is state of the process, because
//! the paths come from command lines, lists, detector files and campaigns alike.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Component, Path, PathBuf};
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use crate::threads::lock;

/// `None` unless they are being listed.
static READ: Mutex<Option<BTreeSet<PathBuf>>> = Mutex::new(None);
/// A job's folder of copies, and when their originals were changed.
static COPIES: OnceLock<(PathBuf, BTreeMap<PathBuf, Duration>)> = OnceLock::new();

/// Begins the list of [`files_read`].
pub(crate) fn list_files() {
    *lock(&READ) = Some(BTreeSet::new());
}

/// Ends that list.
pub(crate) fn files_read() -> BTreeSet<PathBuf> {
    lock(&READ).take().unwrap_or_default()
}

/// From now on, files are read from below `root`. `changed` goes by each one's [`place`].
pub(crate) fn use_copies(root: PathBuf, changed: BTreeMap<PathBuf, Duration>) {
    COPIES.get_or_init(|| (root, changed));
}

/// Whether this is a job, which may have only some of a recording's files.
pub(super) fn uses_copies() -> bool {
    COPIES.get().is_some()
}

/// Where to read the input that the user calls `path`.
pub(crate) fn locate(path: &Path) -> Cow<'_, Path> {
    if let Some(read) = &mut *lock(&READ) {
        read.extend(path.is_file().then(|| path.to_owned()));
    }
    match COPIES.get() {
        Some((root, _)) if path.is_absolute() && !path.starts_with(root) => {
            root.join(place(path)).into()
        }
        _ => path.into(),
    }
}

/// Whether there is a file that the user calls `path`.
pub(crate) fn is_input(path: &Path) -> bool {
    locate(path).is_file()
}

/// The path of a file's copy below the job's folder.
pub(crate) fn place(path: &Path) -> PathBuf {
    let (whole, mut place) = (std::path::absolute(path), PathBuf::new());
    for component in whole.as_deref().unwrap_or(path).components() {
        match component {
            Component::Normal(name) => place.push(name),
            Component::ParentDir => drop(place.pop()),
            _ => {}
        }
    }
    place
}

/// Since 1970, if `path` is a copy. A transfer does not keep that time.
pub(crate) fn original_time_of_change(path: &Path) -> Option<Duration> {
    let (root, changed) = COPIES.get()?;
    let own = place(path);
    changed.get(own.strip_prefix(place(root)).ok()?).copied()
}
