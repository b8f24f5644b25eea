//! Self-contained HTML pages, built from stored results alone.

mod calibration;
mod campaign;
mod group;
mod model;
mod page;
mod plot;
mod search;
mod text;

use std::path::{Path, PathBuf};

use crate::io::atomic;
use crate::store::{PAGE, RECORD, Record, is_foreign_page};
use crate::{Error, Result};
use page::Page;

/// Builds `report.html` from the results in the folder `dir`, and returns its path.
///
/// The results are those of a model, a calibration, a search or a campaign. The page needs no other file and no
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
    let (run, model) = (dir.join(RECORD), dir.join("model.json"));
    let is_calibration = dir.join(crate::calibrate::files::RECORD).exists();
    if !run.exists() && !model.exists() && !is_calibration {
        return Err(Error::input(
            dir,
            "this is not a folder with a run.json or a model.json",
            "Give the --out folder of demo, model, calibrate, search or campaign",
        ));
    }
    if run.exists() {
        let record = Record::read(&run)?;
        match &*record.kind {
            crate::search::stored::KIND => search::write(dir, &record, &mut page)?,
            crate::campaign::record::KIND => campaign::write(dir, &record, &mut page)?,
            other => {
                let cause = format!("it records a run of the unknown kind `{other}`");
                return Err(Error::input(&run, cause, "Update sphereburst"));
            }
        }
    }
    if is_calibration {
        calibration::write(dir, &mut page)?;
    }
    if model.exists() {
        model::write(dir, &model, &mut page)?;
    }
    let path = dir.join(PAGE);
    if is_foreign_page(dir) {
        let remedy = "Move it away, and then run `sphereburst report` on its folder";
        return Err(Error::input(
            &path,
            "sphereburst did not write this page",
            remedy,
        ));
    }
    atomic::write(&path, page.finish())?;
    Ok(path)
}
