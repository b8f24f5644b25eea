//! The worker threads.

use crate::{Error, Result};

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
