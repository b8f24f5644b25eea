//! How far a burst is from its model. A posterior from a wrong model is too narrow (White,
//! doi:10.2307/1912526), so its map and its bands are widened by what is measured here.

use num_complex::Complex64 as C64;

use super::Fit;
use crate::reconstruct::chain::Smoother;
use crate::reconstruct::envelope::Envelope;
use crate::reconstruct::excess_power::loudest_box;
use crate::reconstruct::pair::{Pair, principal};

/// Below this SNR², the noise hides any misfit.
pub(in crate::reconstruct) const FAINT: f64 = 200.0;
/// The relative error of the noise's power over a segment.
const LEVEL_ERROR: f64 = 0.03;
/// A burst with less of its energy in the second polarisation is polarised, with a misfit.
const NEARLY_POLARISED: f64 = 3e-3;
/// A calibration factor: the temperature of a network's map of such a burst, if it is fitted as
/// unpolarised. Its second polarisation can pass for a delay, which a sphere does not measure.
const NEARLY_POLARISED_TEMPERATURE: f64 = 2.0;
/// A calibration factor: the real numbers over which a polarised fit's misfit is taken to be spread.
/// An error of the direction takes up two of them.
const MISFIT_FREEDOM: f64 = 16.0;

impl Fit<'_> {
    /// The energy that the fit leaves in its whole segment, beyond what noise could.
    fn excess_energy(&self) -> f64 {
        let segment = self.segment;
        let residual = self.projection.residual(segment, &self.strain);
        let left: f64 = residual.iter().flatten().map(C64::norm_sqr).sum();
        let places = (0..segment.channels).flat_map(|c| (0..segment.bins()).map(move |b| (c, b)));
        let variances = places.map(|(c, bin)| segment.whitener.variance(c, segment.node(bin)));
        let noise = 2.0 * variances.sum::<f64>();
        (left - noise - 3.0 * (2.0 * noise).sqrt().hypot(LEVEL_ERROR * noise)).max(0.0)
    }

    /// The same for what a polarised fit leaves to two free polarisations under its envelope. That
    /// holds far less noise, and so shows far less misfit.
    ///
    /// The prior's shrinkage leaves some energy even in a burst that fits. Two channels keep that in,
    /// as it widens the map of a linearly polarised burst of many packets, which the even prior on
    /// polarisation misplaces along its ring.
    fn missed_by_polarisation(&self) -> f64 {
        if self.hypothesis.polarisation.is_none() {
            return 0.0;
        }
        let own = self.hypothesis.envelope;
        let spread_s = Some(own.spread_s.unwrap_or(0.0).max(0.3 * own.duration_s()));
        let smoother = self.smoother_for(&Envelope { spread_s, ..own }, None, 0.0);
        let each =
            (self.overlaps().iter().zip(self.normals())).zip(&self.strain[self.bins.clone()]);
        let left: Vec<Pair> = each.map(|((b, normal), &h)| b - normal.times(h)).collect();
        let refitted = |smoother: &Smoother| -> f64 {
            let each = smoother.strain(&left).into_iter().zip(&left);
            each.map(|(h, b)| h.dotc(b).re).sum()
        };
        let shrinkage = match self.segment.channels {
            2 => 0.0,
            _ => refitted(&self.smoother(&own)),
        };
        let freedom = smoother.freedom();
        let by_chance = (freedom - self.freedom).max(0.0) + 3.0 * (2.0 * freedom).sqrt();
        (refitted(&smoother) - shrinkage - by_chance).max(0.0)
    }

    /// Whether an unpolarised fit has next to nothing in its second polarisation, noise included.
    pub(in crate::reconstruct) fn is_nearly_polarised(&self) -> bool {
        if self.hypothesis.polarisation.is_some() {
            return false;
        }
        let (strain, normals) = (&self.strain[self.bins.clone()], self.normals());
        let (polarisation, waveform) = principal(strain, normals);
        let each = strain.iter().zip(normals).zip(waveform);
        let rest = each.map(|((h, normal), g)| normal.energy(h - polarisation * g));
        rest.sum::<f64>() + 0.5 * self.freedom < NEARLY_POLARISED * self.fitted_energy()
    }

    /// What the variance of the waveform's error is multiplied by. The posterior expects an error
    /// with the energy `freedom`. The misfit adds to that, as in Birge's ratio
    /// (doi:10.1103/PhysRev.40.207), and so does each number of the envelope and the direction, which
    /// the posterior takes as known. A rising track's have errors of their own instead.
    pub(in crate::reconstruct) fn band_widening(&self) -> f64 {
        let rest = self.segment.plus(&self.whitened_signal(), -1.0);
        let in_box = loudest_box(&rest, [f64::MIN, f64::MAX]).map_or(0.0, |seed| seed.energy);
        let misfit = (self.excess_energy().max(in_box)).max(self.missed_by_polarisation());
        let numbers = self.fitted_numbers() * f64::from(!self.hypothesis.envelope.rises());
        1.0 + (misfit + numbers) / self.freedom.max(1.0)
    }

    /// What its misfit divides the log likelihood over the sky by.
    pub(in crate::reconstruct) fn temperature(&self) -> f64 {
        let least = match self.geometry.has_baseline() && self.is_nearly_polarised() {
            true => NEARLY_POLARISED_TEMPERATURE,
            false => 1.0,
        };
        let birge = self.excess_energy() / self.freedom.max(MISFIT_FREEDOM);
        least + birge.max(self.missed_by_polarisation() / MISFIT_FREEDOM)
    }
}
