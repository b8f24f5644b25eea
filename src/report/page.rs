//! The HTML around the plots. Every method takes plain text, and escapes it.

use serde_json::Value;

use super::plot::Svg;
use super::text::{escape, fixed, number};
use crate::store::PAGE_SIGNATURE;

/// Even a mistake in escaping could then neither load nor send anything.
const POLICY: &str =
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";
/// The most lines in a list, and the most characters of a setting.
const MAX_ITEMS: usize = 50;
const MAX_SETTING_CHARS: usize = 200;

/// A page, or a part of one.
#[derive(Default)]
pub(super) struct Page {
    title: Option<String>,
    body: String,
}

/// One value in a table.
pub(super) struct TableEntry {
    html: String,
    /// What a number is sorted by. NaN comes last.
    key: Option<f64>,
}

impl TableEntry {
    pub(super) fn text(text: &str) -> Self {
        Self {
            html: escape(text),
            key: None,
        }
    }

    pub(super) fn number(value: f64) -> Self {
        Self::keyed(&number(value), value)
    }

    pub(super) fn fixed(value: f64, decimals: usize) -> Self {
        Self::keyed(&fixed(value, decimals), value)
    }

    pub(super) fn keyed(text: &str, key: f64) -> Self {
        Self {
            html: escape(text),
            key: Some(key),
        }
    }

    /// Makes the cell a link to the heading with this `id`.
    pub(super) fn linked(self, id: &str) -> Self {
        let html = format!("<a href=\"#{}\">{}</a>", escape(id), self.html);
        Self { html, ..self }
    }
}

impl Page {
    /// The first title also names the page.
    pub(super) fn title(&mut self, title: &str) {
        self.title.get_or_insert_with(|| escape(title));
        self.body += &format!("<h1>{}</h1>\n", escape(title));
    }

    pub(super) fn heading(&mut self, text: &str) {
        self.body += &format!("<h2>{}</h2>\n", escape(text));
    }

    pub(super) fn subheading(&mut self, id: &str, text: &str) {
        self.body += &format!("<h3 id=\"{}\">{}</h3>\n", escape(id), escape(text));
    }

    pub(super) fn paragraph(&mut self, text: &str) {
        self.body += &format!("<p>{}</p>\n", escape(text));
    }

    /// A paragraph that stands out, as good news or as bad.
    pub(super) fn notice(&mut self, good: bool, text: &str) {
        let class = if good { "good" } else { "bad" };
        self.body += &format!("<p class=\"{class}\">{}</p>\n", escape(text));
    }

    pub(super) fn warnings(&mut self, warnings: &[String]) {
        for warning in capped(warnings.iter().cloned()) {
            self.notice(false, &format!("Warning: {warning}."));
        }
    }

    /// Names with their values. Those with an empty value are skipped.
    pub(super) fn facts(&mut self, facts: &[(&str, String)]) {
        self.body += "<dl>";
        for (name, value) in facts.iter().filter(|(_, value)| !value.is_empty()) {
            self.body += &format!("<dt>{}</dt><dd>{}</dd>", escape(name), escape(value));
        }
        self.body += "</dl>\n";
    }

    /// A list that opens on a click.
    pub(super) fn folded(&mut self, summary: &str, items: impl IntoIterator<Item = String>) {
        self.body += &format!("<details><summary>{}</summary><ul>", escape(summary));
        for item in capped(items.into_iter()) {
            self.body += &format!("<li>{}</li>", escape(&item));
        }
        self.body += "</ul></details>\n";
    }

    /// The members of a JSON object, folded away.
    pub(super) fn settings(&mut self, summary: &str, settings: &Value) {
        let line = |(key, value): (&String, &Value)| match value.to_string() {
            text if text.len() > MAX_SETTING_CHARS => {
                format!("{key} = {text:.MAX_SETTING_CHARS$}…")
            }
            text => format!("{key} = {text}"),
        };
        self.folded(
            summary,
            settings.as_object().into_iter().flatten().map(line),
        );
    }

    /// A table that the reader can sort. Each row pairs its cells with their columns' headings.
    /// A column that is empty throughout is skipped.
    pub(super) fn table(&mut self, id: &str, rows: &[Vec<(impl AsRef<str>, TableEntry)>]) {
        let Some(first) = rows.first() else { return };
        let filled = |&column: &usize| rows.iter().any(|row| !row[column].1.html.is_empty());
        let columns: Vec<usize> = (0..first.len()).filter(filled).collect();
        self.body += &format!(
            "<div class=\"scroll\"><table id=\"{}\"><thead><tr>",
            escape(id)
        );
        for (heading, cell) in columns.iter().map(|&column| &first[column]) {
            // A line may break before a unit, but not within it.
            let heading = match escape(heading.as_ref()).split_once(" (") {
                Some((name, unit)) => format!("{name} <span>({unit}</span>"),
                None => escape(heading.as_ref()),
            };
            let class = cell.key.map_or("", |_| " class=\"number\"");
            self.body += &format!("<th{class}><button>{heading}</button></th>");
        }
        self.body += "</tr></thead><tbody>\n";
        for row in rows {
            self.body += "<tr>";
            for TableEntry { html, key } in columns.iter().map(|&column| &row[column].1) {
                let key = key.map_or_else(String::new, |key| format!(" data-key=\"{key:e}\""));
                self.body += &format!("<td{key}>{html}</td>");
            }
            self.body += "</tr>\n";
        }
        self.body += "</tbody></table></div>\n";
    }

    /// A plot, which the reader can save as `name`.svg.
    pub(super) fn figure(&mut self, name: &str, svg: Svg, caption: &str) {
        self.body += &format!(
            "<figure style=\"width:{}px\">{}<figcaption>{} \
             <a href=\"#\" download=\"{}.svg\">Save&nbsp;SVG</a></figcaption></figure>\n",
            svg.width(),
            svg.finish(caption),
            escape(caption),
            escape(name),
        );
    }

    pub(super) fn append(&mut self, part: &Self) {
        self.body += &part.body;
    }

    pub(super) fn finish(self) -> String {
        format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>{}</title>\n<style>\n{}</style>\n</head>\n<body>\n{}\
             {PAGE_SIGNATURE}{}.</footer>\n<script>\n{}</script>\n</body>\n</html>\n",
            self.title.unwrap_or_default(),
            include_str!("page.css"),
            self.body,
            env!("CARGO_PKG_VERSION"),
            include_str!("page.js"),
        )
    }
}

/// The first `items`, and then a line that counts the rest.
fn capped(mut items: impl Iterator<Item = String>) -> Vec<String> {
    let mut lines: Vec<String> = items.by_ref().take(MAX_ITEMS).collect();
    let rest = items.count();
    lines.extend((rest > 0).then(|| format!("{rest} more are in run.json")));
    lines
}
