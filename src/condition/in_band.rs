//! Whitened data made directly in the band, without the route through a recording.

use std::sync::Arc;

use num_complex::Complex64 as C64;
use rand::Rng;
use rand_distr::{Distribution, StandardNormal};

use super::{Band, NoiseModel, Spectra, Whitener};
use crate::detector::Instrument;
use crate::{Burst, Detector};

impl Whitener {
    /// For the model of `detector`, with every channel live.
    pub(crate) fn of_model(detector: &Detector, band: Band) -> Arc<Self> {
        let members = detector.members();
        let channels = detector.member_channels();
        let noise = |member: usize, f_hz: f64| members[member].strain_noise(f_hz);
        Arc::new(NoiseModel::new(band, &channels, true, noise).whitener())
    }
}

impl Spectra {
    /// Adds the noise that the whitener describes. It is periodic in the block.
    pub(crate) fn add_noise(&mut self, rng: &mut impl Rng) {
        let band = self.whitener.band;
        let fade = |bin: usize| band.fade(band.low_hz + bin as f64 / self.duration_s);
        let fades: Vec<f64> = (0..self.streams[0].len()).map(fade).collect();
        for stream in &mut self.streams {
            for (bin, fade) in stream.iter_mut().zip(&fades) {
                *bin += C64::new(StandardNormal.sample(rng), StandardNormal.sample(rng)) * fade;
            }
        }
    }

    /// The SNR that `burst` has in this noise.
    pub(crate) fn snr_of(&self, detector: &Detector, burst: &Burst) -> f64 {
        let mut alone = Self::silence(self.whitener.clone(), self.start, self.duration_s);
        alone.inject(detector, std::slice::from_ref(burst));
        let energy: f64 = alone.streams.iter().flatten().map(C64::norm_sqr).sum();
        energy.sqrt()
    }

    /// Adds `bursts`, which were resolved for `detector`.
    pub(crate) fn inject(&mut self, detector: &Detector, bursts: &[Burst]) {
        let counts = || detector.members().iter().map(Instrument::strain_channels);
        let mut rows = vec![vec![C64::ZERO; self.streams[0].len()]; counts().sum()];
        for burst in bursts {
            burst.add_spectrum(
                detector,
                self.start,
                self.whitener.band.low_hz,
                self.duration_s.recip(),
                &mut rows,
            );
        }
        let mut rest = rows.as_slice();
        let members: Vec<_> = counts()
            .filter_map(|count| rest.split_off(..count))
            .collect();
        self.whitener
            .add_whitened(&members, self.duration_s, &mut self.streams);
    }
}
