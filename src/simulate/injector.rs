//! Aims an injection at a detector and scales it.

use std::f64::consts::{PI, TAU};
use std::sync::{Arc, OnceLock};

use nalgebra::{DMatrix, DVector, SVector};
use num_complex::Complex64 as C64;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use super::burst::{Arrival, Burst, MAX_CHANNELS, Route, Tabulated};
use super::{Amplitude, Injection, InjectionKind, SkyPosition, Waveform, stream_rng};
use crate::detector::{Instrument, QUADRUPOLE_MODES, Sphere};
use crate::io::text::advice;
use crate::{Detector, Direction, Error, Polarisation, Result};

/// Σ h_N² of a wave with h₊² + h×² = 1.
const MODE_POWER: f64 = 16.0 * PI / 15.0;
/// The spacing of the noise tables, unless that would exceed the sizes below.
const TABLE_STEP_HZ: f64 = 0.25;
const MAX_SPHERE_STEPS: f64 = 4096.0;
const MAX_INTERFEROMETER_STEPS: f64 = 32768.0;
/// Scaling by SNR would blow up a burst that has less of its energy than this in the band.
const LEAST_IN_BAND: f64 = 1e-10;

/// Turns injections into bursts for one detector. Build it once: it tabulates the noise.
pub(crate) struct Injector {
    detector: Detector,
    band_hz: [f64; 2],
    /// Each member's inverse noise matrix.
    weights: Vec<Tabulated>,
    /// What kicks leave in each sphere's channels, once it is needed.
    kicks: Vec<OnceLock<Arc<Tabulated>>>,
    /// For each member, or none. See [`Self::read_as`].
    misreadings: Vec<Arc<Tabulated>>,
}

impl Injector {
    /// Takes the SNR over `band_hz`, which must start above zero, in the model's noise.
    pub(crate) fn new(detector: &Detector, band_hz: [f64; 2]) -> Self {
        Self::with_noise(detector, band_hz, |member, f_hz| {
            detector.members()[member].strain_noise(f_hz)
        })
    }

    /// Takes the SNR in the two-sided matrix `noise(member, f_hz)` of a member's first strain
    /// channels. A frequency at which it has no inverse carries no weight.
    pub(crate) fn with_noise(
        detector: &Detector,
        band_hz: [f64; 2],
        noise: impl Fn(usize, f64) -> DMatrix<C64>,
    ) -> Self {
        let members = detector.members().iter().enumerate();
        let weights = members.map(|(member, instrument)| {
            tabulate(instrument, band_hz, |f_hz| {
                let noise = noise(member, f_hz);
                let nothing = DMatrix::zeros(noise.nrows(), noise.ncols());
                let weight = noise.lu().try_inverse();
                weight
                    .filter(|w| instrument.covers(f_hz) && w.iter().all(|x| x.is_finite()))
                    .unwrap_or(nothing)
            })
        });
        Self {
            weights: weights.collect(),
            kicks: vec![OnceLock::new(); detector.members().len()],
            misreadings: Vec::new(),
            detector: detector.clone(),
            band_hz,
        }
    }

    /// With the bursts' spectra in the strain channels of `assumed`, which records the same channels.
    /// What a wrong model leaves of the resonances dies away in 0.6 s, before the next trial.
    pub(crate) fn read_as(mut self, assumed: &Detector) -> Self {
        let table = |(own, other): (&Instrument, &Instrument)| {
            let misread = |f_hz| own.misread_by(other, f_hz, TABLE_STEP_HZ);
            Arc::new(tabulate(own, self.band_hz, misread))
        };
        let pairs = self.detector.members().iter().zip(assumed.members());
        self.misreadings = pairs.map(table).collect();
        self
    }

    /// `seed` fixes whatever the injection leaves to chance, unless it has a seed of its own.
    pub(crate) fn resolve(&self, injection: &Injection, seed: u64) -> Result<Burst> {
        injection.check()?;
        let mut injection = injection.clone();
        let seed = *injection.seed.get_or_insert(seed);
        // Separate streams, so that writing down one choice does not change the others.
        let [mut for_shape, mut for_target, mut for_route] =
            [0, 1, 2].map(|purpose| stream_rng(seed, [purpose]));
        let shape =
            (injection.waveform).shape(injection.ellipticity, injection.phase, &mut for_shape);

        let (direction, polarisation, arrivals, energy);
        if injection.kind == InjectionKind::Wave {
            let source = self.direction(&injection, &mut for_target)?;
            let (sin, cos) = (injection.polarisation.turns() * injection.psi).sin_cos();
            injection.position = SkyPosition::Local(source);
            (direction, polarisation) = (Some(source), [[cos, -sin], [sin, cos]]);
            arrivals = self.arrivals(injection.polarisation, source)?;
            energy = shape.energy[0] + shape.energy[1];
        } else {
            let member = self.target(&mut injection, &mut for_target)?;
            let route = self.glitch_route(&mut injection, member, &mut for_route)?;
            let arrival = Arrival {
                member,
                delay_s: 0.0,
                route,
                misreading: self.misreadings.get(member).cloned(),
            };
            (direction, polarisation) = (None, [[1.0, 0.0], [0.0; 2]]);
            (arrivals, energy) = (vec![arrival], shape.energy[0]);
        }
        let mut burst = Burst {
            time: injection.time,
            snr: 0.0,
            hrss: energy.sqrt(),
            direction,
            injection,
            shape,
            polarisation,
            arrivals,
            gains: Vec::new(),
        };
        self.set_amplitude(&mut burst)?;
        Ok(burst)
    }

    fn direction(&self, injection: &Injection, rng: &mut impl Rng) -> Result<Direction> {
        match injection.position {
            SkyPosition::Local(direction) => Ok(direction),
            SkyPosition::Random => Ok(Direction {
                theta: rng.random_range(-1.0..1.0_f64).acos(),
                phi: rng.random_range(0.0..TAU),
            }),
            SkyPosition::Equatorial { ra, dec } => {
                let direction = self.detector.from_equatorial(ra, dec, injection.time);
                direction.ok_or_else(|| {
                    Error::invalid(
                        format!(
                            "{} has no site, so ra and dec mean nothing",
                            self.detector.name()
                        ),
                        "Give theta and phi, or a detector file with a `[site]`",
                    )
                })
            }
        }
    }

    fn arrivals(&self, polarisation: Polarisation, direction: Direction) -> Result<Vec<Arrival>> {
        let mut delays_s = vec![0.0; self.detector.members().len()];
        self.detector.delays_s(direction, &mut delays_s);
        let arrival = |(member, delay_s)| {
            let patterns = (self.detector).member_patterns(member, polarisation, direction)?;
            Ok(Arrival {
                member,
                delay_s,
                route: Route::Strain(patterns),
                misreading: self.misreadings.get(member).cloned(),
            })
        };
        delays_s.into_iter().enumerate().map(arrival).collect()
    }

    /// Chooses the member that a glitch hits, and notes it in `injection`.
    fn target(&self, injection: &mut Injection, rng: &mut impl Rng) -> Result<usize> {
        let (kind, mut candidates) = (injection.kind, Vec::new());
        for (index, member) in self.detector.members().iter().enumerate() {
            let names = match (kind, member) {
                (InjectionKind::InterferometerGlitch, _) => member.interferometers(),
                (_, Instrument::Sphere(_))
                | (InjectionKind::ModeGlitch, Instrument::Measured(_)) => {
                    vec![member.name()]
                }
                _ => Vec::new(),
            };
            candidates.extend(names.into_iter().map(|name| (index, name)));
        }
        let measured = |member: &Instrument| matches!(member, Instrument::Measured(_));
        let noun = match kind {
            InjectionKind::InterferometerGlitch => "interferometer",
            InjectionKind::TransducerGlitch if self.detector.members().iter().any(measured) => {
                "modelled sphere"
            }
            _ => "sphere",
        };
        if candidates.is_empty() {
            return Err(Error::invalid(
                format!("{} has no {noun} for this glitch", self.detector.name()),
                "Choose another kind of glitch, or another detector",
            ));
        }
        let names = || candidates.iter().map(|candidate| candidate.1);
        let chosen = match &injection.detector {
            None => rng.random_range(0..candidates.len()),
            Some(name) => {
                let found = names().position(|n| n.eq_ignore_ascii_case(name));
                let cause = || format!("no {noun} is named `{name}`");
                found.ok_or_else(|| Error::invalid(cause(), advice(name, names())))?
            }
        };
        injection.detector = names().nth(chosen).map(str::to_owned);
        Ok(candidates[chosen].0)
    }

    fn glitch_route(
        &self,
        injection: &mut Injection,
        member: usize,
        rng: &mut impl Rng,
    ) -> Result<Route> {
        let instrument = &self.detector.members()[member];
        if injection.kind == InjectionKind::ModeGlitch {
            let modes =
                SVector::<f64, QUADRUPOLE_MODES>::from_fn(|_, _| rng.sample(StandardNormal));
            let modes = modes.normalize() * MODE_POWER.sqrt();
            let mut modes = DVector::from_column_slice(modes.as_slice());
            if let Instrument::Measured(measured) = instrument {
                modes = measured.seen().tr_mul(&modes);
            }
            return Ok(Route::Strain(modes.iter().map(|&m| [m, 0.0]).collect()));
        }
        if let Instrument::Colocated(_) = instrument {
            let hit = |name: &&str| Some(*name) == injection.detector.as_deref();
            let place = instrument.interferometers().iter().position(hit);
            // The unmixing is the same at every frequency.
            let unmix = |_| {
                instrument
                    .unmixed(self.band_hz[0], &instrument.all_live())
                    .unmix
            };
            return Ok(Route::Kick {
                transducer: place.expect("the target is one of them"),
                channels: Arc::new(Tabulated::new([0.0, f64::MAX], 1, unmix)),
            });
        }
        let Instrument::Sphere(sphere) = instrument else {
            return Ok(Route::Strain(vec![[1.0, 0.0]]));
        };
        let build = || {
            Arc::new(tabulate(instrument, self.band_hz, |f| {
                sphere.kick_channels(f)
            }))
        };
        Ok(Route::Kick {
            transducer: kicked_transducer(sphere, injection, rng)?,
            channels: self.kicks[member].get_or_init(build).clone(),
        })
    }

    fn kicked_mass_kg(&self, burst: &Burst) -> Result<f64> {
        let Arrival { member, route, .. } = &burst.arrivals[0];
        match (&self.detector.members()[*member], route) {
            (Instrument::Sphere(sphere), Route::Kick { transducer, .. }) => {
                Ok(sphere.transducer_mass_kg(*transducer))
            }
            _ => Err(Error::invalid(
                "only a transducer-glitch has a `force`",
                "Give that kind, or snr or hrss",
            )),
        }
    }

    /// Sets the SNR of a burst that still has its waveform's own amplitude, and scales it.
    fn set_amplitude(&self, burst: &mut Burst) -> Result<()> {
        let support_hz = burst.shape.support_hz();
        let low_hz = support_hz[0].max(self.band_hz[0]);
        let width_hz = (support_hz[1].min(self.band_hz[1]) - low_hz).max(0.0);
        let steps = (width_hz * burst.shape.duration_s().max(TABLE_STEP_HZ.recip())).ceil();
        // Positive and negative frequencies count alike.
        let measure_hz = 2.0 * width_hz / steps.max(1.0);
        let (mut snr2, mut in_band, mut in_modes) = (0.0, 0.0, 0.0);
        let power = |values: &[C64]| values.iter().map(C64::norm_sqr).sum::<f64>();
        for step in 0..steps as usize {
            let f_hz = low_hz + (step as f64 + 0.5) * width_hz / steps;
            let strain = burst.polarisations(f_hz);
            in_band += power(&strain) * measure_hz;
            for arrival in &burst.arrivals {
                let signal = arrival.channels(&self.detector, f_hz, strain);
                snr2 += weighted_power(&self.weights[arrival.member], f_hz, &signal) * measure_hz;
                in_modes += power(&signal[..QUADRUPOLE_MODES]) * measure_hz;
            }
        }
        let outside = in_band <= LEAST_IN_BAND * burst.hrss.powi(2);
        let kick = burst.injection.kind == InjectionKind::TransducerGlitch;
        burst.snr = snr2.sqrt();
        if kick {
            burst.hrss = (in_modes / MODE_POWER).sqrt();
        }
        let factor = match burst.injection.amplitude {
            Amplitude::Snr(snr) if !outside => snr / burst.snr,
            Amplitude::Hrss(hrss) if !(outside && kick) => hrss / burst.hrss,
            Amplitude::Snr(_) | Amplitude::Hrss(_) => f64::NAN,
            Amplitude::Force(force_n) => force_n / self.kicked_mass_kg(burst)?,
            Amplitude::Unscaled
                if let Waveform::Series(series) = &burst.injection.waveform
                    && !kick =>
            {
                series.gain
            }
            Amplitude::Unscaled => {
                return Err(Error::invalid(
                    "the burst has no amplitude",
                    "Give snr or hrss",
                ));
            }
        };
        if !factor.is_finite() {
            let [low, high] = self.band_hz;
            return Err(Error::invalid(
                format!("the burst has no power from {low} to {high} Hz, so it cannot be scaled"),
                "Check its frequency and width",
            ));
        }
        burst.scale(factor);
        Ok(())
    }
}

/// Chooses the transducer that a glitch hits, and notes it in `injection`.
fn kicked_transducer(
    sphere: &Sphere,
    injection: &mut Injection,
    rng: &mut impl Rng,
) -> Result<usize> {
    let numbers = sphere.transducer_numbers();
    let draw = || numbers[rng.random_range(0..numbers.len())];
    let number = *injection.transducer.get_or_insert_with(draw);
    numbers.iter().position(|&n| n == number).ok_or_else(|| {
        Error::invalid(
            format!("there is no transducer {number}"),
            format!("Choose one of {numbers:?}"),
        )
    })
}

fn tabulate(
    instrument: &Instrument,
    band_hz: [f64; 2],
    value: impl Fn(f64) -> DMatrix<C64>,
) -> Tabulated {
    let most = match instrument.is_antenna() {
        true => MAX_SPHERE_STEPS,
        false => MAX_INTERFEROMETER_STEPS,
    };
    let steps = ((band_hz[1] - band_hz[0]) / TABLE_STEP_HZ).ceil();
    Tabulated::new(band_hz, steps.clamp(1.0, most) as usize, value)
}

/// s† W s, with W interpolated.
fn weighted_power(weights: &Tabulated, f_hz: f64, signal: &[C64; MAX_CHANNELS]) -> f64 {
    let mut sum = 0.0;
    for (weight, share) in weights.around(f_hz).into_iter().flatten() {
        for (column, right) in weight.as_slice().chunks(weight.nrows()).zip(signal) {
            let left: C64 = column.iter().zip(signal).map(|(w, s)| s.conj() * w).sum();
            sum += share * (left * right).re;
        }
    }
    sum
}
