//! `sphereburst campaign`.

use std::path::PathBuf;

use super::batch_args::{BatchArgs, Invocation};
use super::report::ReportArgs;
use super::terminal::Terminal;
use crate::campaign::{Folder, Plan};
use crate::{Backend, Result};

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

    /// Where the sky is scanned [default: the configuration's, or auto]
    #[arg(long)]
    backend: Option<Backend>,

    #[command(flatten)]
    report: ReportArgs,

    #[command(flatten)]
    batch: BatchArgs,
}

impl Args {
    pub(super) fn run(self, invocation: &Invocation, terminal: &Terminal) -> Result<()> {
        let plan = Plan::new(&self.config, self.backend, terminal)?;
        let folder = Folder::open(&plan, &self.out, self.overwrite)?;
        let summary = match (self.batch.submit, self.batch.shard) {
            (Some(scheduler), _) => {
                return self
                    .batch
                    .submit(scheduler, plan.parts(), &self.out, invocation, terminal);
            }
            (_, Some(shard)) => return folder.run_shard(shard, terminal),
            _ if self.batch.merge => folder.merge(terminal)?,
            _ => folder.run(terminal)?,
        };
        if !terminal.is_quiet() {
            summary
                .overview
                .iter()
                .for_each(|line| terminal.print(line));
            terminal.print(format_args!(
                "Searched {} injections and {:.0} s of background. The results are in {}.",
                summary.trials,
                summary.background_s,
                self.out.display()
            ));
        }
        self.report.write(&self.out, terminal)
    }
}
