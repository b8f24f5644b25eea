//! How near an event's waveform is to the one that was injected.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64 as C64;

use crate::condition::{NODE_STEP_HZ, Whitener};
use crate::transform::fft;
use crate::{Burst, Detector, Event, FittedStrain, GpsTime};

/// The half width of a 90% band, in standard deviations.
const BAND_90: f64 = 1.644_854;

/// Within the searched band.
pub(super) struct Likeness {
    /// ⟨fit|truth⟩/√(⟨fit|fit⟩⟨truth|truth⟩) over all channels, weighted by the noise.
    pub(super) overlap: f64,
    /// The share of the samples from the event's start to its end whose 90% band holds the truth:
    /// for each member of a network, and for the two polarisations of one site.
    pub(super) coverage: f64,
}

/// Samples that hold both the fit and the truth, with the fit's rate.
struct Grid {
    start: GpsTime,
    /// The place of the fit's first sample.
    first: usize,
    len: usize,
    duration_s: f64,
    /// The band's ends, in bins, and the bins that reach into it.
    ends: [f64; 2],
    bins: std::ops::Range<usize>,
}

impl Grid {
    fn new(fit: &FittedStrain, burst: &Burst, whitener: &Whitener) -> Self {
        let samples = |seconds: f64| (seconds * fit.rate_hz).ceil() as usize;
        let first = samples(fit.start - burst.extent().start);
        let len = first + samples(burst.extent().end - fit.start).max(fit.plus.len());
        let len = len.next_power_of_two();
        let (band, duration_s) = (whitener.band, len as f64 / fit.rate_hz);
        let ends = [band.low_hz, band.high_hz].map(|f_hz| f_hz * duration_s);
        Self {
            start: fit.start - first as f64 / fit.rate_hz,
            bins: ends[0].round() as usize..ends[1].round() as usize + 1,
            ends,
            first,
            len,
            duration_s,
        }
    }

    /// The Fourier transform of one of the fit's series.
    fn spectrum(&self, samples: &[f64]) -> Vec<C64> {
        let mut all = vec![C64::ZERO; self.len];
        let step_s = self.duration_s / self.len as f64;
        (all[self.first..].iter_mut().zip(samples)).for_each(|(z, h)| *z = (h * step_s).into());
        fft::forward(self.len).process(&mut all);
        all[self.bins.clone()].to_vec()
    }

    /// The inverse of [`Self::spectrum`].
    fn series<'a>(&self, spectrum: impl Iterator<Item = &'a C64>) -> Vec<f64> {
        let mut all = vec![C64::ZERO; self.len];
        (all[self.bins.clone()].iter_mut().zip(spectrum)).for_each(|(z, value)| *z = *value);
        fft::inverse(self.len).process(&mut all);
        let samples = all[self.first..].iter();
        samples.map(|z| 2.0 * z.re / self.duration_s).collect()
    }

    /// `[(channel, bin)]`, for the search channels.
    fn truth(&self, burst: &Burst, detector: &Detector) -> DMatrix<C64> {
        let mut is_searched = Vec::new();
        for member in detector.members() {
            is_searched.extend((0..member.strain_channels()).map(|row| row < member.channels()));
        }
        let mut rows = vec![vec![C64::ZERO; self.bins.len()]; is_searched.len()];
        let step_hz = self.duration_s.recip();
        let first_hz = self.bins.start as f64 * step_hz;
        burst.add_spectrum(detector, self.start, first_hz, step_hz, &mut rows);
        let mut is_searched = is_searched.into_iter();
        rows.retain(|_| is_searched.next() == Some(true));
        // Counted whole, the outermost bins would add more than a loud pulse's error.
        let mut truth = matrix(&rows);
        for (bin, mut column) in self.bins.clone().zip(truth.column_iter_mut()) {
            let (middle, [low, high]) = (bin as f64, self.ends);
            column.scale_mut((middle + 0.5).min(high) - (middle - 0.5).max(low));
        }
        truth
    }
}

fn matrix(rows: &[Vec<C64>]) -> DMatrix<C64> {
    DMatrix::from_fn(rows.len(), rows[0].len(), |row, column| rows[row][column])
}

impl Likeness {
    /// `None` if `event` has no waveform, or only that of some members.
    pub(super) fn of(
        event: &Event,
        burst: &Burst,
        detector: &Detector,
        whitener: &Whitener,
    ) -> Option<Self> {
        let (fit, n) = (event.waveform.as_ref()?, whitener.channels());
        let grid = Grid::new(fit, burst, whitener);
        let truth = grid.truth(burst, detector);
        let spectra = |all: &[(&Vec<f64>, _)]| {
            matrix(&Vec::from_iter(all.iter().map(|own| grid.spectrum(own.0))))
        };
        let (bands, fitted, banded_truth) = if detector.members().len() > 1 {
            let strains = fit.channels.iter().map(|(_, strain)| strain);
            let bands: Vec<_> = strains.zip(&fit.channel_errors).collect();
            let fitted = (bands.len() == n).then(|| spectra(&bands))?;
            (bands, fitted, truth.clone())
        } else {
            let mut patterns = vec![[0.0; 2]; n];
            detector.patterns(event.direction, &mut patterns);
            let patterns = DMatrix::from_fn(n, 2, |row, column| C64::from(patterns[row][column]));
            let mut bands = vec![(&fit.plus, &fit.plus_error), (&fit.cross, &fit.cross_error)];
            let fitted = &patterns * spectra(&bands);
            // One channel has no second polarisation.
            bands.truncate(n);
            (bands, fitted, patterns.pseudo_inverse(1e-6).ok()? * &truth)
        };

        let mut products = [0.0; 3];
        for (column, bin) in grid.bins.clone().enumerate() {
            let f_hz = (bin as f64).min(grid.ends[1]) / grid.duration_s;
            let node = (f_hz - whitener.band.low_hz) / NODE_STEP_HZ;
            let whitening = DMatrix::from_row_slice(n, n, whitener.matrix(node as usize));
            let [a, b]: [DVector<C64>; 2] =
                [&fitted, &truth].map(|x| &whitening * x.column(column));
            for (sum, product) in products
                .iter_mut()
                .zip([a.dotc(&b), a.dotc(&a), b.dotc(&b)])
            {
                *sum += product.re;
            }
        }
        let place = |time| (((time - fit.start) * fit.rate_hz) as usize).min(fit.plus.len());
        let samples = place(event.span().start)..place(event.span().end);
        let covered = bands
            .iter()
            .zip(banded_truth.row_iter())
            .map(|(band, row)| {
                let (truth, (strain, errors)) = (grid.series(row.iter()), band);
                let holds = |&k: &usize| (strain[k] - truth[k]).abs() <= BAND_90 * errors[k];
                samples.clone().filter(holds).count()
            });
        Some(Self {
            overlap: products[0] / (products[1] * products[2]).sqrt(),
            coverage: covered.sum::<usize>() as f64 / (bands.len() * samples.len()) as f64,
        })
        .filter(|own| own.overlap.is_finite() && own.coverage.is_finite())
    }
}
