//! The whitening that a model or an estimate of the noise asks of the filter.

use std::ops::Range;

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;

use super::kaiser::Kaiser;

/// The whitening that one group should have, before it is made short.
pub(super) struct Target {
    pub(super) member: usize,
    /// The place of its first channel among the member's.
    pub(super) first: usize,
    /// At each node.
    pub(super) matrices: Vec<DMatrix<C64>>,
    /// `[stream][node]`: the standard deviation that this leaves.
    pub(super) deviations: Vec<Vec<f64>>,
    /// What keeps lines and steep slopes from leaking; `None` if the target is smooth.
    pub(super) window: Option<Kaiser>,
}

impl Target {
    /// For `matrices` that fully whiten the channels `outputs` of `member`.
    pub(super) fn plain(member: usize, outputs: &Range<usize>, matrices: &[DMatrix<C64>]) -> Self {
        Self {
            member,
            first: outputs.start,
            matrices: matrices.to_vec(),
            deviations: vec![vec![1.0; matrices.len()]; outputs.len()],
            window: None,
        }
    }

    /// Multiplies every stream by `gain` at `node`.
    pub(super) fn weigh(&mut self, node: usize, gain: f64) {
        self.matrices[node].scale_mut(gain);
        self.deviations.iter_mut().for_each(|d| d[node] *= gain);
    }
}
