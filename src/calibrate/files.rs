//! The folder that a calibration writes.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use num_complex::Complex64 as C64;
use serde::{Deserialize, Serialize};

use super::stages::Outcome;
use super::{Calibration, CalibrationSummary};
use crate::condition::{Currents, Whitening};
use crate::digest::digest;
use crate::io::atomic;
use crate::store::read_json;
use crate::{Error, Result};

const FORMAT: u32 = 1;
pub(crate) const RECORD: &str = "calibration.json";
pub(crate) const DETECTOR: &str = "detector.toml";
pub(crate) const SPECTRA: &str = "spectra.csv";

/// What `calibration.json` holds.
#[derive(Serialize, Deserialize)]
pub(crate) struct Record {
    format: u32,
    pub(crate) version: String,
    #[serde(flatten)]
    pub(crate) summary: CalibrationSummary,
    /// For each file, those of the texts that we wrote there: the last, and the one that it replaced.
    sha256: BTreeMap<String, Vec<String>>,
}

impl Record {
    pub(crate) fn read(dir: &Path) -> Result<Self> {
        read_json(&dir.join(RECORD), FORMAT)
    }
}

/// Refuses a folder in which a calibration would replace a file of the user's.
pub(crate) fn check_room(dir: &Path) -> Result<()> {
    let record = dir.join(RECORD).exists().then(|| Record::read(dir));
    let ours = record
        .transpose()?
        .map(|own| own.sha256)
        .unwrap_or_default();
    for name in [DETECTOR, SPECTRA] {
        let is_ours = |found: String| ours.get(name).is_some_and(|all| all.contains(&found));
        if fs::read(dir.join(name)).is_ok_and(|bytes| !is_ours(digest(bytes))) {
            return Err(Error::input(
                &dir.join(name),
                "this file is not as a calibration wrote it, so it is kept",
                "Move it away, or choose another folder",
            ));
        }
    }
    Ok(())
}

impl Calibration {
    /// Writes `detector.toml`, `spectra.csv` and `calibration.json` into the folder `dir`, and returns
    /// the path of the first. It replaces an earlier calibration, but no file that has been edited.
    pub fn write(&self, dir: impl AsRef<Path>) -> Result<PathBuf> {
        let dir = dir.as_ref();
        check_room(dir)?;
        let texts = [(DETECTOR, &self.file), (SPECTRA, &self.spectra)];
        // The record comes first, and knows both texts, so that a run can be stopped at any point.
        let digests = |(name, text): (&str, &String)| {
            let old = fs::read(dir.join(name)).ok().map(digest);
            (
                name.to_owned(),
                [digest(text)].into_iter().chain(old).collect(),
            )
        };
        let record = Record {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
            summary: self.summary.clone(),
            sha256: texts.map(digests).into(),
        };
        atomic::write(
            &dir.join(RECORD),
            format!("{:#}\n", serde_json::json!(record)),
        )?;
        for (name, text) in texts {
            atomic::write(&dir.join(name), text)?;
        }
        Ok(dir.join(DETECTOR))
    }
}

/// The currents' spectra beside those of the models, and the power of each model's residuals.
pub(super) fn spectra(currents: &Currents, before: &[Whitening], outcome: &Outcome) -> String {
    let mut text = String::from(
        "frequency,channel,measured_one_sided_asd,before_one_sided_asd,after_one_sided_asd,\
         before_residual_power,after_residual_power,is_line\n",
    );
    let names = outcome.fit.sphere.recorded_channels();
    for (strip, moments) in outcome
        .moments
        .iter()
        .enumerate()
        .filter(|own| own.1.samples > 0.0)
    {
        let models = [&before[strip], &outcome.fit.whitenings[strip]];
        let [before, after] = models.map(|own| own.residuals(moments).diagonal().mean().re);
        let mixings = models.map(|own| own.at(C64::ZERO).lu().try_inverse());
        let (f_hz, is_line) = (currents.frequency_hz(strip), outcome.lines[strip]);
        for (channel, name) in names.iter().enumerate() {
            let _ = write!(
                text,
                "{f_hz},{name},{:.5e}",
                (2.0 * moments.density(channel)).sqrt()
            );
            for mixing in &mixings {
                let density = mixing
                    .as_ref()
                    .map_or(f64::NAN, |own| own.row(channel).norm_squared());
                let _ = write!(text, ",{:.5e}", (2.0 * density).sqrt());
            }
            let _ = writeln!(text, ",{before:.5e},{after:.5e},{is_line}");
        }
    }
    text
}
