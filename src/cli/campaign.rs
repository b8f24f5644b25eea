//! `sphereburst campaign`.

use std::path::{Path, PathBuf};

use super::backend_args::BackendArgs;
use super::batch_args::{BatchArgs, Invocation};
use super::report::ReportArgs;
use super::terminal::Terminal;
use crate::campaign::Campaign;
use crate::store::{Opened, Task};
use crate::{CampaignOptions, CampaignSummary, Result};

const EXAMPLES: &str = "Examples:
  sphereburst campaign campaigns/quick.toml --out quick
  sphereburst campaign campaigns/shortcut.toml --out shortcut --submit slurm --jobs 50 --scheduler-option --time=30
  sphereburst campaign mine.toml --out mine --shard 1/2    (then 2/2, and then --merge)";

/// Measure efficiencies and false-alarm rates by Monte Carlo
///
/// A campaign that was stopped goes on where it was when the same command is given again.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// The detector, the methods, the populations and the length of background
    #[arg(value_name = "CONFIG.toml")]
    config: PathBuf,

    /// The folder for the results
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// Replace the results of another campaign in that folder
    #[arg(long)]
    overwrite: bool,

    #[command(flatten)]
    backend: BackendArgs,

    #[command(flatten)]
    report: ReportArgs,

    #[command(flatten)]
    batch: BatchArgs,
}

impl Args {
    pub(super) fn run(self, invocation: &Invocation, terminal: &Terminal) -> Result<()> {
        let options = CampaignOptions {
            overwrite: self.overwrite,
            backend: self.batch.backend().or(self.backend.backend()),
            gpu: self.backend.gpu,
        };
        let (task, campaign) = (
            self.batch.begin()?,
            Campaign::read(&self.config, &options, terminal)?,
        );
        let Opened::Claimed(store) =
            campaign.claim(&self.out, task.clone(), self.overwrite, terminal)?
        else {
            return self.report.supply(&self.out, terminal);
        };
        let summary = match task {
            Task::Submit => {
                let needs = campaign.needs(&store, terminal)?;
                return (self.batch).submit(*store, &needs, invocation, terminal);
            }
            Task::Shard(_) | Task::Job(_) => return campaign.run(&store, terminal),
            Task::Whole | Task::Merge => campaign.finish(&store, terminal)?,
        };
        print_summary(&summary, &self.out, terminal);
        self.report.write(&self.out, terminal)
    }
}

pub(super) fn print_summary(summary: &CampaignSummary, out: &Path, terminal: &Terminal) {
    if !terminal.is_quiet() {
        (summary.overview.iter()).for_each(|line| terminal.print(line));
        terminal.print(format_args!(
            "Searched {} injections and {:.0} s of background. The results are in {}.",
            summary.trials,
            summary.background_s,
            out.display()
        ));
    }
}
