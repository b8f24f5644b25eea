//! A detector's noise and sensitivity against frequency, as tables of one-sided densities.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use rayon::prelude::*;
use serde_json::{Value, json};

use super::matrices::inverse;
use super::{Detector, Instrument, QUADRUPOLE_MODES, Sphere};
use crate::Result;
use crate::digest::digest;
use crate::io::atomic;
use crate::sky::SkyGrid;

pub(crate) const FORMAT: u32 = 1;
const DIGESTS: &str = "tables_sha256";
const STEPS: u32 = 1024;
const NSIDE: u32 = 32;
/// Further points on each side of a line, in half-widths, so that a plot shows its true height.
const AROUND_LINES: [f64; 6] = [1.0, 4.0, 16.0, 64.0, 256.0, 1024.0];

/// What [`Detector::write_model`] wrote.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ModelSummary {
    /// The files.
    pub files: Vec<PathBuf>,
    /// Where the sky-averaged sensitivity is best.
    pub best_frequency_hz: f64,
    /// The sky-averaged one-sided amplitude density there, in Hz^-1/2.
    pub best_one_sided_asd: f64,
    /// A file of the user's that kept a sphere's measured tables from being written.
    pub(crate) in_the_way: Option<PathBuf>,
}

/// The first of `tables` that `dir` holds in another form than we wrote. People start from these
/// files, and keep their own calibration under the same names.
fn edited(dir: &Path, tables: &[(&str, String)]) -> Option<PathBuf> {
    let record = fs::read(dir.join("model.json")).unwrap_or_default();
    let record: Value = serde_json::from_slice(&record).unwrap_or_default();
    let differs = |(name, text): &&(&str, String)| {
        let found = fs::read(dir.join(name)).map(digest);
        found.is_ok_and(|found| record[DIGESTS][name] != found && digest(text) != found)
    };
    tables.iter().find(differs).map(|(name, _)| dir.join(name))
}

impl Detector {
    /// Writes the noise and sensitivity curves into the folder `dir`, as CSV files with one-sided
    /// amplitude densities, and every parameter into `model.json`. A lone sphere is also written as
    /// the tables of a measured detector, unless the folder has others under their names.
    pub fn write_model(&self, dir: &Path) -> Result<ModelSummary> {
        self.check_noise()?;
        let frequencies = self.curve_frequencies_hz();
        let sky = self.sky_sensitivity(&frequencies)?;
        let averages = frequencies
            .iter()
            .zip(&sky)
            .map(|(&f_hz, asd)| (f_hz, asd[0]));
        let lower = |a: (f64, f64), b: (f64, f64)| if b.1 < a.1 { b } else { a };
        let (best_frequency_hz, best_one_sided_asd) = averages.fold((0.0, f64::INFINITY), lower);

        let mut sky_table = Curves::new("frequency", &["average", "best", "worst"]);
        for (f_hz, asds) in frequencies.iter().zip(&sky) {
            sky_table.row(format_args!("{f_hz}"), asds);
        }
        let tables = [
            ("current-noise.csv", self.current_table(&frequencies)?),
            ("mode-sensitivity.csv", self.mode_table(&frequencies)),
            ("sky-sensitivity.csv", sky_table),
        ];
        let mut measured: Vec<_> = self
            .lone_sphere()
            .into_iter()
            .flat_map(super::export::export)
            .collect();
        let in_the_way = edited(dir, &measured);
        measured.retain(|_| in_the_way.is_none());
        let digests = measured.iter().map(|(name, text)| (*name, digest(text)));
        let description = json!({
            "format": FORMAT,
            "version": env!("CARGO_PKG_VERSION"),
            "densities": "one-sided amplitude spectral densities",
            "units": { "frequency": "Hz", "current": "A/sqrt(Hz)", "sensitivity": "1/sqrt(Hz)" },
            "band_hz": self.default_band_hz(),
            "best_frequency_hz": best_frequency_hz,
            "best_one_sided_asd": best_one_sided_asd,
            "detector": self.describe(),
            DIGESTS: digests.collect::<BTreeMap<_, _>>(),
        });
        let texts = tables.map(|(name, table)| (name, table.0)).into_iter();
        let texts = texts.chain(measured);
        let mut files = Vec::new();
        for (name, text) in texts.chain([("model.json", format!("{description:#}\n"))]) {
            atomic::write(&dir.join(name), text)?;
            files.push(dir.join(name));
        }
        Ok(ModelSummary {
            files,
            best_frequency_hz,
            best_one_sided_asd,
            in_the_way,
        })
    }

    /// Evenly spaced over a narrow band, and by equal ratios over a wide one. Antennas need all the
    /// steps for their own bands.
    fn curve_frequencies_hz(&self) -> Vec<f64> {
        let antennas = (0..self.members.len()).filter(|&member| self.members[member].is_antenna());
        let [low, high] = match antennas.collect::<Vec<_>>() {
            antennas if antennas.is_empty() => self.default_band_hz(),
            antennas => self.subset(&antennas).default_band_hz(),
        };
        let fractions = (0..=STEPS).map(|step| f64::from(step) / f64::from(STEPS));
        let place = |fraction: f64| match high > 4.0 * low {
            true => low * (high / low).powf(fraction),
            false => low + (high - low) * fraction,
        };
        fractions.map(place).collect()
    }

    /// It has no rows if there is no sphere.
    fn current_table(&self, frequencies: &[f64]) -> Result<Curves> {
        let sources = [
            "total",
            "sphere",
            "transducer",
            "circuit",
            "squid",
            "six_mode_total",
        ];
        let mut table = Curves::new("frequency,channel", &sources);
        for member in &self.members {
            let Instrument::Sphere(sphere) = member else {
                continue;
            };
            let (reduced, names) = (sphere.with_coupled_modes_only(), sphere.recorded_channels());
            let (modes, count) = (sphere.modes.len(), sphere.transducers());
            let edges = [0, modes, modes + count, modes + 2 * count, sphere.sources()];
            for f_hz in with_lines(frequencies, [sphere, &reduced])? {
                let (gains, reduced) = (sphere.source_gains(f_hz), reduced.source_gains(f_hz));
                for (k, name) in names.iter().enumerate() {
                    let groups = edges
                        .windows(2)
                        .map(|e| gains.view_range(k..=k, e[0]..e[1]));
                    let mut densities = vec![gains.row(k).norm_squared()];
                    densities.extend(groups.map(|group| group.norm_squared()));
                    densities.push(reduced.row(k).norm_squared());
                    let asds: Vec<f64> = densities.into_iter().map(one_sided_asd).collect();
                    table.row(format_args!("{f_hz},{name}"), &asds);
                }
            }
        }
        Ok(table)
    }

    fn mode_table(&self, frequencies: &[f64]) -> Curves {
        let mut table = Curves::new("frequency,channel", &["strain"]);
        for member in &self.members {
            for &f_hz in frequencies.iter().filter(|&&f_hz| member.covers(f_hz)) {
                for (index, density) in member.strain_noise(f_hz).diagonal().iter().enumerate() {
                    let name = match member {
                        Instrument::Interferometer(_) => member.name().to_owned(),
                        _ if self.lone_sphere().is_some() => format!("h{index}"),
                        _ => format!("{}:h{index}", member.name()),
                    };
                    table.row(format_args!("{f_hz},{name}"), &[one_sided_asd(density.re)]);
                }
            }
        }
        table
    }

    /// The average, best and worst over the sky of the noise that gives a wave its SNR², averaged
    /// over polarisations. The worst is infinite for one interferometer, which has blind spots.
    fn sky_sensitivity(&self, frequencies: &[f64]) -> Result<Vec<[f64; 3]>> {
        // Opposite directions have the same patterns, and delays do not change an SNR.
        let grid = SkyGrid::hemisphere(NSIDE)?;
        let mut patterns = vec![[0.0; 2]; grid.len() * self.channels()];
        for (index, patterns) in patterns.chunks_mut(self.channels()).enumerate() {
            self.patterns(grid.direction(index), patterns);
        }
        let at = |&f_hz: &f64| {
            let weight = |member: &Instrument| {
                let weight = inverse(member.strain_noise(f_hz)).scale(member.covers(f_hz).into());
                weight
                    .resize(member.channels(), member.channels(), C64::ZERO)
                    .map(|w| w.re)
            };
            let weights: Vec<DMatrix<f64>> = self.members.iter().map(weight).collect();
            let (mut sum, mut most, mut least) = (0.0, 0.0, f64::INFINITY);
            for patterns in patterns.chunks(self.channels()) {
                let weight = mean_weight(&weights, patterns);
                (sum, most, least) = (sum + weight, weight.max(most), weight.min(least));
            }
            let least = if self.channels() == 1 { 0.0 } else { least };
            [sum / grid.len() as f64, most, least].map(|weight| one_sided_asd(weight.recip()))
        };
        Ok(frequencies.par_iter().map(at).collect())
    }
}

/// ½(F₊ᵀ W F₊ + F×ᵀ W F×), summed over the members.
fn mean_weight(weights: &[DMatrix<f64>], mut patterns: &[[f64; 2]]) -> f64 {
    let mut sum = 0.0;
    for weight in weights {
        let own;
        (own, patterns) = patterns.split_at(weight.nrows());
        for (column, a) in weight.as_slice().chunks(own.len()).zip(own) {
            let terms = column.iter().zip(own);
            sum += terms
                .map(|(w, b)| w * (a[0] * b[0] + a[1] * b[1]))
                .sum::<f64>();
        }
    }
    sum / 2.0
}

/// The rising `frequencies`, with more around each line that lies among them.
fn with_lines(frequencies: &[f64], spheres: [&Sphere; 2]) -> Result<Vec<f64>> {
    let band_hz = frequencies[0]..frequencies[frequencies.len() - 1];
    let mut all = frequencies.to_vec();
    for sphere in spheres {
        for line in sphere.resonances()? {
            let offsets = AROUND_LINES
                .iter()
                .flat_map(|&widths| [-widths, widths])
                .chain([0.0]);
            let near = offsets.map(|widths| (line.pole.im + widths * line.pole.re) / TAU);
            // Rounding merges the points of degenerate lines.
            all.extend(
                near.map(|f| (f * 1e6).round() / 1e6)
                    .filter(|f| band_hz.contains(f)),
            );
        }
    }
    all.sort_by(f64::total_cmp);
    all.dedup();
    Ok(all)
}

fn one_sided_asd(two_sided_density: f64) -> f64 {
    (2.0 * two_sided_density).sqrt()
}

impl Sphere {
    /// The common simplification: the lowest quadrupole and the scalar mode alone.
    fn with_coupled_modes_only(&self) -> Self {
        let kept = QUADRUPOLE_MODES + usize::from(self.has_scalar_mode());
        let mut sphere = self.clone();
        sphere.modes.truncate(kept);
        sphere.shapes = self.shapes.columns(0, kept).into_owned();
        sphere
    }
}

/// CSV text. No cell needs quoting, because detector names are plain.
struct Curves(String);

impl Curves {
    fn new(keys: &str, curves: &[&str]) -> Self {
        let headings = curves.iter().map(|name| format!(",{name}_one_sided_asd"));
        Self(format!("{keys}{}\n", headings.collect::<String>()))
    }

    /// A value that is not finite leaves its cell empty.
    fn row(&mut self, keys: std::fmt::Arguments, asds: &[f64]) {
        let cell = |asd: &f64| match asd.is_finite() {
            true => format!(",{asd:.7e}"),
            false => ",".into(),
        };
        let _ = writeln!(
            self.0,
            "{keys}{}",
            asds.iter().map(cell).collect::<String>()
        );
    }
}
