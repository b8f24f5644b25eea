//! LIGO_LW, the XML in which each table or array is one stream of delimited values.

use std::path::Path;

use roxmltree::{Document, Node, ParsingOptions};

use super::damaged;
use crate::Result;

/// Rows are text, so real files have a few hundred.
const MAX_NODES: u32 = 100_000;

pub(super) fn parse<'a>(text: &'a str, path: &Path) -> Result<Document<'a>> {
    let options = ParsingOptions {
        allow_dtd: true,
        nodes_limit: MAX_NODES,
        ..ParsingOptions::default()
    };
    Document::parse_with_options(text.trim_start(), options).map_err(|error| damaged(path, error))
}

/// `segment` for `segmentgroup:segment:table`, and `end_time` for `segment:end_time`.
pub(super) fn short_name<'a>(node: Node<'a, '_>) -> &'a str {
    let name = node.attribute("Name").unwrap_or("");
    let mut parts = name.rsplit(':');
    (parts.find(|part| !matches!(*part, "table" | "param" | "array"))).unwrap_or(name)
}

pub(super) fn children<'a, 'input>(
    node: Node<'a, 'input>,
    tag: &'static str,
) -> impl Iterator<Item = Node<'a, 'input>> {
    node.children().filter(move |child| child.has_tag_name(tag))
}

/// Calls `each` with the cells `names` of every row. A column that is missing gives empty cells.
pub(super) fn rows<'a, const N: usize>(
    table: Node<'a, '_>,
    path: &Path,
    names: [&str; N],
    mut each: impl FnMut([&'a str; N]) -> Result<()>,
) -> Result<()> {
    let columns: Vec<&str> = children(table, "Column").map(short_name).collect();
    let places = names.map(|name| columns.iter().position(|&column| column == name));
    for stream in children(table, "Stream") {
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
