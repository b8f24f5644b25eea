//! How long work talks to whoever started it.

use crate::{Error, Result};

/// Receives progress and warnings from long work, possibly on several threads, and can stop it.
pub trait Monitor: Sync {
    /// `done` of `total` steps of `task` are finished.
    fn progress(&self, _task: &str, _done: u64, _total: u64) {}

    /// Something worth knowing, such as the backend in use.
    fn note(&self, _message: &str) {}

    /// Something that may affect the results.
    fn warn(&self, _message: &str) {}

    /// Returning `true` ends the work soon, with [`Error::Interrupted`].
    fn interrupted(&self) -> bool {
        false
    }
}

/// A [`Monitor`] that ignores everything.
#[derive(Clone, Copy, Debug, Default)]
pub struct Silent;

impl Monitor for Silent {}

/// Fails if `monitor` asks to stop.
pub(crate) fn proceed(monitor: &dyn Monitor) -> Result<()> {
    if monitor.interrupted() {
        return Err(Error::Interrupted);
    }
    Ok(())
}
