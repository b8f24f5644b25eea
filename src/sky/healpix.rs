//! HEALPix pixels in the NESTED scheme, where `depth` is log2 of nside.

use std::f64::consts::{FRAC_PI_2, TAU};

use crate::Direction;

/// The centre of a pixel.
pub(crate) fn centre(depth: u8, nested: u64) -> Direction {
    let (longitude, latitude) = cdshealpix::nested::center(depth, nested);
    Direction {
        theta: FRAC_PI_2 - latitude,
        phi: longitude,
    }
}

/// The pixel that holds `direction`.
pub(crate) fn index(depth: u8, direction: Direction) -> u64 {
    let latitude = (FRAC_PI_2 - direction.theta).clamp(-FRAC_PI_2, FRAC_PI_2);
    cdshealpix::nested::hash(depth, direction.phi.rem_euclid(TAU), latitude)
}

/// The pixels that touch this one.
pub(crate) fn neighbours(depth: u8, nested: u64) -> Vec<u64> {
    let mut all = Vec::with_capacity(8);
    cdshealpix::nested::append_bulk_neighbours(depth, nested, &mut all);
    all
}
