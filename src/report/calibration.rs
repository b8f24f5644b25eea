//! The page for a calibration.

use std::path::Path;

use super::group::Group;
use super::model::{CURRENT_NOISE, curve};
use super::page::{Page, TableEntry};
use super::plot::{Axis, Chart, FULL_WIDTH, Series, Style};
use super::text::duration;
use crate::Result;
use crate::calibrate::files::{Record, SPECTRA};

pub(super) fn write(dir: &Path, page: &mut Page) -> Result<()> {
    let Record {
        version, summary, ..
    } = Record::read(dir)?;
    let [low_hz, high_hz] = summary.band_hz;
    page.title(&format!("Calibration of {}", summary.name));
    page.notice(summary.after.fits(), &format!("{}.", summary.verdict()));
    page.warnings(&summary.warnings);
    page.facts(&[
        (
            "Noise",
            format!(
                "{} from {low_hz} to {high_hz} Hz",
                duration(summary.duration_s)
            ),
        ),
        (
            "Left out",
            format!(
                "{:.1}%, for bursts, glitches and lines",
                100.0 * summary.share_left_out
            ),
        ),
        ("Computed by", format!("sphereburst {version}")),
    ]);
    for note in &summary.notes {
        page.paragraph(&format!("{note}."));
    }

    page.heading("Values");
    let rows = summary.values.iter().map(|value| {
        let [start, fitted, error] = value.rounded();
        vec![
            ("Key", TableEntry::text(&value.key)),
            ("Start", TableEntry::keyed(&start, value.start)),
            ("Fitted", TableEntry::keyed(&fitted, value.value)),
            ("Error", TableEntry::keyed(&error, value.error)),
            (
                "Remark",
                TableEntry::text(if value.is_measured {
                    ""
                } else {
                    "not fixed by the data"
                }),
            ),
        ]
    });
    page.table("values", &rows.collect::<Vec<_>>());
    if !summary.pulses.is_empty() {
        page.heading("Pulses");
        let rows = summary.pulses.iter().map(|pulse| {
            vec![
                ("GPS time", TableEntry::text(&pulse.time.to_string())),
                ("SNR", TableEntry::fixed(pulse.snr, 1)),
                (
                    "Amplitude over the fitted model's",
                    TableEntry::fixed(pulse.ratio, 4),
                ),
                (
                    "Used",
                    TableEntry::text(if pulse.is_used { "yes" } else { "no" }),
                ),
            ]
        });
        page.table("pulses", &rows.collect::<Vec<_>>());
    }

    let channels = Group::read(&dir.join(SPECTRA))?.split("channel")?;
    let draw = |y: Axis, series| {
        Chart::new(Axis::frequency(summary.band_hz), y, series)
            .sized(FULL_WIDTH, 260.0)
            .draw()
    };
    let (before, after) = (Style::nth(1).thick(1.2), Style::nth(0).thick(1.2));
    page.heading("Spectra before and after");
    if let Some(first) = channels.first() {
        let power = |name: &str| first.points("frequency", &format!("{name}_residual_power"));
        let series = vec![
            Series::line("Before", before, power("before")?),
            Series::line("After", after, power("after")?),
        ];
        page.figure(
            "residuals",
            draw(Axis::log("Whitened power"), series),
            "The currents, whitened by each model. The right model gives 1, and cancels every resonance. \
             Peaks that remain are foreign lines, which the fit leaves out.",
        );
    }
    for channel in &channels {
        let series = vec![
            curve(channel, "measured", "Measured", Style::BLACK.thick(1.0))?,
            curve(channel, "before", "Before", before)?,
            curve(channel, "after", "After", after)?,
        ];
        let caption = format!(
            "The current {}. The measured spectrum is a mean over each hertz, so its lines are higher.",
            channel.name
        );
        page.figure(
            &format!("{}-spectrum", channel.name),
            draw(Axis::log(CURRENT_NOISE), series),
            &caption,
        );
    }
    Ok(())
}
