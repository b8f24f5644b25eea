//! A block for each gated burst, so that no other block's end cuts a long one in two.

use num_complex::Complex64 as C64;

use super::excerpt::{block_start, excerpt};
use super::rearranged::FADE_S;
use super::{Block, Spectra};
use crate::condition::keep_between;
use crate::{GpsTime, Span};

/// Of the time that a gate leaves in its block, this share comes before it, for an inspiral.
const LEAD_SHARE: f64 = 0.75;

/// A whitened stretch with the bursts that its gates have taken out.
pub(crate) struct Ungated {
    /// The time of sample 0.
    pub(in crate::condition) start: GpsTime,
    pub(in crate::condition) series: Vec<Vec<C64>>,
    pub(in crate::condition) settled: Vec<Span>,
    pub(in crate::condition) gates: Vec<Span>,
}

impl Block {
    /// For each gate in its core: a block around that with the burst left in, and as much of the
    /// gate as that holds.
    pub(crate) fn opened_gates(&self) -> impl Iterator<Item = (Self, Span)> {
        let each = (self.ungated.iter()).flat_map(|all| all.gates.iter().map(move |g| (all, *g)));
        each.filter_map(|(all, gate)| all.opened(gate, self))
    }
}

impl Ungated {
    fn opened(&self, gate: Span, block: &Block) -> Option<(Block, Span)> {
        let (whitener, duration_s) = (&block.spectra.whitener, block.spectra.duration_s);
        let own = gate.intersection(block.core)?;
        let core = core_around(gate, own, duration_s - 2.0 * Block::PADDING_S);
        let (band, start) = (whitener.band, block_start(core));
        let all = Span::new(start, start + duration_s);
        let others = Vec::from_iter(self.gates.iter().copied().filter(|other| *other != gate));
        // Its data end at the next gates, which may hold louder bursts.
        let between = all.without(others.iter().copied());
        let open = between.iter().find(|span| span.contains(own.start))?;
        let [first, end] = [open.start, open.end].map(|time| (time - start) * band.rate_hz);
        let mut series = excerpt(&band, self.start, &self.series, start, duration_s);
        (series.iter_mut()).for_each(|own| keep_between(own, first, end, FADE_S * band.rate_hz));
        let opened = Block {
            spectra: Spectra::of_series(whitener.clone(), start, duration_s, &series),
            series: series.into(),
            core,
            live: core.clip(&[&self.settled[..], &[gate]].concat()),
            gates: all.clip(&others),
            ungated: None,
        };
        Some((opened, gate.intersection(all)?))
    }
}

/// The `core_s` from a whole second that hold most of `gate`, and all of its part `own`.
fn core_around(gate: Span, own: Span, core_s: f64) -> Span {
    let wanted = gate.start - LEAD_SHARE * (core_s - gate.duration_s());
    let whole = |time: GpsTime| GpsTime::from_seconds(time.floor_seconds());
    let start = whole(wanted.max(own.end - core_s + 1.0).min(own.start));
    Span::new(start, start + core_s)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn a_gate_is_cut_only_if_no_core_could_hold_it(
            first_s in 0.0..100.0_f64,
            gate_s in 0.2..150.0_f64,
            share in 0.0..1.0_f64,
        ) {
            let start = GpsTime::from_seconds(1000) + first_s;
            let gate = Span::new(start, start + gate_s);
            let searched = GpsTime::from_seconds((start + share * gate_s).floor_seconds());
            let own = gate.intersection(Span::new(searched, searched + 56.0)).unwrap();
            let core = core_around(gate, own, 56.0);
            let wanted = if gate_s < 52.0 { gate } else { own };
            prop_assert_eq!(core.intersection(wanted), Some(wanted));
        }
    }
}
