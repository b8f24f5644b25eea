//! Time-frequency transforms.

pub(crate) mod symlet;
