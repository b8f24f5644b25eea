//! What is worked out once for each noise matrix.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, Weak};

use crate::condition::Whitener;
use crate::threads::lock;

/// Enough for the chunks in flight. A campaign, and a search with the model's noise, have only one.
const KEPT: usize = 4;

pub(super) struct PerWhitener<T>(Mutex<VecDeque<(Weak<Whitener>, Arc<T>)>>);

impl<T> Default for PerWhitener<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> PerWhitener<T> {
    pub(super) fn get(&self, whitener: &Arc<Whitener>, make: impl FnOnce() -> T) -> Arc<T> {
        let is_own = |(other, _): &&(Weak<Whitener>, _)| other.as_ptr() == Arc::as_ptr(whitener);
        if let Some((_, made)) = lock(&self.0).iter().find(is_own) {
            return made.clone();
        }
        // Built outside the lock: a thread that waits for parallel work may pick up another block.
        let made = Arc::new(make());
        let mut all = lock(&self.0);
        all.retain(|(other, _)| other.strong_count() > 0);
        all.push_front((Arc::downgrade(whitener), made.clone()));
        all.truncate(KEPT);
        made
    }
}
