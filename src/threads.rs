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
        .map_err(|e| Error::invalid(format!("cannot start the threads: {e}"), "Ask for fewer"))?
        .install(work)
}
