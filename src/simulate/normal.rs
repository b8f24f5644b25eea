//! Gaussian noise in bulk.

use std::convert::Infallible;
use std::sync::LazyLock;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u32x16};
use num_complex::Complex64 as C64;
use rand::{Rng, RngExt, TryRng};
use rand_distr::StandardNormal;

use crate::sky::{Complex, LANES, Real, ln};

/// The half widths of 256 layers of equal area under exp(−x²/2), from the base up.
static WIDTHS: LazyLock<[f64; 257]> = LazyLock::new(|| {
    const TAIL: f64 = 3.654_152_885_361_009;
    const AREA: f64 = 0.004_928_673_233_99;
    let (height, mut widths) = (|x: f64| (-0.5 * x * x).exp(), [0.0; 257]);
    (widths[0], widths[1]) = (AREA / height(TAIL), TAIL);
    for layer in 1..255 {
        widths[layer + 1] = (-2.0 * (AREA / widths[layer] + height(widths[layer])).ln()).sqrt();
    }
    widths
});

/// A generator whose last word has been put back.
struct Rewound<R>(Option<u64>, R);

impl<R: Rng> TryRng for Rewound<R> {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        self.1.try_next_u32()
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.0.take().unwrap_or_else(|| self.1.next_u64()))
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.1.try_fill_bytes(bytes)
    }
}

/// The draws of `rand_distr`, at a third of their cost. Its ziggurat (Marsaglia and Tsang, 2000)
/// settles 98.5% of them with one product. That step is done here, where the generator stays in
/// registers, and the library does the rest.
pub(super) fn fill(mut rng: impl Rng, deviation: f64, samples: &mut [f64]) {
    let widths = &*WIDTHS;
    for sample in samples {
        let word = rng.next_u64();
        let layer = usize::from(word as u8);
        // From −1 to 1.
        let mut draw = (f64::from_bits(word >> 12 | 2_f64.to_bits()) - 3.0) * widths[layer];
        if draw.abs() >= widths[layer + 1] {
            let mut rewound = Rewound(Some(word), rng);
            draw = rewound.sample(StandardNormal);
            rng = rewound.1;
        }
        *sample = deviation * draw;
    }
}

/// Complex numbers with unit variance in each part, in single precision, by Box and Muller's transform
/// (doi:10.1214/aoms/1177706645). None exceeds 5.9, so they serve for bins that are summed in numbers.
pub(crate) fn complex(rng: &mut impl Rng, len: usize) -> Vec<C64> {
    let seeds: [[u32; LANES]; 4] = std::array::from_fn(|_| std::array::from_fn(|_| rng.next_u32()));
    let mut draws = Vec::with_capacity(len.next_multiple_of(LANES));
    dispatch!(Level::new(), simd => {
        let mut state = seeds.map(|words| u32x16::from_slice(simd, &words));
        while draws.len() < len {
            let radius = (ln(uniform(&mut state)) * -2.0).max(0.0).sqrt();
            let Complex { re, im } = Complex::phasor(simd, uniform(&mut state)).scaled(radius);
            let (low, high) = re.interleave(im);
            let mut parts = [0.0; 2 * LANES];
            for lane in 0..LANES {
                (parts[lane], parts[LANES + lane]) = (f64::from(low[lane]), f64::from(high[lane]));
            }
            draws.extend_from_slice(bytemuck::cast_slice(&parts));
        }
    });
    draws.truncate(len);
    draws
}

/// Above 0 and up to 1, from a xoshiro128++ in each lane (Blackman and Vigna, arXiv:1805.01407).
#[inline(always)]
fn uniform<S: Simd>(state: &mut [u32x16<S>; 4]) -> Real<S> {
    let [a, b, c, d] = *state;
    let (sum, mixed) = (a + d, d ^ b);
    let word = ((sum << 7) | (sum >> 25)) + a;
    *state = [
        a ^ mixed,
        b ^ c ^ a,
        c ^ a ^ (b << 9),
        (mixed << 11) | (mixed >> 21),
    ];
    let whole: Real<S> = (word >> 8).to_float();
    (whole + 0.5) * (1.0 / 16_777_216.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::stream_rng;

    #[test]
    fn complex_draws_are_those_of_the_librarys_generator_in_double_precision() {
        use rand::SeedableRng;
        let (draws, mut rng) = (complex(&mut stream_rng(1, [2]), 1000), stream_rng(1, [2]));
        let seeds: Vec<u32> = (0..4 * LANES).map(|_| rng.next_u32()).collect();
        for lane in 0..LANES {
            let words = [0, 1, 2, 3].map(|word| seeds[word * LANES + lane].to_le_bytes());
            let mut own = rand_xoshiro::Xoshiro128PlusPlus::from_seed(bytemuck::cast(words));
            let mut uniform = || (f64::from(own.next_u32() >> 8) + 0.5) / f64::from(1 << 24);
            for draw in draws.iter().skip(lane).step_by(LANES) {
                let radius = (-2.0 * uniform().ln()).sqrt();
                let truth = C64::from_polar(radius, std::f64::consts::TAU * uniform());
                assert!((draw - truth).norm() < 1e-5, "{draw} {truth}");
            }
        }
    }

    #[test]
    fn the_draws_are_the_librarys() {
        let (mut samples, mut rng) = (vec![0.0; 100_000], stream_rng(1, [2]));
        fill(stream_rng(1, [2]), 3.0, &mut samples);
        assert!(
            samples
                .iter()
                .all(|x| (x - 3.0 * rng.sample::<f64, _>(StandardNormal)).abs() < 1e-10)
        );
    }
}
