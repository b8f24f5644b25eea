//! `sphereburst report`, and the option that other commands share.

use std::path::{Path, PathBuf};

use super::terminal::Terminal;
use crate::store::{PAGE, remove_page};
use crate::{Monitor, Result};

/// Build report.html again from the results in a folder
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sphereburst report sphereburst-demo")]
pub(super) struct Args {
    /// The --out folder of demo, model, search or campaign
    #[arg(value_name = "DIR")]
    dir: PathBuf,
}

impl Args {
    pub(super) fn run(self, terminal: &Terminal) -> Result<()> {
        terminal.print(crate::report(&self.dir)?.display());
        Ok(())
    }
}

#[derive(clap::Args)]
pub(super) struct ReportArgs {
    /// Write no DIR/report.html; `sphereburst report DIR` builds it later
    #[arg(long)]
    no_report: bool,
}

impl ReportArgs {
    /// Reports on the results that have just been written to `dir`.
    pub(super) fn write(&self, dir: &Path, terminal: &Terminal) -> Result<()> {
        if !self.no_report {
            let path = crate::report(dir)?;
            terminal.note(&format!("Open {} to see the plots.", path.display()));
            return Ok(());
        }
        remove_page(dir)
    }

    /// Reports on results that were left as they are, unless they have their report.
    pub(super) fn supply(&self, dir: &Path, terminal: &Terminal) -> Result<()> {
        match self.no_report || dir.join(PAGE).exists() {
            true => Ok(()),
            false => self.write(dir, terminal),
        }
    }
}
