//! `sphereburst report` and `sphereburst export`, and the options by which other commands do the same.

use std::path::{Path, PathBuf};

use super::terminal::Terminal;
use crate::search::stored::export::{export, is_exported};
use crate::store::{PAGE, remove_page};
use crate::{Monitor, Result};

/// Build report.html again from the results in a folder
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sphereburst report sphereburst-demo")]
pub(super) struct Args {
    /// The --out folder of demo, model, calibrate, search or campaign
    #[arg(value_name = "DIR")]
    dir: PathBuf,
}

impl Args {
    pub(super) fn run(self, terminal: &Terminal) -> Result<()> {
        terminal.print(crate::report(&self.dir)?.display());
        Ok(())
    }
}

/// Write a search's events for other programs: a LIGO_LW table, JSON notices and HDF5 waveforms
///
/// The files go into DIR/export, and are sent nowhere.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sphereburst export GW150914")]
pub(super) struct ExportCommand {
    /// The --out folder of a search
    #[arg(value_name = "DIR")]
    dir: PathBuf,
}

impl ExportCommand {
    pub(super) fn run(self, terminal: &Terminal) -> Result<()> {
        terminal.print(export(&self.dir, terminal)?.display());
        Ok(())
    }
}

#[derive(clap::Args)]
pub(super) struct ExportArgs {
    /// Also write a search's events to DIR/export: a LIGO_LW table, JSON notices and HDF5 waveforms
    #[arg(long)]
    export: bool,
}

impl ExportArgs {
    /// Exports the search in `dir`, if that is asked for now or was before.
    pub(super) fn write(&self, dir: &Path, monitor: &dyn Monitor) -> Result<()> {
        match self.export || is_exported(dir) {
            true => export(dir, monitor).map(drop),
            false => Ok(()),
        }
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
    pub(super) fn write(&self, dir: &Path, monitor: &dyn Monitor) -> Result<()> {
        if !self.no_report {
            let path = crate::report(dir)?;
            monitor.note(&format!("Open {} to see the plots.", path.display()));
            return Ok(());
        }
        remove_page(dir)
    }

    /// Reports on results that were left as they are, unless they have their report.
    pub(super) fn supply(&self, dir: &Path, monitor: &dyn Monitor) -> Result<()> {
        match self.no_report || dir.join(PAGE).exists() {
            true => Ok(()),
            false => self.write(dir, monitor),
        }
    }
}
