//! Text as editors and spreadsheets save it: any line end, UTF-8 or UTF-16, plain or gzipped.

use std::borrow::Cow;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use serde::de::DeserializeOwned;

use super::foreign::{self, Markup};
use super::unpack::{self, peek, read_error, too_large};
use crate::{Error, Result};

const MAX_LINE_BYTES: usize = 1 << 16;
const MAX_TOML_BYTES: usize = 1 << 24;
/// Of a list or a curve that is gzipped, or read whole.
const MAX_BYTES: u64 = 256 << 20;

/// The text of `path` as UTF-8, or in its own code page. `limit` is for a gzipped file.
pub(super) fn decoded(path: &Path, limit: Option<u64>) -> Result<Box<dyn Read>> {
    let source = unpack::open(path, limit)?;
    let (head, source) = peek(source, foreign::HEAD_BYTES).map_err(read_error(path))?;
    foreign::refuse_binary(&head).map_err(|error| error.in_file(path))?;
    let unmarked = match head[..] {
        [1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    };
    let decoded = DecodeReaderBytesBuilder::new()
        .encoding(unmarked)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(source);
    Ok(Box::new(decoded))
}

/// The text of `path`, and its markup if it is no table.
pub(super) fn sniffed(path: &Path) -> Result<(Option<Markup>, Box<dyn Read>)> {
    let text = decoded(path, Some(MAX_BYTES))?;
    let (head, text) = peek(text, foreign::HEAD_BYTES).map_err(read_error(path))?;
    Ok((Markup::of(&head), text))
}

/// All of `text`, which comes from `path`.
pub(super) fn whole(text: Box<dyn Read>, path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    (text.take(MAX_BYTES + 1).read_to_end(&mut bytes)).map_err(read_error(path))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(too_large(path, MAX_BYTES));
    }
    Ok(String::from_utf8(bytes).unwrap_or_else(|e| String::from_utf8_lossy(e.as_bytes()).into()))
}

/// `text` with each character that would steer a terminal written as `\u001b`, which JSON reads
/// too. Those in `kept` stay.
pub(crate) fn printable<'a>(text: &'a str, kept: &[char]) -> Cow<'a, str> {
    let steers = |c: char| {
        let reorders = matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        (c.is_control() || reorders) && !kept.contains(&c)
    };
    if !text.contains(steers) {
        return text.into();
    }
    let shown = |c: char| match steers(c) {
        true => format!("\\u{:04x}", u32::from(c)),
        false => c.into(),
    };
    text.chars().map(shown).collect::<String>().into()
}

/// The lines of a text file, one at a time.
pub(crate) struct Lines {
    path: PathBuf,
    source: BufReader<Box<dyn Read>>,
    bytes: Vec<u8>,
    after_return: bool,
    number: usize,
    pub(super) bytes_read: u64,
    /// The last line has been read, and has no line end.
    pub(super) ends_abruptly: bool,
}

impl Lines {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        Ok(Self::new(path, decoded(path, None)?))
    }

    /// The lines of `text`, which comes from `path`.
    pub(super) fn new(path: &Path, text: Box<dyn Read>) -> Self {
        Self {
            path: path.to_owned(),
            source: BufReader::with_capacity(1 << 16, text),
            bytes: Vec::new(),
            after_return: false,
            number: 0,
            bytes_read: 0,
            ends_abruptly: false,
        }
    }

    /// Puts the next line, without its end, in `line`, and returns its number, counted from 1.
    pub(crate) fn read(&mut self, line: &mut String) -> Result<Option<usize>> {
        self.number += 1;
        if !self.read_bytes()? {
            return Ok(None);
        }
        self.bytes_read += self.bytes.len() as u64 + 1;
        if self.bytes.contains(&0) {
            let cause = format!("line {} holds binary data, not text", self.number);
            let remedy = "Check that this is the right file, and save text as UTF-8";
            return Err(Error::input(&self.path, cause, remedy));
        }
        line.clear();
        match str::from_utf8(&self.bytes) {
            // Files that were joined keep their byte-order marks, and DOS ends a file with ^Z.
            Ok(text) => line.push_str(text.trim_matches(['\u{feff}', '\u{1a}'])),
            // Numbers and keys are ASCII, so a wrong code page can only misspell a label.
            Err(_) => line.push_str(&WINDOWS_1252.decode_without_bom_handling(&self.bytes).0),
        }
        Ok(Some(self.number))
    }

    fn read_bytes(&mut self) -> Result<bool> {
        self.bytes.clear();
        loop {
            let buffer = self.source.fill_buf().map_err(read_error(&self.path))?;
            if buffer.is_empty() {
                self.ends_abruptly |= !self.bytes.is_empty();
                return Ok(!self.bytes.is_empty());
            }
            if std::mem::take(&mut self.after_return) && buffer[0] == b'\n' {
                self.source.consume(1);
                continue;
            }
            let end = buffer.iter().position(|b| matches!(b, b'\n' | b'\r'));
            let length = end.unwrap_or(buffer.len());
            self.bytes.extend_from_slice(&buffer[..length]);
            self.after_return = buffer.get(length) == Some(&b'\r');
            self.source.consume(length + usize::from(end.is_some()));
            if self.bytes.len() > MAX_LINE_BYTES {
                return Err(Error::input(
                    &self.path,
                    format!(
                        "line {} is longer than the limit of {MAX_LINE_BYTES} bytes",
                        self.number
                    ),
                    "Check that this is the right file; a table has one row to a line",
                ));
            }
            if end.is_some() {
                return Ok(true);
            }
        }
    }
}

/// Reads a TOML file.
pub(crate) fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<T> {
    parse_toml(&read_text(path)?, path)
}

/// The whole of a file of settings, with `\n` as its line end.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let mut lines = Lines::open(path)?;
    let (mut text, mut line) = (String::new(), String::new());
    while lines.read(&mut line)?.is_some() {
        text.extend([&line, "\n"]);
        if text.len() > MAX_TOML_BYTES {
            let cause = format!("it is larger than the limit of {MAX_TOML_BYTES} bytes");
            return Err(Error::input(
                path,
                cause,
                "Check that this is the right file",
            ));
        }
    }
    Ok(text)
}

/// Parses TOML `text`. Errors blame `path`.
pub(crate) fn parse_toml<T: DeserializeOwned>(text: &str, path: &Path) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let message = error.message().trim().trim_end_matches('.');
        let before = error.span().and_then(|span| text.get(..span.start));
        let place = before.map_or_else(String::new, |before| {
            format!("line {}: ", before.matches('\n').count() + 1)
        });
        // Serde words these as "unknown field `a`, expected one of `b`, `c`".
        let mut quoted = message.split('`').skip(1).step_by(2);
        let kind = [("unknown field", "key"), ("unknown variant", "value")]
            .into_iter()
            .find(|(start, _)| message.starts_with(start));
        match (kind, quoted.next()) {
            (Some((_, kind)), Some(word)) => {
                let cause = format!("{place}unknown {kind} `{word}`");
                Error::input(path, cause, advice(word, quoted))
            }
            _ => Error::input(
                path,
                format!("{place}{}", message.replace("missing field", "missing key")),
                "Correct the TOML file",
            ),
        }
    })
}

/// The same for keys that have no lines, and are listed in `manual`.
pub(crate) fn from_table<T: DeserializeOwned>(table: toml::Table, manual: &str) -> Result<T> {
    table.try_into().map_err(|error: toml::de::Error| {
        // The place is the "in `table`" that toml appends.
        let (whole, message) = (error.to_string(), error.message());
        let place = whole.strip_prefix(message).unwrap_or("").replace('\n', " ");
        let mut quoted = message.split('`').skip(1).step_by(2);
        match quoted.next() {
            Some(word) if message.starts_with("unknown") => {
                let cause = format!("`{word}` is unknown{}", place.trim_end());
                Error::invalid(cause, advice(word, quoted))
            }
            _ => Error::invalid(
                message.replace("missing field", "missing key") + place.trim_end(),
                format!("The keys are listed in {manual}"),
            ),
        }
    })
}

/// The candidate that `word` is most likely a misspelling of, if any is close.
pub(crate) fn suggestion<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let word = word.to_lowercase();
    let likeness = |candidate: &str| strsim::jaro_winkler(&word, &candidate.to_lowercase());
    candidates
        .into_iter()
        .map(|candidate| (likeness(candidate), candidate))
        .filter(|&(likeness, _)| likeness > 0.75)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

/// The remedy for an unknown `word`: a suggestion if there is one, and the choices.
pub(crate) fn advice<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    const MAX_LISTED: usize = 40;
    let mut choices: Vec<&str> = candidates.into_iter().collect();
    if choices.is_empty() {
        return "Remove it".into();
    }
    let guess = suggestion(word, choices.iter().copied())
        .map_or_else(String::new, |guess| format!("Did you mean `{guess}`? "));
    if choices.len() > MAX_LISTED {
        choices.splice(MAX_LISTED.., ["and more"]);
    }
    format!("{guess}The choices are {}", choices.join(", "))
}
