//! Waveform files, against the spectrum of the formula that they were sampled from.

use std::f64::consts::{PI, TAU};
use std::path::Path;

use num_complex::Complex64 as C64;

use crate::io::testing::with_file;
use crate::simulate::Injector;
use crate::testing::needs;
use crate::{Burst, Detector, Injection, Result};

const PEAK: f64 = 1e-21;
const WIDTH_S: f64 = 0.01;
const TONE_HZ: f64 = 200.0;
/// 10 kpc.
const DISTANCE_CM: f64 = 3.085_677_6e22;

/// The amplitude and phase of a circular sine-Gaussian at 0.1 s.
fn polar(t: f64) -> [f64; 2] {
    let t = t - 0.1;
    [
        PEAK * (-0.5 * (t / WIDTH_S).powi(2)).exp(),
        TAU * TONE_HZ * t,
    ]
}

fn strain(t: f64) -> [f64; 2] {
    let [amplitude, phase] = polar(t);
    [amplitude * phase.cos(), amplitude * phase.sin()]
}

fn even() -> Vec<f64> {
    (0..800).map(|n| f64::from(n) / 4000.0).collect()
}

fn text<const N: usize>(
    header: &str,
    times: &[f64],
    row: impl Fn(f64, [f64; 2]) -> [f64; N],
) -> String {
    let line = |&t: &f64| row(t, strain(t)).map(|x| format!("{x:e}")).join(" ") + "\n";
    format!("{header}\n{}", times.iter().map(line).collect::<String>())
}

fn injected(file: &Path, suffix: &str, distance_kpc: &str) -> Result<Burst> {
    let file = file.display();
    let table =
        format!("time,theta,phi,file,distance_kpc\n1,0.76,4.2,{file}{suffix},{distance_kpc}");
    let injections = with_file(table, Injection::read_table)?;
    Injector::new(&Detector::load("H1")?, [1.0, 1945.0]).resolve(&injections[0], 0)
}

#[test]
fn every_way_of_publishing_gives_the_same_wave() {
    let plain = |t, [plus, cross]: [f64; 2]| [t, plus, cross];
    let uneven = (0..900)
        .map(|n| f64::from(n) / 900.0)
        .map(|x| 0.2 * x + 0.02 * (TAU * x).sin());
    let uneven: Vec<f64> = uneven.collect();
    let restarted = [&uneven[..500], &uneven[420..600], &uneven[599..]].concat();
    let (even, cm) = (&even(), DISTANCE_CM);
    let legend =
        "# column 1: time after bounce [ms]\n# column 2: h+ at 20 kpc\n# column 3: hx at 20 kpc";
    for (form, (text, suffix, distance_kpc)) in [
        (text("", even, plain), "", ""),
        (text("# hx t h+", even, |t, [p, c]| [c, t, p]), "", ""),
        (
            text("time rho_c h_plus h_cross", even, |t, [p, c]| {
                [t, 3e14, p, c]
            }),
            "",
            "",
        ),
        (
            text("time phase[deg] amplitude", even, |t, _| {
                [t, polar(t)[1].to_degrees(), polar(t)[0]]
            }),
            "",
            "",
        ),
        (
            text(
                "# Columns are: time, h cross, h plus\n# ----",
                even,
                |t, [p, c]| [t, c, p],
            ),
            "",
            "",
        ),
        (
            text("time  h cross  h plus", even, |t, [p, c]| [t, c, p]),
            "",
            "",
        ),
        (text("# strain versus time", even, plain), "", ""),
        (
            text("# t strain_cross strain_plus", even, |t, [p, c]| [t, c, p]),
            "",
            "",
        ),
        (text("# tpb Ax A+", even, |t, [p, c]| [t, c, p]), "", ""),
        (
            text("# t arg(h) |h|", even, |t, _| [t, polar(t)[1], polar(t)[0]]),
            "",
            "",
        ),
        (
            text("# t hp(eq) hx(eq) hp(pole) hx(pole)", even, |t, [p, c]| {
                [t, c, 0.0, p, c]
            }),
            "#pole",
            "",
        ),
        (
            text("", even, |t, [p, c]| [(1e4 * t).round() / 1e4, p, c]),
            "",
            "",
        ),
        (
            text("", even, plain).replace("\n1e-1 ", " the peak is next\n1e-1 "),
            "",
            "",
        ),
        (text("", &uneven, plain), "", ""),
        (text("", &restarted, plain), "", ""),
        (
            text("# t[s] D*h+[cm] D*hx[cm]", even, |t, [p, c]| {
                [t, p * cm, c * cm]
            }),
            "",
            "10",
        ),
        (
            text("t rhplus_m rhcross_m", even, |t, [p, c]| {
                [t, p * cm / 50.0, c * cm / 50.0]
            }),
            "",
            "20",
        ),
        (
            text(legend, even, |t, [p, c]| [1e3 * t, p / 2.0, c / 2.0]),
            "",
            "10",
        ),
        (
            text("t hp_eq hc_eq hp_pole hc_pole", even, |t, [p, c]| {
                [t, c, 0.0, p, c]
            }),
            "#pole",
            "",
        ),
        (text("", even, |t, [p, c]| [t, c, 0.0, p, c]), "#4:5", ""),
        (
            text("", even, |t, [p, c]| [t, p + 2.0 * PEAK, c - PEAK]),
            "",
            "",
        ),
        (
            text("", even, |t, [p, c]| {
                [t, p + PEAK * (1.0 - (PI * t / 0.2).cos()), c]
            }),
            "",
            "",
        ),
    ]
    .into_iter()
    .enumerate()
    {
        let burst = with_file(text, |path| injected(path, suffix, distance_kpc));
        let burst = burst.unwrap_or_else(|error| panic!("{form}: {error}"));
        let top = 0.5 * PEAK * TAU.sqrt() * WIDTH_S;
        for f_hz in [60.0, 180.0, 200.0, 230.0, 700.0] {
            let [plus, cross] = burst.polarisations(f_hz);
            let expected = top * (-0.5 * (TAU * WIDTH_S * (f_hz - TONE_HZ)).powi(2)).exp();
            let miss = (plus.norm() - expected).abs() + (cross + C64::I * plus).norm();
            assert!(miss < 2e-3 * top, "{form} at {f_hz} Hz: {}", miss / top);
        }
        // The burst is at t = 0, so its phase hardly turns with frequency.
        let turn = burst.polarisations(201.0)[0] / burst.polarisations(200.0)[0];
        assert!((turn.arg() / TAU).abs() < 1e-3, "{form}");
    }
}

#[test]
fn a_doubtful_file_is_refused_with_its_likely_cause() {
    let (even, cm) = (&even(), DISTANCE_CM);
    let twice = [&even[..], even].concat();
    for (text, distance_kpc, cause) in [
        (
            text("", even, |t, [p, _]| [t, p * cm]),
            "",
            "distance times strain, in cm or m",
        ),
        (
            text("", even, |t, [p, _]| [t, p * cm]),
            "10",
            "distance times strain, in cm or m",
        ),
        (
            text("t h+[cm]", even, |t, [p, _]| [t, p * cm]),
            "",
            "Give `distance_kpc`",
        ),
        (
            text("t h+[cm]", even, |t, [p, _]| [t, p]),
            "10",
            "seems to be strain",
        ),
        (
            text("", even, |t, [p, _]| [t, p]),
            "10",
            "at which distance",
        ),
        (text("", even, |t, [p, _]| [t, p / cm]), "", "twice"),
        (
            text("", &even[300..500], |t, [p, _]| [1e3 * t, p]),
            "",
            "seem to be in ms",
        ),
        (text("", even, |t, [p, _]| [t, p, 3e14]), "", "is not h×"),
        (
            text("time psi4", even, |t, [p, _]| [t, p]),
            "",
            "no column is known as strain",
        ),
        (
            text("t h_eq h_pole", even, |t, [p, c]| [t, p, c]),
            "",
            "`input#eq`. The choices are eq, pole",
        ),
        (
            text("# t hx hp of model 7", even, |t, [p, c]| [t, c, p]),
            "",
            "suggests others",
        ),
        (
            text("# t hcros hplus", even, |t, [p, c]| [t, c, p]),
            "",
            "`hcros` may be h×",
        ),
        (
            text("# x hp hx", even, |t, [p, c]| [t, p, c]),
            "",
            "no column `time`",
        ),
        (
            text("# frequency strain", even, |t, [p, _]| [t, p]),
            "",
            "no column `time`",
        ),
        (
            text("t ampl phs", even, |t, _| [t, polar(t)[0], polar(t)[1]]),
            "",
            "no column is known as strain",
        ),
        (text("", &twice, |t, [p, _]| [t, p]), "", "falls back"),
    ] {
        let outcome = with_file(text, |path| injected(path, "", distance_kpc));
        let message = outcome.unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn the_awkward_copies_of_one_wave_have_its_snr() {
    for (name, suffix, distance_kpc) in [
        ("plain", "", ""),
        ("memory", "", ""),
        ("cross-first", "", ""),
        ("amp-phase", "", ""),
        ("uneven-steps", "", ""),
        ("cm-labelled", "", "10"),
        ("two-views", "#eq", ""),
    ] {
        let Some(path) = needs::data_file(&format!("cases/waves/{name}.txt")) else {
            return;
        };
        let snr = injected(&path, suffix, distance_kpc).unwrap().snr;
        assert!((snr - 3.95).abs() < 0.01, "{name}: {snr}");
    }
}
