//! Threads, shards and kills change no bit.
//!
//! Tables round to six digits, so the parts are compared too, which keep every bit. Each part has
//! bursts of one length, and so each shard and thread meets its FFT lengths in an order of its own.
//! An FFT planner that builds on its earlier plans fails the campaign's test for that reason.

use serde_json::Value;

use super::*;

const WIDTHS_S: [f64; 6] = [0.002, 0.3, 0.05, 0.1, 0.01, 0.2];

/// The results in `out`, and its parts without what tells of the machine.
fn everything(out: &Path) -> Tree {
    fn strip(value: &mut Value) {
        match value {
            Value::Object(map) => {
                map.retain(|key, _| !["cost", "scanner", "fingerprint"].contains(&&**key));
                map.values_mut().for_each(strip);
            }
            Value::Array(items) => items.iter_mut().for_each(strip),
            _ => {}
        }
    }
    let mut files = results(out);
    for (name, bytes) in tree(&out.join("parts")) {
        if !name.starts_with('.') {
            let mut part =
                serde_json::from_str(unpacked(&bytes).split_once('\n').unwrap().1).unwrap();
            strip(&mut part);
            files.insert(name, part.to_string().into());
        }
    }
    files
}

/// Runs `line` into `whole`, and in every other way.
fn assert_one_result(dir: &Path, line: &str) {
    let line = |rest: &str| format!("{line} --backend cpu --no-report --quiet --out {rest}");
    run(dir, &line("whole --threads 1"));
    run(dir, &line("threads --threads 5"));

    // They start together in a folder that does not exist yet.
    let start = |n| command(dir, &line(&format!("shards --threads 1 --shard {n}/3"))).spawn();
    for shard in [3, 1, 2].map(start) {
        assert!(shard.unwrap().wait().unwrap().success());
    }
    run(dir, &line("shards --merge"));

    kill_once(
        dir,
        &line("killed --threads 1"),
        "killed/parts/000002.json.gz",
    );
    assert_says(
        &run(dir, &line("killed --threads 1").replace("--quiet", "")),
        "Resuming",
    );

    let whole = everything(&dir.join("whole"));
    for out in ["threads", "shards", "killed"] {
        assert_same_files(&whole, &everything(&dir.join(out)));
    }
}

/// Searches six chunks of `detector`, with three bursts at `frequency_hz` in each.
fn assert_one_search(detector: &str, frequency_hz: u32, options: &str) {
    let (dir, mut line) = (tempdir().unwrap(), format!("search {options}"));
    for (n, width_s) in WIDTHS_S.into_iter().enumerate() {
        let burst = |k: usize| format!("{},{frequency_hz},{width_s},{}\n", 4 + 5 * k, 20 + 4 * k);
        let bursts = [0, 1, 2].map(burst).concat();
        write(
            dir.path(),
            "i.csv",
            format!("time,frequency,width,snr\n{bursts}"),
        );
        let times = format!("--duration 18 --start {}", 900_000_000 + 1000 * n);
        run(
            dir.path(),
            &format!(
                "simulate --detector {detector} {times} --seed {n} --injections i.csv --out {n}.h5"
            ),
        );
        line += &format!(" {n}.h5");
    }
    assert_one_result(dir.path(), &line);
    assert!(read_record(&dir.path().join("whole"))["events"].as_u64() >= Some(9));
}

#[test]
fn a_search_of_a_sphere() {
    assert_one_search("minigrail", 2825, "");
}

#[test]
fn a_search_of_a_network() {
    assert_one_search("H1,L1", 150, "--band 64 320 --slides 2 --nside 8");
}

#[test]
fn a_campaign() {
    let (dir, mut config) = (
        tempdir().unwrap(),
        String::from("trials = 6\nbackground_s = 48\n"),
    );
    for width_s in WIDTHS_S {
        config += &format!(
            "[[population]]\nname = '{width_s}'\nfrequency = 2825\nwidth = {width_s}\nsnr = [20]\n"
        );
    }
    write(dir.path(), "c.toml", config);
    assert_one_result(dir.path(), "campaign c.toml");
}
