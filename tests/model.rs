//! `sphereburst model`, as a user runs it.

mod common;

use std::fs;
use std::path::Path;

use common::{Row, number, refusal, rows, run};
use tempfile::{TempDir, tempdir};

fn model(detector: &str) -> TempDir {
    let dir = tempdir().unwrap();
    run(dir.path(), &format!("model --detector {detector} --out ."));
    dir
}

fn asd(row: &Row, curve: &str) -> f64 {
    number(row, &format!("{curve}_one_sided_asd"))
}

fn find<'a>(rows: &'a [Row], frequency: f64, channel: &str) -> &'a Row {
    let wanted = |row: &&Row| row["channel"] == channel && number(row, "frequency") == frequency;
    rows.iter().find(wanted).unwrap()
}

fn assert_close(value: f64, expected: f64, tolerance: f64) {
    assert!(
        (value / expected - 1.0).abs() < tolerance,
        "{value:e} is not {expected:e}"
    );
}

#[test]
fn minigrails_curves_are_the_reference_values_made_one_sided() {
    let dir = model("minigrail");
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data");
    let modes = rows(&dir, "mode-sensitivity.csv");
    for reference in rows(&data, "mode-noise.csv") {
        for mode in ["h0", "h1", "h2", "h3", "h4", "h5"] {
            let row = find(&modes, number(&reference, "frequency"), mode);
            assert_close(
                asd(row, "strain"),
                2_f64.sqrt() * number(&reference, mode),
                1e-6,
            );
        }
    }
    let currents = rows(&dir, "current-noise.csv");
    for reference in rows(&data, "matrices.csv")
        .iter()
        .filter(|r| r["row"] == r["column"])
    {
        let row = find(
            &currents,
            number(reference, "frequency"),
            &format!("I{}", reference["row"]),
        );
        let parts = ["sphere", "transducer", "circuit", "squid"].map(|s| asd(row, s).powi(2));
        for density in [asd(row, "total").powi(2), parts.iter().sum()] {
            assert_close(density, 2.0 * number(reference, "noise_re"), 1e-6);
        }
    }
    for row in rows(&dir, "sky-sensitivity.csv") {
        assert!(
            asd(&row, "best") < asd(&row, "average") && asd(&row, "average") < asd(&row, "worst")
        );
    }

    // Five modes and six transducers make eleven lines, which the other modes shift.
    let first: Vec<&Row> = currents
        .iter()
        .filter(|row| row["channel"] == "I0")
        .collect();
    let [all, six] = ["total", "six_mode_total"].map(|curve| {
        let peaks = first
            .windows(3)
            .filter(|w| asd(w[1], curve) > asd(w[0], curve).max(asd(w[2], curve)));
        peaks.map(|w| number(w[1], "frequency")).collect::<Vec<_>>()
    });
    assert_eq!((all.len(), six.len()), (11, 11), "{all:?} {six:?}");
    assert!(all.iter().zip(six).any(|(all, six)| six - all > 1.0));
}

#[test]
fn an_interferometer_sees_a_fifth_of_each_polarisations_power() {
    let dir = model("V1");
    let own = rows(&dir, "mode-sensitivity.csv");
    for (sky, own) in rows(&dir, "sky-sensitivity.csv").iter().zip(&own) {
        assert_close(asd(sky, "average"), 5_f64.sqrt() * asd(own, "strain"), 2e-3);
        assert_close(asd(sky, "best"), 2_f64.sqrt() * asd(own, "strain"), 2e-3);
        assert_eq!(sky["worst_one_sided_asd"], "");
    }
    assert_eq!(own.len(), 1025);
}

#[test]
fn a_network_file_finds_its_members_beside_itself() {
    let dir = tempdir().unwrap();
    let write = |name: &str, text: &str| fs::write(dir.path().join(name), text).unwrap();
    fs::create_dir(dir.path().join("sites")).unwrap();
    write(
        "sites/all.toml",
        "format = 1\nkind = 'network'\nmembers = ['V1', 'sphere.toml']",
    );
    write("sites/sphere.toml", "format = 1\nbase = 'tiga'");
    let line = "model --detector sites/all.toml --out out";
    assert!(refusal(dir.path(), line).contains("tiga has no site"));
    assert!(!dir.path().join("out").exists());
    write("sites/sphere.toml", "format = 2");
    assert!(refusal(dir.path(), line).contains("Update sphereburst"));

    write(
        "sites/sphere.toml",
        "format = 1\nbase = 'tiga'\norientation.x_azimuth_deg = 0
         site = { latitude_deg = 52, longitude_deg = 4 }",
    );
    run(dir.path(), line);
    let modes = rows(&dir, "out/mode-sensitivity.csv");
    let strain = |channel| asd(find(&modes, 2800.0, channel), "strain");
    let weight =
        0.2 / strain("V1").powi(2) + 16.0 * std::f64::consts::PI / 15.0 / strain("tiga:h0").powi(2);
    assert_close(
        asd(&rows(&dir, "out/sky-sensitivity.csv")[480], "average"),
        weight.powf(-0.5),
        2e-3,
    );
    let json = fs::read_to_string(dir.path().join("out/model.json")).unwrap();
    let json: serde_json::Value = serde_json::from_str(&json).unwrap();
    assert_eq!(json["detector"]["name"], "V1,tiga");
}

#[test]
fn a_users_own_tables_are_never_replaced() {
    let dir = tempfile::tempdir().unwrap();
    let model = |name: &str| {
        common::run(
            dir.path(),
            &format!("model --detector {name} --no-report --out ."),
        )
    };
    let response = || std::fs::read(dir.path().join("response.csv")).unwrap();
    model("tiga");
    let first = response();
    model("minigrail");
    assert!(response() != first);
    std::fs::write(dir.path().join("response.csv"), "mine").unwrap();
    common::assert_says(
        &model("minigrail"),
        "response.csv is not as sphereburst wrote it",
    );
    assert_eq!(response(), b"mine");
}
