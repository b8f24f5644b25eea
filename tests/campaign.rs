//! `sphereburst campaign`, and the background that it gives a search.

#[path = "campaign/calibration.rs"]
mod calibration;
mod common;
#[path = "campaign/maps.rs"]
mod maps;
#[path = "campaign/noise.rs"]
mod noise;
#[path = "campaign/reach.rs"]
mod reach;
#[path = "campaign/several.rs"]
mod several;

use std::fs;
use std::path::Path;

use common::{Row, assert_same_files, edit_record, read_record, refusal, results, run};
use tempfile::{TempDir, tempdir};

const WAVES: &str = "[[population]]\nname = 'waves'\nfrequency = 2825\nwidth = 0.05\n";
const ON_CPU: &str = "campaign c.toml --backend cpu";

fn folder_with(config: &str) -> TempDir {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("c.toml"), config).unwrap();
    dir
}

/// Runs `config` into `out`.
fn campaign(config: &str) -> TempDir {
    let dir = folder_with(config);
    run(dir.path(), &format!("{ON_CPU} --out out"));
    dir
}

/// The rows of `file` that have all the `column=value` pairs in `filter`.
fn rows(dir: &TempDir, file: &str, filter: &str) -> Vec<Row> {
    let wanted = |row: &Row| {
        let mut pairs = filter
            .split_whitespace()
            .filter_map(|pair| pair.split_once('='));
        pairs.all(|(column, value)| row[column] == value)
    };
    common::rows(dir, file).into_iter().filter(wanted).collect()
}

fn column(rows: &[Row], name: &str) -> Vec<f64> {
    rows.iter()
        .filter_map(|row| row[name].parse().ok())
        .collect()
}

fn value(dir: &TempDir, file: &str, filter: &str, name: &str) -> f64 {
    let values = column(&rows(dir, file, filter), name);
    assert_eq!(values.len(), 1, "{name} in {file} where {filter}");
    values[0]
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

#[test]
fn waves_are_found_and_measured_and_glitches_rejected() {
    let dir = campaign(&format!(
        "methods = ['full-sky', 'paper']\ntrials = 12\n{WAVES}snr = [1, 30]\n\
         theta = 1\nphi = [0.5, 2]\n{}kind = 'transducer-glitch'\nsnr = [30]",
        WAVES.replace("waves", "kicks")
    ));
    let found = |filter: &str| {
        value(
            &dir,
            "out/efficiency.csv",
            &format!("method=full-sky {filter}"),
            "found",
        )
    };
    assert_eq!(found("population=waves amplitude=1 stage=triggered"), 0.0);
    assert_eq!(found("population=waves amplitude=30 stage=triggered"), 12.0);
    assert!(found("population=waves amplitude=30 stage=accepted") >= 10.0);
    assert_eq!(found("population=kicks stage=triggered"), 12.0);
    assert_eq!(found("population=kicks stage=accepted"), 0.0);

    let loud = "population=waves amplitude=30 method=full-sky";
    let measured = |name| value(&dir, "out/reconstruction.csv", loud, name);
    assert!((measured("snr_ratio_mean") - 1.0).abs() < 0.05);
    assert!(measured("direction_error_mean") < 0.15);
    let trials = rows(&dir, "out/trials.csv", loud);
    assert_eq!(column(&trials, "true_phi")[..4], [0.5, 2.0, 0.5, 2.0]);
    for trial in &trials {
        let [level, searched, half] = ["credible_level", "searched_area", "area_50"]
            .map(|name| trial[name].parse::<f64>().unwrap());
        assert_eq!(level < 0.5, searched < half, "{trial:?}");
    }
    let paper = rows(
        &dir,
        "out/trials.csv",
        "population=waves amplitude=30 method=paper",
    );
    assert_eq!(column(&trials, "true_time"), column(&paper, "true_time"));
    assert!(
        value(
            &dir,
            "out/coverage.csv",
            &format!("{loud} credible_level=0.9"),
            "covered"
        ) >= 7.0
    );
    let witness = "method=full-sky test=witness_p";
    assert_eq!(
        value(
            &dir,
            "out/glitch-rejection.csv",
            witness,
            "glitch_efficiency"
        ),
        0.0
    );
    assert_eq!(read_record(&dir.path().join("out"))["trials"], 36);
}

/// With this seed, a box of 4 s holds the 80th of the loudest waves and the flank of the 79th.
#[test]
fn a_long_tile_does_not_tie_two_loud_waves() {
    let dir = campaign(&format!(
        "seed = 2009\ntrials = 84\nsky_maps = false\n{WAVES}phase = 0\ntheta = 0.955317\n\
         phi = 0.785398\npsi = [0, 0.785398]\nhrss = [3e-21, 5e-21, 7e-21, 10e-21]"
    ));
    let counts = column(&rows(&dir, "out/trials.csv", "triggered=true"), "events");
    assert_eq!(counts, [1.0; 4 * 84]);
}

#[test]
fn the_evidence_depends_neither_on_the_fit_nor_on_the_floor() {
    let curves = |settings: &str| {
        let dir = campaign(&format!(
            "trials = 16\nbackground_s = 720\nsky_maps = false\n{settings}\n{WAVES}snr = [5, 7]"
        ));
        let warnings = read_record(&dir.path().join("out"))["warnings"].to_string();
        assert_eq!(warnings.contains("no vetoes"), settings.contains("none"));
        rows(&dir, "out/roc.csv", "ranking=evidence")
    };
    let fitted = curves("");
    assert!(fitted.len() >= 4 && column(&fitted, "found").iter().any(|&found| found > 4.0));
    assert_eq!(fitted, curves("floor_margin = 0"));
    assert_eq!(fitted, curves("[search]\nfollow_up = 'none'"));
}

#[test]
fn the_curves_follow_from_the_lists() {
    let dir = campaign(&format!(
        "methods = ['full-sky', 'scalar']\ntrials = 16\nbackground_s = 336\nsky_maps = false\n{WAVES}snr = [4, 5.5, 7, 10]"
    ));
    let mut points = rows(&dir, "out/roc.csv", "");
    // The lists have only events, and the evidence ranks all candidates.
    points.retain(|point| point["ranking"] != "evidence");
    assert!(points.len() >= 16);
    for point in &points {
        let ranks = |file: &str, filter: &str| {
            let filter = format!("method={} passes_vetoes=true {filter}", point["method"]);
            column(&rows(&dir, file, &filter), &point["ranking"])
        };
        let number = |name: &str| point[name].parse::<f64>().unwrap();
        let above = |ranks: Vec<f64>| {
            ranks
                .iter()
                .filter(|&&rank| rank >= number("threshold"))
                .count() as f64
        };
        assert_eq!(
            above(ranks("out/background.csv", "")),
            (number("false_alarm_rate") * 336.0).round()
        );
        assert_eq!(
            above(ranks(
                "out/trials.csv",
                &format!("amplitude={}", point["amplitude"])
            )),
            number("found")
        );
    }
    let deltas = column(
        &rows(
            &dir,
            "out/trials.csv",
            "method=scalar amplitude=10 triggered=true",
        ),
        "delta",
    );
    let kept = deltas.iter().filter(|&&delta| delta < 0.2).count() as f64;
    assert_eq!(
        value(
            &dir,
            "out/roc-delta.csv",
            "method=scalar amplitude=10 cut=0.2",
            "efficiency"
        ),
        kept / 16.0
    );

    let at_rate = "ranking=statistic false_alarm_rate=0.01";
    let [full_sky, scalar] = ["full-sky", "scalar"].map(|method| {
        let filter = format!("{at_rate} method={method}");
        ["amplitude_50", "amplitude_50_error"]
            .map(|name| value(&dir, "out/roc-sensitivity.csv", &filter, name))
    });
    let [ratio, error] =
        ["ratio_50", "ratio_50_error"].map(|name| value(&dir, "out/comparison.csv", at_rate, name));
    assert!((ratio - full_sky[0] / scalar[0]).abs() < 1e-4);
    // The methods share their trials, so the ratio is known better than if they did not.
    assert!(error < (full_sky[1] / full_sky[0]).hypot(scalar[1] / scalar[0]));
}

/// A limit on the size of files makes writes fail as a full disk does.
#[cfg(unix)]
#[test]
fn a_full_disk_loses_no_finished_work() {
    let dir = campaign(&format!(
        "{WAVES}trials = 2\nsnr = [9, 10]\n{}trials = 40\nsnr = [9]",
        WAVES.replace("waves", "many")
    ));
    let line = format!("{ON_CPU} --out tight --threads 1");
    run(dir.path(), &format!("{line} --shard 1/3"));
    let limited = format!("trap '' XFSZ; ulimit -f 6; exec \"$0\" {line}");
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", &limited, env!("CARGO_BIN_EXE_sphereburst")]);
    let output = shell.current_dir(dir.path()).output().unwrap();
    assert!(
        String::from_utf8_lossy(&output.stderr).contains("Free some space"),
        "{output:?}"
    );
    assert_eq!(
        fs::read_dir(dir.path().join("tight/parts"))
            .unwrap()
            .count(),
        2
    );
    assert!(run(dir.path(), &line).contains("Resuming: 2 of 3"));
    let [whole, tight] = ["out", "tight"].map(|out| results(&dir.path().join(out)));
    assert_same_files(&whole, &tight);
}

#[test]
fn a_changed_configuration_is_refused_by_name() {
    let dir = campaign(&format!("trials = 1\n{WAVES}snr = [9]"));
    let before = rows(&dir, "out/trials.csv", "");
    fs::write(
        dir.path().join("c.toml"),
        format!("trials = 1\n{WAVES}snr = [8]"),
    )
    .unwrap();
    let text = refusal(dir.path(), &format!("{ON_CPU} --out out"));
    assert!(
        text.contains("population[0].snr is [9.0] there and [8.0] here"),
        "{text}"
    );
    assert_eq!(rows(&dir, "out/trials.csv", ""), before);
    run(dir.path(), &format!("{ON_CPU} --out out --overwrite"));
    assert_eq!(value(&dir, "out/trials.csv", "", "true_snr"), 8.0);
}

#[test]
fn bad_configurations_are_refused_before_any_work() {
    let waves = |rest: &str| format!("{WAVES}snr = [9]\n{rest}");
    for (config, expected) in [
        (String::new(), "nothing to do"),
        ("format = 2\nnovelty = 1".into(), "Update sphereburst"),
        ("backgrund_s = 10".into(), "Did you mean `background_s`?"),
        ("background_s = 1e30".into(), "background_s is 1e30"),
        (
            "background_s = 9\nmethods = ['scalar', 'scalar']".into(),
            "twice",
        ),
        (
            "background_s = 9\nroute = 'band'\n[search]\nnoise = 'estimate'".into(),
            "cannot be estimated",
        ),
        (
            "lowest_false_alarm_rate = 0".into(),
            "lowest_false_alarm_rate in Hz is 0",
        ),
        (
            "background_s = 9\ntilted_blocks = 9".into(),
            "no effect without",
        ),
        (waves("rate = 0.1"), "`rate` means nothing"),
        (waves("snr_index = 2"), "there is no `rate`"),
        (
            format!(
                "lowest_false_alarm_rate = 1e-9\n{}",
                waves("kind = 'mode-glitch'\nrate = 0.1")
            ),
            "is for Gaussian noise",
        ),
        (WAVES.into(), "either snr or hrss"),
        (waves("elipticity = 1"), "Did you mean `ellipticity`?"),
        (waves("trials = 1000000000000"), "trials is"),
        (
            waves("theta = [1, 54.7]"),
            "population `waves`: theta in radians is 54.7",
        ),
        (waves("theta = []"), "`theta` has no values"),
        (waves("psi = 'any'"), "expected a number, a list"),
        (
            waves("psi = { min = 0, max = nan }"),
            "psi in radians is NaN",
        ),
        (
            waves("kind = 'mode-glitch'\ntheta = 1"),
            "`theta` means nothing",
        ),
        (
            waves("kind = 'interferometer-glitch'"),
            "has no interferometer",
        ),
        (waves("waveform = 'white-noise'"), "needs a `bandwidth`"),
        (
            waves("").replace("2825", "{ min = 2825, max = 9000 }"),
            "has no power",
        ),
        (waves("").replace("0.05", "5"), "a block has room for 23 s"),
        (waves("").repeat(2), "the same name"),
    ] {
        let dir = folder_with(&config);
        let text = refusal(dir.path(), "campaign c.toml --out out");
        assert!(
            text.contains(expected) && text.contains("c.toml"),
            "{config}\n{text}"
        );
        assert!(!dir.path().join("out").exists());
    }
}

#[test]
fn the_shipped_campaigns_are_valid() {
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("campaigns")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_none_or(|ending| ending != "toml") {
            continue;
        }
        let dir = folder_with(&fs::read_to_string(&path).unwrap());
        let detectors = dir.path().join("detectors");
        fs::create_dir(&detectors).unwrap();
        fs::copy(
            path.with_file_name("detectors/triangle.toml"),
            detectors.join("triangle.toml"),
        )
        .unwrap();
        // A stand-in for the files that `mergers.py` writes.
        let chirp = |k: u32| {
            let time = f64::from(k) / 4096.0;
            let (phase, height) = (3000.0 * time * time, (12.566 * time).sin());
            format!("{time},{},{}\n", height * phase.cos(), height * phase.sin())
        };
        let table = format!(
            "time,hplus,hcross\n{}",
            (0..1024).map(chirp).collect::<String>()
        );
        let masses = ["33-30", "15-8", "8-6", "14-8", "36-22", "30-6", "25-20"];
        let names = masses.map(|masses| format!("merger-{masses}"));
        for name in names.iter().map(String::as_str).chain(["supernova"]) {
            fs::write(dir.path().join(format!("{name}.csv")), &table).unwrap();
        }
        assert!(
            refusal(dir.path(), "campaign c.toml --out out --merge").contains("missing: 000001")
        );
    }
}

/// Low thresholds give enough noise events to compare, and a faint wave is the most telling.
#[test]
fn noise_in_the_band_is_like_noise_through_the_currents() {
    let measure = |route: &str| {
        let dir = campaign(&format!(
            "route = '{route}'\nmethods = ['scalar']\nbackground_s = 240\ntrials = 64\nsky_maps = false\nfloor_margin = 10\n\
             [search]\nmin_log_evidence = -8\n{WAVES}snr = [9]"
        ));
        let (noise, trials) = (
            rows(&dir, "out/background.csv", ""),
            rows(&dir, "out/trials.csv", ""),
        );
        [
            (&noise, "peak_pixel"),
            (&noise, "statistic"),
            (&trials, "peak_pixel"),
            (&trials, "statistic"),
        ]
        .map(|(rows, name)| column(rows, name))
    };
    let (band, currents) = (measure("band"), measure("recording"));
    // An error of 3% in the noise's amplitude would change this count by a factor of two.
    let [a, b] = [&band, &currents].map(|values| values[0].len() as f64);
    assert!(
        a > 100.0 && (a - b).abs() < 3.5 * (a + b).sqrt(),
        "{a} and {b} noise events"
    );
    let variance_of_mean = |values: &[f64]| {
        let centre = mean(values);
        values.iter().map(|x| (x - centre).powi(2)).sum::<f64>() / (values.len() as f64).powi(2)
    };
    for (a, b) in band.iter().zip(&currents) {
        let error = (variance_of_mean(a) + variance_of_mean(b)).sqrt();
        assert!(
            (mean(a) - mean(b)).abs() < 3.5 * error,
            "{} and {} ± {error}",
            mean(a),
            mean(b)
        );
    }
}

#[test]
fn a_search_takes_its_rates_from_a_matching_background() {
    let dir = campaign("background_s = 480\nfloor_margin = 3");
    fs::write(
        dir.path().join("i.csv"),
        "time,frequency,width,snr\n4,2825,0.05,20\n",
    )
    .unwrap();
    run(
        dir.path(),
        "simulate --duration 100 --injections i.csv --out run.h5",
    );
    let search = "search run.h5 --backend cpu --background out";
    run(dir.path(), &format!("{search} --threshold 4.5 --out found"));
    let noise = column(
        &rows(&dir, "out/background.csv", "passes_vetoes=true"),
        "statistic",
    );
    let events = rows(&dir, "found/events.csv", "accepted=true");
    assert!(events.len() > 1 && events[0]["false_alarm_rate_is_upper_limit"] == "true");
    for (statistic, rate_hz) in column(&events, "statistic")
        .into_iter()
        .zip(column(&events, "false_alarm_rate"))
    {
        let louder = noise.iter().filter(|&&noise| noise >= statistic).count();
        assert!((rate_hz * 480.0 - (louder + 1) as f64).abs() < 1e-3);
    }

    let refused = |options: &str, expected: &str| {
        let text = refusal(dir.path(), &format!("{search} {options} --out other"));
        assert!(text.contains(expected), "{text}");
    };
    refused("--nside 16", "settings.nside is 32 there and 16 here");
    refused("--method scalar", "no background for the scalar method");
    refused("--detector tiga", "the background is from another search");

    // As if the campaign's data had given it another default band than the search's.
    let (out, band_hz) = (dir.path().join("out"), serde_json::json!([2304.0, 2816.0]));
    edit_record(&out, |record| {
        record["methods"]["full-sky"]["settings"]["band_hz"] = band_hz.clone()
    });
    run(dir.path(), &format!("{search} --out moved --submit condor"));
    assert_eq!(
        read_record(&dir.path().join("moved"))["settings"]["band_hz"],
        band_hz
    );
    edit_record(&out, |record| record["chosen"] = ["band_hz"].into());
    refused("", "settings.band_hz is [2304.0,2816.0] there");
    edit_record(&out, |record| record["chosen"] = serde_json::json!([]));

    let path = dir.path().join("out/background.csv");
    let text = fs::read_to_string(&path).unwrap();
    fs::write(&path, text.lines().take(2).collect::<Vec<_>>().join("\n")).unwrap();
    refused("", "cut short");
}

#[test]
fn a_network_is_injected_into_a_recording_and_slid() {
    let population = "trials = 8\nsky_maps = false\n[search]\nslides = 2\nnside = 8\nband_hz = [64, 256]\n\
        [[population]]\nname = 'w'\nfrequency = 150\nwidth = 0.02\nsnr = [0.1, 25]";
    let dir = folder_with(&format!("files = ['run.h5']\n{population}"));
    // Loud events of its own, which a faint injection must not be credited with.
    let own: String = (1..5)
        .map(|n| format!("{},150,0.02,30\n", 12 * n))
        .collect();
    fs::write(
        dir.path().join("i.csv"),
        format!("time,frequency,width,snr\n{own}"),
    )
    .unwrap();
    run(
        dir.path(),
        "simulate --detector H1,L1 --duration 56 --injections i.csv --out run.h5",
    );
    run(dir.path(), &format!("{ON_CPU} --out out"));
    assert!(rows(&dir, "out/trials.csv", "amplitude=0.1 accepted=true").is_empty());
    let loud = rows(&dir, "out/trials.csv", "amplitude=25 triggered=true");
    assert!(
        loud.len() >= 6 && (mean(&column(&loud, "snr")) / 25.0 - 1.0).abs() < 0.1,
        "{loud:?}"
    );
    let slid_s = read_record(&dir.path().join("out"))["background"]["full-sky"]["duration_s"]
        .as_f64()
        .unwrap();
    assert!((56.0..2.0 * 56.0).contains(&slid_s), "{slid_s}");
}

#[test]
fn distances_give_a_waveform_in_centimetres_its_ladder() {
    let population = "trials = 1\nbackground_s = 0\nsky_maps = false\n[[population]]\nname = 'w'\n\
        waveform = 'file'\nfile = 'w.txt#pole'\ndistance_kpc = [10, 20]";
    let dir = folder_with(population);
    let row = |n: i32| {
        let t = f64::from(n) / 8192.0;
        let h =
            300.0 * (-0.5 * (t / 0.01).powi(2)).exp() * (std::f64::consts::TAU * 2825.0 * t).sin();
        format!("{t} 0 {h}\n")
    };
    let rows_cm: String = (-500..500).map(row).collect();
    fs::write(
        dir.path().join("w.txt"),
        format!("# time h_eq[cm] h_pole[cm]\n{rows_cm}"),
    )
    .unwrap();
    run(dir.path(), &format!("{ON_CPU} --out out"));
    let hrss = 300.0 / 3.085_677_6e22 * (0.005 * std::f64::consts::PI.sqrt()).sqrt();
    let mut found = column(&rows(&dir, "out/trials.csv", "population=w"), "amplitude");
    found.sort_by(f64::total_cmp);
    assert!((found[1] / hrss - 1.0).abs() < 1e-4 && (2.0 * found[0] / hrss - 1.0).abs() < 1e-4);
}
