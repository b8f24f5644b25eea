//! The backends behind one interface.

use std::str::FromStr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use super::{Layer, SkyResponse, reference};
use crate::monitor::proceed;
use crate::{Error, Monitor, Result};

/// Where the sky is scanned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Backend {
    /// A hardware GPU if one works, else the CPU
    #[default]
    Auto,
    /// A GPU, even one emulated in software
    Gpu,
    /// The CPU's vector units
    Cpu,
}

impl FromStr for Backend {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        ValueEnum::from_str(name, true).map_err(|_| {
            Error::invalid(
                format!("there is no backend `{name}`"),
                "Use auto, gpu or cpu",
            )
        })
    }
}

/// How much of the sky a scan must look at.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Effort {
    /// Every direction for every pixel.
    Exhaustive,
    /// Enough to find each maximum that reaches this floor. Other pixels get some lower value.
    Above(f32),
}

/// The best direction of a pixel.
#[derive(Clone, Copy, Debug, Default, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Peak {
    pub likelihood: f32,
    /// An index into the grid.
    pub direction: u32,
}

/// What a scanner has done so far.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ScanReport {
    /// `gpu` or `cpu`: the one in use at the end.
    pub backend: Backend,
    /// The GPU's name, or the CPU's instruction set.
    pub adapter: String,
    pub pixels: u64,
    /// Pixels times the size of the grid, whether a direction was evaluated or ruled out.
    pub pixel_directions: u64,
    /// Summed over threads on the CPU; the time from upload to read-back on a GPU.
    pub kernel_s: f64,
    pub gpu_dispatches: u64,
    pub bytes_uploaded: u64,
    pub bytes_downloaded: u64,
}

/// Maximises the likelihood of pixels over a grid. Several threads may use it at once.
pub(crate) struct Scanner {
    response: Arc<SkyResponse>,
    report: Mutex<ScanReport>,
}

impl Scanner {
    pub(crate) fn new(
        response: Arc<SkyResponse>,
        _backend: Backend,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        monitor.note("Scanning the sky on the CPU (reference)");
        let report = Mutex::new(ScanReport {
            backend: Backend::Cpu,
            adapter: "reference".into(),
            ..ScanReport::default()
        });
        Ok(Self { response, report })
    }

    /// One peak for each pixel, layer after layer.
    pub(crate) fn scan(
        &self,
        layers: &[Layer],
        _effort: Effort,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Peak>> {
        proceed(monitor)?;
        let start = Instant::now();
        let peaks = reference::scan(&self.response, layers);
        let mut report = self.report.lock().unwrap_or_else(PoisonError::into_inner);
        report.pixels += peaks.len() as u64;
        report.pixel_directions += (peaks.len() * self.response.grid().len()) as u64;
        report.kernel_s += start.elapsed().as_secs_f64();
        Ok(peaks)
    }

    pub(crate) fn report(&self) -> ScanReport {
        self.report
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }
}
