//! Which frequencies the data hold, and which a filter or a resampling has emptied.
//!
//! No detector is far quieter than its design, and none is far quieter at one frequency than its
//! design and the rest of its own spectrum together allow. What is, has been filtered.

use super::robust::{lower_quartile, running_median, runs};

/// The share of the expected power below which a frequency is empty.
const EMPTY: f64 = 1e-2;
/// Power this far above the model is in some other unit, so only its shape can be compared.
const OTHER_UNIT: f64 = 1e12;
/// The shape of a real spectrum departs further from the model's than its lowest point does.
const EMPTY_BY_SHAPE: f64 = 1e-3;
/// The nodes over which a level must last to be a pass band's, and not a line's: 32 Hz.
const PLATEAU_NODES: usize = 128;
/// Anything narrower between two empty bands is a line in a stop band: 8 Hz.
const NARROWEST_NODES: usize = 32;

/// A measured spectrum beside its model.
pub(super) struct Held {
    /// Whether each node holds data.
    pub(super) nodes: Vec<bool>,
    /// Measured over modelled power at each node, smoothed over a hertz on each side.
    pub(super) ratios: Vec<f64>,
}

impl Held {
    /// Compares two densities. Unless the model's shape is `trusted`, its peaks are not expected.
    pub(super) fn new(measured: &[f64], model: &[f64], trusted: bool) -> Self {
        let ratios: Vec<f64> = measured.iter().zip(model).map(|(a, b)| a / b).collect();
        let ratios = running_median(&ratios, 4);
        let width = PLATEAU_NODES.min(ratios.len());
        let levels = ratios.windows(width).enumerate().step_by(width / 4);
        let levels = levels.map(|(first, all)| (lower_quartile(&mut all.to_vec()), first));
        let (plateau, first) = levels.fold((0.0, 0), |a, b| if b.0 > a.0 { b } else { a });
        let least = match plateau > OTHER_UNIT {
            true => EMPTY_BY_SHAPE * plateau,
            false => EMPTY * plateau.min(1.0),
        };
        let highest = match trusted {
            true => f64::INFINITY,
            false => lower_quartile(&mut model[first..][..width].to_vec()),
        };
        let holds = |node: usize| ratios[node] > least * (highest / model[node]).min(1.0);
        let mut nodes = vec![false; ratios.len()];
        for run in runs(ratios.len(), holds) {
            let wide = run.len() >= NARROWEST_NODES;
            nodes[run].fill(wide);
        }
        Self { nodes, ratios }
    }

    /// The nodes that hold data.
    pub(super) fn indices(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.nodes.len()).filter(|&node| self.nodes[node])
    }
}
