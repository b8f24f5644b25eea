//! `sphereburst search`.

mod watch;

use std::path::{Path, PathBuf};

use super::backend_args::BackendArgs;
use super::batch_args::{BatchArgs, Invocation};
use super::read_args::{ListArgs, ReadArgs, Selected};
use super::report::{ExportArgs, ReportArgs};
use super::source_args::{SourceArgs, window_lines};
use super::terminal::Terminal;
use crate::campaign::BackgroundCampaign;
use crate::io::text::{parse_toml, read_toml};
use crate::search::stored::record::BackgroundSource;
use crate::search::stored::{self, FinishedSearch, Folder, Memory, Output};
use crate::search::{Background, Run};
use crate::store::Task;
use crate::time::YEAR_S;
use crate::{
    Detector, Event, FollowUp, Method, Monitor, Noise, Polarisation, Recording, Result,
    SearchResults, SearchSettings, Source,
};

const EXAMPLES: &str = "Examples:
  sphereburst search run.h5 --out results
  sphereburst search day/*.h5 --detector mine.toml --noise estimate --veto bad.txt --out results
  sphereburst search run.h5 --method paper --set paper.max_delta_rad=0.3 --out paper
  sphereburst search run.h5 --follow-up none --out quick
  sphereburst search run.h5 --exhaustive --save-maps --nside 64 --backend gpu --out maps
  sphereburst search run.h5 --theta 0.96 --phi 0.79 --window 900000010 900000012 --out source
  sphereburst search month/*.h5 --background noise-campaign --submit slurm --out month
  sphereburst search incoming/ --watch --export --out live
  sphereburst search H1/ L1/ --background-years 1 --out deep
  sphereburst search H-H1_LOSC_4_V2-1126259446-32.hdf5 L-L1_LOSC_4_V2-1126259446-32.hdf5 --out GW150914";

/// The most events listed on the terminal.
const LISTED: usize = 20;

/// Search a recording for bursts
///
/// The same command goes on with a search that was stopped, or whose folders or lists have gained files.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// HDF5, GWF, MATLAB, NumPy or text files, or folders or lists of them; H1=FILE names a file's detector
    #[arg(required = true, value_name = "FILE")]
    files: Vec<Source>,

    /// The folder for the results
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// Replace the results of another run in that folder
    #[arg(long)]
    overwrite: bool,

    /// Keep waiting for more files, until Ctrl-C; the latest rows are marked as preliminary
    #[arg(long, conflicts_with_all = ["shard", "merge", "submit"])]
    watch: bool,

    /// A preset, a TOML file, or a list such as H1,L1 [default: the files' detectors, or minigrail]
    #[arg(long, value_name = "NAME|FILE")]
    detector: Option<String>,

    /// Save each pixel's energy in DIR/maps, and for full-sky its best likelihood and direction
    #[arg(long)]
    save_maps: bool,

    /// Also write each event's sky map in multi-order form, as alerts have it
    #[arg(long)]
    multi_order: bool,

    /// Give events false-alarm rates from this campaign's background or this search's slides, in place of their own
    #[arg(long, value_name = "DIR", conflicts_with_all = ["slides", "background_years"])]
    background: Option<PathBuf>,

    #[command(flatten)]
    report: ReportArgs,

    #[command(flatten)]
    export: ExportArgs,

    #[command(flatten)]
    settings: SettingsArgs,

    #[command(flatten)]
    source: SourceArgs,

    #[command(flatten)]
    read: ReadArgs,

    #[command(flatten)]
    lists: ListArgs,

    #[command(flatten)]
    batch: BatchArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Settings")]
struct SettingsArgs {
    /// How candidates are found [default: full-sky]
    #[arg(long)]
    method: Option<Method>,

    /// What is done with a candidate [default: fit]
    #[arg(long)]
    follow_up: Option<FollowUp>,

    /// The family of waves to search for [default: tensor]
    #[arg(long, alias = "polarization")]
    polarisation: Option<Polarisation>,

    #[command(flatten)]
    backend: BackendArgs,

    /// Also scan every pixel over the dense grid; the events are the same
    #[arg(long)]
    exhaustive: bool,

    /// HEALPix resolution of that grid [default: 32]
    #[arg(long, value_name = "N")]
    nside: Option<u32>,

    /// Source of the noise matrix [default: model for a sphere's currents, else estimate]
    #[arg(long)]
    noise: Option<Noise>,

    /// Frequencies to search, in Hz [default: the detector's]
    #[arg(long, num_args = 2, value_names = ["LOW", "HIGH"], action = clap::ArgAction::Set)]
    band: Option<Vec<f64>>,

    /// Ranking statistic that an event needs [default: by detector and method]
    #[arg(long, value_name = "X")]
    threshold: Option<f64>,

    /// The most time slides of a network within each block; 0 for none [default: 100]
    #[arg(long, value_name = "N")]
    slides: Option<usize>,

    /// Slide further, across blocks and files, until there is this much background; a sphere's modes are shifted
    #[arg(long, value_name = "Y")]
    background_years: Option<f64>,

    /// Read settings from a TOML file; the options here override it
    #[arg(long = "settings", value_name = "FILE")]
    file: Option<PathBuf>,

    /// Any setting by its key, as in calibration_uncertainty=0.03
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl SettingsArgs {
    fn settings(&self) -> Result<SearchSettings> {
        let mut settings: SearchSettings = self
            .file
            .as_deref()
            .map(read_toml)
            .transpose()?
            .unwrap_or_default();
        for assignment in &self.set {
            settings = assign(&settings, assignment)?;
        }
        Ok(SearchSettings {
            method: self.method.unwrap_or(settings.method),
            follow_up: self.follow_up.unwrap_or(settings.follow_up),
            polarisation: self.polarisation.unwrap_or(settings.polarisation),
            backend: self.backend.backend().unwrap_or(settings.backend),
            gpu: self.backend.gpu.clone().or(settings.gpu),
            exhaustive: self.exhaustive || settings.exhaustive,
            nside: self.nside.unwrap_or(settings.nside),
            noise: self.noise.or(settings.noise),
            band_hz: self
                .band
                .as_ref()
                .map(|band| [band[0], band[1]])
                .or(settings.band_hz),
            threshold: self.threshold.or(settings.threshold),
            slides: self.slides.unwrap_or(settings.slides),
            background_years: self.background_years.unwrap_or(settings.background_years),
            ..settings
        })
    }
}

/// `settings` with one line of TOML applied.
fn assign(settings: &SearchSettings, assignment: &str) -> Result<SearchSettings> {
    fn merge(old: &mut toml::Value, new: toml::Value) {
        match (old, new) {
            (toml::Value::Table(old), toml::Value::Table(new)) => {
                for (key, value) in new {
                    merge(old.entry(key).or_insert(false.into()), value);
                }
            }
            (old, new) => *old = new,
        }
    }
    let place = format!("--set {assignment}");
    // A bare word is a string, as the shell has taken its quotes.
    let line = match assignment.split_once('=') {
        Some((key, word)) if word.parse::<toml::Value>().is_err() => format!("{key} = {word:?}"),
        _ => assignment.to_owned(),
    };
    parse_toml::<SearchSettings>(&line, Path::new(&place))?;
    let mut all = toml::Value::try_from(settings).map_err(|error| {
        crate::Error::invalid(
            format!("a setting is out of range ({error})"),
            "Give a smaller number",
        )
    })?;
    merge(
        &mut all,
        toml::Value::Table(parse_toml(&line, Path::new(&place))?),
    );
    Ok(all.try_into().expect("both parts were valid settings"))
}

/// A recording, and what it is to be searched with.
struct Inputs {
    recording: Recording,
    detector: Detector,
    /// The settings before their defaults are filled in.
    given: SearchSettings,
}

/// The run that `--background` names.
enum Reference {
    Campaign(Box<BackgroundCampaign>),
    Search(Box<FinishedSearch>),
}

impl Args {
    pub(super) fn run(self, invocation: &Invocation, terminal: &Terminal) -> Result<()> {
        let task = self.batch.begin()?;
        let mut given = self.source.over(self.settings.settings()?);
        given.exhaustive |= self.save_maps;
        if self.background.is_some() {
            (given.slides, given.background_years) = (0, 0.0);
        }
        if self.watch {
            return watch::watch(&self, &given, terminal);
        }
        let reference = self.reference(&task, given.method)?;
        let selected = self
            .lists
            .open(&self.files, self.read.options(), terminal)?;
        let inputs = self.inputs(selected, given)?;
        let run = self.start(&inputs, &task, reference.as_ref(), terminal)?;
        let (output, memory) = (self.output(&inputs, task), &mut Memory::default());
        let Some(mut folder) = Folder::open(&run, &output, memory, terminal)? else {
            self.report.supply(&self.out, terminal)?;
            return self.export.write(&self.out, terminal);
        };
        match output.task {
            Task::Submit => {
                let needs = folder.needs();
                return (self.batch).submit(folder.store, &needs, invocation, terminal);
            }
            Task::Shard(_) | Task::Job(_) => return folder.search(terminal).map(drop),
            Task::Whole | Task::Merge => {}
        }
        let background = self.background(reference, &run, &inputs.given, terminal)?;
        print_overview(&folder.finish(background, terminal)?, &self.out, terminal);
        self.hand_over(terminal)
    }

    /// A job that was transferred has no use for it.
    fn reference(&self, task: &Task, method: Method) -> Result<Option<Reference>> {
        let open = |dir: &Path| {
            Ok(match FinishedSearch::is_in(dir)? {
                true => Reference::Search(FinishedSearch::open(dir)?.into()),
                false => Reference::Campaign(BackgroundCampaign::open(dir, method)?.into()),
            })
        };
        let dir = self
            .background
            .as_deref()
            .filter(|_| !matches!(task, Task::Job(_)));
        dir.map(open).transpose()
    }

    fn inputs(&self, selected: Selected, mut given: SearchSettings) -> Result<Inputs> {
        given.segments = selected.segments.or(given.segments);
        given.vetoes.extend(selected.vetoes);
        Ok(Inputs {
            detector: match &self.detector {
                Some(spec) => Detector::load(spec)?,
                None => Detector::of(&selected.recording)?,
            },
            recording: selected.recording,
            given,
        })
    }

    fn start<'a>(
        &self,
        Inputs {
            recording,
            detector,
            given,
        }: &'a Inputs,
        task: &Task,
        reference: Option<&Reference>,
        monitor: &dyn Monitor,
    ) -> Result<Run<'a>> {
        let mut settings = SearchSettings {
            backend: self.batch.backend().unwrap_or(given.backend),
            band_hz: given.band_hz.or_else(|| match reference? {
                Reference::Campaign(campaign) => campaign.default_band_hz(),
                Reference::Search(search) => search.default_band_hz(),
            }),
            ..given.clone()
        };
        if let Task::Job(job) = task {
            settings = stored::settled_for(job, settings);
        }
        let run = Run::new(recording, detector, &settings, monitor)?;
        match reference {
            Some(Reference::Campaign(campaign)) => campaign.check(&run, given)?,
            Some(Reference::Search(search)) => search.check_background(&run)?,
            None => {}
        }
        Ok(run)
    }

    fn output<'a>(&'a self, inputs: &'a Inputs, task: Task) -> Output<'a> {
        Output {
            dir: &self.out,
            task,
            overwrite: self.overwrite,
            save_maps: self.save_maps,
            multi_order: self.multi_order,
            ignore_quality: self.read.options().ignore_quality,
            given: &inputs.given,
            detector_is_given: self.detector.is_some(),
            watched: None,
        }
    }

    fn background(
        &self,
        reference: Option<Reference>,
        run: &Run,
        given: &SearchSettings,
        monitor: &dyn Monitor,
    ) -> Result<Option<(BackgroundSource, Background)>> {
        let load = |reference| match reference {
            Reference::Search(search) => search.background(run, monitor),
            Reference::Campaign(campaign) => {
                let (dir, background) =
                    campaign.load(run, given, &self.files, &self.out, monitor)?;
                Ok((BackgroundSource::campaign(&dir, &background), background))
            }
        };
        reference.map(load).transpose()
    }

    /// Writes what is made from the stored results.
    fn hand_over(&self, monitor: &dyn Monitor) -> Result<()> {
        self.export.write(&self.out, monitor)?;
        self.report.write(&self.out, monitor)
    }
}

pub(super) fn print_overview(results: &SearchResults, dir: &Path, terminal: &Terminal) {
    if !terminal.is_quiet() {
        terminal.print(overview(results, dir));
    }
}

fn event_line(event: &Event) -> String {
    let mut verdict = event.verdict();
    if let Some(rate_hz) = event.false_alarm_rate_hz {
        let sign = if event.louder_than_background {
            "< "
        } else {
            ""
        };
        let yearly = rate_hz * YEAR_S;
        verdict += &format!(", false-alarm rate {sign}{rate_hz:.1e} Hz ({yearly:.1e} a year)");
    }
    let time = format!("{:.3}", event.time);
    format!(
        "{time:>16}  {:<19.19}  {:>9.1}  {:>7.1}  {:>9.2e}  {verdict}",
        event.time.utc_to_millisecond(),
        event.frequency_hz,
        event.snr,
        event.hrss
    )
}

fn overview(results: &SearchResults, dir: &Path) -> String {
    let mut loudest: Vec<_> = results.events.iter().collect();
    loudest.sort_by(|a, b| {
        b.is_accepted()
            .cmp(&a.is_accepted())
            .then(b.statistic.total_cmp(&a.statistic))
    });
    let mut lines = Vec::new();
    if !loudest.is_empty() {
        lines.push(format!(
            "{:>16}  {:<19}  {:>9}  {:>7}  {:>9}  verdict",
            "GPS time", "UTC", "freq (Hz)", "SNR", "hrss"
        ));
    }
    lines.extend(loudest.iter().take(LISTED).map(|event| event_line(event)));
    if results.background_s > 0.0 {
        let (seconds, years) = (results.background_s, results.background_s / YEAR_S);
        lines.push(format!(
            "The background has {seconds:.0} s ({years:.2e} years)."
        ));
    }
    lines.extend(
        results
            .p_value
            .map(|p| format!("Noise alone gives a run with so rare an event with p = {p:.1e}.")),
    );
    lines.extend(results.window.iter().flat_map(window_lines));
    lines.push(format!(
        "Searched {:.1} s and accepted {} of {} candidates. The results are in {}.",
        results
            .analysed
            .iter()
            .map(|span| span.duration_s())
            .sum::<f64>(),
        loudest.iter().filter(|event| event.is_accepted()).count(),
        loudest.len(),
        dir.display()
    ));
    lines.join("\n")
}
