//! Groups of pixels, across time, frequency and resolution, that may be one burst.

use super::pixels::Pixel;

/// Pixels join a cluster across gaps this wide, besides their own size.
const GAP_S: f64 = 0.05;
const GAP_HZ: f64 = 32.0;
/// Only the strongest pixels are clustered when the data are nothing like the noise model.
pub(crate) const MAX_PIXELS: usize = 30_000;
/// What a pixel adds to a cluster's strength for being above the threshold at all.
const PIXEL_BONUS: f64 = 8.0;

/// Pixels, strongest first.
pub(crate) struct Cluster {
    pub(crate) pixels: Vec<Pixel>,
    /// The time and frequency from which a fit starts.
    pub(crate) start: (f64, f64),
    /// The ranking statistic, if the method has its own.
    pub(crate) statistic: Option<f64>,
    /// The extent, leaving out pixels much blurrier than the strongest. Else the long pixels
    /// would tie together bursts that the short ones tell apart.
    times_s: [f64; 2],
    frequencies_hz: [f64; 2],
}

impl Cluster {
    pub(crate) fn new(seed: Pixel) -> Self {
        Self {
            pixels: vec![seed],
            start: (seed.time_s, seed.frequency_hz.into()),
            statistic: None,
            times_s: [seed.time_s; 2],
            frequencies_hz: [seed.frequency_hz.into(); 2],
        }
    }

    /// The strongest pixel.
    pub(crate) fn seed(&self) -> &Pixel {
        &self.pixels[0]
    }

    pub(crate) fn push(&mut self, pixel: Pixel) {
        let stretch =
            |range: &mut [f64; 2], value: f64| *range = [range[0].min(value), range[1].max(value)];
        let ratio = pixel.spacing_hz / self.seed().spacing_hz;
        if ratio >= 0.5 {
            stretch(&mut self.times_s, pixel.time_s);
        }
        if ratio <= 2.0 {
            stretch(&mut self.frequencies_hz, pixel.frequency_hz.into());
        }
        self.pixels.push(pixel);
    }

    fn reaches(&self, pixel: &Pixel) -> bool {
        let distance = |range: [f64; 2], value: f64| (range[0] - value).max(value - range[1]);
        let (seed, spacing_hz) = (self.seed(), pixel.spacing_hz.max(self.seed().spacing_hz));
        distance(self.times_s, pixel.time_s) <= GAP_S + 1.5 * pixel.step_s().max(seed.step_s())
            && distance(self.frequencies_hz, pixel.frequency_hz.into())
                <= GAP_HZ + 1.5 * f64::from(spacing_hz)
    }

    /// The times that it covers.
    pub(crate) fn times_s(&self) -> [f64; 2] {
        let half_s = 0.5 * self.seed().step_s();
        [self.times_s[0] - half_s, self.times_s[1] + half_s]
    }

    pub(crate) fn band_hz(&self) -> [f64; 2] {
        let half_hz = 0.5 * f64::from(self.seed().spacing_hz);
        [
            self.frequencies_hz[0] - half_hz,
            self.frequencies_hz[1] + half_hz,
        ]
    }

    /// The mean time and frequency, weighted by the statistic.
    pub(crate) fn centre(&self) -> (f64, f64) {
        let sum = |of: fn(&Pixel) -> f64| {
            self.pixels
                .iter()
                .map(|p| f64::from(p.statistic) * of(p))
                .sum::<f64>()
        };
        let total = sum(|_| 1.0);
        (
            sum(|p| p.time_s) / total,
            sum(|p| p.frequency_hz.into()) / total,
        )
    }

    /// The pixels at the seed's resolution.
    pub(crate) fn principal_pixels(&self) -> impl Iterator<Item = &Pixel> {
        self.pixels
            .iter()
            .filter(|pixel| pixel.spacing_hz == self.seed().spacing_hz)
    }

    /// The seed's statistic, and half the excess of the other pixels at its resolution, which cover
    /// the data twice. A burst that is spread thinly can pass with it.
    pub(crate) fn strength(&self, pixel_threshold: f64) -> f64 {
        let excess = |pixel: &Pixel| f64::from(pixel.statistic) - pixel_threshold + PIXEL_BONUS;
        f64::from(self.seed().statistic)
            + 0.5 * self.principal_pixels().skip(1).map(excess).sum::<f64>()
    }
}

/// Puts the strongest first, in an order that does not depend on how the pixels were found.
pub(crate) fn rank(pixels: &mut Vec<Pixel>) {
    pixels.sort_by(|a, b| {
        let place = |p: &Pixel| {
            (
                p.spacing_hz.to_bits(),
                p.frequency_hz.to_bits(),
                p.time_s.to_bits(),
            )
        };
        b.statistic
            .total_cmp(&a.statistic)
            .then(place(a).cmp(&place(b)))
    });
    pixels.truncate(MAX_PIXELS);
}

/// Each pixel, strongest first, joins the strongest cluster that reaches it, or starts its own.
/// Pieces of one burst that stay apart here are united when it is reconstructed.
pub(crate) fn cluster(mut pixels: Vec<Pixel>) -> Vec<Cluster> {
    rank(&mut pixels);
    let mut clusters: Vec<Cluster> = Vec::new();
    for pixel in pixels {
        match clusters.iter_mut().find(|cluster| cluster.reaches(&pixel)) {
            Some(cluster) => cluster.push(pixel),
            None => clusters.push(Cluster::new(pixel)),
        }
    }
    clusters
}
