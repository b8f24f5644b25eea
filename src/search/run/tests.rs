//! Noise and a wave go through random filters, resamplings, lines, gaps and drifts, and the whitened
//! blocks are compared with what Gaussian noise and an optimal filter give.

mod abuse;
mod patches;

use num_complex::Complex64 as C64;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::condition::Spectra;
use crate::{
    Amplitude, Burst, Injection, InjectionKind, Method, Silent, SimulationSettings, Waveform,
    simulate,
};
use abuse::Abuse;
use patches::Patches;

const START: GpsTime = SimulationSettings::DEFAULT_START;
const DURATION_S: f64 = 64.0;
/// Noise moves a measured SNR by 1, which is half a percent of this.
const SNR: f64 = 200.0;

/// The whitened blocks of `recording` at default settings.
fn blocks(recording: &Recording, detector: &Detector) -> Vec<Block> {
    let settings = SearchSettings {
        // The quickest to set up.
        method: Method::Scalar,
        ..SearchSettings::default()
    };
    let run = Run::new(recording, detector, &settings, &Silent).unwrap();
    let each = |&chunk: &Span| run.for_each_block(chunk, &Silent, |prepared| Ok(prepared.block));
    run.chunks.iter().flat_map(|c| each(c).unwrap().0).collect()
}

/// The SNR of a filter that is matched to `burst` as the block's whitener expects it, and the SNR
/// that the whitener expects.
fn matched_snr(block: &Block, detector: &Detector, burst: &Burst) -> [f64; 2] {
    let spectra = &block.spectra;
    let mut wave = Spectra::silence(spectra.whitener.clone(), spectra.start, spectra.duration_s);
    wave.inject(detector, std::slice::from_ref(burst));
    let wave = wave.into_block(block.core).series().to_vec();
    let pairs = wave.iter().flatten().zip(block.series().iter().flatten());
    let product: f64 = pairs.map(|(h, d)| (h.conj() * d).re).sum();
    let expected = wave.iter().flatten().map(C64::norm_sqr).sum::<f64>().sqrt();
    [product / expected, expected]
}

/// Tries the abuses of `seeds` around a wave of `waveform`, whose energy lies in `wave_hz`.
fn check_abuses(name: &str, waveform: Waveform, wave_hz: [f64; 2], seeds: std::ops::Range<u64>) {
    let detector = Detector::load(name).unwrap();
    let (mut patches, mut failures) = (Patches::default(), Vec::new());
    for seed in seeds {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let abuse = Abuse::draw(&mut rng, detector.default_band_hz(), wave_hz, DURATION_S);
        let time_s = std::iter::repeat_with(|| rng.random_range(5.0..DURATION_S - 5.0))
            .find(|&time_s| abuse.is_calm_at(time_s))
            .unwrap();
        let mut settings = SimulationSettings::new(DURATION_S);
        settings.seed = seed;
        let noise = simulate(&detector, &settings, &Silent).unwrap();
        let (time, amplitude) = (START + time_s, Amplitude::Snr(SNR * abuse.level(time_s)));
        let injection = Injection::new(InjectionKind::Wave, waveform.clone(), time, amplitude);
        (settings.noise, settings.injections) = (false, vec![injection]);
        let wave = simulate(&detector, &settings, &Silent).unwrap();
        let series = abuse.apply(&mut rng, &noise, &wave);
        let blocks = blocks(&Recording::from_series(series).unwrap(), &detector);

        let live = blocks.iter().flat_map(|block| &block.live);
        let live_s: f64 = live.map(|span| span.duration_s()).sum();
        let holds_wave = |block: &&Block| block.live.iter().any(|live| live.contains(time));
        let block = (blocks.iter().find(holds_wave)).expect("the wave is searched");
        let [found, expected] = matched_snr(block, &detector, &wave.bursts[0]);
        let mut own = Patches::default();
        for block in &blocks {
            own.add(block, Span::new(time, time).widened(2.0));
        }
        let [found, expected] = [found / SNR, expected / SNR];
        let summary =
            format!("{name} {seed}: {live_s:.1} s, SNR {found:.3} of {expected:.3}, {own}");
        println!("{summary}");
        // A block has one whitener, though its noise may drift by a quarter in power.
        let right = found > 0.95 && (found / expected - 1.0).abs() < 0.1;
        if !(right && own.has_no_outlier() && live_s > 0.6 * DURATION_S) {
            failures.push(format!("{summary}, {abuse:?}"));
        }
        patches.absorb(own);
    }
    println!("{name}: {patches}");
    assert!(failures.is_empty(), "{failures:#?}");
    patches.assert_gaussian();
}

#[test]
fn a_loud_burst_of_seconds_over_the_whole_band_is_not_taken_for_a_drift() {
    for (name, frequency_hz, bandwidth_hz) in
        [("H1,L1", 520.0, 960.0), ("minigrail", 2820.0, 400.0)]
    {
        let detector = Detector::load(name).unwrap();
        let waveform = Waveform::WhiteNoise {
            frequency_hz,
            bandwidth_hz,
            width_s: 1.5,
        };
        let mut settings = SimulationSettings::new(48.0);
        let (time, amplitude) = (START + 18.0, Amplitude::Snr(SNR));
        settings.injections = vec![Injection::new(
            InjectionKind::Wave,
            waveform,
            time,
            amplitude,
        )];
        let simulated = simulate(&detector, &settings, &Silent).unwrap();
        let burst = simulated.bursts[0].clone();
        let blocks = blocks(&simulated.into_recording().unwrap(), &detector);
        let holds_burst = |block: &&Block| {
            let mut live = block.live.iter();
            live.any(|live| live.widened(-4.0).contains(time))
        };
        let block = blocks
            .iter()
            .find(holds_burst)
            .expect("no time is left out");
        let [found, expected] = matched_snr(block, &detector, &burst);
        for snr in [found, expected] {
            assert!((snr / SNR - 1.0).abs() < 0.04, "{name}: {found} {expected}");
        }
    }
}

/// The first `count` seeds, or for a longer study as many as `SPHEREBURST_ABUSES` says.
fn seeds(count: u64) -> std::ops::Range<u64> {
    0..std::env::var("SPHEREBURST_ABUSES").map_or(count, |text| text.parse().unwrap())
}

#[test]
fn abused_strain_whitens_to_gaussian_noise_and_keeps_a_wave() {
    let waveform = Waveform::SineGaussian {
        frequency_hz: 150.0,
        width_s: 0.01,
    };
    check_abuses("H1,L1", waveform, [100.0, 200.0], seeds(12));
}

#[test]
fn abused_currents_whiten_to_gaussian_noise_and_keep_a_wave() {
    let waveform = Waveform::SineGaussian {
        frequency_hz: 2825.0,
        width_s: 0.05,
    };
    check_abuses("minigrail", waveform, [2810.0, 2840.0], seeds(5));
}
