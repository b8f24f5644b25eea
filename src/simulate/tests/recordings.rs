use rustfft::FftPlanner;

use super::*;
use crate::Silent;
use crate::simulate::stream::{Response, Stream};

fn run(detector: &Detector, duration_s: f64, noise: bool, rows: &str) -> SimulatedRecording {
    let settings = SimulationSettings {
        noise,
        injections: table(&format!(
            "time,kind,waveform,frequency,bandwidth,width,snr,psi,ellipticity\n{rows}"
        ))
        .unwrap(),
        ..SimulationSettings::new(duration_s)
    };
    simulate(detector, &settings, &Silent).unwrap()
}

fn samples(recording: &SimulatedRecording) -> Vec<&[f64]> {
    recording
        .channels
        .iter()
        .map(|(_, c)| c.as_slice())
        .collect()
}

/// Transforms each entry of a sequence of vectors, unitarily.
fn transform(vectors: &[DVector<C64>], direction: rustfft::FftDirection) -> Vec<DVector<C64>> {
    let (length, mut result) = (vectors.len(), vectors.to_vec());
    let fft = FftPlanner::new().plan_fft(length, direction);
    for entry in 0..vectors[0].len() {
        let mut series: Vec<C64> = vectors.iter().map(|vector| vector[entry]).collect();
        fft.process(&mut series);
        for (vector, value) in result.iter_mut().zip(series) {
            vector[entry] = value / (length as f64).sqrt();
        }
    }
    result
}

const BASEBAND_HZ: usize = 2304;

/// The middle half, in time, of the band from 2304 to 3328 Hz, which is flat from 2560 to 3072 Hz.
/// The rest holds the ends of the window, where the lines are cut off and do not cancel.
fn middle(seconds: usize, value: impl Fn(usize, f64) -> DVector<C64>) -> Vec<DVector<C64>> {
    let length = 1024 * seconds;
    let tapered = |n: usize| {
        let bin = BASEBAND_HZ * seconds + n;
        value(bin, bin as f64 / seconds as f64).scale(flat_top(n, length))
    };
    let band: Vec<_> = (0..length).map(tapered).collect();
    transform(&band, rustfft::FftDirection::Inverse)[length / 4..3 * length / 4].to_vec()
}

/// Asserts that `vectors`, of which `share` are independent, have the covariance `scale` times 1.
fn assert_white(vectors: &[DVector<C64>], scale: f64, share: f64, what: &str) {
    let size = vectors[0].len();
    let mut error = -DMatrix::<C64>::identity(size, size);
    for vector in vectors {
        error += (vector * vector.adjoint()).unscale(scale * vectors.len() as f64);
    }
    let sigmas = error.camax() * (share * vectors.len() as f64).sqrt();
    assert!(sigmas < 4.5, "{what}: {sigmas} sigma, {error:.3}");
}

#[test]
fn the_poles_and_residues_add_up_to_the_response() {
    for name in ["minigrail", "tiga"] {
        let detector = Detector::load(name).unwrap();
        let sphere = detector.modelled_sphere();
        let resonances = sphere.resonances().unwrap();
        let peaks_hz = resonances.iter().map(|line| line.pole.im / TAU);
        for f_hz in peaks_hz.filter(|&f| f < 3500.0).chain([2600.0, 2825.0]) {
            let term = |pole: C64| (C64::new(0.0, TAU * f_hz) - pole).inv();
            let mut error = sphere.source_gains(f_hz);
            // The SQUID's noises also reach the currents directly, without any pole.
            let resonant = sphere.sources() - 12;
            let size = error.columns(0, resonant).norm();
            for line in &resonances {
                let residue = &line.currents * line.drives.transpose();
                error -= &residue * term(line.pole) + residue.conjugate() * term(line.pole.conj());
            }
            let error = error.columns(0, resonant).norm() / size;
            assert!(error < 1e-6, "{name} at {f_hz} Hz: {error}");
        }
    }
}

#[test]
fn cross_spectra_of_the_currents_match_the_model() {
    let detector = Detector::load("minigrail").unwrap();
    let sphere = detector.modelled_sphere();
    let data = spectra(&samples(&run(&detector, 32.0, true, "")), 8192.0, flat_top);
    let seen_s = (0..1024).map(|n| flat_top(n, 1024).powi(2)).sum::<f64>() / 32.0;
    for band_hz in [10..110, 2500..2600, 2765..2785, 3000..3100, 3700..3800] {
        let whiten = |bin: usize| {
            let root = sphere
                .current_noise(bin as f64 / 32.0)
                .cholesky()
                .unwrap()
                .unpack();
            root.solve_lower_triangular(&data[bin]).unwrap()
        };
        let white: Vec<_> = (32 * band_hz.start..32 * band_hz.end).map(whiten).collect();
        assert_white(&white, seen_s, 0.7, &format!("{band_hz:?} Hz"));
    }
}

#[test]
fn whitened_noise_has_unit_covariance_even_at_the_lines() {
    for name in ["minigrail", "tiga"] {
        let detector = Detector::load(name).unwrap();
        let sphere = detector.modelled_sphere();
        let data = spectra(&samples(&run(&detector, 16.0, true, "")), 8192.0, flat_top);
        let series = middle(16, |bin, f_hz| &whiteners(sphere, f_hz)[0] * &data[bin]);
        let white = transform(&series, rustfft::FftDirection::Forward);
        assert_white(&white[8 * 256..8 * 768], 16.0, 1.0, name);
        let peaks_hz = sphere
            .resonances()
            .unwrap()
            .into_iter()
            .map(|l| l.pole.im / TAU);
        for peak_hz in peaks_hz.filter(|&f| f < 3072.0) {
            let bin = (8.0 * (peak_hz - BASEBAND_HZ as f64)) as usize;
            assert_white(
                &white[bin - 7..bin + 9],
                16.0,
                1.0,
                &format!("{peak_hz} Hz"),
            );
        }
    }
}

/// The lines hold nearly all of the variance, and would take minutes to build it up.
#[test]
fn the_first_samples_have_the_full_variance() {
    let detector = Detector::load("minigrail").unwrap();
    let sphere = detector.modelled_sphere();
    let poles = sphere.resonances().unwrap();
    let (mut f_hz, mut variance) = (0.0, 0.0);
    while f_hz < 3950.0 {
        let distances = poles
            .iter()
            .map(|line| (line.pole / TAU - C64::I * f_hz).norm());
        let step_hz = 0.05 * distances.fold(f64::INFINITY, f64::min);
        variance += 2.0 * step_hz * sphere.current_noise(f_hz + step_hz / 2.0).trace().re;
        f_hz += step_hz;
    }
    let response = Response::new(&detector.members()[0], 8192.0).unwrap();
    let mean_square = |seed| {
        let currents = Stream::new(&response, 0, START, Some(seed), &[]).take(1024);
        currents.iter().flatten().map(|x| x * x).sum::<f64>() / 1024.0
    };
    let ratio = (0..100).map(mean_square).sum::<f64>() / 100.0 / variance;
    // At least six lines share the energy, each exponentially distributed: 4 sigma is 0.16.
    assert!((ratio - 1.0).abs() < 0.16, "{ratio}");
}

#[test]
fn unmixing_gives_back_what_was_injected() {
    let rows = "1.5,gw,,2825,,0.03,30,0.4,0.5\n1.8,gw,ring-down,2735,,0.02,30,1,-1
        2,gw,white-noise,2900,200,0.02,30\n2.2,gw,gaussian,,,1e-4,30
        2.4,mode-glitch,,2870,,0.01,30\n2.6,transducer-glitch,,2825,,0.03,30";
    for changes in [
        "base = 'minigrail'",
        "base = 'tiga'",
        "base = 'tiga'\nwithout = ['transducers.0']\nmodes.quadrupole.quality_factor = 1e10",
        "base = 'tiga'\ntransducers = { all.quality_factor = 100, 1.resistance_ohm = 1e6 }",
    ] {
        let detector = crate::detector::tests::from_text(changes).unwrap();
        let sphere = detector.modelled_sphere();
        let recording = run(&detector, 4.0, false, rows);
        let data = spectra(&samples(&recording), 8192.0, flat_top);
        let spectrum = |burst| expected(burst, &detector, START, 0.25, data.len());
        let injected: Vec<_> = recording.bursts.iter().map(spectrum).collect();
        let residual = middle(4, |bin, f_hz| {
            let [from_currents, from_modes] = whiteners(sphere, f_hz);
            let sum: DVector<C64> = injected.iter().map(|spectrum| &spectrum[bin]).sum();
            from_currents * &data[bin] - from_modes * sum
        });
        let snr = (0.5 * residual.iter().map(|r| r.norm_squared()).sum::<f64>()).sqrt();
        assert!(snr < 1e-3, "{changes}: what is left has an SNR of {snr}");
    }
}

#[test]
fn a_network_has_independent_noises_that_follow_their_curves() {
    let network = Detector::load("H1,L1,V1,G1").unwrap();
    let data = spectra(&samples(&run(&network, 64.0, true, "")), 4096.0, flat_top);
    let seen_s = (0..1024).map(|n| flat_top(n, 1024).powi(2)).sum::<f64>() / 16.0;
    for band_hz in [12..24, 24..64, 64..512, 1800..2040] {
        let whiten = |bin: usize| {
            let density = |m: usize| network.members()[m].strain_noise(bin as f64 / 64.0)[0];
            DVector::from_fn(4, |member, _| data[bin][member] / density(member).sqrt())
        };
        let white: Vec<_> = (64 * band_hz.start..64 * band_hz.end).map(whiten).collect();
        assert_white(&white, seen_s, 0.7, &format!("{band_hz:?} Hz"));
    }
}

#[test]
fn a_network_records_the_spectrum_of_its_injections() {
    let network = Detector::load("H1,V1").unwrap();
    let rows = "7.9,gw,,150,,0.1,30,0.4,0.5\n10.01,interferometer-glitch,gaussian,,,0.002,30";
    let recording = run(&network, 16.0, false, rows);
    let data = spectra(&samples(&recording), 4096.0, |_, _| 1.0);
    let [wave, glitch] =
        [0, 1].map(|i| expected(&recording.bursts[i], &network, START, 0.0625, data.len()));
    let (mut error, mut size) = (0.0, 0.0);
    for (bin, data) in data.iter().enumerate() {
        error += (data - &wave[bin] - &glitch[bin]).norm_squared();
        size += data.norm_squared();
    }
    assert!((error / size).sqrt() < 1e-6, "{error} of {size}");
}
