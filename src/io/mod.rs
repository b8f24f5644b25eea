//! Files in and out: recordings, tables, segment lists and results.

pub(crate) mod atomic;
#[cfg(test)]
mod damage_tests;
pub(crate) mod fits;
mod gwf;
pub(crate) mod hdf5;
pub(crate) mod npy;
pub(crate) mod recording;
pub(crate) mod segments;
pub(crate) mod table;
#[cfg(test)]
mod testing;
pub(crate) mod text;

use std::fmt::Display;
use std::path::Path;

use crate::Error;

/// The error for a file whose bytes break the rules of its format.
fn damaged(path: &Path, detail: impl Display) -> Error {
    let cause = format!("the file is damaged or cut short ({detail})");
    Error::input(path, cause, "Copy or write it again")
}
