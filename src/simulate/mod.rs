//! Simulated recordings: noise, waves and glitches.
