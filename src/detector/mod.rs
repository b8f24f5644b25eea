//! Detectors: the sphere model, interferometer geometry and antenna patterns.
//!
//! Time dependence is e^{+iωt}, and spectral densities are two-sided, except in files.

mod channels;
mod checks;
mod colocated;
mod curves;
mod dynamics;
mod earth;
mod export;
mod file;
mod harmonics;
mod instrument;
mod interferometer;
mod matrices;
mod measured;
mod polarisation;
mod resonances;
mod response_errors;
mod separation;
mod sphere;
mod strain;
mod tables;
#[cfg(test)]
pub(crate) mod tests;
mod uncertainty;
mod values;

use std::f64::consts::FRAC_PI_2;
use std::path::Path;

use nalgebra::{DMatrix, Matrix3, Vector3};
use num_complex::Complex64 as C64;
use serde_json::{Value, json};

use crate::statistics::hull;
use crate::{Direction, Error, GpsTime, Result};
pub(crate) use checks::within;
pub(crate) use colocated::Colocated;
pub(crate) use curves::FORMAT as MODEL_FORMAT;
pub use curves::ModelSummary;
pub(crate) use file::overlay;
pub(crate) use instrument::Instrument;
pub(crate) use interferometer::Interferometer;
pub(crate) use matrices::product;
pub(crate) use measured::Measured;
pub use polarisation::Polarisation;
pub(crate) use resonances::Resonance;
pub(crate) use sphere::Sphere;
pub(crate) use strain::{ModeChannels, ScalarMode};
pub(crate) use uncertainty::Uncertainty;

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
    /// The waves that [`Self::patterns`] are for.
    polarisation: Polarisation,
    /// Whether an antenna's scalar mode is a search channel, where it can be told apart.
    with_scalar_modes: bool,
    /// A search channel records the contraction of its tensor with the wave's h_ij.
    tensors: Vec<Matrix3<f64>>,
    /// Each member's position over the speed of light.
    positions_s: Vec<Vector3<f64>>,
    errors: response_errors::Tabulated,
}

impl Detector {
    /// Loads a preset (`minigrail`, `tiga`, `H1`, `L1`, `V1`, `K1`, `G1`, `ET`), a TOML file, or a
    /// network given as a comma-separated list of those.
    pub fn load(spec: &str) -> Result<Self> {
        Self::changed(&spec.into(), Path::new(""), &toml::Table::new())
    }

    /// See [`file::load`].
    pub(crate) fn changed(spec: &toml::Value, dir: &Path, changes: &toml::Table) -> Result<Self> {
        file::load(spec, dir, changes)
    }

    /// The name in the detector's file, or the members' names joined by commas.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// A lone sphere's currents per unit strain, in amperes: a row for each transducer, and a
    /// column for each of h0…h4 and the scalar mode h5 (zero if the model leaves that mode out).
    pub fn response_matrix(&self, frequency_hz: f64) -> Result<Vec<Vec<C64>>> {
        self.rows(frequency_hz, |antenna| antenna.response(frequency_hz))
    }

    /// The two-sided cross-spectral densities ⟨I_j I_k*⟩ of a lone sphere's currents, in A²/Hz.
    pub fn current_noise_matrix(&self, frequency_hz: f64) -> Result<Vec<Vec<C64>>> {
        self.rows(frequency_hz, |antenna| {
            (antenna.knows_noise()).then(|| antenna.recorded_noise(frequency_hz))
        })
    }

    /// The matrix from a lone sphere's currents to h0…h4 and, with six or more transducers, to a
    /// sixth channel that no quadrupole excitation reaches.
    pub fn transfer_matrix(&self, frequency_hz: f64) -> Result<Vec<Vec<C64>>> {
        self.rows(frequency_hz, |antenna| {
            Some(antenna.unmixed(frequency_hz, &antenna.all_live()).unmix)
        })
    }

    /// The two-sided cross-spectral densities of the outputs of [`Self::transfer_matrix`], in 1/Hz.
    pub fn mode_noise_matrix(&self, frequency_hz: f64) -> Result<Vec<Vec<C64>>> {
        self.rows(frequency_hz, |antenna| {
            antenna
                .knows_noise()
                .then(|| antenna.strain_noise(frequency_hz))
        })
    }

    fn rows(
        &self,
        f_hz: f64,
        of: impl Fn(&Instrument) -> Option<DMatrix<C64>>,
    ) -> Result<Vec<Vec<C64>>> {
        within("the frequency in Hz", f_hz, 1e-3, 1e7)?;
        let sphere = self.lone_sphere().ok_or_else(|| {
            Error::invalid(
                format!("{} is not a lone sphere", self.name),
                "Load one sphere, such as minigrail",
            )
        })?;
        if !sphere.covers(f_hz) {
            return Err(Error::invalid(
                format!("the tables of {} do not reach {f_hz} Hz", self.name),
                "Ask for a frequency in its band",
            ));
        }
        let matrix = of(sphere).ok_or_else(|| no_noise(sphere))?;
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
            let names =
                |member| [vec![Instrument::name(member)], member.interferometers()].concat();
            let taken = |name: &&str| {
                members[..index]
                    .iter()
                    .any(|other| names(other).contains(name))
            };
            if let Some(name) = names(member).into_iter().find(taken) {
                return Err(Error::invalid(
                    format!("the network has two members named {name}"),
                    "List each once, or give one a different `name` in its file",
                ));
            }
        }
        Ok(Self::assemble(name, members, true))
    }

    fn assemble(name: Option<String>, members: Vec<Instrument>, network: bool) -> Self {
        let position_s = |member: &Instrument| {
            let site = member.site().filter(|_| network || !member.is_antenna());
            site.map_or(Vector3::zeros(), |site| site.position_m()) / SPEED_OF_LIGHT_M_PER_S
        };
        let names: Vec<&str> = members.iter().map(Instrument::name).collect();
        let bare = Self {
            name: name.unwrap_or_else(|| names.join(",")),
            positions_s: members.iter().map(position_s).collect(),
            members,
            network,
            polarisation: Polarisation::Tensor,
            with_scalar_modes: false,
            tensors: Vec::new(),
            errors: Default::default(),
        };
        bare.tuned(Polarisation::Tensor, false)
    }

    fn tuned(mut self, polarisation: Polarisation, with_scalar_modes: bool) -> Self {
        (self.polarisation, self.with_scalar_modes) = (polarisation, with_scalar_modes);
        self.tensors.clear();
        for member in &mut self.members {
            member.take_role(self.network, with_scalar_modes);
            (self.tensors).extend(&member.tensors(self.network)[..member.channels()]);
        }
        self
    }

    /// As a search for waves of `polarisation` sees it. Scalar waves add an antenna's scalar mode
    /// to its search channels.
    pub(crate) fn searching_for(&self, polarisation: Polarisation) -> Result<Self> {
        let scalar = polarisation == Polarisation::Scalar;
        let mut members = self.members.iter().filter(|_| scalar);
        match members.find(|member| member.scalar_mode() == ScalarMode::Mixed) {
            Some(member) => Err(mixed_scalar_mode(member)),
            None => Ok(self.clone().tuned(polarisation, scalar)),
        }
    }

    /// With the patterns of `polarisation` on the present search channels, and on the scalar modes
    /// too if `with_scalar_modes`.
    pub(crate) fn answering(&self, polarisation: Polarisation, with_scalar_modes: bool) -> Self {
        (self.clone()).tuned(polarisation, self.with_scalar_modes || with_scalar_modes)
    }

    pub(crate) fn polarisation(&self) -> Polarisation {
        self.polarisation
    }

    /// Refuses a band in which a member's response is not known.
    pub(crate) fn check_band(&self, band_hz: [f64; 2]) -> Result<()> {
        self.members.iter().try_for_each(|member| match member {
            Instrument::Measured(measured) => measured.check_band(band_hz),
            _ => Ok(()),
        })
    }

    /// Refuses a member whose noise is left to the data.
    pub(crate) fn check_noise(&self) -> Result<()> {
        let unknown = self.members.iter().find(|member| !member.knows_noise());
        unknown.map_or(Ok(()), |member| Err(no_noise(member)))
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
        Self::assemble(None, members, self.network).tuned(self.polarisation, self.with_scalar_modes)
    }

    /// A sphere, or a measured antenna, that is in no network.
    pub(crate) fn lone_sphere(&self) -> Option<&Instrument> {
        (self.members.first()).filter(|member| member.is_antenna() && !self.network)
    }

    /// Whether it is a lone sphere that is searched for tensor waves in all five quadrupole modes.
    pub(crate) fn is_papers_kind(&self) -> bool {
        let whole = self.lone_sphere().is_some() && self.channels() == QUADRUPOLE_MODES;
        whole && self.polarisation.is_tensor()
    }

    /// Whether it is one site that can test a burst by itself: a lone antenna, or a lone triangle.
    pub(crate) fn stands_alone(&self) -> bool {
        !self.network && (self.channels() > 1 || self.lone_sphere().is_some())
    }

    /// Refuses anything but a lone sphere that is given by its model.
    pub(crate) fn lone_model(&self) -> Result<&Sphere> {
        match self.lone_sphere() {
            Some(Instrument::Sphere(sphere)) => Ok(sphere),
            _ => Err(Error::invalid(
                format!("{} is not the model of one sphere", self.name),
                "Give one, such as minigrail. Any other detector can state its errors in a `[calibration]` table",
            )),
        }
    }

    #[cfg(test)]
    pub(crate) fn modelled_sphere(&self) -> &Sphere {
        self.lone_model().unwrap()
    }

    /// The band that covers every member's, as far as the responses of all are known.
    pub(crate) fn default_band_hz(&self) -> [f64; 2] {
        let bands = self.members.iter().map(Instrument::band_hz);
        let known = self.members.iter().map(|member| match member {
            Instrument::Interferometer(own) => [own.spec.valid_from_hz.unwrap_or(0.0), f64::MAX],
            Instrument::Measured(own) => own.widest_band_hz(),
            _ => [0.0, f64::MAX],
        });
        let common = |a: [f64; 2], b: [f64; 2]| [a[0].max(b[0]), a[1].min(b[1])];
        known.fold(bands.fold([f64::INFINITY, 0.0], hull), common)
    }

    /// Every resolved value. Two detectors that describe themselves alike behave alike.
    pub(crate) fn describe(&self) -> Value {
        let members: Vec<Value> = self.members.iter().map(Instrument::describe).collect();
        json!({ "name": self.name, "network": self.network, "members": members })
    }

    /// Whether it has a place on the Earth, and so knows right ascensions.
    pub(crate) fn has_site(&self) -> bool {
        self.equatorial_axes(GpsTime::default()).is_some()
    }

    /// The number of search channels, over all members.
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

    /// Writes each search channel's response to the two polarisations: (F₊, F×) by default.
    pub(crate) fn patterns(&self, direction: Direction, out: &mut [[f64; 2]]) {
        debug_assert_eq!(out.len(), self.tensors.len());
        let patterns = self.polarisation.patterns(&self.tensors, direction);
        out.iter_mut()
            .zip(patterns)
            .for_each(|(out, own)| *out = own);
    }

    /// The same for any wave, in the quadrupole channels of `member` and, if the wave excites one,
    /// its scalar mode.
    pub(crate) fn member_patterns(
        &self,
        member: usize,
        polarisation: Polarisation,
        direction: Direction,
    ) -> Result<Vec<[f64; 2]>> {
        let member = &self.members[member];
        let mut tensors = member.tensors(self.network);
        if polarisation != Polarisation::Scalar {
            tensors.truncate(member.quadrupole_channels());
        } else if matches!(member, Instrument::Measured(_))
            && member.scalar_mode() == ScalarMode::Mixed
        {
            return Err(mixed_scalar_mode(member));
        }
        Ok(polarisation.patterns(&tensors, direction).collect())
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

    /// From the equatorial frame to that of the search; `None` for a lone sphere with no site.
    pub(crate) fn equatorial_axes(&self, time: GpsTime) -> Option<Matrix3<f64>> {
        let axis = |ra, dec| Some(self.from_equatorial(ra, dec, time)?.unit_vector());
        let axes = [
            axis(0.0, 0.0)?,
            axis(FRAC_PI_2, 0.0)?,
            axis(0.0, FRAC_PI_2)?,
        ];
        Some(Matrix3::from_columns(&axes))
    }

    fn to_earth(&self) -> Option<Matrix3<f64>> {
        self.lone_sphere()
            .map_or(Some(Matrix3::identity()), Instrument::axes)
    }
}

fn no_noise(member: &Instrument) -> Error {
    Error::invalid(
        format!("the tables of {} give no noise", member.name()),
        "Add a `noise_file` to its detector file, or work on a recording with estimated noise",
    )
}

fn mixed_scalar_mode(member: &Instrument) -> Error {
    Error::invalid(
        format!(
            "{} cannot tell its scalar mode from the others, as scalar waves need",
            member.name()
        ),
        "Use a detector with one more channel than quadrupole modes, and for a sphere \
         `inversion = \"scalar-mode\"`",
    )
}
