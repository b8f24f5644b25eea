//! Flags in LIGO_LW, the XML in which each table is one stream of delimited values.

use std::collections::BTreeMap;
use std::path::Path;

use roxmltree::{Document, Node, ParsingOptions};

use super::{FORMATS, Flag, MAX_INTERVALS, too_many};
use crate::io::damaged;
use crate::{Error, GpsTime, Result, Span};

/// Rows are text, so real files have a few hundred.
const MAX_NODES: u32 = 100_000;

/// The active time of each flag: the table `segment`, and not `segment_summary`.
pub(super) fn flags(text: &str, path: &Path) -> Result<Vec<Flag>> {
    let options = ParsingOptions {
        allow_dtd: true,
        nodes_limit: MAX_NODES,
        ..ParsingOptions::default()
    };
    let document = Document::parse_with_options(text.trim_start(), options)
        .map_err(|error| damaged(path, error))?;
    let tables = |name: &'static str| {
        let nodes = document.descendants();
        nodes.filter(move |node| node.has_tag_name("Table") && short_name(*node) == name)
    };
    if tables("segment").next().is_none() {
        let cause = "it is XML, but has no LIGO_LW table `segment`";
        return Err(Error::invalid(cause, FORMATS));
    }
    let mut flags: BTreeMap<&str, Flag> = BTreeMap::new();
    for table in tables("segment_definer") {
        rows(
            table,
            path,
            ["segment_def_id", "ifos", "name"],
            |[id, site, name]| {
                flags.entry(id).or_default().name = format!("{site}:{name}");
                Ok(())
            },
        )?;
    }
    let mut count = 0;
    for table in tables("segment") {
        let names = [
            "segment_def_id",
            "start_time",
            "start_time_ns",
            "end_time",
            "end_time_ns",
        ];
        rows(table, path, names, |[id, start, start_ns, end, end_ns]| {
            let span = time(start, start_ns).zip(time(end, end_ns));
            let (start, end) = span.ok_or_else(|| damaged(path, "a segment has no times"))?;
            flags
                .entry(id)
                .or_default()
                .spans
                .push(Span::new(start, end));
            count += 1;
            (count <= MAX_INTERVALS).then_some(()).ok_or_else(too_many)
        })?;
    }
    Ok(flags.into_values().collect())
}

fn time(seconds: &str, nanos: &str) -> Option<GpsTime> {
    let nanos = if nanos.is_empty() {
        0
    } else {
        nanos.parse::<i32>().ok()?
    };
    Some(seconds.parse::<GpsTime>().ok()? + f64::from(nanos) * 1e-9)
}

/// `segment` for `segmentgroup:segment:table`, and `end_time` for `segment:end_time`.
fn short_name<'a>(node: Node<'a, '_>) -> &'a str {
    let name = node.attribute("Name").unwrap_or("");
    let name = name.strip_suffix(":table").unwrap_or(name);
    name.rsplit(':').next().unwrap_or(name)
}

/// Calls `each` with the cells `names` of every row. A column that is missing gives empty cells.
fn rows<'a, const N: usize>(
    table: Node<'a, '_>,
    path: &Path,
    names: [&str; N],
    mut each: impl FnMut([&'a str; N]) -> Result<()>,
) -> Result<()> {
    let children = |tag| table.children().filter(move |node| node.has_tag_name(tag));
    let columns: Vec<&str> = children("Column").map(short_name).collect();
    let places = names.map(|name| columns.iter().position(|&column| column == name));
    for stream in children("Stream") {
        let delimiter = stream.attribute("Delimiter").and_then(|d| d.chars().next());
        let (mut is_quoted, mut is_escaped) = (false, false);
        let separates = |c: char| {
            let is_plain = !std::mem::take(&mut is_escaped);
            is_escaped = is_plain && c == '\\';
            is_quoted ^= is_plain && c == '"';
            is_plain && !is_quoted && c == delimiter.unwrap_or(',')
        };
        let mut row = Vec::new();
        let texts = stream.children().filter(Node::is_text).count();
        for cell in stream.text().unwrap_or("").split(separates) {
            row.push(cell.trim().trim_matches('"'));
            if row.len() == columns.len() {
                each(places.map(|place| place.map_or("", |place| row[place])))?;
                row.clear();
            }
        }
        // A stream may end with a delimiter.
        if !matches!(row[..], [] | [""]) || texts > 1 {
            return Err(damaged(path, "a table ends within a row"));
        }
    }
    Ok(())
}
