//! Known sources, other polarisations, measured detectors and triangles, as a user runs them.

mod common;
#[path = "common/fits.rs"]
mod fits;

use std::f64::consts::PI;
use std::fs;
use std::path::Path;

use common::{Row, assert_says, needs, number, read_record, refusal, rows, run};
use tempfile::{TempDir, tempdir};

const QUICK: &str = "--backend cpu --no-report --overwrite";

/// A folder with `files`, and `run.h5` from GPS 0 on with the `injections`.
fn simulated(files: &[(&str, &str)], options: &str, injections: &str) -> TempDir {
    let dir = tempdir().unwrap();
    for (name, text) in files.iter().chain(&[("waves.csv", injections)]) {
        fs::write(dir.path().join(name), text).unwrap();
    }
    run(
        dir.path(),
        &format!("simulate {options} --start 0 --injections waves.csv --out run.h5"),
    );
    dir
}

fn search(dir: &Path, options: &str) -> Vec<Row> {
    run(dir, &format!("search run.h5 {options} {QUICK} --out found"));
    rows(dir, "found/events.csv")
}

#[track_caller]
fn at(events: &[Row], time: f64) -> &Row {
    let found = events
        .iter()
        .find(|row| (number(row, "time") - time).abs() < 0.1);
    found.unwrap_or_else(|| panic!("no event at {time}: {events:?}"))
}

fn angle(row: &Row, names: [&str; 2], [theta, phi]: [f64; 2]) -> f64 {
    let found = sphereburst::Direction {
        theta: number(row, names[0]),
        phi: number(row, names[1]),
    };
    found.angle_to(sphereburst::Direction { theta, phi })
}

#[test]
fn each_polarisation_is_accepted_by_its_own_search_and_named_by_all() {
    let waves = "time,frequency,width,snr,theta,phi,ellipticity,polarisation
        2,2825,0.05,40,1,2,1,tensor\n5,2825,0.05,40,1,2,1,vector\n8,2825,0.05,40,1,2,0,scalar";
    let dir = simulated(&[], "--duration 10", waves);
    let families = [(2.0, "tensor"), (5.0, "vector"), (8.0, "scalar")];
    for (_, searched) in families {
        let events = search(
            dir.path(),
            &format!("--band 2752 2880 --polarisation {searched}"),
        );
        for (time, family) in families {
            let event = at(&events, time);
            assert_eq!(event["polarisation"], family, "{searched}");
            assert_eq!(
                event["accepted"] == "true",
                family == searched,
                "{searched} {family}"
            );
            if family == searched {
                assert!((number(event, "snr") - 40.0).abs() < 4.0, "{event:?}");
                assert!(
                    angle(event, ["theta", "phi"], [1.0, 2.0]) < 0.2,
                    "{event:?}"
                );
            }
        }
    }
    assert_eq!(
        rows(dir.path(), "run.injections.csv")[1]["polarisation"],
        "vector"
    );
}

/// A multi-order map of the `cells`: their order, NESTED number and density.
fn multi_order(cells: &[(u32, u64, f64)]) -> Vec<u8> {
    let mut bytes = fits::header("SIMPLE=T BITPIX=8 NAXIS=0 END");
    bytes.extend(fits::header(&format!(
        "XTENSION='BINTABLE' BITPIX=8 NAXIS=2 NAXIS1=16 NAXIS2={} PCOUNT=0 GCOUNT=1 TFIELDS=2 \
         TTYPE1='UNIQ' TFORM1='K' TTYPE2='PROBDENSITY' TFORM2='D' ORDERING='NUNIQ' COORDSYS='C' END",
        cells.len()
    )));
    for &(order, index, density) in cells {
        bytes.extend(((4 << (2 * order)) + index).to_be_bytes());
        bytes.extend(density.to_be_bytes());
    }
    bytes
}

#[test]
fn a_source_on_the_sky_turns_with_the_earth() {
    let sited = "format = 1\nbase = 'minigrail'\nband_hz = [2752, 2880]
        site = { latitude_deg = 52, longitude_deg = 4.5 }\norientation.x_azimuth_deg = 30";
    // The centre of the fifth base cell of HEALPix.
    let waves = "time,frequency,width,snr,ra,dec\n3,2825,0.05,14,0,0";
    let dir = simulated(
        &[("sited.toml", sited)],
        "--detector sited.toml --duration 6",
        waves,
    );
    let (dir, on_sky) = (dir.path(), |row: &Row| {
        number(row, "ra").cos() * number(row, "dec").cos()
    });
    let truth = &rows(dir, "run.injections.csv")[0];
    let local = ["theta", "phi"].map(|name| number(truth, name));
    fs::write(
        dir.join("map.fits"),
        multi_order(&[(0, 4, 1.0), (3, 0, 0.0)]),
    )
    .unwrap();
    for (options, radius) in [
        ("--ra 0 --dec 0".to_owned(), 1e-3),
        ("--ra 0.03 --dec 0 --radius 0.05".to_owned(), 0.081),
        (
            format!("--theta {} --phi {} --radius 0.02", local[0], local[1]),
            0.021,
        ),
        ("--sky-map map.fits".to_owned(), 0.4),
    ] {
        let events = search(dir, &format!("--detector sited.toml {options}"));
        let event = at(&events, 3.0);
        assert_eq!(event["accepted"], "true", "{options}");
        assert!(angle(event, ["theta", "phi"], local) < radius && on_sky(event) > radius.cos());
        assert!(
            number(event, "area_90") < PI * radius.to_degrees().powi(2),
            "{options}"
        );
        assert!(
            read_record(&dir.join("found"))["settings"]["threshold"]
                .as_f64()
                .unwrap()
                < 7.2
        );
    }
    // Six hours later the Earth has turned that place away.
    let line = "simulate --detector sited.toml --duration 6 --start 21600 --out run.h5";
    let later = format!(
        "time,frequency,width,snr,theta,phi\n3,2825,0.05,14,{},{}",
        local[0], local[1]
    );
    fs::write(dir.join("waves.csv"), later).unwrap();
    run(dir, &format!("{line} --injections waves.csv"));
    let events = search(dir, "--detector sited.toml --ra 0 --dec 0");
    assert!(
        events.iter().all(|event| event["accepted"] == "false"),
        "{events:?}"
    );

    fs::write(
        dir.join("twice.fits"),
        multi_order(&[(0, 4, 1.0), (1, 17, 1.0)]),
    )
    .unwrap();
    fs::write(dir.join("empty.fits"), multi_order(&[(0, 4, 0.0)])).unwrap();
    for (options, cause) in [
        ("--ra 1 --dec 1", "has no site"),
        ("--sky-map map.fits", "has no site"),
        ("--sky-map twice.fits", "overlap"),
        ("--sky-map empty.fits", "no probabilities"),
        ("--sky-map waves.csv", "not a FITS"),
        ("--theta 1", "only one of theta and phi"),
        ("--theta 54 --phi 45", "theta in radians"),
        ("--radius 0.1", "no centre"),
        ("--theta 1 --phi 1 --ra 1 --dec 1", "more than one place"),
        ("--window 5 7", "nothing in the window"),
        ("--window 21604 21602", "is empty"),
        ("--method paper --polarisation vector", "tensor waves"),
    ] {
        assert_says(
            &refusal(dir, &format!("search run.h5 {options} --out refused")),
            cause,
        );
    }
}

#[test]
fn a_loud_wave_is_never_placed_where_its_map_is_zero() {
    let waves = "time,frequency,width,snr,ra,dec\n6,150,0.01,30,0.5,0.1";
    let dir = simulated(&[], "--detector H1,L1 --duration 12 --rate 1024", waves);
    // Around RA 0 and Dec 0, and a trace beside it, in the base cell that holds the wave too.
    let middle = [3 << 4, 2 << 4 | 5, 1 << 4 | 10, 15].map(|i| (3, 4 * 64 + i, 1.0));
    let cells = [
        &middle[..],
        &[(3, 4 * 64 + 21, 0.0), (3, 4 * 64 + 14, 1e-5)],
    ]
    .concat();
    fs::write(dir.path().join("map.fits"), multi_order(&cells)).unwrap();
    let events = search(
        dir.path(),
        "--band 64 256 --slides 0 --noise model --sky-map map.fits",
    );
    let event = at(&events, 6.0);
    assert!(
        number(event, "ra").cos() * number(event, "dec").cos() > 0.33_f64.cos(),
        "{event:?}"
    );
}

#[test]
fn a_window_has_its_loudest_event_a_p_value_and_a_limit_above_its_wave() {
    let limits = "limit_trials = 19\nlimit_waveforms = [{ frequency = 2825, width = 0.05 }]";
    let waves = "time,frequency,width,snr,theta,phi\n11,2825,0.05,12,1,2\n4,2825,0.05,25,1,2";
    let dir = simulated(&[("limits.toml", limits)], "--duration 24", waves);
    let (dir, options) = (
        dir.path(),
        "--band 2752 2880 --theta 1 --phi 2 --settings limits.toml",
    );
    let hrss = number(&rows(dir, "run.injections.csv")[0], "hrss");
    let limit = || number(&rows(dir, "found/upper-limits.csv")[0], "hrss_90");

    search(dir, &format!("{options} --window 10 12"));
    let window = &rows(dir, "found/window.csv")[0];
    assert!((number(window, "time") - 11.0).abs() < 0.03);
    assert_eq!(
        (&*window["off_source_windows"], &*window["louder_windows"]),
        ("10", "1")
    );
    assert!((number(window, "p_value") - 2.0 / 11.0).abs() < 1e-5);
    assert!((0.9..1.7).contains(&(limit() / hrss)), "{}", limit() / hrss);

    // Nine waves in ten pass a quiet window's floor at an SNR of about 7.
    search(dir, &format!("{options} --window 16 18"));
    assert_eq!(rows(dir, "found/window.csv")[0]["accepted"], "false");
    assert!(
        (5.0..10.5).contains(&(12.0 * limit() / hrss)),
        "{}",
        limit() / hrss
    );
}

#[test]
fn the_published_map_and_time_of_gw150914_find_it() {
    let names = [
        "H-H1_LOSC_4_V2-1126259446-32.hdf5",
        "L-L1_LOSC_4_V2-1126259446-32.hdf5",
        "LALInference_skymap.fits.gz",
    ];
    let [Some(hanford), Some(livingston), Some(map)] =
        names.map(|name| needs::data_file(&format!("gwosc/{name}")))
    else {
        return;
    };
    let dir = tempdir().unwrap();
    let line = format!(
        "search --window 1126259461.4 1126259463.4 --band 32 288 --slides 0 --set limit_trials=0 {QUICK} --out ."
    );
    let mut command = common::command(dir.path(), &line);
    let output = command
        .args([hanford, livingston])
        .arg("--sky-map")
        .arg(map)
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let window = &rows(dir.path(), "window.csv")[0];
    assert!((number(window, "time") - 1126259462.41).abs() < 0.02);
    assert_eq!(
        (&*window["accepted"], &*window["louder_windows"]),
        ("true", "0")
    );
    let events = rows(dir.path(), "events.csv");
    let event = at(&events, 1126259462.41);
    assert!(number(event, "dec") < -0.8 && (number(event, "delay_H1_L1") - 0.007).abs() < 5e-4);
}

#[test]
fn a_sphere_read_back_from_its_tables_gives_the_same_events() {
    let narrow = "format = 1\nbase = 'minigrail'\nband_hz = [2784, 2912]";
    let waves = "kind,time,frequency,width,snr\ngw,2,2825,0.05,12\nmode-glitch,4,2870,0.02,40
        transducer-glitch,6,2825,0.05,30\ngw,8,2850,0.02,30";
    let dir = simulated(&[("narrow.toml", narrow)], "--duration 10", waves);
    let dir = dir.path();
    run(dir, "model --detector narrow.toml --no-report --out tables");
    let preset = search(dir, "--detector narrow.toml");
    let tables = search(dir, "--detector tables/measured.toml");
    assert_eq!((preset.len(), tables.len()), (4, 4));
    for (a, b) in preset.iter().zip(&tables) {
        assert_eq!(
            (&a["reason"], &a["polarisation"]),
            (&b["reason"], &b["polarisation"])
        );
        for column in [
            "time",
            "snr",
            "hrss",
            "statistic",
            "theta",
            "phi",
            "witness_energy",
        ] {
            assert!(
                (number(a, column) / number(b, column) - 1.0).abs() < 2e-3,
                "{a:?}\n{b:?}"
            );
        }
    }
    // Without its noise, the same is found in an estimate.
    let silent = "format = 1\nbase = 'tables/measured.toml'\nwithout = ['noise_file']";
    fs::write(dir.join("silent.toml"), silent).unwrap();
    run(
        dir,
        "simulate --duration 40 --start 0 --injections waves.csv --out run.h5",
    );
    let events = search(dir, "--detector silent.toml");
    assert!((number(at(&events, 8.0), "snr") - 30.0).abs() < 4.0);
    assert_says(
        &refusal(
            dir,
            "simulate --detector silent.toml --duration 2 --out no.h5",
        ),
        "give no noise",
    );
}

#[test]
fn eight_channels_from_tables_are_simulated_and_searched() {
    // Each channel has a resonance of its own, a mix of the modes, and a share of its neighbour's noise.
    let (mut response, mut noise) = (String::from("frequency"), String::from("frequency"));
    for k in 0..8 {
        response.extend((0..5).map(|mode| format!(",I{k}_h{mode}_re,I{k}_h{mode}_im")));
        noise += &format!(",I{k}_I{k}_re");
        noise.extend((k < 7).then(|| format!(",I{k}_I{}_im", k + 1)));
    }
    for f_hz in 300..=480 {
        response += &format!("\n{f_hz}");
        noise += &format!("\n{f_hz}");
        for k in 0..8 {
            let detuning = f64::from(f_hz - 355 - 10 * k) / 20.0;
            for mode in 0..5 {
                let gain = 1e12 * f64::from((k + 1) * (k + 2 + 3 * mode * mode + mode)).sin()
                    / (1.0 + detuning.powi(2));
                response += &format!(",{gain:e},{:e}", -gain * detuning);
            }
            noise += if k < 7 { ",1e-18,3e-19" } else { ",1e-18" };
        }
    }
    let detector = "format = 1\nkind = 'measured'\nname = 'eight'\nsample_rate_hz = 1024
        response_file = 'response.csv'\nnoise_file = 'noise.csv'";
    let files = [
        ("response.csv", &*response),
        ("noise.csv", &*noise),
        ("eight.toml", detector),
    ];
    let waves = "time,frequency,width,snr,theta,phi,ellipticity\n3,390,0.02,50,1,2,0.5";
    let dir = simulated(&files, "--detector eight.toml --duration 16", waves);
    let events = search(dir.path(), "--detector eight.toml");
    let record = read_record(&dir.path().join("found"));
    assert!(
        record["settings"]["noise"] == "model" && record["warnings"][0].is_null(),
        "{record}"
    );
    let (event, truth) = (at(&events, 3.0), &rows(dir.path(), "run.injections.csv")[0]);
    assert!(
        events.len() == 1 && event["accepted"] == "true",
        "{events:?}"
    );
    assert!(
        (number(event, "snr") - 50.0).abs() < 3.5
            && angle(event, ["theta", "phi"], [1.0, 2.0]) < 0.15
    );
    assert!((number(event, "hrss") / number(truth, "hrss") - 1.0).abs() < 0.15);
}

#[test]
fn a_triangles_null_stream_rejects_a_glitch_alone_and_in_a_network() {
    let files = [(
        "triangle.toml",
        "format = 1\nbase = 'ET'\ncorrelation = 0.3",
    )];
    let waves = "kind,time,frequency,width,snr,detector
        gw,10,150,0.01,20,\ninterferometer-glitch,14,150,0.01,20,E2";
    let dir = simulated(
        &files,
        "--detector triangle.toml --duration 32 --rate 1024",
        waves,
    );
    // The preset knows nothing of the correlation, which the noise estimate finds.
    let events = search(dir.path(), "--band 64 256");
    assert_eq!(events.len(), 2, "{events:?}");
    assert!(
        at(&events, 10.0)["accepted"] == "true"
            && (number(at(&events, 10.0), "snr") - 20.0).abs() < 3.5
    );
    assert!(
        at(&events, 14.0)["reason"] == "incoherent"
            && number(at(&events, 14.0), "witness_p") < 1e-4
    );

    let twin = "format = 1\nbase = 'H1'\nnoise.power_laws = [{ asd_at_100_hz = 4e-25, slope = 0 }]";
    let (files, detector) = (
        [files[0], ("twin.toml", twin)],
        "--detector twin.toml,triangle.toml",
    );
    let waves = format!("{waves}\ngw,18,150,0.01,60,\ninterferometer-glitch,18,150,0.01,15,E1");
    let dir = simulated(
        &files,
        &format!("{detector} --duration 32 --rate 1024"),
        &waves,
    );
    let events = search(dir.path(), &format!("{detector} --band 64 256 --slides 0"));
    assert!(
        at(&events, 10.0)["accepted"] == "true" && number(at(&events, 10.0), "witness_p") > 0.005
    );
    assert!(
        number(at(&events, 18.0), "witness_p") < 0.005 && at(&events, 18.0)["accepted"] == "false"
    );
}
