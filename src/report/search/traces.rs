//! What each detector saw of an event: a spectrogram, and the whitened data with the fit.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64 as C64;

use super::catalogue::Candidate;
use super::detail::time_title;
use super::waveform::MAX_CYCLES;
use crate::Result;
use crate::reconstruct::{Trace, Traces};
use crate::report::page::Page;
use crate::report::plot::{
    Axis, Chart, Frame, Grid, HALF_WIDTH, Palette, Rect, Series, Style, Svg,
};
use crate::report::text::fixed;
use crate::search::table::column;

const POINTS: usize = 900;
/// The series hold this many of the burst's bandwidths on each side, and then fade within one more.
const PASSED: f64 = 3.0;
/// The top of the colour scale for a faint event. Noise has a mean of 1.
const LEAST_TOP: f64 = 12.0;

/// An event's traces, and the moments that decide how they are shown.
struct View<'a> {
    traces: &'a Traces,
    event: &'a Candidate,
    frequency_hz: f64,
    bandwidth_hz: f64,
    duration_s: f64,
    span_s: [f64; 2],
}

/// `traces` must be [whole](Traces::is_whole).
pub(super) fn write(traces: &Traces, event: &Candidate, page: &mut Page) -> Result<()> {
    let [first_s, last_s] = traces.extent_s;
    let margin_s = 0.25 * (last_s - first_s) + 0.03;
    let view = View {
        traces,
        event,
        frequency_hz: event.row.number(column::FREQUENCY)?,
        bandwidth_hz: event
            .row
            .number(column::BANDWIDTH)?
            .max(traces.duration_s.recip()),
        duration_s: event.row.number(column::DURATION)?,
        span_s: [
            (first_s - margin_s).max(traces.centre_s - 0.5 * traces.duration_s),
            (last_s + margin_s).min(traces.centre_s + 0.5 * traces.duration_s),
        ],
    };
    for trace in &traces.members {
        let name = |kind: &str| format!("{}-{}-{kind}", event.name(), trace.name);
        let mut caption = format!(
            "The whitened data of {}, in wave packets of constant Q.",
            trace.name
        );
        if traces.channels > traces.members.len() {
            caption +=
                " Several channels of one detector are combined so as to hold most of the burst.";
        }
        page.figure(&name("spectrogram"), view.spectrogram(trace), &caption);
        let (svg, caption) = view.series(trace);
        page.figure(&name("whitened"), svg, &caption);
    }
    Ok(())
}

/// A spectrum that has been through a filter, scaled so that the noise in its series has variance 1.
struct Filtered {
    first_hz: f64,
    step_hz: f64,
    centre_s: f64,
    values: Vec<C64>,
    scale: f64,
}

impl Filtered {
    fn new(traces: &Traces, spectrum: &[C64], gain: impl Fn(f64) -> f64) -> Self {
        let step_hz = traces.duration_s.recip();
        let frequency_hz = |bin: usize| traces.first_hz + bin as f64 * step_hz;
        let gains: Vec<f64> = (0..spectrum.len()).map(frequency_hz).map(gain).collect();
        let first = gains.iter().position(|&gain| gain > 0.01).unwrap_or(0);
        let last = gains.iter().rposition(|&gain| gain > 0.01).unwrap_or(0);
        let scale = (gains.iter().map(|gain| gain * gain).sum::<f64>() + 1e-30)
            .sqrt()
            .recip();
        Self {
            first_hz: frequency_hz(first),
            step_hz,
            centre_s: traces.centre_s,
            values: (first..=last)
                .map(|bin| spectrum[bin] * gains[bin] * scale)
                .collect(),
            scale,
        }
    }

    /// The real part is the series.
    fn at(&self, time_s: f64) -> C64 {
        let turn = |hz: f64| C64::cis(TAU * hz * (time_s - self.centre_s));
        let step = turn(self.step_hz);
        turn(self.first_hz) * self.values.iter().rfold(C64::ZERO, |sum, x| sum * step + x)
    }
}

fn evenly([first, last]: [f64; 2], count: usize) -> impl Iterator<Item = f64> + Clone {
    (0..count).map(move |k| first + (last - first) * (k as f64 + 0.5) / count as f64)
}

impl View<'_> {
    fn band_hz(&self, trace: &Trace) -> [f64; 2] {
        let width_hz = trace.data.len() as f64 / self.traces.duration_s;
        [self.traces.first_hz, self.traces.first_hz + width_hz]
    }

    fn spectrogram(&self, trace: &Trace) -> Svg {
        let area = Rect::new(68.0, 12.0, 344.0, 290.0);
        let ([low_hz, high_hz], [first_s, last_s]) = (self.band_hz(trace), self.span_s);
        // Packets of the burst's own proportions show it best.
        let fitting_hz = (self.bandwidth_hz / (4.0 * PI * self.duration_s)).sqrt();
        let share = (fitting_hz / self.frequency_hz).min(0.15);
        let (width, height) = (area.width as usize, area.height as usize / 2);
        let mut values = Vec::new();
        for middle_hz in evenly([low_hz.ln(), high_hz.ln()], height).map(f64::exp) {
            let width_hz = (share * middle_hz).max(0.5 / self.traces.duration_s);
            let bell = |hz: f64| (-0.25 * ((hz - middle_hz) / width_hz).powi(2)).exp();
            let row = Filtered::new(self.traces, &trace.data, bell);
            values.extend(evenly(self.span_s, width).map(|time_s| 0.5 * row.at(time_s).norm_sqr()));
        }
        let top = values.iter().copied().fold(LEAST_TOP, f64::max);
        let palette = Palette::viridis(Axis::linear("Energy over that of noise").between(0.0, top));
        let mut svg = Svg::new(HALF_WIDTH, area.bottom() + Frame::BELOW);
        palette.paint(
            &mut svg,
            area,
            &Grid {
                width,
                height,
                values,
            },
        );
        let x = Axis::linear(time_title(self.event, "s")).between(first_s, last_s);
        let y = Axis::log("Frequency (Hz)").between(low_hz, high_hz);
        Frame { area, x, y }.draw(&mut svg);
        palette.draw_bar(
            &mut svg,
            Rect::new(area.left + area.width + 6.0, area.top, 10.0, area.height),
        );
        svg
    }

    fn series(&self, trace: &Trace) -> (Svg, String) {
        let (middle_hz, width_hz) = (self.frequency_hz, self.bandwidth_hz);
        let passed = |spectrum: &[C64]| {
            Filtered::new(self.traces, spectrum, |hz| {
                let beyond = ((hz - middle_hz).abs() / width_hz - PASSED).clamp(0.0, 1.0);
                0.5 + 0.5 * (PI * beyond).cos()
            })
        };
        let (data, fit) = (passed(&trace.data), passed(&trace.fit));
        let heights = evenly(self.span_s, POINTS).map(|time_s| (fit.at(time_s).norm(), time_s));
        let peak_s = heights
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(0.0, |peak| peak.1);

        // Too many cycles are a blur. A narrow burst is slowed down, and any other cut to its peak.
        let [first_s, last_s] = self.span_s;
        let slowed =
            middle_hz * (last_s - first_s) > MAX_CYCLES && middle_hz > 2.0 * PASSED * width_hz;
        let carrier_hz = if slowed { middle_hz } else { 0.0 };
        let longest_s = MAX_CYCLES / (middle_hz - carrier_hz + width_hz);
        let last_s = last_s.min((peak_s + 0.5 * longest_s).max(first_s + longest_s));
        let span_s = [first_s.max(last_s - longest_s), last_s];
        let phase = if slowed { fit.at(peak_s).arg() } else { 0.0 };
        let points = |of: &dyn Fn(f64) -> C64| {
            let mixer = |time_s: f64| C64::cis(-TAU * carrier_hz * (time_s - peak_s) - phase);
            let point = |time_s: f64| [time_s, (of(time_s) * mixer(time_s)).re];
            evenly(span_s, POINTS).map(point).collect::<Vec<_>>()
        };
        let fitted = points(&|time_s| fit.at(time_s));
        let band = fitted.iter().map(|&[time_s, value]| {
            let share = (time_s - self.traces.centre_s) / self.traces.duration_s + 0.5;
            let place = (share * trace.error.len() as f64).round() as usize;
            let error = fit.scale * trace.error[place.min(trace.error.len() - 1)];
            [value - error, value + error]
        });
        let grey = Style::GUIDE.dashed(0).thick(0.8);
        let chart = |title: &str, series, height| {
            let x = Axis::linear(time_title(self.event, "s")).between(span_s[0], span_s[1]);
            Chart::new(x, Axis::linear(title), series)
                .sized(HALF_WIDTH, height)
                .draw()
        };
        let both = vec![
            Series::line("Data", grey, points(&|time_s| data.at(time_s))),
            Series::line("Fit", Style::nth(0), fitted.clone()).spread(band.collect()),
        ];
        let residual = vec![Series::line("", grey, points(&|s| data.at(s) - fit.at(s)))];
        let svg = chart("Whitened (σ)", both, 150.0).above(chart("Residual (σ)", residual, 70.0));

        let [low_hz, high_hz] = self.band_hz(trace);
        let mut caption = format!(
            "The same data from {} to {} Hz, in units of their noise. The shading is one standard \
             deviation of the fit.",
            fixed(low_hz.max(middle_hz - PASSED * width_hz), 0),
            fixed(high_hz.min(middle_hz + PASSED * width_hz), 0)
        );
        if slowed {
            caption += &format!(
                " All frequencies are lowered by {} Hz.",
                fixed(carrier_hz, 1)
            );
        }
        (svg, caption)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flat_spectrum_is_a_pulse_at_its_delay_whose_height_is_its_snr() {
        let traces = Traces {
            first_hz: 100.0,
            duration_s: 2.0,
            centre_s: 0.3,
            extent_s: [0.0; 2],
            channels: 1,
            members: Vec::new(),
        };
        let delayed = |bin: u32| 3.0 * C64::cis(-TAU * (100.0 + 0.5 * f64::from(bin)) * 0.13);
        let spectrum: Vec<_> = (0..200).map(delayed).collect();
        let series = Filtered::new(&traces, &spectrum, |hz| f64::from(hz >= 150.0));
        assert!((series.at(0.43) - 30.0).norm() < 1e-9);
        assert!(series.at(0.45).norm() < 1e-9);
    }
}
