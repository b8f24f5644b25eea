//! The patches, on noise drawn directly in the band.

use std::sync::Arc;

use super::tiling::Tiling;
use super::*;
use crate::condition::{Band, Spectra, Whitener};
use crate::simulate::{Injector, stream_rng};
use crate::sky::{InstructionSet, Scanner};
use crate::statistics::moments;
use crate::{Amplitude, Detector, GpsTime, Injection, InjectionKind, Silent, Span, Waveform};

const START: GpsTime = GpsTime::from_seconds(1_000_000_000);
const BOXES: Boxes = Boxes {
    spacing_hz: 16.0,
    layers: [1, 99],
    steps: [1, 32],
    nside: 8,
    tracks: None,
};

fn noise(detector: &Detector, seed: u64) -> Spectra {
    let whitener = Whitener::of_model(detector, Band::new([32.0, 320.0]).unwrap());
    let mut spectra = Spectra::silence(whitener, START, 64.0);
    spectra.add_noise(&mut stream_rng(seed, [0]));
    spectra
}

fn block(spectra: Spectra) -> Block {
    spectra.into_block(Span::new(START + 4.0, START + 60.0))
}

#[test]
fn a_box_of_noise_has_the_stated_mean_and_degrees_of_freedom() {
    let detector = Detector::load("H1,L1").unwrap();
    let blocks: Vec<_> = (0..8).map(|seed| block(noise(&detector, seed))).collect();
    let whitener = &blocks[0].spectra.whitener;
    let tiling = Tiling::new(&BOXES, whitener.band, 64.0);
    let (len, levels) = (tiling.transform.len(), tiling.levels(whitener));
    let planes = blocks.iter().flat_map(|block| {
        let mut pixels = Vec::new();
        tiling.pixels(0, &block.search_spectra(), 32.0, &mut pixels);
        pixels
    });
    let planes: Vec<_> = planes.collect();
    for (layers, length) in [(0..1, 1), (3..4, 8), (2..8, 1), (4..7, 3)] {
        let energies = planes.iter().flat_map(|plane| {
            let row =
                move |layer: usize, first: usize| plane[layer * len + first..][..length].iter();
            let layers = layers.clone();
            // Boxes this far apart are independent.
            (0..len - length).step_by(length + 3).map(move |first| {
                layers
                    .clone()
                    .flat_map(|layer| row(layer, first))
                    .map(|z| 0.5 * f64::from(z.norm_sqr()))
                    .sum()
            })
        });
        let energies: Vec<f64> = energies.collect();
        let (count, (mean, scatter)) = (
            energies.len() as f64,
            moments(energies.iter().map(|&e| (e, 1.0))),
        );
        let expected = layers.clone().map(|layer| levels[layer][0]).sum::<f64>() * length as f64;
        assert!(
            (mean - expected).abs() < 4.0 * scatter / count.sqrt(),
            "{mean} {expected}"
        );
        let ratio = 2.0 * (mean / scatter).powi(2) / tiling.freedom(layers.len(), length);
        assert!((ratio - 1.0).abs() < 4.0 * (8.0 / count).sqrt(), "{ratio}");
    }
}

/// The patches of both methods.
fn find(detector: &Detector, block: &Block, slides: &Slides) -> [Vec<Patch>; 2] {
    let response = Arc::new(sky_response(detector, 1, 0.1).unwrap());
    let scanner = Scanner::on_cpu(response, InstructionSet::best());
    [None, Some(&scanner)].map(|scanner| {
        let patches = Patches::new(
            detector,
            &[BOXES],
            block.spectra.whitener.band,
            64.0,
            25.0,
            scanner.is_some(),
        );
        patches
            .unwrap()
            .find(block, &block.search_spectra(), slides, scanner, &Silent)
            .unwrap()
    })
}

#[test]
fn a_slide_that_undoes_a_shift_finds_the_patch_of_the_unshifted_data() {
    let detector = Detector::load("H1,L1").unwrap();
    let waveform = Waveform::WhiteNoise {
        frequency_hz: 150.0,
        bandwidth_hz: 100.0,
        width_s: 0.2,
    };
    let injection = Injection::new(
        InjectionKind::Wave,
        waveform,
        START + 20.0,
        Amplitude::Snr(25.0),
    );
    let mut spectra = noise(&detector, 1);
    spectra.inject(
        &detector,
        &[Injector::new(&detector, [32.0, 320.0])
            .resolve(&injection, 3)
            .unwrap()],
    );
    let plain = block(spectra);
    let unshifted = find(&detector, &plain, &Slides::zero_lag(&plain, 0.0));

    let slides = Slides::new(&plain, 2, 0..6, 6, 0.25).unwrap();
    let mut series = plain.series.clone();
    series[1].rotate_right(plain.spectra.whitener.band.samples(slides.shifts_s[2][1]));
    let shifted = block(Spectra::of_series(
        plain.spectra.whitener.clone(),
        START,
        64.0,
        &series,
    ));
    for (slid, unshifted) in find(&detector, &shifted, &slides).iter().zip(&unshifted) {
        let best = slid
            .iter()
            .max_by(|a, b| a.significance.total_cmp(&b.significance))
            .unwrap();
        let patch = &unshifted[0];
        assert!(patch.overlaps([20.0; 2], [150.0; 2]) && patch.pixels > 30);
        assert_eq!(
            (best.slide, best.times_s, best.band_hz),
            (2, patch.times_s, patch.band_hz)
        );
        assert!((best.significance / patch.significance - 1.0).abs() < 1e-3);
    }
}
