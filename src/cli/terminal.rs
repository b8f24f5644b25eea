//! Results on standard output; progress, warnings and errors on standard error.

use std::fmt::Display;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::io::text::printable;
use crate::threads::lock;
use crate::{Error, Monitor, Result};

/// How often a log file, which cannot redraw a bar, gets a line of progress.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

pub(super) struct Terminal {
    quiet: bool,
    bar: Mutex<Option<ProgressBar>>,
    last_logged: Mutex<Instant>,
    /// Why a result could not be printed.
    unprinted: Mutex<Option<io::Error>>,
}

impl Terminal {
    pub(super) fn new(quiet: bool) -> Self {
        Self {
            quiet,
            bar: Mutex::new(None),
            last_logged: Mutex::new(Instant::now()),
            unprinted: Mutex::new(None),
        }
    }

    /// Prints a result. A closed pipe, as after `| head`, is no failure.
    pub(super) fn print(&self, text: impl Display) {
        let outcome = self.without_bar(|| writeln!(io::stdout(), "{}", harmless(text)));
        if let Some(error) = outcome
            .err()
            .filter(|error| error.kind() != ErrorKind::BrokenPipe)
        {
            *lock(&self.unprinted) = Some(error);
        }
    }

    /// Fails if a result was lost, as on a full disk. That is left to the end, so that files are
    /// still written.
    pub(super) fn check_printed(&self) -> Result<()> {
        let failure = lock(&self.unprinted).take();
        failure
            .map_or(Ok(()), Err)
            .map_err(Error::io("write", Path::new("the standard output")))
    }

    pub(super) fn is_quiet(&self) -> bool {
        self.quiet
    }

    pub(super) fn fail(&self, error: &Error) {
        self.log(format_args!("error: {error}"));
    }

    fn log(&self, line: impl Display) {
        // There is nowhere else to say that this failed.
        let _ = self.without_bar(|| writeln!(io::stderr(), "{}", harmless(line)));
    }

    /// The next call of `progress` draws the bar again.
    fn without_bar<T>(&self, write: impl FnOnce() -> T) -> T {
        let mut bar = lock(&self.bar);
        if let Some(bar) = bar.take() {
            bar.finish_and_clear();
        }
        write()
    }

    fn draw(&self, task: &str, done: u64, total: u64) {
        let mut bar = lock(&self.bar);
        let bar = bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}% ({eta} left)");
            ProgressBar::new(total)
                .with_position(done)
                .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        });
        bar.set_message(task.to_owned());
        bar.set_length(total);
        bar.set_position(done);
    }
}

/// Messages quote names from files, which must not move the cursor or set the title.
fn harmless(text: impl Display) -> String {
    printable(&text.to_string(), &['\n', '\t']).into_owned()
}

impl Monitor for Terminal {
    fn progress(&self, task: &str, done: u64, total: u64) {
        if self.quiet {
            return;
        }
        if done >= total {
            self.without_bar(|| ());
        } else if io::stderr().is_terminal() {
            self.draw(task, done, total);
        } else if let Ok(mut last) = self.last_logged.try_lock()
            && last.elapsed() >= LOG_INTERVAL
        {
            *last = Instant::now();
            self.log(format_args!("{task}: {}%", 100 * done / total));
        }
    }

    fn note(&self, message: &str) {
        if !self.quiet {
            self.log(message);
        }
    }

    fn warn(&self, message: &str) {
        self.log(format_args!("warning: {message}"));
    }
}
