//! What crosses between the library and the interpreter: signals, warnings, errors and values.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;
use std::{panic, thread};

use pyo3::exceptions::{PyKeyboardInterrupt, PyOSError};
use pyo3::import_exception;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use crate::io::text::advice;
use crate::{Error, Monitor, Result};

import_exception!(sphereburst._errors, InputError);
import_exception!(sphereburst._errors, GpuError);
import_exception!(sphereburst._errors, DataWarning);

/// How often the calling thread looks for Ctrl-C.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        let message = error.to_string();
        match error {
            Error::Input { .. } | Error::Invalid { .. } => InputError::new_err(message),
            // From an errno, Python picks the subclass, such as `FileNotFoundError`.
            Error::Io { source, .. } => match source.raw_os_error() {
                Some(errno) if cfg!(unix) => PyOSError::new_err((errno, message)),
                _ => std::io::Error::new(source.kind(), message).into(),
            },
            Error::Gpu(_) => GpuError::new_err(message),
            Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        }
    }
}

struct Relay<'a> {
    warnings: Sender<String>,
    stop: &'a AtomicBool,
}

impl Monitor for Relay<'_> {
    fn warn(&self, message: &str) {
        // Nobody listens once the call has been interrupted.
        let _ = self.warnings.send(message.to_owned());
    }

    fn interrupted(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

/// Runs `work` without the GIL.
///
/// Python handles signals on its main thread alone, and blames a warning on the thread that issues
/// it. So the work goes to other threads, and the calling one stays to do both. If either raises an
/// exception, that stops the work.
pub(super) fn run<T: Send>(
    py: Python<'_>,
    threads: Option<usize>,
    work: impl FnOnce(&dyn Monitor) -> Result<T> + Send,
) -> PyResult<T> {
    let stop = AtomicBool::new(false);
    let (warnings, received) = mpsc::channel();
    let relay = Relay {
        warnings,
        stop: &stop,
    };
    let stop = &stop;
    py.detach(move || {
        thread::scope(|scope| {
            let worker = scope.spawn(move || crate::threads::run_on(threads, || work(&relay)));
            let attended = loop {
                let step = match received.recv_timeout(SIGNAL_INTERVAL) {
                    Ok(message) => Python::attach(|py| warn(py, message)),
                    Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals()),
                    Err(RecvTimeoutError::Disconnected) => break Ok(()),
                };
                if step.is_err() {
                    stop.store(true, Ordering::Relaxed);
                    break step;
                }
            };
            let result = worker.join().unwrap_or_else(|e| panic::resume_unwind(e));
            attended?;
            Ok(result?)
        })
    })
}

fn warn(py: Python<'_>, message: String) -> PyResult<()> {
    // Level 1 is the package's function, and 2 its caller.
    let arguments = (message, py.get_type::<DataWarning>(), 2);
    py.import("warnings")?.call_method1("warn", arguments)?;
    Ok(())
}

pub(super) fn to_bytes<'py, T: bytemuck::Pod>(
    py: Python<'py>,
    values: &[T],
) -> Bound<'py, PyByteArray> {
    PyByteArray::new(py, bytemuck::cast_slice(values))
}

/// The argument `name`, from its JSON `text`.
pub(super) fn from_json<T: DeserializeOwned>(name: &str, text: &str) -> Result<T> {
    let value = serde_json::from_str(text).map_err(|error| refusal(name, &error))?;
    serde_json::from_value(value).map_err(|error| refusal(name, &error))
}

/// A struct whose fields all have defaults, from the JSON of some of them.
pub(super) fn from_keywords<T: DeserializeOwned>(text: &str) -> Result<T> {
    // One at a time first, because serde does not say which field has the wrong type.
    for (key, value) in from_json::<Map<String, Value>>("keywords", text)? {
        from_json::<T>(&key, &json!({ &key: value }).to_string())?;
    }
    from_json("keywords", text)
}

fn refusal(name: &str, error: &serde_json::Error) -> Error {
    let message = error.to_string();
    // Serde words these as "unknown field `a`, expected one of `b`, `c`".
    let mut quoted = message.split('`').skip(1).step_by(2);
    match quoted.next().filter(|_| message.starts_with("unknown ")) {
        Some(word) if word == name => {
            Error::invalid(format!("unknown key `{word}`"), advice(word, quoted))
        }
        Some(word) => Error::invalid(format!("{name}: unknown `{word}`"), advice(word, quoted)),
        None => Error::invalid(format!("{name}: {message}"), "Correct that argument"),
    }
}
