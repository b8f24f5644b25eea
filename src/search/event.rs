//! What the search finds.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::judge::{Background, Rejection};
pub(super) use crate::judge::{NetworkTests, SphereTests};
use crate::reconstruct::{FittedStrain, Footprint, Portrait, SkyMap};
use crate::{Direction, GpsTime, Span};

/// More than [`Event::reach_s`] can be, as an event lies within a block.
const LONGEST_REACH_S: f64 = 100.0;

/// A candidate burst. Energies are whitened: a signal's is its SNR².
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// The centre of the whitened signal; for a network, a mean over the members by their SNR².
    pub time: GpsTime,
    /// The standard deviation of the whitened signal's energy in time.
    pub duration_s: f64,
    /// Its mean in frequency.
    pub frequency_hz: f64,
    /// Its standard deviation in frequency.
    pub bandwidth_hz: f64,
    /// The amplitude signal-to-noise ratio.
    pub snr: f64,
    /// √∫(h₊² + h×²)dt within the band, in Hz^−½. For a network, its median over the sky map.
    pub hrss: f64,
    /// The polarisation ellipse's minor over major axis, signed by its handedness.
    pub ellipticity: f64,
    /// The angle of its major axis from θ̂ towards φ̂, in radians.
    pub psi: f64,
    /// The chirp mass in solar masses, as the detector sees it, if the burst rises along the track
    /// of a merger.
    #[serde(default)]
    pub chirp_mass: Option<f64>,
    /// What events are ranked by.
    pub statistic: f64,
    /// Why the event is not accepted, or `None` if it is.
    pub rejection: Option<Rejection>,
    /// The rate of noise events that rank as high, if there is a background.
    pub false_alarm_rate_hz: Option<f64>,
    /// No background event ranks as high, so the rate is an upper limit.
    pub louder_than_background: bool,
    /// `cbc`, `burst` or `detchar`, if the data announce that the observatory injected one then.
    #[serde(default)]
    pub hardware_injection: Option<String>,
    /// The best direction. A lone sphere's has z ≥ 0; the opposite one is as likely.
    pub direction: Direction,
    /// Its right ascension and declination in radians, if the detector has a site.
    pub equatorial: Option<(f64, f64)>,
    /// The areas of the 50% and 90% credible regions.
    pub areas_deg2: Option<(f64, f64)>,
    /// Twice the log likelihood ratio of the fitted burst.
    pub signal_energy: f64,
    /// The energy that no wave from the best direction explains.
    pub null_energy: f64,
    /// A lone sphere's tests.
    pub sphere: Option<SphereTests>,
    /// A network's tests.
    pub network: Option<NetworkTests>,
    /// The strongest pixel's likelihood, or its energy with the scalar and the paper's method.
    /// It is 0 if only a sum over pixels triggered.
    pub peak_pixel: f64,
    /// The pixels in the trigger, over all resolutions.
    pub pixels: usize,
    /// The number of wave packets that the fitted waveform amounts to.
    pub atoms: usize,
    /// The posterior over the sky.
    #[serde(skip)]
    pub sky_map: Option<SkyMap>,
    /// The fitted strain.
    #[serde(skip)]
    pub waveform: Option<FittedStrain>,
    #[serde(skip)]
    pub(crate) portrait: Option<Portrait>,
    #[serde(default)]
    pub(super) claim: Claim,
}

/// What an event takes from the others around it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Claim {
    /// The times that have its energy, after its own.
    pub(super) extent_s: [f64; 2],
    /// Its statistic before the vetoes have lowered it.
    pub(super) strength: f64,
}

impl Event {
    /// Whether the event passes every cut.
    pub fn is_accepted(&self) -> bool {
        self.rejection.is_none()
    }

    /// `accepted`, or the reason why not.
    pub(crate) fn verdict(&self) -> String {
        self.rejection
            .map_or("accepted".to_owned(), |reason| reason.to_string())
    }

    /// Whether some threshold would accept it.
    pub(crate) fn passes_vetoes(&self) -> bool {
        matches!(self.rejection, None | Some(Rejection::Weak))
    }

    /// The region outside which it has next to no energy.
    pub(super) fn footprint(&self) -> Footprint {
        let [first_s, last_s] = self.claim.extent_s;
        Footprint {
            span: Span::new(self.time + first_s, self.time + last_s),
            band_hz: self.claimed_band_hz(),
        }
    }

    /// An event claims every frequency, as the tails of a loud burst reach far. But a long glitch
    /// in one member of a network, such as a line that flares, must not hide a wave elsewhere.
    pub(super) fn claimed_band_hz(&self) -> Range<f64> {
        let long_glitch = self.rejection == Some(Rejection::Incoherent) && self.duration_s > 0.1;
        let reach_hz = if long_glitch {
            16.0 + 4.0 * self.bandwidth_hz
        } else {
            f64::INFINITY
        };
        self.frequency_hz - reach_hz..self.frequency_hz + reach_hz
    }

    fn is_same_burst(&self, other: &Self) -> bool {
        let claims = |a: &Self, b: &Self| {
            (a.time - b.time).abs() < a.reach_s() && a.claimed_band_hz().contains(&b.frequency_hz)
        };
        claims(self, other) || claims(other, self)
    }

    /// How far from its centre another event is the same burst.
    pub(super) fn reach_s(&self) -> f64 {
        0.05 + 3.0 * self.duration_s
    }
}

impl Background {
    /// Rates the `events` that pass the vetoes. A rate is not known when an event is built,
    /// because the background comes from the whole run.
    pub(crate) fn rate(&self, events: &mut [Event]) {
        let rate = self.rates();
        for event in events.iter_mut().filter(|event| event.passes_vetoes()) {
            if let Some((rate_hz, is_limit)) = rate(event.statistic) {
                (event.false_alarm_rate_hz, event.louder_than_background) =
                    (Some(rate_hz), is_limit);
            }
        }
    }
}

/// Sorts `events` by time, and keeps only the best fit of a burst that was fitted twice.
/// Returns the others.
pub(super) fn drop_repeats(events: &mut Vec<Event>) -> Vec<Event> {
    events.sort_by(|a, b| {
        a.time
            .cmp(&b.time)
            .then(a.claim.strength.total_cmp(&b.claim.strength))
    });
    let (mut kept, mut repeats) = (Vec::<Event>::new(), Vec::new());
    for event in events.drain(..) {
        let recent = kept.partition_point(|other| event.time - other.time > LONGEST_REACH_S);
        let better = |other: &Event| {
            other.is_same_burst(&event) && other.claim.strength > event.claim.strength
        };
        if kept[recent..].iter().any(better) {
            repeats.push(event);
        } else {
            repeats.extend(kept.extract_if(recent.., |other| other.is_same_burst(&event)));
            kept.push(event);
        }
    }
    *events = kept;
    repeats
}
