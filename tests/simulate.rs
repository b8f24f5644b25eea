//! `sphereburst simulate`, as a user runs it.

mod common;

use std::fs;

use common::{refusal, run};
use sphereburst::{Detector, Silent, SimulationSettings, simulate};
use tempfile::{TempDir, tempdir};

fn with_table(rows: &str) -> TempDir {
    let dir = tempdir().unwrap();
    fs::write(
        dir.path().join("in.csv"),
        format!("time,kind,frequency,width,snr\n{rows}"),
    )
    .unwrap();
    dir
}

fn channel(dir: &TempDir, file: &str, name: &str) -> Vec<f64> {
    let file = rust_hdf5::H5File::open(dir.path().join(file)).unwrap();
    file.dataset(name).unwrap().read_raw().unwrap()
}

#[test]
fn the_seed_alone_decides_the_bytes() {
    let dir = with_table("2,gw,2825,0.05,20\n5.9,transducer-glitch,2825,0.05,20");
    let bytes = |options: &str| {
        run(
            dir.path(),
            &format!("simulate --duration 7 --injections in.csv --out a.h5 {options}"),
        );
        ["a.h5", "a.injections.csv"].map(|name| fs::read(dir.path().join(name)).unwrap())
    };
    let first = bytes("--seed 1 --threads 1");
    assert!(first == bytes("--seed 1 --threads 3"));
    assert!(first.iter().zip(bytes("--seed 2")).all(|(a, b)| *a != b));
}

#[test]
fn a_short_recording_in_memory_is_the_start_of_a_long_one_in_a_file() {
    let dir = tempdir().unwrap();
    run(
        dir.path(),
        "simulate --detector H1,L1 --duration 30 --out a.h5",
    );
    let network = Detector::load("H1,L1").unwrap();
    let short = simulate(&network, &SimulationSettings::new(13.5), &Silent).unwrap();
    let long = channel(&dir, "a.h5", "L1:STRAIN");
    assert_eq!(long.len(), 30 * 4096);
    assert!(short.channels[1].1 == long[..55296]);
}

#[test]
fn the_written_table_repeats_the_injections_and_they_add_to_the_noise() {
    let dir = with_table("1,gw,2825,0.05,20\n1.5,mode-glitch,2825,0.05,20");
    let current = |name: &str, options: &str| {
        run(
            dir.path(),
            &format!("simulate --duration 2 --start 1126259446.5 --out {name}.h5 {options}"),
        );
        channel(&dir, &format!("{name}.h5"), "I3")
    };
    let both = current("both", "--seed 4 --injections in.csv");
    let noise = current("noise", "--seed 4");
    let signal = current("signal", "--no-noise --injections both.injections.csv");
    let table = fs::read_to_string(dir.path().join("both.injections.csv")).unwrap();
    assert!(table.contains("gw,1126259447.5,"), "{table}");
    let peak = signal.iter().copied().fold(0.0, f64::max);
    for ((both, noise), signal) in both.iter().zip(noise).zip(&signal) {
        assert!((both - noise - signal).abs() < 1e-9 * peak);
    }
    assert!(
        signal[..4096]
            .iter()
            .all(|sample| sample.abs() < 1e-7 * peak)
    );
}

#[test]
fn a_length_is_given_as_papers_give_it() {
    let dir = tempdir().unwrap();
    let strain = |row: &str| {
        let table =
            format!("time,hrss,theta,phi,waveform,frequency,width,tau (ms),q\n1,1e-21,1,1,{row}");
        fs::write(dir.path().join("in.csv"), table).unwrap();
        "simulate --detector H1 --duration 2 --no-noise --injections in.csv --out a.h5"
    };
    // exp(−t²/τ²) with τ = Q/(√2 π f), and exp(−t/τ) with τ = Q/(π f).
    for rows in [
        [
            "sine-gaussian,100,0.0143239449,,",
            "sine-gaussian,100,,20.2571171,",
            "sine-gaussian,100,,,9",
        ],
        [
            "ring-down,100,0.0286478898,,",
            "ring-down,100,,28.6478898,",
            "ring-down,100,,,9",
        ],
    ] {
        let [by_width, others @ ..] = rows.map(|row| {
            run(dir.path(), strain(row));
            channel(&dir, "a.h5", "H1:STRAIN")
        });
        let same = |other: &Vec<f64>| {
            other
                .iter()
                .zip(&by_width)
                .all(|(a, b)| (a - b).abs() < 1e-27)
        };
        assert!(others.iter().all(same) && by_width.iter().any(|h| *h > 1e-22));
    }
    for (row, reason) in [
        ("sine-gaussian,100,0.01,,9", "given twice"),
        ("gaussian,,,,9", "only a sine-Gaussian"),
    ] {
        common::assert_says(&refusal(dir.path(), strain(row)), reason);
    }
}

#[test]
fn a_chirp_is_repeated_by_its_written_table_and_refused_outside_its_fits() {
    let dir = tempdir().unwrap();
    let line = |table: &str, out: &str| {
        format!(
            "simulate --detector H1 --duration 4 --no-noise --injections {table} --out {out}.h5"
        )
    };
    let write = |row: &str| {
        fs::write(
            dir.path().join("in.csv"),
            format!("time,snr,mass_1,mass_2,frequency\n3,20,{row}"),
        )
        .unwrap();
    };
    write("30,20,");
    run(dir.path(), &line("in.csv", "a"));
    run(dir.path(), &line("a.injections.csv", "b"));
    let [a, b] = ["a.h5", "b.h5"].map(|file| channel(&dir, file, "H1:STRAIN"));
    assert!(a.iter().zip(&b).all(|(a, b)| (a - b).abs() < 1e-30));
    let loudest = (0..a.len()).max_by(|&i, &j| a[i].abs().total_cmp(&a[j].abs()));
    assert!((loudest.unwrap() as f64 / 4096.0 - 3.0).abs() < 0.03);
    for (row, reason) in [
        ("30,2,", "ratio of the masses"),
        ("30,20,400", "first frequency"),
        ("1.4,1.4,10", "higher `frequency`"),
    ] {
        write(row);
        common::assert_says(&refusal(dir.path(), &line("in.csv", "c")), reason);
    }
}

#[test]
fn bad_requests_are_refused_and_leave_nothing_behind() {
    let dir = with_table("900000010,gw,2825,0.05,20");
    fs::copy(
        dir.path().join("in.csv"),
        dir.path().join("a.injections.csv"),
    )
    .unwrap();
    for (options, reason) in [
        ("--duration -1 --out a.h5", "duration"),
        ("--duration nan --out a.h5", "duration"),
        ("--duration 1 --out a.csv", "ends in .h5"),
        ("--duration 1 --rate 4096 --out a.h5", "at least 6447 Hz"),
        (
            "--duration 5 --injections in.csv --out a.h5",
            "outside the recording",
        ),
        (
            "--duration 20 --injections in.csv --detector H1 --out a.h5",
            "Raise the sample rate",
        ),
        (
            "--duration 20 --injections a.injections.csv --out a.h5",
            "would replace",
        ),
        ("--duration 20 --injections none.csv --out a.h5", "none.csv"),
    ] {
        let message = refusal(dir.path(), &format!("simulate {options}"));
        assert!(message.contains(reason), "{message}");
    }
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 2);
}
