//! Whitened data made directly in the band, without the route through a recording.

use std::sync::Arc;

use num_complex::Complex64 as C64;
use rand::Rng;

use super::{Band, NoiseModel, Spectra, Whitener};
use crate::detector::Instrument;
use crate::simulate::normal;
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
        let (bins, mut draws) = (self.streams[0].len(), [0.0; 2048]);
        let mut fades = vec![1.0; bins];
        // Only the ends of the band fade.
        for bin in (0..bins)
            .take_while(|&bin| fade(bin) < 1.0)
            .chain((0..bins).rev().take_while(|&bin| fade(bin) < 1.0))
        {
            fades[bin] = fade(bin);
        }
        for stream in &mut self.streams {
            for (bins, fades) in stream
                .chunks_mut(draws.len() / 2)
                .zip(fades.chunks(draws.len() / 2))
            {
                normal::fill(&mut *rng, 1.0, &mut draws[..2 * bins.len()]);
                for ((bin, fade), &[re, im]) in bins.iter_mut().zip(fades).zip(draws.as_chunks().0)
                {
                    *bin += C64::new(re, im) * fade;
                }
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
        // A burst may touch few bins.
        let (low_hz, len) = (self.whitener.band.low_hz, self.streams[0].len());
        let ends = bursts
            .iter()
            .flat_map(Burst::support_hz)
            .map(|f_hz| (((f_hz - low_hz) * self.duration_s) as usize).min(len));
        let (first, last) = ends.fold((len, 0), |(first, last), bin| {
            (first.min(bin), last.max(bin))
        });
        let mut rows =
            vec![vec![C64::ZERO; len.min(last + 1).saturating_sub(first)]; counts().sum()];
        for burst in bursts {
            burst.add_spectrum(
                detector,
                self.start,
                low_hz + first as f64 / self.duration_s,
                self.duration_s.recip(),
                &mut rows,
            );
        }
        let mut rest = rows.as_slice();
        let members: Vec<_> = counts()
            .filter_map(|count| rest.split_off(..count))
            .collect();
        self.whitener
            .add_whitened(&members, first, self.duration_s, &mut self.streams);
    }
}
