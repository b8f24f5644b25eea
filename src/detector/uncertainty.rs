//! The errors of calibration that a detector file states.

use serde::{Deserialize, Serialize};

/// A detector file's `[calibration]`. All values are standard deviations.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Uncertainty {
    /// Relative, and for each interferometer or mode channel on its own, like `phase_rad`.
    pub(super) amplitude: f64,
    pub(super) phase_rad: f64,
    /// Relative, and common to all channels.
    pub(crate) scale: f64,
    /// The keys of a sphere's values, as [`Sphere::value`](super::Sphere::value) takes them.
    pub(crate) parameters: Vec<String>,
    pub(crate) errors: Vec<f64>,
    /// Empty if the `parameters` are independent.
    pub(crate) correlations: Vec<Vec<f64>>,
}
