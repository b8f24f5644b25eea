//! The device's triggers against those of the CPU.

use std::sync::Arc;

use crate::condition::{Band, Block, Spectra, Whitener};
use crate::gpu::Device;
use crate::simulate::{Injector, stream_rng};
use crate::sky::Limits;
use crate::testing::{Warnings, adapter};
use crate::trigger::*;
use crate::{
    Amplitude, Backend, Detector, Error, GpsTime, Injection, InjectionKind, Monitor, Silent, Span,
    Waveform,
};

const START: GpsTime = GpsTime::from_seconds(1_000_000_000);
const BLOCK_S: f64 = 16.0;
const PLAIN: Boxes = Boxes {
    spacing_hz: 8.0,
    layers: [1, 99],
    steps: [1, 14],
    nside: 2,
    tracks: None,
};
const TRACKED: Boxes = Boxes {
    spacing_hz: 16.0,
    steps: [1, 6],
    tracks: Some(Sweeps {
        step_s: [0.2, 0.3],
        longest_s: 0.6,
    }),
    ..PLAIN
};

struct Case {
    detector: Detector,
    band: Band,
    blocks: [Block; 2],
}

impl Case {
    /// Two blocks of noise, each with a burst of this `snr`.
    fn new(name: &str, low_hz: f64, snr: f64) -> Self {
        let (detector, band_hz) = (Detector::load(name).unwrap(), [low_hz, low_hz + 160.0]);
        let band = Band::new(band_hz).unwrap();
        let whitener = Whitener::of_model(&detector, band);
        let waveform = Waveform::WhiteNoise {
            frequency_hz: low_hz + 80.0,
            bandwidth_hz: 60.0,
            width_s: 0.1,
        };
        let injection = Injection::new(
            InjectionKind::Wave,
            waveform,
            START + 7.0,
            Amplitude::Snr(snr),
        );
        let blocks = [1, 2].map(|seed| {
            let mut spectra = Spectra::silence(whitener.clone(), START, BLOCK_S);
            spectra.add_noise(&mut stream_rng(seed, [0]));
            spectra.inject(
                &detector,
                &[Injector::new(&detector, band_hz)
                    .resolve(&injection, seed)
                    .unwrap()],
            );
            Block {
                gates: vec![Span::new(START + 9.1, START + 9.9)],
                ..spectra.into_block(Span::new(START + 4.0, START + 12.0))
            }
        });
        Self {
            detector,
            band,
            blocks,
        }
    }

    fn trigger(&self, choice: Choice, exhaustive: bool) -> FullSky {
        let Self { detector, band, .. } = self;
        let energy = Scalar {
            detector: detector.clone(),
            resolutions: [2.0, 16.0, 64.0]
                .map(|hz| Resolution::new(detector, hz, *band, BLOCK_S))
                .into(),
            pixel_threshold: 20.0,
            cluster_threshold: 30.0,
            patches: Patches::new(detector, &[PLAIN, TRACKED], *band, BLOCK_S, 5.0, true).unwrap(),
        };
        let response = sky_response(detector, 4, 0.05).unwrap();
        FullSky::new(
            energy,
            response,
            (exhaustive, None),
            Arc::new(choice),
            &Silent,
        )
        .unwrap()
    }

    fn on_cpu(&self, exhaustive: bool) -> FullSky {
        self.trigger(Choice::new(Backend::Cpu, None).unwrap(), exhaustive)
    }

    /// The triggers of both blocks, started together.
    fn find(
        &self,
        trigger: &FullSky,
        slides: &Slides,
        monitor: &dyn Monitor,
    ) -> crate::Result<Vec<Triggers>> {
        let jobs = self.blocks.each_ref().map(|block| (block, slides));
        let started = jobs.iter().zip(trigger.start(&jobs, true, monitor)?);
        started
            .map(|((block, _), started)| trigger.find(block, slides, started, monitor))
            .collect()
    }
}

#[track_caller]
fn assert_same(found: &[Triggers], truth: &[Triggers]) {
    let close = |a: f64, b: f64| (a - b).abs() < 3e-4 * b.abs().max(1.0);
    for (found, truth) in found.iter().zip(truth) {
        assert!(truth.pixels.list.len() > 5 && !truth.patches.is_empty());
        let [pixels, true_pixels] = [found, truth].map(|each| {
            let place = |p: &Pixel| {
                (
                    p.slide,
                    p.spacing_hz as u32,
                    p.frequency_hz as u32,
                    p.time_s.to_bits(),
                )
            };
            let mut all: Vec<_> = each
                .pixels
                .list
                .iter()
                .map(|p| (place(p), p.statistic))
                .collect();
            all.sort_by_key(|pixel| pixel.0);
            all
        });
        assert_eq!(pixels.len(), true_pixels.len());
        assert!(
            pixels
                .iter()
                .zip(&true_pixels)
                .all(|(a, b)| a.0 == b.0 && close(a.1.into(), b.1.into()))
        );
        assert_eq!(found.patches.len(), truth.patches.len());
        for (a, b) in found.patches.iter().zip(&truth.patches) {
            assert_eq!(
                (a.slide, a.times_s, a.band_hz),
                (b.slide, b.times_s, b.band_hz)
            );
            assert!(close(a.significance, b.significance) && close(a.seed.energy, b.seed.energy));
        }
        assert_eq!(found.pixels.maps.len(), truth.pixels.maps.len());
        for (a, b) in found.pixels.maps.iter().zip(&truth.pixels.maps) {
            assert!(
                a.likelihood
                    .iter()
                    .zip(&b.likelihood)
                    .all(|(&a, &b)| close(a.into(), b.into()))
            );
        }
    }
}

#[test]
fn the_device_finds_the_triggers_of_the_cpu_however_its_work_is_cut_up() {
    let Some(adapter) = adapter() else { return };
    let usual = Limits::default();
    let small = Limits {
        buffer_bytes: 1 << 19,
        work: 100_000,
        ..usual
    };
    for (name, low_hz) in [("minigrail", 2750.0), ("H1,L1", 40.0), ("H1,L1,V1", 61.0)] {
        let case = Case::new(name, low_hz, 20.0);
        let (block, members) = (&case.blocks[0], case.detector.members().len());
        let slid = Slides::new(block, members, 0..4, 4, 0.25).filter(|_| members > 1);
        let unslid = Slides::zero_lag(block, 1.0);
        let each = [(&unslid, false), (&unslid, true)].into_iter();
        for (slides, exhaustive) in each.chain(slid.iter().map(|slides| (slides, false))) {
            let truth = case
                .find(&case.on_cpu(exhaustive), slides, &Silent)
                .unwrap();
            assert_eq!(truth[0].pixels.maps.len(), 3 * usize::from(exhaustive));
            let dispatches = [usual, small].map(|limits| {
                let trigger = case.trigger(Choice::on(adapter.open().unwrap(), true), exhaustive);
                *trigger.gpu.lock().unwrap() = None;
                let gpu = trigger.twin_on(adapter.open().unwrap(), limits).unwrap();
                assert_same(&case.find(&trigger, slides, &Silent).unwrap(), &truth);
                assert_eq!(gpu.overflows(), 0);
                trigger.scan_report().unwrap().gpu_dispatches
            });
            assert!(dispatches[1] > dispatches[0], "{name}: {dispatches:?}");
        }
    }
}

#[test]
fn a_block_that_overflows_the_lists_is_left_to_the_cpu() {
    let Some(adapter) = adapter() else { return };
    let case = Case::new("minigrail", 2750.0, 300.0);
    let trigger = case.trigger(Choice::on(adapter.open().unwrap(), true), false);
    *trigger.gpu.lock().unwrap() = None;
    let limits = Limits {
        tasks: 2,
        ..Limits::default()
    };
    let gpu = trigger.twin_on(adapter.open().unwrap(), limits).unwrap();
    let slides = Slides::zero_lag(&case.blocks[0], 1.0);
    let [found, truth] =
        [&trigger, &case.on_cpu(false)].map(|each| case.find(each, &slides, &Silent).unwrap());
    assert_same(&found, &truth);
    assert_eq!(gpu.overflows(), 2);
}

#[test]
fn a_lost_gpu_or_a_silent_fault_stops_gpu_but_not_auto() {
    let Some(adapter) = adapter() else { return };
    let case = Case::new("H1,L1", 40.0, 20.0);
    let slides = Slides::zero_lag(&case.blocks[0], 1.0);
    let truth = case.find(&case.on_cpu(false), &slides, &Silent).unwrap();
    for (is_strict, is_lost) in [(true, true), (true, false), (false, true), (false, false)] {
        let (device, warnings) = (Device::open(&adapter).unwrap(), Warnings::default());
        let trigger = case.trigger(Choice::on(device.clone(), is_strict), false);
        match is_lost {
            true => device.handle.destroy(),
            false => Arc::get_mut(trigger.gpu.lock().unwrap().as_mut().unwrap())
                .unwrap()
                .sky
                .spoil(),
        }
        let cause = match case.find(&trigger, &slides, &warnings) {
            Err(Error::Gpu(cause)) if is_strict => cause,
            outcome => {
                assert!(!is_strict);
                assert_same(&outcome.unwrap(), &truth);
                assert_eq!(trigger.scan_report().unwrap().backend, Backend::Cpu);
                let warning = warnings.text();
                assert_eq!(warning.lines().count(), 1, "{warning}");
                assert!(warning.contains("Going on with the CPU"), "{warning}");
                warning
            }
        };
        assert!(is_lost || cause.contains("known pixels"), "{cause}");
    }
}
