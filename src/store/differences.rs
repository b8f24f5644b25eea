//! How two runs differ, in words.

use serde_json::Value;

/// The most items that a message lists.
const LISTED: usize = 12;

/// Collects the values that are not here what they are there.
#[derive(Default)]
pub(crate) struct Differences {
    /// The two sides are from different releases, so a key that only one has means nothing.
    pub(crate) across_releases: bool,
    /// Except these, which are left out unless the user gives them.
    pub(crate) optional: &'static [&'static str],
    /// The ends of keys that do not count, such as `settings.threshold`.
    pub(crate) ignored: Vec<String>,
    pub(crate) found: Vec<String>,
}

impl Differences {
    /// Compares everything under `key`, which is empty for the top.
    pub(crate) fn compare(&mut self, key: &str, there: &Value, here: &Value) {
        match (there, here) {
            _ if there == here || self.ignored.iter().any(|end| key.ends_with(end)) => {}
            (Value::Object(old), Value::Object(new)) => {
                let added = new.keys().filter(|name| !old.contains_key(*name));
                for name in old.keys().chain(added) {
                    let shared = old.contains_key(name) && new.contains_key(name);
                    if shared || !self.across_releases || self.optional.contains(&&**name) {
                        let key = format!("{key}.{name}");
                        self.compare(key.trim_start_matches('.'), &there[name], &here[name]);
                    }
                }
            }
            (Value::Array(old), Value::Array(new))
                if old.len() == new.len() && old[0].is_object() =>
            {
                for (index, (old, new)) in old.iter().zip(new).enumerate() {
                    self.compare(&format!("{key}[{index}]"), old, new);
                }
            }
            _ => self.found.push(match [there, here].map(Value::to_string) {
                [old, new] if old.len() + new.len() < 100 => {
                    format!("{key} is {old} there and {new} here")
                }
                _ => format!("{key} differs"),
            }),
        }
    }

    /// `None` if there are none.
    pub(crate) fn phrase(&self) -> Option<String> {
        (!self.found.is_empty()).then(|| listed(&self.found, "; "))
    }
}

/// The first few of `items`, for a message.
pub(super) fn listed(items: &[String], separator: &str) -> String {
    let shown = items[..items.len().min(LISTED)].join(separator);
    match items.len().saturating_sub(LISTED) {
        0 => shown,
        more => format!("{shown}{separator}and {more} more"),
    }
}
