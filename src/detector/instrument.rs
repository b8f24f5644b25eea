//! One member of a detector, whatever its kind.
//!
//! Its *recorded* channels are unmixed into *strain* channels. The first of those are its *search*
//! channels, and one more may follow as a witness.

use nalgebra::{DMatrix, Matrix3};
use num_complex::Complex64 as C64;
use serde_json::{Value, json};

use super::earth::Site;
use super::harmonics::{mode_tensors, scalar_mode_tensor};
use super::strain::{ModeChannels, Role, ScalarMode};
use super::{Colocated, Interferometer, Measured, QUADRUPOLE_MODES, Sphere, Uncertainty};

#[derive(Clone, Debug)]
pub(crate) enum Instrument {
    Sphere(Sphere),
    Measured(Measured),
    Interferometer(Interferometer),
    Colocated(Colocated),
}

impl Instrument {
    pub(crate) fn name(&self) -> &str {
        match self {
            Self::Sphere(sphere) => &sphere.spec.name,
            Self::Measured(measured) => &measured.spec.name,
            Self::Interferometer(interferometer) => &interferometer.spec.name,
            Self::Colocated(colocated) => &colocated.spec.name,
        }
    }

    /// Whether it has modes: a sphere, modelled or measured, or another resonant detector.
    pub(crate) fn is_antenna(&self) -> bool {
        matches!(self, Self::Sphere(_) | Self::Measured(_))
    }

    /// The search channels that a traceless wave reaches.
    pub(crate) fn quadrupole_channels(&self) -> usize {
        match self {
            Self::Sphere(_) => QUADRUPOLE_MODES,
            Self::Measured(measured) => measured.seen().ncols(),
            Self::Interferometer(_) => 1,
            Self::Colocated(colocated) => colocated.mixing.ncols(),
        }
    }

    /// The number of search channels.
    pub(crate) fn channels(&self) -> usize {
        let role = match self {
            Self::Sphere(Sphere { role, .. }) | Self::Measured(Measured { role, .. }) => *role,
            _ => Role::default(),
        };
        self.quadrupole_channels() + usize::from(role.searches_scalar_mode)
    }

    fn recorded(&self) -> usize {
        match self {
            Self::Sphere(sphere) => sphere.transducers(),
            Self::Measured(measured) => measured.numbers().len(),
            Self::Interferometer(_) => 1,
            Self::Colocated(colocated) => colocated.mixing.nrows(),
        }
    }

    pub(crate) fn all_live(&self) -> Vec<usize> {
        (0..self.recorded()).collect()
    }

    /// The search channels and the witness, if there is one.
    pub(crate) fn strain_channels(&self) -> usize {
        self.recorded().min(self.quadrupole_channels() + 1)
    }

    /// The two-sided noise matrix of [`Self::strain_channels`].
    pub(crate) fn strain_noise(&self, f_hz: f64) -> DMatrix<C64> {
        self.unmixed(f_hz, &self.all_live()).noise
    }

    /// The strain channels from the recorded channels `live`, which must pass [`Self::suffices`].
    pub(crate) fn unmixed(&self, f_hz: f64, live: &[usize]) -> ModeChannels {
        match self {
            Self::Sphere(sphere) => sphere.mode_channels(f_hz, live),
            Self::Measured(measured) => measured.mode_channels(f_hz, live),
            Self::Interferometer(interferometer) => ModeChannels {
                unmix: DMatrix::identity(1, 1),
                noise: DMatrix::from_element(1, 1, interferometer.noise_density(f_hz).into()),
            },
            Self::Colocated(colocated) => colocated.strain_channels(f_hz, live),
        }
    }

    /// Whether the recorded channels `live` give every search channel.
    pub(crate) fn suffices(&self, live: &[usize]) -> bool {
        let quadrupole = match self {
            Self::Sphere(sphere) => sphere.check_layout(live).is_ok(),
            Self::Measured(measured) => measured.separates(live),
            Self::Interferometer(_) => !live.is_empty(),
            Self::Colocated(colocated) => colocated.separates(live),
        };
        let needs_scalar = self.channels() > self.quadrupole_channels();
        quadrupole && (!needs_scalar || self.scalar_mode_in(live) == ScalarMode::Apart)
    }

    pub(crate) fn scalar_mode(&self) -> ScalarMode {
        self.scalar_mode_in(&self.all_live())
    }

    fn scalar_mode_in(&self, live: &[usize]) -> ScalarMode {
        match self {
            Self::Sphere(sphere) => sphere.scalar_mode(live),
            Self::Measured(measured) => measured.scalar_mode(live),
            _ => ScalarMode::Unseen,
        }
    }

    /// An antenna's recorded channels (rows) per unit strain in h0…h5.
    pub(super) fn response(&self, f_hz: f64) -> Option<DMatrix<C64>> {
        match self {
            Self::Sphere(sphere) => Some(sphere.response(f_hz)),
            Self::Measured(measured) => Some(measured.response(f_hz)),
            _ => None,
        }
    }

    /// The two-sided noise matrix of the recorded channels.
    pub(crate) fn recorded_noise(&self, f_hz: f64) -> DMatrix<C64> {
        match self {
            Self::Sphere(sphere) => sphere.current_noise(f_hz),
            Self::Measured(measured) => measured.recorded_noise(f_hz),
            Self::Interferometer(_) => self.strain_noise(f_hz),
            Self::Colocated(colocated) => colocated.recorded_noise(f_hz),
        }
    }

    /// False for tables that leave the noise to the data. Its matrices are then only a first guess.
    pub(crate) fn knows_noise(&self) -> bool {
        !matches!(self, Self::Measured(measured) if !measured.has_noise())
    }

    /// Whether anything is known of it at this frequency.
    pub(crate) fn covers(&self, f_hz: f64) -> bool {
        let Self::Measured(measured) = self else {
            return true;
        };
        let [low_hz, high_hz] = measured.range_hz();
        (low_hz..=high_hz).contains(&f_hz)
    }

    /// The names in a recording: `I0`… for a lone antenna, `NAME:I0`… in a network, `NAME:STRAIN`.
    pub(crate) fn recorded_channels(&self) -> Vec<String> {
        match self {
            Self::Sphere(sphere) => sphere.recorded_channels(),
            Self::Measured(measured) => (measured.numbers().iter())
                .map(|&number| measured.role.channel_name(self.name(), number))
                .collect(),
            _ => (self.interferometers().iter())
                .map(|name| format!("{name}:STRAIN"))
                .collect(),
        }
    }

    /// The names of its interferometers.
    pub(crate) fn interferometers(&self) -> Vec<&str> {
        match self {
            Self::Sphere(_) | Self::Measured(_) => Vec::new(),
            Self::Interferometer(_) => vec![self.name()],
            Self::Colocated(colocated) => colocated.names().collect(),
        }
    }

    pub(crate) fn band_hz(&self) -> [f64; 2] {
        match self {
            Self::Sphere(sphere) => sphere.spec.band_hz,
            Self::Measured(measured) => measured.band_hz(),
            Self::Interferometer(interferometer) => interferometer.spec.band_hz,
            Self::Colocated(colocated) => colocated.spec.band_hz,
        }
    }

    pub(crate) fn default_rate_hz(&self) -> f64 {
        match self {
            Self::Sphere(sphere) => sphere.spec.sample_rate_hz,
            Self::Measured(measured) => measured.spec.sample_rate_hz,
            Self::Interferometer(interferometer) => interferometer.spec.sample_rate_hz,
            Self::Colocated(colocated) => colocated.spec.sample_rate_hz,
        }
    }

    /// How well it is calibrated, if its file says so.
    pub(crate) fn uncertainty(&self) -> Option<&Uncertainty> {
        match self {
            Self::Sphere(sphere) => sphere.spec.calibration.as_ref(),
            Self::Measured(measured) => measured.spec.calibration.as_ref(),
            Self::Interferometer(interferometer) => interferometer.spec.calibration.as_ref(),
            Self::Colocated(colocated) => colocated.spec.calibration.as_ref(),
        }
    }

    pub(super) fn site(&self) -> Option<&Site> {
        match self {
            Self::Sphere(sphere) => sphere.spec.site.as_ref(),
            Self::Measured(measured) => measured.spec.site.as_ref(),
            Self::Interferometer(interferometer) => Some(&interferometer.spec.site),
            Self::Colocated(colocated) => Some(&colocated.spec.site),
        }
    }

    /// An antenna's axes in the Earth-fixed frame, as columns.
    pub(super) fn axes(&self) -> Option<Matrix3<f64>> {
        let orientation = match self {
            Self::Sphere(sphere) => sphere.spec.orientation.as_ref(),
            Self::Measured(measured) => measured.spec.orientation.as_ref(),
            _ => None,
        };
        Some(self.site()?.upright_axes(orientation?.x_azimuth_deg))
    }

    pub(super) fn take_role(&mut self, in_network: bool, scalar_waves: bool) {
        let searches_scalar_mode = scalar_waves && self.scalar_mode() == ScalarMode::Apart;
        if let Self::Sphere(Sphere { role, .. }) | Self::Measured(Measured { role, .. }) = self {
            *role = Role {
                in_network,
                searches_scalar_mode,
            };
        }
    }

    /// What each quadrupole channel, and then the scalar mode if it is seen, contracts with h_ij.
    pub(super) fn tensors(&self, in_network: bool) -> Vec<Matrix3<f64>> {
        let axes = self.axes().filter(|_| in_network);
        let axes = axes.unwrap_or_else(Matrix3::identity);
        let modes = mode_tensors().map(|tensor| axes * tensor * axes.transpose());
        let mut tensors = match self {
            Self::Sphere(_) => modes.to_vec(),
            Self::Measured(measured) => combined(&modes, measured.seen()),
            Self::Interferometer(interferometer) => vec![interferometer.tensor()],
            Self::Colocated(colocated) => combined(&colocated.tensors, &colocated.mixing),
        };
        let unit = match self {
            Self::Sphere(sphere) => sphere.scalar_mode_unit(),
            _ => 1.0,
        };
        tensors.extend(
            (self.scalar_mode() != ScalarMode::Unseen).then(|| scalar_mode_tensor() * unit),
        );
        tensors
    }

    pub(super) fn describe(&self) -> Value {
        match self {
            Self::Sphere(sphere) => json!({ "kind": "sphere", "values": sphere.spec }),
            Self::Measured(measured) => measured.describe(),
            Self::Interferometer(interferometer) => interferometer.describe(),
            Self::Colocated(colocated) => colocated.describe(),
        }
    }
}

/// A sum of `tensors` for each column of `weights`.
fn combined(tensors: &[Matrix3<f64>], weights: &DMatrix<f64>) -> Vec<Matrix3<f64>> {
    let columns = weights.column_iter();
    columns
        .map(|column| tensors.iter().zip(&column).map(|(t, w)| t * *w).sum())
        .collect()
}
