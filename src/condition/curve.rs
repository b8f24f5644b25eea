//! The measured noise curves that a report shows.

use num_complex::Complex64 as C64;
use serde::{Deserialize, Serialize};

use super::band::NODES_PER_HZ;
use super::robust::{median, power_at};
use super::{Block, Whitener};
use crate::detector::Detector;
use crate::transform::fft;

const STEP_HZ: usize = 2;
const STEP_NODES: usize = STEP_HZ * NODES_PER_HZ;

/// One member's noise as a one-sided amplitude density; for a sphere, that of its mean mode.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct NoiseCurve {
    pub(crate) member: String,
    /// Frequency, measurement and model. The last is zero if there is none.
    pub(crate) points: Vec<[f64; 3]>,
}

impl NoiseCurve {
    /// Each member's noise in `block`, beside its `model`.
    pub(crate) fn of(block: &Block, detector: &Detector, model: &Whitener) -> Vec<Self> {
        let used = &*block.spectra.whitener;
        let curve = |(member, energies): (usize, Vec<Vec<f64>>)| {
            let channels = used.members[member].clone();
            let freedom = (2 * STEP_HZ * channels.len()) as f64;
            let point = |(step, mut energies): (usize, Vec<f64>)| {
                let nodes = step * STEP_NODES..(step + 1) * STEP_NODES;
                let centre = nodes.start + STEP_NODES / 2;
                let is_plain = |node| channels.clone().all(|c| used.variance(c, node) > 0.9);
                let amplitudes = nodes.clone().map(|node| used.amplitude(member, node));
                let amplitudes = amplitudes.collect::<Option<Vec<f64>>>();
                let amplitude = if energies.len() >= 3 && nodes.clone().all(is_plain) {
                    let power = median(&mut energies) / (freedom * power_at(0.0, freedom));
                    power.sqrt() * used.amplitude(member, centre)?
                } else {
                    // The notches are the measurement of the lines.
                    amplitudes?.into_iter().fold(0.0, f64::max)
                };
                let known = detector.members()[member].knows_noise();
                let model = model.amplitude(member, centre)? * f64::from(known);
                Some([used.frequency_hz(centre), amplitude, model])
            };
            let points = energies.into_iter().enumerate().filter_map(point);
            Self {
                member: detector.members()[member].name().to_owned(),
                points: points.filter(|p| p.iter().all(|x| x.is_finite())).collect(),
            }
        };
        let members = (0..used.members.len()).map(|member| (member, energies(block, member)));
        members.map(curve).collect()
    }
}

/// `[step][second]`: the energy of `member`'s search channels in the block's live seconds.
fn energies(block: &Block, member: usize) -> Vec<Vec<f64>> {
    let (whitener, start) = (&block.spectra.whitener, block.spectra.start);
    let (band, len) = (whitener.band, whitener.band.samples(1.0));
    let mut energies = vec![Vec::new(); band.width_hz() as usize / STEP_HZ];
    let live = block.live.iter();
    for second in live.flat_map(|l| (l.start - start).ceil() as usize..(l.end - start) as usize) {
        let mut sums = vec![0.0; energies.len()];
        for series in &block.series()[whitener.members[member].clone()] {
            let mut spectrum = series[second * len..][..len].to_vec();
            fft::forward(len).process(&mut spectrum);
            for (sum, bins) in (sums.iter_mut()).zip(spectrum[band.bins(1.0)].chunks(STEP_HZ)) {
                *sum += bins.iter().map(C64::norm_sqr).sum::<f64>() / len as f64;
            }
        }
        energies
            .iter_mut()
            .zip(sums)
            .for_each(|(all, sum)| all.push(sum));
    }
    energies
}
