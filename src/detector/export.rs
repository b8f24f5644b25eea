//! A sphere's model, written as the files of a measured detector.

use std::fmt::Write;

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::Instrument;
use super::measured::{MARGIN_HZ, MeasuredSpec};

/// The spacing of the rows that are written, unless there would be more than this many.
const STEP_HZ: f64 = 0.25;

const MAX_STEPS: f64 = 16_384.0;

const RESPONSE: &str = "response.csv";

const NOISE: &str = "noise-matrix.csv";

/// A lone modelled sphere as the files of a measured one: their names and contents.
pub(super) fn export(member: &Instrument) -> Vec<(&'static str, String)> {
    let Instrument::Sphere(sphere) = member else {
        return Vec::new();
    };
    let band_hz = sphere.spec.band_hz;
    let low_hz = (band_hz[0] - 2.0 * MARGIN_HZ).floor().max(STEP_HZ);
    let width_hz = (band_hz[1] + 2.0 * MARGIN_HZ).ceil() - low_hz;
    let steps = (width_hz / STEP_HZ).ceil().min(MAX_STEPS);
    let frequencies = (0..=steps as usize).map(|step| low_hz + width_hz * step as f64 / steps);
    let frequencies: Vec<f64> = frequencies.collect();
    let names = sphere.recorded_channels();
    let channels = || names.iter().enumerate();

    let of_modes = channels()
        .flat_map(|(k, name)| (0..6).map(move |mode| (format!("{name}_h{mode}"), (k, mode))));
    let of_pairs = channels().flat_map(|(j, first)| {
        (channels().skip(j)).map(move |(k, second)| (format!("{first}_{second}"), (j, k)))
    });
    let spec = MeasuredSpec {
        name: sphere.spec.name.clone(),
        band_hz: Some(band_hz),
        sample_rate_hz: sphere.spec.sample_rate_hz,
        response_file: RESPONSE.into(),
        noise_file: Some(NOISE.into()),
        site: sphere.spec.site.clone(),
        orientation: sphere.spec.orientation.clone(),
        calibration: None,
    };
    let description = format!(
        "format = 1\nkind = \"measured\"\nresponse_file = \"{RESPONSE}\"\nnoise_file = \"{NOISE}\"\n{}",
        toml::to_string(&spec).expect("a detector is made of TOML values")
    );
    let response = |f_hz| {
        let mut response = sphere.response(f_hz);
        response.column_mut(5).scale_mut(sphere.scalar_mode_unit());
        response
    };
    let one_sided = |f_hz| sphere.current_noise(f_hz).scale(2.0);
    vec![
        (RESPONSE, text(&frequencies, of_modes.collect(), response)),
        (NOISE, text(&frequencies, of_pairs.collect(), one_sided)),
        ("measured.toml", description),
    ]
}

/// With every digit, because the lines cancel only if nothing is rounded.
fn text(
    frequencies_hz: &[f64],
    entries: Vec<(String, (usize, usize))>,
    matrix: impl Fn(f64) -> DMatrix<C64> + Sync,
) -> String {
    let row = |&f_hz: &f64| {
        let (matrix, mut line) = (matrix(f_hz), f_hz.to_string());
        for (_, place) in &entries {
            let _ = write!(line, ",{:e},{:e}", matrix[*place].re, matrix[*place].im);
        }
        line + "\n"
    };
    let names = entries
        .iter()
        .map(|(name, _)| format!(",{name}_re,{name}_im"));
    let rows: String = frequencies_hz.par_iter().map(row).collect();
    format!("frequency{}\n{rows}", names.collect::<String>())
}
