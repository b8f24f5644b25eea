//! Events as a table: the columns of `events.csv`.

use std::fmt;
use std::path::Path;

use super::event::{Event, NetworkTests, SphereTests};
use crate::io::atomic;
use crate::io::table::csv_text;
use crate::{Detector, GpsTime, Result};

/// One value in the table.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Cell {
    Time(GpsTime),
    /// NaN where the event has no such value.
    Number(f64),
    Count(usize),
    Flag(bool),
    Text(String),
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Time(time) => write!(f, "{time:.6}"),
            Self::Number(value) if value.is_nan() => Ok(()),
            Self::Number(value) => {
                // Six digits, written the way a person would.
                let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(*value);
                match rounded.abs() {
                    0.0 | 1e-4..1e7 => write!(f, "{rounded}"),
                    _ => write!(f, "{rounded:e}"),
                }
            }
            Self::Count(count) => write!(f, "{count}"),
            Self::Flag(flag) => write!(f, "{flag}"),
            Self::Text(text) => f.write_str(text),
        }
    }
}

/// A name, and how to get its value from an event.
pub(crate) type Column = (String, Box<dyn Fn(&Event) -> Cell>);

fn column(name: impl Into<String>, value: impl Fn(&Event) -> Cell + 'static) -> Column {
    (name.into(), Box::new(value))
}

fn number(name: &str, value: fn(&Event) -> f64) -> Column {
    column(name, move |event| Cell::Number(value(event)))
}

fn optional(name: impl Into<String>, value: impl Fn(&Event) -> Option<f64> + 'static) -> Column {
    column(name, move |event| {
        Cell::Number(value(event).unwrap_or(f64::NAN))
    })
}

/// The columns that events of `detector` have.
pub(crate) fn columns(detector: &Detector) -> Vec<Column> {
    let mut columns = vec![
        column("time", |e| Cell::Time(e.time)),
        number("frequency", |e| e.frequency_hz),
        number("snr", |e| e.snr),
        number("hrss", |e| e.hrss),
        column("accepted", |e| Cell::Flag(e.is_accepted())),
        column("reason", |e| {
            Cell::Text(e.rejection.map(|r| r.to_string()).unwrap_or_default())
        }),
        number("statistic", |e| e.statistic),
        optional("false_alarm_rate", |e| e.false_alarm_rate_hz),
        column("false_alarm_rate_is_upper_limit", |e| {
            Cell::Flag(e.louder_than_background)
        }),
        number("theta", |e| e.direction.theta),
        number("phi", |e| e.direction.phi),
    ];
    if has_site(detector) {
        columns.push(optional("ra", |e| Some(e.equatorial?.0)));
        columns.push(optional("dec", |e| Some(e.equatorial?.1)));
    }
    columns.extend([
        optional("area_50", |e| Some(e.areas_deg2?.0)),
        optional("area_90", |e| Some(e.areas_deg2?.1)),
        number("duration", |e| e.duration_s),
        number("bandwidth", |e| e.bandwidth_hz),
        number("ellipticity", |e| e.ellipticity),
        number("psi", |e| e.psi),
        number("signal_energy", |e| e.signal_energy),
        number("null_energy", |e| e.null_energy),
    ]);
    columns.extend(if detector.is_network() {
        network_columns(detector)
    } else {
        sphere_columns(detector)
    });
    columns.extend([
        number("peak_pixel", |e| e.peak_pixel),
        column("pixels", |e| Cell::Count(e.pixels)),
        column("atoms", |e| Cell::Count(e.atoms)),
    ]);
    columns
}

fn has_site(detector: &Detector) -> bool {
    detector
        .from_equatorial(0.0, 0.0, GpsTime::default())
        .is_some()
}

fn sphere_columns(detector: &Detector) -> Vec<Column> {
    let test = |name: &str, value: fn(&SphereTests) -> Option<f64>| {
        optional(name, move |e| value(e.sphere.as_ref()?))
    };
    let mut columns = vec![
        column("null_dof", |e| {
            Cell::Count(e.sphere.as_ref().map_or(0, |s| s.null_dof))
        }),
        test("null_p", |s| Some(s.null_p)),
        test("witness_energy", |s| s.witness_energy),
        test("witness_p", |s| s.witness_p),
        test("determinant_theta", |s| {
            Some(s.determinant_direction?.theta)
        }),
        test("determinant_phi", |s| Some(s.determinant_direction?.phi)),
        test("r", |s| Some(s.r)),
        test("delta", |s| s.delta),
    ];
    if has_site(detector) {
        for (index, name) in ["determinant_ra", "determinant_dec"]
            .into_iter()
            .enumerate()
        {
            let detector = detector.clone();
            columns.push(optional(name, move |e| {
                let angles =
                    detector.equatorial(e.sphere.as_ref()?.determinant_direction?, e.time)?;
                Some(<[f64; 2]>::from(angles)[index])
            }));
        }
    }
    columns
}

fn network_columns(detector: &Detector) -> Vec<Column> {
    fn member<'a>(event: &'a Event, name: &str) -> Option<&'a super::MemberArrival> {
        event
            .network
            .as_ref()?
            .members
            .iter()
            .find(|member| member.name == name)
    }
    let test = |name: &str, value: fn(&NetworkTests) -> f64| {
        optional(name, move |e| e.network.as_ref().map(value))
    };
    let mut columns = vec![
        test("coherent_energy", |n| n.coherent_energy),
        test("correlation", |n| n.correlation),
    ];
    let names: Vec<String> = detector
        .members()
        .iter()
        .map(|member| member.name().to_owned())
        .collect();
    for name in names.clone() {
        columns.push(optional(format!("snr_{name}"), move |e| {
            Some(member(e, &name)?.snr)
        }));
    }
    for (index, first) in names.iter().enumerate() {
        for second in &names[index + 1..] {
            // In alphabetical order, so that the name does not depend on how the network was listed.
            let (a, b) = (first.min(second).clone(), first.max(second).clone());
            columns.push(optional(format!("delay_{a}_{b}"), move |e| {
                Some(member(e, &a)?.delay_s - member(e, &b)?.delay_s)
            }));
        }
    }
    columns
}

/// Writes a CSV file.
pub(crate) fn write_csv<Row: IntoIterator<Item = Cell>>(
    path: &Path,
    header: impl IntoIterator<Item = impl AsRef<str>>,
    rows: impl IntoIterator<Item = Row>,
) -> Result<()> {
    atomic::write_with(path, |out| {
        let mut writer = csv::Writer::from_writer(out);
        writer.write_record(
            header
                .into_iter()
                .map(|name| csv_text(name.as_ref()).to_string()),
        )?;
        for row in rows {
            writer.write_record(row.into_iter().map(|cell| match cell {
                Cell::Text(text) => csv_text(&text).to_string(),
                other => other.to_string(),
            }))?;
        }
        writer.flush()
    })
}

/// Writes `events.csv`.
pub(super) fn write_events(path: &Path, detector: &Detector, events: &[Event]) -> Result<()> {
    let columns = columns(detector);
    let rows = events
        .iter()
        .map(|event| columns.iter().map(|(_, value)| value(event)));
    write_csv(path, columns.iter().map(|(name, _)| name), rows)
}
