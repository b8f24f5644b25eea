//! One event in detail.

use std::f64::consts::FRAC_PI_2;
use std::path::Path;

use super::catalogue::Candidate;
use super::injections::Injected;
use super::{Search, traces, verdict, waveform};
use crate::io::fits::read_sky_map;
use crate::reconstruct::Portrait;
use crate::report::page::Page;
use crate::report::plot::{
    Anchor, Axis, FULL_WIDTH, Frame, Grid, Mark, Marker, Palette, Rect, Sky, Style, Svg,
};
use crate::report::text::number;
use crate::search::event_files::{EventFiles, PortraitFile};
use crate::search::table::column;
use crate::store::table::Row;
use crate::store::{FORMAT, damaged, read_json};
use crate::time::YEAR_S;
use crate::{Direction, FollowUp, Polarisation, Rejection, Result};

/// The logarithm of odds of 20 to 1.
const DECISIVE: f64 = 3.0;

pub(super) fn section(
    dir: &Path,
    search: &Search,
    event: &Candidate,
    injection: Option<&Injected>,
) -> Result<Page> {
    let (mut page, name, row) = (Page::default(), event.name(), &event.row);
    let title = format!(
        "GPS {:.3} ({} UTC): SNR {:.1} at {:.0} Hz",
        event.time,
        event.utc(),
        row.number(column::SNR)?,
        row.number(column::FREQUENCY)?
    );
    page.subheading(&name, &title);
    let mut explanation = verdict::explain(search, event)?;
    let rate = event.false_alarm_rate(1.0)?;
    if !rate.is_empty() {
        let yearly = event.false_alarm_rate(YEAR_S)?;
        explanation += &format!(" Its false-alarm rate is {rate} Hz, or {yearly} a year.");
        let without_hz = row.optional(column::RATE_WITHOUT_ITSELF)?;
        if without_hz < row.number(column::FALSE_ALARM_RATE)? {
            let hz = number(without_hz);
            explanation += &format!(" Without the slides of its own data, that would be {hz} Hz.");
        }
    }
    explanation += &polarisations(row)?;
    let chirp_mass = row.optional(column::CHIRP_MASS)?;
    if !chirp_mass.is_nan() {
        explanation += &format!(
            " It rises like a merger with a chirp mass of {chirp_mass:.1} suns, as the detectors see it."
        );
    }
    if let Some(kind) = event.hardware_injection() {
        explanation += &format!(
            " The data announce a hardware injection ({kind}) at this time, so it need not be from the sky."
        );
    }
    page.notice(event.rejection.is_none(), &explanation);

    if search.setup.settings.follow_up == FollowUp::None {
        page.paragraph("Nothing was fitted, so there is no waveform and no sky map.");
        return Ok(page);
    }
    // People delete these files to save space, and the rest of the page is still of use.
    let files = EventFiles::at(event.time);
    let find = |file: &str, page: &mut Page| {
        let path = dir.join(file);
        if !path.exists() {
            page.paragraph(&format!(
                "The file {file} is missing, so its plots are too."
            ));
            return Ok(None);
        }
        search.record.verify(file).map(|()| Some(path))
    };
    if let Some(path) = find(&files.portrait, &mut page)? {
        let file: PortraitFile = read_json(&path, FORMAT)?;
        let malformed = || damaged(&path, "its pictures are not whole");
        let traces = file.portrait.traces.as_ref();
        if let Some(traces) = traces {
            if !traces.is_whole() {
                return Err(malformed());
            }
            traces::write(traces, event, &mut page)?;
        }
        // A wave's two polarisations can explain anything in two channels.
        if traces.is_none_or(|traces| traces.channels > 2) {
            page.figure(
                &format!("{name}-time-frequency"),
                time_frequency(&file.portrait, event).ok_or_else(malformed)?,
                "The whitened energy in all channels, the part that a wave from the best direction \
                 explains, and the part that it cannot.",
            );
        }
    }
    if event.rejection != Some(Rejection::Unconfirmed)
        && let Some(path) = find(&files.sky_map, &mut page)?
    {
        write_sky(&path, search, event, injection, &mut page)?;
    }
    if let Some(path) = find(&files.waveform, &mut page)? {
        waveform::write(&path, event, search.setup.settings.polarisation, &mut page)?;
    }
    Ok(page)
}

/// A sentence on how well each family fits, if the event was loud enough to tell.
fn polarisations(row: &Row) -> Result<String> {
    let mut each = Vec::new();
    for name in Polarisation::ALL.map(Polarisation::name) {
        each.push((row.optional(&format!("{}{name}", column::LOG_BAYES))?, name));
    }
    each.retain(|(log_bayes, _)| log_bayes.is_finite());
    each.sort_by(|a, b| b.0.total_cmp(&a.0));
    Ok(match each[..] {
        [(best, first), (next, second), ..] if best - next < DECISIVE => {
            format!(" The data cannot tell a {first} wave from a {second} one.")
        }
        [(best, first), (next, second), ..] => format!(
            " A {first} wave fits best, by a log Bayes factor of {:.1} over a {second} one.",
            best - next
        ),
        _ => String::new(),
    })
}

/// `None` unless the three maps are rectangles of one size.
fn time_frequency(portrait: &Portrait, event: &Candidate) -> Option<Svg> {
    let (width, height) = (portrait.energy.first()?.len(), portrait.energy.len());
    let grid = |rows: &[Vec<f32>]| {
        let fits = width > 0 && rows.len() == height && rows.iter().all(|row| row.len() == width);
        let values = rows.iter().flatten().map(|&energy| energy.into()).collect();
        fits.then_some(Grid {
            width,
            height,
            values,
        })
    };
    let panels = [
        ("Energy", grid(&portrait.energy)?),
        ("Likelihood", grid(&portrait.likelihood)?),
        ("Null energy", grid(&portrait.null)?),
    ];
    let mut energies = panels[0].1.values.clone();
    energies.sort_unstable_by(f64::total_cmp);
    // Noise then shows as a faint texture.
    let floor = (0.5 * energies[energies.len() / 2]).max(1.0);
    let peak = energies[energies.len() - 1].max(10.0 * floor);
    let palette = Palette::viridis(Axis::log("Whitened energy").between(floor, peak));

    let edges = |axis: Axis, first: f64, step: f64, count: usize| {
        axis.between(first - 0.5 * step, first + (count as f64 - 0.5) * step)
    };
    let x = edges(
        Axis::linear(time_title(event, "s")),
        portrait.first_s,
        portrait.step_s,
        width,
    );
    let y = edges(
        Axis::linear("Frequency (Hz)"),
        portrait.first_hz,
        portrait.step_hz,
        height,
    );
    let mut area = Rect::new(64.0, 24.0, 262.0, 210.0);
    let mut svg = Svg::new(FULL_WIDTH, area.bottom() + Frame::BELOW);
    for (index, (title, grid)) in panels.iter().enumerate() {
        palette.paint(&mut svg, area, grid);
        let frame = Frame {
            area,
            x: x.clone(),
            y: y.clone(),
        };
        frame.draw_x(&mut svg);
        if index == 0 {
            frame.draw_y(&mut svg, false);
        }
        svg.text([area.left + 0.5 * area.width, 16.0], Anchor::Middle, title);
        area.left += area.width + 18.0;
    }
    palette.draw_bar(
        &mut svg,
        Rect {
            width: 12.0,
            ..area
        },
    );
    Some(svg)
}

/// The title of an axis of time from `event`.
pub(super) fn time_title(event: &Candidate, unit: &str) -> String {
    format!("Time from GPS {} ({unit})", event.name())
}

fn write_sky(
    path: &Path,
    search: &Search,
    event: &Candidate,
    injection: Option<&Injected>,
    page: &mut Page,
) -> Result<()> {
    let (nside, probability, equatorial) = read_sky_map(path)?;
    let two_lobes = !search.setup.detector.network;
    let sky = Sky::new(nside, probability, equatorial, two_lobes);
    let sky = sky.ok_or_else(|| damaged(path, "its probabilities do not add up to 1"))?;

    let mut marks = Vec::new();
    let mut mark = |label, style, row: &Row, prefix: &str| -> Result<()> {
        let angle = |name: &str| row.optional(&format!("{prefix}{name}"));
        let (theta, phi) = match equatorial {
            true => (FRAC_PI_2 - angle(column::DEC)?, angle(column::RA)?),
            false => (angle(column::THETA)?, angle(column::PHI)?),
        };
        if (theta + phi).is_finite() {
            let direction = Direction::of(Direction { theta, phi }.unit_vector());
            marks.push(Mark {
                label,
                style,
                direction,
            });
        }
        Ok(())
    };
    mark(
        "Likelihood",
        Style::BLACK.marked(Marker::Plus),
        &event.row,
        "",
    )?;
    let blue = Style::nth(0).thick(1.8);
    mark(
        "Determinant",
        blue.marked(Marker::Cross),
        &event.row,
        column::OF_DETERMINANT,
    )?;
    if let Some(injection) = injection {
        mark("Injected", blue.marked(Marker::Ring), &injection.row, "")?;
    }

    let mut caption = format!(
        "The 50% and 90% credible regions cover {} and {} deg².",
        number(event.row.number(column::AREA_50)?),
        number(event.row.number(column::AREA_90)?)
    );
    if two_lobes {
        caption += " One site cannot tell a direction from its opposite. ";
    }
    if two_lobes
        && search.setup.detector.has_sphere()
        && search.setup.settings.polarisation.is_tensor()
    {
        caption += &match event.row.number(column::DELTA)? {
            delta if delta.is_nan() => "No pixel gives a determinant direction.".into(),
            delta => format!("The determinant direction is {} rad away.", number(delta)),
        };
    }
    page.figure(
        &format!("{}-sky", event.name()),
        sky.whole(&marks),
        &caption,
    );
    if let Some(svg) = sky.close_up(&marks) {
        let name = format!("{}-sky-close-up", event.name());
        page.figure(&name, svg, "The same map around the best direction.");
    }
    Ok(())
}
