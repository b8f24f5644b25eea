//! `sphereburst simulate`

use std::path::PathBuf;

use super::terminal::Terminal;
use crate::simulate::injections_path;
use crate::{Detector, Error, GpsTime, Injection, Result, SimulationSettings, simulate_to_file};

const EXAMPLES: &str = "\
Examples:
  sphereburst simulate --duration 60 --out noise.h5
  sphereburst simulate --duration 60 --seed 7 --injections bursts.csv --out run.h5
  sphereburst simulate --detector H1,L1,V1 --duration 600 --out network.h5

An injection table (in Hz, s and rad unless it states units; see docs/simulation.md):
  kind,time,frequency,width,snr,theta,phi
  gw,10,2825,0.05,20,0.955,0.785
  mode-glitch,25,2825,0.05,30,,";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// A preset (minigrail, tiga, H1, L1, V1, K1, G1, ET), a TOML file, or several joined by commas
    #[arg(long, value_name = "NAME|FILE", default_value = "minigrail")]
    detector: String,

    /// Length of the recording, in seconds
    #[arg(long, value_name = "S", allow_negative_numbers = true)]
    duration: f64,

    /// The same seed gives the same recording
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,

    /// Waves and glitches to add; times are GPS, or seconds from the start
    #[arg(long, value_name = "FILE.csv")]
    injections: Option<PathBuf>,

    /// GPS time or UTC date of the first sample
    #[arg(long, value_name = "GPS", allow_negative_numbers = true, default_value_t = SimulationSettings::DEFAULT_START)]
    start: GpsTime,

    /// Samples a second [default: the detector's]
    #[arg(long, value_name = "HZ")]
    rate: Option<f64>,

    /// Write the injections alone
    #[arg(long)]
    no_noise: bool,

    /// The recording; what was injected goes beside it, in FILE.injections.csv
    #[arg(long, value_name = "FILE.h5")]
    out: PathBuf,
}

impl Args {
    pub(super) fn run(self, terminal: &Terminal) -> Result<()> {
        let detector = Detector::load(&self.detector)?;
        let table = injections_path(&self.out);
        let mut injections = Vec::new();
        if let Some(path) = &self.injections {
            injections = Injection::read_table(path)?;
            if table.exists() && path.canonicalize().ok() == table.canonicalize().ok() {
                let cause = "the list of what was injected would replace this table";
                return Err(Error::input(path, cause, "Give --out another name"));
            }
        }
        let settings = SimulationSettings {
            duration_s: self.duration,
            start: self.start,
            rate_hz: self.rate,
            seed: self.seed,
            noise: !self.no_noise,
            injections,
        };
        let bursts = simulate_to_file(&detector, &settings, &self.out, terminal)?;
        terminal.print(format_args!(
            "{}: {} s of {} from GPS {}\n{}: {} injected",
            self.out.display(),
            self.duration,
            detector.name(),
            self.start,
            table.display(),
            bursts.len(),
        ));
        Ok(())
    }
}
