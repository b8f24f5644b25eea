//! The one error type. Every message names what failed, why, and what to do about it.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// Why an operation stopped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file holds something that cannot be used.
    #[error("{}: {cause}. {remedy}.", path.display())]
    Input {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
        /// What the user can do.
        remedy: String,
    },
    /// The operating system refused to read or write a file.
    #[error("cannot {action} {}: {source}. {}.", path.display(), io_remedy(source))]
    Io {
        /// What was attempted, such as `read`.
        action: &'static str,
        /// The file or folder.
        path: PathBuf,
        /// The system's reason.
        source: io::Error,
    },
    /// A setting or argument is out of range, or conflicts with another.
    #[error("{cause}. {remedy}.")]
    Invalid {
        /// What is wrong.
        cause: String,
        /// What the user can do.
        remedy: String,
    },
    /// The GPU that was asked for is missing, wrong or lost.
    #[error("{0}. Use --backend cpu, or --backend auto to fall back on the CPU.")]
    Gpu(String),
    /// The [`Monitor`](crate::Monitor) asked to stop.
    #[error("interrupted")]
    Interrupted,
}

impl Error {
    /// `cause` starts in lower case and `remedy` with a capital; neither ends in a full stop.
    pub(crate) fn input(path: &Path, cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self::Input {
            path: path.to_owned(),
            cause: cause.into(),
            remedy: remedy.into(),
        }
    }

    /// Worded like [`Error::input`].
    pub(crate) fn invalid(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self::Invalid {
            cause: cause.into(),
            remedy: remedy.into(),
        }
    }

    /// For a file whose format version is beyond the `known` one.
    pub(crate) fn newer_format(version: impl Display, known: impl Display) -> Self {
        let cause = format!("it has format {version}, and this version reads format {known}");
        Self::invalid(cause, "Update sphereburst")
    }

    /// An adapter for `map_err`.
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::Io {
            action,
            path: path.to_owned(),
            source,
        }
    }

    /// The file that it names.
    pub(crate) fn path(&self) -> Option<&Path> {
        match self {
            Self::Input { path, .. } | Self::Io { path, .. } => Some(path),
            _ => None,
        }
    }

    /// Blames an invalid value on the file that it came from.
    pub(crate) fn in_file(self, path: &Path) -> Self {
        match self {
            Self::Invalid { cause, remedy } => Self::input(path, cause, remedy),
            other => other,
        }
    }
}

fn io_remedy(source: &io::Error) -> &'static str {
    // The writers of tables and of HDF5 wrap the system's error, and keep only its text.
    let text = source.to_string();
    let number = text.rsplit_once("(os error ");
    let number = number.and_then(|(_, rest)| rest.split(')').next()?.parse().ok());
    match number.map_or(source.kind(), |n| io::Error::from_raw_os_error(n).kind()) {
        ErrorKind::NotFound => "Check the path",
        ErrorKind::StorageFull | ErrorKind::WriteZero => {
            "The disk is full: free some space and run the same command again"
        }
        ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
            "Free some space or raise the limit, and run the same command again"
        }
        ErrorKind::UnexpectedEof => "The file is cut short: copy it again",
        _ => "Check the path and its permissions",
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_full_disk_is_named_through_the_writer_of_tables() {
        let full = std::fs::File::options().write(true).open("/dev/full");
        let written = csv::Writer::from_writer(full.unwrap()).write_record(["x".repeat(1 << 16)]);
        let error = Error::io("write", Path::new("events.csv"))(written.unwrap_err().into());
        assert!(error.to_string().contains("The disk is full"), "{error}");
    }
}
