//! Whether loud bursts' 90% regions and bands hold the truth.

use std::f64::consts::PI;
use std::ops::Range;

use super::*;

/// Runs `config` on `wave.csv`: a quarter of a second of the h₊ and h× that `strain` gives for a sample's
/// number and its time from the middle.
fn campaign_of_wave(config: &str, strain: impl Fn(f64, f64) -> [f64; 2]) -> TempDir {
    let dir = folder_with(&format!(
        "{config}\nname = 'loud'\nwaveform = 'file'\nfile = 'wave.csv'"
    ));
    let row = |sample: u8| {
        let time_s = f64::from(sample) / 1024.0 - 0.125;
        let [plus, cross] = strain(f64::from(sample), time_s).map(|h| 1e-21 * h);
        format!("{time_s},{plus:e},{cross:e}\n")
    };
    let rows: String = (0..=255).map(row).collect();
    common::write(dir.path(), "wave.csv", format!("time,hplus,hcross\n{rows}"));
    run(dir.path(), &format!("{ON_CPU} --no-report --out out"));
    dir
}

/// How many trials' regions of this credible `level` hold the truth.
fn held(dir: &TempDir, level: f64) -> usize {
    let levels = column(&rows(dir, "out/trials.csv", ""), "credible_level");
    levels.iter().filter(|&&own| own < level).count()
}

#[track_caller]
fn assert_regions_hold(dir: &TempDir, level: f64, least: usize) {
    let held = held(dir, level);
    assert!(held >= least, "only {held} hold the truth");
}

#[track_caller]
fn assert_band_holds(dir: &TempDir, shares: Range<f64>) {
    let share = value(dir, "out/reconstruction.csv", "", "band_90_coverage");
    assert!(shares.contains(&share), "{share}");
}

/// Of 16 maps, 14.4 are expected to hold the truth, and fewer than 11 have a chance of 0.3%. The
/// envelope's own posterior holds an eighth.
#[test]
fn maps_and_bands_hold_loud_noise_bursts_in_two_detectors() {
    let dir = campaign(
        "detector = 'H1,L1'\ntrials = 16\n[search]\nband_hz = [64, 256]\n[[population]]\nname = 'loud'\n\
         waveform = 'white-noise'\nfrequency = 150\nbandwidth = 100\nwidth = 0.05\nsnr = [700]",
    );
    assert_regions_hold(&dir, 0.9, 11);
    let of = |name: &str| value(&dir, "out/reconstruction.csv", "", name);
    let [area, overlap] = ["area_90_median", "overlap_mean"].map(of);
    assert!(area < 800.0 && overlap > 0.995, "{area} {overlap}");
    assert_band_holds(&dir, 0.8..0.96);
}

/// One trial's share scatters by 0.2. Most of the error lies where the band fades in, and the
/// envelope's own posterior holds half.
#[test]
fn bands_hold_loud_mergers_that_begin_below_the_searched_frequencies() {
    let dir = campaign(
        "detector = 'H1,L1'\ntrials = 12\n[search]\nband_hz = [32, 400]\n[[population]]\nname = 'loud'\n\
         waveform = 'chirp'\nmass_1 = 20\nmass_2 = 10\nsnr = [1000]",
    );
    assert_band_holds(&dir, 0.74..0.99);
}

/// One trial's share scatters by 0.2. An outline that must peak within the band holds two thirds.
#[test]
fn a_spheres_band_holds_a_loud_pulse_that_fills_its_frequencies() {
    let dir = campaign(
        "detector = 'minigrail'\ntrials = 100\n[[population]]\nname = 'pulse'\n\
         waveform = 'gaussian'\nwidth = 0.0001\nsnr = [1000]",
    );
    assert_band_holds(&dir, 0.76..0.96);
}

/// The fringes of a narrow band cross in thousands of peaks. On the right one, a fit of 200 numbers has
/// the overlap 1 − 200/(2 · 900²). Of 60 maps, fewer than 48 hold the truth with a chance of 0.6%.
#[test]
fn three_detectors_find_the_fringe_of_a_loud_ring_down() {
    let dir = campaign(
        "detector = 'H1,L1,V1'\ntrials = 60\n[search]\nband_hz = [32, 600]\n[[population]]\nname = 'loud'\n\
         waveform = 'ring-down'\nfrequency = { min = 300, max = 550 }\nwidth = 0.005\nellipticity = 'random'\nsnr = [900]",
    );
    let overlaps = column(&rows(&dir, "out/trials.csv", ""), "overlap");
    assert!(
        overlaps.iter().all(|&overlap| overlap > 0.9998),
        "{overlaps:?}"
    );
    assert_regions_hold(&dir, 0.9, 48);
}

/// Of 40 maps, 36 are expected to hold the truth, and fewer than 30 have a chance of 0.15%. Maps that
/// take the burst as unpolarised hold two thirds.
#[test]
fn maps_hold_a_loud_partly_polarised_burst_in_three_detectors() {
    let config = "detector = 'H1,L1,V1'\ntrials = 40\n[search]\nband_hz = [32, 400]\n[[population]]\nsnr = [300]";
    let dir = campaign_of_wave(config, |k, time_s| {
        let size = (4.0 * PI * time_s).cos() / (1.0 + (time_s / 0.01).powi(2));
        let tone = |rate: f64, drift: f64| size * ((rate + drift * k) * k).sin();
        [
            tone(0.35, 0.002) + tone(1.9, -0.0015),
            0.3 * tone(1.1, 0.001),
        ]
    });
    assert_regions_hold(&dir, 0.9, 30);
    assert!(value(&dir, "out/reconstruction.csv", "", "area_90_median") < 0.3);
}

/// A wrong direction sometimes takes up the whole drift, so the 99% regions miss about 7 in 100. More
/// than 14 have a chance of 0.4%. Those of a fixed polarisation miss a quarter.
#[test]
fn maps_hold_a_chirp_whose_polarisation_turns() {
    let config = "detector = 'H1,L1,V1'\ntrials = 100\n[search]\nband_hz = [32, 400]\n[[population]]\nsnr = [1000]";
    let dir = campaign_of_wave(config, |_, time_s| {
        let size = (-0.5 * (time_s / 0.01).powi(2)).exp();
        let (cross, plus) = (2.0 * PI * (150.0 + 2000.0 * time_s) * time_s).sin_cos();
        let (sin, cos) = (5.0 * time_s).sin_cos();
        [
            plus * cos - 0.6 * cross * sin,
            plus * sin + 0.6 * cross * cos,
        ]
        .map(|h| size * h)
    });
    assert_regions_hold(&dir, 0.99, 86);
    assert!(value(&dir, "out/reconstruction.csv", "", "area_90_median") < 0.02);
}

/// If its polarisation were let drift, a twentieth would be placed on a wrong ring.
#[test]
fn no_map_rules_out_the_source_of_a_noise_burst() {
    let dir = campaign(
        "detector = 'H1,L1'\ntrials = 150\n[search]\nband_hz = [32, 400]\n[[population]]\nname = 'noise'\n\
         waveform = 'white-noise'\nfrequency = 150\nbandwidth = 100\nwidth = 0.1\nsnr = [21]",
    );
    assert!(held(&dir, 0.9999) + 1 >= held(&dir, f64::INFINITY));
    assert_regions_hold(&dir, 0.9, 123);
}

/// Of 200 maps, fewer than 169 hold the truth with a chance of 0.5%. With no allowance for the sudden
/// start, about 160 do.
#[test]
fn maps_hold_a_loud_short_ring_down_in_two_detectors() {
    let dir = campaign(
        "detector = 'H1,L1'\ntrials = 200\n[search]\nband_hz = [32, 600]\n[[population]]\nname = 'loud'\n\
         waveform = 'ring-down'\nfrequency = { min = 300, max = 550 }\nwidth = 0.005\nellipticity = 'random'\nsnr = [900]",
    );
    assert_regions_hold(&dir, 0.9, 169);
}

/// A sphere measures no delay, so a burst's shape hardly changes how well it is placed. The median of
/// 100 areas is good to 5%. A network's widening would make the ratio 1.7.
#[test]
fn a_sphere_places_a_loud_ring_down_as_well_as_a_sine_gaussian() {
    let population = |shape: &str| {
        format!(
            "[[population]]\nname = '{shape}'\nwaveform = '{shape}'\nwidth = 0.02\n\
             frequency = {{ min = 2600, max = 3030 }}\nellipticity = 'random'\nsnr = [1000]\n"
        )
    };
    let shapes = ["ring-down", "sine-gaussian"];
    let populations = shapes.map(population).concat();
    let dir = campaign(&format!(
        "detector = 'minigrail'\ntrials = 100\n{populations}"
    ));
    let area = |shape| {
        value(
            &dir,
            "out/reconstruction.csv",
            &format!("population={shape}"),
            "area_90_median",
        )
    };
    let [ringing, smooth] = shapes.map(area);
    assert!(
        (0.9..1.35).contains(&(ringing / smooth)),
        "{ringing} {smooth}"
    );
}

/// One trial's share scatters by 0.2. Without an error where the band fades in, it is 0.77.
#[test]
fn bands_hold_a_loud_burst_that_peaks_below_the_searched_frequencies() {
    let dir = campaign(
        "detector = 'H1,L1'\ntrials = 40\n[search]\nband_hz = [32, 600]\n[[population]]\nname = 'loud'\n\
         waveform = 'ring-down'\nfrequency = 20\nwidth = 0.02\nsnr = [1000]",
    );
    assert_band_holds(&dir, 0.82..0.98);
}
