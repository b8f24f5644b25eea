//! The page for a detector's model.

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use super::group::Group;
use super::page::Page;
use super::plot::{Axis, Chart, FULL_WIDTH, Point, Series, Style, Svg};
use super::text::number;
use crate::Result;
use crate::detector::MODEL_FORMAT;
use crate::store::read_json;

/// The title of an axis of strain noise.
pub(super) const STRAIN_NOISE: &str = "Strain noise, one-sided (Hz^{−1/2})";
pub(super) const CURRENT_NOISE: &str = "Current noise, one-sided (A Hz^{−1/2})";
const SOURCES: [(&str, &str); 4] = [
    ("sphere", "Sphere"),
    ("transducer", "Transducers"),
    ("circuit", "Circuits"),
    ("squid", "SQUIDs"),
];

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
    members: Vec<Member>,
}

#[derive(Deserialize)]
struct Member {
    kind: String,
    values: Value,
}

impl Description {
    pub(super) fn is_triangle(&self) -> bool {
        self.members.iter().all(|member| member.kind == "colocated")
    }

    pub(super) fn has_sphere(&self) -> bool {
        self.members.iter().any(|member| member.kind == "sphere")
    }
}

pub(super) fn write(dir: &Path, record: &Path, page: &mut Page) -> Result<()> {
    let model: Model = read_json(record, MODEL_FORMAT)?;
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
    for Member { values, .. } in &model.detector.members {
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
            match self.detector.has_sphere() {
                true => {
                    "The strain noise of each channel. A sphere's h0 to h4 are its quadrupole \
                         modes, and h5 is its scalar mode."
                }
                false => "The strain noise of each detector.",
            },
        );
        Ok(())
    }

    /// The first current of each sphere.
    fn write_currents(&self, dir: &Path, page: &mut Page) -> Result<()> {
        let mut channels = Group::read(&dir.join("current-noise.csv"))?.split("channel")?;
        let sphere = |channel: &Group| channel.name.rsplit_once(':').map(|name| name.0.to_owned());
        channels.dedup_by_key(|channel| sphere(channel));
        for channel in &channels {
            let name = &channel.name;
            page.heading(&format!("Noise in the current {name}"));
            let totals = channel.points("frequency", "total_one_sided_asd")?;
            let mut series = Vec::new();
            for (index, (column, label)) in SOURCES.into_iter().enumerate() {
                series.push(curve(channel, column, label, Style::nth(index).thick(1.2))?);
            }
            series.push(curve(channel, "total", "Total", Style::BLACK.thick(1.0))?);
            // Between the resonances, some sources fall too far below the total to matter.
            let y = Axis::log(CURRENT_NOISE)
                .fitted(totals.iter().flat_map(|&[_, asd]| [asd, asd / 30.0]));
            let chart = Chart::new(Axis::frequency(self.band_hz), y, series);
            page.figure(
                &format!("{name}-current-noise"),
                chart.sized(FULL_WIDTH, 320.0).draw(),
                "The noise by its source.",
            );

            let series = vec![
                curve(channel, "total", "All modes", Style::nth(0))?,
                curve(channel, "six_mode_total", "Six modes", Style::nth(1))?,
            ];
            let x = Axis::frequency(crowded_band_hz(&totals).unwrap_or(self.band_hz));
            let chart = Chart::new(x, Axis::log(CURRENT_NOISE), series);
            page.figure(
                &format!("{name}-six-modes"),
                chart.sized(FULL_WIDTH, 320.0).draw(),
                "Where most resonances are: the noise with all of the sphere's modes (30 in \
                 miniGRAIL), and with only the lowest quadrupole and the scalar mode.",
            );
        }
        Ok(())
    }

    fn chart(&self, y: Axis, series: Vec<Series>) -> Svg {
        Chart::new(Axis::frequency(self.band_hz), y, series).draw()
    }
}

/// The amplitude density called `name`. If it has no values, it stays out of the legend.
pub(super) fn curve(table: &Group, name: &str, label: &str, style: Style) -> Result<Series> {
    let points = table.points("frequency", &format!("{name}_one_sided_asd"))?;
    let is_empty = points.iter().all(|point| point[1].is_nan());
    Ok(Series::line(
        if is_empty { "" } else { label },
        style,
        points,
    ))
}

/// The band around the largest group of peaks in `curve`, if there is a group.
fn crowded_band_hz(curve: &[Point]) -> Option<[f64; 2]> {
    let is_peak = |three: &&[Point]| three[1][1] > three[0][1].max(three[2][1]);
    let peaks_hz: Vec<f64> = curve
        .windows(3)
        .filter(is_peak)
        .map(|three| three[1][0])
        .collect();
    let gap_hz = 0.1 * (curve.last()?[0] - curve[0][0]);
    let group = peaks_hz
        .chunk_by(|a, b| b - a < gap_hz)
        .max_by_key(|group| group.len())?;
    let [first, .., last] = group else {
        return None;
    };
    Some([first - 0.2 * gap_hz, last + 0.2 * gap_hz])
}
