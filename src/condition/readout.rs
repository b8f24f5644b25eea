//! Which recorded channels belong to which part of the detector.

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;

use crate::Recording;
use crate::detector::{Detector, Instrument, QUADRUPOLE_MODES, Sphere};
use crate::{Error, Result};

/// The channels in use, for each member of the detector. A member that is off has none.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Live(pub(super) Vec<Vec<usize>>);

impl Live {
    /// The members that are on, each with its index and channels.
    pub(crate) fn members(&self) -> impl Iterator<Item = (usize, &[usize])> {
        let members = self.0.iter().map(Vec::as_slice).enumerate();
        members.filter(|(_, channels)| !channels.is_empty())
    }
}

/// A detector matched with a recording.
pub(crate) struct Readout {
    detector: Detector,
    members: Vec<Member>,
}

struct Member {
    names: Vec<String>,
    /// Indices into the recording; `None` for a channel that it lacks.
    channels: Vec<Option<usize>>,
    /// The channels are a sphere's modes, not its currents.
    modes: bool,
}

impl Readout {
    pub(crate) fn new(detector: &Detector, recording: &Recording) -> Result<Self> {
        let member = |instrument: &Instrument| -> Result<Member> {
            if !instrument.is_antenna() {
                return Member::of_interferometers(instrument, recording);
            }
            let find = |names: Vec<String>, modes: bool| {
                let lookup = |name: &String| {
                    let prefixed = recording.find(&format!("{}:{name}", instrument.name()));
                    prefixed.or_else(|| recording.find(name))
                };
                Member {
                    channels: names.iter().map(lookup).collect(),
                    names,
                    modes,
                }
            };
            let mut currents = find(instrument.recorded_channels(), false);
            let from_one = find(counted_from_one(&currents.names), false);
            if currents.channels[0].is_none() && from_one.present().len() == from_one.names.len() {
                currents = from_one;
            }
            let modes = find((0..6).map(|mode| format!("h{mode}")).collect(), true);
            if currents.present().len() >= instrument.channels() {
                Ok(currents)
            } else if holds_modes(instrument, &modes.present()) {
                Ok(modes)
            } else {
                Err(missing_channels(recording, instrument, &currents.names))
            }
        };
        let members = detector.members().iter().map(member);
        Ok(Self {
            members: members.collect::<Result<_>>()?,
            detector: detector.clone(),
        })
    }

    /// The highest frequency that every channel in use can hold.
    pub(crate) fn nyquist_hz(&self, recording: &Recording) -> f64 {
        let rates_hz = self.channels().map(|c| recording.channels()[c.2].rate_hz);
        // A rate that is the inverse of a stored step may have been rounded down.
        (0.5 * rates_hz.fold(f64::MAX, f64::min) + 1e-6).floor()
    }

    /// Refuses channels that are too slow for a band up to `high_hz`.
    pub(crate) fn check_rates(&self, recording: &Recording, high_hz: f64) -> Result<()> {
        let mut channels = self.channels().map(|c| &recording.channels()[c.2]);
        let Some(channel) = channels.find(|channel| 0.5 * channel.rate_hz + 1e-6 < high_hz) else {
            return Ok(());
        };
        let error = Error::invalid(
            format!(
                "{} is sampled at {} Hz, which is too slow for a band up to {high_hz} Hz",
                channel.name, channel.rate_hz
            ),
            format!("Use data at {} Hz or more, or lower --band", 2.0 * high_hz),
        );
        Err(match channel.files.first() {
            Some(path) => error.in_file(path),
            None => error,
        })
    }

    /// For each sphere whose currents the recording counts from one, a note that says so.
    pub(crate) fn renumberings(&self) -> impl Iterator<Item = String> {
        let pairs = self.members.iter().zip(self.detector.members());
        pairs.enumerate().filter_map(|(index, (member, sphere))| {
            let ends = |names: &[String]| format!("{} to {}", names[0], names[names.len() - 1]);
            let own = sphere.recorded_channels();
            (self.has_currents(index) && own != member.names).then(|| {
                let (recorded, own) = (ends(&member.names), ends(&own));
                format!("The channels {recorded} are taken as the detector's {own}")
            })
        })
    }

    pub(super) fn members(&self) -> usize {
        self.members.len()
    }

    /// Whether `member` is a sphere whose modes were recorded.
    pub(super) fn has_modes(&self, member: usize) -> bool {
        self.members[member].modes
    }

    /// Whether `member` is a sphere whose currents were recorded.
    pub(super) fn has_currents(&self, member: usize) -> bool {
        self.detector.members()[member].is_antenna() && !self.has_modes(member)
    }

    /// The model of `member`, if it is a sphere whose currents are all `live`.
    pub(crate) fn whole_sphere(&self, member: usize, live: &[usize]) -> Option<&Sphere> {
        match &self.detector.members()[member] {
            Instrument::Sphere(sphere) if !self.has_modes(member) => {
                Some(sphere).filter(|_| live.len() == sphere.transducers())
            }
            _ => None,
        }
    }

    /// Whether the detector's description says what noise `member` has.
    pub(super) fn knows_noise(&self, member: usize) -> bool {
        self.detector.members()[member].knows_noise()
    }

    /// Every channel in the recording that is used: its member, its place there, and its index.
    pub(crate) fn channels(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        self.members.iter().enumerate().flat_map(|(index, member)| {
            let channels = member.channels.iter().enumerate();
            channels.filter_map(move |(place, channel)| Some((index, place, (*channel)?)))
        })
    }

    /// The names of currents that the detector has and the recording lacks.
    pub(crate) fn absent_currents(&self) -> impl Iterator<Item = &str> {
        let currents = self.members.iter().filter(|member| !member.modes);
        let named = currents.flat_map(|member| member.names.iter().zip(&member.channels));
        named
            .filter(|(_, channel)| channel.is_none())
            .map(|(name, _)| name.as_str())
    }

    /// Whether the model says little of the noise: the data are mode channels, calibrated by
    /// someone else, or the detector's tables have no noise.
    pub(crate) fn has_foreign_noise(&self) -> bool {
        (0..self.members()).any(|member| self.has_modes(member) || !self.knows_noise(member))
    }

    pub(super) fn channel(&self, member: usize, place: usize) -> usize {
        self.members[member].channels[place].expect("only recorded channels are live")
    }

    pub(super) fn name(&self, member: usize, place: usize) -> &str {
        &self.members[member].names[place]
    }

    /// Every recorded channel, if they are enough.
    pub(crate) fn all_live(&self) -> Option<Live> {
        self.live(|_, _| true)
    }

    /// What can be searched when only the channels that pass `usable` are, if anything.
    pub(super) fn live(&self, usable: impl Fn(usize, usize) -> bool) -> Option<Live> {
        let live_channels = |(index, member): (usize, &Member)| {
            let mut live = member.present();
            live.retain(|&place| usable(index, place));
            let instrument = &self.detector.members()[index];
            let enough = match member.modes {
                true => holds_modes(instrument, &live),
                false => instrument.suffices(&live),
            };
            if enough { live } else { Vec::new() }
        };
        let live = Live(self.members.iter().enumerate().map(live_channels).collect());
        (live.members().count() >= self.members.len().min(2)).then_some(live)
    }

    /// The matrix from `member`'s `live` channels to its strain channels.
    pub(super) fn unmix(&self, member: usize, live: &[usize], f_hz: f64) -> DMatrix<C64> {
        match self.has_modes(member) {
            true => DMatrix::identity(live.len(), live.len()),
            false => self.detector.members()[member].unmixed(f_hz, live).unmix,
        }
    }

    /// The model's noise matrix for the `live` channels as they were recorded.
    pub(super) fn recorded_noise(&self, member: usize, live: &[usize], f_hz: f64) -> DMatrix<C64> {
        if self.has_modes(member) {
            return self.model_noise(member, live, f_hz);
        }
        let noise = self.detector.members()[member].recorded_noise(f_hz);
        noise.select_rows(live).select_columns(live)
    }

    /// The model's noise matrix for the strain channels that [`Self::unmix`] gives.
    pub(crate) fn model_noise(&self, member: usize, live: &[usize], f_hz: f64) -> DMatrix<C64> {
        let instrument = &self.detector.members()[member];
        if !self.has_modes(member) {
            return instrument.unmixed(f_hz, live).noise;
        }
        let noise = instrument.strain_noise(f_hz);
        let size = live.len().min(noise.nrows());
        noise.view((0, 0), (size, size)).into_owned()
    }
}

impl Detector {
    /// The interferometers that `recording` names, or else `minigrail`.
    pub fn of(recording: &Recording) -> Result<Self> {
        let sphere = recording
            .find("I0")
            .or(recording.find("I1"))
            .or(recording.find("h0"))
            .is_some();
        match recording.detectors() {
            names if sphere || names.is_empty() => Self::load("minigrail"),
            mut names => {
                let triangle = ["E1", "E2", "E3"];
                for name in names
                    .iter_mut()
                    .filter(|name| triangle.contains(&name.as_str()))
                {
                    *name = "ET".into();
                }
                names.dedup();
                Self::load(&names.join(","))
            }
        }
    }
}

impl Member {
    /// Fails unless the recording has enough of the interferometers of `instrument`.
    fn of_interferometers(instrument: &Instrument, recording: &Recording) -> Result<Self> {
        let own = instrument.interferometers();
        let found: Vec<Result<usize>> = own.iter().map(|name| recording.strain(name)).collect();
        let name = |(found, own): (&Result<usize>, &&str)| match found {
            Ok(channel) => recording.channels()[*channel].name.clone(),
            Err(_) => format!("{own}:STRAIN"),
        };
        let member = Self {
            names: found.iter().zip(&own).map(name).collect(),
            channels: found
                .iter()
                .map(|found| found.as_ref().ok().copied())
                .collect(),
            modes: false,
        };
        // The others may make up for one that is absent, but not for one that the user must choose.
        let enough = instrument.suffices(&member.present());
        let mut errors = found.into_iter().zip(own).filter_map(|(found, name)| {
            found
                .err()
                .filter(|_| !(enough && recording.channels_of(name).is_empty()))
        });
        errors.next().map_or(Ok(member), Err)
    }

    fn present(&self) -> Vec<usize> {
        (0..self.channels.len())
            .filter(|&place| self.channels[place].is_some())
            .collect()
    }
}

/// Whether the modes h0…h5 that are `present` include every search channel of `antenna`.
fn holds_modes(antenna: &Instrument, present: &[usize]) -> bool {
    antenna.quadrupole_channels() == QUADRUPOLE_MODES
        && present.starts_with(&[0, 1, 2, 3, 4, 5][..antenna.channels()])
}

/// `names` with the number that ends each raised by one.
fn counted_from_one(names: &[String]) -> Vec<String> {
    let next = |name: &String| {
        let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
        let number: usize = name[stem.len()..].parse().unwrap_or(0);
        format!("{stem}{}", number + 1)
    };
    names.iter().map(next).collect()
}

fn missing_channels(recording: &Recording, antenna: &Instrument, currents: &[String]) -> Error {
    let channels = recording.channels();
    let found: Vec<&str> = channels.iter().take(12).map(|c| c.name.as_str()).collect();
    let modes = match antenna.quadrupole_channels() {
        QUADRUPOLE_MODES => format!(" or the modes h0 to h{}", antenna.channels() - 1),
        _ => String::new(),
    };
    let error = Error::invalid(
        format!(
            "the sphere {} needs the currents {}{modes}, but the channels are {}",
            antenna.name(),
            currents.join(", "),
            found.join(", ")
        ),
        "Map the names with --channel I0=NAME, or choose another --detector",
    );
    match channels.iter().find_map(|channel| channel.files.first()) {
        Some(path) => error.in_file(path),
        None => error,
    }
}
