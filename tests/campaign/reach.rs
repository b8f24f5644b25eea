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
