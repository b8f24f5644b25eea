//! The coupled motion of sphere, transducers and circuits at one frequency.
//!
//! With the modes ξ and the circuits eliminated, the transducer displacements q obey
//! `W q = ω² u + (1 − ω² G) g`. Here u is the displacement that the bare sphere's surface would
//! have, g the acceleration applied to each transducer, and G the surface's compliance times the
//! transducer masses. So one K×K inversion replaces that of the whole system.

use std::f64::consts::TAU;

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;

use super::matrices::{covariance, inverse, product};
use super::sphere::{Mode, Sphere, Transducer};
use crate::{Error, Result};

const BOLTZMANN_J_PER_K: f64 = 1.380_649e-23;
/// Clarke's SQUID: additive current noise, back-action flux noise and their cross term, in kT/R.
const SQUID_CURRENT: f64 = 16.0;
const SQUID_FLUX: f64 = 11.0;
const SQUID_CROSS: f64 = -12.0;

/// The currents that each kind of force drives at one frequency: a row for each transducer.
pub(super) struct Gains {
    pub(super) omega: f64,
    /// Per unit displacement of the bare surface under each transducer.
    pub(super) surface: DMatrix<C64>,
    /// Per unit acceleration applied to each mode.
    pub(super) modes: DMatrix<C64>,
    /// Per unit acceleration applied to each transducer.
    pub(super) kicks: DMatrix<C64>,
    /// Per volt in each primary circuit.
    pub(super) volts: DMatrix<C64>,
}

/// The amplitude densities of one readout chain's noise forces, which are all white.
pub(super) struct ChainNoise {
    pub(super) acceleration: f64,
    pub(super) voltage: f64,
    /// The SQUID's back action, f^s / iω.
    pub(super) flux: f64,
    /// The part of the SQUID's additive current that follows the flux.
    pub(super) current_with_flux: f64,
    /// The rest of it.
    pub(super) current_alone: f64,
}

impl Sphere {
    /// Currents per unit strain: a row for each transducer, and columns h0…h5. The last is zero if
    /// the model has no scalar mode.
    pub(crate) fn response(&self, f_hz: f64) -> DMatrix<C64> {
        self.response_from(&self.gains(f_hz))
    }

    /// The two-sided cross-spectral densities of the currents.
    pub(crate) fn current_noise(&self, f_hz: f64) -> DMatrix<C64> {
        covariance(&self.noise_gains(&self.gains(f_hz)))
    }

    pub(super) fn response_from(&self, gains: &Gains) -> DMatrix<C64> {
        let drive = 0.5 * self.spec.radius_m * gains.omega.powi(2);
        DMatrix::from_fn(self.transducers(), 6, |k, n| match self.modes.get(n) {
            Some(mode) => gains.modes[(k, n)] * (drive * mode.chi),
            None => C64::ZERO,
        })
    }

    pub(super) fn gains(&self, f_hz: f64) -> Gains {
        let (omega, count) = (TAU * f_hz, self.transducers());
        let omega2 = omega * omega;
        let stiffness =
            |own: f64, quality: f64| C64::new(own * own - omega2, own * omega / quality);
        let compliances = self.modes.iter();
        let compliances: Vec<C64> = compliances
            .map(|mode| stiffness(mode.omega, mode.quality_factor).inv())
            .collect();
        let mut recoil = DMatrix::<C64>::zeros(count, count);
        for (shape, compliance) in self.shapes.as_slice().chunks(count).zip(&compliances) {
            for (column, &at) in recoil.as_mut_slice().chunks_mut(count).zip(shape) {
                add_scaled_real(column, compliance * at, shape);
            }
        }

        // Charge per volt in each primary circuit.
        let capacitances = self.readouts.iter().map(|t| {
            let elastance = 1.0 / t.capacitance_f - omega2 * t.screened_inductance_h();
            C64::new(elastance, omega * t.resistance_ohm).inv()
        });
        let capacitances: Vec<C64> = capacitances.collect();
        let mut system = DMatrix::<C64>::zeros(count, count);
        for (k, t) in self.readouts.iter().enumerate() {
            let softening = capacitances[k] * (t.electric_field_v_per_m.powi(2) / t.mass_kg);
            let own = stiffness(TAU * t.frequency_hz, t.quality_factor) - softening;
            for j in 0..count {
                recoil[(j, k)] *= -omega2 * t.mass_kg / self.spec.mass_kg;
                system[(j, k)] = recoil[(j, k)] * (own + omega2);
            }
            system[(k, k)] += own;
            recoil[(k, k)] += 1.0;
        }

        let amperes_per_volt = |k: usize| {
            let t = &self.readouts[k];
            capacitances[k] * C64::new(0.0, omega * t.current_gain() * t.gain())
        };
        let mut surface = inverse(system);
        for (k, t) in self.readouts.iter().enumerate() {
            let amperes_per_metre = -amperes_per_volt(k) * t.electric_field_v_per_m;
            surface.row_mut(k).apply(|gain| *gain *= amperes_per_metre);
        }
        let kicks = product(&surface, &recoil);
        surface.apply(|gain| *gain *= omega2);

        let mut volts = kicks.clone();
        for (k, t) in self.readouts.iter().enumerate() {
            let pull = -capacitances[k] * (t.electric_field_v_per_m / t.mass_kg);
            volts.column_mut(k).apply(|gain| *gain *= pull);
            volts[(k, k)] += amperes_per_volt(k);
        }
        let mut modes = DMatrix::<C64>::zeros(count, self.modes.len());
        let shapes = self.shapes.as_slice().chunks(count).zip(&compliances);
        for (column, (shape, compliance)) in modes.as_mut_slice().chunks_mut(count).zip(shapes) {
            for (gains, &at) in surface.as_slice().chunks(count).zip(shape) {
                column.iter_mut().zip(gains).for_each(|(c, g)| *c += g * at);
            }
            column.iter_mut().for_each(|gain| *gain *= compliance);
        }
        Gains {
            omega,
            surface,
            modes,
            kicks,
            volts,
        }
    }

    /// The amplitude density of a mode's thermal acceleration.
    pub(super) fn mode_noise(&self, mode: &Mode) -> f64 {
        let thermal = 2.0 * BOLTZMANN_J_PER_K * self.spec.temperature_k / self.spec.mass_kg;
        (thermal * mode.omega / mode.quality_factor).sqrt()
    }

    pub(super) fn chain_noise(&self, t: &Transducer) -> ChainNoise {
        let energy_j = BOLTZMANN_J_PER_K * self.spec.temperature_k;
        let damping = TAU * t.frequency_hz / t.quality_factor;
        let squid_j = BOLTZMANN_J_PER_K * self.squid_temperature_k(t);
        let shunt = (squid_j / t.squid_shunt_resistance_ohm).sqrt();
        let current = shunt * t.squid_inductance_h / t.squid_mutual_inductance_h;
        ChainNoise {
            acceleration: (2.0 * energy_j * damping / t.mass_kg).sqrt(),
            voltage: (2.0 * energy_j * t.resistance_ohm).sqrt(),
            flux: SQUID_FLUX.sqrt() * shunt * t.squid_mutual_inductance_h,
            current_with_flux: current * SQUID_CROSS / SQUID_FLUX.sqrt(),
            current_alone: current * (SQUID_CURRENT - SQUID_CROSS.powi(2) / SQUID_FLUX).sqrt(),
        }
    }

    /// The currents per unit of each independent white noise of density 1. The columns are the
    /// modes, then a block for each of: transducers, resistors, SQUID flux, SQUID current.
    pub(super) fn noise_gains(&self, gains: &Gains) -> DMatrix<C64> {
        let (count, modes) = (self.transducers(), self.modes.len());
        let mut all = DMatrix::zeros(count, self.sources());
        for (n, mode) in self.modes.iter().enumerate() {
            let amplitude = self.mode_noise(mode);
            (0..count).for_each(|j| all[(j, n)] = gains.modes[(j, n)] * amplitude);
        }
        for (k, t) in self.readouts.iter().enumerate() {
            let noise = self.chain_noise(t);
            let [kick, volt, flux, current] = [0, 1, 2, 3].map(|block| modes + block * count + k);
            let induced = C64::new(0.0, gains.omega * t.current_gain() * noise.flux);
            for j in 0..count {
                all[(j, kick)] = gains.kicks[(j, k)] * noise.acceleration;
                all[(j, volt)] = gains.volts[(j, k)] * noise.voltage;
                all[(j, flux)] = gains.volts[(j, k)] * induced;
            }
            all[(k, flux)] +=
                (noise.flux / t.loop_inductance_h() + noise.current_with_flux) * t.gain();
            all[(k, current)] = (noise.current_alone * t.gain()).into();
        }
        all
    }

    /// The bias field softens a transducer's spring, and beyond a limit pulls the plates together.
    pub(super) fn check_stability(&self) -> Result<()> {
        for (t, channel) in self.readouts.iter().zip(self.recorded_channels()) {
            let limit = TAU * t.frequency_hz * (t.mass_kg / t.capacitance_f).sqrt();
            if t.electric_field_v_per_m >= limit {
                return Err(Error::invalid(
                    format!("the field overcomes the spring of the transducer of {channel}"),
                    format!("Keep `electric_field_v_per_m` below {limit:.3e}"),
                ));
            }
        }
        Ok(())
    }
}

// nalgebra's complex products are several times slower than these loops at such small sizes.

fn add_scaled_real(sum: &mut [C64], factor: C64, values: &[f64]) {
    sum.iter_mut()
        .zip(values)
        .for_each(|(s, v)| *s += factor * v);
}
