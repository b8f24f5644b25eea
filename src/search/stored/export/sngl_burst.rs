//! The events as a LIGO_LW document, in the columns that `igwn_ligolw.lsctables` defines.

use super::{Listed, PROGRAM, Search};
use crate::search::results::id;
use crate::search::table::column;
use crate::{GpsTime, Result};

/// A column's name and type, and one row's cell.
type Field = (String, &'static str, String);

pub(super) fn document(search: &Search) -> Result<String> {
    let process = vec![
        text("program", PROGRAM),
        text("version", &search.record.version),
        text("ifos", &search.members.join(",")),
        cell("process_id", "int_8s", 0),
    ];
    let events = search
        .events
        .iter()
        .map(|event| burst(Some((search, event))));
    Ok(format!(
        "<?xml version='1.0' encoding='utf-8'?>\n\
         <!DOCTYPE LIGO_LW SYSTEM \"http://ldas-sw.ligo.caltech.edu/doc/ligolwAPI/html/ligolw_dtd.txt\">\n\
         <LIGO_LW>\n{}{}</LIGO_LW>\n",
        table("process", &process, std::slice::from_ref(&process)),
        table(
            "sngl_burst",
            &burst(None)?,
            &events.collect::<Result<Vec<_>>>()?
        )
    ))
}

/// The cells of an event. Without one, only their names and types count.
fn burst(event: Option<(&Search, &Listed)>) -> Result<Vec<Field>> {
    let (search, event) = event.unzip();
    let number = |name| event.map_or(Ok(f64::NAN), |event| event.row.optional(name));
    let time = event.map_or(GpsTime::default(), |event| event.time);
    // Earlier releases have only the mean time and its spread.
    let spread_s = number(column::DURATION)?;
    let [start, stop, peak] = [
        (column::START, -2.0),
        (column::END, 2.0),
        (column::PEAK_TIME, 0.0),
    ]
    .map(|(name, spreads)| {
        let own = event.and_then(|event| event.row.parse::<GpsTime>(name).ok());
        own.unwrap_or(time + spreads * spread_s)
    });
    let members = search
        .zip(event)
        .map(|(search, event)| search.members_of(event).join(","));
    let event_id = event.and_then(|event| id::number(&event.id));
    let mut cells = vec![
        cell("process:process_id", "int_8s", 0),
        cell("event_id", "int_8s", event_id.unwrap_or_default()),
        text("ifo", &members.unwrap_or_default()),
        text("search", PROGRAM),
    ];
    for (name, time) in [
        ("start_time", start),
        ("stop_time", stop),
        ("peak_time", peak),
    ] {
        let seconds = time.floor_seconds();
        let nanoseconds = (1e9 * (time - GpsTime::from_seconds(seconds))).round();
        cells.push(cell(name, "int_4s", seconds));
        cells.push(cell(&format!("{name}_ns"), "int_4s", nanoseconds));
    }
    cells.push(real("duration", "real_4", stop - start));
    for (name, ours) in [
        ("central_freq", column::FREQUENCY),
        ("peak_frequency", column::FREQUENCY),
        ("bandwidth", column::BANDWIDTH),
        ("snr", column::SNR),
        ("hrss", column::HRSS),
        ("confidence", column::STATISTIC),
    ] {
        cells.push(real(name, "real_4", number(ours)?));
    }
    let flag = |is_set: fn(&Listed) -> bool| f64::from(event.is_some_and(is_set));
    for (place, name, value) in [
        ("one", column::ACCEPTED, flag(|event| event.is_accepted)),
        (
            "two",
            column::FALSE_ALARM_RATE,
            number(column::FALSE_ALARM_RATE)?,
        ),
        (
            "three",
            column::PRELIMINARY,
            flag(|event| event.is_preliminary),
        ),
    ] {
        cells.push(text(&format!("param_{place}_name"), name));
        cells.push(real(&format!("param_{place}_value"), "real_8", value));
    }
    Ok(cells)
}

fn cell(name: &str, kind: &'static str, value: impl ToString) -> Field {
    (name.into(), kind, value.to_string())
}

/// An empty cell is a null, which the readers cannot put into a column of numbers.
fn real(name: &str, kind: &'static str, value: f64) -> Field {
    cell(name, kind, format!("{value:e}").to_lowercase())
}

fn text(name: &str, value: &str) -> Field {
    let escapes = [
        ("\\", "\\\\"),
        ("\"", "\\\""),
        ("&", "&amp;"),
        ("<", "&lt;"),
        (">", "&gt;"),
    ];
    let escaped =
        (escapes.iter()).fold(value.to_owned(), |text, (from, to)| text.replace(from, to));
    cell(name, "lstring", format!("\"{escaped}\""))
}

fn table(name: &str, columns: &[Field], rows: &[Vec<Field>]) -> String {
    let mut text = format!("\t<Table Name=\"{name}:table\">\n");
    for (name, kind, _) in columns {
        text += &format!("\t\t<Column Name=\"{name}\" Type=\"{kind}\"/>\n");
    }
    let line = |row: &Vec<Field>| {
        row.iter()
            .map(|cell| &*cell.2)
            .collect::<Vec<_>>()
            .join(",")
    };
    let lines = rows.iter().map(line).collect::<Vec<_>>().join(",\n\t\t\t");
    text + &format!(
        "\t\t<Stream Name=\"{name}:table\" Delimiter=\",\" Type=\"Local\">\n\t\t\t{lines}\n\t\t</Stream>\n\t</Table>\n"
    )
}
