//! What the command-line tests share.
#![allow(dead_code, reason = "each test file uses its own part")]

pub mod needs;

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;

/// The built command, run in `dir`, with `line` split at spaces as its arguments.
pub fn command(dir: &Path, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sphereburst"));
    command.current_dir(dir).args(line.split_whitespace());
    command
}

/// Runs a command that must succeed, and returns its standard output and error together.
pub fn run(dir: &Path, line: &str) -> String {
    let output = command(dir, line).output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "`{line}` failed:\n{text}");
    text
}

/// Runs a command that must stop with an error, not a panic, and returns the message.
pub fn refusal(dir: &Path, line: &str) -> String {
    let output = command(dir, line).output().unwrap();
    let text = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(
        matches!(output.status.code(), Some(1 | 2)),
        "`{line}`: {}\n{text}",
        output.status
    );
    text
}

/// Starts a command, and kills it as soon as the file `sign` exists.
pub fn kill_once(dir: &Path, line: &str, sign: &str) {
    let mut child = command(dir, line).stderr(Stdio::null()).spawn().unwrap();
    while !dir.join(sign).exists() {
        assert!(child.try_wait().unwrap().is_none(), "`{line}` ended first");
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    child.kill().unwrap();
    assert!(!child.wait().unwrap().success(), "`{line}` ended first");
}

/// Runs a command that asks for a GPU. Returns false if there is none, and fails on any other error.
pub fn run_on_gpu(dir: &Path, line: &str) -> bool {
    let output = command(dir, &format!("{line} --backend gpu"))
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stderr);
    if !output.status.success() {
        needs::skip_without_gpu(&text);
        return false;
    }
    true
}

/// Makes the folders in `name` too.
pub fn write(dir: &Path, name: &str, content: impl AsRef<[u8]>) {
    let path = dir.join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, content).unwrap();
}

/// The cells of a table's row, by their headings.
pub type Row = HashMap<String, String>;

pub fn rows(dir: impl AsRef<Path>, name: &str) -> Vec<Row> {
    let reader = csv::Reader::from_path(dir.as_ref().join(name)).unwrap();
    reader.into_deserialize().map(Result::unwrap).collect()
}

pub fn number(row: &Row, column: &str) -> f64 {
    (row[column].parse()).unwrap_or_else(|_| panic!("no {column} in {row:?}"))
}

/// The `run.json` in `dir`.
pub fn read_record(dir: &Path) -> Value {
    serde_json::from_slice(&fs::read(dir.join("run.json")).unwrap()).unwrap()
}

pub fn edit_record(dir: &Path, edit: impl FnOnce(&mut Value)) {
    let mut record = read_record(dir);
    edit(&mut record);
    fs::write(dir.join("run.json"), record.to_string()).unwrap();
}

/// Files by their paths within a folder.
pub type Tree = BTreeMap<String, Vec<u8>>;

/// Every file under `dir`.
pub fn tree(dir: &Path) -> Tree {
    let mut files = Tree::new();
    for entry in fs::read_dir(dir).unwrap() {
        let (path, name) = entry.map(|e| (e.path(), e.file_name())).unwrap();
        let name = name.into_string().unwrap();
        if path.is_dir() {
            files.extend(
                (tree(&path).into_iter()).map(|(rest, bytes)| (format!("{name}/{rest}"), bytes)),
            );
        } else {
            files.insert(name, fs::read(path).unwrap());
        }
    }
    files
}

/// The tables, event files and maps in `dir`, apart from any that tell of the machine.
pub fn results(dir: &Path) -> Tree {
    let mut files = tree(dir);
    files.retain(|name, _| match name.split_once('/') {
        Some((folder, _)) => ["events", "maps"].contains(&folder),
        None => name.ends_with("csv") && name != "cost.csv",
    });
    files
}

/// Names the files that differ, where `assert_eq` would print their bytes.
#[track_caller]
pub fn assert_same_files(a: &Tree, b: &Tree) {
    let names = a
        .keys()
        .chain(b.keys().filter(|name| !a.contains_key(*name)));
    let differing: Vec<_> = names.filter(|name| a.get(*name) != b.get(*name)).collect();
    assert!(
        !a.is_empty() && differing.is_empty(),
        "these differ: {differing:?}"
    );
}

#[track_caller]
pub fn assert_says(text: &str, phrase: &str) {
    assert!(text.contains(phrase), "no `{phrase}` in:\n{text}");
}
