//! A campaign's `[scan]`: lists of detector values and search settings, taken in step.

use toml::{Table, Value};

use crate::detector::within;
use crate::{Error, Result};

const MAX_POINTS: f64 = 100.0;

/// One value for each key of a scan, such as `detector.temperature_k`. Without a scan it is empty.
#[derive(Clone, Default)]
pub(super) struct ScanPoint(pub(super) Vec<(String, Value)>);

impl ScanPoint {
    /// There is at least one.
    pub(super) fn all(scan: &Table) -> Result<Vec<Self>> {
        let mut lists = Vec::new();
        collect("", scan, &mut lists)?;
        let count = lists.first().map_or(1, |(_, values)| values.len());
        if let Some((key, values)) = lists.iter().find(|(_, values)| values.len() != count) {
            return Err(Error::invalid(
                format!(
                    "the scan has {count} values of {} and {} of {key}",
                    lists[0].0,
                    values.len()
                ),
                "Lists are taken in step, so give each the same length",
            ));
        }
        within(
            "the number of points in the scan",
            count as f64,
            1.0,
            MAX_POINTS,
        )?;
        let point = |index: usize| {
            Self(
                lists
                    .iter()
                    .map(|(key, values)| (key.clone(), values[index].clone()))
                    .collect(),
            )
        };
        Ok((0..count).map(point).collect())
    }

    /// The `campaign` with this point's settings and whole detector, if it has any.
    pub(super) fn applied_to(&self, mut campaign: Table) -> Table {
        for (key, value) in &self.0 {
            match key.split_once('.') {
                Some(("detector", _)) => {}
                Some(("true_detector", _)) => drop(
                    campaign
                        .entry("true_detector")
                        .or_insert(Table::new().into()),
                ),
                _ => insert(&mut campaign, key, value.clone()),
            }
        }
        campaign
    }

    /// The keys that it lays over those of `detector` or `true_detector`, whichever is named.
    pub(super) fn changes(&self, name: &str) -> Table {
        let mut changes = Table::new();
        for (key, value) in &self.0 {
            if let Some((_, key)) = key.split_once('.').filter(|parts| parts.0 == name) {
                insert(&mut changes, key, value.clone());
            }
        }
        changes
    }

    /// Each key with its value as a table's cell has it.
    pub(super) fn cells(&self) -> Vec<(String, String)> {
        let text = |value: &Value| match value {
            Value::String(text) => text.clone(),
            Value::Float(number) => format!("{number:?}"),
            other => other.to_string(),
        };
        self.0
            .iter()
            .map(|(key, value)| (key.clone(), text(value)))
            .collect()
    }
}

/// Such as `search.nside = 8`.
pub(super) fn label(cells: &[(String, String)]) -> String {
    let each: Vec<_> = cells
        .iter()
        .map(|(key, value)| format!("{key} = {value}"))
        .collect();
    each.join(", ")
}

fn collect<'a>(
    prefix: &str,
    table: &'a Table,
    lists: &mut Vec<(String, &'a [Value])>,
) -> Result<()> {
    for (name, value) in table {
        let key = format!("{prefix}{name}");
        let first = key.split('.').next().unwrap_or_default();
        let is_known = ["detector", "true_detector"].contains(&first) || key.starts_with("search.");
        match value {
            Value::Table(inner) => collect(&format!("{key}."), inner, lists)?,
            Value::Array(values) if is_known => lists.push((key, values)),
            _ => {
                return Err(Error::invalid(
                    format!("`{key}` in [scan] is no list of a detector's or the search's values"),
                    "Write, for example, detector.temperature_k = [0.02, 0.1] or search.nside = [2, 4]",
                ));
            }
        }
    }
    Ok(())
}

fn insert(table: &mut Table, dotted_key: &str, value: Value) {
    let Some((first, rest)) = dotted_key.split_once('.') else {
        table.insert(dotted_key.into(), value);
        return;
    };
    let mut inner = match table.remove(first) {
        Some(Value::Table(inner)) => inner,
        _ => Table::new(),
    };
    insert(&mut inner, rest, value);
    table.insert(first.into(), inner.into());
}
