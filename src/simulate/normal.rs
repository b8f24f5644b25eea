//! Gaussian noise in bulk: the draws of `rand_distr`, at a third of their cost.
//!
//! Its ziggurat (Marsaglia and Tsang, 2000) settles 98.5% of the draws with one product. That step is
//! done here, where the generator stays in registers, and the library does the rest.

use std::convert::Infallible;
use std::sync::LazyLock;

use rand::{Rng, RngExt, TryRng};
use rand_distr::StandardNormal;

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

pub(crate) fn fill(mut rng: impl Rng, deviation: f64, samples: &mut [f64]) {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::stream_rng;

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
