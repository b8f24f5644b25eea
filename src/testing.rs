//! What the unit tests share.

use std::sync::Mutex;

use proptest::test_runner::{Config, RngSeed};

#[allow(dead_code, reason = "the integration tests use the rest")]
#[path = "../tests/common/needs.rs"]
pub(crate) mod needs;

#[path = "../tests/common/fits.rs"]
pub(crate) mod fits;

/// A property test that tries the same `cases` inputs on every run.
pub(crate) fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(2008),
        failure_persistence: None,
        ..Config::default()
    }
}

/// The best GPU. Without one, the test is skipped.
pub(crate) fn adapter() -> Option<crate::gpu::Adapter> {
    let first = crate::gpu::Adapter::all().into_iter().next();
    if first.is_none() {
        needs::skip("a GPU adapter, such as lavapipe");
    }
    first
}

/// A monitor that keeps each warning as a line.
#[derive(Default)]
pub(crate) struct Warnings(Mutex<String>);

impl Warnings {
    pub(crate) fn text(&self) -> String {
        self.0.lock().unwrap().clone()
    }
}

impl crate::Monitor for Warnings {
    fn warn(&self, message: &str) {
        self.0.lock().unwrap().extend([message, "\n"]);
    }
}
