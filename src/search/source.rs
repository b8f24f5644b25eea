//! A source whose place is known, from the settings that describe it.

use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::path::Path;
use std::sync::Arc;

use super::{Method, SearchSettings};
use crate::detector::within;
use crate::io::choice::Choice;
use crate::io::fits::read_sky_weights;
use crate::reconstruct::SkyPrior;
use crate::{Detector, Direction, Error, Result};

/// An angle may be rounded up by this much. Anything beyond is probably in degrees.
const ROUNDING: f64 = 0.01;

#[derive(Clone, Debug)]
pub(crate) struct KnownSource {
    pub(crate) prior: Arc<SkyPrior>,
    /// The share of the sky that the prior amounts to.
    pub(super) sky_share: f64,
    /// Of the map's file, if there is one.
    pub(super) sha256: Option<String>,
}

impl KnownSource {
    /// `None` if `settings` leave the whole sky open.
    pub(super) fn of(settings: &SearchSettings, detector: &Detector) -> Result<Option<Self>> {
        let local = pair(["theta", "phi"], settings.theta, settings.phi)?;
        let celestial = pair(["ra", "dec"], settings.ra, settings.dec)?;
        let radius = settings.radius.unwrap_or(0.0);
        angle("radius", radius, 0.0, PI)?;
        let (prior, sha256) = match (local, celestial, &settings.sky_map) {
            (None, None, _) if settings.radius.is_some() => {
                let remedy = "Give --theta and --phi, or --ra and --dec, with it";
                return Err(Error::invalid("the radius has no centre", remedy));
            }
            (None, None, None) => return Ok(None),
            (Some([theta, phi]), None, None) => {
                angle("theta", theta, 0.0, PI)?;
                angle("phi", phi, -TAU, TAU)?;
                (disc(theta, phi, radius, false), None)
            }
            (None, Some([ra, dec]), None) => {
                angle("ra", ra, -TAU, TAU)?;
                angle("dec", dec, -FRAC_PI_2, FRAC_PI_2)?;
                if !detector.has_site() {
                    return Err(no_site(detector, "ra and dec mean"));
                }
                (disc(FRAC_PI_2 - dec, ra, radius, true), None)
            }
            (None, None, Some(path)) => {
                let choice = Choice::of(path);
                let sha256 = choice.sha256()?;
                check_map(path, &sha256, settings)?;
                (map(&choice, detector)?, Some(sha256))
            }
            _ => {
                return Err(Error::invalid(
                    "the source has more than one place",
                    "Give one of: --theta and --phi, --ra and --dec, or --sky-map",
                ));
            }
        };
        if settings.method == Method::Paper || detector.channels() == 1 {
            return Err(Error::invalid(
                "neither the paper's pipeline nor one interferometer can use a direction",
                "Leave out the source's place, or use another method or more detectors",
            ));
        }
        Ok(Some(Self {
            sky_share: (prior.weights.area_sr() / (4.0 * PI)).min(1.0),
            prior: Arc::new(prior),
            sha256,
        }))
    }
}

fn pair([first, second]: [&str; 2], a: Option<f64>, b: Option<f64>) -> Result<Option<[f64; 2]>> {
    if a.is_some() != b.is_some() {
        let cause = format!("only one of {first} and {second} is given");
        return Err(Error::invalid(cause, "Give both, in radians"));
    }
    Ok(a.zip(b).map(<[f64; 2]>::from))
}

fn angle(name: &str, value: f64, low: f64, high: f64) -> Result<()> {
    let outwards = |limit: f64| (limit.abs() / ROUNDING).ceil().copysign(limit) / ROUNDING.recip();
    within(
        &format!("{name} in radians"),
        value,
        outwards(low),
        outwards(high),
    )
}

fn disc(theta: f64, phi: f64, radius: f64, equatorial: bool) -> SkyPrior {
    let centre = Direction::of(Direction { theta, phi }.unit_vector());
    SkyPrior::disc(centre, radius, equatorial)
}

fn no_site(detector: &Detector, what: &str) -> Error {
    Error::invalid(
        format!("{} has no site, so {what} nothing", detector.name()),
        "Give --theta and --phi, or a detector file with a `[site]`",
    )
}

fn check_map(path: &Path, sha256: &str, settings: &SearchSettings) -> Result<()> {
    if path.to_str().is_none() {
        return Err(Error::input(path, "its name is not UTF-8", "Rename it"));
    }
    match &settings.sky_map_sha256 {
        Some(expected) if expected != sha256 => Err(Error::input(
            path,
            "it is not the map that `sky_map_sha256` stands for",
            "Give that map, or leave the setting out",
        )),
        _ => Ok(()),
    }
}

/// A map that does not say its frame is in that of the search's own maps.
fn map(choice: &Choice, detector: &Detector) -> Result<SkyPrior> {
    let ((weights, equatorial), path) = (read_sky_weights(choice)?, &*choice.path);
    match (equatorial, detector.has_site()) {
        (Some(true), false) => Err(no_site(detector, "an equatorial map means").in_file(path)),
        (Some(false), true) => Err(Error::input(
            path,
            format!(
                "the map is in an antenna's frame, and {} has a site",
                detector.name()
            ),
            "Give an equatorial map",
        )),
        (_, equatorial) => Ok(SkyPrior::map(weights, equatorial)),
    }
}
