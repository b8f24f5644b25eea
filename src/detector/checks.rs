//! Checks of the values in a file.

use crate::{Error, Result};

/// Refuses a value outside `low..=high`, or one that is not a number.
pub(crate) fn within(key: &str, value: f64, low: f64, high: f64) -> Result<()> {
    if (low..=high).contains(&value) {
        return Ok(());
    }
    Err(Error::invalid(
        format!("{key} is {value:?}"),
        format!("Give a value from {low:?} to {high:?}"),
    ))
}

/// Names end up in channel names, column headings and file names.
pub(super) fn check_name(name: &str) -> Result<()> {
    let allowed = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    if name.starts_with(char::is_alphanumeric) && name.len() <= 32 && name.chars().all(allowed) {
        return Ok(());
    }
    Err(Error::invalid(
        format!("the name {name:?} cannot be used"),
        "Start with a letter or digit, and use up to 32 letters, digits, `-` and `_`",
    ))
}

pub(super) fn check_common(name: &str, [low, high]: [f64; 2], rate_hz: f64) -> Result<()> {
    check_name(name)?;
    within("sample_rate_hz", rate_hz, 16.0, 262_144.0)?;
    within("the start of band_hz", low, 1.0, 131_072.0)?;
    if high > low && high <= rate_hz / 2.0 {
        return Ok(());
    }
    Err(Error::invalid(
        format!("band_hz is [{low:?}, {high:?}] and sample_rate_hz is {rate_hz:?}"),
        "Give a rising band that ends at or below half the sample rate",
    ))
}
