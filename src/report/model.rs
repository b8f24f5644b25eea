//! The page for a detector's model.

use std::path::Path;

use serde::Deserialize;

use super::files::{Group, Record};
use super::page::Page;
use super::plot::{Axis, Chart, Series, Style, Svg};
use super::text::number;
use crate::Result;
use crate::detector::MODEL_FORMAT;

/// The title of an axis of strain noise.
pub(super) const STRAIN_NOISE: &str = "Strain noise, one-sided (Hz^{−1/2})";
const CURRENT_NOISE: &str = "Current noise, one-sided (A Hz^{−1/2})";

/// What the page needs of `model.json`.
#[derive(Deserialize)]
struct Model {
    version: String,
    band_hz: [f64; 2],
    best_frequency_hz: f64,
    best_one_sided_asd: f64,
    detector: Description,
}

/// What the pages need of a detector's description.
#[derive(Deserialize)]
pub(super) struct Description {
    pub(super) name: String,
    pub(super) network: bool,
}

pub(super) fn write(dir: &Path, record: &Record, page: &mut Page) -> Result<()> {
    let model: Model = record.parse(MODEL_FORMAT)?;
    let [low_hz, high_hz] = model.band_hz;
    page.title(&format!("Noise and sensitivity of {}", model.detector.name));
    let best = format!(
        "{} /√Hz at {:.1} Hz, averaged over the sky",
        number(model.best_one_sided_asd),
        model.best_frequency_hz
    );
    page.facts(&[
        ("Band", format!("{low_hz} to {high_hz} Hz")),
        ("Best sensitivity", best),
        ("Densities", "one-sided amplitude spectral densities".into()),
        ("Computed by", format!("sphereburst {}", model.version)),
    ]);
    let members = record.value["detector"]["members"].as_array();
    for values in members
        .into_iter()
        .flatten()
        .map(|member| &member["values"])
    {
        let name = values["name"].as_str().unwrap_or_default();
        page.settings(&format!("Parameters of {name}"), values);
    }
    model.write_sensitivity(dir, page)?;
    model.write_currents(dir, page)
}

impl Model {
    fn write_sensitivity(&self, dir: &Path, page: &mut Page) -> Result<()> {
        page.heading("Sensitivity");
        let sky = Group::read(&dir.join("sky-sensitivity.csv"))?;
        let series = vec![
            curve(&sky, "average", "Sky average", Style::BLACK)?,
            curve(&sky, "best", "Best direction", Style::nth(0).dashed(2))?,
            curve(&sky, "worst", "Worst direction", Style::nth(1))?,
        ];
        page.figure(
            "sky-sensitivity",
            self.chart(Axis::log(STRAIN_NOISE), series),
            "The noise against which a wave is measured, averaged over its polarisations. \
             A detector with blind spots has no curve for the worst direction.",
        );

        let channels = Group::read(&dir.join("mode-sensitivity.csv"))?.split("channel")?;
        let series = (channels.iter().enumerate())
            .map(|(index, channel)| curve(channel, "strain", &channel.name, Style::nth(index)));
        page.figure(
            "mode-sensitivity",
            self.chart(Axis::log(STRAIN_NOISE), series.collect::<Result<_>>()?),
            match channels.iter().any(|channel| channel.name.ends_with("h0")) {
                true => {
                    "The strain noise of each channel. A sphere's h0 to h4 are its quadrupole \
                         modes, and h5 is its scalar mode."
                }
                false => "The strain noise of each detector.",
            },
        );
        Ok(())
    }

    fn write_currents(&self, dir: &Path, page: &mut Page) -> Result<()> {
        let channels = Group::read(&dir.join("current-noise.csv"))?.split("channel")?;
        let Some(first) = channels.first() else {
            return Ok(());
        };
        page.heading("Current noise");
        // Thermal noise falls far below the total between the resonances, where it does not matter.
        let totals = first.points("frequency", "total_one_sided_asd")?;
        let levels = totals.iter().flat_map(|&[_, asd]| [asd, asd / 30.0]);
        let mut series = vec![curve(first, "total", "Total", Style::BLACK)?];
        let sources = [
            ("sphere", "Sphere"),
            ("transducer", "Transducers"),
            ("circuit", "Circuits"),
            ("squid", "SQUIDs"),
        ];
        for (index, (column, label)) in sources.into_iter().enumerate() {
            series.push(curve(first, column, label, Style::nth(index).thick(1.1))?);
        }
        page.figure(
            "current-noise",
            self.chart(Axis::log(CURRENT_NOISE).fitted(levels), series),
            &format!("The noise in the current {}, by its source.", first.name),
        );

        let series = vec![
            curve(first, "total", "All modes", Style::nth(0))?,
            curve(first, "six_mode_total", "Six modes", Style::nth(1))?,
        ];
        page.figure(
            "six-modes",
            self.chart(Axis::log(CURRENT_NOISE), series),
            &format!(
                "The noise in {} with all of the sphere's modes (30 in the presets), and with only \
                 the lowest quadrupole and the scalar mode.",
                first.name
            ),
        );

        let series = channels.iter().enumerate().map(|(index, channel)| {
            curve(
                channel,
                "total",
                &channel.name,
                Style::nth(index).thick(1.0),
            )
        });
        page.figure(
            "all-currents",
            self.chart(Axis::log(CURRENT_NOISE), series.collect::<Result<_>>()?),
            "The total noise in every current.",
        );
        Ok(())
    }

    fn chart(&self, y: Axis, series: Vec<Series>) -> Svg {
        Chart::new(Axis::frequency(self.band_hz), y, series).draw()
    }
}

/// The amplitude density called `name`. If it has no values, it stays out of the legend.
fn curve(table: &Group, name: &str, label: &str, style: Style) -> Result<Series> {
    let points = table.points("frequency", &format!("{name}_one_sided_asd"))?;
    let is_empty = points.iter().all(|point| point[1].is_nan());
    Ok(Series::line(
        if is_empty { "" } else { label },
        style,
        points,
    ))
}
