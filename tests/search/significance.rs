//! False-alarm rates, glitches, and one interferometer alone.

use std::fs;

use super::common::{assert_same_files, assert_says, read_record, refusal, results, run};
use super::*;

const YEAR_S: f64 = 365.25 * 86_400.0;
/// A narrow band keeps the slides quick.
const BAND_HZ: Option<[f64; 2]> = Some([64.0, 256.0]);

fn glitch(detector: &str, frequency_hz: f64, time_s: f64, snr: f64) -> Injection {
    let kind = InjectionKind::InterferometerGlitch;
    let mut injection = burst(kind, frequency_hz, 0.01, time_s, snr);
    injection.detector = Some(detector.into());
    injection
}

/// From a direction that H1 and L1 hear about equally well.
fn loud_in_both(time_s: f64, snr: f64) -> Injection {
    let mut injection = burst(InjectionKind::Wave, 150.0, 0.01, time_s, snr);
    let (theta, phi) = (0.87, 4.47);
    (injection.ellipticity, injection.position) =
        (1.0, SkyPosition::Local(Direction { theta, phi }));
    injection
}

/// Asserts that the `nth` loudest accepted event has the rate of one in `nth`, within 3.5 errors.
#[track_caller]
fn assert_rates_hold(results: &SearchResults, nth: usize) {
    let mut rates_hz: Vec<f64> = (results.events.iter().filter(|event| event.is_accepted()))
        .map(|event| event.false_alarm_rate_hz.unwrap())
        .collect();
    rates_hz.sort_by(f64::total_cmp);
    let searched_s: f64 = results.analysed.iter().map(|span| span.duration_s()).sum();
    let (expected, count) = (rates_hz[nth - 1] * searched_s, nth as f64);
    // On a logarithmic scale, on which a rate that is too low fails like one that is too high.
    let error = ((1.0 + searched_s / results.background_s) / count).sqrt();
    assert!((expected / count).ln().abs() < 3.0 * error, "{expected}");
}

#[test]
fn each_detectors_trace_is_its_share_of_the_wave_in_unit_noise() {
    let dir = tempfile::tempdir().unwrap();
    let dir = dir.path();
    let table = "time,frequency,width,snr,theta,phi,ellipticity\n12,150,0.01,40,0.87,4.47,1\n";
    fs::write(dir.join("i.csv"), table).unwrap();
    run(
        dir,
        "simulate --detector H1,L1 --duration 24 --rate 1024 --injections i.csv --out a.h5",
    );
    let said = run(
        dir,
        "search a.h5 --band 64 256 --noise model --slides 3 --backend cpu --no-report --out .",
    );
    let row = &common::rows(dir, "events.csv")[0];
    let number = |name: &str| common::number(row, name);
    let file = fs::read(dir.join(format!("events/{}-pixels.json", row["time"]))).unwrap();
    let file: serde_json::Value = serde_json::from_slice(&file).unwrap();
    for (index, name) in ["H1", "L1"].into_iter().enumerate() {
        let [data, fit] = ["data", "fit"].map(|key| {
            let pairs = file["traces"]["members"][index][key].clone();
            serde_json::from_value::<Vec<[f64; 2]>>(pairs)
                .unwrap()
                .concat()
        });
        let snr = fit.iter().map(|x| x * x).sum::<f64>().sqrt();
        assert!(
            (snr / number(&format!("snr_{name}")) - 1.0).abs() < 0.05,
            "{snr}"
        );
        let (count, left) = (
            data.len() as f64,
            data.iter().zip(&fit).map(|(d, h)| (d - h).powi(2)),
        );
        assert!((left.sum::<f64>() - count).abs() < 4.0 * (2.0 * count).sqrt());
    }

    let record = read_record(dir);
    let expected = number("false_alarm_rate") * record["analysed_s"].as_f64().unwrap();
    for p_value in [number("p_value"), record["p_value"].as_f64().unwrap()] {
        assert!((p_value - 1.0 + (-expected).exp()).abs() < 1e-5);
    }
    assert!(
        (number("false_alarm_rate_per_year") / number("false_alarm_rate") / YEAR_S - 1.0).abs()
            < 1e-4
    );
    assert!(row["utc"].starts_with("2008-07-13T15:59:5"), "{row:?}");
    assert_says(&said, " a year)");
}

#[test]
fn far_slides_meet_glitches_in_different_files_and_resume_like_any_part() {
    let dir = tempfile::tempdir().unwrap();
    let dir = dir.path();
    for (name, start, detector) in [("a", 1_000_000_000, "H1"), ("b", 1_100_000_000, "L1")] {
        let table = format!(
            "kind,detector,time,frequency,width,snr\ninterferometer-glitch,{detector},20,150,0.01,15\n"
        );
        fs::write(dir.join("i.csv"), table).unwrap();
        let options = format!("--duration 40 --rate 1024 --start {start} --seed {start}");
        run(
            dir,
            &format!("simulate --detector H1,L1 {options} --injections i.csv --out {name}.h5"),
        );
    }
    let search = "search a.h5 b.h5 --band 64 256 --slides 10 --backend cpu --no-report";
    let loud_slides = |out: &str| {
        let table = fs::read_to_string(dir.join(out).join("slides.csv")).unwrap();
        let statistic = |row: &str| row.split(',').next().unwrap().parse::<f64>().unwrap();
        table
            .lines()
            .skip(1)
            .filter(|row| statistic(row) > 12.0)
            .count()
    };
    run(dir, &format!("{search} --out near"));
    assert_eq!(loud_slides("near"), 0);

    run(dir, &format!("{search} --background-years 1 --out all"));
    assert_eq!(loud_slides("all"), 1);
    // Every quarter of a second meets every other.
    let record = read_record(&dir.join("all"));
    let searched_s = record["analysed_s"].as_f64().unwrap();
    let slid_s = record["background"]["duration_s"].as_f64().unwrap();
    assert!((slid_s / (searched_s * (4.0 * searched_s - 1.0)) - 1.0).abs() < 0.01);
    assert_says(&record["warnings"].to_string(), "the data are used up");

    let some = format!("{search} --background-years {}", 1e4 / YEAR_S);
    run(dir, &format!("{some} --out whole"));
    let slid_s = read_record(&dir.join("whole"))["background"]["duration_s"].as_f64();
    assert!((1e4..1.3e4).contains(&slid_s.unwrap()), "{slid_s:?}");
    for step in ["--shard 2/3", "--shard 3/3", "--shard 1/3", "--merge"] {
        run(dir, &format!("{some} {step} --out shared"));
    }
    assert_same_files(&results(&dir.join("whole")), &results(&dir.join("shared")));
}

#[test]
fn rates_hold_with_a_glitch_every_ten_seconds() {
    let network = Detector::load("H1,L1").unwrap();
    let glitches = (1..44).map(|n| {
        let (detector, n) = (["H1", "L1"][n % 2], n as f64);
        glitch(
            detector,
            90.0 + 37.0 * n % 120.0,
            10.03 * n,
            8.0 + 7.0 * n % 30.0,
        )
    });
    let series = record(&network, 448.0, glitches.collect());
    // Without the vetoes, the glitches are the loudest events.
    let results = try_search(&network, &series, |s| {
        (s.threshold, s.slides, s.band_hz) = (Some(4.0), 10, BAND_HZ);
        (s.min_subnetwork_snr, s.min_correlation) = (0.0, -1.0);
    });
    let results = results.unwrap();
    assert_rates_hold(&results, 10);
    assert_rates_hold(&results, 40);
}

#[test]
fn a_burst_ranks_lower_where_its_detector_keeps_making_that_shape() {
    let network = Detector::load("H1,L1").unwrap();
    let statistic = |glitch_hz: f64| {
        let mut injections = vec![loud_in_both(30.0, 13.0)];
        for (time_s, detector) in [(10.0, "H1"), (15.0, "L1"), (45.0, "H1"), (50.0, "L1")] {
            injections.push(glitch(detector, glitch_hz, time_s, 20.0));
        }
        let mut events = find(&network, &record(&network, 60.0, injections)).events;
        events.retain(|event| (event.time - START - 30.0).abs() < 0.1);
        events[0].statistic
    };
    let (alike, unlike) = (statistic(150.0), statistic(700.0));
    // Two in 100 s make a glitch twenty times as likely, and cost 2 ln 20 in the square.
    assert!(unlike.powi(2) - alike.powi(2) > 5.0, "{alike} {unlike}");
    assert!(alike > 7.2);
}

#[test]
fn a_glitch_in_a_third_detector_hides_no_wave_and_each_set_has_its_own_slides() {
    let network = Detector::load("H1,L1,V1").unwrap();
    let injections = vec![
        loud_in_both(16.0, 20.0),
        // One of the wave's own shape would pass for its second polarisation.
        glitch("V1", 110.0, 15.99, 60.0),
        loud_in_both(70.0, 20.0),
    ];
    let mut series = record(&network, 88.0, injections);
    series[2].samples.truncate(32 * 4096);
    let results = try_search(&network, &series, |s| (s.slides, s.band_hz) = (1, BAND_HZ));
    let events = results.unwrap().events;
    assert_eq!(events.len(), 2);
    // One slide is as long as the time that each set was on, less the edges.
    for (event, on_s) in events.iter().zip([32.0, 56.0]) {
        assert!(event.is_accepted() && event.snr < 25.0);
        let slid_s = event.false_alarm_rate_hz.unwrap().recip();
        assert!((on_s - 5.0..on_s).contains(&slid_s), "{slid_s}");
    }
}

#[test]
fn a_spheres_shifted_modes_give_the_rate_of_its_noise_events() {
    let series = record(&minigrail(), 240.0, vec![wave(100.0, 40.0)]);
    let results = try_search(&minigrail(), &series, |s| {
        (s.threshold, s.background_years) = (Some(4.0), 700.0 / YEAR_S);
        s.min_log_evidence = Some(-4.0);
    });
    let results = results.unwrap();
    assert!(results.background_s > 650.0);
    assert_rates_hold(&results, 40);
    assert!(
        results
            .events
            .iter()
            .any(|e| e.snr > 30.0 && e.louder_than_background)
    );
}

#[test]
fn one_interferometer_lists_its_bursts_unconfirmed_and_without_a_direction() {
    let dir = tempfile::tempdir().unwrap();
    let dir = dir.path();
    let table = "kind,time,frequency,width,snr\ninterferometer-glitch,12,150,0.01,30\n";
    fs::write(dir.join("i.csv"), table).unwrap();
    run(
        dir,
        "simulate --detector H1 --duration 24 --injections i.csv --out h.h5",
    );
    run(dir, "search h.h5 --out out");
    let first_row = |name: &str| {
        let rows = common::rows(dir, name);
        assert_eq!(rows.len(), 1);
        rows[0].clone()
    };
    let (event, truth) = (first_row("out/events.csv"), first_row("h.injections.csv"));
    let cells = ["accepted", "reason", "theta", "ra", "area_90"].map(|name| &*event[name]);
    assert_eq!(cells, ["false", "unconfirmed", "", "", ""]);
    for name in ["snr", "hrss"] {
        let [found, injected] = [&event, &truth].map(|row| row[name].parse::<f64>().unwrap());
        assert!((found / injected - 1.0).abs() < 0.15, "{name} {found}");
    }
    assert_says(
        &fs::read_to_string(dir.join("out/report.html")).unwrap(),
        "Unconfirmed",
    );
    let deep = refusal(dir, "search h.h5 --background-years 1 --out deep");
    assert_says(&deep, "nothing to be slid against");
}
