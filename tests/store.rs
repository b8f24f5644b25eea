//! A results folder loses nothing, and its results do not depend on how they came about.

mod common;
#[path = "store/growth.rs"]
mod growth;
#[path = "store/identity.rs"]
mod identity;

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;

use common::*;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use tempfile::{TempDir, tempdir};

const CAMPAIGN: &str = "trials = 2\n[search]\nbackend = 'cpu'\n\
    [[population]]\nname = 'w'\nfrequency = 2825\nwidth = 0.05\nsnr = [10, 20]";

/// A folder with `c.toml` and so many recordings, each one a chunk with a burst, and the start of
/// a command that searches them.
fn recordings(count: usize) -> (TempDir, String) {
    let dir = tempdir().unwrap();
    write(dir.path(), "c.toml", CAMPAIGN);
    write(
        dir.path(),
        "i.csv",
        "time,frequency,width,snr\n2,2825,0.01,20\n",
    );
    let mut line = String::from("search");
    for n in 0..count {
        let times = format!("--duration 4 --start {}", 900_000_000 + 240 * n);
        run(
            dir.path(),
            &format!("simulate {times} --seed {n} --injections i.csv --out {n}.h5"),
        );
        line += &format!(" {n}.h5");
    }
    (dir, line + " --no-report --threads 1")
}

fn unpacked(part: &[u8]) -> String {
    let mut text = String::new();
    GzDecoder::new(part).read_to_string(&mut text).unwrap();
    text
}

#[test]
fn overwriting_removes_our_files_and_no_others() {
    let (dir, _) = recordings(2);
    let (dir, out) = (dir.path(), dir.path().join("out"));
    let own = [
        "events/notes.txt",
        "events/900000002.000000-waveform.csv",
        "maps/site.npy",
        "parts/list.json.gz",
        "report.html",
    ];
    own.iter().for_each(|name| write(&out, name, name));
    fs::rename(dir.join("0.h5"), out.join("events/0.h5")).unwrap();
    fs::rename(dir.join("1.h5"), out.join("parts/1.h5")).unwrap();
    let users = tree(&out);
    let first =
        "search out/events/0.h5 out/parts/1.h5 --no-report --exhaustive --save-maps --nside 2";
    let second = "search out/parts/1.h5 --method scalar --no-report";
    run(dir, &format!("{second} --out fresh"));
    let mut expected = results(&dir.join("fresh"));
    expected.extend(users.clone());
    // Over a finished search, and over one that is not.
    for share in ["", "--shard 1/2"] {
        run(dir, &format!("{first} --out out {share}"));
        assert!(
            tree(&out)
                .keys()
                .any(|name| name.ends_with("likelihood.npy"))
        );
        run(dir, &format!("{second} --out out --overwrite"));
        let mut found = tree(&out);
        for name in ["run.json", "parts/000001.json.gz"] {
            found.remove(name).unwrap();
        }
        found.retain(|name, _| !name.ends_with(".lock"));
        assert_same_files(&found, &expected);
        fs::remove_dir_all(&out).unwrap();
        users
            .iter()
            .for_each(|(name, bytes)| write(&out, name, bytes));
    }

    run(dir, "campaign c.toml --no-report --out out");
    write(dir, "c.toml", CAMPAIGN.replace("10, ", ""));
    run(dir, "campaign c.toml --no-report --out out --overwrite");
    assert_says(&refusal(dir, "report out"), "did not write this page");
    let mut found = tree(&out);
    assert!(!found.contains_key("parts/000002.json.gz"));
    found.retain(|name, _| users.contains_key(name));
    assert_same_files(&found, &users);
}

#[test]
fn a_users_file_is_not_replaced_by_a_result_of_the_same_name() {
    let (dir, search) = recordings(1);
    for (index, (line, name)) in [
        (&*search, "noise.csv"),
        (&*search, "run.json"),
        (&*search, "parts/000001.json.gz"),
        ("campaign c.toml", "trials.csv"),
        ("campaign c.toml --submit condor", "batch/job.sh"),
    ]
    .into_iter()
    .enumerate()
    {
        let out = dir.path().join(index.to_string());
        write(&out, name, "mine");
        let text = refusal(dir.path(), &format!("{line} --overwrite --out {index}"));
        assert_says(&text, name.trim_start_matches("batch/"));
        assert_eq!(fs::read(out.join(name)).unwrap(), b"mine");
    }
}

#[test]
fn a_record_cannot_have_files_outside_its_folder_removed() {
    let (dir, search) = recordings(1);
    run(dir.path(), &format!("{search} --out out"));
    edit_record(&dir.path().join("out"), |record| {
        record["files"]["../i.csv"] = "".into()
    });
    run(
        dir.path(),
        &format!("{search} --method scalar --out out --overwrite"),
    );
    assert!(dir.path().join("i.csv").exists());
}

#[test]
fn searches_and_campaigns_do_not_overwrite_each_other() {
    let (dir, search) = recordings(1);
    let lines = [("search", &*search), ("campaign", "campaign c.toml")];
    for ((kind, line), (_, other)) in lines.into_iter().zip(lines.into_iter().rev()) {
        run(dir.path(), &format!("{line} --out {kind}"));
        let before = tree(&dir.path().join(kind));
        let text = refusal(dir.path(), &format!("{other} --overwrite --out {kind}"));
        assert_says(&text, &format!("holds a {kind}"));
        assert_same_files(&tree(&dir.path().join(kind)), &before);
    }
}

#[test]
fn nothing_is_removed_or_merged_while_a_shard_runs() {
    let (dir, search) = recordings(2);
    let (dir, out) = (dir.path(), dir.path().join("out"));
    run(dir, &format!("{search} --out out --shard 1/2"));
    let before = tree(&out);
    let shard = File::open(out.join(".sphereburst/work.lock")).unwrap();
    shard.lock_shared().unwrap();
    for options in ["--method scalar --overwrite", "--merge", ""] {
        let text = refusal(dir, &format!("{search} --out out {options}"));
        assert_says(&text, "another run is writing here");
        assert_same_files(&tree(&out), &before);
    }
    run(dir, &format!("{search} --out out --shard 2/2"));
}

#[test]
fn finished_results_stay_whole_until_new_ones_replace_them() {
    let (dir, search) = recordings(8);
    let (dir, out) = (dir.path(), dir.path().join("out"));
    let line = format!("{search} --out out");
    run(dir, &line);
    let before = (results(&out), read_record(&out));
    let assert_whole = || {
        assert_same_files(&results(&out), &before.0);
        assert_eq!(read_record(&out), before.1);
    };
    assert_says(&run(dir, &line), "8 of 8 parts are finished");
    assert_whole();
    for options in ["", "--method scalar --overwrite"] {
        fs::remove_dir_all(out.join("parts")).unwrap();
        kill_once(
            dir,
            &format!("{line} {options}"),
            "out/parts/000002.json.gz",
        );
        assert_whole();
    }
    // The new run has the folder, as the jobs that it submits need.
    assert_says(&run(dir, &format!("{line} --method scalar")), "Resuming");
    run(dir, &format!("{search} --method scalar --out fresh"));
    assert_same_files(&results(&out), &results(&dir.join("fresh")));
}

/// A folder in the way of the last table stops the results halfway into their places.
#[test]
fn results_that_are_half_replaced_do_not_pass_for_finished() {
    let (dir, search) = recordings(1);
    let (dir, out) = (dir.path(), dir.path().join("out"));
    run(dir, &format!("{search} --out out"));
    fs::remove_file(out.join("noise.csv")).unwrap();
    fs::create_dir(out.join("noise.csv")).unwrap();
    let line = format!("{search} --method paper");
    refusal(dir, &format!("{line} --out out --overwrite"));
    assert_says(&refusal(dir, "report out"), "has not finished");
    fs::remove_dir(out.join("noise.csv")).unwrap();
    assert_says(&run(dir, &format!("{line} --out out")), "1 of 1 parts");
    run(dir, &format!("{line} --out fresh"));
    assert_same_files(&results(&out), &results(&dir.join("fresh")));
}

#[test]
fn a_changed_digit_in_a_part_is_found_out() {
    let (dir, search) = recordings(2);
    let (dir, out) = (dir.path(), dir.path().join("out"));
    let line = format!("{search} --out out");
    run(dir, &line);
    let (before, part) = (results(&out), out.join("parts/000002.json.gz"));
    let text = unpacked(&fs::read(&part).unwrap());
    assert_says(&text, "\"snr\":");
    // Packed again, so that gzip's own check has nothing to object to.
    let mut packed = GzEncoder::new(File::create(&part).unwrap(), Default::default());
    packed
        .write_all(text.replacen("\"snr\":", "\"snr\":9", 1).as_bytes())
        .unwrap();
    packed.finish().unwrap();
    assert_says(&refusal(dir, &format!("{line} --merge")), "damaged: 000002");
    assert_says(&run(dir, &line), "1 of 2 parts are finished");
    assert_same_files(&results(&out), &before);
}

#[test]
fn damaged_and_missing_files_are_made_again() {
    let (dir, search) = recordings(2);
    let (dir, out) = (dir.path(), dir.path().join("out"));
    let line = format!("{search} --exhaustive --save-maps --nside 2 --out");
    run(dir, &format!("{line} whole"));
    let whole = results(&dir.join("whole"));
    run(dir, &format!("{line} out --shard 1/2"));
    // The search is finished after the first of these.
    for ending in [
        "waveform.csv",
        "skymap.fits.gz",
        "direction.npy",
        "events.csv",
    ] {
        let (name, bytes) = whole.iter().find(|file| file.0.ends_with(ending)).unwrap();
        let mut bytes = bytes.clone();
        let last_digit = bytes.len() - 2;
        bytes[last_digit] ^= 1;
        write(&out, name, bytes);
        if ending == "skymap.fits.gz" {
            assert_says(&refusal(dir, "report out"), "checksum");
            fs::remove_file(out.join(name)).unwrap();
            assert_says(
                &refusal(dir, &format!("{line} out --merge")),
                "damaged file: 000001",
            );
        }
        run(dir, &format!("{line} out"));
        assert_same_files(&results(&out), &whole);
    }
}

#[test]
fn a_resume_minds_what_changes_the_results_and_nothing_else() {
    let (dir, search) = recordings(2);
    let (dir, out) = (dir.path(), dir.path().join("out"));
    let line = format!("{search} --nside 4 --out out");
    run(dir, &format!("{line} --backend cpu --shard 1/2"));
    let text = refusal(dir, &format!("{line} --ignore-quality"));
    assert_says(&text, "ignore_quality is false there and true here");
    for options in ["--backend auto", "--exhaustive"] {
        assert_says(
            &run(dir, &format!("{line} {options} --shard 1/2")),
            "1 of 1 parts are finished",
        );
    }
    edit_record(&out, |record| {
        record["version"] = "0.1.9".into();
        record["fingerprint"] = "of that version".into();
    });
    assert_says(&run(dir, &line), "begun by version 0.1.9");
}

#[test]
fn files_that_swap_their_detectors_are_another_search() {
    let dir = tempdir().unwrap();
    for (name, seed) in [("a.txt", 1_u64), ("b.txt", 2)] {
        let sample = |k: u64| format!("{}e-24\n", (k * k * seed) % 1999);
        write(dir.path(), name, (0..4096).map(sample).collect::<String>());
    }
    let options = "--sample-rate 512 --band 32 128 --noise model --out out --submit condor";
    run(dir.path(), &format!("search H1=a.txt L1=b.txt {options}"));
    let text = refusal(dir.path(), &format!("search H1=b.txt L1=a.txt {options}"));
    assert_says(&text, "inputs[0].channels");
}

#[test]
fn times_below_zero_stay_numbers() {
    let (dir, _) = recordings(1);
    let (dir, out) = (dir.path(), dir.path().join("out"));
    let source = [sphereburst::Source::new(dir.join("0.h5"))];
    let recording =
        sphereburst::Recording::open(&source, &Default::default(), &sphereburst::Silent);
    let (recording, mut channels) = (recording.unwrap(), vec![vec![0.0; 4 * 8192]; 6]);
    for (index, samples) in channels.iter_mut().enumerate() {
        recording.read(index, 0, samples).unwrap();
    }
    let row = |k: usize| {
        channels
            .iter()
            .map(|c| format!("{:e}", c[k]))
            .collect::<Vec<_>>()
            .join(",")
    };
    let rows: Vec<_> = (0..4 * 8192).map(row).collect();
    write(
        dir,
        "early.csv",
        format!("I0,I1,I2,I3,I4,I5\n{}\n", rows.join("\n")),
    );
    run(
        dir,
        "search early.csv --sample-rate 8192 --data-start=-4 --out out",
    );
    let waveform = tree(&out)
        .into_iter()
        .find(|file| file.0.ends_with("waveform.csv"));
    for row in csv::Reader::from_reader(&*waveform.unwrap().1).records() {
        assert!((-4.0..0.0).contains(&row.unwrap()[0].parse::<f64>().unwrap()));
    }
}

/// `nfs.c` makes the local disk behave as a cluster's does.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[test]
fn a_search_finishes_on_nfs_with_locks_or_without() {
    let (dir, search) = recordings(2);
    let (dir, library) = (dir.path(), dir.path().join("nfs.so"));
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/store/nfs.c");
    run(dir, &format!("{search} --out local"));
    for (out, flag) in [("nfs", "-DLOCKS=1"), ("lockless", "-DLOCKS=0")] {
        let mut compiler = std::process::Command::new("cc");
        compiler
            .args(["-shared", "-fPIC", flag, source, "-o"])
            .arg(&library);
        assert!(compiler.status().unwrap().success());
        for options in ["--method scalar", "--overwrite"] {
            let mut search = command(dir, &format!("{search} {options} --out {out}"));
            let output = search.env("LD_PRELOAD", &library).output().unwrap();
            assert!(output.status.success(), "{output:?}");
        }
        assert!(
            !tree(&dir.join(out))
                .keys()
                .any(|name| name.contains(".nfs"))
        );
        assert_same_files(&results(&dir.join(out)), &results(&dir.join("local")));
    }
}
