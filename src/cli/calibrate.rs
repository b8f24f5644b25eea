//! `sphereburst calibrate`

use std::path::PathBuf;

use super::read_args::{ListArgs, ReadArgs};
use super::report::ReportArgs;
use super::terminal::Terminal;
use crate::calibrate::files::check_room;
use crate::{CalibrationSettings, Detector, Injection, Result, Source, calibrate};

const EXAMPLES: &str = "\
Examples:
  sphereburst calibrate run.h5 --out calibrated
  sphereburst search run.h5 --detector calibrated/detector.toml --out results
  sphereburst calibrate run.h5 --detector design.toml --pulses pulses.csv --out calibrated
  sphereburst calibrate run.h5 --free modes,transducers,transducers.2.mass_kg --out calibrated

where pulses.csv has the force in newtons between the sphere and a transducer:
  kind,time,transducer,waveform,width,force
  transducer-glitch,900000010,0,gaussian,2e-5,1e-7";

/// Fit a sphere's model to its own noise
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// HDF5, GWF, MATLAB, NumPy or text files with the currents, or folders or lists of them
    #[arg(required = true, value_name = "FILE")]
    files: Vec<Source>,

    /// The folder for detector.toml, which --detector takes, and for the report
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// The model to start from: a preset or a TOML file
    #[arg(long, value_name = "NAME|FILE", default_value = "minigrail")]
    detector: String,

    /// What is fitted: modes, transducers, gains, wiring, noise, places, masses, fields, circuits, losses, or keys of the detector's file [default: the first six, and others if the data demand it]
    #[arg(long, value_name = "GROUP|KEY", value_delimiter = ',')]
    free: Option<Vec<String>>,

    /// A table of injections of known force or hrss in the recording, which give the absolute scale
    #[arg(long, value_name = "FILE")]
    pulses: Option<PathBuf>,

    /// The frequencies to use, in Hz [default: the detector's band]
    #[arg(long, num_args = 2, value_names = ["LOW", "HIGH"], action = clap::ArgAction::Set)]
    band: Option<Vec<f64>>,

    /// The most noise to use, from the start
    #[arg(long, value_name = "S", default_value_t = CalibrationSettings::default().duration_s)]
    duration: f64,

    #[command(flatten)]
    report: ReportArgs,

    #[command(flatten)]
    lists: ListArgs,

    #[command(flatten)]
    read: ReadArgs,
}

impl Args {
    pub(super) fn run(self, terminal: &Terminal) -> Result<()> {
        check_room(&self.out)?;
        let detector = Detector::load(&self.detector)?;
        let pulses = self.pulses.as_deref().map(Injection::read_pulses);
        let pulses = pulses.transpose()?.unwrap_or_default();
        let selected = self
            .lists
            .open(&self.files, self.read.options(), terminal)?;
        let settings = CalibrationSettings {
            free: self.free,
            band_hz: self.band.map(|band| [band[0], band[1]]),
            duration_s: self.duration,
            segments: selected.segments,
            vetoes: selected.vetoes,
            pulses,
        };
        let calibration = calibrate(&selected.recording, &detector, &settings, terminal)?;
        let path = calibration.write(&self.out)?;
        let summary = &calibration.summary;
        if !terminal.is_quiet() {
            terminal.print(format_args!(
                "{:<40} {:>12} {:>12} {:>9}",
                "value", "start", "fitted", "error"
            ));
            for value in &summary.values {
                let [start, fitted, error] = value.rounded();
                terminal.print(format_args!(
                    "{:<40} {start:>12} {fitted:>12} {error:>9}",
                    value.key
                ));
            }
            for note in summary.notes.iter().chain([&summary.verdict()]) {
                terminal.print(format_args!("{note}."));
            }
        }
        terminal.print(path.display());
        self.report.write(&self.out, terminal)
    }
}
