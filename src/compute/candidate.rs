//! What the evidence says of a place that may hold a burst.

use num_complex::Complex64 as C64;

use crate::Direction;
use crate::transform::track::Track;

/// A region of the time-frequency plane from which a fit can start.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Seed {
    /// When it passes `frequency_hz` at the first member, from the block's start.
    pub(crate) time_s: f64,
    pub(crate) frequency_hz: f64,
    pub(crate) height_hz: f64,
    /// `None` for a single pixel.
    pub(crate) length_s: Option<f64>,
    pub(crate) track: Option<Track>,
    /// Its SNR².
    pub(crate) energy: f64,
}

/// Where a fit may start, and the times that it then needs.
#[derive(Clone, Copy)]
pub(crate) struct Start {
    pub(crate) seed: Seed,
    pub(crate) times_s: [f64; 2],
}

/// A pixel of a detector at one site.
#[derive(Clone)]
pub(crate) struct ModePixel {
    /// Its layer's whitening matrix, row by row.
    pub(crate) whitener: Vec<C64>,
    /// Whitened; real for wavelet packets.
    pub(crate) amplitudes: Vec<C64>,
}

impl ModePixel {
    pub(crate) fn energy(&self) -> f64 {
        self.amplitudes.iter().map(C64::norm_sqr).sum()
    }
}

/// A place that may hold a burst. Times count from the block's start.
#[derive(Clone, Default)]
pub(crate) struct Candidate {
    pub(crate) slide: usize,
    /// The time by which its slide's offsets are reckoned.
    pub(crate) anchor_s: f64,
    /// The logarithm of the Bayes factor for a burst in one second, unless the method has none.
    pub(crate) log_evidence: Option<f64>,
    /// Its terms: each one's plane, sheet, shape and column, and its logarithm.
    pub(crate) terms: Vec<([u32; 4], f64)>,
    /// The ranking statistic, if the method has its own.
    pub(crate) statistic: Option<f64>,
    /// It is surely a burst, or a part of one, and so must stay out of its neighbours' fits.
    pub(crate) is_certain: bool,
    /// What it covers.
    pub(crate) times_s: [f64; 2],
    pub(crate) band_hz: [f64; 2],
    /// The mean of its energy in time, and the standard deviation.
    pub(crate) mean_time_s: f64,
    pub(crate) duration_s: f64,
    /// Its SNR², as far as its tiles hold it.
    pub(crate) energy: f64,
    /// The most probable one on the grid, if a sky was scanned.
    pub(crate) direction: Option<Direction>,
    /// The most probable comes first.
    pub(crate) starts: Vec<Start>,
    /// Twice the strongest pixel's log likelihood, or 0 if only sums over pixels stand out.
    pub(crate) peak_pixel: f64,
    /// The number of pixels that stand out.
    pub(crate) pixels: usize,
    /// For one site: the strongest, and those of its resolution that hardly overlap it.
    pub(crate) mode_pixels: Vec<ModePixel>,
    /// The step of its pixels, if it may be their window's ringing from a louder burst.
    pub(crate) ringing_s: Option<f64>,
}

impl Candidate {
    /// What `tile` has of its evidence.
    pub(crate) fn share_of(&self, tile: [u32; 4]) -> Option<f64> {
        let (_, log_term) = self.terms.iter().find(|term| term.0 == tile)?;
        Some((log_term - self.log_evidence?).exp())
    }

    pub(crate) fn overlaps(&self, times_s: [f64; 2], band_hz: [f64; 2]) -> bool {
        gap(self.times_s, times_s) <= 0.0 && gap(self.band_hz, band_hz) <= 0.0
    }

    /// Whether it may be the ringing of a burst of `energy` that takes up `times_s`.
    pub(crate) fn could_ring_from(&self, energy: f64, times_s: [f64; 2]) -> bool {
        let apart_s = gap(self.times_s, times_s);
        (self.ringing_s).is_some_and(|step_s| ringing(energy, apart_s, step_s) > self.peak_pixel)
    }
}

/// Whether something that covers `own_hz` could be a burst within `band_hz`. What is over eight times
/// as wide holds such a burst with far more noise than it needs.
pub(crate) fn could_be_within(own_hz: [f64; 2], band_hz: [f64; 2]) -> bool {
    gap(own_hz, band_hz) <= 0.0 && own_hz[1] - own_hz[0] <= 8.0 * (band_hz[1] - band_hz[0])
}

/// The distance between two intervals, which is negative if they overlap.
pub(super) fn gap(a: [f64; 2], b: [f64; 2]) -> f64 {
    a[0].max(b[0]) - a[1].min(b[1])
}

/// The most that a burst of `energy` leaves `apart_s` away, through a filter whose amplitude falls
/// as the cube of the time beyond `scale_s`.
pub(super) fn ringing(energy: f64, apart_s: f64, scale_s: f64) -> f64 {
    2.0 * energy / (1.0 + apart_s.max(0.0) / scale_s).powi(6)
}
