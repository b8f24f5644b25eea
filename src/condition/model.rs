//! The noise that a detector's description predicts, for the channels that are live.

use std::ops::Range;

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::filter::Filter;
use super::kaiser::Kaiser;
use super::robust::running_median;
use super::target::Target;
use super::whitener::{Table, hermitian_map};
use super::{Band, Whitener};

/// A line is compared with the median of this many nodes on each side.
pub(super) const LINE_REACH: usize = 32;

/// A tabulated curve has a line where it stands this far above its surroundings, in power.
const CURVE_LINE: f64 = 2.0;

/// Channels that are whitened together: a member's search channels, or its witness.
pub(super) struct Group {
    pub(super) member: usize,
    /// Their places among the member's strain channels.
    pub(super) outputs: Range<usize>,
    /// S^−½ at each node. The Hermitian root turns least with frequency, so one matrix describes
    /// a pixel best.
    pub(super) roots: Vec<DMatrix<C64>>,
    /// The channels' mean two-sided density at each node.
    pub(super) densities: Vec<f64>,
}

/// The model's noise on a band's nodes.
pub(crate) struct NoiseModel {
    pub(super) band: Band,
    /// In the order of the whitened streams.
    pub(super) groups: Vec<Group>,
    /// Whether the data are the detector's own, and not someone else's calibration of them.
    pub(super) trusted: bool,
}

impl NoiseModel {
    /// From each member's number of search channels and its two-sided noise matrix at any
    /// frequency. One more row is the member's witness.
    pub(crate) fn new(
        band: Band,
        channels: &[usize],
        trusted: bool,
        noise: impl Fn(usize, f64) -> DMatrix<C64> + Sync,
    ) -> Self {
        let (mut groups, mut witnesses) = (Vec::new(), Vec::new());
        for (member, &size) in channels.iter().enumerate() {
            let nodes = (0..band.nodes()).into_par_iter();
            let matrices: Vec<_> = nodes.map(|n| noise(member, band.node_hz(n))).collect();
            groups.push(Group::new(member, 0..size, &matrices));
            if matrices[0].nrows() > size {
                witnesses.push(Group::new(member, size..size + 1, &matrices));
            }
        }
        groups.append(&mut witnesses);
        Self {
            band,
            groups,
            trusted,
        }
    }

    /// Exactly the model's S^−½, faded at the ends of the band.
    pub(crate) fn whitener(&self) -> Whitener {
        let table = |group: &Group| {
            Table::faded(
                &self.band,
                &Target::plain(group.member, &group.outputs, &group.roots),
            )
        };
        Whitener::new(self.band, self.groups.iter().map(table).collect())
    }

    /// The filter for data that follow the model.
    pub(crate) fn filter(&self) -> Filter {
        Filter::new(self.band, self.groups.iter().map(Group::target).collect())
    }
}

impl Group {
    fn new(member: usize, outputs: Range<usize>, noise: &[DMatrix<C64>]) -> Self {
        let (first, size) = (outputs.start, outputs.len());
        let node = |noise: &DMatrix<C64>| {
            let own = noise.view((first, first), (size, size)).into_owned();
            let density = own.trace().re / size as f64;
            (hermitian_map(own, |power| power.sqrt().recip()), density)
        };
        let (roots, densities) = noise.par_iter().map(node).unzip();
        Self {
            member,
            outputs,
            roots,
            densities,
        }
    }

    /// The density of the quietest combination of channels at `node`, or somewhat less.
    pub(super) fn least_density(&self, node: usize) -> f64 {
        self.roots[node].norm_squared().recip()
    }

    /// At each node, the power of the curve's own line over its surroundings, or 1.
    pub(super) fn lines(&self) -> Vec<f64> {
        if self.outputs.len() > 1 {
            return vec![1.0; self.roots.len()];
        }
        let floor = running_median(&self.densities, LINE_REACH);
        let ratios = self.densities.iter().zip(floor).map(|(a, b)| a / b);
        let line = |ratio: f64| if ratio > CURVE_LINE { ratio } else { 1.0 };
        ratios.map(line).collect()
    }

    /// The model's whitening. Lines in a measured curve are notched like those in the data.
    pub(super) fn target(&self) -> Target {
        let mut target = Target::plain(self.member, &self.outputs, &self.roots);
        let lines = self.lines();
        for (node, line) in lines.iter().enumerate() {
            target.weigh(node, line.sqrt().recip());
        }
        if lines.iter().any(|&line| line > 1.0) {
            let peak = self.densities.iter().copied().fold(0.0, f64::max);
            let floor = self.densities.iter().copied().fold(f64::MAX, f64::min);
            target.window = Some(Kaiser::for_range(peak, floor));
        }
        target
    }
}
