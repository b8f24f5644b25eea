//! What burst papers report: ranges, limits on rates, calibration errors and high frequencies.

use std::f64::consts::PI;

use super::common::assert_says;
use super::*;

const QUICK: &str = "methods = ['scalar']\nsky_maps = false\n";

#[test]
fn a_ladder_and_a_volume_of_sources_give_one_range() {
    let config = |reach: &str| {
        format!(
            "{QUICK}background_s = 120\n[reach]\n{reach}\n\
             {WAVES}trials = 40\nhrss = [6e-22, 9e-22, 1.2e-21, 1.5e-21, 2e-21, 3e-21]\n\
             {}trials = 600\nin_volume = true\nhrss = [5e-22]",
            WAVES.replace("waves", "volume")
        )
    };
    let dir = campaign(&config("energy = 1e-6\nobserved_years = 2"));
    let of = |population: &str, name: &str| {
        value(
            &dir,
            "out/reach.csv",
            &format!("population={population}"),
            name,
        )
    };
    let [ladder, volume] =
        ["waves", "volume"].map(|name| [of(name, "range_mpc"), of(name, "range_mpc_error")]);
    assert!(
        (ladder[0] - volume[0]).abs() < 3.5 * ladder[1].hypot(volume[1]),
        "{ladder:?} {volume:?}"
    );
    assert!(volume[1] < 0.1 * volume[0]);
    // E = π²c³D²f²hrss²/G, in SI units.
    let distance_m = 3.0857e22 * of("waves", "distance_50_mpc");
    let joules = 4.037e35 * (PI * distance_m * 2825.0 * of("waves", "hrss_50")).powi(2);
    assert!((joules / 1.787e41 - 1.0).abs() < 1e-3, "{joules}");
    let expected =
        of("waves", "rate_limit_per_mpc3_year") * 2.0 * 4.0 / 3.0 * PI * ladder[0].powi(3);
    assert!((expected - 10_f64.ln()).abs() < 1e-3);

    // Other assumptions need no new trials.
    let again = |reach: &str| {
        fs::write(dir.path().join("c.toml"), config(reach)).unwrap();
        run(dir.path(), &format!("{ON_CPU} --out out"))
    };
    let strict = of("waves", "hrss_50");
    assert_says(&again("false_alarm_rate = 0.02"), "50%: above the ladder");
    assert!(of("waves", "hrss_50") < strict);
    let loudest = "amplitude=3e-21 ranking=statistic false_alarm_rate=0.02";
    let [limit, share] =
        ["rate_limit_per_year", "efficiency"].map(|name| value(&dir, "out/roc.csv", loudest, name));
    assert!((limit * share - 10_f64.ln()).abs() < 1e-4);
    assert_says(
        &again("false_alarm_rate = 1e-6"),
        "cannot measure the chosen",
    );
}

#[test]
fn calibration_errors_scatter_the_amplitude_and_leak_into_the_null_stream() {
    let population =
        |name: &str, keys: &str| format!("{}snr = [200]\n{keys}\n", WAVES.replace("waves", name));
    let dir = campaign(&format!(
        "{QUICK}trials = 16\n{}{}{}",
        population("right", ""),
        population("gains", "calibration_amplitude = 0.2"),
        population("phases", "calibration_phase = 0.2")
    ));
    let of = |name: &str, key: &str| {
        column(
            &rows(&dir, "out/trials.csv", &format!("population={name}")),
            key,
        )
    };
    let scatter = |name: &str| {
        let squares: Vec<f64> = of(name, "snr")
            .iter()
            .map(|snr| (snr / 200.0).ln().powi(2))
            .collect();
        mean(&squares).sqrt()
    };
    assert!(scatter("right") < 0.03 && (0.05..0.3).contains(&scatter("gains")));
    let vetoed = |name: &str| of(name, "null_p").iter().filter(|&&p| p < 0.02).count();
    assert!(vetoed("right") <= 2 && vetoed("gains") >= 4 && vetoed("phases") >= 4);
}

/// Pixels of 4 ms, the shortest below 1024 Hz, hold too little of such a burst.
#[test]
fn a_network_finds_a_short_burst_at_two_kilohertz() {
    let dir = campaign(
        "detector = 'H1,L1'\ntrials = 16\nsky_maps = false\nfloor_margin = 0\n[search]\nband_hz = [992, 3072]\n\
         [[population]]\nname = 'short'\nfrequency = 2000\nq = 3\nellipticity = 1\ntheta = 0.87\nphi = 4.47\nsnr = [9.5]",
    );
    assert!(value(&dir, "out/efficiency.csv", "stage=accepted", "found") >= 13.0);
}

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
