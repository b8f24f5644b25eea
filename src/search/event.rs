//! What the search finds.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::reconstruct::{FittedStrain, Footprint, Portrait, SkyMap};
use crate::{Direction, GpsTime, Span};

/// More than [`Event::reach_s`] can be, as an event lies within a segment of 4 s.
const LONGEST_REACH_S: f64 = 7.0;

/// Why an event is not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Rejection {
    /// A sphere's sixth channel, which no quadrupole reaches, is excited.
    TransducerGlitch,
    /// A sphere's modes are not those of a transverse wave.
    ModeGlitch,
    /// A network's members do not agree, or only one of them sees it.
    Incoherent,
    /// The paper's method: no pixel has a small enough r.
    NoDeterminantDirection,
    /// The paper's method: the two directions are too far apart.
    DirectionsDisagree,
    /// It passes the vetoes, but its statistic is below the threshold.
    Weak,
}

/// The name in `events.csv`.
impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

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
    /// √∫(h₊² + h×²)dt within the band, in Hz^−½.
    pub hrss: f64,
    /// The polarisation ellipse's minor over major axis, signed by its handedness.
    pub ellipticity: f64,
    /// The angle of its major axis from θ̂ towards φ̂, in radians.
    pub psi: f64,
    /// What events are ranked by.
    pub statistic: f64,
    /// Why the event is not accepted, or `None` if it is.
    pub rejection: Option<Rejection>,
    /// The rate of noise events that rank as high, if there is a background.
    pub false_alarm_rate_hz: Option<f64>,
    /// No background event ranks as high, so the rate is an upper limit.
    pub louder_than_background: bool,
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
    pub peak_pixel: f64,
    /// The pixels in the trigger, over all resolutions.
    pub pixels: usize,
    /// The wave packets in the fitted waveform.
    pub atoms: usize,
    /// The posterior over the sky.
    #[serde(skip)]
    pub sky_map: Option<SkyMap>,
    /// The fitted strain.
    #[serde(skip)]
    pub waveform: Option<FittedStrain>,
    #[serde(skip)]
    pub(crate) portrait: Option<Portrait>,
}

/// Whether a lone sphere's event looks like a wave.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SphereTests {
    /// The degrees of freedom of the null energy, which is χ² for a wave.
    pub null_dof: usize,
    /// The chance that a wave looks as much like a mode glitch.
    pub null_p: f64,
    /// The energy in the sixth channel, if there is one.
    pub witness_energy: Option<f64>,
    /// The chance that a wave looks as much like a transducer glitch.
    pub witness_p: Option<f64>,
    /// The smallest r among the pixels: 0 for a perfectly transverse tensor.
    pub r: f64,
    /// The determinant method's direction, if some pixel's r is small enough.
    pub determinant_direction: Option<Direction>,
    /// Its angle to the event's direction, in radians.
    pub delta: Option<f64>,
}

/// Whether a network's event looks like a wave.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NetworkTests {
    /// The part of the signal energy that pairs two different members.
    pub coherent_energy: f64,
    /// The coherent energy over the sum of it and the null energy.
    pub correlation: f64,
    /// The members that were on.
    pub members: Vec<MemberArrival>,
}

/// An event in one member of a network.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MemberArrival {
    /// Such as `H1`.
    pub name: String,
    /// The arrival here minus the arrival at the Earth's centre.
    pub delay_s: f64,
    /// The matched-filter SNR of the fitted waveform here.
    pub snr: f64,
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

    /// The region outside which a Gaussian burst like this one has next to no energy.
    pub(super) fn footprint(&self) -> Footprint {
        let widths = (2.0 * (0.25 * self.signal_energy).ln()).max(0.0).sqrt();
        Footprint {
            span: Span::new(self.time, self.time).widened(widths * self.duration_s),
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

/// Sorts `events` by time, and keeps only the best fit of a burst that was fitted twice.
/// Returns the others.
pub(super) fn drop_repeats(events: &mut Vec<Event>) -> Vec<Event> {
    events.sort_by(|a, b| {
        a.time
            .cmp(&b.time)
            .then(a.signal_energy.total_cmp(&b.signal_energy))
    });
    let (mut kept, mut repeats) = (Vec::<Event>::new(), Vec::new());
    for event in events.drain(..) {
        let recent = kept.partition_point(|other| event.time - other.time > LONGEST_REACH_S);
        let better = |other: &Event| {
            other.is_same_burst(&event) && other.signal_energy > event.signal_energy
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
