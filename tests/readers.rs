//! Units, dates, lists of files and limits, as the commands meet them.

mod common;

use std::fs;
use std::io::Write;
use std::path::Path;

use common::{refusal, run, write};
use serde_json::{Value, json};
use sphereburst::{
    Amplitude, Flaw, GpsTime, Injection, ReadOptions, Recording, Silent, SkyPosition, Source, Span,
    Waveform,
};

/// What `info --json` says of the channels in `files`, whatever it warns of.
fn channels(dir: &Path, files: &str) -> Value {
    let output = common::command(dir, &format!("info --json {files}"))
        .output()
        .unwrap();
    assert!(output.status.success(), "{files}: {output:?}");
    serde_json::from_slice::<Value>(&output.stdout).unwrap()["channels"].take()
}

/// A table of the channels `names`, with a row for each of the `seconds`.
fn table(names: &str, seconds: std::ops::Range<i64>) -> String {
    let row = |t: i64| {
        format!(
            "{t}{}\n",
            format!(",{}", t % 7).repeat(names.split(',').count())
        )
    };
    format!("time,{names}\n{}", seconds.map(row).collect::<String>())
}

#[test]
fn an_injection_table_is_converted_from_its_units() {
    let dir = tempfile::tempdir().unwrap();
    let read = |text: &str| {
        write(dir.path(), "a.csv", text);
        Injection::read_table(&dir.path().join("a.csv"))
    };
    for text in [
        "time,frequency,width,hrss,theta,phi\n(s),(kHz),(ms),,(deg),\n10,2.825,5,1e-20,90,1\n",
        "time,frequency,width,hrss,theta,phi\nsec,Hz,s,Hz^-1/2,degrees,rad\n10,2825,.005,1e-20,90,1\n",
        "time,frequency_kHz,width [us],hrss (1e-21/sqrt(Hz)),theta/deg,phi\n\
         1980-01-06 00:00:10,2.825,5000,10,90,1\n",
    ] {
        let injection = read(text).unwrap().remove(0);
        let (
            Waveform::SineGaussian {
                frequency_hz,
                width_s,
            },
            SkyPosition::Local(direction),
        ) = (injection.waveform, injection.position)
        else {
            panic!("{text}");
        };
        assert_eq!(
            (injection.time.as_f64(), frequency_hz, width_s),
            (10.0, 2825.0, 0.005)
        );
        assert_eq!(injection.amplitude, Amplitude::Hrss(1e-20));
        assert_eq!(
            (direction.theta, direction.phi),
            (std::f64::consts::FRAC_PI_2, 1.0)
        );
    }
    for (header, cause) in [
        ("time,frequency,width (Hz),snr", "`width` is in `Hz`"),
        ("time,frequency,width,snr (dB)", "`snr` is in `dB`"),
    ] {
        let message = read(&format!("{header}\n10,2825,5,30\n"))
            .unwrap_err()
            .to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_waveform_in_other_units_gives_the_same_injection_at_a_time_below_zero() {
    let dir = tempfile::tempdir().unwrap();
    let hrss = |header: &str, step: f64, scale: f64| {
        let row = |i: i32| {
            let strain = (-f64::from(i * i) / 50.0).exp() * f64::from(i).sin();
            format!("{},{:e}\n", f64::from(i) * step, strain * scale)
        };
        write(
            dir.path(),
            "h.csv",
            format!("{header}\n{}", (-40..40).map(row).collect::<String>()),
        );
        write(dir.path(), "a.csv", "time,file,theta,phi\n-63,h.csv,1,1\n");
        let line = "--detector H1 --start -64 --duration 2 --no-noise --injections a.csv";
        run(dir.path(), &format!("simulate {line} --out a.h5"));
        let written = fs::read_to_string(dir.path().join("a.injections.csv")).unwrap();
        let cells: Vec<&str> = written.lines().nth(1).unwrap().split(',').collect();
        assert_eq!(cells[1], "-63");
        cells[5].parse::<f64>().unwrap()
    };
    let ratio = hrss("time (ms),hplus (1e-21)", 1.0, 1.0) / hrss("time,hplus", 1e-3, 1e-21);
    assert!((ratio - 1.0).abs() < 1e-12, "{ratio}");
    assert_eq!(channels(dir.path(), "a.h5")[0]["start"], -64.0);
}

#[test]
fn a_recording_takes_units_and_dates() {
    let dir = tempfile::tempdir().unwrap();
    write(
        dir.path(),
        "ms.csv",
        "time,I0,bath\n[ms],[nA],[K]\n0,2,4\n0.125,3,4\n0.25,5,4\n",
    );
    let found = &channels(dir.path(), "ms.csv")[1];
    assert_eq!(
        (&found["rate_hz"], &found["unit"]),
        (&json!(8000.0), &json!("A"))
    );
    assert_eq!(found["statistics"]["first"], 2e-9);
    assert!(run(dir.path(), "info ms.csv --gain 1e-9").contains("replaces the 1e-9 A"));
    assert_eq!(
        channels(dir.path(), "ms.csv --gain 1e-9")[1]["statistics"]["first"],
        2e-9
    );
    let message = refusal(dir.path(), "info ms.csv --channel I1=bath");
    assert!(
        message.contains("`K`, which is not a known unit"),
        "{message}"
    );

    write(
        dir.path(),
        "utc.txt",
        "2016-12-31 23:59:59 1\n2016-12-31 23:59:60 2\n2017-01-01 00:00:00 3\n",
    );
    write(dir.path(), "bare.txt", "1\n2\n3\n");
    for (line, start) in [
        ("utc.txt", 1167264016.0),
        (
            "bare.txt --sample-rate 1 --data-start 2016-12-31T23:59:59",
            1167264016.0,
        ),
        ("bare.txt --sample-rate 1 --data-start -64", -64.0),
    ] {
        let found = &channels(dir.path(), line)[0];
        assert_eq!(found["name"], "strain");
        assert_eq!(found["span"], json!({"start": start, "end": start + 3.0}));
    }
}

#[test]
fn folders_and_lists_stand_for_their_files() {
    let dir = tempfile::tempdir().unwrap();
    let (dir, whole) = (dir.path(), dir.path().display());
    write(dir, "run/a b.csv", table("I0", 0..4));
    write(dir, "run/later/b.csv", table("I0", 4..9));
    write(dir, "run/.hidden.csv", "x");
    write(dir, "run/found/run.json", "{}");
    write(dir, "run/found/events.csv", "x");
    let address = format!("file://localhost{whole}/run");
    write(
        dir,
        "cache",
        format!("H RUN 0 4 {address}/a%20b.csv\nH RUN 4 5 {address}/later/b.csv\n"),
    );
    write(
        dir,
        "run/a.ffl",
        "a b.csv\t0 4  0 0\nlater/b.csv 4.000 5 0 0\n",
    );
    write(dir, "nested", "run/a.ffl 0 9 0 0\n");
    write(
        dir,
        "lists/plain",
        "\u{feff}# night\r\nrun/later/b.csv\r\n\r\n../run/a b.csv\r\n",
    );
    for name in ["run", "cache", "run/a.ffl", "nested", "lists/plain"] {
        let found = &channels(dir, &format!("V1={name}"))[0];
        assert_eq!(
            (&found["name"], &found["usable_s"]),
            (&json!("V1:I0"), &json!(9.0)),
            "{name}"
        );
    }
    fs::create_dir(dir.join("empty")).unwrap();
    assert!(refusal(dir, "info empty").contains("holds no recording"));
    for (text, cause) in [
        (
            "H H1_R 0 4 file:///gone/H-H1_R-0-4.gwf",
            "`/gone/H-H1_R-0-4.gwf` on line 1 does not",
        ),
        ("H H1_R 0 4 osdf:///H-H1_R-0-4.gwf", "not on this machine"),
        ("list", "recording is empty"),
    ] {
        write(dir, "list", text);
        let message = refusal(dir, "info list");
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_refusal_says_what_the_file_seems_to_be() {
    let dir = tempfile::tempdir().unwrap();
    for (content, kind) in [
        ("1126259461 1126259464\n", "a list of segments"),
        (
            "time,frequency,width,snr\n10,2825,0.05,30\n",
            "a table of injections",
        ),
        (
            "[search]\nmethod = \"paper\"\nnside = 32\n",
            "a file of settings",
        ),
        ("H H1_R 1126259446 32\n", "rows with words"),
        ("{\"active\": [[1, 2]]}", "JSON"),
        ("MATLAB 5.0 MAT-file\0", "a MATLAB file from before"),
        (
            "version https://git-lfs.github.com/spec/v1\n",
            "a Git LFS pointer",
        ),
    ] {
        write(dir.path(), "file", content);
        let message = refusal(dir.path(), "info file");
        assert!(
            message.contains(&format!("file: it seems to be {kind}")),
            "{message}"
        );
    }
}

#[test]
fn a_veto_can_apply_to_one_detector() {
    let dir = tempfile::tempdir().unwrap();
    let dir = dir.path();
    write(
        dir,
        "a.csv",
        table("H1:STRAIN,L1:STRAIN", 1126259446..1126259478),
    );
    write(dir, "utc", "2015-09-14T09:50:44 2015-09-14T09:50:47\n");
    write(dir, "unix", "1442224243 1442224247\n");
    let usable_s = |line| [0, 1].map(|i| channels(dir, line)[i]["usable_s"].as_f64().unwrap());
    assert_eq!(usable_s("a.csv --veto utc"), [29.0, 29.0]);
    assert_eq!(usable_s("a.csv --veto l1=utc"), [32.0, 29.0]);
    assert_eq!(usable_s("a.csv --segments utc"), [3.0, 3.0]);
    assert!(run(dir, "info a.csv --veto H1=unix").contains("seem to be Unix times"));
    let rows = "ifo,start,end\nH1,1126259461,1126259464\nL1,1126259448,1126259450\nV1,1126259446,1126259478";
    write(dir, "each", rows);
    assert_eq!(usable_s("a.csv --veto each"), [29.0, 30.0]);
    assert_eq!(usable_s("a.csv --veto L1=each"), [32.0, 30.0]);
    assert_eq!(usable_s("a.csv --segments each"), [3.0, 2.0]);
    write(
        dir,
        "never",
        r#"{"ifo": "H1", "active": [], "known": [[0, 2e9]]}"#,
    );
    assert_eq!(usable_s("a.csv --veto never"), [32.0, 32.0]);
    assert!(refusal(dir, "info a.csv --veto V1=utc").contains("The choices are H1, L1"));

    let veto = Span::new(
        GpsTime::from_seconds(1126259461),
        GpsTime::from_seconds(1126259464),
    );
    let mut options = ReadOptions::default();
    options.vetoes.insert("H1".into(), vec![veto]);
    let recording = Recording::open(&[Source::new(dir.join("a.csv"))], &options, &Silent).unwrap();
    let flaws = [0, 1].map(|i| recording.survey(i, recording.channels()[i].span).unwrap());
    assert_eq!(flaws, [vec![(veto, Flaw::Vetoed)], vec![]]);
}

#[test]
fn files_that_would_fill_memory_or_disk_are_refused() {
    let dir = tempfile::tempdir().unwrap();
    let dir = dir.path();
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    packer
        .write_all("1 2\n".repeat(1 << 18).as_bytes())
        .unwrap();
    write(dir, "bomb.gz", packer.finish().unwrap().repeat(2000));
    write(dir, "a.csv", table("I0", 0..4));
    assert!(refusal(dir, "info bomb.gz").contains("limit of 320 MiB"));
    assert!(refusal(dir, "info a.csv --veto bomb.gz").contains("limit of 256 MiB"));
    let names: Vec<String> = (0..2000).map(|i| format!("c{i}")).collect();
    write(
        dir,
        "wide.csv",
        table(&names.join(","), 0..1) + &"1,1\n".repeat(5000),
    );
    assert!(refusal(dir, "info wide.csv").contains("fill only a few"));
}

#[test]
fn names_from_a_file_cannot_steer_the_terminal() {
    let dir = tempfile::tempdir().unwrap();
    write(dir.path(), "a.csv", table("I\u{1b}[2J\u{9b}0", 0..4));
    write(dir.path(), "b.csv", "time,I0\n0,1\n1,\u{1b}]0;title\u{7}\n");
    for text in [
        run(dir.path(), "info a.csv"),
        refusal(dir.path(), "info b.csv"),
    ] {
        let is_plain = text.chars().all(|c| c == '\n' || !c.is_control());
        assert!(is_plain && text.contains("\\u001b"), "{text:?}");
    }
}
