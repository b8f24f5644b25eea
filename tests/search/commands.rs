//! What the commands leave in their folders.

use std::fs;
use std::path::Path;

use super::common::{number, read_record, refusal, rows, run};
use super::*;

const INJECTIONS: &str = "kind,time,frequency,width,snr,theta,phi\ngw,2,2825,0.05,20,1,2\n";

fn simulated(duration_s: u32) -> tempfile::TempDir {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("in.csv"), INJECTIONS).unwrap();
    run(
        dir.path(),
        &format!("simulate --duration {duration_s} --injections in.csv --out run.h5"),
    );
    dir
}

fn text(dir: &Path, name: &str) -> String {
    fs::read_to_string(dir.join(name)).unwrap()
}

#[test]
fn the_demo_finds_every_wave_and_can_be_run_twice() {
    let dir = tempfile::tempdir().unwrap();
    run(dir.path(), "demo");
    let output = run(dir.path(), "demo");
    assert_eq!(output.matches("accepted").count(), 5, "{output}");
    assert!(
        output.contains("mode-glitch") && output.contains("transducer-glitch"),
        "{output}"
    );
}

#[test]
fn without_a_fit_the_evidence_ranks_and_the_output_says_that_nothing_is_vetoed() {
    let dir = simulated(8);
    let dir = dir.path();
    for method in ["full-sky", "scalar"] {
        let line = format!("search run.h5 --backend cpu --method {method} --overwrite --out");
        let output = run(dir, &format!("{line} bare --follow-up none"));
        assert!(output.contains("no vetoes"), "{output}");
        assert!(!run(dir, &format!("{line} fitted")).contains("no vetoes"));
        let [bare, fitted] = ["bare", "fitted"].map(|out| rows(dir.join(out), "events.csv"));
        let ([bare], [fitted]) = (&bare[..], &fitted[..]) else {
            panic!("{bare:?} {fitted:?}");
        };
        assert_eq!(bare["log_evidence"], fitted["log_evidence"]);
        assert_eq!((&*bare["accepted"], &*bare["null_p"]), ("true", ""));
        let close = [
            ("time", 0.03),
            ("frequency", 3.0),
            ("snr", 2.0),
            ("theta", 0.2),
            ("phi", 0.2),
        ];
        for (name, tolerance) in close {
            assert!(
                (number(bare, name) - number(fitted, name)).abs() < tolerance,
                "{name}"
            );
        }
        assert_eq!(
            read_record(&dir.join("bare"))["settings"]["follow_up"],
            "none"
        );
    }
    let output = run(dir, "search run.h5 --set pixel_threshold=30 --out old");
    assert!(output.contains("pixel_threshold has no effect"), "{output}");
}

#[test]
fn a_search_records_what_it_did_and_keeps_other_runs_safe() {
    let dir = simulated(4);
    let dir = dir.path();
    run(
        dir,
        "search run.h5 --out out --backend cpu --set calibration_uncertainty=0.03 --set paper.max_r=0.1",
    );
    let events = text(dir, "out/events.csv");
    assert!(events.starts_with("time,frequency,snr,hrss,accepted,reason,"));
    let time = events.lines().nth(1).unwrap().split(',').next().unwrap();
    assert_eq!(time.split_once('.').unwrap().1.len(), 6);
    for ending in ["skymap.fits.gz", "waveform.csv", "pixels.json"] {
        assert!(dir.join(format!("out/events/{time}-{ending}")).exists());
    }
    let record = read_record(&dir.join("out"));
    assert_eq!(
        (&record["format"], &record["backend"]),
        (&1.into(), &"cpu".into())
    );
    assert_eq!(record["settings"]["calibration_uncertainty"], 0.03);
    assert_eq!(record["settings"]["paper"]["max_r"], 0.1);
    assert_eq!(
        record["analysed_s"].as_f64().unwrap() + record["left_out_s"].as_f64().unwrap(),
        4.0
    );

    assert!(refusal(dir, "search run.h5 --out out --method scalar").contains("--overwrite"));
    assert_eq!(text(dir, "out/events.csv"), events);
    run(dir, "search run.h5 --out out --method scalar --overwrite");
    // The same name and size, but other data.
    run(dir, "simulate --duration 4 --seed 1 --out run.h5");
    assert!(refusal(dir, "search run.h5 --out out --method scalar").contains("--overwrite"));
}

#[test]
fn bad_settings_are_refused_with_a_remedy() {
    let dir = simulated(4);
    for (options, expected) in [
        ("--nside 100000", "power of two"),
        ("--band 3000 2000", "band"),
        ("--set treshold=5", "threshold"),
        ("--set min_null_p=2", "0 to 1"),
        ("--set resolutions_hz=[3]", "power of two"),
        ("--method paper --exhaustive", "full-sky"),
        ("--background-years 1e9", "background_years"),
        ("--detector H1,L1", "H1=FILE"),
        ("--noise estimate", "7 s"),
    ] {
        let message = refusal(
            dir.path(),
            &format!("search run.h5 --out out --overwrite {options}"),
        );
        assert!(message.contains(expected), "{options}: {message}");
    }
}

#[test]
fn a_table_with_rounded_times_gives_the_same_events() {
    let dir = simulated(4);
    let recording = Recording::open(
        &[Source::new(dir.path().join("run.h5"))],
        &Default::default(),
        &Silent,
    )
    .unwrap();
    let mut table = String::from("time,I0,I1,I2,I3,I4,I5\n");
    let mut sample = [0.0];
    for index in 0..4 * 8192 {
        table += &format!("{:.6}", START + index as f64 / 8192.0);
        for channel in 0..6 {
            recording.read(channel, index, &mut sample).unwrap();
            table += &format!(",{:e}", sample[0]);
        }
        table.push('\n');
    }
    fs::write(dir.path().join("run.csv"), table).unwrap();
    run(dir.path(), "search run.h5 --out a");
    run(dir.path(), "search run.csv --out b");
    assert_eq!(text(dir.path(), "a/events.csv").lines().count(), 2);
    assert_eq!(
        text(dir.path(), "a/events.csv"),
        text(dir.path(), "b/events.csv")
    );
}

#[test]
fn an_exhaustive_search_saves_a_map_of_each_resolution() {
    let dir = simulated(4);
    run(
        dir.path(),
        "search run.h5 --out out --exhaustive --save-maps --nside 8",
    );
    assert_eq!(
        fs::read_dir(dir.path().join("out/maps")).unwrap().count(),
        3 * 9
    );
    let bytes = fs::read(
        dir.path()
            .join("out/maps/900000000-2560Hz-by-8Hz-likelihood.npy"),
    )
    .unwrap();
    let (layers, times) = (65, 64);
    let values = bytes[bytes.len() - 4 * layers * times..]
        .chunks(4)
        .map(|b| f32::from_le_bytes(b.try_into().unwrap()));
    let peak = values
        .enumerate()
        .max_by(|a, b| a.1.total_cmp(&b.1))
        .unwrap()
        .0;
    assert_eq!((2560 + 8 * (peak / times), peak % times), (2824, 32));
}

#[cfg(target_os = "linux")]
#[test]
fn a_result_that_cannot_be_printed_is_an_error() {
    let full = fs::File::options().write(true).open("/dev/full").unwrap();
    let mut command = common::command(Path::new("."), "completions bash");
    let output = command.stdout(full).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    common::assert_says(
        &String::from_utf8_lossy(&output.stderr),
        "cannot write the standard output",
    );
}
