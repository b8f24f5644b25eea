//! `sphereburst bench`

use std::fmt::Write;
use std::time::Duration;

use super::terminal::Terminal;
use crate::bench::{self, Report, Run, Throughput};
use crate::{Backend, Error, FollowUp, Result};

/// List the GPUs, time campaigns and searches on them and on this CPU, and check their answers
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sphereburst bench\n  sphereburst bench --json --milliseconds 2000 > bench.json"
)]
pub(super) struct Args {
    /// Print JSON instead of text
    #[arg(long)]
    json: bool,

    /// About how long each measurement takes
    #[arg(long, value_name = "MS", default_value_t = 200)]
    milliseconds: u64,
}

impl Args {
    pub(super) fn run(self, terminal: &Terminal) -> Result<()> {
        let report = bench::run(Duration::from_millis(self.milliseconds), terminal)?;
        terminal.print(match self.json {
            true => format!("{:#}", serde_json::json!(report)),
            false => text(&report),
        });
        if !report.correct {
            return Err(Error::invalid(
                format!(
                    "a backend differs from the reference by more than {:e}",
                    report.tolerance
                ),
                "Search with a backend that passed, and report this output as a bug",
            ));
        }
        Ok(())
    }
}

fn text(report: &Report) -> String {
    let mut text = String::from("GPUs, by their index for --gpu:\n");
    for (index, name) in report.gpus.iter().enumerate() {
        let _ = writeln!(text, "  {index}: {name}");
    }
    text += if report.gpus.is_empty() {
        "  none\n\n"
    } else {
        "\n"
    };
    text += &throughput(&report.throughput);
    text += "\nThe dense scan of --exhaustive:\n\n";
    for problem in &report.problems {
        let _ = writeln!(
            text,
            "{}: {} pixels, {} directions (nside {})\n  {:>18}  {:>10}  {:>7}  backend",
            problem.name,
            problem.pixels,
            problem.directions,
            problem.nside,
            "pixel-directions/s",
            "µs/pixel",
            "error",
        );
        for run in &problem.runs {
            let _ = writeln!(
                text,
                "  {:>18.3e}  {:>10.2}  {:>7.0e}  {}",
                run.pixel_directions_per_s,
                1e6 * problem.directions as f64 / run.pixel_directions_per_s,
                run.worst_relative_error,
                label(run),
            );
            if let Some(traffic) = &run.traffic {
                let _ = writeln!(
                    text,
                    "{:43}for a second of these pixels: {:.2} dispatches, {:.0} bytes up, {:.0} down",
                    "",
                    traffic.dispatches_per_data_s,
                    traffic.bytes_up_per_data_s,
                    traffic.bytes_down_per_data_s,
                );
            }
        }
        text.push('\n');
    }
    let verdict = if report.correct { "Every" } else { "NOT every" };
    let _ = writeln!(
        text,
        "One core peaks at {:.1} GFLOP/s ({}).",
        report.fma_peak_gflops, report.instruction_set
    );
    for (set, share) in &report.shares_of_fma_peak {
        let _ = writeln!(
            text,
            "With {set}, the brute-force scan reaches {:.0}% of that set's peak.",
            100.0 * share
        );
    }
    let _ = write!(
        text,
        "{verdict} backend agrees with the reference to {:e}.",
        report.tolerance
    );
    text
}

/// A table in Markdown.
fn throughput(rows: &[Throughput]) -> String {
    let heading = [
        "detector",
        "follow-up",
        "backend",
        "trials a second",
        "years of background an hour",
        "search, times real time",
        "years of slides an hour",
    ];
    let digits = |value: f64| {
        let decimals = (2.0 - value.log10().floor()).clamp(0.0, 6.0) as usize;
        format!("{value:.decimals$}")
    };
    let cells = |row: &Throughput| {
        let backend = match row.backend {
            Backend::Cpu => format!("CPU, {} threads, {}", row.threads, row.adapter),
            _ if row.software_gpu => format!("{}, emulated on the CPU", row.adapter),
            _ => row.adapter.clone(),
        };
        [
            row.detector.into(),
            if row.follow_up == FollowUp::Fit {
                "fit"
            } else {
                "none"
            }
            .into(),
            backend,
            digits(row.trials_per_s),
            digits(row.background_years_per_hour),
            digits(row.search_times_real_time),
            row.slide_years_per_hour.map(digits).unwrap_or_default(),
        ]
    };
    let mut lines = vec![heading.map(String::from), heading.map(|_| "---".into())];
    lines.extend(rows.iter().map(cells));
    let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max();
    let line = |cells: &[String; 7]| {
        let pad = |(column, cell)| format!(" {cell:0$} |", width(column).unwrap_or(0));
        format!(
            "|{}\n",
            cells.iter().enumerate().map(pad).collect::<String>()
        )
    };
    lines.iter().map(line).collect()
}

fn label(run: &Run) -> String {
    let detail = match run.threads {
        Some(1) => ", 1 thread".into(),
        Some(threads) => format!(", {threads} threads"),
        None if run.software_gpu => ": emulated on the CPU, not a GPU's speed".into(),
        None => String::new(),
    };
    format!("{} {}{detail}", run.backend, run.adapter)
}
