//! Files in and out: recordings, tables, segment lists and results.

pub(crate) mod atomic;
