//! The command line: one file for each command.

mod backend_args;
mod batch_args;
mod bench;
mod calibrate;
mod campaign;
mod choices;
mod combine;
mod demo;
mod info;
mod model;
mod read_args;
mod report;
mod search;
mod simulate;
mod source_args;
mod terminal;

use std::ffi::OsString;

use clap::{CommandFactory, Parser, Subcommand};

use crate::Result;
use batch_args::Invocation;
use terminal::Terminal;

/// Find gravitational-wave bursts with a coherent likelihood over the whole sky.
#[derive(Parser)]
#[command(name = "sphereburst", bin_name = "sphereburst", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    /// Worker threads [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,

    /// Show no progress, no notes, and no summary of a search or campaign
    #[arg(long, short, global = true)]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Search(Box<search::Args>),
    Calibrate(calibrate::Args),
    Campaign(campaign::Args),
    Combine(combine::Args),
    Info(info::InfoArgs),
    /// Write a detector's noise and sensitivity curves
    Model(model::Args),
    /// Simulate a detector's noise, with waves and glitches in it
    Simulate(simulate::Args),
    Bench(bench::Args),
    Report(report::Args),
    Export(report::ExportCommand),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(sphereburst completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

impl Command {
    fn run(self, invocation: &Invocation, terminal: &Terminal) -> Result<()> {
        match self {
            Self::Demo(args) => args.run(terminal),
            Self::Search(args) => args.run(invocation, terminal),
            Self::Calibrate(args) => args.run(terminal),
            Self::Campaign(args) => args.run(invocation, terminal),
            Self::Combine(args) => args.run(terminal),
            Self::Info(args) => args.run(terminal),
            Self::Model(args) => args.run(terminal),
            Self::Simulate(args) => args.run(terminal),
            Self::Bench(args) => args.run(terminal),
            Self::Report(args) => args.run(terminal),
            Self::Export(args) => args.run(terminal),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "sphereburst", &mut script);
                terminal.print(String::from_utf8_lossy(&script));
                Ok(())
            }
        }
    }
}

/// Runs the command line `args`, whose first item is the program, and returns the exit status.
pub fn run(args: impl IntoIterator<Item = OsString>) -> u8 {
    let line: Vec<OsString> = args.into_iter().collect();
    let cli = match Cli::try_parse_from(&line) {
        Ok(cli) => cli,
        Err(message) => {
            let _ = message.print();
            return if message.use_stderr() { 2 } else { 0 };
        }
    };
    let terminal = Terminal::new(cli.quiet);
    let threads = cli.threads.map(usize::from);
    let invocation = Invocation { line, threads };
    let outcome = crate::threads::run_on(threads, || cli.command.run(&invocation, &terminal));
    match outcome.and_then(|()| terminal.check_printed()) {
        Ok(()) => 0,
        Err(error) => {
            terminal.fail(&error);
            1
        }
    }
}
