//! `sphereburst combine`.

use std::path::PathBuf;

use super::campaign::print_summary;
use super::report::ReportArgs;
use super::terminal::Terminal;
use crate::Result;
use crate::campaign::pool;

/// Pool campaigns that differ only in seed or size
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sphereburst combine seed-1 seed-2 seed-3 --out pooled")]
pub(super) struct Args {
    /// The folders of finished campaigns, with their parts
    #[arg(required = true, value_name = "DIR")]
    dirs: Vec<PathBuf>,

    /// The folder for the results
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// Replace the results of another campaign in that folder
    #[arg(long)]
    overwrite: bool,

    #[command(flatten)]
    report: ReportArgs,
}

impl Args {
    pub(super) fn run(self, terminal: &Terminal) -> Result<()> {
        let Some(summary) = pool(&self.dirs, &self.out, self.overwrite, terminal)? else {
            return self.report.supply(&self.out, terminal);
        };
        print_summary(&summary, &self.out, terminal);
        self.report.write(&self.out, terminal)
    }
}
