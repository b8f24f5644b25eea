//! What the command-line tests share.
#![allow(dead_code, reason = "each test file uses its own part")]

pub mod needs;

use std::path::Path;
use std::process::Command;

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
