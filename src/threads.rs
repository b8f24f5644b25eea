//! The worker threads.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::{Error, Result};

/// A panic on another thread is reported there, and leaves what our locks guard usable.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `work` with all of its parallel parts on `threads` threads, or one for each core.
pub(crate) fn run_on<T: Send>(
    threads: Option<usize>,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads.unwrap_or(0))
        .build()
        .map_err(cannot_start)?
        .install(work)
}

pub(crate) fn cannot_start(cause: impl std::fmt::Display) -> Error {
    Error::invalid(
        format!("cannot start the threads: {cause}"),
        "Ask for fewer",
    )
}
