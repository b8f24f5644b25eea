//! The joint fit of waveform and direction.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64 as C64;

use super::Segment;
use super::atom::{Atom, Shape, Target};
use super::evidence::Evidence;
use super::geometry::{Aim, Geometry};
use super::pair::{Pair, collect, respond};
use super::principal::Waveforms;
use super::projection::Projection;
use super::pursuit::{Pursuit, cost};
use crate::{Direction, GpsTime, Span};

/// A first atom with less is no burst.
const LEAST_ENERGY: f64 = 12.0;
/// Numbers fitted for each atom: two complex amplitudes, time, frequency and width.
const FREEDOM_PER_ATOM: f64 = 7.0;

/// A first direction need not be on the right fringe of a network's sky...
const ROUGH_DEPTH: u8 = 4;
/// ...and the finer search is spared the many triggers that stay below this.
const PROMISING_ENERGY: f64 = 42.0;
/// Noise seldom reaches this, so time slides can afford a whole sky map above it.
const MAPPED_ENERGY: f64 = 64.0;

/// The pixel from which a fit starts. Its time is that of the first member.
#[derive(Clone, Copy)]
pub(crate) struct Seed {
    pub(crate) time: GpsTime,
    pub(crate) frequency_hz: f64,
    pub(crate) spacing_hz: f64,
}

/// A burst fitted to a segment.
pub(crate) struct Fit<'a> {
    pub(super) segment: &'a Segment<'a>,
    pub(crate) geometry: &'a Geometry,
    pub(super) projection: Projection,
    /// The waveform's time is the mean of the members' arrival times with these weights. Weighted
    /// by signal energy, it is the time that the data fix whatever the direction.
    pub(super) shares: Vec<f64>,
    pub(super) atoms: Vec<Atom>,
    /// The sum of the atoms, scaled so that Σ|h|² = hrss².
    pub(super) strain: Vec<Pair>,
    /// What the atoms after the first had to explain.
    penalty: f64,
}

impl<'a> Fit<'a> {
    /// Grows a burst from `seed`, looking for further atoms at the resolutions `spacings_hz`.
    /// `None` if there is nothing at the seed, as when a louder event has taken its time.
    pub(crate) fn new(
        segment: &'a Segment<'a>,
        geometry: &'a Geometry,
        seed: Seed,
        spacings_hz: &[f64],
    ) -> Option<Self> {
        let mut fit = Self::from_seed(segment, geometry, seed)?;
        let pursuit = Pursuit::new(spacings_hz, segment.duration_s);
        let (mut settled, mut next_settle) = (1, 2);
        while fit.atoms.len() < geometry.priors.max_atoms {
            let added = fit.add_atom(&pursuit);
            if fit.atoms.len() >= next_settle || (!added && fit.atoms.len() > settled) {
                fit.settle(true);
                settled = fit.atoms.len();
                next_settle = (settled + 1).max(settled * 3 / 2);
            } else if !added {
                break;
            }
        }
        let shared = fit.shares.iter().all(|&share| share < 0.95);
        if shared && fit.significant_energy() > MAPPED_ENERGY {
            fit.move_to_peak();
        }
        fit.settle(false);
        Some(fit)
    }

    fn from_seed(segment: &'a Segment<'a>, geometry: &'a Geometry, seed: Seed) -> Option<Self> {
        let shape = Shape::of_pixel(
            seed.time - segment.centre,
            seed.frequency_hz,
            seed.spacing_hz,
        );
        let mut shares = vec![0.0; segment.whitener.members.len()];
        shares[0] = 1.0;
        let waveforms = Waveforms {
            bins: shape.bins(segment),
            spectra: vec![shape.samples(segment).map(|sample| sample.2).collect()],
            frequency_hz: shape.frequency_hz,
            bandwidth_hz: shape.width_hz,
            // Typical of a trigger. The next round uses the measured one.
            energy: 50.0,
            second_share: 0.0,
        };
        let evidence = Evidence::new(segment, geometry, &waveforms, &shares);
        let aim = geometry.summit(
            geometry.depth_for(shape.frequency_hz).min(ROUGH_DEPTH),
            |aim| evidence.score(aim),
        );
        let mut fit = Self {
            segment,
            geometry,
            projection: Projection::new(segment, aim, &shares),
            shares,
            atoms: vec![Atom {
                shape,
                amplitude: Pair::zeros(),
                gain: 0.0,
                hrss_squared: 0.0,
            }],
            strain: vec![Pair::zeros(); segment.bins()],
            penalty: 0.0,
        };
        fit.refit_atoms();
        (fit.atoms[0].gain > LEAST_ENERGY).then(|| {
            fit.settle(true);
            fit
        })
    }

    fn target(&self) -> Target<'_> {
        Target {
            segment: self.segment,
            projection: &self.projection,
            strain: &self.strain,
            hrss_squared: self.strain[self.bins()]
                .iter()
                .map(Pair::norm_squared)
                .sum(),
            priors: &self.geometry.priors,
        }
    }

    fn add_atom(&mut self, pursuit: &Pursuit) -> bool {
        let target = self.target();
        let Some(shape) = pursuit.next_shape(&target, &self.atoms) else {
            return false;
        };
        let atom = target.fit(shape, 8);
        match cost(atom.shape, &self.atoms, &target).map(|cost| cost + target.strain_cost(&atom)) {
            Some(cost) if atom.gain > cost => self.penalty += cost,
            _ => return false,
        }
        atom.add_to(&mut self.strain, 1.0, self.segment);
        self.atoms.push(atom);
        true
    }

    /// Fits each atom in turn to what the others leave.
    fn refit_atoms(&mut self) {
        let steps = if self.atoms.len() == 1 { 12 } else { 2 };
        for index in 0..self.atoms.len() {
            self.atoms[index].add_to(&mut self.strain, -1.0, self.segment);
            self.atoms[index] = self.target().fit(self.atoms[index].shape, steps);
            self.atoms[index].add_to(&mut self.strain, 1.0, self.segment);
        }
    }

    /// Moves to the best direction for the present waveform, near by or over the `whole_sky`,
    /// and fits the atoms again.
    fn settle(&mut self, whole_sky: bool) {
        let waveforms = self.waveforms();
        let evidence = Evidence::new(self.segment, self.geometry, &waveforms, &self.shares);
        let score = |aim: &Aim| evidence.score(aim);
        let mut aim = self.geometry.climb(&self.projection.aim, 0.02, score);
        let depth = self
            .geometry
            .depth_for(waveforms.frequency_hz + waveforms.bandwidth_hz);
        if whole_sky && (depth < ROUGH_DEPTH || waveforms.energy > PROMISING_ENERGY) {
            let summit = self.geometry.summit(depth, score);
            if score(&summit) > score(&aim) + 0.01 {
                aim = summit;
            }
        }
        let polarisations = evidence.polarisations(&aim);
        let energy = |member: usize| evidence.match_in(member, &aim, &polarisations).1 + 1e-9;
        let energies: Vec<f64> = (0..self.shares.len()).map(energy).collect();
        let shares: Vec<f64> = energies
            .iter()
            .map(|e| e / energies.iter().sum::<f64>())
            .collect();
        self.move_to(aim, shares);
        self.refit_atoms();
    }

    /// A network's sky has many narrow fringes. A grid can pick the wrong one, but the map cannot.
    fn move_to_peak(&mut self) {
        let map = self.sky_map(self.segment.centre, false);
        if map.credible_level(self.direction()) > 0.5 {
            self.move_to(self.geometry.aim(map.peak()), self.shares.clone());
            self.refit_atoms();
        }
    }

    /// Changes direction and time reference, keeping each atom as nearly the same in every
    /// channel as the new direction allows.
    fn move_to(&mut self, aim: Aim, shares: Vec<f64>) {
        let segment = self.segment;
        let change = aim.delays_s.iter().zip(shares.iter().zip(&self.shares));
        let later_s: f64 = change
            .map(|(delay_s, (new, old))| delay_s * (new - old))
            .sum();
        let old = std::mem::replace(&mut self.projection, Projection::new(segment, aim, &shares));
        let new = &self.projection;
        self.shares = shares;
        self.strain.fill(Pair::zeros());
        for atom in &mut self.atoms {
            let f_hz = atom.shape.frequency_hz;
            let bin = segment
                .bins_between(f_hz, f_hz)
                .start
                .clamp(8, segment.bins() - 8);
            let start = atom.amplitude * C64::cis(-TAU * f_hz * later_s);
            let mut mismatch = vec![C64::ZERO; segment.channels];
            for (member, channels) in segment.whitener.members.iter().enumerate() {
                let phase = C64::cis(TAU * f_hz * (new.delays_s[member] - old.delays_s[member]));
                for c in channels.clone() {
                    let before = respond(old.aim.patterns[c], atom.amplitude) * phase;
                    mismatch[c] = before - respond(new.aim.patterns[c], start);
                }
            }
            let weigh = |row: &[C64]| row.iter().zip(&mismatch).map(|(m, x)| m * x).sum::<C64>();
            let rows = segment
                .weight(bin)
                .chunks_exact(segment.channels)
                .zip(new.aim.patterns);
            let pull: Pair = rows
                .map(|(row, pattern)| collect(pattern, weigh(row)))
                .sum();
            atom.amplitude = start + new.normals[bin].regulated(1e-3).solve(pull);
            atom.shape.time_s += later_s;
            atom.add_to(&mut self.strain, 1.0, segment);
        }
    }

    /// The bins that any atom reaches.
    pub(super) fn bins(&self) -> Range<usize> {
        let all = self.atoms.iter().map(|atom| atom.shape.bins(self.segment));
        all.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))
            .unwrap_or(0..0)
    }

    pub(crate) fn direction(&self) -> Direction {
        self.projection.aim.direction
    }

    /// Each member's arrival time after the geocentre.
    pub(crate) fn delays_s(&self) -> &[f64] {
        &self.projection.aim.delays_s[..self.shares.len()]
    }

    pub(crate) fn atom_count(&self) -> usize {
        self.atoms.len()
    }

    /// Twice the log likelihood ratio: the whitened energy that the burst explains.
    pub(crate) fn signal_energy(&self) -> f64 {
        let explained = |bin: usize| {
            let strain = self.strain[bin];
            2.0 * strain.dotc(&self.projection.overlaps[bin]).re
                - self.projection.normals[bin].energy(strain)
        };
        self.bins().map(explained).sum::<f64>().max(0.0)
    }

    /// The signal energy less the price of the further atoms: comparable between simple and
    /// complicated bursts.
    pub(crate) fn significant_energy(&self) -> f64 {
        (self.signal_energy() - self.penalty).max(0.0)
    }

    /// The SNR, with the noise that the fit absorbs taken out.
    pub(crate) fn snr(&self) -> f64 {
        let absorbed = 2.0 + FREEDOM_PER_ATOM * self.atoms.len() as f64;
        (self.signal_energy() - absorbed).max(0.0).sqrt()
    }

    /// The time that the atoms cover, out to `widths` of each envelope.
    pub(crate) fn extent(&self, widths: f64) -> Span {
        let reach = |sign: f64| {
            let ends = self
                .atoms
                .iter()
                .map(|atom| sign * atom.shape.time_s + widths * atom.shape.width_s());
            sign * ends
                .fold(f64::MIN, f64::max)
                .min(0.5 * self.segment.duration_s)
        };
        Span::new(
            self.segment.centre + reach(-1.0),
            self.segment.centre + reach(1.0),
        )
    }
}
