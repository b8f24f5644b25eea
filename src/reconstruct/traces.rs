//! Each member's whitened data around an event, with the fitted burst and its error.

use num_complex::Complex64 as C64;
use serde::{Deserialize, Serialize};

use super::pair::Pair;
use super::{Fit, Summary};
use crate::transform::fft;

/// Draws from the posterior that measure the error, to a seventh of its size.
const DRAWS: u32 = 12;
/// The spectra reach this many of the burst's bandwidths from its middle, and at least this far.
const REACH: f64 = 8.0;
const LEAST_REACH_HZ: f64 = 32.0;

/// Whitened spectra X on bins 1/`duration_s` apart. The series is Re Σ X e^{2πif(t − `centre_s`)},
/// to which the noise in each bin adds a variance of 1. Times count from the event's.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Traces {
    pub(crate) first_hz: f64,
    pub(crate) duration_s: f64,
    pub(crate) centre_s: f64,
    /// The times that have the burst's energy.
    pub(crate) extent_s: [f64; 2],
    /// In all members.
    pub(crate) channels: usize,
    pub(crate) members: Vec<Trace>,
}

/// For a member with several channels, that combination of them which holds most of the burst.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Trace {
    pub(crate) name: String,
    pub(crate) data: Vec<C64>,
    pub(crate) fit: Vec<C64>,
    /// The standard deviation of the fit's series, at even steps through the duration.
    pub(crate) error: Vec<f64>,
}

impl Traces {
    /// Those from a damaged file may not be.
    pub(crate) fn is_whole(&self) -> bool {
        let whole = |trace: &Trace| {
            !trace.data.is_empty() && !trace.error.is_empty() && trace.fit.len() == trace.data.len()
        };
        self.members.iter().all(whole) && self.duration_s > 0.0 && self.first_hz > 0.0
    }
}

impl Fit<'_> {
    pub(super) fn traces(&self, summary: &Summary) -> Traces {
        let (segment, time) = (self.segment, summary.time.to_microsecond());
        let reach_hz = (REACH * summary.bandwidth_hz).max(LEAST_REACH_HZ);
        let bins = segment.bins_in([-reach_hz, reach_hz].map(|hz| summary.frequency_hz + hz));
        // What each polarisation leaves in the whitened channels: `[polarisation][channel][bin]`.
        let heard = [Pair::x(), Pair::y()]
            .map(|unit| (self.projection).whitened_response(segment, &vec![unit; segment.bins()]));
        let gain = |channel: usize, bin: usize| Pair::from_fn(|p, _| heard[p][channel][bin]);
        let power = |&bin: &usize| self.projection.normals[bin].energy(self.strain[bin]);
        let loudest = (self.bins.clone()).max_by(|a, b| power(a).total_cmp(&power(b)));
        let polarisation = self.strain[loudest.unwrap_or(0)];

        let errors: Vec<_> = self.draw_errors(DRAWS).collect();
        let members = segment
            .whitener
            .members
            .iter()
            .zip(self.geometry.detector.members());
        let members = members.map(|(channels, member)| {
            let combined = |bin: usize| {
                let signal = |channel: usize| gain(channel, bin).dot(&polarisation);
                let norm = channels
                    .clone()
                    .map(|c| signal(c).norm_sqr())
                    .sum::<f64>()
                    .sqrt();
                let share = |channel: usize| match channels.len() {
                    1 => C64::ONE,
                    _ => signal(channel).conj() / norm.max(1e-100),
                };
                let data: C64 = channels
                    .clone()
                    .map(|c| share(c) * segment.streams[c][bin])
                    .sum();
                (
                    data,
                    channels
                        .clone()
                        .map(|c| gain(c, bin) * share(c))
                        .sum::<Pair>(),
                )
            };
            let (data, gains): (Vec<_>, Vec<_>) = bins.clone().map(combined).unzip();
            let len = bins.len().next_power_of_two();
            let mut variances = vec![0.0; len];
            for error in &errors {
                let mut series = vec![C64::ZERO; len];
                for (bin, h) in self
                    .bins
                    .clone()
                    .zip(error)
                    .filter(|(bin, _)| bins.contains(bin))
                {
                    series[bin - bins.start] = gains[bin - bins.start].dot(h);
                }
                fft::inverse(len).process(&mut series);
                (variances.iter_mut().zip(series))
                    .for_each(|(sum, z)| *sum += 0.5 * z.norm_sqr() / f64::from(DRAWS));
            }
            variances.rotate_left(len / 2);
            // This is all that a picture shows, and it keeps the file small.
            let rounded = |x: f64| (100.0 * x).round() / 100.0;
            let both = |z: C64| C64::new(rounded(z.re), rounded(z.im));
            let fit = gains.iter().zip(&self.strain[bins.clone()]);
            Trace {
                name: member.name().to_owned(),
                data: data.into_iter().map(both).collect(),
                fit: fit.map(|(gain, h)| both(gain.dot(h))).collect(),
                error: variances.into_iter().map(|v| rounded(v.sqrt())).collect(),
            }
        });
        let centre_s = segment.centre - time;
        Traces {
            first_hz: segment.frequency_hz(bins.start),
            duration_s: segment.duration_s,
            centre_s,
            extent_s: self
                .extent_s(summary)
                .map(|s| s - segment.centre_s + centre_s),
            channels: segment.channels,
            members: members.collect(),
        }
    }
}
