//! Work for the device, in submissions that are short enough and that each carry a known answer.
//!
//! A driver may drop a submission and still report that it is done. So each ends with the scan of a
//! few pixels whose likelihoods the host knows, at a loudness that changes from one to the next.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};

use super::tasks::{Packed, TASK_PIXELS};
use super::{GpuSky, MIN_SLAB, Scan, TOLERANCE};
use crate::gpu::{Buffer, Commands, Device, Download};
use crate::monitor::proceed;
use crate::sky::{Layer, Peak, SkyResponse, reference};
use crate::threads::lock;
use crate::{Monitor, Result};

/// One task, and its peaks over the first directions.
pub(super) struct KnownAnswer {
    layers: Buffer,
    tasks: Buffer,
    values: Vec<f32>,
    directions: usize,
    likelihoods: Vec<f64>,
    asked: AtomicU32,
}

impl KnownAnswer {
    /// The device holds at least the first `directions` in one segment.
    pub(super) fn new(
        device: &Device,
        response: &SkyResponse,
        directions: usize,
        together: usize,
    ) -> Self {
        let (layer, directions) = (Layer::trial(response, 0), directions.min(MIN_SLAB / 4));
        let packed =
            Packed::split(response, std::slice::from_ref(&layer), together, together).remove(0);
        let best = |pixel: usize| {
            let each = (0..directions).map(|n| reference::likelihood(response, &layer, pixel, n));
            each.fold(0.0, f64::max)
        };
        Self {
            layers: device.upload(&packed.layers),
            tasks: device.upload(&packed.tasks),
            values: bytemuck::cast_slice(&packed.pixels).to_vec(),
            likelihoods: (0..layer.len(response)).map(best).collect(),
            directions,
            asked: AtomicU32::new(0),
        }
    }
}

/// Stands for results until they are there.
pub(super) struct Receipt {
    download: Download,
    /// What the known pixels were multiplied by.
    loudness: f32,
    /// Those of the submissions before, which have no results of their own.
    earlier: Vec<Self>,
}

pub(super) struct Batch<'a> {
    sky: &'a GpuSky,
    pub(super) commands: Commands<'a>,
    monitor: &'a dyn Monitor,
    /// In the unit of [`super::Limits::work`].
    work: usize,
    unchecked: Vec<Receipt>,
}

impl<'a> Batch<'a> {
    pub(super) fn new(sky: &'a GpuSky, monitor: &'a dyn Monitor) -> Self {
        Self {
            commands: Commands::new(&sky.device),
            sky,
            monitor,
            work: 0,
            unchecked: Vec::new(),
        }
    }

    /// Makes room for a piece of this much `work`. The submission may end here, and the scratch
    /// buffers with it.
    pub(super) fn begin(&mut self, work: usize) -> Result<()> {
        if self.work > 0 && self.work + work > self.sky.limits.work {
            let mut receipt = self.read(&[]);
            let full = std::mem::replace(&mut self.commands, Commands::new(&self.sky.device));
            lock(&self.sky.traffic).add(full.submit());
            self.work = 0;
            // The device is kept busy, but not so far ahead that a search could not be stopped.
            for earlier in receipt.earlier.drain(..) {
                self.sky.receive(earlier)?;
            }
            self.unchecked.push(receipt);
            proceed(self.monitor)?;
        }
        self.work += work;
        Ok(())
    }

    /// Fetches these words of each buffer, as the work so far leaves them.
    pub(super) fn read(&mut self, parts: &[(&Buffer, Range<usize>)]) -> Receipt {
        let known = &self.sky.known;
        let loudness = 1.0 + (known.asked.fetch_add(1, Ordering::Relaxed) % 61) as f32 / 8.0;
        let values: Vec<f32> = known.values.iter().map(|value| value * loudness).collect();
        let scan = Scan {
            layers: &known.layers,
            tasks: &known.tasks,
            pixels: &self.commands.upload(&values),
            capacity: self.sky.together,
        };
        let peaks = self
            .sky
            .scan_first(&mut self.commands, &scan, known.directions, "known peaks");
        let parts = [parts, &[(&peaks, 0..2 * TASK_PIXELS)]].concat();
        Receipt {
            download: self.commands.read(&parts),
            loudness,
            earlier: std::mem::take(&mut self.unchecked),
        }
    }

    /// Sends off the rest, after the last [`Self::read`].
    pub(super) fn submit(self) {
        lock(&self.sky.traffic).add(self.commands.submit());
    }
}

impl GpuSky {
    /// Waits for the parts that were read, and fails unless the known answers came with them.
    pub(super) fn receive(&self, receipt: Receipt) -> Result<Vec<Vec<u32>>> {
        for earlier in receipt.earlier {
            self.receive(earlier)?;
        }
        let mut parts = receipt.download.wait(&self.device)?;
        let answer = parts.pop().unwrap_or_default();
        let peaks: &[Peak] = bytemuck::cast_slice(&answer);
        let is_right = |(peak, truth): (&Peak, &f64)| {
            let found = f64::from(peak.likelihood / receipt.loudness.powi(2));
            (found - truth).abs() <= TOLERANCE * truth
        };
        match peaks.iter().zip(&self.known.likelihoods).all(is_right) {
            true => Ok(parts),
            false => Err(self
                .device
                .fail("it gave wrong likelihoods for known pixels")),
        }
    }
}
