//! Tests that need something optional say that they were skipped, and fail if it is required.

use std::io::Write;
use std::path::{Path, PathBuf};

/// Reports the running test as skipped. With `SPHEREBURST_NO_SKIP` set, fails it instead.
pub fn skip(missing: &str) {
    let thread = std::thread::current();
    let test = thread.name().unwrap_or("a test");
    assert!(
        std::env::var_os("SPHEREBURST_NO_SKIP").is_none(),
        "{test} needs {missing}"
    );
    // The test harness captures `eprintln!`, but not a direct write.
    let _ = writeln!(std::io::stderr(), "SKIPPED {test}: needs {missing}");
}

/// Skips the running test if `error` says that there is no GPU. Any other failure of one, such as a
/// wrong result, fails the test.
pub fn skip_without_gpu(error: impl std::fmt::Display) {
    let error = error.to_string();
    assert!(error.contains("no GPU with"), "{error}");
    skip("a GPU adapter");
}

/// A file from the data folder: `SPHEREBURST_TEST_DATA`, or `shared` beside the checkout.
pub fn data_file(name: &str) -> Option<PathBuf> {
    let beside = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared");
    let folder = std::env::var_os("SPHEREBURST_TEST_DATA").map_or_else(beside, PathBuf::from);
    let path = folder.join(name);
    if !path.exists() {
        skip(&format!("the data file {name}"));
        return None;
    }
    Some(path)
}
