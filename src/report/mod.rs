//! Self-contained HTML pages, built from stored results alone.

mod campaign;
mod files;
mod model;
mod page;
mod plot;
mod search;
mod text;

use std::path::{Path, PathBuf};

use crate::io::atomic;
use crate::{Error, Result};
use files::Record;
use page::Page;

/// The page's name in a folder of results.
pub(crate) const FILE_NAME: &str = "report.html";

/// Builds `report.html` from the results in the folder `dir`, and returns its path.
///
/// The results are those of a model, a search or a campaign. The page needs no other file and no
/// network, and its size does not grow with the number of events or trials.
///
/// ```
/// let dir = tempfile::tempdir().unwrap();
/// sphereburst::Detector::load("H1,L1")?.write_model(dir.path())?;
/// let page = sphereburst::report(dir.path())?;
/// assert_eq!(page, dir.path().join("report.html"));
/// # Ok::<(), sphereburst::Error>(())
/// ```
pub fn report(dir: impl AsRef<Path>) -> Result<PathBuf> {
    let dir = dir.as_ref();
    let mut page = Page::default();
    let (run, model) = (dir.join("run.json"), dir.join("model.json"));
    if !run.exists() && !model.exists() {
        return Err(Error::input(
            dir,
            "this is not a folder with a run.json or a model.json",
            "Give the --out folder of demo, model, search or campaign",
        ));
    }
    if run.exists() {
        let record = Record::read(&run)?;
        match record.kind() {
            "search" => search::write(dir, &record, &mut page)?,
            "campaign" => campaign::write(dir, &record, &mut page)?,
            other => {
                let cause = format!("it records a run of the unknown kind `{other}`");
                return Err(Error::input(&run, cause, "Update sphereburst"));
            }
        }
    }
    if model.exists() {
        model::write(dir, &Record::read(&model)?, &mut page)?;
    }
    let path = dir.join(FILE_NAME);
    atomic::write(&path, page.finish())?;
    Ok(path)
}
