//! The scan on the CPU's vector units. The instruction set is chosen once, at run time.
//!
//! [`lattice`] serves a sphere from nside 32, [`dense`] a coarser grid and two or three interferometers
//! without taps, and [`tapped`] the rest. Threads take fixed shares of a layer, so their number cannot
//! change a result. Where two directions tie within f32 rounding, the kernels may name either.

mod basis;
mod dense;
mod lanes;
mod lattice;
mod table;
mod tapped;

use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};
use num_complex::Complex32 as C32;
use rayon::prelude::*;

use super::{Effort, Layer, MAX_CHANNELS, Peak, SkyResponse};
use crate::monitor::proceed;
use crate::{Monitor, Result};
use basis::Weights;
pub(crate) use lanes::{Best, Complex, Real, exp, ln, load};
use lattice::Lattice;
use table::Table;
pub(crate) use table::{LANES, Row};

/// A sphere's search channels.
const MODES: usize = 5;

/// The most pixels that a thread takes at once. They fit the second-level cache, and building the
/// layer's table again for each share costs about 1%.
const SHARE: usize = 960;

/// Fewer pixels do not repay the measurement of a lattice's remainders.
const LATTICE_PIXELS: usize = 16;

/// An instruction set that this CPU has.
#[derive(Clone, Copy)]
pub(crate) struct InstructionSet {
    name: &'static str,
    level: Level,
}

impl InstructionSet {
    /// The best comes first.
    pub(crate) fn available() -> Vec<Self> {
        let best = Level::new();
        let candidates = [
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            ("AVX-512", best.as_avx512().map(Level::Avx512)),
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            ("AVX2", best.as_avx2().map(Level::Avx2)),
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            ("SSE4.2", best.as_sse4_2().map(Level::Sse4_2)),
            #[cfg(target_arch = "aarch64")]
            ("NEON", best.as_neon().map(Level::Neon)),
            ("baseline", Some(Level::baseline())),
        ];
        let found = candidates
            .into_iter()
            .filter_map(|(name, level)| Some((name, level?)));
        found.map(|(name, level)| Self { name, level }).collect()
    }

    pub(crate) fn best() -> Self {
        Self::available()[0]
    }

    pub(crate) fn name(self) -> &'static str {
        self.name
    }

    pub(crate) fn level(self) -> Level {
        self.level
    }

    /// Runs nothing but independent multiply-adds for a millisecond or so, and returns the
    /// floating-point operations in a second.
    pub(crate) fn fma_rate(self) -> f64 {
        dispatch!(self.level, simd => fma_rate(simd))
    }
}

#[inline(always)]
fn fma_rate<S: Simd>(simd: S) -> f64 {
    // Enough chains to hide the latency of two units, yet few enough for sixteen registers.
    const CHAINS: usize = 12;
    const ROUNDS: usize = 500_000;
    let mut sums = black_box([S::f32s::splat(simd, 1.0); CHAINS]);
    let [factor, term] = black_box([S::f32s::splat(simd, 0.5); 2]);
    let start = Instant::now();
    for _ in 0..ROUNDS {
        for sum in &mut sums {
            *sum = sum.mul_add(factor, term);
        }
    }
    let mut total = term;
    for sum in sums {
        total += sum;
    }
    black_box(total);
    (2 * CHAINS * ROUNDS * S::f32s::LEN) as f64 / start.elapsed().as_secs_f64()
}

pub(super) struct Cpu {
    response: Arc<SkyResponse>,
    table: Table,
    /// For a lone sphere.
    lattice: Option<Lattice>,
    instructions: InstructionSet,
}

impl Cpu {
    pub(super) fn new(response: Arc<SkyResponse>, instructions: InstructionSet) -> Self {
        let is_sphere = response.sites().len() == 1 && response.channels() == MODES;
        Self {
            table: Table::of(&response),
            lattice: is_sphere.then(|| Lattice::new(&response)).flatten(),
            response,
            instructions,
        }
    }

    pub(super) fn name(&self) -> &'static str {
        self.instructions.name
    }

    /// Fills `peaks`, and returns the time that the threads spent, summed.
    pub(super) fn scan(
        &self,
        layers: &[Layer],
        effort: Effort,
        mut peaks: &mut [Peak],
        monitor: &dyn Monitor,
    ) -> Result<Duration> {
        let mut shares = Vec::new();
        for layer in layers {
            let stride = layer.stride(&self.response);
            for pixels in layer.pixels.chunks(SHARE * stride) {
                let (own, rest) = peaks.split_at_mut(pixels.len() / stride);
                shares.push((layer, pixels, own));
                peaks = rest;
            }
        }
        // Shares differ in cost a thousandfold, so each must be free to move to an idle thread.
        let shares = shares.into_par_iter().with_max_len(1);
        shares
            .map(|(layer, pixels, peaks)| {
                let start = Instant::now();
                self.scan_share(layer, effort, pixels, peaks);
                let spent = start.elapsed();
                if spent > Duration::from_millis(1) {
                    proceed(monitor)?;
                }
                Ok(spent)
            })
            .sum()
    }

    fn scan_share(&self, layer: &Layer, effort: Effort, pixels: &[C32], peaks: &mut [Peak]) {
        let pays = effort == Effort::Exhaustive && peaks.len() >= LATTICE_PIXELS;
        if let Some(lattice) = self.lattice.as_ref().filter(|_| pays) {
            return self.on_lattice(lattice, layer, pixels, peaks);
        }
        let has_taps = layer.reach.iter().any(|&reach| reach > 0);
        match (self.response.channels(), has_taps) {
            (2, false) => self.dense::<2>(layer, pixels, peaks),
            (3, false) => self.dense::<3>(layer, pixels, peaks),
            (MODES, false) => self.dense::<MODES>(layer, pixels, peaks),
            (2, true) => self.tapped::<2>(layer, pixels, peaks),
            (3, true) => self.tapped::<3>(layer, pixels, peaks),
            _ => self.tapped::<MAX_CHANNELS>(layer, pixels, peaks),
        }
    }

    #[inline(never)]
    fn on_lattice(&self, lattice: &Lattice, layer: &Layer, pixels: &[C32], peaks: &mut [Peak]) {
        #[inline(always)]
        fn scan<S: Simd>(
            simd: S,
            lattice: &Lattice,
            weights: &Weights<MODES>,
            pixels: &[C32],
            peaks: &mut [Peak],
        ) {
            if const { S::f32s::LEN == table::LANES } {
                lattice::scan::<S, 4>(simd, lattice, weights, pixels, peaks)
            } else {
                lattice::scan::<S, 1>(simd, lattice, weights, pixels, peaks)
            }
        }
        let weights = Weights::new(&self.response, layer);
        dispatch!(self.instructions.level, simd => scan(simd, lattice, &weights, pixels, peaks));
    }

    #[inline(never)]
    fn dense<const N: usize>(&self, layer: &Layer, pixels: &[C32], peaks: &mut [Peak]) {
        let weights = Weights::<N>::new(&self.response, layer);
        dispatch!(self.instructions.level, simd => dense::scan(simd, &self.table, &weights, pixels, peaks));
    }

    #[inline(never)]
    fn tapped<const N: usize>(&self, layer: &Layer, pixels: &[C32], peaks: &mut [Peak]) {
        let weights = Weights::<N>::new(&self.response, layer);
        dispatch!(self.instructions.level, simd => tapped::scan(simd, &self.table, &weights, pixels, peaks));
    }
}
