//! From the transducer currents back to the strain in each mode.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64 as C64;

use super::QUADRUPOLE_MODES;
use super::dynamics::Gains;
use super::matrices::{covariance, inverse, product};
use super::sphere::{Inversion, Sphere};
use super::strain::{ModeChannels, ScalarMode};
use crate::{Error, Result};

/// A pattern of surface motion seen this much more weakly than the best is taken as unseen.
const BLIND: f64 = 1e-3;

impl Sphere {
    /// Refuses a set of transducers that cannot tell the five quadrupole modes apart.
    pub(crate) fn check_layout(&self, live: &[usize]) -> Result<()> {
        if live.len() < QUADRUPOLE_MODES {
            return Err(Error::invalid(
                format!("{} transducers cannot give five modes", live.len()),
                "Use at least five",
            ));
        }
        let shapes = self.shapes.columns(0, QUADRUPOLE_MODES).select_rows(live);
        let strengths = shapes.singular_values();
        let floor = BLIND * strengths.max();
        match strengths.iter().filter(|&&s| s > floor).count() {
            QUADRUPOLE_MODES => Ok(()),
            seen => Err(Error::invalid(
                format!("the transducers see only {seen} of the five quadrupole modes"),
                "Spread them over the sphere: opposite points move alike, and a great circle \
                 holds only three modes",
            )),
        }
    }

    pub(crate) fn all_mode_channels(&self, f_hz: f64) -> ModeChannels {
        self.mode_channels(f_hz, &self.all_live())
    }

    /// As many channels as there are transducers: the modes, and then any that no mode reaches.
    /// Both matrices are close to polynomials in the frequency.
    pub(crate) fn square_channels(&self, f_hz: f64) -> ModeChannels {
        let gains = self.gains(f_hz);
        let unmix = inverse(self.square_response(&gains, &self.all_live()));
        let noise = covariance(&product(&unmix, &self.noise_gains(&gains)));
        ModeChannels { unmix, noise }
    }

    pub(super) fn scalar_mode(&self, live: &[usize]) -> ScalarMode {
        if !self.has_scalar_mode() {
            return ScalarMode::Unseen;
        }
        let apart = self.shape_basis(live).len() > QUADRUPOLE_MODES;
        match apart && self.spec.inversion == Inversion::ScalarMode {
            true => ScalarMode::Apart,
            false => ScalarMode::Mixed,
        }
    }

    /// The channels per unit strain in the scalar mode.
    pub(crate) fn scalar_mode_channels(&self, f_hz: f64) -> DVector<C64> {
        self.all_mode_channels(f_hz).unmix * self.response(f_hz).column(QUADRUPOLE_MODES)
    }

    /// The channels (rows) per unit acceleration of each transducer (columns).
    pub(crate) fn kick_channels(&self, f_hz: f64) -> DMatrix<C64> {
        product(&self.all_mode_channels(f_hz).unmix, &self.gains(f_hz).kicks)
    }

    /// The channels from the transducers `live`, which must pass [`Self::check_layout`]. The
    /// others stay on the sphere and shake it, but are not read.
    pub(crate) fn mode_channels(&self, f_hz: f64, live: &[usize]) -> ModeChannels {
        let gains = self.gains(f_hz);
        let sources = self.noise_gains(&gains).select_rows(live);
        let mut unmix = inverse(self.square_response(&gains, live));
        let channels = live.len().min(QUADRUPOLE_MODES + 1);
        // Rows that hold no signal are subtracted so as to leave the least noise or, for the
        // pseudo-inverse, the least norm. The result does not depend on how they were chosen.
        if self.spec.inversion == Inversion::PseudoInverse && live.len() > QUADRUPOLE_MODES {
            let metric = covariance(&unmix);
            let quadrupole = regress(&unmix, &metric, QUADRUPOLE_MODES);
            unmix = regress(&unmix, &metric, channels);
            unmix.rows_mut(0, QUADRUPOLE_MODES).copy_from(&quadrupole);
        } else if live.len() > channels {
            unmix = regress(&unmix, &covariance(&product(&unmix, &sources)), channels);
        }
        // Unmixing each source before squaring cancels the lines without losing digits.
        let noise = covariance(&product(&unmix, &sources));
        ModeChannels { unmix, noise }
    }

    /// Orthonormal patterns of motion under the live transducers: those of the quadrupole and, if it
    /// can be told from them, that of the scalar mode.
    fn shape_basis(&self, live: &[usize]) -> Vec<DVector<f64>> {
        let shape = |mode: usize| self.shapes.column(mode).select_rows(live);
        let mut basis: Vec<DVector<f64>> = Vec::with_capacity(live.len());
        for mode in 0..QUADRUPOLE_MODES {
            basis.push(remainder(shape(mode), &basis).normalize());
        }
        if self.has_scalar_mode() && live.len() > QUADRUPOLE_MODES {
            let scalar = remainder(shape(QUADRUPOLE_MODES).normalize(), &basis);
            basis.extend(scalar.try_normalize(BLIND));
        }
        basis
    }

    /// The response of the live transducers, made square with the scalar mode where it can be told
    /// from the quadrupole, and with fixed patterns of surface motion beyond that.
    fn square_response(&self, gains: &Gains, live: &[usize]) -> DMatrix<C64> {
        let response = self.response_from(gains).select_rows(live);
        let mut square = response.resize_horizontally(live.len(), C64::ZERO);
        let mut basis = self.shape_basis(live);
        while basis.len() < live.len() {
            let axis = |k| DVector::from_fn(live.len(), |j, _| f64::from(j == k));
            let candidates = (0..live.len()).map(|k| remainder(axis(k), &basis));
            // A small change in a symmetric layout must not change the choice.
            let longer =
                |a: DVector<f64>, b: DVector<f64>| if b.norm() > 1.01 * a.norm() { b } else { a };
            let pattern = candidates
                .fold(DVector::zeros(live.len()), longer)
                .normalize();
            // A displacement of half the radius counts as unit strain.
            let displacement = pattern.map(|x| C64::from(0.5 * self.spec.radius_m * x));
            let surface = gains.surface.select_rows(live).select_columns(live);
            square.set_column(basis.len(), &(surface * displacement));
            basis.push(pattern);
        }
        square
    }
}

/// The part of `vector` outside the span of the orthonormal `basis`.
fn remainder(mut vector: DVector<f64>, basis: &[DVector<f64>]) -> DVector<f64> {
    for axis in basis {
        vector.axpy(-axis.dot(&vector), axis, 1.0);
    }
    vector
}

/// The first `kept` rows, less what the other rows predict of them under the covariance `metric`.
fn regress(rows: &DMatrix<C64>, metric: &DMatrix<C64>, kept: usize) -> DMatrix<C64> {
    let rest = rows.nrows() - kept;
    if rest == 0 {
        return rows.clone();
    }
    let among_rest = metric.view((kept, kept), (rest, rest)).into_owned();
    let weights = metric.view((0, kept), (kept, rest)) * inverse(among_rest);
    rows.rows(0, kept) - weights * rows.rows(kept, rest)
}
