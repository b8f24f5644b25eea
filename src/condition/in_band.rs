//! Whitened data made directly in the band, without the route through a recording.

use std::sync::Arc;

use num_complex::Complex64 as C64;
use rand::Rng;

use super::{Band, NoiseModel, Spectra, Whitener};
use crate::detector::Instrument;
use crate::simulate::normal;
use crate::{Burst, Detector, GpsTime};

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
    /// The noise that `whitener` describes, periodic in `duration_s` from the whole second `start`.
    pub(crate) fn noise(
        whitener: Arc<Whitener>,
        start: GpsTime,
        duration_s: f64,
        rng: &mut impl Rng,
    ) -> Self {
        let (band, bins) = (whitener.band, whitener.band.bins(duration_s).len());
        let fade = |bin: usize| (bin, band.fade(band.low_hz + bin as f64 / duration_s));
        let is_faded = |&(_, fade): &(usize, f64)| fade < 1.0;
        let lower = (0..bins / 2).map(fade).take_while(is_faded);
        let upper = (bins / 2..bins).rev().map(fade).take_while(is_faded);
        let fades: Vec<_> = lower.chain(upper).collect();
        let stream = |_| {
            let mut stream = normal::complex(rng, bins);
            fades.iter().for_each(|&(bin, fade)| stream[bin] *= fade);
            stream
        };
        Self {
            streams: whitener.stream_members().iter().map(stream).collect(),
            start,
            duration_s,
            whitener,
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
