//! Pixels as the scan's shaders take them: in tasks of eight, each of one layer.

use bytemuck::{Pod, Zeroable};
use num_complex::Complex32 as C32;

use crate::sky::{Layer, Peak, SkyResponse};

/// Twin: `PIXELS` in the shaders.
pub(super) const TASK_PIXELS: usize = 8;
/// The dense scan takes this many tasks of one layer at once. Twin: `DENSE_TASKS` in its shader.
pub(super) const DENSE_TASKS: usize = 16;

/// Where a task's layer and pixels start. Twin: `Task` in the shaders.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Task {
    layer: u32,
    pixels: u32,
}

/// One tap of one channel, for each pixel of a task. Twin: `Eight` in the shaders.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Eight {
    re: [f32; TASK_PIXELS],
    im: [f32; TASK_PIXELS],
}

/// Appends what the shaders know of a layer: (frequency, tap rate), (turns in a tap, 0), then each
/// channel's (reach, place of its middle tap in a pixel), then the whitener.
fn push_layer(records: &mut Vec<[f32; 2]>, response: &SkyResponse, layer: &Layer) {
    records.push([layer.frequency_hz as f32, layer.tap_rate_hz()]);
    records.push([layer.turns_per_tap(), 0.0]);
    let mut start = 0;
    for (members, &reach) in response.sites().iter().zip(&layer.reach) {
        for _ in members.clone() {
            records.push([reach as f32, (start + reach) as f32]);
            start += 2 * reach + 1;
        }
    }
    records.extend(layer.unit_whitener().map(|w| [w.re, w.im]));
}

/// Tasks for one dispatch.
#[derive(Default)]
pub(super) struct Packed {
    pub(super) layers: Vec<[f32; 2]>,
    pub(super) tasks: Vec<Task>,
    pub(super) pixels: Vec<Eight>,
    /// How many of each task's pixels are not padding.
    filled: Vec<usize>,
}

impl Packed {
    /// Each layer gets a multiple of `together` tasks. A part holds at most `max_tasks`, or that many.
    pub(super) fn split(
        response: &SkyResponse,
        layers: &[Layer],
        together: usize,
        max_tasks: usize,
    ) -> Vec<Self> {
        let mut parts: Vec<Self> = Vec::new();
        for layer in layers {
            let (stride, mut record) = (layer.stride(response), None);
            for pixels in layer.pixels.chunks(together * TASK_PIXELS * stride) {
                if (parts.last()).is_none_or(|part| part.tasks.len() + together > max_tasks) {
                    parts.push(Self::default());
                    record = None;
                }
                let part = parts.last_mut().expect("there is room in one");
                let record = *record.get_or_insert_with(|| {
                    let first = part.layers.len();
                    push_layer(&mut part.layers, response, layer);
                    first as u32
                });
                let tasks = pixels
                    .chunks(TASK_PIXELS * stride)
                    .chain(std::iter::repeat(&[][..]));
                (tasks.take(together)).for_each(|pixels| part.push_task(record, stride, pixels));
            }
        }
        parts
    }

    fn push_task(&mut self, layer: u32, stride: usize, pixels: &[C32]) {
        let start = self.pixels.len();
        self.pixels.resize(start + stride, Eight::zeroed());
        for (member, pixel) in pixels.chunks(stride).enumerate() {
            for (eight, value) in self.pixels[start..].iter_mut().zip(pixel) {
                (eight.re[member], eight.im[member]) = (value.re, value.im);
            }
        }
        self.tasks.push(Task {
            layer,
            pixels: start as u32,
        });
        self.filled.push(pixels.len() / stride);
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.layers[..]) + size_of_val(&self.tasks[..]) + size_of_val(&self.pixels[..])
    }

    /// The shader's results without those of the padding.
    pub(super) fn unpad<'a>(&'a self, padded: &'a [Peak]) -> impl Iterator<Item = &'a Peak> {
        let tasks = padded.chunks(TASK_PIXELS).zip(&self.filled);
        tasks.flat_map(|(peaks, &filled)| &peaks[..filled])
    }
}
