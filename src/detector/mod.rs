//! Detectors: the sphere model, interferometer geometry and antenna patterns.
