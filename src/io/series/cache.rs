//! Keeps what was costly to unpack, within a budget.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};

use crate::Result;
use crate::threads::lock;

/// A store's identity and a page's number in it.
pub(in crate::io) type Key = (u64, u64);
type Slot<T> = Arc<Mutex<Option<Arc<T>>>>;

/// Drops the values that were used least recently once their weights exceed the budget.
pub(in crate::io) struct Cache<T> {
    budget: u64,
    state: Mutex<State<T>>,
}

struct State<T> {
    last_use: HashMap<Key, u64>,
    by_use: BTreeMap<u64, (Key, u64, Slot<T>)>,
    clock: u64,
    weight: u64,
}

impl<T> Cache<T> {
    pub(super) fn new(budget: u64) -> Self {
        let state = Mutex::new(State {
            last_use: HashMap::new(),
            by_use: BTreeMap::new(),
            clock: 0,
            weight: 0,
        });
        Self { budget, state }
    }

    /// The value for `key`. Threads that want the same one wait for a single call of `make`.
    pub(in crate::io) fn get(
        &self,
        key: Key,
        weight: u64,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        let slot = self.slot(key, weight);
        let mut value = lock(&slot);
        match &*value {
            Some(value) => Ok(Arc::clone(value)),
            None => Ok(Arc::clone(value.insert(Arc::new(make()?)))),
        }
    }

    fn slot(&self, key: Key, weight: u64) -> Slot<T> {
        let state = &mut *lock(&self.state);
        state.clock += 1;
        let previous = state.last_use.insert(key, state.clock);
        let entry = previous.and_then(|tick| state.by_use.remove(&tick));
        let entry = entry.unwrap_or_else(|| {
            state.weight += weight;
            (key, weight, Slot::default())
        });
        while state.weight > self.budget
            && let Some((_, (key, weight, _))) = state.by_use.pop_first()
        {
            state.last_use.remove(&key);
            state.weight -= weight;
        }
        let slot = Arc::clone(&entry.2);
        state.by_use.insert(state.clock, entry);
        slot
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_recently_used_value_goes_first() {
        let cache = Cache::new(20);
        let mut made = Vec::new();
        for page in [1, 2, 1, 3, 1, 2] {
            let make = || {
                made.push(page);
                Ok(page)
            };
            assert_eq!(*cache.get((0, page), 10, make).unwrap(), page);
        }
        assert_eq!(made, [1, 2, 3, 2]);
    }
}
