//! What a block takes from its whitened stretch.

use num_complex::Complex64 as C64;

use super::Block;
use crate::condition::convolution::add_shifted;
use crate::condition::{Band, keep_between};
use crate::{GpsTime, Span};

/// A block's series fade in and out over this long.
const FADE_S: f64 = 0.25;

/// The start of the block in which `core` is searched.
pub(in crate::condition) fn block_start(core: Span) -> GpsTime {
    GpsTime::from_seconds(core.start.floor_seconds()) - Block::PADDING_S
}

/// The `duration_s` from `start` on of `series`, which begin at `first`. Their ends are faded.
pub(in crate::condition) fn excerpt(
    band: &Band,
    first: GpsTime,
    series: &[Vec<C64>],
    start: GpsTime,
    duration_s: f64,
) -> Vec<Vec<C64>> {
    let (len, fade) = (band.samples(duration_s), FADE_S * band.rate_hz);
    let place = ((first - start) * band.rate_hz).round() as isize;
    let cut = |stream: &Vec<C64>| {
        let mut part = vec![C64::ZERO; len];
        add_shifted(&mut part, stream, place);
        keep_between(&mut part, fade, len as f64 - fade, fade);
        part
    };
    series.iter().map(cut).collect()
}
