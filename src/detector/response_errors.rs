//! How far a detector's response may be from its description, and what that does to a signal.
//!
//! Whatever their source, the errors become independent parts εₖ of unit variance. A signal s(f)
//! in a member's strain channels is then recorded as (1 + Σ εₖ Eₖ(f)) s(f).

use std::f64::consts::TAU;
use std::sync::{Arc, Mutex};

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64 as C64;

use super::checks::within;
use super::matrices::{inverse, product};
use super::{Detector, Instrument, Sphere, Uncertainty};
use crate::threads::lock;
use crate::{Error, Result};

/// Beyond this, a relative error is no longer linear in the response.
const LARGEST: f64 = 0.2;
const MAX_PARAMETERS: usize = 512;
/// The spacing of an antenna's table, which is also twice the half-width of the resonances in it.
const STEP_HZ: f64 = 1.0;
/// The share of a standard deviation over which the response is differentiated.
const NUDGE: f64 = 1e-2;

impl Uncertainty {
    pub(super) fn check(&self, member: &Instrument) -> Result<()> {
        within("calibration.amplitude", self.amplitude, 0.0, LARGEST)?;
        within("calibration.phase_rad", self.phase_rad, 0.0, LARGEST)?;
        within("calibration.scale", self.scale, 0.0, 100.0)?;
        let count = self.parameters.len();
        let name = "the number of calibration.parameters";
        within(name, count as f64, 0.0, MAX_PARAMETERS as f64)?;
        let mut rows = self.correlations.iter().map(Vec::len);
        let square = self.correlations.len() == count && rows.all(|len| len == count);
        if self.errors.len() != count || !(square || self.correlations.is_empty()) {
            return Err(Error::invalid(
                "the lists of `[calibration]` differ in length",
                "Give one of `errors`, and one row and column of any `correlations`, for each of \
                 `parameters`",
            ));
        }
        for (key, &error) in self.parameters.iter().zip(&self.errors) {
            within(&format!("the error of {key}"), error, 0.0, 1e30)?;
        }
        match member {
            _ if count == 0 => Ok(()),
            Instrument::Sphere(sphere) => self.nudged(sphere).map(drop),
            _ => Err(Error::invalid(
                format!("{} has no model for calibration.parameters", member.name()),
                "Give `amplitude` and `phase_rad` instead",
            )),
        }
    }

    /// `sphere`, moved by [`NUDGE`] along each independent combination of the parameters.
    fn nudged(&self, sphere: &Sphere) -> Result<Vec<Sphere>> {
        let count = self.parameters.len();
        let entry = |a: usize, b: usize| {
            let given = self.correlations.get(a);
            given.map_or(f64::from(a == b), |row| row[b])
        };
        let matrix = DMatrix::from_fn(count, count, entry);
        let is_valid = matrix.iter().all(|value| value.abs() < 1.0 + 1e-6)
            && matrix.diagonal().min() > 1.0 - 1e-6
            && (&matrix - matrix.transpose()).amax() < 1e-6;
        let eigen = is_valid.then(|| matrix.symmetric_eigen());
        let Some(eigen) = eigen.filter(|eigen| eigen.eigenvalues.min() > -1e-6) else {
            return Err(Error::invalid(
                "calibration.correlations is no matrix of correlations",
                "Make it symmetric and positive, with ones on its diagonal, and write all digits",
            ));
        };
        let keys = || self.parameters.iter().map(String::as_str);
        let values: Vec<f64> = keys().map(|key| sphere.value(key)).collect::<Result<_>>()?;
        let nudged = |part: usize| {
            let size = NUDGE * eigen.eigenvalues[part].max(0.0).sqrt();
            let step = |k: usize| size * eigen.eigenvectors[(k, part)] * self.errors[k];
            // A value may be at an end of its range.
            let moved = |sign: f64| {
                sphere.with_values(keys().zip((0..count).map(|k| values[k] + sign * step(k))))
            };
            moved(1.0).or_else(|_| moved(-1.0))
        };
        (0..count).map(nudged).collect()
    }
}

impl Instrument {
    /// The error of each recorded channel's arrival time.
    fn delay_error_s(&self) -> f64 {
        match self {
            Self::Colocated(colocated) => colocated.delay_error_s(),
            _ => 0.0,
        }
    }

    /// The recorded channels (rows) per unit of each strain channel, with the resonances damped to
    /// the half-width `damping_hz`. The unmixing is smooth, so it is continued to f − i·`damping_hz`.
    fn mixing(&self, f_hz: f64, damping_hz: f64) -> DMatrix<C64> {
        let unmix = |f_hz: f64| self.unmixed(f_hz, &self.all_live()).unmix;
        let change = unmix(f_hz + 0.5 * damping_hz) - unmix(f_hz - 0.5 * damping_hz);
        let unmix = unmix(f_hz) - change * C64::I;
        if unmix.is_square() {
            return inverse(unmix);
        }
        let shared = product(&self.recorded_noise(f_hz), &unmix.adjoint());
        product(&shared, &inverse(product(&unmix, &shared)))
    }

    /// Takes the strain channels that `self` would give to those of `assumed`, which reads the same
    /// recorded channels. Resonances that the two do not share ring with the half-width `damping_hz`.
    pub(crate) fn misread_by(&self, assumed: &Self, f_hz: f64, damping_hz: f64) -> DMatrix<C64> {
        let [own, other] = [self, assumed].map(|one| one.unmixed(f_hz, &one.all_live()).unmix);
        let error = product(&(other - own), &self.mixing(f_hz, damping_hz));
        DMatrix::identity(error.nrows(), error.ncols()) + error
    }
}

/// The matrices Eₖ of one member.
#[derive(Debug)]
pub(crate) struct ResponseErrors {
    pub(crate) member: usize,
    pub(crate) parts: usize,
    first_hz: f64,
    /// All Eₖ, one below the other, every [`STEP_HZ`]. A single node holds at all frequencies.
    nodes: Vec<DMatrix<C64>>,
}

impl ResponseErrors {
    fn new(detector: &Detector, member: usize, [low_hz, high_hz]: [f64; 2]) -> Option<Self> {
        let instrument = &detector.members()[member];
        let (stated, size) = (
            instrument.uncertainty().cloned().unwrap_or_default(),
            instrument.strain_channels(),
        );
        // Interferometers at one site are each calibrated before they are combined.
        let identity = DMatrix::<C64>::identity(size, size);
        let (unmix, mix) = match instrument {
            Instrument::Colocated(_) => (
                instrument.unmixed(low_hz, &instrument.all_live()).unmix,
                instrument.mixing(low_hz, 0.0),
            ),
            _ => (identity.clone(), identity.clone()),
        };
        let each_by = |error: C64| -> Vec<DMatrix<C64>> {
            let channels = (0..unmix.ncols()).filter(|_| error != C64::ZERO);
            channels
                .map(|k| unmix.column(k) * mix.row(k) * error)
                .collect()
        };
        let mut constant = [stated.amplitude.into(), C64::I * stated.phase_rad]
            .map(each_by)
            .concat();
        let per_hz = each_by(C64::I * TAU * instrument.delay_error_s());
        // For a lone member, the waveform takes it up.
        let scale = stated.scale.min(LARGEST) * f64::from(detector.members().len() > 1);
        constant.extend((scale > 0.0).then(|| identity.scale(scale)));
        let nudged: Vec<Instrument> = match instrument {
            Instrument::Sphere(sphere) if !stated.parameters.is_empty() => {
                let nudged = stated.nudged(sphere).expect("it was checked");
                nudged.into_iter().map(Instrument::Sphere).collect()
            }
            _ => Vec::new(),
        };
        let parts = constant.len() + per_hz.len() + nudged.len();
        let node = |node: usize| {
            let f_hz = low_hz + node as f64 * STEP_HZ;
            let unmix = |one: &Instrument| one.unmixed(f_hz, &one.all_live()).unmix;
            let own = unmix(instrument);
            let mix = instrument.mixing(f_hz, 0.5 * STEP_HZ).unscale(NUDGE);
            let fitted = (nudged.iter()).map(|other| product(&(&own - unmix(other)), &mix));
            let delayed = per_hz.iter().map(|part| part.scale(f_hz));
            let mut all = DMatrix::zeros(parts * size, size);
            for (k, part) in constant
                .iter()
                .cloned()
                .chain(delayed)
                .chain(fitted)
                .enumerate()
            {
                all.rows_mut(k * size, size).copy_from(&part);
            }
            all
        };
        let last = ((high_hz - low_hz) / STEP_HZ) as usize * usize::from(parts > constant.len());
        (parts > 0).then(|| Self {
            member,
            parts,
            first_hz: low_hz,
            nodes: (0..=last).map(node).collect(),
        })
    }

    /// All Eₖ·`signal`, one after the other, on average over a bin of `width_hz` around `f_hz`.
    /// The `signal` is that of the search channels.
    pub(crate) fn of(&self, signal: &[C64], f_hz: f64, width_hz: f64) -> DVector<C64> {
        let node = |f_hz: f64| ((f_hz - self.first_hz) / STEP_HZ).round() as usize;
        let first = node(f_hz - 0.5 * width_hz).min(self.nodes.len() - 1);
        let nodes =
            &self.nodes[first..node(f_hz + 0.5 * width_hz).clamp(first + 1, self.nodes.len())];
        let mut sum = DVector::zeros(nodes[0].nrows());
        for matrix in nodes {
            for (column, value) in matrix.as_slice().chunks(sum.len()).zip(signal) {
                super::matrices::add_scaled(sum.as_mut_slice(), value / nodes.len() as f64, column);
            }
        }
        sum
    }
}

/// The errors of a detector's members on the band that was last asked for.
#[derive(Clone, Debug, Default)]
pub(super) struct Tabulated(Arc<Mutex<Option<OnBand>>>);

type OnBand = ([f64; 2], Arc<[ResponseErrors]>);

impl Detector {
    /// False if its response is taken to be exact.
    pub(crate) fn states_errors(&self) -> bool {
        let states =
            |member: &Instrument| member.uncertainty().is_some() || member.delay_error_s() > 0.0;
        self.members.iter().any(states)
    }

    /// Those of the members that have any. A sphere's take a while, and so wait for the first fit.
    pub(crate) fn response_errors(&self, band_hz: [f64; 2]) -> Arc<[ResponseErrors]> {
        let mut known = lock(&self.errors.0);
        known.take_if(|known| known.0 != band_hz);
        let members = 0..self.members.len();
        let all = members.filter_map(|member| ResponseErrors::new(self, member, band_hz));
        let known = known.get_or_insert_with(|| (band_hz, all.collect()));
        known.1.clone()
    }

    /// The relative error of the strain's scale that [`Self::response_errors`] leave out.
    pub(crate) fn scale_error(&self) -> f64 {
        let own = |member: &Instrument| member.uncertainty().map_or(0.0, |stated| stated.scale);
        match &self.members[..] {
            [lone] => own(lone),
            _ => 0.0,
        }
    }
}
