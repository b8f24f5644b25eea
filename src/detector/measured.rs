//! A resonant detector whose response and noise are tables over frequency.
//!
//! Those tables may have lines far narrower than their rows are apart, so they are never
//! interpolated. Each row is first turned into the matrix that unmixes the channels, and into the
//! noise that this leaves. The lines cancel in both.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::checks::check_common;
use super::earth::{Orientation, Site, check_place};
use super::matrices::{inverse, product};
use super::separation::{Separation, span, whitener};
use super::strain::{ModeChannels, Role, ScalarMode};
use super::tables::Tables;
use super::{QUADRUPOLE_MODES, Uncertainty};
use crate::{Error, Result};

/// The tables reach this far beyond a band, because the band's filters do.
pub(super) const MARGIN_HZ: f64 = 16.0;
/// A combination of modes that gets less than this share of the response's power is not seen.
const UNSEEN: f64 = 1e-8;
/// The first guess at the modes' density where there is no noise table. The data correct it.
const GUESSED_DENSITY: f64 = 1e-42;
/// A simulation cuts lines off at this width, which its filter can resolve.
const NARROWEST_HZ: f64 = 0.12;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct MeasuredSpec {
    pub(super) name: String,
    pub(super) band_hz: Option<[f64; 2]>,
    pub(super) sample_rate_hz: f64,
    /// Described by the hash of their values, so that moving the files changes no fingerprint.
    #[serde(skip_serializing)]
    pub(super) response_file: PathBuf,
    #[serde(skip_serializing)]
    pub(super) noise_file: Option<PathBuf>,
    pub(super) site: Option<Site>,
    pub(super) orientation: Option<Orientation>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) calibration: Option<Uncertainty>,
}

#[derive(Clone, Debug)]
pub(crate) struct Measured {
    pub(super) spec: Box<MeasuredSpec>,
    pub(super) role: Role,
    shared: Arc<Shared>,
    /// With every channel live.
    whole: Arc<Unmixer>,
}

#[derive(Debug)]
struct Shared {
    tables: Tables,
    /// The combinations (columns) of h0…h4 that the channels respond to.
    seen: DMatrix<f64>,
    sees_scalar_mode: bool,
    /// By live channels; `None` if they do not suffice.
    subsets: Mutex<BTreeMap<Vec<usize>, Option<Arc<Unmixer>>>>,
}

/// One separation for each row of the tables.
#[derive(Debug)]
struct Unmixer(Vec<Separation>);

impl Measured {
    pub(super) fn new(mut spec: MeasuredSpec) -> Result<Self> {
        let tables = Tables::read(&spec.response_file, spec.noise_file.as_deref())?;
        let [low_hz, high_hz] = tables.range_hz();
        let widest_hz = [(low_hz + MARGIN_HZ).ceil(), (high_hz - MARGIN_HZ).floor()];
        let blame = |error: Error| error.in_file(&spec.response_file);
        if widest_hz[1] <= widest_hz[0] {
            let cause = format!("the table covers only {low_hz} to {high_hz} Hz");
            let remedy = format!("Make it reach {MARGIN_HZ} Hz beyond the band on each side");
            return Err(blame(Error::invalid(cause, remedy)));
        }
        let band_hz = *spec.band_hz.get_or_insert(widest_hz);
        check_common(&spec.name, band_hz, spec.sample_rate_hz)?;
        check_place(spec.site.as_ref(), spec.orientation.as_ref())?;
        let shared = Shared::new(tables).map_err(blame)?;
        let all: Vec<usize> = (0..shared.tables.numbers.len()).collect();
        let whole = shared.unmixer(&all).map_err(|f_hz| {
            let (count, modes) = (all.len(), shared.seen.ncols());
            blame(Error::invalid(
                format!(
                    "at {f_hz} Hz the {count} channels cannot tell apart the {modes} combinations \
                     of modes that they respond to"
                ),
                "Give at least as many independent channels, or leave the weakest modes out",
            ))
        })?;
        let measured = Self {
            spec: Box::new(spec),
            role: Role::default(),
            whole: Arc::new(whole),
            shared: Arc::new(shared),
        };
        measured.check_band(band_hz)?;
        Ok(measured)
    }

    pub(super) fn check_band(&self, [low_hz, high_hz]: [f64; 2]) -> Result<()> {
        let [first_hz, last_hz] = self.range_hz();
        if first_hz + MARGIN_HZ <= low_hz && high_hz + MARGIN_HZ <= last_hz {
            return Ok(());
        }
        Err(Error::input(
            &self.spec.response_file,
            format!(
                "the table covers {first_hz} to {last_hz} Hz, and the band is {low_hz} to {high_hz} Hz"
            ),
            format!("Keep the band {MARGIN_HZ} Hz inside the table on each side"),
        ))
    }

    pub(super) fn band_hz(&self) -> [f64; 2] {
        self.spec.band_hz.expect("it was filled in")
    }

    /// The most that passes [`Self::check_band`].
    pub(super) fn widest_band_hz(&self) -> [f64; 2] {
        let ([first_hz, last_hz], [low_hz, high_hz]) = (self.range_hz(), self.band_hz());
        [
            (first_hz + MARGIN_HZ).ceil().min(low_hz),
            (last_hz - MARGIN_HZ).floor().max(high_hz),
        ]
    }

    pub(super) fn range_hz(&self) -> [f64; 2] {
        self.shared.tables.range_hz()
    }

    pub(super) fn numbers(&self) -> &[u8] {
        &self.shared.tables.numbers
    }

    /// The combinations (columns) of h0…h4 that are its quadrupole channels.
    pub(crate) fn seen(&self) -> &DMatrix<f64> {
        &self.shared.seen
    }

    pub(super) fn has_noise(&self) -> bool {
        self.shared.tables.noises.is_some()
    }

    fn unmixer(&self, live: &[usize]) -> Option<Arc<Unmixer>> {
        if live.len() == self.numbers().len() {
            return Some(self.whole.clone());
        }
        let subsets = self.shared.subsets.lock();
        let mut subsets = subsets.unwrap_or_else(PoisonError::into_inner);
        let build = || self.shared.unmixer(live).ok().map(Arc::new);
        subsets.entry(live.to_vec()).or_insert_with(build).clone()
    }

    pub(super) fn separates(&self, live: &[usize]) -> bool {
        self.unmixer(live).is_some()
    }

    pub(super) fn scalar_mode(&self, live: &[usize]) -> ScalarMode {
        let strains = |unmixer: Arc<Unmixer>| unmixer.0[0].noise.nrows();
        match self.shared.sees_scalar_mode {
            false => ScalarMode::Unseen,
            true if self.unmixer(live).map(strains) > Some(self.seen().ncols()) => {
                ScalarMode::Apart
            }
            true => ScalarMode::Mixed,
        }
    }

    pub(super) fn mode_channels(&self, f_hz: f64, live: &[usize]) -> ModeChannels {
        let unmixer = self.unmixer(live).expect("the live channels suffice");
        let separation = unmixer.at(&self.shared.tables.frequencies_hz, f_hz);
        separation.strain_channels(self.seen().ncols())
    }

    fn separation(&self, f_hz: f64) -> Separation {
        self.whole.at(&self.shared.tables.frequencies_hz, f_hz)
    }

    /// The channels (rows) per unit strain in h0…h5. The last is zero unless it is told apart.
    pub(super) fn response(&self, f_hz: f64) -> DMatrix<C64> {
        let (Separation { unmix, noise }, seen) = (self.separation(f_hz), self.seen());
        let (mix, mut modes) = (inverse(unmix), DMatrix::zeros(noise.nrows(), 6));
        (modes.view_mut((0, 0), (seen.ncols(), QUADRUPOLE_MODES)))
            .copy_from(&seen.transpose().map(C64::from));
        if noise.nrows() > seen.ncols() {
            modes[(seen.ncols(), QUADRUPOLE_MODES)] = C64::ONE;
        }
        mix.columns(0, noise.nrows()) * modes
    }

    pub(super) fn recorded_noise(&self, f_hz: f64) -> DMatrix<C64> {
        let separation = self.separation(f_hz);
        let mix = inverse(separation.unmix.clone());
        &mix * separation.covariance() * mix.adjoint()
    }

    /// The channels (rows) from as many white noises of density 1, and then from each strain. They
    /// fade out at the ends of the tables.
    pub(crate) fn source_gains(&self, f_hz: f64) -> DMatrix<C64> {
        let (count, strains) = (self.numbers().len(), self.whole.0[0].noise.nrows());
        let [low_hz, high_hz] = self.range_hz();
        let inside_hz = (f_hz - low_hz).min(high_hz - f_hz);
        if inside_hz <= 0.0 {
            return DMatrix::zeros(count, count + strains);
        }
        let fade = 0.5 * libm::erfc((0.25 * MARGIN_HZ - inside_hz) / (MARGIN_HZ / 16.0));
        let here = self.separation(f_hz);
        let scales = DMatrix::from_fn(count, count, |j, k| match j == k {
            true => C64::from(here.unmix.row(j).norm().recip()),
            false => C64::ZERO,
        });
        let unmix = product(&scales, &here.unmix);
        let change = product(&scales, &self.separation(f_hz + NARROWEST_HZ).unmix) - &unmix;
        // The inverse, damped wherever the matrix is about to become singular.
        let square = |matrix: &DMatrix<C64>| product(matrix, &matrix.adjoint());
        let damped = product(&unmix.adjoint(), &inverse(square(&unmix) + square(&change)));
        let root = here.covariance().cholesky();
        let root = root.expect("a mean of positive matrices").unpack();
        let mut sources = root.resize_horizontally(count + strains, C64::ZERO);
        (0..strains).for_each(|strain| sources[(strain, count + strain)] = C64::ONE);
        product(&product(&damped, &scales), &sources).scale(fade)
    }

    pub(super) fn describe(&self) -> Value {
        let mut description = json!({ "kind": "measured", "values": self.spec });
        description["values"]["tables_sha256"] = self.shared.tables.digest().into();
        description
    }
}

impl Shared {
    fn new(tables: Tables) -> Result<Self> {
        let mut gram = DMatrix::<f64>::zeros(6, 6);
        // Each channel and frequency counts alike, whatever its unit or the lines in it.
        for row in tables.responses.iter().flat_map(DMatrix::row_iter) {
            let row = row.try_normalize(0.0).unwrap_or_else(|| row.scale(0.0));
            gram += row.ad_mul(&row).map(|value| value.re);
        }
        let quadrupole = gram.clone().resize(QUADRUPOLE_MODES, QUADRUPOLE_MODES, 0.0);
        if quadrupole.trace() <= UNSEEN * gram.trace() {
            return Err(Error::invalid(
                "no channel responds to a quadrupole mode",
                "Fill in columns such as I0_h0_re and I0_h0_im",
            ));
        }
        Ok(Self {
            sees_scalar_mode: gram[(5, 5)] > UNSEEN * gram.trace(),
            seen: span(quadrupole, UNSEEN),
            subsets: Mutex::default(),
            tables,
        })
    }

    /// With the scalar mode, if it can be told apart. Fails with a frequency at which the
    /// quadrupole modes cannot.
    fn unmixer(&self, live: &[usize]) -> std::result::Result<Unmixer, f64> {
        let count = self.seen.ncols();
        let mut strains = self.seen.map(C64::from).resize(6, count + 1, C64::ZERO);
        strains[(QUADRUPOLE_MODES, count)] = C64::ONE;
        if self.sees_scalar_mode
            && let Ok(unmixer) = self.unmixer_of(live, &strains)
        {
            return Ok(unmixer);
        }
        self.unmixer_of(live, &strains.remove_column(count))
    }

    fn unmixer_of(
        &self,
        live: &[usize],
        strains: &DMatrix<C64>,
    ) -> std::result::Result<Unmixer, f64> {
        let tables = &self.tables;
        if live.len() < strains.ncols() {
            return Err(tables.frequencies_hz[0]);
        }
        let mut rows: Vec<Separation> = Vec::with_capacity(tables.frequencies_hz.len());
        for (index, &f_hz) in tables.frequencies_hz.iter().enumerate() {
            let response = product(&tables.responses[index].select_rows(live), strains);
            let separation = match &tables.noises {
                Some(noises) => whitener(&noises[index].select_rows(live).select_columns(live))
                    .and_then(|whitener| Separation::new(&response, &whitener)),
                None => in_equal_noise(&response),
            };
            let mut separation = separation.ok_or(f_hz)?;
            if let Some(previous) = rows.last() {
                align(&mut separation, previous);
            }
            rows.push(separation);
        }
        Ok(Unmixer(rows))
    }
}

/// For channels with equal and independent noises, of a level that gives the modes a usual one.
fn in_equal_noise(response: &DMatrix<C64>) -> Option<Separation> {
    let (count, strains) = response.shape();
    let mut separation = Separation::new(response, &DMatrix::identity(count, count))?;
    let density = GUESSED_DENSITY * strains as f64 / separation.noise.trace().re;
    separation.noise.scale_mut(density);
    (separation.unmix.rows_mut(strains, count - strains)).unscale_mut(density.sqrt());
    Some(separation)
}

/// The channels that no strain reaches may be mixed in any unitary way. This takes the way that is
/// nearest to `previous`, so that they change smoothly with frequency.
fn align(separation: &mut Separation, previous: &Separation) {
    let strains = separation.noise.nrows();
    let spare = separation.unmix.nrows() - strains;
    if spare == 0 {
        return;
    }
    let own = separation.unmix.rows(strains, spare).into_owned();
    let overlap = previous.unmix.rows(strains, spare) * own.adjoint();
    let parts = overlap.normalize().try_svd(true, true, f64::EPSILON, 1000);
    if let Some((left, right)) = parts.and_then(|parts| parts.u.zip(parts.v_t)) {
        (separation.unmix.rows_mut(strains, spare)).copy_from(&(left * right * own));
    }
}

impl Unmixer {
    /// Level beyond the ends. Lines cancel only if the unmixing is exact to many digits, so that is
    /// cubic. The noise is linear, and so stays positive.
    fn at(&self, nodes_hz: &[f64], f_hz: f64) -> Separation {
        let last = nodes_hz.len() - 1;
        let f_hz = f_hz.clamp(nodes_hz[0], nodes_hz[last]);
        let above = nodes_hz.partition_point(|&node_hz| node_hz < f_hz).max(1);
        let first = above.saturating_sub(2).min(last - 3);
        let term = |node: usize| {
            let others = (first..first + 4).filter(|&other| other != node);
            let factor =
                |other: usize| (f_hz - nodes_hz[other]) / (nodes_hz[node] - nodes_hz[other]);
            self.0[node].unmix.scale(others.map(factor).product())
        };
        let share = (f_hz - nodes_hz[above - 1]) / (nodes_hz[above] - nodes_hz[above - 1]);
        Separation {
            unmix: (first..first + 4).map(term).sum(),
            noise: self.0[above - 1].noise.scale(1.0 - share) + self.0[above].noise.scale(share),
        }
    }
}
