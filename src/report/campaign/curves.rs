//! Charts with a curve for each method, in each of a few variants.

use crate::Result;
use crate::campaign::tables::column;
use crate::report::group::Group;
use crate::report::plot::{Axis, Chart, Series, Style, Svg};
use crate::report::text::number;
use crate::store::table::{ERROR, HIGH, LOW, Row};

/// A method has the same colour and marker on every page. Methods often agree, so each line is
/// thinner than the one that it may cover, and lets it show through.
const METHODS: [(&str, f64); 3] = [("full-sky", 3.6), ("scalar", 2.0), ("paper", 1.1)];
/// A curve with more points has markers on only some of them.
const MARKERS: usize = 12;

/// What a row's `amplitude` is.
pub(super) fn amplitude_name(row: &Row) -> Result<&'static str> {
    Ok(if row.text(column::LADDER)? == "snr" {
        "SNR"
    } else {
        "hrss (1/√Hz)"
    })
}

/// Such as `SNR 7.00`, for a group of rows with one amplitude.
pub(super) fn amplitude_label(rung: &Group) -> Result<String> {
    let row = &rung.rows[0];
    let name = if row.text(column::LADDER)? == "snr" {
        "SNR"
    } else {
        "hrss"
    };
    Ok(format!("{name} {}", number(row.number(column::AMPLITUDE)?)))
}

/// An axis of a `population`'s amplitudes, whose title starts with `what`.
pub(super) fn amplitude_axis(what: &str, population: &Group) -> Result<Axis> {
    Ok(Axis::log(
        match population.rows[0].text(column::LADDER)? {
            "snr" => format!("{what} SNR"),
            _ => format!("{what} h_{{rss}} (Hz^{{−1/2}})"),
        },
    ))
}

/// Curves that share their dashes.
pub(super) struct Variant {
    label: String,
    table: Group,
    /// The column on the vertical axis. Its band is from the columns that go with it, if any.
    column: String,
    banded: bool,
}

impl Variant {
    pub(super) fn new(label: impl Into<String>, table: Group, name: &str) -> Self {
        Self {
            label: label.into(),
            table,
            column: name.to_owned(),
            banded: false,
        }
    }

    pub(super) fn banded(self) -> Self {
        Self {
            banded: true,
            ..self
        }
    }

    fn band(&self, row: &Row) -> Result<[f64; 2]> {
        let beside = |ending| row.optional(&format!("{}{ending}", self.column));
        let (value, error) = (row.number(&self.column)?, beside(ERROR)?);
        Ok(match error.is_nan() {
            true => [beside(LOW)?, beside(HIGH)?],
            false => [value - error, value + error],
        })
    }
}

/// Draws `variants` against the column `x_column`, over the `guides`. `None` if there is no point.
pub(super) fn draw(
    x_column: &str,
    [x, y]: [Axis; 2],
    variants: &[Variant],
    guides: Vec<Series>,
) -> Result<Option<Svg>> {
    let (mut series, mut drawn) = (Vec::new(), vec![false; variants.len()]);
    for (index, (method, width)) in METHODS.into_iter().enumerate() {
        let (style, before) = (
            Style::nth(index).thick(width).dashed(0).see_through(),
            series.len(),
        );
        for (dashes, variant) in variants.iter().enumerate() {
            let mut shown = Vec::new();
            for row in variant.table.only(column::METHOD, method)?.rows {
                let point = [row.number(x_column)?, row.number(&variant.column)?];
                if x.shows(point[0]) && y.shows(point[1]) {
                    shown.push((point, variant.band(&row)?));
                }
            }
            if shown.is_empty() {
                continue;
            }
            shown.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]).then(a.0[1].total_cmp(&b.0[1])));
            let (points, mut band): (Vec<_>, Vec<_>) = shown.into_iter().unzip();
            band.retain(|_| variant.banded);
            let marked = points
                .iter()
                .copied()
                .step_by(points.len().div_ceil(MARKERS))
                .collect();
            // A band around one point has no width, so that point gets an error bar.
            let bars = if points.len() == 1 {
                band.clone()
            } else {
                Vec::new()
            };
            series.push(Series::line("", style.dashed(dashes), points).spread(band));
            series.push(Series::dots("", style.thick(1.2), marked).spread(bars));
            drawn[dashes] = true;
        }
        if series.len() > before {
            series.push(Series::line(method, style, Vec::new()).marked());
        }
    }
    if series.is_empty() {
        return Ok(None);
    }
    for (place, dashes) in (0..variants.len())
        .filter(|&dashes| drawn[dashes])
        .enumerate()
    {
        let key = Series::line(
            &variants[dashes].label,
            Style::BLACK.dashed(dashes),
            Vec::new(),
        );
        series.push(key.starting_row(place == 0));
    }
    Ok(Some(
        Chart::new(x, y, guides.into_iter().chain(series).collect()).draw(),
    ))
}
