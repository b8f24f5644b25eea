//! A finished search's folder, as other runs read it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::KIND;
use super::record::{BackgroundSource, Outcome, Setup, SlidTime};
use crate::judge::NoiseEvent;
use crate::search::table::{SLIDES, column};
use crate::search::{Background, RANKING, Run, Tuning};
use crate::store::table::rows;
use crate::store::{Differences, RECORD, Record};
use crate::{Error, Monitor, Result};

/// One of this release's ranking.
pub(crate) struct FinishedSearch {
    pub(super) dir: PathBuf,
    pub(super) record: Record,
    pub(super) setup: Setup,
    pub(super) outcome: Outcome,
}

impl FinishedSearch {
    /// Whether the run in `dir` is a search.
    pub(crate) fn is_in(dir: &Path) -> Result<bool> {
        Ok(Record::read(&dir.join(RECORD))?.kind == KIND)
    }

    pub(crate) fn open(dir: &Path) -> Result<Self> {
        let record = Record::read(&dir.join(RECORD))?;
        if record.kind != KIND {
            let cause = format!("this is a {}, and not a search", record.kind);
            return Err(Error::input(
                dir,
                cause,
                "Give folders that `sphereburst search` wrote",
            ));
        }
        record.check_ranking(RANKING)?;
        Ok(Self {
            dir: dir.to_owned(),
            outcome: record.outcome()?,
            setup: record.setup()?,
            record,
        })
    }

    /// The band for a search that chose none, and takes this one's slides as its background.
    pub(crate) fn default_band_hz(&self) -> Option<[f64; 2]> {
        (self.setup.settings.band_hz).filter(|_| !self.setup.chosen().has("band_hz"))
    }

    /// The time in its slides, in all and for each set of detectors.
    fn slides(&self) -> Result<(f64, &BTreeMap<String, SlidTime>)> {
        match &self.outcome.background {
            Some(BackgroundSource::Slides {
                duration_s,
                detectors,
                ..
            }) => Ok((*duration_s, detectors)),
            _ => {
                let remedy = "Give a search that was made with --slides or --background-years";
                Err(Error::input(
                    &self.dir,
                    "this search has no time slides",
                    remedy,
                ))
            }
        }
    }

    /// Fails unless its slides can serve as the background of `run`.
    pub(crate) fn check_background(&self, run: &Run) -> Result<()> {
        self.slides()?;
        let theirs = Tuning {
            settings: self.setup.settings.clone(),
            ..run.tuning.clone()
        };
        let [there, here] = [&theirs, &run.tuning].map(|t| json!(t.statistical_settings()));
        let mut differences = Differences::default();
        differences.compare("settings", &there, &here);
        differences.compare("detector", &self.setup.detector, &run.detector.describe());
        if let Some(phrase) = differences.phrase() {
            let cause = format!("the background is from another kind of search: {phrase}");
            return Err(Error::input(
                &self.dir,
                cause,
                "Search with its detector and settings",
            ));
        }
        self.record.verify(SLIDES)
    }

    /// Its slides, for `run`.
    pub(crate) fn background(
        &self,
        run: &Run,
        monitor: &dyn Monitor,
    ) -> Result<(BackgroundSource, Background)> {
        let (duration_s, detectors) = self.slides()?;
        let floor = self.setup.settings.threshold.unwrap_or_default();
        let mut background = Background {
            floor,
            ..Background::default()
        };
        background.warn_if_above(run.tuning.threshold, monitor);
        for (members, time) in detectors {
            let stratum = background.stratum(members);
            (stratum.near.duration_s, stratum.far.duration_s) = (time.near_s, time.far_s);
        }
        for row in rows(&self.dir.join(SLIDES))? {
            let row = row?;
            let (stratum, echoed) = (
                background.stratum(row.text(column::DETECTORS)?),
                row.parse(column::ECHOED)?,
            );
            let is_far = echoed && stratum.far.duration_s > stratum.near.duration_s;
            let sample = if is_far {
                &mut stratum.far
            } else {
                &mut stratum.near
            };
            sample.events.push(NoiseEvent {
                statistic: row.parse(column::STATISTIC)?,
                echoed,
                ..NoiseEvent::default()
            });
        }
        let path = self.dir.to_string_lossy().into_owned();
        Ok((BackgroundSource::Search { path, duration_s }, background))
    }
}

impl Background {
    /// For a search with this `threshold`, which takes it from another run.
    pub(crate) fn warn_if_above(&self, threshold: f64, monitor: &dyn Monitor) {
        if threshold < self.floor {
            monitor.warn(&format!(
                "the background starts at a statistic of {:.2}, so weaker events get no rate",
                self.floor
            ));
        }
    }
}
