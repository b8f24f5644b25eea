//! A run that gains files, is watched, or is pooled with others gives what one search gives.

use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use super::*;

const START: i64 = 900_000_000;
const NETWORK: &str =
    "--band 32 160 --slides 3 --nside 4 --threshold 5.5 --set min_log_evidence=-3";

/// Simulates `seconds` from `from_s` on into the file `name`, with a burst 2 s in.
fn simulate(dir: &Path, detector: &str, name: &str, (from_s, seconds): (i64, u32)) {
    let (rate, hz) = if detector == "minigrail" {
        ("", 2825)
    } else {
        ("--rate 512", 100)
    };
    write(
        dir,
        "i.csv",
        format!("time,frequency,width,snr\n2,{hz},0.02,20\n"),
    );
    let start = START + from_s;
    let seed = start + i64::from(detector.as_bytes()[0]);
    let times = format!("--duration {seconds} --start {start} --seed {seed}");
    run(
        dir,
        &format!("simulate --detector {detector} {rate} {times} --injections i.csv --out {name}"),
    );
}

fn search(data: &str, options: &str, out: &str) -> String {
    format!("search {data} {options} --backend cpu --no-report --threads 1 --out {out}")
}

fn ids(out: &Path) -> Vec<String> {
    rows(out, "events.csv")
        .iter()
        .map(|row| row["id"].clone())
        .collect()
}

/// Kills `line` as soon as it has claimed `out` for more files, unless it is too quick for that.
fn kill_early(dir: &Path, line: &str, out: &str, pause: Duration) {
    let mut child = command(dir, line)
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    while !dir.join(out).join(".sphereburst/next.json").exists()
        && child.try_wait().unwrap().is_none()
    {
        std::thread::sleep(Duration::from_millis(1));
    }
    std::thread::sleep(pause);
    child.kill().unwrap();
    child.wait().unwrap();
}

/// Adds `files` one at a time. Returns what the last search said.
fn assert_grows(files: &[(&str, i64, u32)], options: &str) -> String {
    let (dir, mut said) = (tempdir().unwrap(), String::new());
    let (dir, line) = (dir.path(), search("data", options, "grown"));
    for (n, &(detector, from_s, seconds)) in files.iter().enumerate() {
        simulate(dir, detector, &format!("data/{n}.h5"), (from_s, seconds));
        if n % 2 == 1 {
            kill_early(dir, &line, "grown", Duration::from_millis(20 * n as u64));
        }
        said = run(dir, &line);
    }
    run(dir, &search("data", options, "single"));
    let [grown, single] = ["grown", "single"].map(|out| dir.join(out));
    assert_same_files(&results(&grown), &results(&single));
    assert!(
        tree(&grown).keys().eq(tree(&single).keys()),
        "{:?}",
        tree(&grown).keys()
    );
    for key in [
        "analysed",
        "left_out",
        "background",
        "p_value",
        "warnings",
        "fingerprint",
    ] {
        assert_eq!(read_record(&grown)[key], read_record(&single)[key], "{key}");
    }
    assert!(ids(&grown).len() >= 4);
    said
}

#[test]
fn a_sphere_gains_files_after_between_and_before_its_own() {
    let times = [(232, 6), (238, 6), (960, 4), (500, 4), (-500, 4)];
    let said = assert_grows(
        &times.map(|(from_s, seconds)| ("minigrail", from_s, seconds)),
        "",
    );
    // The first chunk now reaches back to its place on the grid.
    assert_says(&said, "3 of 5 parts are finished");
}

#[test]
fn one_interferometer_grows_into_a_network() {
    let files = [
        ("H1", 200, 30),
        ("L1", 200, 30),
        ("H1,L1", 900, 20),
        ("H1,L1", 920, 20),
        ("H1,L1", 2000, 20),
    ];
    assert_says(&assert_grows(&files, NETWORK), "2 of 5 parts are finished");
}

#[test]
fn deep_slides_go_round_the_run_that_has_grown() {
    let files = [0, 1000, 2000].map(|from_s| ("H1,L1", from_s, 16));
    assert_grows(&files, &format!("{NETWORK} --background-years 1e-5"));
}

#[test]
fn new_files_excuse_no_other_change() {
    let dir = tempdir().unwrap();
    let (dir, line) = (dir.path(), search("data --veto veto.txt", "", "out"));
    let veto = |from_s| format!("{} {}\n", START + from_s, START + from_s + 1);
    write(dir, "veto.txt", veto(0));
    simulate(dir, "minigrail", "data/a.h5", (0, 4));
    run(dir, &line);
    let before = tree(&dir.join("out"));
    simulate(dir, "minigrail", "data/b.h5", (1000, 4));
    assert_says(&refusal(dir, &format!("{line} --threshold 9")), "threshold");
    assert_says(&refusal(dir, &format!("{line} --gain 2")), "gain");
    assert_says(
        &refusal(dir, &format!("{line} --detector tiga")),
        "detector",
    );
    write(dir, "veto.txt", veto(1));
    assert_says(&refusal(dir, &line), "vetoes");
    assert_same_files(&tree(&dir.join("out")), &before);

    // A list may go on into the new time.
    write(dir, "veto.txt", veto(0) + &veto(1000));
    run(dir, &line);
    simulate(dir, "minigrail", "data/a.h5", (0, 4));
    simulate(dir, "minigrail", "data/c.h5", (2000, 4));
    assert_says(&refusal(dir, &line), "a.h5 has changed or is gone");
}

#[test]
fn parts_outlive_their_record_and_stale_drafts_do_not() {
    let (dir, search) = recordings(2);
    let (dir, out, line) = (
        dir.path(),
        dir.path().join("out"),
        format!("{search} --out out"),
    );
    run(dir, &line);
    write(&out, "events/.draft-of-a-paper", "mine");
    let names: Vec<String> = tree(&out).into_keys().collect();
    let before = results(&out);
    for record in [Some(""), Some("\0\0\0"), None] {
        match record {
            Some(text) => write(&out, "run.json", text),
            None => fs::remove_file(out.join("run.json")).unwrap(),
        }
        assert_says(
            &refusal(dir, &format!("{line} --method scalar")),
            "events.csv",
        );
        for name in [
            ".draft-a1B2c3",
            "parts/.draft-a1B2c3",
            ".sphereburst/drafts/0-events",
        ] {
            write(&out, name, "half");
        }
        assert_says(&run(dir, &line), "2 of 2 parts are finished");
        assert_same_files(&results(&out), &before);
        assert!(tree(&out).keys().eq(&names), "{:?}", tree(&out).keys());
    }
}

#[test]
fn pooled_searches_are_one_search_and_lend_their_slides() {
    let dir = tempdir().unwrap();
    let dir = dir.path();
    for (name, from_s) in [("a", 0), ("b", 1120), ("c", 2240)] {
        simulate(dir, "H1,L1", &format!("data/{name}.h5"), (from_s, 24));
        run(dir, &search(&format!("data/{name}.h5"), NETWORK, name));
    }
    run(dir, &search("data", NETWORK, "single"));
    run(dir, "combine c a --no-report --out two");
    run(dir, "combine two b --out pooled");
    let [pooled, single] = ["pooled", "single"].map(|out| dir.join(out));
    assert_same_files(&results(&pooled), &results(&single));
    assert!(rows(&single, "slides.csv").len() > 1 && pooled.join("report.html").exists());
    for key in ["analysed", "left_out_s", "background", "p_value"] {
        assert_eq!(
            read_record(&pooled)[key],
            read_record(&single)[key],
            "{key}"
        );
    }
    assert_says(&refusal(dir, "combine a two --out x"), "overlaps");
    run(
        dir,
        &search("data/b.h5", &NETWORK.replace("160", "128"), "narrow"),
    );
    assert_says(&refusal(dir, "combine a narrow --out x"), "band_hz");

    let options = NETWORK.replace("--slides 3", "--background two");
    let narrow = search("data/b.h5", &options.replace("160", "128"), "x");
    assert_says(&refusal(dir, &narrow), "band_hz");
    run(dir, &search("data/b.h5", &options, "lent"));
    let (slides, events) = (
        rows(dir.join("two"), "slides.csv"),
        rows(dir.join("lent"), "events.csv"),
    );
    let duration_s = read_record(&dir.join("two"))["background"]["duration_s"]
        .as_f64()
        .unwrap();
    let accepted: Vec<_> = events
        .iter()
        .filter(|event| event["accepted"] == "true")
        .collect();
    assert!(!accepted.is_empty());
    for event in accepted {
        let as_high = slides
            .iter()
            .filter(|row| number(row, "statistic") >= number(event, "statistic"));
        let expected_hz = (1 + as_high.count()) as f64 / duration_s;
        assert!((number(event, "false_alarm_rate") / expected_hz - 1.0).abs() < 1e-5);
    }
    assert_says(&refusal(dir, "combine a lent --out x"), "--background");
}

/// A process that is killed if its test fails.
struct Watch(Child);

impl Drop for Watch {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

impl Watch {
    #[track_caller]
    fn until(&mut self, is_reached: impl Fn() -> bool) {
        let started = Instant::now();
        while !is_reached() {
            assert!(self.0.try_wait().unwrap().is_none() && started.elapsed().as_secs() < 120);
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

#[cfg(unix)]
#[test]
fn a_watch_shows_preliminary_rows_passes_over_half_a_file_and_ends_as_one_search() {
    let dir = tempdir().unwrap();
    let (dir, out) = (dir.path(), dir.path().join("out"));
    fs::create_dir(dir.join("data")).unwrap();
    let mut line = command(dir, &search("data --watch --export", "", "out"));
    line.stdout(Stdio::null())
        .stderr(File::create(dir.join("log")).unwrap());
    let mut watch = Watch(line.spawn().unwrap());
    let text = |name: &str| fs::read_to_string(dir.join(name)).unwrap_or_default();
    let notice = |from_s: i64| text(&format!("out/export/notices/S{}.json", START + from_s + 2));
    let marks = || -> Vec<String> {
        rows(&out, "events.csv")
            .iter()
            .map(|row| row["preliminary"].clone())
            .collect()
    };

    simulate(dir, "minigrail", "data/a.h5", (0, 6));
    watch.until(|| notice(0).contains("PRELIMINARY"));
    assert_eq!(marks(), ["true"]);
    assert_says(
        &refusal(dir, "combine out --out x"),
        "waiting for more data",
    );
    assert_says(
        &refusal(dir, &search("data", "", "out")),
        "another run is writing here",
    );

    simulate(dir, "minigrail", "b.h5", (1000, 6));
    let whole = fs::read(dir.join("b.h5")).unwrap();
    write(dir, "data/b.h5", &whole[..whole.len() / 2]);
    watch.until(|| text("log").contains("passed over until it changes: data/b.h5"));
    write(dir, "data/b.h5", &whole);
    watch.until(|| notice(1000).contains("PRELIMINARY"));
    assert_eq!(marks(), ["false", "true"]);
    assert_says(&notice(0), "INITIAL");

    let ctrl_c = format!("kill -INT {}", watch.0.id());
    assert!(
        std::process::Command::new("sh")
            .args(["-c", &ctrl_c])
            .status()
            .unwrap()
            .success()
    );
    assert!(watch.0.wait().unwrap().success(), "{}", text("log"));
    run(dir, &search("data", "", "single"));
    assert_same_files(&results(&out), &results(&dir.join("single")));

    // Notices follow the results, even unasked.
    run(dir, &search("data/b.h5 --overwrite", "", "out"));
    assert_says(&notice(0), "RETRACTION");
    assert_eq!(tree(&out.join("export/waveforms")).len(), 1);
    write(&out, "export/sngl_burst.xml", "mine");
    assert_says(&refusal(dir, "export out"), "sngl_burst.xml");
}
