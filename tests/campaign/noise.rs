//! Noise that is tilted towards rare false alarms, and noise with glitches.

use super::common::{assert_says, number};
use super::*;

/// A narrow band makes blocks cheap.
const SPHERE: &str = "[search]\nband_hz = [2780, 2876]\n";

#[test]
fn weighted_rates_are_the_counted_ones() {
    let pair = "detector = 'H1,L1'\n[search]\nband_hz = [64, 160]\n";
    for (search, background_s) in [(SPHERE, 60_000), (pair, 120_000)] {
        let dir = campaign(&format!(
            "methods = ['full-sky', 'scalar']\nbackground_s = {background_s}\n\
             lowest_false_alarm_rate = 1e-4\ntilted_blocks = 250\n{search}"
        ));
        let mut compared = rows(&dir, "out/rates.csv", "noise=gaussian");
        compared.retain(|row| {
            number(row, "background_events").min(number(row, "effective_events")) >= 20.0
        });
        assert!(compared.len() >= 10, "{}", compared.len());
        for row in compared {
            let ratio = number(&row, "weighted_rate") / number(&row, "counted_rate");
            let variance = number(&row, "background_events").recip()
                + number(&row, "effective_events").recip();
            assert!(ratio.ln().abs() < 3.5 * variance.sqrt(), "{row:?}");
        }
    }
}

#[test]
fn tilted_noise_carries_the_curves_and_a_searchs_rates_down_to_once_a_century() {
    let config = format!(
        "lowest_false_alarm_rate = 3e-10\ntilted_blocks = 320\ntrials = 24\nsky_maps = false\n{SPHERE}{WAVES}snr = [5, 7, 9, 12]"
    );
    let dir = campaign(&config);
    let curve = rows(
        &dir,
        "out/roc.csv",
        "ranking=statistic amplitude=9 weighted=true noise=gaussian",
    );
    let (rates_hz, thresholds) = (
        column(&curve, "false_alarm_rate"),
        column(&curve, "threshold"),
    );
    assert!(
        rates_hz.len() >= 14 && rates_hz.last() == Some(&3e-10),
        "{rates_hz:?}"
    );
    // The statistic is a Bayes factor's, and that is reached about as often as its inverse.
    let (first, last) = (
        rates_hz.iter().position(|&hz| hz == 1e-4).unwrap(),
        rates_hz.len() - 1,
    );
    let slope =
        0.5 * (thresholds[last].powi(2) - thresholds[first].powi(2)) / (1e-4_f64 / 3e-10).ln();
    assert!((slope - 1.0).abs() < 0.12, "{slope}");
    assert!(
        column(&curve, "effective_events")
            .iter()
            .all(|&count| count >= 10.0)
    );
    assert_says(
        &fs::read_to_string(dir.path().join("out/report.html")).unwrap(),
        "in Gaussian noise",
    );

    for shard in ["--shard 2/2", "--shard 1/2", "--merge"] {
        run(
            dir.path(),
            &format!("{ON_CPU} --out shared {shard} --threads 1"),
        );
    }
    assert_same_files(
        &results(&dir.path().join("out")),
        &results(&dir.path().join("shared")),
    );

    fs::write(
        dir.path().join("i.csv"),
        "time,frequency,width,snr\n4,2825,0.05,8\n9,2825,0.05,30\n",
    )
    .unwrap();
    run(
        dir.path(),
        "simulate --duration 14 --seed 1 --injections i.csv --out run.h5",
    );
    let text = run(
        dir.path(),
        "search run.h5 --band 2780 2876 --background out --out found",
    );
    assert_says(&text, "Gaussian noise only");
    let events = rows(&dir, "found/events.csv", "accepted=true");
    let tilted = rows(&dir, "out/tilted.csv", "passes_vetoes=true");
    let louder = tilted
        .iter()
        .filter(|row| number(row, "statistic") >= number(&events[0], "statistic"));
    let rate_hz: f64 = louder.map(|row| number(row, "rate")).sum();
    assert!((number(&events[0], "false_alarm_rate") / rate_hz - 1.0).abs() < 0.05);
    assert_eq!(events[1]["false_alarm_rate_is_upper_limit"], "true");
    assert!((3e-10..6e-10).contains(&number(&events[1], "false_alarm_rate")));

    fs::write(dir.path().join("c.toml"), config.replace("320", "8")).unwrap();
    assert_says(
        &run(dir.path(), &format!("{ON_CPU} --out few")),
        "raise tilted_blocks",
    );
    assert!(rows(&dir, "few/roc.csv", "").is_empty());
}

#[test]
fn glitches_come_at_their_rate_and_power_law_in_the_background_and_under_the_trials() {
    let glitches = "[[population]]\nname = 'knocks'\nkind = 'mode-glitch'\nfrequency = 2825\nwidth = 0.02\n\
                    rate = 0.2\nsnr_range = [20, 200]\nsnr_index = 2\n";
    let dir = campaign(&format!(
        "background_s = 1200\ntrials = 100\nsky_maps = false\n{SPHERE}{glitches}{WAVES}snr = [0.1]"
    ));
    let snrs = column(&rows(&dir, "out/background.csv", "triggered=true"), "snr");
    // A tenth are within a quarter of a second of a louder one, and the median is 36.4.
    assert!((snrs.len() as f64 - 225.0).abs() < 55.0, "{}", snrs.len());
    let louder = snrs.iter().filter(|&&snr| snr > 36.4).count() as f64;
    assert!((louder / snrs.len() as f64 - 0.5).abs() < 0.12, "{louder}");
    // Each trial is matched within 0.8 s.
    let matched = value(&dir, "out/efficiency.csv", "stage=triggered", "found");
    assert!((4.0..28.0).contains(&matched), "{matched}");
    assert!(!rows(&dir, "out/roc.csv", "noise=glitchy").is_empty());
}

#[test]
fn a_networks_ranking_knows_the_glitches_of_its_noise() {
    let statistic = |rate_hz: f64| {
        let dir = campaign(&format!(
            "detector = 'H1,L1'\ntrials = 40\nsky_maps = false\n[search]\nband_hz = [64, 256]\n\
             [[population]]\nname = 'w'\nfrequency = 150\nwidth = 0.02\nsnr = [20]\n\
             [[population]]\nname = 'g'\nkind = 'interferometer-glitch'\nfrequency = 150\nwidth = 0.02\n\
             rate = {rate_hz}\nsnr_range = [10, 20]"
        ));
        mean(&column(&rows(&dir, "out/trials.csv", ""), "statistic"))
    };
    assert!(statistic(0.1) < statistic(0.0) - 1.0);
}
