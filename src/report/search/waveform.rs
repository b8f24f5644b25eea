//! An event's fitted strain.

use std::path::Path;

use num_complex::Complex64 as C64;

use super::catalogue::Candidate;
use super::detail::time_title;
use crate::report::group::Group;
use crate::report::page::Page;
use crate::report::plot::{Axis, Chart, FULL_WIDTH, HALF_WIDTH, Point, Series, Style, Svg};
use crate::report::text::fixed;
use crate::search::table::column;
use crate::store::damaged;
use crate::transform::fft;
use crate::{GpsTime, Polarisation, Result};

/// With more cycles than this, a line is a blur, and the envelope is drawn.
pub(super) const MAX_CYCLES: f64 = 80.0;
const CLOSE_UP_CYCLES: f64 = 8.0;
const POINTS_PER_CYCLE: f64 = 20.0;
const ENVELOPE_POINTS: usize = 400;
/// The plot ends where the amplitude falls below this share of its peak for good.
const VISIBLE: f64 = 0.02;

/// Labelled analytic signals on one grid of times after the event's.
struct Strains<'a> {
    event: &'a Candidate,
    first_s: f64,
    step_s: f64,
    signals: Vec<(&'a str, Vec<C64>)>,
    /// Each signal's standard deviation, if the file has it, at every `factor`th time.
    errors: Vec<Vec<f64>>,
    factor: usize,
}

pub(super) fn write(
    path: &Path,
    event: &Candidate,
    family: Polarisation,
    page: &mut Page,
) -> Result<()> {
    let rows = Group::read(path)?.rows;
    let [first, .., last] = &rows[..] else {
        return Err(damaged(path, "it has no samples"));
    };
    let (start, end): (GpsTime, GpsTime) = (first.parse(column::TIME)?, last.parse(column::TIME)?);
    let (step_s, frequency_hz) = (
        (end - start) / (rows.len() - 1) as f64,
        event.row.number(column::FREQUENCY)?,
    );
    let factor = ((POINTS_PER_CYCLE * frequency_hz * step_s).ceil() as usize)
        .clamp(1, 8)
        .next_power_of_two();
    let [first_label, second_label] = match family {
        Polarisation::Tensor => ["+ polarisation", "× polarisation"],
        Polarisation::Vector => ["x polarisation", "y polarisation"],
        Polarisation::Scalar => ["Breathing", "Longitudinal"],
    };
    let polarisations = vec![
        (column::H_PLUS, first_label),
        (column::H_CROSS, second_label),
    ];
    let members = first
        .names()
        .skip(3)
        .filter(|name| !name.ends_with(column::ERROR_OF));
    let channels = members.map(|name| (name, name)).collect();
    for (name, what, columns) in [
        ("channels", "strain in each detector", channels),
        ("waveform", "polarisations", polarisations),
    ] {
        let (mut signals, mut errors) = (Vec::new(), Vec::new());
        for (name, label) in columns {
            let error = format!("{name}{}", column::ERROR_OF);
            if first.names().any(|other| other == error) {
                errors.push(
                    rows.iter()
                        .map(|row| row.parse(&error))
                        .collect::<Result<_>>()?,
                );
            }
            let samples = rows.iter().map(|row| row.parse(name));
            signals.push((
                label,
                analytic(&samples.collect::<Result<Vec<_>>>()?, factor),
            ));
        }
        if !signals.is_empty() {
            let strains = Strains {
                event,
                first_s: start - event.time,
                step_s: step_s / factor as f64,
                signals,
                errors,
                factor,
            };
            strains.write(
                &format!("{}-{name}", event.name()),
                what,
                frequency_hz,
                page,
            );
        }
    }
    Ok(())
}

impl Strains<'_> {
    fn write(&self, name: &str, what: &str, frequency_hz: f64, page: &mut Page) {
        let largest =
            |k: usize| (self.signals.iter().map(|(_, z)| z[k].norm_sqr())).fold(0.0, f64::max);
        let powers: Vec<f64> = (0..self.signals[0].1.len()).map(largest).collect();
        let loudest = (0..powers.len())
            .max_by(|&a, &b| powers[a].total_cmp(&powers[b]))
            .unwrap_or(0);
        let visible = |&power: &f64| power >= VISIBLE * VISIBLE * powers[loudest];
        let first = powers.iter().position(visible).unwrap_or(0);
        let last = powers.iter().rposition(visible).unwrap_or(first);
        let (peak, cycle) = (powers[loudest].sqrt(), (frequency_hz * self.step_s).recip());

        let shading = if self.errors.is_empty() {
            ""
        } else {
            " The shading is one standard deviation."
        };
        if (last - first) as f64 <= MAX_CYCLES * cycle {
            let svg = self.chart([first, last], peak, false, FULL_WIDTH);
            page.figure(
                name,
                svg,
                &format!("The fitted {what}, within the searched band.{shading}"),
            );
            return;
        }
        let svg = self.chart([first, last], peak, true, HALF_WIDTH);
        page.figure(name, svg, &format!("The envelopes of the fitted {what}."));
        let reach = (0.5 * CLOSE_UP_CYCLES * cycle) as usize;
        let around = [
            loudest.saturating_sub(reach),
            loudest.saturating_add(reach).min(last),
        ];
        let svg = self.chart(around, peak, false, HALF_WIDTH);
        page.figure(
            &format!("{name}-close-up"),
            svg,
            &format!("The cycles around the peak.{shading}"),
        );
    }

    fn chart(&self, [first, last]: [usize; 2], peak: f64, envelope: bool, width: f64) -> Svg {
        let power = peak.log10().floor().clamp(-300.0, 300.0);
        let unit = 10_f64.powf(power);
        let time_ms = |k: usize| 1e3 * (self.first_s + k as f64 * self.step_s);
        let series = self
            .signals
            .iter()
            .enumerate()
            .map(|(index, (label, signal))| {
                let style = Style::nth(index).thick(1.2);
                if !envelope {
                    let points = (first..=last).map(|k| [time_ms(k), signal[k].re / unit]);
                    let line = Series::line(*label, style, points.collect());
                    let Some(errors) = self.errors.get(index) else {
                        return line;
                    };
                    let band = |k: usize| {
                        [-1.0, 1.0]
                            .map(|side| (signal[k].re + side * errors[k / self.factor]) / unit)
                    };
                    return line.spread((first..=last).map(band).collect());
                }
                let indices = (first..=last).step_by((last - first) / ENVELOPE_POINTS + 1);
                let points: Vec<Point> = indices
                    .map(|k| [time_ms(k), signal[k].norm() / unit])
                    .collect();
                let spread = points
                    .iter()
                    .map(|&[_, amplitude]| [-amplitude, amplitude])
                    .collect();
                Series::line(*label, style, points).spread(spread)
            });
        let x = Axis::linear(time_title(self.event, "ms")).between(time_ms(first), time_ms(last));
        let y = Axis::linear(format!("Strain (10^{{{}}})", fixed(power, 0)));
        let y = y.fitted([-peak / unit, peak / unit]);
        Chart::new(x, y, series.collect())
            .sized(width, 160.0)
            .draw()
    }
}

/// The signal with `samples` as its real part and only positive frequencies, sampled `factor` times
/// as often. Its modulus is the envelope.
fn analytic(samples: &[f64], factor: usize) -> Vec<C64> {
    let len = samples.len().next_power_of_two();
    let mut signal: Vec<C64> = samples
        .iter()
        .map(|&x| (2.0 * x / len as f64).into())
        .collect();
    signal.resize(len, C64::ZERO);
    fft::forward(len).process(&mut signal);
    signal[0] /= 2.0;
    signal.truncate(len / 2);
    signal.resize(len * factor, C64::ZERO);
    fft::inverse(len * factor).process(&mut signal);
    signal.truncate((samples.len() - 1) * factor + 1);
    signal
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sine_gaussian_of_three_samples_a_cycle_gets_its_phase_and_envelope_back() {
        let exact = |t: f64| C64::from_polar((-((t - 150.0) / 30.0).powi(2)).exp(), 2.1 * t);
        let samples: Vec<f64> = (0..300).map(|t| exact(t.into()).re).collect();
        for (k, z) in analytic(&samples, 8).into_iter().enumerate() {
            assert!((z - exact(k as f64 / 8.0)).norm() < 1e-6, "{k}");
        }
    }
}
