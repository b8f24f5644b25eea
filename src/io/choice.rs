//! `FILE#NAME`, the one way to choose among the curves, views, flags or maps that a file holds.

use std::path::{Path, PathBuf};

use super::field::plain_name;
use super::transfer::{is_input, locate};
use crate::digest::digest;
use crate::{Error, Result};

const MAX_LISTED: usize = 40;

/// A file, and the part of it that was asked for.
pub(crate) struct Choice {
    pub path: PathBuf,
    pub name: Option<String>,
}

impl Choice {
    /// A file whose own name has a `#` is taken as it is.
    pub(crate) fn of(given: &Path) -> Self {
        let given = &*locate(given);
        let text = given.to_str().filter(|_| !given.exists()).unwrap_or("");
        let mut marks = text.rmatch_indices('#').map(|(at, _)| at);
        match marks.find(|&at| is_input(Path::new(&text[..at]))) {
            Some(at) => Self {
                path: text[..at].into(),
                name: Some(text[at + 1..].trim().into()),
            },
            None => Self {
                path: given.into(),
                name: None,
            },
        }
    }

    /// Of the file, followed by the name if there is one.
    pub(crate) fn sha256(&self) -> Result<String> {
        let mut bytes = std::fs::read(&self.path).map_err(Error::io("read", &self.path))?;
        bytes.extend(self.name.iter().flat_map(|name| name.bytes()));
        Ok(digest(bytes))
    }

    /// Whether `name` was asked for, in any spelling.
    pub(crate) fn is(&self, name: &str) -> bool {
        (self.name.as_deref()).is_some_and(|own| plain_name(own) == plain_name(name))
    }

    /// The position among `names` of the one that was asked for, or of the only one. `kinds` says
    /// what they are, as in "curves".
    pub(crate) fn among(&self, kinds: &str, names: &[String]) -> Result<usize> {
        let found = match self.name {
            Some(_) => names.iter().position(|name| self.is(name)),
            None => (names.len() == 1).then_some(0),
        };
        found.ok_or_else(|| self.undecided(kinds, names))
    }

    /// The error for a name that is missing, or none of `names`.
    pub(crate) fn undecided(&self, kinds: &str, names: &[String]) -> Error {
        let cause = match &self.name {
            Some(name) => format!("none of its {kinds} is called `{name:.60}`"),
            None => format!("it holds {} {kinds}", names.len()),
        };
        Error::input(&self.path, cause, self.remedy(names))
    }

    /// Says how to choose one of `names`.
    pub(crate) fn remedy(&self, names: &[String]) -> String {
        let Some(first) = names.first() else {
            return "Give the file's name alone".into();
        };
        let file = self.path.file_name().unwrap_or_default().display();
        let more = if names.len() > MAX_LISTED {
            ", and more"
        } else {
            ""
        };
        format!(
            "Choose one after the file's name, as in `{file}#{first}`. The choices are {}{more}",
            names[..names.len().min(MAX_LISTED)].join(", ")
        )
    }
}
