//! The search's statistics, on noise drawn directly in the band.

use std::f64::consts::{PI, TAU};

use nalgebra::Vector5;
use num_complex::Complex64 as C64;
use rand::RngExt;

mod extended;
mod trains;

use super::*;
use crate::condition::{Block, Spectra, Whitener};
use crate::simulate::{Injector, stream_rng};
use crate::{
    Amplitude, Backend, Burst, Detector, Direction, GpsTime, Injection, InjectionKind, Silent,
    Span, Waveform,
};

const PAPER: Waveform = Waveform::SineGaussian {
    frequency_hz: 2825.0,
    width_s: 0.05,
};

/// At least `count` bursts from random directions, each with the event that it became.
fn trials(
    name: &str,
    kind: InjectionKind,
    waveform: &Waveform,
    snr: f64,
    count: usize,
    detail: Detail,
) -> Vec<(Burst, Option<Event>)> {
    let detector = Detector::load(name).unwrap();
    let tuning = Tuning::new(
        &SearchSettings {
            backend: Backend::Cpu,
            ..Default::default()
        },
        &detector,
    )
    .unwrap();
    let pipeline = Pipeline::new(&detector, &tuning, &Silent).unwrap();
    let whitener = Whitener::of_model(&detector, tuning.band);
    let injector = Injector::new(&detector, [tuning.band.low_hz, tuning.band.high_hz]);
    let start = GpsTime::from_seconds(1_000_000_000);
    let core = Span::new(start, start + tuning.block_s).widened(-Block::PADDING_S);
    let mut rng = stream_rng(271, [snr as u64]);
    let mut seconds = 0;
    let spacing_s = 3_f64.max(10.0 * waveform.width_s().unwrap_or(0.5));
    let mut trials = Vec::new();
    while trials.len() < count {
        let mut burst = |slot: usize| {
            let time = core.start + spacing_s * (slot as f64 + 0.5) + rng.random_range(-0.3..0.3);
            let mut injection = Injection::new(kind, waveform.clone(), time, Amplitude::Snr(snr));
            (injection.psi, injection.phase) =
                (rng.random_range(0.0..TAU), rng.random_range(0.0..TAU));
            injection.ellipticity = rng.random_range(-1.0..1.0);
            injector.resolve(&injection, rng.random()).unwrap()
        };
        let bursts: Vec<Burst> = (0..(core.duration_s() / spacing_s) as usize)
            .map(&mut burst)
            .collect();
        let mut spectra = Spectra::noise(whitener.clone(), start, tuning.block_s, &mut rng);
        spectra.inject(&detector, &bursts);
        let request = Request {
            floor: tuning.threshold,
            detail,
            glitches: &[],
        };
        let events = pipeline
            .search(&spectra.into_block(core), request, &Silent)
            .unwrap()
            .events;
        for burst in bursts {
            let is_near = |event: &&Event| (event.time - burst.time).abs() < spacing_s / 6.0;
            let near = || events.iter().filter(is_near);
            let event = near()
                .max_by(|a, b| a.statistic.total_cmp(&b.statistic))
                .cloned();
            seconds += near().count().saturating_sub(1);
            trials.push((burst, event));
        }
    }
    // Noise gives an event in about 1500 s.
    let expected = trials.len() as f64 * spacing_s / 3.0 / 1500.0;
    assert!(
        seconds as f64 <= expected + 3.0 * expected.sqrt(),
        "{seconds} bursts gave two events"
    );
    trials
}

fn share(trials: &[(Burst, Option<Event>)], test: impl Fn(&Burst, &Event) -> bool) -> f64 {
    let passing = trials
        .iter()
        .filter(|(burst, event)| event.as_ref().is_some_and(|event| test(burst, event)));
    passing.count() as f64 / trials.len() as f64
}

/// 3.5 binomial standard deviations.
fn tolerance(probability: f64, count: usize) -> f64 {
    3.5 * (probability * (1.0 - probability) / count as f64).sqrt()
}

fn covered(level: f64) -> impl Fn(&Burst, &Event) -> bool {
    move |burst, event| {
        event
            .sky_map
            .as_ref()
            .unwrap()
            .credible_level(burst.direction.unwrap())
            < level
    }
}

/// Whether the credible `levels` at which maps reach the truth are uniform. Then −ln(1 − level) is
/// exponential, and its mean is the temperature that the maps lack. Each bound is 2.7 deviations.
fn are_uniform(levels: &[f64]) -> bool {
    let count = levels.len() as f64;
    let covered = levels.iter().filter(|&&level| level < 0.9).count() as f64 / count;
    let drops = levels.iter().map(|level| -(1.0 - level.min(0.995)).ln());
    let temperature = drops.sum::<f64>() / count;
    println!("the 90% regions hold {covered}, at a temperature of {temperature}");
    (covered - 0.9).abs() < 2.7 * (0.09 / count).sqrt()
        && (temperature - 1.0).abs() < 2.7 / count.sqrt()
}

#[track_caller]
fn assert_honest_maps(trials: &[(Burst, Option<Event>)]) {
    let level = |(burst, event): &(Burst, Option<Event>)| {
        Some(
            event
                .as_ref()?
                .sky_map
                .as_ref()?
                .credible_level(burst.direction?),
        )
    };
    let levels: Vec<f64> = trials.iter().filter_map(level).collect();
    assert!(10 * levels.len() > 9 * trials.len() && are_uniform(&levels));
}

#[test]
fn a_hundred_maps_show_regions_that_hold_80_or_97_percent() {
    let holding = |share: f64| {
        let power = (1.0 - share).log(0.1).recip();
        let level = |k: u8| 1.0 - ((f64::from(k) + 0.5) / 100.0).powf(power);
        are_uniform(&Vec::from_iter((0..100).map(level)))
    };
    assert_eq!([0.8, 0.9, 0.97].map(holding), [false, true, false]);
}

#[test]
fn waves_have_uniform_p_values_and_honest_sky_maps() {
    let trials = trials(
        "minigrail",
        InjectionKind::Wave,
        &PAPER,
        25.0,
        320,
        Detail::SkyMap,
    );
    for level in [0.1, 0.5, 0.9] {
        let tests = |event: &Event| event.sphere.clone().unwrap();
        let shares = [
            share(&trials, |_, event| tests(event).null_p < level),
            share(&trials, |_, event| tests(event).witness_p.unwrap() < level),
            share(&trials, covered(level)),
        ];
        assert!(
            shares
                .iter()
                .all(|s| (s - level).abs() < tolerance(level, 320)),
            "{level}: {shares:?}"
        );
    }
    let mean = |ratio: fn(&Burst, &Event) -> f64| {
        trials
            .iter()
            .map(|(burst, event)| ratio(burst, event.as_ref().unwrap()))
            .sum::<f64>()
            / 320.0
    };
    assert!((mean(|burst, event| event.snr / burst.snr) - 1.0).abs() < 0.01);
    assert!((mean(|burst, event| event.hrss / burst.hrss) - 1.0).abs() < 0.03);
}

#[test]
fn half_of_the_waves_at_snr_7_are_accepted() {
    let trials = trials(
        "minigrail",
        InjectionKind::Wave,
        &PAPER,
        7.0,
        240,
        Detail::SkyMap,
    );
    assert!(share(&trials, |_, event| event.is_accepted()) > 0.5);
}

#[test]
fn loud_waves_of_any_shape_do_not_veto_themselves() {
    let shapes = [
        Waveform::Gaussian { width_s: 1e-4 },
        Waveform::RingDown {
            frequency_hz: 2740.0,
            width_s: 0.02,
        },
        Waveform::WhiteNoise {
            frequency_hz: 2800.0,
            bandwidth_hz: 100.0,
            width_s: 0.02,
        },
    ];
    for shape in &shapes {
        let trials = trials(
            "minigrail",
            InjectionKind::Wave,
            shape,
            1000.0,
            8,
            Detail::SkyMap,
        );
        // The injected SNR counts the sixth channel too, which adds up to 2%.
        let right = |burst: &Burst, event: &Event| {
            event.is_accepted() && (event.snr / burst.snr - 1.0).abs() < 0.03
        };
        assert_eq!(share(&trials, right), 1.0, "{shape:?}");
    }
}

#[test]
fn glitches_are_rejected_as_often_as_their_geometry_allows() {
    let kicks = trials(
        "minigrail",
        InjectionKind::TransducerGlitch,
        &PAPER,
        20.0,
        80,
        Detail::Numbers,
    );
    assert!(
        share(&kicks, |_, event| event.rejection
            == Some(Rejection::TransducerGlitch))
            > 0.95
    );
    // An estimator that is told the waveform passes 14% of these when it keeps 90% of waves.
    let modes = trials(
        "minigrail",
        InjectionKind::ModeGlitch,
        &PAPER,
        55.0,
        160,
        Detail::SkyMap,
    );
    assert!(
        share(&modes, |_, event| event.sphere.as_ref().unwrap().null_p
            > 0.1)
            < 0.14 + tolerance(0.14, 160)
    );
}

#[test]
fn three_interferometers_have_honest_sky_maps() {
    let shape = Waveform::SineGaussian {
        frequency_hz: 150.0,
        width_s: 0.01,
    };
    let trials = trials(
        "H1,L1,V1",
        InjectionKind::Wave,
        &shape,
        20.0,
        108,
        Detail::SkyMap,
    );
    assert_honest_maps(&trials);
}

#[test]
fn the_fitted_strain_overlaps_the_true_one() {
    let detector = Detector::load("minigrail").unwrap();
    // In the modes, where the strain does not depend on the frame of either direction.
    let modes = |direction: Direction, [plus, cross]: [C64; 2]| {
        let mut patterns = [[0.0; 2]; 5];
        detector.patterns(direction, &mut patterns);
        Vector5::from(patterns.map(|f| f[0] * plus + f[1] * cross))
    };
    let overlap = |(burst, event): &(Burst, Option<Event>)| {
        let event = event.as_ref().unwrap();
        let fitted = event.waveform.as_ref().unwrap();
        let transform = |series: &[f64], f_hz: f64| {
            let turn = C64::cis(-TAU * f_hz / fitted.rate_hz);
            series.iter().rfold(C64::ZERO, |sum, h| sum * turn + h)
                * C64::cis(-TAU * f_hz * (fitted.start - burst.time))
        };
        let (mut shared, mut true_energy, mut fitted_energy) = (0.0, 0.0, 0.0);
        for f_hz in (2809..=2841).map(f64::from) {
            let truth = modes(burst.direction.unwrap(), burst.polarisations(f_hz));
            let fit = modes(
                event.direction,
                [&fitted.plus, &fitted.cross].map(|h| transform(h, f_hz)),
            );
            shared += truth.dotc(&fit).re;
            true_energy += truth.norm_squared();
            fitted_energy += fit.norm_squared();
        }
        // Strain outside these frequencies counts against the fit.
        let whole_energy = 0.5 * (event.hrss * fitted.rate_hz).powi(2) * 16.0 * PI / 15.0;
        shared / (true_energy * whole_energy.max(fitted_energy)).sqrt()
    };
    let trials = trials(
        "minigrail",
        InjectionKind::Wave,
        &PAPER,
        30.0,
        1000,
        Detail::Everything,
    );
    let mean = trials.iter().map(overlap).sum::<f64>() / trials.len() as f64;
    println!("mean overlap: {mean:.4}");
    assert!(mean > 0.97);
}
