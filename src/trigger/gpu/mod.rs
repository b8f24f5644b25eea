//! The whole trigger stage on a GPU. Whitened spectra go up, and only what passes comes down.
//!
//! The first trip finds the pixels that pass the scan and the boxes that have the energy. The host
//! thins out the boxes that overlap, and a short second trip sums the rest over the sky.

mod list;
mod patches;
mod pixels;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::full_sky::{Plan, Scanned};
use super::{Patch, Scalar, Slides};
use crate::condition::Block;
use crate::gpu::{Buffer, Device};
use crate::sky::{GpuSky, Limits, Receipt, Scanner};
use crate::transform::gpu::Bins;
use crate::{Monitor, Result};
use patches::{PatchKernels, PatchesAhead};
use pixels::{PixelKernels, PixelsAhead};

/// The shaders' texts, with their entry points.
pub(crate) const SHADERS: [(&str, &[&str]); 2] = [
    (pixels::SOURCE, &["bound", "choose", "gather", "keep"]),
    (patches::SOURCE, &["windows", "stack", "gate", "products"]),
];

/// What the transform of one point adds to a submission's work. Memory sets its pace.
const POINT_WORK: usize = 20;
/// Times go to the device as whole numbers of the shortest pixel.
const TICKS_PER_S: f64 = 2048.0;

fn ticks(seconds: f64) -> u32 {
    (seconds * TICKS_PER_S).ceil() as u32
}

/// The slides that one invocation tries. Lavapipe silently ends its loops after 65,535 rounds.
fn slides_at_once(members: usize) -> u32 {
    (1024 / members.pow(2)) as u32
}

/// A block, with its spectra and its slides on the device.
struct Input<'a> {
    block: &'a Block,
    slides: &'a Slides,
    spectra: Bins,
    ticks: Buffer,
}

/// A block that the device is working on.
pub(crate) struct Pending {
    spectra: Bins,
    ticks: Buffer,
    pixels: PixelsAhead,
    patches: PatchesAhead,
    receipt: Receipt,
}

pub(crate) struct GpuTrigger {
    pub(super) sky: GpuSky,
    pixels: PixelKernels,
    patches: PatchKernels,
    overflows: AtomicU64,
}

impl GpuTrigger {
    /// The twin of `energy` and `scanner`.
    pub(super) fn new(
        device: Arc<Device>,
        energy: &Scalar,
        scanner: &Scanner,
        limits: Limits,
    ) -> Result<Self> {
        let sky = scanner.twin_on(device.clone(), limits)?;
        device.guard(|| {
            Ok(Self {
                pixels: PixelKernels::new(&device),
                patches: PatchKernels::new(&device, &energy.patches),
                overflows: AtomicU64::new(0),
                sky,
            })
        })
    }

    /// The blocks that [`Self::finish`] has left to the CPU.
    pub(super) fn overflows(&self) -> u64 {
        self.overflows.load(Ordering::Relaxed)
    }

    /// Queues the first trip of all `blocks` together, and returns without waiting for it.
    pub(super) fn start(
        &self,
        energy: &Scalar,
        blocks: &[(&Block, &Slides, Plan)],
        monitor: &dyn Monitor,
    ) -> Result<Vec<Pending>> {
        self.sky.device.guard(|| {
            let (mut batch, mut all) = (self.sky.batch(monitor), Vec::new());
            for &(block, slides, plan) in blocks {
                let (spectra, gates) = (block.search_spectra(), slides.removed_s.as_flattened());
                let times_s = slides.shifts_s.iter().flatten().chain(gates);
                let input = Input {
                    spectra: Bins {
                        buffer: batch.commands.upload(&spectra.concat()),
                        len: spectra[0].len(),
                    },
                    ticks: batch
                        .commands
                        .upload(&times_s.copied().map(ticks).collect::<Vec<_>>()),
                    block,
                    slides,
                };
                let pixels = self
                    .pixels
                    .start((&self.sky, &mut batch), energy, &input, plan)?;
                let patches =
                    self.patches
                        .start((&self.sky, &mut batch), &energy.patches, &input)?;
                let maps = (&pixels.maps.0, 0..2 * pixels.maps.1);
                all.push(Pending {
                    receipt: batch.read(&[
                        pixels.passed.first_words(),
                        patches.gated.first_words(),
                        maps,
                    ]),
                    spectra: input.spectra,
                    ticks: input.ticks,
                    pixels,
                    patches,
                });
            }
            batch.submit();
            Ok(all)
        })
    }

    /// `None` if more passed than the lists hold, which takes data that are nothing like the noise.
    pub(super) fn finish(
        &self,
        energy: &Scalar,
        (block, slides): (&Block, &Slides),
        pending: Pending,
        monitor: &dyn Monitor,
    ) -> Result<Option<(Scanned, Vec<Patch>)>> {
        let (sky, pixels, ahead) = (&self.sky, pending.pixels, pending.patches);
        let input = Input {
            spectra: pending.spectra,
            ticks: pending.ticks,
            block,
            slides,
        };
        sky.device.guard(|| {
            let [passed, gated, maps] = sky
                .receive(pending.receipt)?
                .try_into()
                .expect("three were read");
            let passed = pixels.passed.records(passed, sky, monitor)?;
            let Some((passed, gated)) = passed.zip(ahead.gated.records(gated, sky, monitor)?)
            else {
                self.overflows.fetch_add(1, Ordering::Relaxed);
                return Ok(None);
            };
            let scanned = pixels.unpack(sky, &passed, &maps);
            let scanned =
                scanned.ok_or_else(|| sky.device.fail("its list of pixels is garbled"))?;
            let patches = &energy.patches;
            let candidates = ahead.candidates(patches, &input, &gated);
            let peaks = self
                .patches
                .sums(sky, (patches, &ahead), &input, &candidates, monitor)?;
            Ok(Some((
                scanned,
                patches.passing(ahead.prepared(), candidates, &peaks),
            )))
        })
    }
}
