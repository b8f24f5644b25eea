//! Figures of the whole run: its timeline and its noise.

use std::collections::BTreeMap;
use std::path::Path;

use super::Search;
use super::catalogue::{Candidate, Catalogue};
use crate::report::group::Group;
use crate::report::model::STRAIN_NOISE;
use crate::report::page::Page;
use crate::report::plot::{
    Anchor, Axis, Chart, FULL_WIDTH, GAP, Marker, Point, Rect, Series, Style, Svg,
};
use crate::report::text::{duration, time_unit};
use crate::search::table::{NOISE, column};
use crate::{LeftOut, Result, Span};

/// The most reasons that get a lane of their own in the timeline.
const REASONS: usize = 6;
const LANE_HEIGHT: f64 = 32.0;
pub(super) const STATISTIC: &str = "Ranking statistic";

pub(super) fn write(
    dir: &Path,
    search: &Search,
    catalogue: &Catalogue,
    page: &mut Page,
) -> Result<()> {
    page.heading("Timeline");
    page.figure(
        "timeline",
        timeline(search, catalogue),
        "The events in the table, and below them the time that was searched or left out. \
         A short interval is drawn wide enough to be seen.",
    );

    page.heading("Noise");
    let members = Group::read(&dir.join(NOISE))?.split(column::DETECTOR)?;
    for member in &members {
        let points = |asd| member.points(column::FREQUENCY, asd);
        let series = vec![
            Series::line(
                format!("{}, measured", member.name),
                Style::nth(0).thick(1.0),
                points(column::MEASURED_ASD)?,
            ),
            Series::line("Model", Style::nth(1), points(column::MODEL_ASD)?),
        ];
        let chart = Chart::new(
            Axis::frequency(search.setup.settings.band_hz),
            Axis::log(STRAIN_NOISE),
            series,
        );
        let chart = if members.len() == 1 {
            chart.sized(FULL_WIDTH, 240.0)
        } else {
            chart
        };
        let mut caption = format!(
            "The noise of {} in the data, beside its model.",
            member.name
        );
        if search.setup.detector.has_sphere() {
            caption += " A sphere's is that of its mean mode.";
        }
        page.figure(&format!("noise-{}", member.name), chart.draw(), &caption);
    }
    Ok(())
}

fn timeline(search: &Search, catalogue: &Catalogue) -> Svg {
    let (start, (unit, unit_s)) = (
        search.setup.span.start,
        time_unit(search.setup.span.duration_s()),
    );
    let x = Axis::linear(format!("Time after GPS {start} ({unit})"));
    let x = x.between(0.0, search.setup.span.duration_s() / unit_s);
    let dots = |events: &[Candidate]| {
        events
            .iter()
            .map(|event| [(event.time - start) / unit_s, event.statistic])
            .collect()
    };
    let threshold = search.setup.settings.threshold;
    let series = vec![
        Series::dots("Accepted", Style::nth(0), dots(&catalogue.accepted)),
        Series::dots(
            "Rejected",
            Style::nth(1).marked(Marker::Cross),
            dots(&catalogue.rejected),
        ),
        Series::level("Threshold", threshold),
    ];
    let statistics = catalogue.listed().map(|event| event.statistic);
    let y = Axis::log(STATISTIC).fitted(statistics.chain([0.8 * threshold, 2.0 * threshold]));

    let mut lanes = vec![(
        "Searched".to_owned(),
        search.outcome.analysed.clone(),
        Style::nth(0),
    )];
    lanes.extend(lanes_by_reason(
        "Left out",
        &search.outcome.left_out,
        Style::nth(1),
    ));
    lanes.extend(lanes_by_reason(
        "Searched without some channels",
        &search.outcome.channels_lost,
        Style::nth(4),
    ));
    let chart = Chart::new(x, y, series).sized(FULL_WIDTH, 170.0);
    let (mut svg, frame) = chart.draw_above(LANE_HEIGHT * lanes.len() as f64 + 4.0);
    let mut top = frame.area.bottom() + 64.0;
    for (label, spans, style) in lanes {
        let label = format!("{label:.120} ({})", duration(total_s(&spans)));
        svg.text([frame.area.left, top - 4.0], Anchor::Start, &label);
        let lane = Rect {
            top,
            height: 11.0,
            ..frame.area
        };
        svg.fill(&lane.corners(), "#eee", 1.0);
        svg.fill(&bars(lane, search.setup.span, &spans), style.colour, 1.0);
        top += LANE_HEIGHT;
    }
    svg
}

fn total_s(spans: &[Span]) -> f64 {
    spans.iter().map(|span| span.duration_s()).sum()
}

/// The reasons that take most time, and then all others together.
fn lanes_by_reason(what: &str, list: &[LeftOut], style: Style) -> Vec<(String, Vec<Span>, Style)> {
    let mut by_reason = BTreeMap::<&str, Vec<Span>>::new();
    for item in list {
        by_reason.entry(&item.reason).or_default().push(item.span);
    }
    let mut lanes: Vec<_> = by_reason.into_iter().collect();
    lanes.sort_by(|a, b| total_s(&b.1).total_cmp(&total_s(&a.1)));
    if lanes.len() > REASONS {
        let others = lanes.drain(REASONS..).flat_map(|lane| lane.1).collect();
        lanes.push(("other reasons, listed in run.json", others));
    }
    let lane = |(reason, spans)| (format!("{what}: {reason}"), spans, style);
    lanes.into_iter().map(lane).collect()
}

/// Outlines of the columns of `lane` that `spans` touch, where the lane stands for `whole`.
fn bars(lane: Rect, whole: Span, spans: &[Span]) -> Vec<Point> {
    let mut touched = vec![false; lane.width as usize];
    let column = |time| (time - whole.start) / whole.duration_s() * lane.width;
    for span in spans {
        let (first, end) = (
            column(span.start) as usize,
            column(span.end).ceil() as usize,
        );
        touched
            .iter_mut()
            .take(end)
            .skip(first)
            .for_each(|column| *column = true);
    }
    let (mut outlines, mut left) = (Vec::new(), lane.left);
    for run in touched.chunk_by(|a, b| a == b) {
        let width = run.len() as f64;
        if run[0] {
            outlines.extend(
                Rect {
                    left,
                    width,
                    ..lane
                }
                .corners()
                .into_iter()
                .chain([GAP]),
            );
        }
        left += width;
    }
    outlines
}
