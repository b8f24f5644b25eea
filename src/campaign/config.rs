//! A campaign's TOML file.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::population::Population;
use crate::detector::within;
use crate::io::text::{parse_toml, read_text};
use crate::{Error, Method, Noise, ReadOptions, Result, SearchSettings};

const FORMAT: u32 = 1;
const MAX_BACKGROUND_S: f64 = 1e8;
const MAX_TRIALS: f64 = 1e8;
/// Amplitudes, over all populations.
const MAX_POINTS: f64 = 1000.0;

/// How simulated noise reaches the search.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Route {
    /// Drawn already whitened, in the searched band.
    Band,
    /// As currents or strain, conditioned like any recording.
    Recording,
}

/// What `reach.csv` and the limits on rates assume. None of it changes a trial.
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Reach {
    /// In Hz. Without it, each method has its own threshold.
    pub(super) false_alarm_rate: Option<f64>,
    /// What a source radiates, in solar masses.
    pub(super) energy: f64,
    pub(super) observed_years: f64,
    /// Those that were seen in that time.
    pub(super) events: u32,
}

impl Default for Reach {
    fn default() -> Self {
        Self {
            false_alarm_rate: None,
            energy: 1.0,
            observed_years: 1.0,
            events: 0,
        }
    }
}

/// The keys that are not serialised are recorded by what they resolve to, and `reach` in its table.
#[derive(Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Config {
    format: u32,
    #[serde(skip_serializing)]
    pub(super) detector: Option<String>,
    pub(super) methods: Vec<Method>,
    pub(super) seed: u64,
    /// For each amplitude of a population that gives no number of its own.
    pub(super) trials: usize,
    pub(super) background_s: f64,
    /// How far below each method's threshold events are kept.
    pub(super) floor_margin: f64,
    pub(super) sky_maps: bool,
    /// The least quiet time between two injections.
    pub(super) gap_s: f64,
    pub(super) route: Option<Route>,
    #[serde(skip_serializing)]
    pub(super) files: Vec<String>,
    pub(super) read: ReadOptions,
    #[serde(skip_serializing)]
    pub(super) search: SearchSettings,
    #[serde(skip_serializing)]
    pub(super) reach: Reach,
    #[serde(rename = "population")]
    pub(super) populations: Vec<Population>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            format: FORMAT,
            detector: None,
            methods: vec![Method::default()],
            seed: 0,
            trials: 100,
            background_s: 0.0,
            floor_margin: 1.5,
            sky_maps: true,
            gap_s: 0.0,
            route: None,
            files: Vec::new(),
            read: ReadOptions::default(),
            search: SearchSettings::default(),
            reach: Reach::default(),
            populations: Vec::new(),
        }
    }
}

impl Config {
    pub(super) fn read(path: &Path) -> Result<Self> {
        /// Read first, so that a newer file is not blamed for its keys.
        #[derive(Deserialize)]
        struct Version {
            format: Option<u32>,
        }
        let text = read_text(path)?;
        let format = parse_toml::<Version>(&text, path)?.format;
        if let Some(format) = format.filter(|&format| format != FORMAT) {
            return Err(Error::newer_format(format, FORMAT).in_file(path));
        }
        let mut config: Self = parse_toml(&text, path)?;
        config.check().map_err(|error| error.in_file(path))?;
        config.choose_route();
        Ok(config)
    }

    /// Makes the route of simulated noise and the source of the noise matrix agree.
    pub(super) fn choose_route(&mut self) {
        if self.files.is_empty() {
            let route = self.route.get_or_insert(match self.search.noise {
                Some(Noise::Estimate) => Route::Recording,
                _ => Route::Band,
            });
            if *route == Route::Band {
                self.search.noise = Some(Noise::Model);
            }
        }
    }

    pub(super) fn trials_of(&self, population: &Population) -> usize {
        population.trials.unwrap_or(self.trials)
    }

    fn check(&self) -> Result<()> {
        within("background_s", self.background_s, 0.0, MAX_BACKGROUND_S)?;
        within("floor_margin", self.floor_margin, 0.0, 10.0)?;
        within("gap_s", self.gap_s, 0.0, 100.0)?;
        let reach = &self.reach;
        within(
            "false_alarm_rate in Hz",
            reach.false_alarm_rate.unwrap_or(1.0),
            1e-15,
            1.0,
        )?;
        within("energy in solar masses", reach.energy, 1e-30, 1e6)?;
        within("observed_years", reach.observed_years, 1e-9, 1e4)?;
        within("events", reach.events.into(), 0.0, 1e6)?;
        let (mut points, mut trials) = (0.0, 0.0);
        for population in &self.populations {
            let each = self.trials_of(population) as f64;
            within("trials", each, 1.0, MAX_TRIALS)?;
            let amplitudes = population.amplitudes().len() as f64;
            points += amplitudes;
            trials += amplitudes * each;
        }
        within("the number of amplitudes in all", points, 0.0, MAX_POINTS)?;
        within("the number of trials in all", trials, 0.0, MAX_TRIALS)?;

        let (search, recorded) = (&self.search, !self.files.is_empty());
        let names: Vec<_> = self.populations.iter().map(|p| &p.name).collect();
        let conflicts = [
            (
                self.methods.is_empty() || has_repeats(&self.methods),
                "`methods` is empty or names a method twice",
                "List each of full-sky, scalar and paper at most once",
            ),
            (
                search.method != Method::default(),
                "`method` has no effect in a campaign's [search]",
                "List the methods at the top, as in methods = [\"scalar\"]",
            ),
            (
                search.window.is_some(),
                "a campaign has no window",
                "Leave it out, or give it to `sphereburst search`",
            ),
            (
                has_repeats(&names),
                "two populations have the same name",
                "Rename one",
            ),
            (
                names.is_empty() && self.background_s == 0.0 && !recorded,
                "the campaign has nothing to do",
                "Add a [[population]], or set background_s",
            ),
            (
                self.route == Some(Route::Band) && search.noise == Some(Noise::Estimate),
                "noise that is drawn in the band is already whitened, so it cannot be estimated",
                "Leave out `route`",
            ),
            (
                recorded && (self.route.is_some() || self.background_s > 0.0),
                "`route` and `background_s` describe simulated noise, and `files` gives a recording",
                "Leave them out: the whole recording serves as background",
            ),
            (
                !recorded
                    && (search.segments.is_some()
                        || !search.vetoes.is_empty()
                        || search.background_years > 0.0
                        || self.read != ReadOptions::default()),
                "segments, vetoes, background_years and [read] apply to a recording, and there is none",
                "Leave them out, or list the recording in `files`",
            ),
        ];
        match conflicts.into_iter().find(|conflict| conflict.0) {
            Some((_, cause, remedy)) => Err(Error::invalid(cause, remedy)),
            None => Ok(()),
        }
    }
}

fn has_repeats<T: PartialEq>(items: &[T]) -> bool {
    (1..items.len()).any(|index| items[..index].contains(&items[index]))
}
