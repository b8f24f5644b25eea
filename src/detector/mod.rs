//! Detectors: the sphere model, interferometer geometry and antenna patterns.
//!
//! Time dependence is e^{+iωt}, and every spectral density is two-sided.

mod channels;
mod curves;
mod dynamics;
mod earth;
mod file;
mod harmonics;
mod interferometer;
mod resonances;
mod sphere;
#[cfg(test)]
pub(crate) mod tests;

use nalgebra::{DMatrix, Matrix3, Vector3};
use num_complex::Complex64 as C64;
use serde_json::{Value, json};

use crate::{Direction, Error, GpsTime, Result};
pub(crate) use curves::FORMAT as MODEL_FORMAT;
pub use curves::ModelSummary;
pub(crate) use file::within;
pub(crate) use interferometer::Interferometer;
pub(crate) use resonances::Resonance;
pub(crate) use sphere::Sphere;

/// The number of quadrupole modes, which are a sphere's search channels.
pub(crate) const QUADRUPOLE_MODES: usize = 5;
const SPEED_OF_LIGHT_M_PER_S: f64 = 299_792_458.0;
const MAX_MEMBERS: usize = 16;

/// A spherical antenna, an interferometer, or a network of them.
///
/// ```
/// let sphere = sphereburst::Detector::load("minigrail")?;
/// let response = sphere.response_matrix(2825.0)?;
/// assert_eq!((response.len(), response[0].len()), (6, 6));
/// # Ok::<(), sphereburst::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Detector {
    name: String,
    members: Vec<Instrument>,
    network: bool,
    /// A search channel records the contraction of its tensor with the wave's h_ij.
    tensors: Vec<Matrix3<f64>>,
    /// Each member's position over the speed of light.
    positions_s: Vec<Vector3<f64>>,
}

/// One member of a [`Detector`].
#[derive(Clone, Debug)]
pub(crate) enum Instrument {
    Sphere(Sphere),
    Interferometer(Interferometer),
}

impl Instrument {
    pub(crate) fn name(&self) -> &str {
        match self {
            Self::Sphere(sphere) => &sphere.spec.name,
            Self::Interferometer(interferometer) => &interferometer.spec.name,
        }
    }

    /// The number of search channels.
    pub(crate) fn channels(&self) -> usize {
        match self {
            Self::Sphere(_) => QUADRUPOLE_MODES,
            Self::Interferometer(_) => 1,
        }
    }

    /// The search channels and, for a sphere with six or more transducers, the sixth channel.
    pub(crate) fn strain_channels(&self) -> usize {
        match self {
            Self::Sphere(sphere) => sphere.transducers().min(QUADRUPOLE_MODES + 1),
            Self::Interferometer(_) => 1,
        }
    }

    /// The two-sided noise matrix of [`Self::strain_channels`].
    pub(crate) fn strain_noise(&self, f_hz: f64) -> DMatrix<C64> {
        match self {
            Self::Sphere(sphere) => sphere.all_mode_channels(f_hz).noise,
            Self::Interferometer(interferometer) => {
                DMatrix::from_element(1, 1, interferometer.noise_density(f_hz).into())
            }
        }
    }

    /// The names in a recording: `I0`… for a lone sphere, `NAME:I0`… in a network, `NAME:STRAIN`.
    pub(crate) fn recorded_channels(&self) -> Vec<String> {
        match self {
            Self::Sphere(sphere) => sphere.recorded_channels(),
            Self::Interferometer(_) => vec![format!("{}:STRAIN", self.name())],
        }
    }

    pub(crate) fn default_rate_hz(&self) -> f64 {
        match self {
            Self::Sphere(sphere) => sphere.spec.sample_rate_hz,
            Self::Interferometer(interferometer) => interferometer.spec.sample_rate_hz,
        }
    }

    fn site(&self) -> Option<&earth::Site> {
        match self {
            Self::Sphere(sphere) => sphere.spec.site.as_ref(),
            Self::Interferometer(interferometer) => Some(&interferometer.spec.site),
        }
    }

    fn describe(&self) -> Value {
        match self {
            Self::Sphere(sphere) => json!({ "kind": "sphere", "values": sphere.spec }),
            Self::Interferometer(interferometer) => interferometer.describe(),
        }
    }
}

impl Detector {
    /// Loads a preset (`minigrail`, `tiga`, `H1`, `L1`, `V1`, `K1`, `G1`), a TOML file, or a
    /// network given as a comma-separated list of those.
    pub fn load(spec: &str) -> Result<Self> {
        file::load(spec)
    }

    /// The name in the detector's file, or the members' names joined by commas.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// A lone sphere's currents per unit strain, in amperes: a row for each transducer, and a
    /// column for each of h0…h4 and the scalar mode h5 (zero if the model leaves that mode out).
    pub fn response_matrix(&self, frequency_hz: f64) -> Result<Vec<Vec<C64>>> {
        self.rows(frequency_hz, |sphere| sphere.response(frequency_hz))
    }

    /// The two-sided cross-spectral densities ⟨I_j I_k*⟩ of a lone sphere's currents, in A²/Hz.
    pub fn current_noise_matrix(&self, frequency_hz: f64) -> Result<Vec<Vec<C64>>> {
        self.rows(frequency_hz, |sphere| sphere.current_noise(frequency_hz))
    }

    /// The matrix from a lone sphere's currents to h0…h4 and, with six or more transducers, to a
    /// sixth channel that no quadrupole excitation reaches.
    pub fn transfer_matrix(&self, frequency_hz: f64) -> Result<Vec<Vec<C64>>> {
        self.rows(frequency_hz, |s| s.all_mode_channels(frequency_hz).unmix)
    }

    /// The two-sided cross-spectral densities of the outputs of [`Self::transfer_matrix`], in 1/Hz.
    pub fn mode_noise_matrix(&self, frequency_hz: f64) -> Result<Vec<Vec<C64>>> {
        self.rows(frequency_hz, |s| s.all_mode_channels(frequency_hz).noise)
    }

    fn rows(&self, f_hz: f64, of: impl Fn(&Sphere) -> DMatrix<C64>) -> Result<Vec<Vec<C64>>> {
        file::within("the frequency in Hz", f_hz, 1e-3, 1e7)?;
        let sphere = self.lone_sphere().ok_or_else(|| {
            Error::invalid(
                format!("{} is not a lone sphere", self.name),
                "Load one sphere, such as minigrail",
            )
        })?;
        let matrix = of(sphere);
        let rows = matrix.row_iter();
        Ok(rows.map(|row| row.iter().copied().collect()).collect())
    }

    fn lone(member: Instrument) -> Self {
        Self::assemble(Some(member.name().to_owned()), vec![member], false)
    }

    fn join(name: Option<String>, members: Vec<Instrument>) -> Result<Self> {
        if !(1..=MAX_MEMBERS).contains(&members.len()) {
            return Err(Error::invalid(
                format!("the network has {} members", members.len()),
                format!("List 1 to {MAX_MEMBERS}"),
            ));
        }
        for (index, member) in members.iter().enumerate() {
            let name = member.name();
            if member.site().is_none() {
                return Err(Error::invalid(
                    format!("the sphere {name} has no site, so it cannot join a network"),
                    "Give it a detector file with `[site]` and `[orientation]` tables",
                ));
            }
            if members[..index].iter().any(|other| other.name() == name) {
                return Err(Error::invalid(
                    format!("the network has two members named {name}"),
                    "List each once, or give one a different `name` in its file",
                ));
            }
        }
        Ok(Self::assemble(name, members, true))
    }

    fn assemble(name: Option<String>, mut members: Vec<Instrument>, network: bool) -> Self {
        let (mut tensors, mut positions_s) = (Vec::new(), Vec::new());
        for member in &mut members {
            let mut position_m = member.site().map_or(Vector3::zeros(), |s| s.position_m());
            match member {
                Instrument::Interferometer(interferometer) => tensors.push(interferometer.tensor()),
                Instrument::Sphere(sphere) => {
                    sphere.in_network = network;
                    let axes = sphere.axes().filter(|_| network);
                    let axes = axes.unwrap_or_else(Matrix3::identity);
                    tensors.extend(harmonics::mode_tensors().map(|t| axes * t * axes.transpose()));
                    if !network {
                        position_m = Vector3::zeros();
                    }
                }
            }
            positions_s.push(position_m / SPEED_OF_LIGHT_M_PER_S);
        }
        let names: Vec<&str> = members.iter().map(Instrument::name).collect();
        Self {
            name: name.unwrap_or_else(|| names.join(",")),
            members,
            network,
            tensors,
            positions_s,
        }
    }

    pub(crate) fn members(&self) -> &[Instrument] {
        &self.members
    }

    /// False for a lone sphere or interferometer. A subset of a network is a network.
    pub(crate) fn is_network(&self) -> bool {
        self.network
    }

    /// The given members, in the same frame and with the same channel names as here.
    pub(crate) fn subset(&self, members: &[usize]) -> Self {
        let members = members.iter().map(|&m| self.members[m].clone()).collect();
        Self::assemble(None, members, self.network)
    }

    pub(crate) fn lone_sphere(&self) -> Option<&Sphere> {
        match self.members.as_slice() {
            [Instrument::Sphere(sphere)] if !self.network => Some(sphere),
            _ => None,
        }
    }

    /// The first sphere's band if there is a sphere, else the band that covers every member's.
    pub(crate) fn default_band_hz(&self) -> [f64; 2] {
        let [mut low, mut high] = [f64::INFINITY, 0.0_f64];
        for member in &self.members {
            match member {
                Instrument::Sphere(sphere) => return sphere.spec.band_hz,
                Instrument::Interferometer(interferometer) => {
                    low = low.min(interferometer.spec.band_hz[0]);
                    high = high.max(interferometer.spec.band_hz[1]);
                }
            }
        }
        [low, high]
    }

    /// Every resolved value. Two detectors that describe themselves alike behave alike.
    pub(crate) fn describe(&self) -> Value {
        let members: Vec<Value> = self.members.iter().map(Instrument::describe).collect();
        json!({ "name": self.name, "network": self.network, "members": members })
    }

    /// The number of search channels: five for a sphere and one for an interferometer.
    pub(crate) fn channels(&self) -> usize {
        self.tensors.len()
    }

    /// The number of search channels of each member.
    pub(crate) fn member_channels(&self) -> Vec<usize> {
        self.members.iter().map(Instrument::channels).collect()
    }

    /// For each search channel, the tensor that it contracts with a wave's h_ij.
    pub(crate) fn tensors(&self) -> &[Matrix3<f64>] {
        &self.tensors
    }

    /// Writes (F₊, F×) of each search channel, for e₊ = θ̂θ̂ − φ̂φ̂ and e× = θ̂φ̂ + φ̂θ̂.
    pub(crate) fn patterns(&self, direction: Direction, out: &mut [[f64; 2]]) {
        debug_assert_eq!(out.len(), self.tensors.len());
        let [theta, phi, _] = direction.frame();
        for (pattern, tensor) in out.iter_mut().zip(&self.tensors) {
            let (along_theta, along_phi) = (tensor * theta, tensor * phi);
            *pattern = [
                theta.dot(&along_theta) - phi.dot(&along_phi),
                2.0 * theta.dot(&along_phi),
            ];
        }
    }

    /// Writes each member's arrival time minus the geocentre's; zero for a lone sphere.
    pub(crate) fn delays_s(&self, direction: Direction, out: &mut [f64]) {
        debug_assert_eq!(out.len(), self.members.len());
        let towards_source = direction.unit_vector();
        for (delay, position) in out.iter_mut().zip(&self.positions_s) {
            *delay = -position.dot(&towards_source);
        }
    }

    /// The light travel time between two members.
    pub(crate) fn max_delay_s(&self, a: usize, b: usize) -> f64 {
        (self.positions_s[a] - self.positions_s[b]).norm()
    }

    /// Right ascension and declination in radians; `None` for a lone sphere with no site.
    pub(crate) fn equatorial(&self, direction: Direction, time: GpsTime) -> Option<(f64, f64)> {
        let fixed = Direction::of(self.to_earth()? * direction.unit_vector());
        Some(earth::equatorial(fixed, time))
    }

    /// The inverse of [`Self::equatorial`].
    #[allow(clippy::wrong_self_convention, reason = "it converts a direction")]
    pub(crate) fn from_equatorial(&self, ra: f64, dec: f64, time: GpsTime) -> Option<Direction> {
        let fixed = earth::earth_fixed(ra, dec, time).unit_vector();
        Some(Direction::of(self.to_earth()?.transpose() * fixed))
    }

    fn to_earth(&self) -> Option<Matrix3<f64>> {
        self.lone_sphere()
            .map_or(Some(Matrix3::identity()), Sphere::axes)
    }
}
