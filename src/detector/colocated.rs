//! Interferometers at one site, whose noises may be correlated, as in a triangle.
//!
//! The search channels are the combinations that a wave can reach. One that it cannot, the null
//! stream, is the witness.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, Matrix3};
use num_complex::Complex64 as C64;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::checks::{check_common, within};
use super::earth::Site;
use super::interferometer::{Arms, Interferometer, InterferometerSpec, Noise};
use super::separation::{Separation, span, whitener};
use super::strain::ModeChannels;
use super::{SPEED_OF_LIGHT_M_PER_S, Uncertainty};
use crate::{Error, Result};

const MAX_INTERFEROMETERS: usize = 6;
/// A combination that gets less than this share of a wave's power is a null stream.
const NULL: f64 = 1e-4;
/// The default for three interferometers: that of a triangle with sides of 10 km.
const TRIANGLE_RADIUS_M: f64 = 5774.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ColocatedSpec {
    pub(super) name: String,
    pub(super) band_hz: [f64; 2],
    pub(super) sample_rate_hz: f64,
    pub(super) site: Site,
    interferometers: BTreeMap<String, Arms>,
    noise: Noise,
    correlation: Option<Correlation>,
    /// How far the vertices are from the site.
    #[serde(skip_serializing_if = "Option::is_none")]
    radius_m: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) calibration: Option<Uncertainty>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(
    untagged,
    expecting = "expected a number, or a list with one for each pair"
)]
enum Correlation {
    Shared(f64),
    Pairs(Vec<f64>),
}

#[derive(Clone, Debug)]
pub(crate) struct Colocated {
    pub(super) spec: Box<ColocatedSpec>,
    /// It has the noise curve of them all.
    first: Interferometer,
    /// Of each interferometer.
    pub(super) tensors: Vec<Matrix3<f64>>,
    /// The strain in each interferometer (row) per unit of each search channel.
    pub(crate) mixing: DMatrix<f64>,
    correlations: DMatrix<f64>,
}

impl Colocated {
    pub(super) fn new(spec: ColocatedSpec) -> Result<Self> {
        check_common(&spec.name, spec.band_hz, spec.sample_rate_hz)?;
        let count = spec.interferometers.len();
        let most = MAX_INTERFEROMETERS as f64;
        within("the number of interferometers", count as f64, 2.0, most)?;
        within("radius_m", spec.radius_m.unwrap_or(0.0), 0.0, 1e5)?;
        let interferometer = |(name, arms): (&String, &Arms)| {
            Interferometer::new(InterferometerSpec {
                valid_from_hz: None,
                calibration: None,
                name: name.clone(),
                band_hz: spec.band_hz,
                sample_rate_hz: spec.sample_rate_hz,
                site: spec.site.clone(),
                arms: arms.clone(),
                noise: spec.noise.clone(),
            })
        };
        let each = spec.interferometers.iter().map(interferometer);
        let mut each = each.collect::<Result<Vec<_>>>()?;
        let tensors: Vec<_> = each.iter().map(Interferometer::tensor).collect();
        let gram = DMatrix::from_fn(count, count, |a, b| tensors[a].dot(&tensors[b]));
        Ok(Self {
            correlations: correlations(spec.correlation.as_ref(), count)?,
            first: each.swap_remove(0),
            mixing: span(gram, NULL),
            spec: Box::new(spec),
            tensors,
        })
    }

    /// The root mean square, over the sky, of the delay between the site and a vertex.
    pub(super) fn delay_error_s(&self) -> f64 {
        let usual_m = TRIANGLE_RADIUS_M * f64::from(self.tensors.len() == 3);
        self.spec.radius_m.unwrap_or(usual_m) / (3_f64.sqrt() * SPEED_OF_LIGHT_M_PER_S)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.spec.interferometers.keys().map(String::as_str)
    }

    fn separation(&self, live: &[usize]) -> Option<Separation> {
        if live.len() < self.mixing.ncols() {
            return None;
        }
        let among = self.correlations.select_rows(live).select_columns(live);
        let response = self.mixing.select_rows(live).map(C64::from);
        Separation::new(&response, &whitener(&among.map(C64::from))?)
    }

    pub(super) fn separates(&self, live: &[usize]) -> bool {
        self.separation(live).is_some()
    }

    pub(super) fn strain_channels(&self, f_hz: f64, live: &[usize]) -> ModeChannels {
        let separation = self.separation(live).expect("the live channels suffice");
        let mut channels = separation.strain_channels(self.mixing.ncols());
        channels.noise.scale_mut(self.first.noise_density(f_hz));
        channels
    }

    pub(super) fn recorded_noise(&self, f_hz: f64) -> DMatrix<C64> {
        let density = self.first.noise_density(f_hz);
        self.correlations.map(|share| C64::from(share * density))
    }

    /// The interferometers' strains (rows) from as many white noises of density 1, and then from a
    /// strain in each.
    pub(crate) fn source_gains(&self) -> impl Fn(f64) -> DMatrix<C64> + Sync {
        let root = self.correlations.clone().cholesky();
        let root = root.expect("the correlations were checked").unpack();
        let count = root.nrows();
        move |f_hz| {
            let amplitude = self.first.noise_density(f_hz).sqrt();
            DMatrix::from_fn(count, 2 * count, |row, source| match source < count {
                true => C64::from(amplitude * root[(row, source)]),
                false => C64::from(f64::from(source == count + row)),
            })
        }
    }

    pub(super) fn describe(&self) -> Value {
        let mut description = json!({ "kind": "colocated", "values": self.spec });
        description["values"]["noise"] = self.first.describe()["values"]["noise"].take();
        description
    }
}

fn correlations(given: Option<&Correlation>, count: usize) -> Result<DMatrix<f64>> {
    let pairs: Vec<_> = (0..count)
        .flat_map(|a| (a + 1..count).map(move |b| (a, b)))
        .collect();
    let values = match given {
        None => vec![0.0; pairs.len()],
        Some(Correlation::Shared(value)) => vec![*value; pairs.len()],
        Some(Correlation::Pairs(values)) => values.clone(),
    };
    if values.len() != pairs.len() {
        return Err(Error::invalid(
            format!("`correlation` has {} values", values.len()),
            format!(
                "Give one number, or {} in the order 1-2, 1-3, …, 2-3, … of the sorted names",
                pairs.len()
            ),
        ));
    }
    let mut matrix = DMatrix::identity(count, count);
    for ((a, b), value) in pairs.into_iter().zip(values) {
        within("correlation", value, -0.99, 0.99)?;
        (matrix[(a, b)], matrix[(b, a)]) = (value, value);
    }
    if matrix.symmetric_eigenvalues().min() < 1e-3 {
        return Err(Error::invalid(
            "no noise has these correlations: some combination would have no power, or less",
            "Bring `correlation` nearer to zero",
        ));
    }
    Ok(matrix)
}
