//! Whether loud bursts' 90% regions and bands hold the truth.

use std::f64::consts::PI;

use super::*;

/// Of 16 maps, 14.4 are expected to hold the truth, and fewer than 11 have a chance of 0.3%. The
/// envelope's own posterior holds an eighth.
#[test]
fn maps_and_bands_hold_loud_noise_bursts_in_two_detectors() {
    let dir = campaign(
        "detector = 'H1,L1'\ntrials = 16\n[search]\nband_hz = [64, 256]\n[[population]]\nname = 'loud'\n\
         waveform = 'white-noise'\nfrequency = 150\nbandwidth = 100\nwidth = 0.05\nsnr = [700]",
    );
    let levels = column(&rows(&dir, "out/trials.csv", ""), "credible_level");
    assert!(
        levels.iter().filter(|&&level| level < 0.9).count() >= 11,
        "{levels:?}"
    );
    let of = |name: &str| value(&dir, "out/reconstruction.csv", "", name);
    let [area, band, overlap] = ["area_90_median", "band_90_coverage", "overlap_mean"].map(of);
    assert!(area < 800.0 && overlap > 0.995, "{area} {overlap}");
    assert!((0.8..0.96).contains(&band), "{band}");
}

/// One trial's share scatters by 0.2. Most of the error lies where the band fades in, and the
/// envelope's own posterior holds half.
#[test]
fn bands_hold_loud_mergers_that_begin_below_the_searched_frequencies() {
    let dir = campaign(
        "detector = 'H1,L1'\ntrials = 12\n[search]\nband_hz = [32, 400]\n[[population]]\nname = 'loud'\n\
         waveform = 'chirp'\nmass_1 = 20\nmass_2 = 10\nsnr = [1000]",
    );
    let band = value(&dir, "out/reconstruction.csv", "", "band_90_coverage");
    assert!((0.74..0.99).contains(&band), "{band}");
}

/// One trial's share scatters by 0.2. An outline that must peak within the band holds two thirds.
#[test]
fn a_spheres_band_holds_a_loud_pulse_that_fills_its_frequencies() {
    let dir = campaign(
        "detector = 'minigrail'\ntrials = 100\n[[population]]\nname = 'pulse'\n\
         waveform = 'gaussian'\nwidth = 0.0001\nsnr = [1000]",
    );
    let band = value(&dir, "out/reconstruction.csv", "", "band_90_coverage");
    assert!((0.76..0.96).contains(&band), "{band}");
}

/// The fringes of a narrow band cross in thousands of peaks. On the right one, a fit of 200 numbers has
/// the overlap 1 − 200/(2 · 900²). Of 60 maps, fewer than 48 hold the truth with a chance of 0.6%.
#[test]
fn three_detectors_find_the_fringe_of_a_loud_ring_down() {
    let dir = campaign(
        "detector = 'H1,L1,V1'\ntrials = 60\n[search]\nband_hz = [32, 600]\n[[population]]\nname = 'loud'\n\
         waveform = 'ring-down'\nfrequency = { min = 300, max = 550 }\nwidth = 0.005\nellipticity = 'random'\nsnr = [900]",
    );
    let trials = rows(&dir, "out/trials.csv", "");
    let [levels, overlaps] = ["credible_level", "overlap"].map(|name| column(&trials, name));
    assert!(
        overlaps.iter().all(|&overlap| overlap > 0.9998),
        "{overlaps:?}"
    );
    assert!(
        levels.iter().filter(|&&level| level < 0.9).count() >= 48,
        "{levels:?}"
    );
}

/// Of 40 maps, 36 are expected to hold the truth, and fewer than 30 have a chance of 0.15%. Maps that
/// take the burst as unpolarised hold two thirds.
#[test]
fn maps_hold_a_loud_partly_polarised_burst_in_three_detectors() {
    let dir = folder_with(
        "detector = 'H1,L1,V1'\ntrials = 40\n[search]\nband_hz = [32, 400]\n[[population]]\n\
         name = 'loud'\nwaveform = 'file'\nfile = 'wave.csv'\nsnr = [300]",
    );
    let row = |sample: u8| {
        let (k, time_s) = (f64::from(sample), f64::from(sample) / 1024.0 - 0.125);
        let size = 1e-21 * (4.0 * PI * time_s).cos() / (1.0 + (time_s / 0.01).powi(2));
        let tone = |rate: f64, drift: f64| size * ((rate + drift * k) * k).sin();
        let (plus, cross) = (
            tone(0.35, 0.002) + tone(1.9, -0.0015),
            0.3 * tone(1.1, 0.001),
        );
        format!("{time_s},{plus:e},{cross:e}\n")
    };
    let rows_text: String = (0..=255).map(row).collect();
    common::write(
        dir.path(),
        "wave.csv",
        format!("time,hplus,hcross\n{rows_text}"),
    );
    run(dir.path(), &format!("{ON_CPU} --no-report --out out"));
    let levels = column(&rows(&dir, "out/trials.csv", ""), "credible_level");
    let held = levels.iter().filter(|&&level| level < 0.9).count();
    assert!(held >= 30, "{levels:?}");
    assert!(value(&dir, "out/reconstruction.csv", "", "area_90_median") < 0.3);
}
