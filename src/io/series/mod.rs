//! What the readers of all formats share: where a file's samples lie, and their names, times and units.

pub(super) mod arrays;
mod cache;
pub(super) mod calibration;
pub(super) mod clock;
pub(super) mod column;
pub(crate) mod masks;
pub(super) mod naming;
pub(super) mod notes;
pub(super) mod options;
pub(super) mod scan;
pub(super) mod store;
pub(super) mod stretches;
