//! What the sums need of a patch: Σ d d† over its time, in each of its layers.

use std::f32::consts::FRAC_1_SQRT_2;

use bytemuck::{Pod, Zeroable};
use num_complex::Complex32 as C32;

use crate::sky::MAX_CHANNELS;

/// Where a patch's pixels are. Twin: `Extent` in the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Extent {
    pub(super) sheet: u32,
    pub(super) length: u32,
    /// Each channel's first pixel. A layer wraps around.
    pub(super) starts: [u32; MAX_CHANNELS],
}

impl Extent {
    /// Fills `features` for one `layer` of `pixels`, which are `[channel][layer][time]` with `len`
    /// times. `levels` are what noise gives. Twin: `products` in the shader.
    pub(super) fn products(
        &self,
        (pixels, len): (&[Vec<C32>], usize),
        layer: usize,
        levels: &[f64],
        features: &mut [f32],
    ) {
        match pixels.len() {
            2 => self.of::<2>(pixels, len, layer, levels, features),
            3 => self.of::<3>(pixels, len, layer, levels, features),
            5 => self.of::<5>(pixels, len, layer, levels, features),
            _ => self.of::<MAX_CHANNELS>(pixels, len, layer, levels, features),
        }
    }

    /// `N` channels, so that the sums stay in registers, except that the most serves any number.
    fn of<const N: usize>(
        &self,
        pixels: &[Vec<C32>],
        len: usize,
        layer: usize,
        levels: &[f64],
        features: &mut [f32],
    ) {
        let channels = if N == MAX_CHANNELS {
            pixels.len().min(N)
        } else {
            N
        };
        let rows: [&[C32]; N] =
            std::array::from_fn(|c| &pixels[c.min(channels - 1)][layer * len..][..len]);
        let mut sums = [[C32::ZERO; N]; N];
        for step in 0..self.length as usize {
            let mut d = [C32::ZERO; N];
            for c in 0..channels {
                d[c] = rows[c][(self.starts[c] as usize + step) & (len - 1)];
            }
            for row in 0..channels {
                sums[row][row].re += d[row].norm_sqr();
                for column in 0..row {
                    sums[row][column] += d[row] * d[column].conj();
                }
            }
        }
        for (row, sums) in sums[..channels].iter().enumerate() {
            let own = &mut features[row * row..][..2 * row + 1];
            own[0] = 0.5 * sums[row].re - levels[row] as f32 * self.length as f32;
            for (parts, sum) in own[1..].as_chunks_mut().0.iter_mut().zip(sums) {
                *parts = [FRAC_1_SQRT_2 * sum.re, FRAC_1_SQRT_2 * sum.im];
            }
        }
    }
}
