//! One member's samples, made piece by piece for as long as they are asked for.
//!
//! White sources pass through the member's response, which is split into its lines and a smooth
//! remainder. Bursts are added to the sources, so they ring exactly as the noise does.
//!
//! Each long-lived pole below the Nyquist frequency runs as an exact recursion. Its first state is drawn
//! from the stationary covariance, so the lines have their full strength from the first sample. A sphere's
//! remainder is a filter of 1025 taps, applied by overlap-add. Neither has seams or a period.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Mutex;

use nalgebra::{DMatrix, dmatrix};
use num_complex::Complex64 as C64;
use rayon::prelude::*;
use realfft::RealFftPlanner;

use super::burst::{Arrival, Route};
use super::filter::{Buffers, Filter, TAPER_SAMPLES, anti_alias, to_samples};
use super::ringing::Lines;
use super::{Burst, normal, stream_rng};
use crate::detector::Instrument;
use crate::threads::lock;
use crate::{GpsTime, Result};

/// The filter of a member whose resonances are not known reaches at least this far, and so resolves
/// about half a hertz.
const LONG_REACH_S: f64 = 2.0;
/// An interferometer's sources are its noise and the strain.
const STRAIN_SOURCE: usize = 1;
/// Bounds the memory, however many threads there are.
const MAX_PIECES_AT_ONCE: usize = 16;

/// A member's response at one sample rate.
pub(super) struct Response<'a> {
    instrument: &'a Instrument,
    rate_hz: f64,
    /// How many of the sources, from the first, carry noise. Any others are strains.
    noisy: usize,
    lines: Lines,
    filter: Filter,
}

impl<'a> Response<'a> {
    pub(super) fn new(instrument: &'a Instrument, rate_hz: f64) -> Result<Self> {
        let (noisy, lines, filter);
        let reach = ((LONG_REACH_S * rate_hz) as usize).next_power_of_two();
        match instrument {
            Instrument::Sphere(sphere) => {
                noisy = sphere.sources();
                lines = Lines::new(&sphere.resonances()?, sphere.transducers(), noisy, rate_hz);
                filter = Filter::design(TAPER_SAMPLES, |cycles| {
                    let whole = sphere.source_gains(cycles * rate_hz);
                    whole.scale(anti_alias(cycles)) - lines.gains(cycles)
                });
            }
            Instrument::Measured(measured) => {
                let gains = |cycles: f64| {
                    measured
                        .source_gains(cycles * rate_hz)
                        .scale(anti_alias(cycles))
                };
                filter = Filter::design(reach, gains);
                noisy = filter.outputs;
                lines = Lines::new(&[], noisy, filter.sources, rate_hz);
            }
            Instrument::Colocated(colocated) => {
                let gains = colocated.source_gains();
                filter = Filter::design(reach, |cycles| gains(cycles * rate_hz));
                noisy = filter.outputs;
                lines = Lines::new(&[], noisy, filter.sources, rate_hz);
            }
            Instrument::Interferometer(interferometer) => {
                noisy = STRAIN_SOURCE;
                lines = Lines::new(&[], 1, STRAIN_SOURCE + 1, rate_hz);
                filter = Filter::design(reach, |cycles| {
                    dmatrix![
                        interferometer.noise_density(cycles * rate_hz).sqrt().into(),
                        C64::ONE
                    ]
                });
            }
        }
        Ok(Self {
            instrument,
            rate_hz,
            noisy,
            lines,
            filter,
        })
    }

    /// The sources that an arrival drives, with their weights on h₊ and h×.
    fn couplings(&self, route: &Route) -> Vec<(usize, [f64; 2])> {
        match (self.instrument, route) {
            (Instrument::Sphere(sphere), Route::Kick { transducer, .. }) => {
                let (source, value) = sphere.kick_as_source(*transducer);
                vec![(source, [value, 0.0])]
            }
            (Instrument::Sphere(_), Route::Strain(modes)) => {
                modes.iter().copied().enumerate().collect()
            }
            (Instrument::Colocated(colocated), Route::Strain(patterns)) => {
                let rows = colocated.mixing.row_iter();
                let mixed = rows.map(|row| {
                    [0, 1].map(|i| row.iter().zip(patterns).map(|(w, p)| w * p[i]).sum())
                });
                (self.noisy..).zip(mixed).collect()
            }
            (_, Route::Strain(patterns)) => (self.noisy..).zip(patterns.iter().copied()).collect(),
            (_, Route::Kick { transducer, .. }) => vec![(self.noisy + transducer, [1.0, 0.0])],
        }
    }

    /// The samples over which a burst drives the sources, counted from `start`.
    fn reach_of(&self, burst: &Burst, start: GpsTime) -> Range<i64> {
        let (extent, margin) = (burst.extent(), TAPER_SAMPLES as i64 + 1);
        let sample = |time: GpsTime| ((time - start) * self.rate_hz).round() as i64;
        sample(extent.start) - margin..sample(extent.end) + margin
    }

    fn render(&self, burst: &Burst, arrival: &Arrival, start: GpsTime) -> Rendered {
        let reach = self.reach_of(burst, start);
        let size = ((reach.end - reach.start) as usize).next_power_of_two();
        let step_hz = self.rate_hz / size as f64;
        let lead_s = burst.time - start - reach.start as f64 / self.rate_hz + arrival.delay_s;
        let at_bin = |bin: usize| {
            let f_hz = bin as f64 * step_hz;
            let size = step_hz * anti_alias(f_hz / self.rate_hz);
            let factor = C64::from_polar(size, -TAU * f_hz * lead_s);
            burst.polarisations(f_hz).map(|h| h * factor)
        };
        let strain: Vec<[C64; 2]> = (0..=size / 2).map(at_bin).collect();
        let plan = RealFftPlanner::new().plan_fft_inverse(size);
        let render = |(source, [plus, cross]): (usize, [f64; 2])| {
            let gain = |bin: usize| match (self.instrument, &arrival.route) {
                (Instrument::Sphere(sphere), Route::Strain(_)) => {
                    sphere.strain_as_source(source, bin as f64 * step_hz)
                }
                _ => 1.0,
            };
            let bins = strain.iter().enumerate();
            let spectrum = bins.map(|(bin, h)| (plus * h[0] + cross * h[1]) * gain(bin));
            let mut samples = vec![0.0; size];
            to_samples(&*plan, &mut spectrum.collect::<Vec<_>>(), &mut samples);
            (source, samples)
        };
        Rendered {
            samples: reach.start..reach.start + size as i64,
            sources: self
                .couplings(&arrival.route)
                .into_iter()
                .map(render)
                .collect(),
        }
    }
}

/// A burst as samples of the sources that it drives.
struct Rendered {
    samples: Range<i64>,
    sources: Vec<(usize, Vec<f64>)>,
}

pub(super) struct Stream<'a> {
    response: &'a Response<'a>,
    start: GpsTime,
    member: u64,
    /// `None` for no noise.
    seed: Option<u64>,
    /// Bursts not yet reached, the earliest last.
    waiting: Vec<(&'a Burst, &'a Arrival)>,
    active: Vec<Rendered>,
    next_piece: usize,
    states: Vec<C64>,
    /// What the pieces so far add to the samples that are not complete.
    tail: DMatrix<f64>,
    ready: Vec<Vec<f64>>,
    /// The inputs and the buffers of pieces that are done. New ones would cost a fault a page.
    spares: Mutex<Vec<(DMatrix<f64>, Buffers)>>,
}

impl<'a> Stream<'a> {
    pub(super) fn new(
        response: &'a Response,
        member: usize,
        start: GpsTime,
        seed: Option<u64>,
        bursts: &'a [Burst],
    ) -> Self {
        let arrival_of = |burst: &'a Burst| {
            let mut arrivals = burst.arrivals.iter();
            Some((burst, arrivals.find(|arrival| arrival.member == member)?))
        };
        let mut waiting: Vec<_> = bursts.iter().filter_map(arrival_of).collect();
        waiting.sort_by_key(|(burst, _)| std::cmp::Reverse(burst.extent().start));
        let (filter, lines, member) = (&response.filter, &response.lines, member as u64);
        Self {
            response,
            start,
            member,
            seed,
            waiting,
            active: Vec::new(),
            next_piece: 0,
            states: match seed {
                Some(seed) => {
                    lines.stationary(response.rate_hz, &mut stream_rng(seed, [member, u64::MAX]))
                }
                None => lines.at_rest(),
            },
            tail: DMatrix::zeros(2 * filter.reach, filter.outputs),
            ready: vec![Vec::new(); filter.outputs],
            spares: Mutex::default(),
        }
    }

    /// The next `count` samples of each recorded channel.
    pub(super) fn take(&mut self, count: usize) -> Vec<Vec<f64>> {
        while self.ready[0].len() < count {
            let pieces = (count - self.ready[0].len()).div_ceil(self.response.filter.hop());
            self.advance(pieces.min(MAX_PIECES_AT_ONCE));
        }
        let channels = self.ready.iter_mut();
        channels
            .map(|ready| ready.drain(..count).collect())
            .collect()
    }

    /// The sources begin early, so that sample 0 already has a whole past.
    fn first_sample(&self, piece: usize) -> i64 {
        let filter = &self.response.filter;
        (piece * filter.hop()) as i64 - filter.reach as i64
    }

    fn advance(&mut self, count: usize) {
        let (response, start) = (self.response, self.start);
        let pieces = self.next_piece..self.next_piece + count;
        let [first, end] = [pieces.start, pieces.end].map(|piece| self.first_sample(piece));
        self.active.retain(|burst| burst.samples.end > first);
        let due = |(burst, _): &mut (&Burst, _)| response.reach_of(burst, start).start < end;
        while let Some((burst, arrival)) = self.waiting.pop_if(due) {
            self.active.push(response.render(burst, arrival, start));
        }

        let Response { filter, lines, .. } = response;
        let (hop, overlap) = (filter.hop(), 2 * filter.reach);
        let respond = |piece| {
            let fresh = || (DMatrix::zeros(hop, filter.sources), Buffers::default());
            let spare = lock(&self.spares).pop();
            let (mut inputs, mut buffers) = spare.unwrap_or_else(fresh);
            self.fill_inputs(piece, &mut inputs);
            let mut outputs = filter.apply(&inputs, &mut buffers);
            let driven = lines.drive(&inputs, &mut outputs, filter.reach);
            lock(&self.spares).push((inputs, buffers));
            (outputs, driven)
        };
        let responses: Vec<_> = pieces.into_par_iter().map(respond).collect();
        for (mut outputs, driven) in responses {
            lines.ring(
                &mut self.states,
                &mut outputs,
                filter.reach..filter.reach + hop,
            );
            (self.states.iter_mut().zip(driven)).for_each(|(state, driven)| *state += driven);
            let mut head = outputs.rows_mut(0, overlap);
            head += &self.tail;
            self.tail.copy_from(&outputs.rows(hop, overlap));
            let skipped = if self.next_piece == 0 { overlap } else { 0 };
            let series = outputs.as_slice().chunks(filter.size());
            for (ready, output) in self.ready.iter_mut().zip(series) {
                ready.extend_from_slice(&output[skipped..hop]);
            }
            self.next_piece += 1;
        }
    }

    /// A column for each source. Each piece has its own generator, so any thread may make it.
    fn fill_inputs(&self, piece: usize, inputs: &mut DMatrix<f64>) {
        let hop = inputs.nrows();
        let noisy = self.seed.map_or(0, |_| self.response.noisy);
        let (noise, rest) = inputs.as_mut_slice().split_at_mut(hop * noisy);
        rest.fill(0.0);
        if let Some(seed) = self.seed {
            // White noise of two-sided density 1 has the sample rate as its variance.
            let rng = stream_rng(seed, [self.member, piece as u64]);
            normal::fill(rng, self.response.rate_hz.sqrt(), noise);
        }
        let first = self.first_sample(piece);
        for Rendered { samples, sources } in &self.active {
            for (source, values) in sources {
                for sample in samples.start.max(first)..samples.end.min(first + hop as i64) {
                    let value = values[(sample - samples.start) as usize];
                    inputs[((sample - first) as usize, *source)] += value;
                }
            }
        }
    }
}
