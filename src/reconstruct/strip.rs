//! A segment reduced to the few frequency cells that one burst needs.
//!
//! Once the burst's delays and phase are taken out, its spectrum varies slowly, and neighbouring
//! bins can be summed. The louder or longer the burst, the narrower the cells, down to single bins.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64 as C64;

use super::Segment;
use super::envelope::{Envelope, PHASE_TERMS, phase_basis};
use super::geometry::Aim;
use super::lanes::phasors;
use super::pair::{Normal, Pair, collect};

pub(super) struct Strip {
    pub(super) first_hz: f64,
    pub(super) step_hz: f64,
    bins: Range<usize>,
    channels: usize,
    /// What was taken out: each member's delay, and the phase.
    pub(super) delays_s: Vec<f64>,
    pub(super) phase_terms: [f64; PHASE_TERMS],
    /// `[cell][channel]`: Σ S⁻¹x.
    weighted: Vec<C64>,
    /// `[cell][row][column]`: Σ S⁻¹.
    weights: Vec<C64>,
}

/// The widest cell that loses under half a unit of energy, (2π·width·duration)²·SNR²/12.
fn widest_cell_hz(envelope: &Envelope, duration_s: f64) -> f64 {
    6_f64.sqrt() / (TAU * duration_s * envelope.energy.max(64.0).sqrt())
}

impl Strip {
    /// For envelopes near `envelope`, at these `delays_s`. Only its phase is taken out.
    pub(super) fn for_envelopes(
        segment: &Segment,
        envelope: &Envelope,
        delays_s: Vec<f64>,
    ) -> Self {
        let wider = Envelope {
            width_hz: 1.25 * envelope.width_hz,
            ..*envelope
        };
        let bins = segment.bins_in(wider.reach_hz());
        let widest_hz = widest_cell_hz(envelope, envelope.duration_s());
        Self::new(segment, envelope, delays_s, bins, widest_hz, 20, |_| {
            C64::ONE
        })
    }

    /// For `envelope` alone, at any delays within `slack_s` of these. Its outline is taken out too.
    pub(super) fn for_directions(
        segment: &Segment,
        envelope: &Envelope,
        delays_s: Vec<f64>,
        slack_s: f64,
    ) -> Self {
        let bins = segment.bins_in(envelope.reach_hz());
        let outline = envelope.amplitudes(bins.clone().map(|bin| segment.frequency_hz(bin)));
        let heard = |(bin, a): (usize, &C64)| {
            let diagonal = segment.weight(bin).iter().step_by(segment.channels + 1);
            a.norm_sqr() * diagonal.map(|weight| weight.re).sum::<f64>()
        };
        let powers: Vec<f64> = bins.clone().zip(&outline).map(heard).collect();
        // Ends that hold half a unit of energy each are left off.
        let least = 0.5 * powers.iter().sum::<f64>() / envelope.energy;
        let faint = |powers: &mut dyn Iterator<Item = &f64>| {
            let totals = powers.scan(0.0, |total, power| {
                Some(std::mem::replace(total, *total + power) + power)
            });
            totals.take_while(|&total| total < least).count()
        };
        let kept =
            bins.start + faint(&mut powers.iter())..bins.end - faint(&mut powers.iter().rev());
        let widest_hz =
            widest_cell_hz(envelope, 1.5 * envelope.spread_s.unwrap_or(0.0)).min(0.12 / slack_s);
        Self::new(segment, envelope, delays_s, kept, widest_hz, 10, |bin| {
            outline[bin - bins.start]
        })
    }

    fn new(
        segment: &Segment,
        envelope: &Envelope,
        delays_s: Vec<f64>,
        bins: Range<usize>,
        widest_hz: f64,
        fewest_cells: usize,
        outline: impl Fn(usize) -> C64,
    ) -> Self {
        let size = ((widest_hz * segment.duration_s) as usize)
            .min(bins.len() / fewest_cells)
            .max(1);
        let (n, cells) = (segment.channels, bins.len().div_ceil(size));
        let phase_terms = envelope.phase_terms(segment.centre_s);
        let (mut weighted, mut weights) =
            (vec![C64::ZERO; cells * n], vec![C64::ZERO; cells * n * n]);
        let mut phasors: Vec<_> = delays_s
            .iter()
            .map(|&s| segment.phasors(bins.start, s))
            .collect();
        let mut phases = segment.phases(bins.clone(), phase_terms).into_iter();
        let each = weighted
            .chunks_exact_mut(n)
            .zip(weights.chunks_exact_mut(n * n));
        for ((weighted, weights), first) in each.zip(bins.clone().step_by(size)) {
            for (bin, phase) in (first..bins.end.min(first + size)).zip(&mut phases) {
                let (a, values) = (outline(bin), segment.weighted(bin));
                for (channels, phasors) in segment.whitener.members.iter().zip(&mut phasors) {
                    let turn = phase * a.conj() * phasors.next().unwrap_or_default();
                    let sums = weighted[channels.clone()].iter_mut();
                    (sums.zip(&values[channels.clone()])).for_each(|(sum, x)| *sum += x * turn);
                }
                let (sums, power) = (weights.iter_mut(), a.norm_sqr());
                (sums.zip(segment.weight(bin))).for_each(|(sum, weight)| *sum += weight * power);
            }
        }
        Self {
            first_hz: segment.frequency_hz(bins.start)
                + 0.5 * (size - 1) as f64 / segment.duration_s,
            step_hz: size as f64 / segment.duration_s,
            bins,
            channels: n,
            delays_s,
            phase_terms,
            weighted,
            weights,
        }
    }

    /// Whether the strip is wide and fine enough for `envelope`, which has moved by `later_s`.
    pub(super) fn suits(&self, segment: &Segment, envelope: &Envelope, later_s: f64) -> bool {
        let narrower = Envelope {
            width_hz: 0.95 * envelope.width_hz,
            ..*envelope
        };
        let needed = segment.bins_in(narrower.reach_hz());
        let single = self.step_hz * segment.duration_s < 1.5;
        let fine = self.step_hz < 1.5 * widest_cell_hz(envelope, envelope.duration_s())
            && later_s.abs() < envelope.duration_s();
        self.bins.start <= needed.start && needed.end <= self.bins.end && (single || fine)
    }

    pub(super) fn len(&self) -> usize {
        self.weighted.len() / self.channels
    }

    pub(super) fn frequency_hz(&self, cell: usize) -> f64 {
        self.first_hz + cell as f64 * self.step_hz
    }

    #[inline(always)]
    pub(super) fn weighted(&self, cell: usize) -> &[C64] {
        &self.weighted[cell * self.channels..][..self.channels]
    }

    #[inline(always)]
    pub(super) fn weight(&self, cell: usize) -> &[C64] {
        &self.weights[cell * self.channels.pow(2)..][..self.channels.pow(2)]
    }

    /// The [`phase_basis`] of each cell. It is dear, and only a track needs it.
    pub(super) fn bases(&self) -> Vec<[f64; PHASE_TERMS]> {
        let cells = 0..self.len();
        cells
            .map(|cell| phase_basis(self.frequency_hz(cell)))
            .collect()
    }

    /// What undoes the part of the phase `terms` that the strip has not taken out, at each of `bases`.
    pub(super) fn phases_left(
        &self,
        terms: [f64; PHASE_TERMS],
        bases: &[[f64; PHASE_TERMS]],
    ) -> Vec<C64> {
        let turns = |basis: &[f64; PHASE_TERMS]| -> f64 {
            (0..PHASE_TERMS)
                .map(|i| (terms[i] - self.phase_terms[i]) * basis[i])
                .sum()
        };
        phasors(&bases.iter().map(turns).collect::<Vec<_>>())
    }

    /// The cells as seen from `aim`, whose delays are the strip's own.
    pub(super) fn project(&self, aim: &Aim) -> Vec<Subband> {
        let patterns = &aim.patterns[..self.channels];
        let cell = |cell: usize| Subband {
            frequency_hz: self.frequency_hz(cell),
            overlap: patterns
                .iter()
                .zip(self.weighted(cell))
                .map(|(&f, &x)| collect(f, x))
                .sum(),
            normal: Normal::of(patterns, self.weight(cell)),
        };
        (0..self.len()).map(cell).collect()
    }
}

/// One cell as seen from one direction.
#[derive(Clone, Copy)]
pub(super) struct Subband {
    pub(super) frequency_hz: f64,
    pub(super) overlap: Pair,
    pub(super) normal: Normal,
}

impl Subband {
    /// With the first amplitude in the unit `polarisation`, and the second unseen.
    pub(super) fn along(self, polarisation: Pair) -> Self {
        Self {
            overlap: Pair::new(polarisation.dotc(&self.overlap), C64::ZERO),
            normal: Normal {
                plus: self.normal.energy(polarisation),
                ..Normal::default()
            },
            ..self
        }
    }
}
