//! The data as seen from one direction: two polarisations at each frequency.

use num_complex::Complex64 as C64;

use super::Segment;
use super::geometry::Aim;
use super::pair::{Normal, Pair, collect, respond};

/// For a strain h(f), twice the log likelihood is Σ 2 Re(h†·overlap) − h†·normal·h.
pub(super) struct Projection {
    aim: Aim,
    /// When the wave reaches each member, after the reference time of the waveform.
    pub(super) delays_s: Vec<f64>,
    /// F†S⁻¹x.
    pub(super) overlaps: Vec<Pair>,
    /// F†S⁻¹F.
    pub(super) normals: Vec<Normal>,
}

/// The delays of `aim` after their mean, taken with `shares` that add up to one.
pub(super) fn relative_delays<'a>(
    aim: &'a Aim,
    shares: &'a [f64],
) -> impl Iterator<Item = f64> + 'a {
    let mean: f64 = aim
        .delays_s
        .iter()
        .zip(shares)
        .map(|(delay, share)| delay * share)
        .sum();
    aim.delays_s[..shares.len()]
        .iter()
        .map(move |delay| delay - mean)
}

impl Projection {
    pub(super) fn new(segment: &Segment, aim: &Aim, shares: &[f64]) -> Self {
        let patterns = &aim.patterns[..segment.channels];
        let delays_s: Vec<f64> = relative_delays(aim, shares).collect();
        let mut overlaps = vec![Pair::zeros(); segment.bins()];
        for (channels, &delay_s) in segment.whitener.members.iter().zip(&delays_s) {
            for ((bin, sum), phasor) in overlaps
                .iter_mut()
                .enumerate()
                .zip(segment.phasors(0, delay_s))
            {
                let weighted = segment.weighted(bin);
                *sum += channels
                    .clone()
                    .map(|c| collect(patterns[c], weighted[c]))
                    .sum::<Pair>()
                    * phasor;
            }
        }
        // The members' noises are independent, so the delays cancel here.
        let normals = (0..segment.bins())
            .map(|bin| Normal::of(patterns, segment.weight(bin)))
            .collect();
        Self {
            aim: aim.clone(),
            delays_s,
            overlaps,
            normals,
        }
    }

    /// What `strain` leaves in each search channel, delays included: `[channel][bin]`.
    pub(super) fn response(&self, segment: &Segment, strain: &[Pair]) -> Vec<Vec<C64>> {
        let members = segment.whitener.members.iter().zip(&self.delays_s);
        let channels =
            members.flat_map(|(channels, &delay_s)| channels.clone().map(move |c| (c, delay_s)));
        channels
            .map(|(channel, delay_s)| {
                let delayed = strain.iter().zip(segment.phasors(0, -delay_s));
                delayed
                    .map(|(&h, phasor)| respond(self.aim.patterns[channel], h) * phasor)
                    .collect()
            })
            .collect()
    }

    /// The same, whitened.
    pub(super) fn whitened_response(&self, segment: &Segment, strain: &[Pair]) -> Vec<Vec<C64>> {
        let mut streams = self.response(segment, strain);
        let mut response = vec![C64::ZERO; streams.len()];
        for bin in 0..segment.bins() {
            (response.iter_mut().zip(&streams)).for_each(|(x, stream)| *x = stream[bin]);
            let rows = segment.matrix(bin).chunks_exact(segment.channels);
            for (stream, row) in streams.iter_mut().zip(rows) {
                stream[bin] = row.iter().zip(&response).map(|(w, x)| w * x).sum();
            }
        }
        streams
    }

    /// The whitened data less the response to `strain`: `[channel][bin]`.
    pub(super) fn residual(&self, segment: &Segment, strain: &[Pair]) -> Vec<Vec<C64>> {
        let mut streams = self.whitened_response(segment, strain);
        for (stream, data) in streams.iter_mut().zip(&segment.streams) {
            stream.iter_mut().zip(data).for_each(|(x, d)| *x = d - *x);
        }
        streams
    }
}
