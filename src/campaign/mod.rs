//! Monte Carlo campaigns: injections and noise through the real search, and what they measure.

mod background;
mod combine;
mod config;
mod conveyor;
mod curve;
mod engine;
mod estimates;
mod folder;
mod layout;
mod noise;
mod part;
mod plan;
mod population;
pub(crate) mod record;
mod results;
mod scan;
pub(crate) mod speed;
pub(crate) mod tables;
#[cfg(test)]
mod tests;
mod waveform;

use std::path::Path;

pub(crate) use background::BackgroundCampaign;
pub use combine::combine;
pub(crate) use combine::pool;
pub(crate) use folder::Campaign;

use crate::{Backend, Monitor, Result};

/// The independent uses of a campaign's seed.
#[derive(Clone, Copy)]
enum Stream {
    Background,
    Noise,
    Injection,
    BackgroundWeights,
    TrialWeights,
    Calibration,
    Tilted,
    BackgroundGlitches,
    TrialGlitches,
}

/// How a campaign is run. None of this changes its results.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CampaignOptions {
    /// Replace the results of another campaign in the folder.
    pub overwrite: bool,
    /// Where the triggers are found, in place of what the configuration says.
    pub backend: Option<Backend>,
    /// Which GPU, likewise.
    pub gpu: Option<String>,
}

/// What a finished campaign did. Its results are the files in its folder.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CampaignSummary {
    /// The injections, each of which every method searched.
    pub trials: usize,
    /// The noise that the first method searched for false alarms, time slides included.
    pub background_s: f64,
    /// What the monitor was warned of at the end.
    pub warnings: Vec<String>,
    /// A table for the terminal.
    pub(crate) overview: Vec<String>,
}

/// Runs the campaign in the TOML file `config`, and writes its results into the folder `out`.
///
/// Work that an earlier call finished there is not done again. If another release finished the
/// campaign there, `monitor` is warned and the results are left as they are.
///
/// ```
/// let dir = tempfile::tempdir()?;
/// let (config, out) = (dir.path().join("loud.toml"), dir.path().join("loud"));
/// let text = "trials = 4\n[[population]]\nname = 'loud'\nfrequency = 2825\nwidth = 0.05\nsnr = [20]";
/// std::fs::write(&config, text)?;
/// let summary = sphereburst::campaign(&config, &out, &Default::default(), &sphereburst::Silent)?;
/// assert_eq!(summary.trials, 4);
/// assert!(out.join("efficiency.csv").exists());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn campaign(
    config: &Path,
    out: &Path,
    options: &CampaignOptions,
    monitor: &dyn Monitor,
) -> Result<CampaignSummary> {
    Campaign::read(config, options, monitor)?.complete(out, options.overwrite, monitor)
}
