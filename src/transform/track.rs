//! Tracks in the time-frequency plane, and the phase that straightens them.
//!
//! A rising track is the inspiral of two equal masses, to second post-Newtonian order. To leading
//! order f^(−8/3) falls linearly in time along it. A falling track is the same, backwards in time.

use std::f64::consts::{PI, TAU};

/// GM☉/c³.
pub(crate) const SOLAR_MASS_S: f64 = 4.925_490_947e-6;
/// The symmetric mass ratio of equal masses.
const ETA: f64 = 0.25;
/// The phase is 3/(128η) Σ cₙ v⁻ⁿ, with v³ = πMf. These are (n, cₙ).
const SERIES: [(i32, f64); 4] = [
    (5, 1.0),
    (3, 3715.0 / 756.0 + 55.0 / 9.0 * ETA),
    (2, -16.0 * PI),
    (
        1,
        15_293_365.0 / 508_032.0 + 27_145.0 / 504.0 * ETA + 3085.0 / 72.0 * ETA * ETA,
    ),
];

/// The path of a chirp.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Track {
    /// In solar masses.
    pub(crate) chirp_mass: f64,
    pub(crate) rising: bool,
}

impl Track {
    /// The track that takes `sweep_s` from the lower frequency to the higher, to leading order.
    /// It falls if that is negative.
    pub(crate) fn with_sweep(sweep_s: f64, band_hz: [f64; 2]) -> Self {
        Self {
            chirp_mass: (Self::unit_sweep_s(band_hz) / sweep_s.abs()).powf(0.6),
            rising: sweep_s > 0.0,
        }
    }

    /// The inverse of [`Self::with_sweep`].
    pub(crate) fn sweep_s(self, band_hz: [f64; 2]) -> f64 {
        self.sign() * Self::unit_sweep_s(band_hz) * self.chirp_mass.powf(-5.0 / 3.0)
    }

    fn unit_sweep_s(band_hz: [f64; 2]) -> f64 {
        let [low, high] = band_hz.map(|f_hz| (PI * f_hz).powf(-8.0 / 3.0));
        5.0 / 256.0 * SOLAR_MASS_S.powf(-5.0 / 3.0) * (low - high)
    }

    fn sign(self) -> f64 {
        if self.rising { 1.0 } else { -1.0 }
    }

    /// The powers of the frequency in which every track's phase is linear.
    pub(crate) fn powers(f_hz: f64) -> [f64; 4] {
        let root = f_hz.cbrt().recip();
        SERIES.map(|(n, _)| root.powi(n))
    }

    /// A chirp's spectrum goes as exp(−2πi · terms·[`Self::powers`]).
    pub(crate) fn terms(self) -> [f64; 4] {
        let root = (PI * self.chirp_mass * SOLAR_MASS_S * ETA.powf(-0.6))
            .cbrt()
            .recip();
        SERIES.map(|(n, c)| self.sign() * 3.0 / (128.0 * ETA * TAU) * c * root.powi(n))
    }

    /// When the track passes `f_hz`, after the time at which it would reach infinite frequency.
    pub(crate) fn time_s(self, f_hz: f64) -> f64 {
        let (terms, powers) = (self.terms(), Self::powers(f_hz));
        let slope = |i: usize| -f64::from(SERIES[i].0) / (3.0 * f_hz) * terms[i] * powers[i];
        (0..SERIES.len()).map(slope).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_neutron_stars_merge_two_seconds_after_100_hz() {
        let track = Track {
            chirp_mass: 1.21,
            rising: true,
        };
        assert!((track.sweep_s([100.0, 1e9]) - 2.18).abs() < 0.01);
        // The higher orders change it by a few percent.
        assert!((track.time_s(100.0) / -2.18 - 1.0).abs() < 0.03);
        let again = Track::with_sweep(-track.sweep_s([40.0, 300.0]), [40.0, 300.0]);
        assert!(!again.rising && (again.chirp_mass - 1.21).abs() < 1e-9);
    }
}
