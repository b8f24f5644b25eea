//! Files in and out: recordings, tables, segment lists and results.

pub(crate) mod atomic;
pub(crate) mod choice;
#[cfg(test)]
mod damage_tests;
pub(crate) mod field;
pub(crate) mod fits;
mod foreign;
mod gwf;
pub(crate) mod hdf5;
mod ligo_lw;
pub(crate) mod npy;
mod npz;
#[cfg(test)]
mod order_tests;
pub(crate) mod recording;
pub(crate) mod segments;
pub(crate) mod series;
pub(crate) mod spectrum;
pub(crate) mod table;
#[cfg(test)]
pub(crate) mod testing;
pub(crate) mod text;
pub(crate) mod transfer;
pub(crate) mod units;
mod unpack;

use std::fmt::Display;
use std::path::Path;

use crate::Error;

const DAMAGED: &str = "the file is damaged";

/// The error for a file whose bytes break the rules of its format.
fn damaged(path: &Path, detail: impl Display) -> Error {
    let cause = format!("{DAMAGED} or cut short ({detail})");
    Error::input(path, cause, "Copy or write it again")
}

/// Whether `error` is about a file that is broken, and not one whose content is of no use.
pub(crate) fn is_damage(error: &Error) -> bool {
    match error {
        Error::Input { cause, .. } => cause.starts_with(DAMAGED),
        _ => true,
    }
}
