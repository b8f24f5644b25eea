//! What each release stored still opens, and its commands, flags and columns still work.
//! `fixtures/make.sh` has the commands that wrote the files.

mod common;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use common::*;
use serde_json::Value;
use tempfile::{TempDir, tempdir};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");
const SEARCH: &str = "search a.h5 b.h5 --no-report";
const NETWORK: &str = "search net.h5 --slides 2 --no-report";
const MAPS: &str = "search net.h5 --exhaustive --save-maps --nside 2 --band 64 128 \
    --set resolutions_hz=[16] --slides 0 --threshold 50 --no-report";
const WINDOW: &str = "search net.h5 --slides 0 --ra 1 --dec 1 --radius 3 --multi-order \
    --window 900000009 900000011 --set limit_trials=0 --no-report";
const CAMPAIGN: &str = "campaign sphere.toml --no-report";
const RECORDED: &str = "campaign recorded.toml --no-report";

#[derive(Clone, Copy)]
struct Release {
    version: &'static str,
    ranking: u32,
    /// The noise events of its two campaigns.
    noise_events: [u32; 2],
    /// Its finished folders beyond those of the first release, each with its command.
    further: &'static [(&'static str, &'static str)],
}

const FIRST: Release = Release {
    version: "0.1.0",
    ranking: 1,
    noise_events: [8, 3],
    further: &[],
};
const SECOND: Release = Release {
    version: "0.2.0",
    ranking: 2,
    noise_events: [11, 1],
    further: &[(WINDOW, "window-finished")],
};

/// Makes a test of each function for each release.
macro_rules! for_each_release {
    ($($name:ident),+) => {$(
        mod $name {
            #[test]
            fn of_0_1_0() {
                super::$name(super::FIRST);
            }

            #[test]
            fn of_0_2_0() {
                super::$name(super::SECOND);
            }
        }
    )+};
}

for_each_release!(
    every_finished_folder_is_reported_whole,
    a_recording_and_its_injections_open,
    finished_results_are_left_as_they_are,
    unfinished_runs_are_computed_again,
    overwriting_leaves_nothing_of_the_old_results,
    an_old_background_is_computed_again,
    every_file_column_and_key_is_still_written,
    every_flag_is_still_taken
);

impl Release {
    fn folder(self) -> PathBuf {
        Path::new(FIXTURES).join(self.version)
    }

    /// Its searches and campaigns, each with its command.
    fn finished(self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let first = [
            (SEARCH, "search-finished"),
            (NETWORK, "network-finished"),
            (MAPS, "maps-finished"),
            (CAMPAIGN, "campaign-finished"),
            (RECORDED, "campaign-recorded"),
        ];
        first.into_iter().chain(self.further.iter().copied())
    }
}

/// A copy of the fixtures, with the recordings that they were made from.
fn fixtures(release: Release) -> TempDir {
    let dir = tempdir().unwrap();
    for (name, bytes) in tree(&release.folder()) {
        write(dir.path(), &name, bytes);
    }
    for line in fs::read_to_string(dir.path().join("recordings.txt"))
        .unwrap()
        .lines()
    {
        run(dir.path(), line);
        set_time(
            &dir.path().join(line.rsplit(' ').next().unwrap()),
            1_000_000_000,
        );
    }
    dir
}

fn set_time(path: &Path, seconds: u64) {
    let file = File::options().write(true).open(path).unwrap();
    file.set_modified(UNIX_EPOCH + Duration::from_secs(seconds))
        .unwrap();
}

fn every_finished_folder_is_reported_whole(release: Release) {
    let dir = fixtures(release);
    let [simulated, recorded] = release
        .noise_events
        .map(|count| format!("{count} events for full-sky"));
    let further = release.further.iter().map(|&(_, folder)| (folder, &[][..]));
    for (folder, phrases) in [
        ("model", &["Noise and sensitivity of H1"][..]),
        (
            "search-finished",
            &["1 accepted", "waveform.svg", "sky.svg"],
        ),
        ("below-zero", &["GPS -2.000", "waveform.svg"]),
        ("network-finished", &["(time slides)", "channels.svg"]),
        ("maps-finished", &["Nothing in the data"]),
        ("campaign-finished", &[&*simulated, "efficiency-waves.svg"]),
        ("campaign-recorded", &[&*recorded]),
    ]
    .into_iter()
    .chain(further)
    {
        let before = tree(&dir.path().join(folder));
        run(dir.path(), &format!("report {folder}"));
        let mut after = tree(&dir.path().join(folder));
        let page = String::from_utf8(after.remove("report.html").unwrap()).unwrap();
        for phrase in phrases
            .iter()
            .chain(&[&*format!("sphereburst {}", release.version)])
        {
            assert!(page.contains(phrase), "no `{phrase}` for {folder}");
        }
        assert!(!page.contains("is missing"), "{folder}");
        assert_same_files(&before, &after);
    }
    for folder in ["search-unfinished", "campaign-unfinished"] {
        assert_says(
            &refusal(dir.path(), &format!("report {folder}")),
            "has not finished",
        );
    }
}

fn a_recording_and_its_injections_open(release: Release) {
    let dir = fixtures(release);
    let source = [sphereburst::Source::new(dir.path().join("recording.h5"))];
    let recording =
        sphereburst::Recording::open(&source, &Default::default(), &sphereburst::Silent);
    let (recording, mut samples) = (recording.unwrap(), [0.0; 512]);
    assert_eq!(recording.detectors(), ["H1", "L1"]);
    let channel = &recording.channels()[1];
    assert_eq!((channel.samples, channel.start.as_f64()), (512, 9e8));
    recording.read(1, 0, &mut samples).unwrap();
    // As h5py reads them.
    assert_eq!(
        [samples[0], samples[511]],
        [7.27713058667903e-21, -6.434573956899247e-21]
    );
    let listed = sphereburst::Injection::read_table(&dir.path().join("recording.injections.csv"));
    assert_eq!(listed.unwrap()[0].time.as_f64(), 9e8 + 0.5);
}

fn finished_results_are_left_as_they_are(release: Release) {
    let dir = fixtures(release);
    let (dir, before) = (dir.path(), tree(dir.path()));
    for (line, folder) in release.finished() {
        for task in ["", "--merge"] {
            assert_says(
                &run(dir, &format!("{line} --out {folder} {task}")),
                "left as it is",
            );
        }
    }
    let (config, out) = (dir.join("sphere.toml"), dir.join("campaign-finished"));
    let summary = sphereburst::campaign(&config, &out, &Default::default(), &sphereburst::Silent);
    assert_eq!(
        summary.map(|s| (s.trials, s.background_s)).unwrap(),
        (2, 48.0)
    );

    // Another command must not be told that its results are there.
    for (line, difference) in [
        (
            format!("{SEARCH} --threshold 99 --out search-finished"),
            "threshold is 7.2 there",
        ),
        (
            format!("{SEARCH} --polarisation scalar --out search-finished"),
            "settings.polarisation",
        ),
        (
            format!("{SEARCH} --theta 1 --phi 1 --out search-finished"),
            "settings.theta",
        ),
        (
            format!("{SEARCH} --method scalar --out search-unfinished"),
            "settings.method",
        ),
        (
            MAPS.replace("--threshold 50", "--out maps-finished"),
            "threshold is 50.0 there",
        ),
        (MAPS.replace("--save-maps", "--out maps-finished"), "save"),
        (
            format!("{RECORDED} --out campaign-unfinished"),
            "config.methods",
        ),
    ] {
        assert_says(&refusal(dir, &line), difference);
    }
    set_time(&dir.join("a.h5"), 1_000_000_001);
    let text = refusal(dir, &format!("{SEARCH} --out search-finished"));
    // Only the first release did not store that time.
    assert!(
        text.contains("time of change") || text.contains("modified is"),
        "{text}"
    );
    assert_same_files(&tree(dir), &before);
}

/// Runs `line` into an old `folder` and into a new one. Nothing old may be left but a user's file.
fn assert_like_a_fresh_run(dir: &Path, line: &str, folder: &str, options: &[&str]) -> String {
    let own = dir
        .join(folder)
        .join("events/900000002.000312-waveform.csv.bak");
    fs::create_dir_all(own.parent().unwrap()).unwrap();
    fs::write(&own, "mine").unwrap();
    let each = options
        .iter()
        .map(|options| run(dir, &format!("{line} --out {folder} {options}")));
    let text = each.collect();
    fs::remove_file(own).unwrap();
    run(dir, &format!("{line} --out fresh-{folder}"));
    let [old, fresh] = [folder.into(), format!("fresh-{folder}")].map(|out| dir.join(out));
    assert_same_files(&results(&old), &results(&fresh));
    assert!(
        tree(&old).keys().eq(tree(&fresh).keys()),
        "{:?}",
        tree(&old).keys()
    );
    assert_eq!(read_record(&old)["ranking"], read_record(&fresh)["ranking"]);
    text
}

fn unfinished_runs_are_computed_again(release: Release) {
    // The old release had done shard 1 of 2.
    for options in [&[""][..], &["--shard 2/2", "--merge"]] {
        let dir = fixtures(release);
        for (line, folder) in [
            (SEARCH, "search-unfinished"),
            (CAMPAIGN, "campaign-unfinished"),
        ] {
            let text = assert_like_a_fresh_run(dir.path(), line, folder, options);
            let Release {
                version, ranking, ..
            } = release;
            assert_says(
                &text,
                &format!("version {version} (ranking {ranking}), so it is computed again"),
            );
        }
    }
}

fn overwriting_leaves_nothing_of_the_old_results(release: Release) {
    let dir = fixtures(release);
    for (line, folder) in [
        ("search b.h5", "search-finished"),
        ("search b.h5", "maps-finished"),
        (RECORDED, "campaign-finished"),
    ] {
        assert_like_a_fresh_run(dir.path(), line, folder, &["--overwrite"]);
    }
}

fn an_old_background_is_computed_again(release: Release) {
    let dir = fixtures(release);
    let dir = dir.path();
    for (search, campaign, old) in [
        (SEARCH, CAMPAIGN, "campaign-finished"),
        ("search net.h5", RECORDED, "campaign-recorded"),
    ] {
        let before = tree(&dir.join(old));
        let text = run(
            dir,
            &format!("{search} --background {old} --out with-{old}"),
        );
        assert_says(&text, &format!("has ranking {}", release.ranking));
        assert_same_files(&tree(&dir.join(old)), &before);
        let record = read_record(&dir.join(format!("with-{old}")));
        let again = record["background"]["path"].as_str().unwrap();

        run(dir, &format!("{campaign} --out new-{old}"));
        let [made, new] = [again, &format!("new-{old}")].map(|out| {
            let list = fs::read_to_string(dir.join(out).join("background.csv")).unwrap();
            let rows = list.lines().filter(|row| row.starts_with("full-sky"));
            let events = read_record(&dir.join(out))["background"]["full-sky"].take();
            (events, rows.collect::<String>())
        });
        assert_eq!(made, new);
        for (index, background) in [again, &format!("new-{old}")].into_iter().enumerate() {
            let text = run(
                dir,
                &format!("{search} --background {background} --out {index}-{old}"),
            );
            assert!(!text.contains("computed again"), "{text}");
            let [a, b] = [format!("with-{old}"), format!("{index}-{old}")]
                .map(|out| results(&dir.join(out)));
            assert_same_files(&a, &b);
        }
    }
    let text = refusal(
        dir,
        &format!("{SEARCH} --nside 4 --background campaign-finished --out x"),
    );
    assert_says(&text, "nside is 32 there and 4 here");
}

/// The keys of `old` that `new` lacks, or has with another type.
fn lost_keys(key: &str, old: &Value, new: &Value, lost: &mut Vec<String>) {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            // An event's files are named by its time, which may change.
            for (name, old) in old.iter().filter(|(name, _)| !name.starts_with("events/")) {
                match new.get(name) {
                    Some(new) => lost_keys(&format!("{key}.{name}"), old, new, lost),
                    None => lost.push(format!("{key}.{name}")),
                }
            }
        }
        (Value::Array(old), Value::Array(new)) => {
            (old.iter().zip(new)).for_each(|(old, new)| lost_keys(key, old, new, lost));
        }
        _ if old.is_null() || std::mem::discriminant(old) == std::mem::discriminant(new) => {}
        _ => lost.push(key.to_owned()),
    }
}

fn every_file_column_and_key_is_still_written(release: Release) {
    let dir = fixtures(release);
    for (line, folder) in release.finished().chain([("model --detector H1", "model")]) {
        run(dir.path(), &format!("{line} --out new-{folder}"));
        let new = tree(&dir.path().join(format!("new-{folder}")));
        let mut lost = Vec::new();
        for (name, old) in tree(&dir.path().join(folder)) {
            // An event's files are named by its time, which may change.
            let ending = name
                .strip_prefix("events/")
                .map(|name| &name[name.find('-').unwrap()..]);
            let is_same = |other: &str| ending.map_or(other == name, |end| other.ends_with(end));
            let Some((_, new)) = new.iter().find(|file| is_same(file.0)) else {
                lost.extend((!name.starts_with("parts/")).then_some(name));
                continue;
            };
            if name.ends_with(".csv") {
                let [old, new] = [&old, new].map(|table| {
                    csv::Reader::from_reader(&table[..])
                        .headers()
                        .unwrap()
                        .clone()
                });
                let gone = old
                    .iter()
                    .filter(|column| !new.iter().any(|c| c == *column));
                lost.extend(gone.map(|column| format!("{name}: {column}")));
            } else if name.ends_with(".json") {
                let [old, new] = [&old, new].map(|json| serde_json::from_slice(json).unwrap());
                lost_keys(&name, &old, &new, &mut lost);
            }
        }
        assert!(lost.is_empty(), "{folder} has lost {lost:?}");
    }
    run(
        dir.path(),
        "simulate --detector H1,L1 --rate 512 --duration 1 --out new.h5",
    );
    let [old, new] = ["recording", "new"].map(|stem| {
        let table = csv::Reader::from_path(dir.path().join(format!("{stem}.injections.csv")));
        table.unwrap().headers().unwrap().clone()
    });
    assert!(
        old.iter().all(|column| new.iter().any(|c| c == column)),
        "{new:?}"
    );
}

fn every_flag_is_still_taken(release: Release) {
    let dir = &release.folder();
    let flags = fs::read_to_string(dir.join("flags.txt")).unwrap();
    assert!(flags.lines().count() > 80);
    for line in flags.lines() {
        // The command checks what comes before --help, and then does nothing else.
        assert_says(&run(dir, &format!("{line} --help")), "Usage:");
    }
}
