//! The track of a loud inspiral, from the products of its spectrum at two frequencies.
//!
//! For a spectrum z(f) = a(f) exp(−2πi φ(f)), the phase of z(f + Δ) z*(f) is −2πΔ times the time at
//! which the burst passes f. So the right track φ maximises
//!
//! ```text
//! |Σ z(f + Δ) z*(f) exp(2πi [φ(f + Δ) − φ(f)])|
//! ```
//!
//! A short lag Δ has one broad peak, and each longer one sharpens it (Peleg and Friedlander,
//! doi:10.1109/78.403349).

use num_complex::Complex64 as C64;

use super::envelope::{Envelope, PHASE_TERMS};
use super::strip::{Strip, Subband};
use crate::transform::track::Track;

/// The tracks on each side of the best so far, and the turns between them at one lag.
const TRACKS: i32 = 24;
const STEP_TURNS: f64 = 0.1;
/// From one lag to the next.
const GROWTH: usize = 6;
/// The share of the signal's power that the products must keep.
const LEAST_COHERENCE: f64 = 0.4;

/// The rising track that `cells` of `strip` follow within the spread of `envelope`, if there is one.
pub(super) fn lagged_track(envelope: &Envelope, strip: &Strip, cells: &[Subband]) -> Option<Track> {
    let (bases, (band_hz, mut sweep_s)) = (strip.bases(), envelope.central_sweep());
    let amplitudes = envelope.amplitudes(cells.iter().map(|cell| cell.frequency_hz));
    let each = || cells.iter().zip(amplitudes.iter().map(|a| a.norm_sqr()));
    let power: f64 = each()
        .map(|(cell, a2)| a2 * (cell.overlap.norm_squared() - 2.0 * cell.normal.trace()))
        .sum();
    let lags = std::iter::successors(Some(1), |lag| Some(lag * GROWTH));
    let mut found = None;
    for lag in lags.take_while(|&lag| lag as f64 * strip.step_hz < envelope.bandwidth_hz) {
        let products: Vec<C64> = (each().zip(each().skip(lag)))
            .map(|((low, a2), (high, b2))| low.overlap.dotc(&high.overlap) * (a2 * b2).sqrt())
            .collect();
        // The first term is a time, which turns all products alike.
        let change = |(low, high): (&[f64; PHASE_TERMS], &[f64; PHASE_TERMS])| {
            std::array::from_fn(|i| if i == 0 { 0.0 } else { high[i] - low[i] })
        };
        let changes: Vec<_> = bases
            .iter()
            .zip(bases.iter().skip(lag))
            .map(change)
            .collect();
        let height = |sweep_s: f64| {
            let trial = Envelope {
                track: Some(Track::with_sweep(sweep_s, band_hz)),
                bend_s_per_hz: None,
                ..*envelope
            };
            let terms = (products.iter()).zip(strip.phases_left(trial.phase_terms(0.0), &changes));
            (terms.map(|(a, b)| a * b).sum::<C64>().norm(), sweep_s)
        };
        let step_s = STEP_TURNS / (lag as f64 * strip.step_hz);
        let sweeps_s = (-TRACKS..=TRACKS).map(|index| sweep_s + f64::from(index) * step_s);
        let heights = sweeps_s.filter(|&sweep_s| sweep_s > 0.0).map(height);
        let best = heights.max_by(|a, b| a.0.total_cmp(&b.0))?;
        if best.0 < LEAST_COHERENCE * power {
            break;
        }
        sweep_s = best.1;
        // Up to this lag, a noise burst would keep its coherence too.
        let lag_hz = lag as f64 * strip.step_hz;
        if lag_hz > (0.25 / envelope.spread_s?).min(envelope.bandwidth_hz / GROWTH as f64) {
            found = Some(Track::with_sweep(sweep_s, band_hz));
        }
    }
    found
}
