//! `sphereburst combine`.

use std::path::PathBuf;

use super::campaign::print_summary;
use super::report::{ExportArgs, ReportArgs};
use super::search::print_overview;
use super::terminal::Terminal;
use crate::Result;
use crate::campaign::pool;
use crate::search::stored::pool as searches;

/// Pool searches of different times, or campaigns that differ only in seed or size
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sphereburst combine january february --out winter\n  sphereburst combine seed-1 seed-2 seed-3 --out pooled"
)]
pub(super) struct Args {
    /// The folders of finished searches or campaigns, with their parts
    #[arg(required = true, value_name = "DIR")]
    dirs: Vec<PathBuf>,

    /// The folder for the results
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// Replace the results of another run in that folder
    #[arg(long)]
    overwrite: bool,

    #[command(flatten)]
    report: ReportArgs,

    #[command(flatten)]
    export: ExportArgs,
}

impl Args {
    pub(super) fn run(self, terminal: &Terminal) -> Result<()> {
        let (dirs, out) = (&self.dirs, &self.out);
        let is_new = match searches::are_searches(dirs)? {
            true => searches::pool(dirs, out, self.overwrite, terminal)?
                .map(|results| print_overview(&results, out, terminal)),
            false => pool(dirs, out, self.overwrite, terminal)?
                .map(|summary| print_summary(&summary, out, terminal)),
        };
        match is_new {
            Some(()) => self.report.write(out, terminal)?,
            None => self.report.supply(out, terminal)?,
        }
        self.export.write(out, terminal)
    }
}
