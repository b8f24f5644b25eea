//! The plane of whitened signals that a direction allows: the vector twin of the reference.

use fearless_simd::prelude::*;
use num_complex::Complex32 as C32;

use super::lanes::{Complex, Real, load};
use super::table::Row;
use crate::sky::reference::BLIND;
use crate::sky::{Layer, MAX_CHANNELS, SkyResponse};

/// A layer's constants in single precision. There are `N` channels, so that loops unroll, except
/// that `N = MAX_CHANNELS` serves any number.
pub(super) struct Weights<const N: usize> {
    pub whitener: [[C32; N]; N],
    pub regulator: f32,
    /// The site of each channel.
    pub site: [usize; N],
    /// The reach of each channel's site.
    pub reach: [usize; N],
    channels: usize,
    /// The first channel of each channel's site, and the one after its last.
    peers: [(usize, usize); N],
    frequency_hz: f32,
    tap_rate_hz: f32,
    turns_per_tap: f32,
}

impl<const N: usize> Weights<N> {
    pub(super) fn new(response: &SkyResponse, layer: &Layer) -> Self {
        let channels = response.channels();
        let mut weights = Self {
            whitener: [[C32::ZERO; N]; N],
            regulator: response.regulator() as f32,
            site: [0; N],
            reach: [0; N],
            channels,
            peers: [(0, 0); N],
            frequency_hz: layer.frequency_hz as f32,
            tap_rate_hz: layer.tap_rate_hz(),
            turns_per_tap: layer.turns_per_tap(),
        };
        for (index, value) in layer.unit_whitener().enumerate() {
            weights.whitener[index / channels][index % channels] = value;
        }
        for (site, members) in response.sites().iter().enumerate() {
            weights.site[members.clone()].fill(site);
            weights.reach[members.clone()].fill(layer.reach[site]);
            weights.peers[members.clone()].fill((members.start, members.end));
        }
        weights
    }

    #[inline(always)]
    pub(super) fn channels(&self) -> usize {
        if N == MAX_CHANNELS {
            self.channels.min(N)
        } else {
            N
        }
    }

    /// The delay of a channel that is not at the first site, and its nearest tap.
    #[inline(always)]
    pub(super) fn delay_and_tap<S: Simd>(
        &self,
        simd: S,
        patch: &[Row],
        channel: usize,
    ) -> (Real<S>, Real<S>) {
        let delay_s = load(simd, &patch[2 * self.channels() + self.site[channel] - 1]);
        let reach = self.reach[channel] as f32;
        let tap = (delay_s * self.tap_rate_hz).round_ties_even();
        (delay_s, tap.max(-reach).min(reach))
    }
}

/// Two orthogonal columns u, with L = Σ gain · |u† d|².
pub(super) struct Basis<S: Simd, const N: usize> {
    pub columns: [[Complex<S>; 2]; N],
    pub gains: [Real<S>; 2],
}

impl<S: Simd, const N: usize> Basis<S, N> {
    /// For channels that are all at one site.
    #[inline(always)]
    pub(super) fn of_site(
        simd: S,
        patch: &[Row],
        whitener: &[[C32; N]; N],
        regulator: f32,
    ) -> Self {
        let patch = &patch[..2 * N];
        let mut columns = [[Complex::zero(simd); 2]; N];
        for (pair, row) in columns.iter_mut().zip(whitener) {
            for (channel, &weight) in row.iter().enumerate() {
                add_pattern(simd, pair, weight, patch, channel);
            }
        }
        Self::orthogonal(simd, columns, N, regulator)
    }

    /// For any detector. The columns include the phase of the delay beyond the nearest tap.
    #[inline(always)]
    pub(super) fn of_network(simd: S, patch: &[Row], weights: &Weights<N>) -> Self {
        let mut columns = [[Complex::zero(simd); 2]; N];
        for (row, pair) in columns[..weights.channels()].iter_mut().enumerate() {
            let (first, end) = weights.peers[row];
            for channel in first..end {
                add_pattern(simd, pair, weights.whitener[row][channel], patch, channel);
            }
        }
        let mut basis = Self::orthogonal(simd, columns, weights.channels(), weights.regulator);
        let mut phase = Complex::zero(simd);
        for channel in 1..weights.channels() {
            if weights.site[channel] == 0 {
                continue;
            }
            if weights.peers[channel].0 == channel {
                let (delay_s, tap) = weights.delay_and_tap(simd, patch, channel);
                let turns = delay_s.mul_sub(weights.frequency_hz, tap * weights.turns_per_tap);
                phase = Complex::phasor(simd, turns);
            }
            for value in &mut basis.columns[channel] {
                *value = Complex::zero(simd).add_inner(phase, *value);
            }
        }
        basis
    }

    /// Gram-Schmidt loses digits in proportion to the whitener's condition number, where inverting
    /// the normal matrix would lose its square.
    #[inline(always)]
    fn orthogonal(
        simd: S,
        mut columns: [[Complex<S>; 2]; N],
        channels: usize,
        regulator: f32,
    ) -> Self {
        let mut powers = [Real::splat(simd, -0.0); 2];
        let mut overlap = Complex::zero(simd);
        for &[plus, cross] in &columns[..channels] {
            powers[0] += plus.power();
            powers[1] += cross.power();
            overlap = overlap.add_inner(plus, cross);
        }
        let trace = powers[0] + powers[1];
        let ridge = trace.mul_add(regulator, BLIND as f32);
        let first = powers[0] + ridge;
        let inverse = first.recip();
        overlap = overlap.scaled(inverse);
        let mut second = overlap.power().mul_add(ridge, ridge);
        for [plus, cross] in &mut columns[..channels] {
            *cross = cross.sub_product(overlap, *plus);
            second += cross.power();
        }
        let boost = Real::splat(simd, 1.0 + regulator);
        Self {
            columns,
            gains: [boost * inverse, boost / second],
        }
    }

    #[inline(always)]
    pub(super) fn likelihood(&self, amplitudes: [Complex<S>; 2]) -> Real<S> {
        let [first, second] = amplitudes;
        first
            .power()
            .mul_add(self.gains[0], second.power() * self.gains[1])
    }
}

#[inline(always)]
fn add_pattern<S: Simd>(
    simd: S,
    pair: &mut [Complex<S>; 2],
    weight: C32,
    patch: &[Row],
    channel: usize,
) {
    let weight = Complex::splat(simd, weight);
    pair[0] = pair[0].add_scaled(weight, load(simd, &patch[2 * channel]));
    pair[1] = pair[1].add_scaled(weight, load(simd, &patch[2 * channel + 1]));
}
