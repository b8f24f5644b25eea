//! How a detector sees each direction of a grid.

use std::ops::Range;

use rayon::prelude::*;

use super::SkyGrid;
use crate::Direction;

/// The most channels that a detector may have.
pub(crate) const MAX_CHANNELS: usize = 16;

/// The least regulator. It keeps the likelihood defined where only one polarisation is seen.
const MIN_REGULATOR: f64 = 1e-12;

/// Antenna patterns and delays on a grid. They hold for every frequency.
#[derive(Debug)]
pub(crate) struct SkyResponse {
    grid: SkyGrid,
    sites: Vec<Range<usize>>,
    regulator: f64,
    /// `[direction][channel]`
    patterns: Vec<[f64; 2]>,
    /// `[direction][site]`
    delays_s: Vec<f64>,
}

impl SkyResponse {
    /// `fill` gives (F₊, F×), of order one, for each channel, and for each site its delay in
    /// seconds after site 0.
    ///
    /// # Panics
    /// If a site has no channel, or there are none or more than [`MAX_CHANNELS`] in all.
    pub(crate) fn new(
        grid: SkyGrid,
        site_channels: &[usize],
        regulator: f64,
        fill: impl Fn(Direction, &mut [[f64; 2]], &mut [f64]) + Sync,
    ) -> Self {
        let mut channels = 0;
        let mut sites = Vec::new();
        for &count in site_channels {
            sites.push(channels..channels + count);
            channels += count;
        }
        assert!((1..=MAX_CHANNELS).contains(&channels) && !site_channels.contains(&0));
        let mut patterns = vec![[0.0; 2]; grid.len() * channels];
        let mut delays_s = vec![0.0; grid.len() * sites.len()];
        patterns
            .par_chunks_mut(channels)
            .zip(delays_s.par_chunks_mut(sites.len()))
            .enumerate()
            .for_each(|(index, (patterns, delays))| fill(grid.direction(index), patterns, delays));
        Self {
            grid,
            sites,
            regulator: regulator.max(MIN_REGULATOR),
            patterns,
            delays_s,
        }
    }

    pub(crate) fn grid(&self) -> &SkyGrid {
        &self.grid
    }

    pub(crate) fn channels(&self) -> usize {
        self.sites.last().map_or(0, |site| site.end)
    }

    /// The channels of each site.
    pub(crate) fn sites(&self) -> &[Range<usize>] {
        &self.sites
    }

    pub(crate) fn regulator(&self) -> f64 {
        self.regulator
    }

    /// (F₊, F×) of each channel.
    pub(crate) fn patterns(&self, direction: usize) -> &[[f64; 2]] {
        &self.patterns[direction * self.channels()..][..self.channels()]
    }

    /// What the fast backends tabulate: F₊ and F× of each channel, then the delay of each site
    /// but the first.
    pub(super) fn rows(&self, direction: usize) -> impl Iterator<Item = f64> {
        let patterns = self.patterns(direction).as_flattened();
        patterns
            .iter()
            .chain(&self.delays_s(direction)[1..])
            .copied()
    }

    pub(super) fn row_count(&self) -> usize {
        2 * self.channels() + self.sites.len() - 1
    }

    /// The delay of each site.
    pub(crate) fn delays_s(&self, direction: usize) -> &[f64] {
        &self.delays_s[direction * self.sites.len()..][..self.sites.len()]
    }
}
