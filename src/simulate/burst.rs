//! An injection with nothing left to chance, and the signal that it leaves in each channel.

use std::f64::consts::TAU;
use std::sync::Arc;

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;

use super::shape::Shape;
use super::{Injection, Waveform};
use crate::detector::{Instrument, QUADRUPOLE_MODES, ScalarMode};
use crate::statistics::moments;
use crate::{Detector, Direction, GpsTime, Span};

/// A sphere's h0…h4 and its sixth channel.
pub(super) const MAX_CHANNELS: usize = 6;

/// An [`Injection`] as it was carried out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Burst {
    /// The injection, with its direction, target and seed filled in.
    pub injection: Injection,
    /// The waveform's t = 0. For a wave in a network, at the centre of the Earth.
    pub time: GpsTime,
    /// The optimal signal-to-noise ratio, over every channel of every member.
    pub snr: f64,
    /// In Hz^-1/2. For a sphere's glitch, that of a wave with the same Σ h_N².
    pub hrss: f64,
    /// The source of a wave; `None` for a glitch.
    pub direction: Option<Direction>,
    pub(super) shape: Arc<Shape>,
    /// Takes the shape's two polarisations to h₊ and h×, amplitude included.
    pub(super) polarisation: [[f64; 2]; 2],
    pub(super) arrivals: Vec<Arrival>,
    /// A calibration error for each row of [`Self::add_spectrum`], or none.
    pub(crate) gains: Vec<C64>,
}

/// How a burst reaches one member.
#[derive(Clone, Debug)]
pub(super) struct Arrival {
    pub(super) member: usize,
    pub(super) delay_s: f64,
    pub(super) route: Route,
    /// Mixes the strain channels, where the search assumes another detector.
    pub(super) misreading: Option<Arc<Tabulated>>,
}

#[derive(Clone, Debug)]
pub(super) enum Route {
    /// The response to the two polarisations of each quadrupole channel, and then perhaps of the
    /// scalar mode.
    Strain(Vec<[f64; 2]>),
    /// The first polarisation is this transducer's acceleration in m/s², or the strain in this one
    /// of several interferometers.
    Kick {
        transducer: usize,
        channels: Arc<Tabulated>,
    },
}

impl Burst {
    /// The Fourier transforms of h₊ and h×, with t counted from [`Self::time`]. A glitch has its
    /// waveform in the first.
    pub(crate) fn polarisations(&self, f_hz: f64) -> [C64; 2] {
        let [first, second] = self.shape.at(f_hz);
        self.polarisation.map(|[a, b]| a * first + b * second)
    }

    /// The times outside which the burst is negligible in every member.
    pub(crate) fn extent(&self) -> Span {
        let delays_s = self.arrivals.iter().map(|arrival| arrival.delay_s.abs());
        let [start, end] = self.shape.extent_s.map(|offset_s| self.time + offset_s);
        Span::new(start, end).widened(delays_s.fold(0.0, f64::max))
    }

    /// The frequencies outside which it is negligible.
    pub(crate) fn support_hz(&self) -> [f64; 2] {
        self.shape.support_hz()
    }

    /// The frequencies that hold all but 2e-5 of its energy.
    pub(crate) fn band_hz(&self) -> [f64; 2] {
        self.shape.band_hz(3.0)
    }

    /// The root mean square frequency of its energy, by which its hrss gives its flux.
    pub(crate) fn rms_frequency_hz(&self) -> f64 {
        let [low_hz, high_hz] = self.shape.support_hz();
        // A ring-down's sudden start gives it no mean, and no source has such a start.
        if let Waveform::RingDown { frequency_hz, .. } = self.injection.waveform {
            return frequency_hz;
        }
        let steps = ((high_hz - low_hz) * self.shape.duration_s())
            .clamp(1e3, 1e5)
            .ceil();
        let weighted = (0..steps as usize).map(|step| {
            let f_hz = low_hz + (step as f64 + 0.5) * (high_hz - low_hz) / steps;
            (
                f_hz,
                self.shape.at(f_hz).iter().map(C64::norm_sqr).sum::<f64>(),
            )
        });
        let (mean_hz, spread_hz) = moments(weighted);
        mean_hz.hypot(spread_hz)
    }

    /// Multiplies the amplitude by a positive `factor`.
    pub(crate) fn scale(&mut self, factor: f64) {
        self.polarisation = self.polarisation.map(|row| row.map(|x| x * factor));
        self.snr *= factor;
        self.hrss *= factor;
    }

    /// Adds ∫ s(t) e^{−2πif(t − origin)} dt at `first_hz`, `first_hz + step_hz`, … to `out`, which
    /// has a row for each of every member's [`Instrument::strain_channels`].
    pub(crate) fn add_spectrum(
        &self,
        detector: &Detector,
        origin: GpsTime,
        first_hz: f64,
        step_hz: f64,
        out: &mut [Vec<C64>],
    ) {
        let members = detector.members();
        let rows_before =
            |end: usize| -> usize { members[..end].iter().map(Instrument::strain_channels).sum() };
        assert_eq!(
            out.len(),
            rows_before(members.len()),
            "a row for each channel"
        );
        let [low, high] = self.shape.support_hz().map(|f| (f - first_hz) / step_hz);
        let first = low.ceil() as usize;
        let bins = first..((high + 1.0) as usize).min(out[0].len()).max(first);
        let first_hz = first_hz + first as f64 * step_hz;
        let shapes = self.shape.on_grid(first_hz, step_hz, bins.len());
        for arrival in self.arrivals.iter().filter(|_| !bins.is_empty()) {
            let time_s = self.time - origin + arrival.delay_s;
            let [mut phase, turn] = [first_hz, step_hz].map(|f_hz| C64::cis(-TAU * f_hz * time_s));
            let delayed = |&[first, second]: &[C64; 2]| {
                let own = phase;
                phase *= turn;
                (self.polarisation).map(|[a, b]| (a * first + b * second) * own)
            };
            let strains: Vec<_> = shapes.iter().map(delayed).collect();
            let rows = rows_before(arrival.member)..rows_before(arrival.member + 1);
            let gain = |row: usize| self.gains.get(row).copied().unwrap_or(C64::ONE);
            match &arrival.route {
                // The same at all frequencies, and by far the most common.
                Route::Strain(patterns)
                    if patterns.len() <= QUADRUPOLE_MODES && arrival.misreading.is_none() =>
                {
                    for (row, pattern) in rows.zip(patterns) {
                        let [a, b] = pattern.map(|share| share * gain(row));
                        for (sum, [plus, cross]) in out[row][bins.clone()].iter_mut().zip(&strains)
                        {
                            *sum += a * plus + b * cross;
                        }
                    }
                }
                _ => {
                    for (place, &strain) in strains.iter().enumerate() {
                        let f_hz = first_hz + place as f64 * step_hz;
                        let signal =
                            arrival.as_read(f_hz, arrival.channels(detector, f_hz, strain));
                        for (row, value) in rows.clone().zip(signal) {
                            out[row][first + place] += gain(row) * value;
                        }
                    }
                }
            }
        }
    }
}

impl Arrival {
    fn as_read(&self, f_hz: f64, signal: [C64; MAX_CHANNELS]) -> [C64; MAX_CHANNELS] {
        let Some(neighbours) = self.misreading.as_ref().and_then(|own| own.around(f_hz)) else {
            return signal;
        };
        let mut read = [C64::ZERO; MAX_CHANNELS];
        for (matrix, share) in neighbours {
            for (column, value) in matrix.column_iter().zip(signal) {
                (read.iter_mut().zip(&column)).for_each(|(sum, gain)| *sum += share * gain * value);
            }
        }
        read
    }

    /// The member's strain channels for the polarisations `strain`, followed by zeros.
    pub(super) fn channels(
        &self,
        detector: &Detector,
        f_hz: f64,
        [plus, cross]: [C64; 2],
    ) -> [C64; MAX_CHANNELS] {
        let mut signal = [C64::ZERO; MAX_CHANNELS];
        match &self.route {
            Route::Strain(patterns) => {
                for (value, pattern) in signal.iter_mut().zip(patterns) {
                    *value = pattern[0] * plus + pattern[1] * cross;
                }
                let member = &detector.members()[self.member];
                if let Instrument::Sphere(sphere) = member
                    && patterns.len() > QUADRUPOLE_MODES
                    && f_hz > 0.0
                    && member.scalar_mode() == ScalarMode::Mixed
                {
                    let strain = std::mem::take(&mut signal[QUADRUPOLE_MODES]);
                    let gains = sphere.scalar_mode_channels(f_hz);
                    (signal.iter_mut().zip(&gains))
                        .for_each(|(value, gain)| *value += gain * strain);
                }
            }
            Route::Kick {
                transducer,
                channels,
            } => {
                let mut add = |(gains, share): (&DMatrix<C64>, f64)| {
                    for (value, gain) in signal.iter_mut().zip(gains.column(*transducer)) {
                        *value += share * gain * plus;
                    }
                };
                if let Some(neighbours) = channels.around(f_hz) {
                    neighbours.into_iter().for_each(add);
                } else if let Instrument::Sphere(sphere) = &detector.members()[self.member]
                    && f_hz > 0.0
                {
                    add((&sphere.kick_channels(f_hz), 1.0));
                }
            }
        }
        signal
    }
}

/// A matrix that is smooth in frequency, for linear interpolation.
#[derive(Debug)]
pub(super) struct Tabulated {
    band_hz: [f64; 2],
    values: Vec<DMatrix<C64>>,
}

impl Tabulated {
    pub(super) fn new(band_hz: [f64; 2], steps: usize, at: impl Fn(f64) -> DMatrix<C64>) -> Self {
        let [low, high] = band_hz;
        let values = (0..=steps).map(|n| at(low + (high - low) * n as f64 / steps as f64));
        let values = values.collect();
        Self { band_hz, values }
    }

    /// The entries on each side with their shares; `None` outside the band.
    pub(super) fn around(&self, f_hz: f64) -> Option<[(&DMatrix<C64>, f64); 2]> {
        let ([low, high], steps) = (self.band_hz, self.values.len() - 1);
        (low..=high).contains(&f_hz).then(|| {
            let place = (f_hz - low) / (high - low) * steps as f64;
            let below = (place as usize).min(steps - 1);
            let share = place - below as f64;
            [
                (&self.values[below], 1.0 - share),
                (&self.values[below + 1], share),
            ]
        })
    }
}
