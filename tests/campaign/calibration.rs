//! Detectors that are not quite what the search assumes, and unlike ones together.

use super::common::assert_says;
use super::*;

const LOUD: &str = "[[population]]\nname = 'loud'\nellipticity = 'random'\nsnr = [100]\n";

/// How many of the trials that pass `filter` are accepted, and lie in their 90% regions.
fn accepted_and_covered(dir: &TempDir, filter: &str) -> [usize; 2] {
    let trials = rows(dir, "out/trials.csv", filter);
    let accepted = trials.iter().filter(|row| row["accepted"] == "true");
    let levels = column(&trials, "credible_level");
    [
        accepted.count(),
        levels.iter().filter(|&&level| level < 0.9).count(),
    ]
}

/// Of 20, 18 are expected, and fewer than 14 have a chance of 0.2%.
#[test]
fn stated_errors_restore_a_networks_coverage() {
    let dir = campaign(&format!(
        "detector = 'H1,L1,V1'\ntrials = 20\nscan.detector.calibration = {{ amplitude = [0, 0.1], phase_rad = [0, 0.1] }}\n\
         [search]\nband_hz = [48, 112]\n{LOUD}frequency = 80\nq = 12\ncalibration_amplitude = 0.1\ncalibration_phase = 0.1"
    ));
    let [unstated, stated] =
        ["1", "2"].map(|point| accepted_and_covered(&dir, &format!("scan_point={point}")));
    assert!(
        unstated[1] <= 10 && stated[1] >= 14,
        "{unstated:?} {stated:?}"
    );
}

/// Errors so large are not quite linear, and 84% are covered. Fewer than 27 of 40 have a chance of 0.3%.
#[test]
fn a_spheres_stated_errors_allow_for_its_true_values() {
    let dir = campaign(&format!(
        "trials = 40\nroute = 'band'\n\
         [detector]\nbase = 'minigrail'\ncalibration.parameters = ['transducers.0.theta_deg', 'transducers.4.gain']\n\
         [true_detector]\ntransducers = {{ 0.theta_deg = 38.4, 4.gain = 1.03 }}\n\
         [scan]\ndetector.calibration.errors = [[0, 0], [1, 0.03]]\n\
         [search]\nband_hz = [2784, 2880]\ncalibration_uncertainty = 0\n{LOUD}frequency = 2825\nwidth = 0.03"
    ));
    let [unstated, stated] =
        ["1", "2"].map(|point| accepted_and_covered(&dir, &format!("scan_point={point}")));
    assert!(unstated[0] <= 22 && unstated[1] <= 22, "{unstated:?}");
    assert!(stated[0] >= 35 && stated[1] >= 27, "{stated:?}");
}

#[test]
fn a_true_detector_sets_the_amplitude_and_belongs_to_the_campaign() {
    let config = |gain: f64| {
        format!(
            "trials = 4\nroute = 'band'\nsky_maps = false\ntrue_detector.transducers.all.gain = {gain}\n\
             [search]\nband_hz = [2784, 2880]\n{WAVES}snr = [50]"
        )
    };
    let dir = campaign(&config(1.5));
    let ratio = value(&dir, "out/reconstruction.csv", "", "hrss_ratio_mean");
    assert!((ratio - 1.5).abs() < 0.08, "{ratio}");
    let again = |text: String| {
        fs::write(dir.path().join("c.toml"), text).unwrap();
        refusal(dir.path(), &format!("{ON_CPU} --out out"))
    };
    assert_says(&again(config(1.2)), "true_detectors");
    assert_says(
        &again(format!("true_detector = 'H1'\n{WAVES}snr = [9]")),
        "does not record the channels",
    );
    let stated = |keys: &str| {
        again(format!(
            "detector = {{ base = 'minigrail', calibration = {{ {keys} }} }}\n{WAVES}snr = [9]"
        ))
    };
    assert_says(&stated("amplitude = 5"), "calibration.amplitude");
    assert_says(&stated("parameters = ['mass_kg']"), "differ in length");
    assert_says(
        &stated("parameters = ['mass'], errors = [1]"),
        "is no value",
    );
    let impossible = "parameters = ['mass_kg', 'radius_m'], errors = [1, 0.01], correlations = [[1, 0.5], [0, 1]]";
    assert_says(&stated(impossible), "no matrix of correlations");
}

#[test]
fn two_spheres_with_different_bands_are_both_heard() {
    let sphere = |name: &str, band: &str, place: &str| {
        format!(
            "{{ base = 'minigrail', name = '{name}', band_hz = {band}, orientation.x_azimuth_deg = 0, site = {{ {place} }} }}"
        )
    };
    let dir = campaign(&format!(
        "detector = {{ kind = 'network', members = [{}, {}] }}\ntrials = 12\n{}snr = [30]",
        sphere(
            "low",
            "[2720, 2784]",
            "latitude_deg = 52, longitude_deg = 4"
        ),
        sphere(
            "high",
            "[2800, 2864]",
            "latitude_deg = -24, longitude_deg = -47"
        ),
        WAVES
    ));
    let record = read_record(&dir.path().join("out"));
    assert_eq!(
        record["methods"]["full-sky"]["settings"]["band_hz"],
        serde_json::json!([2720.0, 2864.0])
    );
    let [accepted, covered] = accepted_and_covered(&dir, "");
    assert!(accepted >= 11 && covered >= 8, "{accepted} {covered}");
}
