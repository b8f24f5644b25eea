//! What the search finds.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

pub(super) use super::joining::drop_repeats;
use crate::judge::{Background, Rated, Rejection, Shape};
pub(super) use crate::judge::{NetworkTests, SphereTests};
use crate::reconstruct::{Echo, FittedStrain, Footprint, Portrait, SkyMap};
use crate::statistics::Timing;
use crate::{Direction, GpsTime, Polarisation, Span};

/// A slide is made of an event's data if it is this near to them.
const OWN_MARGIN_S: f64 = 0.1;

/// A candidate burst. Energies are whitened: a signal's is its SNR².
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// The centre of the whitened signal; for a network, a mean over the members by their SNR².
    pub time: GpsTime,
    /// Its name, such as `S1126259462`, which it keeps when more data move its time a little.
    #[serde(skip)]
    pub id: String,
    /// The data around it are still coming in.
    #[serde(skip)]
    pub(super) is_preliminary: bool,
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
    /// The standard error of `hrss`, with the calibration's share. It comes with the sky map.
    #[serde(default)]
    pub hrss_error: Option<f64>,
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
    /// The natural logarithm of the Bayes factor for a burst in one second, summed over pixels and
    /// the sky before any fit. The paper's method has none.
    #[serde(default)]
    pub log_evidence: Option<f64>,
    /// False with [`FollowUp::None`](crate::FollowUp::None). The event has then met no veto, its
    /// numbers are rough, and its `ellipticity`, `psi`, `null_energy` and `atoms` are 0.
    #[serde(default = "fitted")]
    pub is_fitted: bool,
    /// Why the event is not accepted, or `None` if it is.
    pub rejection: Option<Rejection>,
    /// The rate of noise events that rank as high, if there is a background.
    pub false_alarm_rate_hz: Option<f64>,
    /// The same without the time slides that are made of the event's own data. It holds only if
    /// the event is a wave.
    #[serde(default)]
    pub false_alarm_rate_without_itself_hz: Option<f64>,
    /// The chance that noise alone gives an event of so low a rate in the time that was searched.
    #[serde(default)]
    pub p_value: Option<f64>,
    /// No background event ranks as high, so the rate is an upper limit.
    pub louder_than_background: bool,
    /// `cbc`, `burst` or `detchar`, if the data announce that the observatory injected one then.
    #[serde(default)]
    pub hardware_injection: Option<String>,
    /// The best direction. Unless the source is known, one site's has z ≥ 0, and the opposite one
    /// is as likely. It means nothing for an event that is [`Rejection::Unconfirmed`].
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
    /// It is 0 if only a sum over pixels stood out.
    pub peak_pixel: f64,
    /// The pixels that stood out, over all resolutions.
    pub pixels: usize,
    /// The number of wave packets that the fitted waveform amounts to.
    pub atoms: usize,
    /// How well each family of polarisations fits a loud event.
    #[serde(default)]
    pub polarisations: Option<PolarisationEvidence>,
    /// The posterior over the sky.
    #[serde(skip)]
    pub sky_map: Option<SkyMap>,
    /// The fitted strain.
    #[serde(skip)]
    pub waveform: Option<FittedStrain>,
    #[serde(skip)]
    pub(crate) portrait: Option<Portrait>,
    /// For a burst in one member of a network.
    #[serde(skip)]
    pub(super) echo: Option<Echo>,
    #[serde(default)]
    pub(super) claim: Claim,
    #[serde(default, rename = "standing")]
    pub(super) class: BackgroundClass,
}

/// Every event of releases 0.1.0 and 0.2.0 was.
fn fitted() -> bool {
    true
}

/// The natural logarithms of the Bayes factors for a burst of each family, against noise.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PolarisationEvidence {
    /// For plus and cross.
    pub tensor: f64,
    /// For x and y.
    pub vector: f64,
    /// For breathing and longitudinal.
    pub scalar: f64,
}

impl PolarisationEvidence {
    pub(crate) fn each(self) -> [f64; 3] {
        [self.tensor, self.vector, self.scalar]
    }

    /// The family that fits best.
    pub fn best(self) -> Polarisation {
        Polarisation::ALL[crate::statistics::highest(&self.each())]
    }
}

/// What an event takes from the others around it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Claim {
    /// The times that have its energy, after its own.
    pub(super) extent_s: [f64; 2],
    /// The middle of its band, and its width.
    pub(super) core_hz: [f64; 2],
    /// Its statistic before the vetoes have lowered it.
    pub(super) strength: f64,
    /// The member of a network that may have had a glitch.
    pub(super) suspect: Option<usize>,
    /// From a fit. Releases 0.1.0 and 0.2.0 did not keep it.
    #[serde(default)]
    pub(super) timing: Option<Timing>,
}

/// Which noise events an event is compared with.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct BackgroundClass {
    /// The name of the detector that was on.
    pub(super) members: String,
    /// Far slides would find it.
    pub(super) echoed: bool,
    /// How much later each member's data were taken.
    #[serde(skip)]
    pub(super) offsets_s: Vec<f64>,
}

impl Event {
    /// Whether the event passes every cut.
    pub fn is_accepted(&self) -> bool {
        self.rejection.is_none()
    }

    /// The time that holds its whitened energy, but for a hundredth at each end.
    pub fn span(&self) -> Span {
        let ends = self.timing().ends_s();
        let [start, end] = ends.map(|offset_s| (self.time + offset_s).to_microsecond());
        Span::new(start, end)
    }

    /// When its whitened power is highest.
    pub fn peak_time(&self) -> GpsTime {
        (self.time + self.timing().peak_s).to_microsecond()
    }

    pub(super) fn timing(&self) -> Timing {
        (self.claim.timing).unwrap_or_else(|| Timing::gaussian(self.duration_s))
    }

    /// Whether it was rejected as a burst in one member of a network.
    pub(super) fn is_glitch(&self) -> bool {
        self.rejection == Some(Rejection::Incoherent)
            || self.rejection == Some(Rejection::Unconfirmed) && self.network.is_some()
    }

    /// The one detector that has this burst, unless it passes for a wave.
    fn only_seen_by(&self) -> Option<&str> {
        match (&self.network, self.claim.suspect) {
            (Some(network), Some(member)) if self.is_glitch() => {
                Some(&network.members.get(member)?.name)
            }
            _ => (self.rejection == Some(Rejection::Unconfirmed)).then_some(&self.class.members),
        }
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
        let lone = [Rejection::Incoherent, Rejection::Unconfirmed].map(Some);
        let [middle_hz, width_hz] = self.claim.core_hz;
        let reach_hz = if lone.contains(&self.rejection) && self.duration_s > 0.1 {
            16.0 + 4.0 * width_hz
        } else {
            f64::INFINITY
        };
        middle_hz - reach_hz..middle_hz + reach_hz
    }

    pub(super) fn shape(&self) -> Shape {
        Shape {
            frequency_hz: self.frequency_hz,
            bandwidth_hz: self.bandwidth_hz,
            duration_s: self.duration_s,
        }
    }

    /// How far from its centre another event is the same burst.
    pub(super) fn reach_s(&self) -> f64 {
        reach_s(self.duration_s)
    }
}

/// See [`Event::reach_s`].
pub(super) fn reach_s(duration_s: f64) -> f64 {
    0.05 + 3.0 * duration_s
}

impl Background {
    /// Rates each unconfirmed one of a run's `events` against the other bursts that its detector
    /// alone has had, in all the time that it was searched.
    pub(super) fn rate_unconfirmed(&self, events: &mut [Event]) {
        let mut bursts = BTreeMap::<String, Vec<f64>>::new();
        for (event, name) in events.iter().filter_map(|e| Some((e, e.only_seen_by()?))) {
            bursts
                .entry(name.into())
                .or_default()
                .push(event.claim.strength);
        }
        for (name, mut strengths) in bursts {
            strengths.sort_by(|a, b| b.total_cmp(a));
            let strata = self.strata.iter();
            let on = strata.filter(|(members, _)| members.split(',').any(|member| member == name));
            let searched_s: f64 = on.map(|(_, stratum)| stratum.searched_s).sum();
            let is_own = |event: &&mut Event| {
                event.rejection == Some(Rejection::Unconfirmed)
                    && event.only_seen_by() == Some(&name)
            };
            for event in events.iter_mut().filter(is_own) {
                let count = strengths.partition_point(|&other| other >= event.claim.strength);
                event.false_alarm_rate_hz = (searched_s > 0.0).then(|| count as f64 / searched_s);
                event.false_alarm_rate_without_itself_hz = event.false_alarm_rate_hz;
                event.louder_than_background = count == 1 && searched_s > 0.0;
            }
        }
    }

    /// Rates the `events` that pass the vetoes, against slides of so many `streams`. A rate is not
    /// known when an event is built, because the background comes from the whole run.
    pub(crate) fn rate_events(&mut self, events: &mut [Event], streams: usize) {
        let passed: Vec<_> = events.iter_mut().filter(|e| e.passes_vetoes()).collect();
        let rated = passed.iter().map(|event| Rated {
            statistic: event.statistic,
            members: &event.class.members,
            span: (event.footprint().span).widened(OWN_MARGIN_S),
            echoed: event.class.echoed,
        });
        let rates = self.rate(&rated.collect::<Vec<_>>(), streams);
        for (event, rate) in passed.into_iter().zip(rates) {
            event.false_alarm_rate_hz = rate.map(|rate| rate.hz);
            event.false_alarm_rate_without_itself_hz = rate.map(|rate| rate.without_itself_hz);
            event.louder_than_background = rate.is_some_and(|rate| rate.is_limit);
        }
    }
}
