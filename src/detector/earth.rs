//! Places on the Earth, and the Earth's rotation.

use std::f64::consts::{FRAC_PI_2, TAU};

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::checks::within;
use crate::{Direction, Error, GpsTime, Result};

const WGS84_RADIUS_M: f64 = 6_378_137.0;
const WGS84_FLATTENING: f64 = 1.0 / 298.257_223_563;

/// 2000-01-01 12:00 UTC, in seconds since the GPS epoch without leap seconds.
const J2000: GpsTime = GpsTime::from_seconds(630_763_200);

/// WGS 84 coordinates.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Site {
    latitude_deg: f64,
    longitude_deg: f64,
    #[serde(default)]
    elevation_m: f64,
}

/// How an upright antenna is turned.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Orientation {
    pub(super) x_azimuth_deg: f64,
}

pub(super) fn check_place(site: Option<&Site>, orientation: Option<&Orientation>) -> Result<()> {
    match (site, orientation) {
        (Some(site), Some(Orientation { x_azimuth_deg })) => {
            site.check()?;
            within("orientation.x_azimuth_deg", *x_azimuth_deg, -360.0, 360.0)
        }
        (None, None) => Ok(()),
        _ => Err(Error::invalid(
            "only one of `[site]` and `[orientation]` is given",
            "Give both or neither",
        )),
    }
}

impl Site {
    pub(super) fn check(&self) -> Result<()> {
        within("site.latitude_deg", self.latitude_deg, -90.0, 90.0)?;
        within("site.longitude_deg", self.longitude_deg, -360.0, 360.0)?;
        within("site.elevation_m", self.elevation_m, -2e4, 2e4)
    }

    pub(super) fn position_m(&self) -> Vector3<f64> {
        let up = self.bearing(0.0, 90.0);
        let squash = (1.0 - WGS84_FLATTENING).powi(2);
        let normal_m = WGS84_RADIUS_M / (1.0 - (1.0 - squash) * up.z * up.z).sqrt();
        Vector3::new(up.x, up.y, squash * up.z) * normal_m + up * self.elevation_m
    }

    /// The Earth-fixed unit vector at an azimuth (east of north) and an altitude.
    pub(super) fn bearing(&self, azimuth_deg: f64, altitude_deg: f64) -> Vector3<f64> {
        let [south, east, up] = Direction {
            theta: (90.0 - self.latitude_deg).to_radians(),
            phi: self.longitude_deg.to_radians(),
        }
        .frame();
        let (sin_azimuth, cos_azimuth) = azimuth_deg.to_radians().sin_cos();
        let (sin_altitude, cos_altitude) = altitude_deg.to_radians().sin_cos();
        (east * sin_azimuth - south * cos_azimuth) * cos_altitude + up * sin_altitude
    }

    /// The columns are the Earth-fixed axes of an antenna whose z axis points up.
    pub(super) fn upright_axes(&self, x_azimuth_deg: f64) -> Matrix3<f64> {
        let (x, z) = (self.bearing(x_azimuth_deg, 0.0), self.bearing(0.0, 90.0));
        Matrix3::from_columns(&[x, z.cross(&x), z])
    }
}

/// Greenwich mean sidereal time (IAU 1982), with UTC standing in for UT1 as in LALSuite.
fn sidereal_angle(time: GpsTime) -> f64 {
    let elapsed_s = time - J2000 - time.leap_seconds() as f64;
    let centuries = elapsed_s / (36_525.0 * 86_400.0);
    let drift_s = centuries * (8_640_184.812_866 + centuries * (0.093_104 - 6.2e-6 * centuries));
    (67_310.548_41 + elapsed_s + drift_s).rem_euclid(86_400.0) * TAU / 86_400.0
}

pub(super) fn equatorial(fixed: Direction, time: GpsTime) -> (f64, f64) {
    let ra = (fixed.phi + sidereal_angle(time)).rem_euclid(TAU);
    (ra, FRAC_PI_2 - fixed.theta)
}

pub(super) fn earth_fixed(ra: f64, dec: f64, time: GpsTime) -> Direction {
    Direction {
        theta: FRAC_PI_2 - dec,
        phi: ra - sidereal_angle(time),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From `lal.GreenwichMeanSiderealTime`, with a time on each side of the 2016 leap second.
    #[test]
    fn sidereal_time_matches_lalsuite() {
        for (gps, angle) in [
            (630763213.0, 4.894961212823059),
            (900000000.0, 2.999236548463621),
            (1126259462.42, 2.4565345120485844),
            (1167264016.0, 1.7598813271545666),
            (1167264018.0, 1.7599542479222734),
            (1400000000.0, 2.25388418703983),
        ] {
            let error = sidereal_angle(GpsTime::from_f64(gps).unwrap()) - angle;
            assert!(error.abs() < 1e-8, "{gps}: {error}");
        }
    }
}
