//! The sky grid and the likelihood scan over it.
