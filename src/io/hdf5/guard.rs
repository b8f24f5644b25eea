//! Turns the HDF5 library's failures, its panics included, into errors that name the file.

use std::cell::Cell;
use std::io::ErrorKind;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::sync::Once;

use rust_hdf5::Hdf5Error;

use crate::io::damaged;
use crate::{Error, Result};

thread_local! {
    static GUARDED: Cell<bool> = const { Cell::new(false) };
}

pub(super) fn guarded<T>(path: &Path, read: impl FnOnce() -> rust_hdf5::Result<T>) -> Result<T> {
    static QUIET_HOOK: Once = Once::new();
    QUIET_HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !GUARDED.get() {
                report(info);
            }
        }));
    });
    let outer = GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(read));
    GUARDED.set(outer);
    match outcome {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(Hdf5Error::Io(source)))
            if source.raw_os_error().is_some() && source.kind() != ErrorKind::InvalidInput =>
        {
            Err(Error::io("read", path)(source))
        }
        Ok(Err(error)) => Err(Error::input(
            path,
            format!("the file is damaged, cut short or an unsupported kind of HDF5 ({error})"),
            "Copy it again, or save it with gzip or no compression",
        )),
        Err(_) => Err(damaged(path, "its HDF5 structure is inconsistent")),
    }
}
