//! What became of the time, and what the user should be told of it.

use serde::{Deserialize, Serialize};

use crate::Span;
use crate::condition::{LeftOut, NoiseCurve, Selection};

pub(super) const EDGE: &str = "edge of the data, where the filters settle";
/// Reasons for leaving time out that deserve no warning.
const ROUTINE_REASONS: [&str; 3] = [EDGE, Selection::OUTSIDE, Selection::VETOED];

/// What became of a chunk's time.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Account {
    pub(crate) analysed: Vec<Span>,
    pub(crate) left_out: Vec<LeftOut>,
    /// Time that was analysed without some channels.
    pub(crate) channels_lost: Vec<LeftOut>,
    /// The lowest and highest ratio of measured to modelled amplitude, if they clearly disagree.
    pub(crate) model_mismatch: Option<[f64; 2]>,
    /// The seconds behind a noise estimate, if they were too few for a fair one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) rough_estimate_s: Option<f64>,
    /// Two members whose noise is correlated, and their coherence.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) correlated: Option<([String; 2], f64)>,
    /// Of the first block.
    pub(crate) noise: Vec<NoiseCurve>,
}

impl Account {
    pub(crate) fn absorb(&mut self, other: Self) {
        self.analysed.extend(other.analysed);
        self.left_out.extend(other.left_out);
        self.channels_lost.extend(other.channels_lost);
        self.model_mismatch = self.model_mismatch.or(other.model_mismatch);
        self.rough_estimate_s = self.rough_estimate_s.or(other.rough_estimate_s);
        self.correlated = self.correlated.take().or(other.correlated);
        if self.noise.is_empty() {
            self.noise = other.noise;
        }
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if let Some(([a, b], coherence)) = &self.correlated {
            warnings.push(format!(
                "the noise of {a} and {b} is correlated, with a coherence of {coherence:.2}; time \
                 slides cannot see that, so events may be false whatever their rates. Check that \
                 each has its own data, or leave one out"
            ));
        }
        if let Some(ratios) = self.model_mismatch {
            warnings.push(format!(
                "{}, so SNRs and thresholds are off; use --noise estimate",
                mismatch(ratios)
            ));
        }
        if let Some(seconds) = self.rough_estimate_s {
            warnings.push(format!(
                "the noise was estimated from only {seconds:.0} s of data, so SNRs are rough and \
                 may be too low; give more data, or a detector file with your own noise curve and \
                 --noise model"
            ));
        }
        for (reason, seconds) in LeftOut::totals(&self.channels_lost) {
            warnings.push(format!(
                "{seconds:.0} s were searched with the remaining channels only ({reason})"
            ));
        }
        for (reason, seconds) in LeftOut::totals(&self.left_out) {
            if !ROUTINE_REASONS.contains(&reason) {
                warnings.push(format!("{seconds:.1} s were left out ({reason})"));
            }
        }
        warnings
    }
}

/// Says how the noise differs, from the lowest and highest ratio of its amplitude to the model's.
pub(super) fn mismatch(ratios: [f64; 2]) -> String {
    let [low, high] = ratios.map(|ratio| match ratio {
        0.1..1000.0 => format!("{ratio:.2}"),
        _ => format!("{ratio:.1e}"),
    });
    format!("the noise is {low} to {high} times the model's amplitude")
}
