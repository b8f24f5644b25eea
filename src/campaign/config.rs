//! A campaign's TOML file.

use std::path::Path;

use rand::Rng;
use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use super::Stream;
use super::population::Population;
use crate::detector::within;
use crate::io::text::{from_table, parse_toml, read_text};
use crate::simulate::stream_rng;
use crate::{Error, Method, Noise, ReadOptions, Result, SearchSettings};

const FORMAT: u32 = 1;
const MAX_BACKGROUND_S: f64 = 1e8;
const MAX_TRIALS: f64 = 1e8;
/// Amplitudes, over all populations.
const MAX_POINTS: f64 = 1000.0;
/// These give a sphere's rates to about 10%.
const TILTED_BLOCKS: usize = 1536;
const MANUAL: &str = "docs/campaigns.md";

/// One amplitude of one population.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub(super) population: usize,
    pub(super) rung: usize,
    pub(super) amplitude: f64,
}

impl Point {
    /// A generator that belongs to `stream` of one trial.
    pub(super) fn rng(self, seed: u64, stream: Stream, trial: usize) -> impl Rng + use<> {
        let path = [stream as usize, self.population, self.rung, trial];
        stream_rng(seed, path.map(|step| step as u64))
    }
}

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
#[derive(Clone, Debug, Serialize, Deserialize)]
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
    pub(super) detector: Option<Value>,
    /// What makes the data, if not `detector`: another one, or a table of changes to that.
    #[serde(skip_serializing)]
    pub(super) true_detector: Option<Value>,
    pub(super) methods: Vec<Method>,
    pub(super) seed: u64,
    /// For each amplitude of a population that gives no number of its own.
    pub(super) trials: usize,
    pub(super) background_s: f64,
    /// In Hz. Down to it, rates come from tilted noise.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) lowest_false_alarm_rate: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tilted_blocks: Option<usize>,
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
    #[serde(skip_serializing_if = "Table::is_empty")]
    scan: Table,
    #[serde(rename = "population")]
    pub(super) populations: Vec<Population>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            format: FORMAT,
            detector: None,
            true_detector: None,
            methods: vec![Method::default()],
            seed: 0,
            trials: 100,
            background_s: 0.0,
            lowest_false_alarm_rate: None,
            tilted_blocks: None,
            scan: Table::new(),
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
    /// The keys of the file `path`. Any that is wrong in itself is blamed with its line.
    pub(super) fn read(path: &Path) -> Result<Table> {
        let text = read_text(path)?;
        let table = parse_toml(&text, path)?;
        check_format(&table).map_err(|error| error.in_file(path))?;
        parse_toml::<Self>(&text, path).map(|_| table)
    }

    pub(super) fn scan_of(table: &Table) -> Result<Table> {
        check_format(table)?;
        Ok(from_table::<Self>(table.clone(), MANUAL)?.scan)
    }

    pub(super) fn of(table: Table) -> Result<Self> {
        let mut config: Self = from_table(table, MANUAL)?;
        config.check()?;
        config.choose_route();
        Ok(config)
    }

    pub(super) fn with_reach(self, reach: Reach) -> Self {
        Self { reach, ..self }
    }

    pub(super) fn tilted_blocks(&self) -> usize {
        (self.lowest_false_alarm_rate).map_or(0, |_| self.tilted_blocks.unwrap_or(TILTED_BLOCKS))
    }

    pub(super) fn is_glitchy(&self) -> bool {
        self.populations.iter().any(Population::is_noise)
    }

    /// Every amplitude of every population.
    pub(super) fn points(&self) -> Vec<Point> {
        let mut points = Vec::new();
        for (population, own) in self.populations.iter().enumerate() {
            let rungs = own.amplitudes().iter().enumerate();
            points.extend(rungs.map(|(rung, &amplitude)| Point {
                population,
                rung,
                amplitude,
            }));
        }
        points
    }

    /// Makes the route of simulated noise and the source of the noise matrix agree.
    pub(super) fn choose_route(&mut self) {
        if self.files.is_empty() {
            let route = self.route.get_or_insert(match self.search.noise {
                Some(Noise::Estimate) => Route::Recording,
                _ if self.true_detector.is_some() => Route::Recording,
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
        let lowest_hz = self.lowest_false_alarm_rate;
        within(
            "lowest_false_alarm_rate in Hz",
            lowest_hz.unwrap_or(1e-3),
            1e-15,
            1e-2,
        )?;
        within(
            "tilted_blocks",
            self.tilted_blocks.unwrap_or(1) as f64,
            1.0,
            1e6,
        )?;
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
                names.is_empty() && self.background_s == 0.0 && !recorded && lowest_hz.is_none(),
                "the campaign has nothing to do",
                "Add a [[population]], or set background_s",
            ),
            (
                lowest_hz.is_none() && self.tilted_blocks.is_some(),
                "`tilted_blocks` has no effect without `lowest_false_alarm_rate`",
                "Give that too, as in lowest_false_alarm_rate = 3e-10",
            ),
            (
                lowest_hz.is_some() && (recorded || self.is_glitchy()),
                "`lowest_false_alarm_rate` is for Gaussian noise, and this campaign has a recording or glitches with a rate",
                "Leave it out, and count that noise's false alarms",
            ),
            (
                lowest_hz.is_some() && self.methods == [Method::Paper],
                "`lowest_false_alarm_rate` needs the evidence, and the paper's pipeline sums none",
                "Leave it out, or list full-sky or scalar in `methods`",
            ),
            (
                lowest_hz.is_some() && self.true_detector.is_some(),
                "`lowest_false_alarm_rate` is for the noise that the search assumes, and `true_detector` has another",
                "Leave it out, and count that noise's false alarms",
            ),
            (
                recorded && self.is_glitchy(),
                "glitches with a `rate` are added to simulated noise, and `files` gives a recording",
                "Leave out one of the two",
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

/// Done first, so that a newer file is not blamed for its keys.
fn check_format(table: &Table) -> Result<()> {
    match table.get("format").and_then(Value::as_integer) {
        Some(format) if format != i64::from(FORMAT) => Err(Error::newer_format(format, FORMAT)),
        _ => Ok(()),
    }
}

fn has_repeats<T: PartialEq>(items: &[T]) -> bool {
    (1..items.len()).any(|index| items[..index].contains(&items[index]))
}
