//! Time-frequency transforms.
