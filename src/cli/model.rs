//! `sphereburst model`

use std::path::PathBuf;

use super::report::ReportArgs;
use super::terminal::Terminal;
use crate::{Detector, Monitor, Result};

const EXAMPLES: &str = "\
Examples:
  sphereburst model --out model
  sphereburst model --detector H1,L1,V1 --out network
  sphereburst model --detector warm.toml --out warm

where warm.toml changes a preset (docs/detectors.md lists every key):
  format = 1
  base = \"minigrail\"
  temperature_k = 4.2";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// A preset (minigrail, tiga, H1, L1, V1, K1, G1, ET), a TOML file, or several joined by commas
    #[arg(long, value_name = "NAME|FILE", default_value = "minigrail")]
    detector: String,

    /// Folder for the curves, which are one-sided amplitude densities
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    #[command(flatten)]
    report: ReportArgs,
}

impl Args {
    pub(super) fn run(self, terminal: &Terminal) -> Result<()> {
        let detector = Detector::load(&self.detector)?;
        let summary = detector.write_model(&self.out)?;
        terminal.print(format_args!(
            "{}: the sky-averaged sensitivity is best at {:.1} Hz: {:.2e} Hz^-1/2, one-sided",
            detector.name(),
            summary.best_frequency_hz,
            summary.best_one_sided_asd,
        ));
        if let Some(path) = &summary.in_the_way {
            terminal.warn(&format!(
                "{} is not as sphereburst wrote it, so it is kept, and the sphere is not written as a \
                 measured detector; give another --out for that",
                path.display()
            ));
        }
        for file in &summary.files {
            terminal.print(file.display());
        }
        self.report.write(&self.out, terminal)
    }
}
