//! A checked configuration, divided into units of work that do not depend on each other.

use std::ops::Range;
use std::path::{Path, PathBuf};

use num_complex::Complex64 as C64;
use rand::{Rng, RngExt};
use rand_distr::Poisson;
use toml::Value;

use super::config::{Config, Point, Route};
use super::population::Population;
use super::scan::ScanPoint;
use super::{Stream, layout};
use crate::condition::Block;
use crate::detector::{Instrument, overlay};
use crate::search::stored::chosen::Chosen;
use crate::search::{Run, Tuning};
use crate::simulate::{Injector, located, stream_rng};
use crate::{
    Amplitude, Burst, CampaignOptions, Detector, Error, FollowUp, Injection, Method, Monitor,
    Recording, Result, SearchSettings, SkyPosition, Source, Span,
};

/// The noise in one simulated recording, which is about what one noise estimate covers.
pub(super) const RECORDING_S: f64 = 240.0;

/// Those of one unit.
const TILTED_BLOCKS: usize = 32;

/// About a second of work for each method: what is stored, resumed and shared out.
#[derive(Clone)]
pub(super) enum Unit {
    /// `seconds` of simulated noise, or the recording's chunk `index`.
    Background {
        index: usize,
        seconds: f64,
    },
    Tilted {
        index: usize,
        blocks: usize,
    },
    Trials {
        point: usize,
        trials: Range<usize>,
    },
}

/// What a campaign is to do, at one point of its scan.
pub(super) struct Plan {
    pub(super) scan_point: ScanPoint,
    path: PathBuf,
    pub(super) config: Config,
    pub(super) detector: Detector,
    /// What makes the data, if the search assumes another.
    pub(super) true_detector: Option<Detector>,
    pub(super) recording: Option<Recording>,
    /// One for each method.
    pub(super) tunings: Vec<Tuning>,
    pub(super) injector: Injector,
    pub(super) points: Vec<Point>,
    /// The noise comes first, because it sets the thresholds that trials are counted against.
    pub(super) units: Vec<Unit>,
    pub(super) chosen: Chosen,
    pub(super) waveform_files_sha256: Vec<String>,
}

impl Plan {
    /// `path` is the file that `config` is from.
    pub(super) fn new(
        path: &Path,
        mut config: Config,
        scan_point: ScanPoint,
        options: &CampaignOptions,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        config.search.backend = options.backend.unwrap_or(config.search.backend);
        config.search.gpu = options.gpu.clone().or(config.search.gpu);
        let folder = path.parent().unwrap_or(Path::new(""));
        let recording = open_recording(&config, folder, monitor)?;
        let spec = match (&config.detector, &recording) {
            (Some(Value::String(spec)), _) => beside(spec, folder).into(),
            (Some(table), _) => table.clone(),
            (None, Some(recording)) => Detector::of(recording)?.name().into(),
            (None, None) => "minigrail".into(),
        };
        let detector = Detector::changed(&spec, folder, &scan_point.changes("detector"))?;
        let mut plan = Self::resolve(path, config, detector, recording, monitor)?;
        if let Some(given) = plan.config.true_detector.clone() {
            let truth = true_detector(given, spec, folder, &scan_point);
            (truth.and_then(|truth| plan.take_data_from(truth)))
                .map_err(|error| located(error, "true_detector"))?;
        }
        Ok(Self { scan_point, ..plan })
    }

    fn take_data_from(&mut self, truth: Detector) -> Result<()> {
        let truth = truth.searching_for(self.config.search.polarisation)?;
        let channels = |detector: &Detector| {
            let members = detector.members().iter();
            members
                .map(|own| {
                    (
                        own.recorded_channels(),
                        own.strain_channels(),
                        own.channels(),
                    )
                })
                .collect::<Vec<_>>()
        };
        if channels(&truth) != channels(&self.detector) {
            return Err(Error::invalid(
                format!(
                    "{} does not record the channels of {}",
                    truth.name(),
                    self.detector.name()
                ),
                "Give it the same members, names and transducers",
            ));
        }
        let band = self.tunings[0].band;
        truth.check_noise()?;
        truth.check_band([band.low_hz, band.high_hz])?;
        self.injector = Injector::new(&truth, [band.low_hz, band.high_hz]).read_as(&self.detector);
        self.true_detector = Some(truth);
        Ok(())
    }

    /// The same, once the detector and the recording are known.
    pub(super) fn resolve(
        path: &Path,
        mut config: Config,
        detector: Detector,
        recording: Option<Recording>,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let folder = path.parent().unwrap_or(Path::new(""));
        let chosen = Chosen::of(&config.search);
        let detector = detector.searching_for(config.search.polarisation)?;
        if recording.is_none() {
            detector.check_noise()?;
        }
        config.search.sky_map = config.search.sky_map.map(|map| folder.join(map));
        let mut chunks = 0;
        (config.search.warnings().iter()).for_each(|warning| monitor.warn(warning));
        if let Some(recording) = &recording {
            let run = Run::new(recording, &detector, &conditioning(&config.search), monitor)?;
            (config.search.noise, chunks) = (Some(run.tuning.noise), run.chunks.len());
            config.search.band_hz = run.tuning.settings.band_hz;
        }
        let tuning = |&method: &Method| {
            let exhaustive = config.search.exhaustive && method == Method::FullSky;
            Tuning::new(
                &SearchSettings {
                    method,
                    exhaustive,
                    ..config.search.clone()
                },
                &detector,
            )
        };
        let tunings = config
            .methods
            .iter()
            .map(tuning)
            .collect::<Result<Vec<_>>>()?;
        let mut waveforms = Vec::new();
        for population in &mut config.populations {
            let sha256 = population.read_file(folder);
            waveforms.extend(sha256.map_err(blame(population))?);
            population.check().map_err(blame(population))?;
        }
        let points = config.points();
        // Every stretch of noise is conditioned in this band, whatever its own default would be.
        config.search.band_hz = tunings[0].settings.band_hz;
        let band = tunings[0].band;
        let plan = Self {
            path: path.to_owned(),
            scan_point: ScanPoint::default(),
            injector: Injector::new(&detector, [band.low_hz, band.high_hz]),
            units: units(&config, &points, chunks),
            waveform_files_sha256: waveforms,
            chosen,
            config,
            detector,
            true_detector: None,
            recording,
            tunings,
            points,
        };
        plan.try_extremes()?;
        Ok(plan)
    }

    pub(super) fn population(&self, point: usize) -> &Population {
        &self.config.populations[self.points[point].population]
    }

    /// The statistic from which a method's events are kept.
    pub(super) fn floor(&self, tuning: &Tuning) -> f64 {
        (tuning.threshold - self.config.floor_margin).max(0.0)
    }

    /// The searched time in a block.
    pub(super) fn core_s(&self) -> f64 {
        self.tunings[0].block_s - 2.0 * Block::PADDING_S
    }

    /// A generator that belongs to `stream` of one trial.
    pub(super) fn rng(&self, stream: Stream, point: usize, trial: usize) -> impl Rng + use<> {
        self.points[point].rng(self.config.seed, stream, trial)
    }

    /// What a trial injects, at time zero.
    pub(super) fn burst(&self, point: usize, trial: usize) -> Result<Burst> {
        let mut rng = self.rng(Stream::Injection, point, trial);
        let seed = rng.next_u64();
        let (population, amplitude) = (self.population(point), self.points[point].amplitude);
        let injection = population.injection(amplitude, trial, || rng.random());
        let burst = self.resolved(population, injection, seed);
        burst.map_err(|error| error.in_file(&self.path))
    }

    /// The calibration errors that a trial meets.
    pub(super) fn gains(&self, point: usize, trial: usize) -> Vec<C64> {
        let channels = self
            .detector
            .members()
            .iter()
            .map(Instrument::strain_channels);
        (self.population(point)).gains(channels.sum(), self.rng(Stream::Calibration, point, trial))
    }

    /// `burst` as it comes from the search's known source, now that it has its time. A population
    /// with directions of its own keeps them.
    pub(super) fn aimed(&self, point: usize, burst: Burst) -> Result<Burst> {
        let source = self.tunings[0].source.as_ref();
        let Some(source) = source.filter(|_| self.population(point).is_unplaced()) else {
            return Ok(burst);
        };
        let (mut injection, prior) = (burst.injection, source.prior.at(&self.detector, burst.time));
        let seed = injection.seed.unwrap_or(0);
        let direction = prior.quantile(stream_rng(seed, [u64::MAX]).random());
        (injection.time, injection.position) = (burst.time, SkyPosition::Local(direction));
        self.injector.resolve(&injection, seed)
    }

    /// The glitches that are a part of the noise in `span`.
    pub(super) fn glitches(&self, span: Span, rng: &mut impl Rng) -> Result<Vec<Burst>> {
        let mut all = Vec::new();
        for population in &self.config.populations {
            let mean = population.rate.unwrap_or(0.0) * span.duration_s();
            for _ in 0..Poisson::new(mean).map_or(0, |counts| rng.sample(counts) as usize) {
                let (snr, trial) = (
                    population.snr_quantile(rng.random()),
                    rng.random_range(0..population.cycle()),
                );
                let injection = population.injection(snr, trial, || rng.random());
                let mut burst =
                    self.resolved(population, injection.map(at_snr(snr)), rng.next_u64())?;
                burst.time = span.start + rng.random_range(0.0..span.duration_s());
                all.push(burst);
            }
        }
        Ok(all)
    }

    fn resolved(
        &self,
        population: &Population,
        injection: Result<Injection>,
        seed: u64,
    ) -> Result<Burst> {
        injection
            .and_then(|injection| self.injector.resolve(&injection, seed))
            .and_then(|burst| layout::check_length(&burst, self.core_s()).map(|()| burst))
            .map_err(blame(population))
    }

    /// Finds a bad value now, and not hours later in the trial that draws it.
    fn try_extremes(&self) -> Result<()> {
        for population in &self.config.populations {
            let ladder = population
                .amplitudes()
                .iter()
                .map(|&amplitude| (amplitude, false));
            let in_noise = population
                .rate
                .map(|_| (population.snr_quantile(1.0), true));
            for (rung, (amplitude, is_noise)) in ladder.chain(in_noise).enumerate() {
                let trials = if rung == 0 { population.cycle() } else { 1 };
                // A burst of a given Q is longest at the lowest frequency, which is drawn first.
                for (trial, [first, rest]) in (0..trials).flat_map(|trial| {
                    [[0.0, 0.0], [1.0, 1.0], [0.0, 1.0]].map(|shares| (trial, shares))
                }) {
                    let mut next = first;
                    let mut injection = population
                        .injection(amplitude, trial, || std::mem::replace(&mut next, rest));
                    if is_noise {
                        injection = injection.map(at_snr(amplitude));
                    }
                    self.resolved(population, injection, 0)?;
                }
            }
        }
        Ok(())
    }
}

/// The detector that `given` names or describes, or else the `assumed` one with its keys changed.
fn true_detector(
    given: Value,
    assumed: Value,
    folder: &Path,
    point: &ScanPoint,
) -> Result<Detector> {
    let is_whole = given.get("base").or(given.get("kind")).is_some();
    let (spec, mut changes) = match given {
        Value::Table(own) if !is_whole => {
            let mut changes = point.changes("detector");
            overlay(&mut changes, own);
            (assumed, changes)
        }
        Value::String(spec) => (beside(&spec, folder).into(), Default::default()),
        whole => (whole, Default::default()),
    };
    overlay(&mut changes, point.changes("true_detector"));
    Detector::changed(&spec, folder, &changes)
}

fn at_snr(snr: f64) -> impl Fn(Injection) -> Injection {
    move |injection| Injection {
        amplitude: Amplitude::Snr(snr),
        ..injection
    }
}

/// `settings` for a run that only whitens, with the method that is quickest to set up.
pub(super) fn conditioning(settings: &SearchSettings) -> SearchSettings {
    SearchSettings {
        method: Method::Scalar,
        exhaustive: false,
        background_years: 0.0,
        // The plan warns of these.
        follow_up: FollowUp::Fit,
        pixel_threshold: None,
        cluster_threshold: None,
        patch_threshold: None,
        ..settings.clone().without_source()
    }
}

fn blame(population: &Population) -> impl Fn(Error) -> Error {
    |error| located(error, &format!("population `{}`", population.name))
}

fn units(config: &Config, points: &[Point], chunks: usize) -> Vec<Unit> {
    // 1680 s is a whole number of blocks for spheres and networks alike. A recording has to be
    // conditioned, and should have room for all of a unit's trials.
    let (unit_s, unit_trials) = match config.route {
        Some(Route::Band) => (1680.0, 128),
        _ => (RECORDING_S, 64),
    };
    let count = chunks.max((config.background_s / unit_s).ceil() as usize);
    let background = (0..count).map(|index| Unit::Background {
        index,
        seconds: (config.background_s - index as f64 * unit_s).min(unit_s),
    });
    let blocks = config.tilted_blocks();
    let tilted = (0..blocks.div_ceil(TILTED_BLOCKS)).map(|index| Unit::Tilted {
        index,
        blocks: TILTED_BLOCKS.min(blocks - index * TILTED_BLOCKS),
    });
    let trials = points.iter().enumerate().flat_map(|(point, of)| {
        let count = config.trials_of(&config.populations[of.population]);
        let unit = move |first: usize| Unit::Trials {
            point,
            trials: first..count.min(first + unit_trials),
        };
        (0..count).step_by(unit_trials).map(unit)
    });
    background.chain(tilted).chain(trials).collect()
}

fn open_recording(
    config: &Config,
    folder: &Path,
    monitor: &dyn Monitor,
) -> Result<Option<Recording>> {
    let source = |text: &String| {
        let Ok(source) = text.parse::<Source>();
        Source {
            path: folder.join(&source.path),
            ..source
        }
    };
    let sources: Vec<_> = config.files.iter().map(source).collect();
    let open = || Recording::open(&sources, &config.read, monitor);
    (!sources.is_empty()).then(open).transpose()
}

/// Looks for detector files beside the configuration.
fn beside(spec: &str, folder: &Path) -> String {
    let place = |item: &str| match folder.join(item.trim()) {
        path if crate::io::transfer::is_input(&path) => path.to_string_lossy().into_owned(),
        _ => item.to_owned(),
    };
    spec.split(',').map(place).collect::<Vec<_>>().join(",")
}
