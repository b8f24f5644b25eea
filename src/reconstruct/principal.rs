//! A fitted strain as one or two waveforms, each of fixed polarisation.

use std::ops::Range;

use num_complex::Complex64 as C64;

use super::Fit;
use super::pair::{Normal, Pair};
use crate::statistics::chi_squared_quantile;

/// Each part of the band in a sky map has this much energy.
const PART_ENERGY: f64 = 60.0;
/// One atom this narrow sees the same noise matrix throughout.
const NARROW_HZ: f64 = 6.0;

/// One or two waveforms on a range of bins.
pub(super) struct Waveforms {
    pub(super) bins: Range<usize>,
    /// `[waveform][bin − bins.start]`, strongest first.
    pub(super) spectra: Vec<Vec<C64>>,
    /// The whitened signal's mean frequency and bandwidth.
    pub(super) frequency_hz: f64,
    pub(super) bandwidth_hz: f64,
    /// Its SNR².
    pub(super) energy: f64,
    /// The share of that in a second, independent waveform: 0 if the burst is polarised.
    pub(super) second_share: f64,
}

impl Fit<'_> {
    /// The strain's principal waveform, and a second one if the burst is clearly unpolarised.
    pub(super) fn waveforms(&self) -> Waveforms {
        self.waveforms_in(self.bins())
    }

    /// The waveforms in parts of the band that hold equal energy.
    ///
    /// Each of a sphere's modes is heard best at its own frequencies, so an error in the shape of a
    /// spectrum looks like an error in direction. Giving each part its own amplitudes allows for it.
    pub(super) fn waveforms_in_parts(&self) -> Vec<Waveforms> {
        let whole = self.waveforms();
        let narrow = self.atoms.len() == 1 && whole.bandwidth_hz < NARROW_HZ;
        let parts = ((whole.energy / PART_ENERGY) as usize).min(self.geometry.priors.max_parts);
        if narrow || parts < 2 {
            return vec![whole];
        }
        let (mut bounds, mut energy) = (vec![whole.bins.start], 0.0);
        for bin in whole.bins.clone() {
            if bounds.len() < parts && energy > whole.energy * bounds.len() as f64 / parts as f64 {
                bounds.push(bin);
            }
            energy += self.projection.normals[bin].energy(self.strain[bin]);
        }
        bounds.push(whole.bins.end);
        bounds
            .windows(2)
            .map(|pair| self.waveforms_in(pair[0]..pair[1]))
            .collect()
    }

    fn waveforms_in(&self, bins: Range<usize>) -> Waveforms {
        let mut sensitivity = Normal::default();
        let mut moments = [0.0; 3];
        for bin in bins.clone() {
            let (normal, strain) = (self.projection.normals[bin], self.strain[bin]);
            sensitivity.add_scaled(normal, strain.norm_squared());
            let (energy, offset_hz) = (
                normal.energy(strain),
                (bin - bins.start) as f64 / self.segment.duration_s,
            );
            moments
                .iter_mut()
                .zip([1.0, offset_hz, offset_hz * offset_hz])
                .for_each(|(sum, x)| *sum += energy * x);
        }
        let balance = sensitivity.regulated(1e-9).root();
        let mut spread = Normal::default();
        for bin in bins.clone() {
            spread.add_scaled(
                Normal::outer(balance.times(self.strain[bin])),
                self.projection.normals[bin].trace(),
            );
        }
        let components = spread.eigen();
        let energy = moments[0].max(f64::MIN_POSITIVE);
        let second = energy * components[1].0.max(0.0) / spread.trace().max(f64::MIN_POSITIVE);
        // Two channels can always be fitted by two polarisations, so they cannot show a second.
        let unpolarised = self.segment.channels > 2
            && self.atoms.len() > 1
            && second > chi_squared_quantile(0.2, 2.0 * (self.atoms.len() - 1) as f64);
        let spectrum = |(_, axis): &(f64, Pair)| {
            let axis = balance.times(*axis);
            bins.clone()
                .map(|bin| axis.dotc(&self.strain[bin]))
                .collect()
        };
        let mean_hz = moments[1] / energy;
        Waveforms {
            spectra: components[..1 + usize::from(unpolarised)]
                .iter()
                .map(spectrum)
                .collect(),
            frequency_hz: self.segment.frequency_hz(bins.start) + mean_hz,
            bandwidth_hz: (moments[2] / energy - mean_hz * mean_hz).max(0.0).sqrt(),
            energy,
            second_share: second / energy,
            bins,
        }
    }
}
