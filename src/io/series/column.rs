//! Arrays as a file holds them, before they have times.

use std::sync::Arc;

use super::calibration::Calibration;
use super::store::{Caches, Store};
use crate::io::units::is_time_name;
use crate::{Error, GpsTime, Result};

pub(in crate::io) const MAX_CHANNELS: usize = 10_000;

/// An array that carries no times of its own.
pub(in crate::io) struct Column {
    pub name: Option<String>,
    pub full_scale: Option<(f64, f64)>,
    pub calibration: Calibration,
    pub store: Arc<dyn Store>,
}

impl Store for Column {
    fn read(&self, first: u64, out: &mut [f64], caches: &Caches) -> Result<()> {
        self.store.read(first, out, caches)?;
        self.calibration.apply(out);
        Ok(())
    }
}

impl Column {
    /// All of its `len` values.
    pub fn values(&self, len: u64) -> Result<Vec<f64>> {
        let mut values = vec![0.0; len as usize];
        self.read(0, &mut values, &Caches::default())?;
        Ok(values)
    }

    pub fn is_time(&self) -> bool {
        self.name.as_deref().is_some_and(is_time_name)
    }
}

/// What a file says about the times of its columns.
#[derive(Clone, Copy, Default)]
pub(in crate::io) struct Timing {
    pub rate_hz: Option<f64>,
    pub start: Option<GpsTime>,
}

pub(in crate::io) fn too_many_channels() -> Error {
    Error::invalid(
        format!("there are more channels than the limit of {MAX_CHANNELS}"),
        "Name those to search with --channel if they are in frames, or else copy them into a file \
         of their own",
    )
}
