//! Packs the pixels of many layers into the buffers of one submission.

use bytemuck::{Pod, Zeroable};
use num_complex::Complex32 as C32;

use crate::sky::{Layer, Peak, SkyResponse};

/// The pixels of a task. Twin: `PIXELS` in the shader.
pub(super) const TASK_PIXELS: usize = 8;

/// Where a task's layer and pixels start. Twin: `Task` in the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Task {
    layer: u32,
    pixels: u32,
}

/// One tap of one channel, for each pixel of a task. Twin: `Eight` in the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Eight {
    re: [f32; TASK_PIXELS],
    im: [f32; TASK_PIXELS],
}

#[derive(Default)]
pub(super) struct Batch {
    /// For each layer: (frequency, tap rate), (turns in a tap, 0), then each channel's (reach,
    /// place of its middle tap in a pixel), then the whitener.
    pub layers: Vec<[f32; 2]>,
    pub tasks: Vec<Task>,
    pub pixels: Vec<Eight>,
    /// How many of each task's pixels are not padding.
    filled: Vec<u8>,
}

impl Batch {
    /// Batches of at most `max_tasks` tasks, whose buffers fit `max_bytes` if a single task does.
    pub(super) fn split<'a>(
        response: &'a SkyResponse,
        layers: &'a [Layer],
        max_tasks: usize,
        max_bytes: usize,
    ) -> impl Iterator<Item = Self> + 'a {
        let tasks = layers.iter().flat_map(|layer| {
            let stride = layer.stride(response);
            layer
                .pixels
                .chunks(TASK_PIXELS * stride)
                .map(move |pixels| (layer, stride, pixels))
        });
        let mut tasks = tasks.peekable();
        let channels = response.channels();
        let layer_bytes = (2 + channels + channels * channels) * size_of::<[f32; 2]>();
        std::iter::from_fn(move || {
            let mut batch = Self::default();
            let mut current = None;
            let mut record = 0;
            while let Some((layer, stride, pixels)) = tasks.next_if(|&(_, stride, _)| {
                let bytes =
                    batch.bytes() + layer_bytes + size_of::<Task>() + stride * size_of::<Eight>();
                batch.tasks.is_empty() || (batch.tasks.len() < max_tasks && bytes <= max_bytes)
            }) {
                if current.replace(std::ptr::from_ref(layer)) != Some(layer) {
                    record = batch.push_layer(response, layer);
                }
                batch.push_task(record, stride, pixels);
            }
            (!batch.tasks.is_empty()).then_some(batch)
        })
    }

    fn push_layer(&mut self, response: &SkyResponse, layer: &Layer) -> u32 {
        let record = self.layers.len() as u32;
        self.layers
            .push([layer.frequency_hz as f32, layer.tap_rate_hz()]);
        self.layers.push([layer.turns_per_tap(), 0.0]);
        let mut start = 0;
        for (members, &reach) in response.sites().iter().zip(&layer.reach) {
            for _ in members.clone() {
                self.layers.push([reach as f32, (start + reach) as f32]);
                start += 2 * reach + 1;
            }
        }
        self.layers
            .extend(layer.unit_whitener().map(|w| [w.re, w.im]));
        record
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
        self.filled.push((pixels.len() / stride) as u8);
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.layers[..]) + size_of_val(&self.tasks[..]) + size_of_val(&self.pixels[..])
    }

    /// The shader's results without those of the padding.
    pub(super) fn unpad<'a>(&'a self, padded: &'a [Peak]) -> impl Iterator<Item = &'a Peak> {
        let tasks = padded.chunks(TASK_PIXELS).zip(&self.filled);
        tasks.flat_map(|(peaks, &filled)| &peaks[..filled.into()])
    }
}
