//! The `sphereburst` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    ExitCode::from(sphereburst::cli::run(std::env::args_os()))
}
