//! `sphereburst info`, and the options for reading files.

mod common;

use std::fs;

use common::{needs, refusal, run};
use serde_json::{Value, json};

/// Standard error is parsed too, so a warning fails the test.
fn channels(dir: &std::path::Path, line: &str) -> Value {
    let report: Value = serde_json::from_str(&run(dir, &format!("info --json {line}"))).unwrap();
    report["channels"].clone()
}

/// A `.npy` file that holds `data`, whatever its header claims.
fn npy(kind: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{kind}', 'fortran_order': False, 'shape': ({shape})}}\n");
    [
        b"\x93NUMPY\x01\0",
        &[header.len() as u8, 0][..],
        header.as_bytes(),
        data,
    ]
    .concat()
}

#[test]
fn a_table_shows_its_rate_span_and_gap() {
    let dir = tempfile::tempdir().unwrap();
    let rows = (0..100)
        .chain(150..200)
        .map(|i| format!("1126259640.{},{i}\n", 413 + i));
    fs::write(
        dir.path().join("a.csv"),
        format!("time,I0\n{}", rows.collect::<String>()),
    )
    .unwrap();
    assert_eq!(
        run(dir.path(), "info a.csv"),
        "channel  rate/Hz  start/GPS       end/GPS         span/s  usable/s  files\n\
         I0       1000     1126259640.413  1126259640.613  0.2     0.15      1\n\
         \n\
         I0: no data from 1126259640.513 to 1126259640.563 (0.05 s)\n"
    );
}

#[test]
fn a_column_of_remarks_and_a_cut_last_line_get_warnings() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(
        dir.path().join("a.csv"),
        "time,note,I0\n0,ok,1e-21\n1,,2e-2",
    )
    .unwrap();
    let output = run(dir.path(), "info a.csv");
    assert!(
        output.contains("`note` holds text") && output.contains("cut short"),
        "{output}"
    );
}

#[test]
fn counts_take_their_times_gain_and_name_from_the_options() {
    let dir = tempfile::tempdir().unwrap();
    let counts = [3, -5, i16::MAX, 2].map(i16::to_be_bytes).concat();
    fs::write(dir.path().join("a.npy"), npy(">i2", "4,", &counts)).unwrap();
    assert!(refusal(dir.path(), "info a.npy").contains("--sample-rate"));
    let timed = "a.npy --sample-rate 2 --data-start 100.5";
    let found = &channels(
        dir.path(),
        &format!("{timed} --channel I3=strain --gain I3=-0.5"),
    )[0];
    assert_eq!(found["name"], "I3");
    assert_eq!(found["statistics"]["first"], -1.5);
    assert_eq!(
        found["flaws"],
        json!([{"start": 101.5, "end": 102.0, "flaw": "saturated"}])
    );
    let message = refusal(dir.path(), &format!("info {timed} --channel I3=strian"));
    assert!(message.contains("Did you mean `strain`?"), "{message}");
    assert_eq!(
        channels(dir.path(), &format!("l1={timed}"))[0]["detector"],
        "L1"
    );
}

#[test]
fn unusable_files_are_refused_with_their_name_and_cause() {
    let dir = tempfile::tempdir().unwrap();
    let cut_text = "# This file has 4 samples per second\n# starting GPS 9 duration 1\n1.5\n";
    for (bytes, cause) in [
        (npy("<f8", "9999999999999, 6", &[0; 48]), "too few bytes"),
        (npy("<c16", "1,", &[0; 16]), "`<c16` is not supported"),
        (npy("<f8", "1, 1, 1", &[0; 8]), "shape [1, 1, 1]"),
        (cut_text.into(), "announces 4 samples, and 1 follow"),
        ("1,5e-21\n2,5e-21\n".into(), "decimal commas"),
        (
            "time,I0\n0,1\n1e-9,2\n2e-9,3\n".into(),
            "outside the limits",
        ),
        (Vec::new(), "no time series"),
    ] {
        fs::write(dir.path().join("bad"), bytes).unwrap();
        let message = refusal(dir.path(), "info bad");
        assert!(
            message.contains("bad: ") && message.contains(cause),
            "{message}"
        );
    }
}

#[test]
fn gwosc_text_names_its_detector_rate_and_start() {
    let Some(path) = needs::data_file("gwosc/V-V1_GWOSC_4KHZ_R1-1186741846-32.txt.gz") else {
        return;
    };
    let found = &channels(
        path.parent().unwrap(),
        path.file_name().unwrap().to_str().unwrap(),
    )[0];
    assert_eq!(
        (&found["detector"], &found["rate_hz"]),
        (&json!("V1"), &json!(4096.0))
    );
    assert_eq!(
        found["span"],
        json!({"start": 1186741846.0, "end": 1186741878.0})
    );
    assert_eq!(found["statistics"]["first"], -3.8079194557198316e-19);
}
