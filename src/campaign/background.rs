//! The background that a search takes from a finished campaign.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::json;

use super::config::Config;
use super::folder::Campaign;
use super::plan::Plan;
use super::population::Population;
use super::record::{KIND, Outcome, Setup};
use super::tables::{BACKGROUND, TILTED, column};
use crate::judge::{NoiseEvent, WeightedEvent, WeightedRates};
use crate::search::stored::chosen::Chosen;
use crate::search::{Background, RANKING, Run, Tuning};
use crate::store::table::rows;
use crate::store::{Differences, InputFile, RECORD, Record, damaged};
use crate::{Error, Method, Monitor, Recording, Result, SearchSettings, Source};

/// A finished campaign that has searched noise with one method.
pub(crate) struct BackgroundCampaign {
    dir: PathBuf,
    record: Record,
    setup: Setup,
    outcome: Outcome,
    method: Method,
}

impl BackgroundCampaign {
    pub(crate) fn open(dir: &Path, method: Method) -> Result<Self> {
        let record = Record::read(&dir.join(RECORD))?;
        if record.kind != KIND {
            let cause = format!("this is a {}, and not a campaign", record.kind);
            let remedy = "Give a folder that `sphereburst campaign` wrote";
            return Err(Error::input(dir, cause, remedy));
        }
        let (outcome, setup): (Outcome, Setup) = (record.outcome()?, record.setup()?);
        if !setup.scan.is_empty() {
            let cause = "the campaign is a scan, so it has a background for each of its points";
            return Err(Error::input(
                dir,
                cause,
                "Run it without [scan], with the search's values",
            ));
        }
        let noise = outcome.background.get(&method);
        if !(noise.is_some_and(|noise| noise.duration_s > 0.0 || noise.tilted_blocks > 0)
            && setup.methods.contains_key(&method))
        {
            return Err(Error::input(
                dir,
                format!(
                    "the campaign has no background for the {} method",
                    method.name()
                ),
                "Run one that lists it in `methods` and sets background_s or lowest_false_alarm_rate",
            ));
        }
        Ok(Self {
            dir: dir.to_owned(),
            record,
            setup,
            outcome,
            method,
        })
    }

    fn settings(&self) -> &SearchSettings {
        &self.setup.methods[&self.method].settings
    }

    fn is_current(&self) -> bool {
        self.record.ranking == RANKING
    }

    /// The band for a search that chose none. A default band may follow the data, but the rates
    /// hold only for the one that the campaign took by default.
    pub(crate) fn default_band_hz(&self) -> Option<[f64; 2]> {
        let applies = self.is_current() && !self.setup.chosen().has("band_hz");
        self.settings().band_hz.filter(|_| applies)
    }

    /// Fails unless the campaign is whole and searched as `run` does, which was `given` these settings.
    pub(crate) fn check(&self, run: &Run, given: &SearchSettings) -> Result<()> {
        let theirs = Tuning {
            settings: self.settings().clone(),
            ..run.tuning.clone()
        };
        let [there, here] = [&theirs, &run.tuning].map(|t| json!(t.statistical_settings()));
        let mut differences = Differences::default();
        if !self.is_current() {
            // It is computed again with the search's defaults, but in the same kind of noise.
            differences.across_releases = true;
            differences.ignored = self.setup.chosen().with(&Chosen::of(given)).defaults();
            differences.ignored.retain(|key| key != "settings.noise");
        }
        differences.compare("settings", &there, &here);
        differences.compare("detector", &self.setup.detector, &run.detector.describe());
        let whole = || match self.is_current() {
            true => self
                .record
                .verify(BACKGROUND)
                .and_then(|()| self.record.verify(TILTED)),
            false => Ok(()),
        };
        differences.phrase().map_or_else(whole, |phrase| {
            Err(Error::input(
                &self.dir,
                format!("the background is from another search: {phrase}"),
                "Search with the campaign's detector and settings, or run a campaign with these",
            ))
        })
    }

    /// The background for `run`, a search of `sources`, and the folder that it is from. That of
    /// another ranking is first computed again, in a folder within `out`.
    pub(crate) fn load(
        self,
        run: &Run,
        given: &SearchSettings,
        sources: &[Source],
        out: &Path,
        monitor: &dyn Monitor,
    ) -> Result<(PathBuf, Background)> {
        if self.is_current() {
            let background = self.read(run)?;
            background.warn_if_above(run.tuning.threshold, monitor);
            return Ok((self.dir, background));
        }
        let dir = out.join(format!("background-ranking-{RANKING}"));
        monitor.warn(&format!(
            "the background in {} has ranking {}, and this version has ranking {RANKING}, so it is \
             computed again in {}, which later searches can take as their --background",
            self.dir.display(),
            self.record.ranking,
            dir.display()
        ));
        let plan = self.plan_again(run, given, sources, monitor)?;
        Campaign(vec![plan]).complete(&dir, true, monitor)?;
        Self::open(&dir, self.method)?.load(run, given, sources, out, monitor)
    }

    /// It holds only for the time when all of the detector is on.
    fn read(&self, run: &Run) -> Result<Background> {
        let mut background = Background {
            floor: self.setup.methods[&self.method].floor,
            ..Background::default()
        };
        let (stratum, noise) = (
            background.stratum(run.detector.name()),
            &self.outcome.background[&self.method],
        );
        stratum.near.duration_s = noise.thorough_s.unwrap_or(noise.duration_s);
        stratum.far.duration_s = noise.duration_s;
        let deep = stratum.far.duration_s > stratum.near.duration_s;
        for row in rows(&self.dir.join(BACKGROUND))? {
            let row = row?;
            if row.text(column::METHOD)? == self.method.name()
                && row.parse(column::PASSES_VETOES)?
            {
                let echoed = deep && row.parse(column::ECHOED)?;
                let sample = if echoed {
                    &mut stratum.far
                } else {
                    &mut stratum.near
                };
                sample.events.push(NoiseEvent {
                    statistic: row.parse(column::STATISTIC)?,
                    origins: Vec::new(),
                    echoed,
                });
            }
        }
        if let Some(lowest_hz) = self.setup.config["lowest_false_alarm_rate"]
            .as_f64()
            .filter(|_| noise.tilted_blocks > 0)
        {
            let rates = self.read_weighted()?;
            stratum.weighted = rates.deepest(lowest_hz).map(|deepest| (rates, deepest));
        }
        Ok(background)
    }

    fn read_weighted(&self) -> Result<WeightedRates> {
        let mut events = Vec::new();
        for row in rows(&self.dir.join(TILTED))? {
            let row = row?;
            if row.text(column::METHOD)? == self.method.name()
                && row.parse(column::PASSES_VETOES)?
            {
                events.push(WeightedEvent {
                    rank: row.parse(column::STATISTIC)?,
                    block: row.parse(column::BLOCK)?,
                    rate_hz: row.parse(column::RATE)?,
                });
            }
        }
        Ok(WeightedRates::new(events.into_iter()))
    }

    /// The same noise without the injections, searched as `run` searches.
    fn plan_again(
        &self,
        run: &Run,
        given: &SearchSettings,
        sources: &[Source],
        monitor: &dyn Monitor,
    ) -> Result<Plan> {
        let (path, stored, chosen) = (self.dir.join(RECORD), self.settings(), self.setup.chosen());
        let config = Config::deserialize(&self.setup.config);
        let mut config = config.map_err(|error| damaged(&path, error))?;
        config.methods = vec![self.method];
        config.populations = (config.populations.into_iter())
            .filter_map(Population::into_noise)
            .collect();
        config.search = SearchSettings {
            exhaustive: false,
            threshold: stored.threshold.filter(|_| chosen.has("threshold")),
            slides: stored.slides,
            segments: stored.segments.clone(),
            vetoes: stored.vetoes.clone(),
            // The plan would look for it beside the campaign.
            sky_map: (given.sky_map.as_ref()).and_then(|map| std::path::absolute(map).ok()),
            ..run.tuning.settings.clone().without_window()
        };
        let find = |file| self.find(file, sources);
        let files = self
            .setup
            .inputs
            .iter()
            .map(find)
            .collect::<Result<Vec<_>>>()?;
        let open = || Recording::open(&files, &config.read, monitor);
        let recording = (!files.is_empty()).then(open).transpose()?;
        let channels = recording.iter().flat_map(Recording::channels);
        if !channels
            .map(|channel| &channel.name)
            .eq(&self.setup.channels)
        {
            return Err(self.lost("its files now give other channels"));
        }
        let detector = run.detector.clone();
        let plan = Plan::resolve(&path, config, detector, recording, monitor);
        let mut plan = plan.map_err(|error| error.in_file(&path))?;
        plan.chosen = chosen.with(&Chosen::of(given));
        Ok(plan)
    }

    /// Release 0.1.0 stored no folders, so a file is looked for wherever it is likely to be.
    fn find(&self, file: &InputFile, sources: &[Source]) -> Result<Source> {
        let name = file.name();
        let beside = sources
            .iter()
            .map(|source| source.path.with_file_name(&name));
        let places = [
            (&file.path).into(),
            self.dir.join("..").join(&name),
            (&name).into(),
        ];
        let others = places.into_iter().chain(beside).map(Source::new);
        let fits = |source: &Source| {
            let size = std::fs::metadata(&source.path).map(|metadata| metadata.len());
            source.path.ends_with(&name) && size.is_ok_and(|size| size == file.size_bytes)
        };
        let found = sources.iter().cloned().chain(others).find(fits);
        found.ok_or_else(|| {
            self.lost(&format!(
                "{name} is not beside it, nor beside the searched files"
            ))
        })
    }

    fn lost(&self, why: &str) -> Error {
        Error::input(
            &self.dir,
            format!("the background has to be computed again, but {why}"),
            "Run its campaign into a new folder, and give that",
        )
    }
}
