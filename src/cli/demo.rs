//! `sphereburst demo`.

use std::path::PathBuf;

use serde::de::IgnoredAny;

use super::report::ReportArgs;
use super::terminal::Terminal;
use crate::search::Run;
use crate::search::stored::record::Setup;
use crate::search::stored::{Folder, Output};
use crate::simulate::placement::listed_match_window;
use crate::store::{RECORD, Record, Task};
use crate::{
    Amplitude, Backend, Burst, Detector, Direction, Event, Injection, InjectionKind, Recording,
    Result, SearchSettings, SimulationSettings, SkyPosition, Source, Waveform, simulate_to_file,
};

const RECORDING: &str = "demo.h5";
const DURATION_S: f64 = 64.0;

/// Simulate miniGRAIL, search it, and show what was injected beside what was found
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  sphereburst demo\n  sphereburst demo --seed 7 --out another")]
pub(super) struct Args {
    /// The folder for the recording and the results
    #[arg(long, value_name = "DIR", default_value = "sphereburst-demo")]
    out: PathBuf,

    /// Chooses the noise
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    /// Where the sky is scanned
    #[arg(long, value_enum, default_value_t)]
    backend: Backend,

    #[command(flatten)]
    report: ReportArgs,
}

impl Args {
    pub(super) fn run(self, terminal: &Terminal) -> Result<()> {
        let path = self.out.join(RECORDING);
        let detector = Detector::load("minigrail")?;
        let (labels, injections): (Vec<_>, Vec<_>) = injections().into_iter().unzip();
        let simulation = SimulationSettings {
            seed: self.seed,
            injections,
            ..SimulationSettings::new(DURATION_S)
        };
        // An earlier demo may be replaced, but not a search of the user's own.
        let earlier = Record::read(&self.out.join(RECORD)).and_then(|record| record.setup());
        let overwrite = earlier.is_ok_and(|Setup::<IgnoredAny> { inputs, .. }| {
            inputs.iter().map(|input| input.name()).eq([RECORDING])
        });
        if path.exists() && !overwrite {
            let cause = "it is not from an earlier demo, and would be replaced";
            return Err(crate::Error::input(
                &path,
                cause,
                "Remove it, or give another --out",
            ));
        }
        let bursts = simulate_to_file(&detector, &simulation, &path, terminal)?;
        let recording = Recording::open(
            &[Source {
                path,
                detector: None,
            }],
            &Default::default(),
            terminal,
        )?;
        let settings = SearchSettings {
            backend: self.backend,
            ..SearchSettings::default()
        };
        let run = Run::new(&recording, &detector, &settings, terminal)?;
        let output = Output {
            dir: &self.out,
            task: Task::Whole,
            overwrite,
            save_maps: false,
            multi_order: false,
            ignore_quality: false,
            given: &settings,
            detector_is_given: true,
            watched: None,
        };
        let memory = &mut Default::default();
        let Some(mut folder) = Folder::open(&run, &output, memory, terminal)? else {
            return Ok(());
        };
        let mut events = folder.finish(None, terminal)?.events;

        terminal.print(format_args!(
            "\n{:<44}| found\n{:<22}{:>7}{:>7}{:>7} |{:>8}{:>7}{:>7}{:>11}  verdict",
            "injected", "", "t (s)", "f (Hz)", "SNR", "t (s)", "f (Hz)", "SNR", "off (rad)"
        ));
        for (label, burst) in labels.iter().zip(&bursts) {
            let found = events
                .iter()
                .position(|event| listed_match_window(burst.time).contains(event.time));
            let found = found.map_or("  not found".to_owned(), |index| {
                describe(&events.remove(index), Some(burst))
            });
            let frequency_hz = match burst.injection.waveform {
                Waveform::SineGaussian { frequency_hz, .. }
                | Waveform::RingDown { frequency_hz, .. }
                | Waveform::WhiteNoise { frequency_hz, .. } => format!("{frequency_hz:.0}"),
                _ => String::new(),
            };
            let time_s = burst.time - simulation.start;
            terminal.print(format_args!(
                "{label:<22}{time_s:>7.2}{frequency_hz:>7}{:>7.1} |{found}",
                burst.snr
            ));
        }
        for event in &events {
            terminal.print(format_args!("{:<44}|{}", "nothing", describe(event, None)));
        }
        terminal.print(format_args!(
            "\nThe recording and the results are in {}.",
            self.out.display()
        ));
        self.report.write(&self.out, terminal)
    }
}

fn describe(event: &Event, burst: Option<&Burst>) -> String {
    let error = burst
        .and_then(|burst| burst.direction)
        .map(|truth| truth.axis_angle_to(event.direction));
    format!(
        "{:>8.2}{:>7.0}{:>7.1}{:>11}  {}",
        event.time - SimulationSettings::DEFAULT_START,
        event.frequency_hz,
        event.snr,
        error.map_or_else(String::new, |error| format!("{error:.3}")),
        event.verdict()
    )
}

fn injections() -> Vec<(&'static str, Injection)> {
    use Amplitude::{Hrss, Snr};
    use InjectionKind::{ModeGlitch, TransducerGlitch, Wave};
    let sine_gaussian = |frequency_hz, width_s| Waveform::SineGaussian {
        frequency_hz,
        width_s,
    };
    let burst = |kind, waveform, time_s: f64, amplitude| {
        Injection::new(
            kind,
            waveform,
            SimulationSettings::DEFAULT_START + time_s,
            amplitude,
        )
    };
    let wave = |waveform, time_s, amplitude, theta, phi, ellipticity| Injection {
        position: SkyPosition::Local(Direction { theta, phi }),
        ellipticity,
        ..burst(Wave, waveform, time_s, amplitude)
    };
    let (theta, phi) = (54.736_f64.to_radians(), 45_f64.to_radians());
    let ring_down = Waveform::RingDown {
        frequency_hz: 2860.0,
        width_s: 0.03,
    };
    let noise = Waveform::WhiteNoise {
        frequency_hz: 2850.0,
        bandwidth_hz: 60.0,
        width_s: 0.04,
    };
    vec![
        (
            "the paper's wave",
            wave(
                sine_gaussian(2825.0, 0.05),
                6.0,
                Hrss(1e-20),
                theta,
                phi,
                0.0,
            ),
        ),
        (
            "the same, faint",
            wave(
                sine_gaussian(2825.0, 0.05),
                14.0,
                Hrss(2e-21),
                theta,
                phi,
                0.0,
            ),
        ),
        (
            "circular, 5 ms",
            wave(sine_gaussian(2880.0, 0.005), 22.0, Snr(25.0), 1.2, 4.0, 1.0),
        ),
        ("ring-down", wave(ring_down, 30.0, Snr(30.0), 0.5, 2.2, 0.4)),
        (
            "white-noise burst",
            wave(noise, 38.0, Snr(35.0), 1.0, 5.5, 0.0),
        ),
        (
            "mode glitch",
            burst(ModeGlitch, sine_gaussian(2825.0, 0.05), 48.0, Snr(50.0)),
        ),
        (
            "transducer glitch",
            burst(
                TransducerGlitch,
                sine_gaussian(2825.0, 0.05),
                56.0,
                Snr(30.0),
            ),
        ),
    ]
}
