//! Bursts that fill many pixels.

use super::*;
use crate::StrainSeries;
use crate::sky::healpix;

fn white_noise(frequency_hz: f64, width_s: f64) -> Waveform {
    Waveform::WhiteNoise {
        frequency_hz,
        bandwidth_hz: 100.0,
        width_s,
    }
}

fn mean_snr_ratio(trials: &[(Burst, Option<Event>)]) -> f64 {
    let ratio = |(burst, event): &(Burst, Option<Event>)| event.as_ref().unwrap().snr / burst.snr;
    trials.iter().map(ratio).sum::<f64>() / trials.len() as f64
}

#[test]
fn noise_bursts_keep_their_snr_and_have_honest_maps_and_vetoes() {
    for (detector, frequency_hz) in [("minigrail", 2850.0), ("H1,L1", 150.0), ("H1,L1,V1", 150.0)] {
        let shape = white_noise(frequency_hz, 0.1);
        let trials = trials(
            detector,
            InjectionKind::Wave,
            &shape,
            22.0,
            100,
            Detail::SkyMap,
        );
        assert!((mean_snr_ratio(&trials) - 1.0).abs() < 0.06, "{detector}");
        assert_honest_maps(&trials);
        assert!(share(&trials, |_, event| event.is_accepted()) > 0.93 - tolerance(0.93, 100));
        if detector == "minigrail" {
            let low = share(&trials, |_, event| {
                event.sphere.as_ref().unwrap().null_p < 0.5
            });
            assert!((low - 0.5).abs() < tolerance(0.5, 100), "{low}");
        }
    }
}

/// Time slides make no maps, and must be held to the same tests as the data.
#[test]
fn a_map_changes_no_statistic_and_no_verdict() {
    let judged = |detail: Detail| {
        let shape = white_noise(150.0, 0.05);
        let each = trials("H1,L1", InjectionKind::Wave, &shape, 60.0, 18, detail).into_iter();
        let tests = |event: Event| {
            (
                event.statistic,
                event.rejection,
                event.network.unwrap().correlation,
            )
        };
        Vec::from_iter(each.map(|(_, event)| tests(event.unwrap())))
    };
    assert_eq!(judged(Detail::Numbers), judged(Detail::SkyMap));
}

/// Such as a core's bounce. Its ring is thin, and an even prior on polarisation would misplace it.
#[test]
fn loud_linear_pulses_have_honest_maps_in_two_detectors() {
    let sample = |k: i16| {
        let time_s = f64::from(k) / 4096.0;
        [
            (-(time_s / 0.001).powi(2)).exp() * (TAU * 500.0 * time_s).sin(),
            0.0,
        ]
    };
    let pulse = StrainSeries::new(4096.0, &Vec::from_iter((-64..64).map(sample)));
    let pulse = Waveform::Series(pulse.unwrap());
    let trials = trials(
        "H1,L1",
        InjectionKind::Wave,
        &pulse,
        400.0,
        100,
        Detail::SkyMap,
    );
    let held = share(&trials, covered(0.9));
    assert!(held > 0.9 - tolerance(0.9, trials.len()), "{held}");
}

#[test]
fn a_burst_of_many_seconds_is_found_though_no_pixel_stands_out() {
    let trials = trials(
        "minigrail",
        InjectionKind::Wave,
        &white_noise(2850.0, 1.5),
        28.0,
        8,
        Detail::Numbers,
    );
    assert!((mean_snr_ratio(&trials) - 1.0).abs() < 0.1);
    // The power's standard deviation in time is the width over √2.
    let whole = |_: &Burst, event: &Event| {
        (event.duration_s / 1.06 - 1.0).abs() < 0.35 && event.atoms > 100
    };
    assert_eq!(share(&trials, whole), 1.0);
    assert!(share(&trials, |_, event| event.peak_pixel < 45.0) > 0.5);
}

/// Newton's inspiral, in the time domain, from 30 to 250 Hz.
fn inspiral(chirp_mass: f64) -> Waveform {
    let mass_s = chirp_mass * 4.9255e-6;
    let before_s = |f_hz: f64| 5.0 / 256.0 * mass_s.powf(-5.0 / 3.0) * (PI * f_hz).powf(-8.0 / 3.0);
    let (first_s, last_s) = (before_s(30.0), before_s(250.0));
    let sample = |index: u32| {
        let left_s = first_s - f64::from(index) / 2048.0;
        let taper = (5.0 * (first_s - left_s))
            .min(200.0 * (left_s - last_s))
            .min(1.0);
        let strain = C64::from_polar(
            taper * left_s.powf(-0.25),
            2.0 * (left_s / (5.0 * mass_s)).powf(0.625),
        );
        [strain.re, strain.im]
    };
    let samples: Vec<_> = (0..((first_s - last_s) * 2048.0) as u32)
        .map(sample)
        .collect();
    Waveform::Series(StrainSeries::new(2048.0, &samples).unwrap())
}

#[test]
fn an_inspiral_is_one_event_with_its_chirp_mass() {
    let trials = trials(
        "H1,L1",
        InjectionKind::Wave,
        &inspiral(10.0),
        16.0,
        22,
        Detail::Numbers,
    );
    assert!((mean_snr_ratio(&trials) - 1.0).abs() < 0.08);
    // The tracks have higher orders, which this wave lacks.
    let right = |_: &Burst, event: &Event| {
        event
            .chirp_mass
            .is_some_and(|mass| (mass / 10.0 - 1.0).abs() < 0.1)
    };
    assert_eq!(share(&trials, right), 1.0);
}

#[test]
fn the_direction_is_the_densest_pixel_of_the_stored_map() {
    let detector = Detector::load("H1,L1").unwrap();
    for (_, event) in trials(
        "H1,L1",
        InjectionKind::Wave,
        &white_noise(150.0, 0.02),
        15.0,
        18,
        Detail::Everything,
    ) {
        let event = event.unwrap();
        let (map, (ra, dec)) = (
            event.sky_map.unwrap(),
            detector.equatorial(event.direction, event.time).unwrap(),
        );
        let pixels: Vec<f64> = map.probabilities().into_iter().map(f64::from).collect();
        let densest = healpix::centre(
            map.nside().ilog2() as u8,
            crate::statistics::highest(&pixels) as u64,
        );
        assert!(
            densest.angle_to(Direction {
                theta: 0.5 * PI - dec,
                phi: ra
            }) < 1.5 / f64::from(map.nside())
        );
    }
}

#[test]
fn the_error_band_is_the_scatter_of_the_strain() {
    let trials = trials(
        "minigrail",
        InjectionKind::Wave,
        &white_noise(2850.0, 0.05),
        60.0,
        24,
        Detail::Everything,
    );
    let detector = Detector::load("minigrail").unwrap();
    let (mut missed, mut stated) = (0.0, 0.0);
    for (burst, event) in &trials {
        let event = event.as_ref().unwrap();
        let fitted = event.waveform.as_ref().unwrap();
        let patterns = [burst.direction.unwrap(), event.direction].map(|direction| {
            let mut patterns = [[0.0; 2]; 5];
            detector.patterns(direction, &mut patterns);
            patterns
        });
        // The true polarisations, in the frame of the event's direction.
        let turned = |i: usize, j: usize| {
            (0..5)
                .map(|c| patterns[1][c][i] * patterns[0][c][j])
                .sum::<f64>()
                * 15.0
                / (16.0 * PI)
        };
        let spectrum: Vec<_> = (2760..2940)
            .map(f64::from)
            .map(|f_hz| (f_hz, burst.polarisations(f_hz)))
            .collect();
        for index in (0..fitted.plus.len()).step_by(23) {
            let time_s = fitted.start - burst.time + index as f64 / fitted.rate_hz;
            if time_s.abs() > 0.07 {
                continue;
            }
            for (i, (strain, error)) in [
                (&fitted.plus, &fitted.plus_error),
                (&fitted.cross, &fitted.cross_error),
            ]
            .into_iter()
            .enumerate()
            {
                let term = |(f_hz, h): &(f64, [C64; 2])| {
                    2.0 * ((h[0] * turned(i, 0) + h[1] * turned(i, 1))
                        * C64::cis(TAU * f_hz * time_s))
                    .re
                };
                missed += (strain[index] - spectrum.iter().map(term).sum::<f64>()).powi(2);
                stated += error[index].powi(2);
            }
        }
    }
    assert!(
        ((missed / stated).sqrt() - 1.0).abs() < 0.25,
        "{}",
        (missed / stated).sqrt()
    );
}
