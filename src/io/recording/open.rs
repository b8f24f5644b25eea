//! From the pieces of all files to channels, with the names and gains that the options give.

use std::collections::BTreeMap;

use super::lane::{Lane, Supply};
use super::{Channel, Input, ReadOptions, Recording, Signal};
use crate::io::series::calibration::Stated;
use crate::io::series::column::{MAX_CHANNELS, too_many_channels};
use crate::io::series::masks::Role;
use crate::io::series::naming::{self, detector_of};
use crate::io::series::store::Caches;
use crate::io::text::advice;
use crate::monitor::proceed;
use crate::{Error, Monitor, Result, Span};

/// Beyond this many paths in all, only the channels that a search may use list every file.
const MAX_LISTED_FILES: usize = 200_000;

impl Recording {
    pub(super) fn join(
        supply: Supply,
        inputs: Vec<Input>,
        caches: Caches,
        options: &ReadOptions,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let mut recording = Self {
            channels: Vec::new(),
            signals: Vec::new(),
            masks: Vec::new(),
            unreadable: Vec::new(),
            inputs,
            caches,
            spooled_bytes: 0,
        };
        let (signals, masks): (Vec<Supply>, _) =
            (supply.by_name().into_iter()).partition(|supply| Role::is_signal(supply.name()));
        for (supply, is_wanted) in choose(signals, options, monitor)? {
            proceed(monitor)?;
            recording.add_signal(supply, is_wanted)?;
        }
        if recording.signals.is_empty() {
            return Err(recording.why_empty());
        }
        for (name, error) in &recording.unreadable {
            monitor.warn(&format!("`{name}` is left out: {error}"));
        }
        for supply in masks {
            if !options.ignore_quality || !matches!(Role::of(supply.name(), &[]), Role::Quality(_))
            {
                recording.masks.extend(supply.lanes()?);
            }
        }
        let listed: usize = recording.signals.iter().map(|s| s.lane.file_count()).sum();
        let channel = |signal: &Signal| {
            Channel::of(&signal.lane, signal.is_wanted || listed <= MAX_LISTED_FILES)
        };
        recording.channels = recording.signals.iter().map(channel).collect();
        recording.rename(options)?;
        recording.set_gains(options, monitor)?;
        recording.set_vetoes(options)?;
        Ok(recording)
    }

    fn add_signal(&mut self, supply: Supply, is_wanted: bool) -> Result<()> {
        let name = supply.name().to_owned();
        let lanes = supply.lanes().and_then(|lanes| {
            let mut arrays = lanes.iter().filter(|lane| !lane.has_frames());
            arrays.try_for_each(|lane| lane.track(&self.caches).map(drop))?;
            Ok(lanes)
        });
        match lanes {
            Ok(lanes) => self.signals.extend(lanes.into_iter().map(|lane| Signal {
                lane,
                is_wanted,
                gain: None,
                vetoes: Vec::new(),
            })),
            Err(error) if is_wanted => return Err(error),
            Err(error) => self.unreadable.push((name, error)),
        }
        Ok(())
    }

    fn why_empty(mut self) -> Error {
        let remedy = "Give at least one file or series with samples";
        match (self.unreadable.pop(), self.inputs.first()) {
            (Some((_, error)), _) => error,
            (_, Some(input)) => Error::input(&input.path, "it holds no time series", remedy),
            _ => Error::invalid("the recording is empty", remedy),
        }
    }

    pub(super) fn rename(&mut self, options: &ReadOptions) -> Result<()> {
        let mut renamed = BTreeMap::new();
        for (name, stored) in &options.channels {
            if renamed.insert(self.require(stored)?, name).is_some() {
                let cause = format!("--channel gives `{stored}` two names");
                return Err(Error::invalid(cause, "Use each channel once"));
            }
        }
        for (index, channel) in self.channels.iter_mut().enumerate() {
            if let Some(&name) = renamed.get(&index) {
                channel.name.clone_from(name);
                channel.detector = detector_of(name).or(channel.detector.take());
            } else if (renamed.values()).any(|name| name.eq_ignore_ascii_case(&channel.name)) {
                channel.name.push_str(" (replaced)");
            }
        }
        Ok(())
    }

    fn set_gains(&mut self, options: &ReadOptions, monitor: &dyn Monitor) -> Result<()> {
        (self.signals.iter_mut()).for_each(|signal| signal.gain = options.gain);
        for (name, &gain) in &options.channel_gains {
            let index = self.require(name)?;
            self.signals[index].gain = Some(gain);
        }
        for (channel, signal) in self.channels.iter_mut().zip(&self.signals) {
            channel.gain = signal.gain.unwrap_or(channel.gain);
            if !channel.gain.is_normal() {
                return Err(Error::invalid(
                    format!("the gain of `{}` is {}", channel.name, channel.gain),
                    "Give --gain a finite number other than 0",
                ));
            }
        }
        let is_replaced = |s: &&Signal| s.gain.is_some() && s.lane.calibration.changes_values();
        let mut signals = self.signals.iter().filter(|signal| signal.is_wanted);
        if let Some(Signal { lane, .. }) = signals.find(is_replaced) {
            let unit = match lane.calibration.unit {
                Stated::Known(quantity) => quantity.base_unit(),
                _ => "",
            };
            let stated = format!("{:e} {unit}", lane.calibration.slope);
            monitor.warn(&format!(
                "--gain multiplies the numbers as they are stored, and replaces the {} for each \
                 that the file states for `{}`.",
                stated.trim_end_matches(" 1").trim_end(),
                lane.name,
            ));
        }
        Ok(())
    }

    fn set_vetoes(&mut self, options: &ReadOptions) -> Result<()> {
        for (detector, spans) in &options.vetoes {
            if self.channels_of(detector).is_empty() {
                let detectors = self.detectors();
                let remedy = match detectors.is_empty() {
                    true => "Leave out its name, to veto all channels".into(),
                    false => advice(detector, detectors.iter().map(String::as_str)),
                };
                let cause = format!("a veto is for {detector}, which has no channel here");
                return Err(Error::invalid(cause, remedy));
            }
            self.veto(detector, spans);
        }
        Ok(())
    }

    /// Vetoes `spans` in the channels of `detector`.
    pub(crate) fn veto(&mut self, detector: &str, spans: &[Span]) {
        for index in self.channels_of(detector) {
            self.signals[index].vetoes.extend(spans);
        }
    }
}

/// The channels to list, each with whether a search may use it.
fn choose(
    signals: Vec<Supply>,
    options: &ReadOptions,
    monitor: &dyn Monitor,
) -> Result<Vec<(Supply, bool)>> {
    let names: Vec<&str> = signals.iter().map(Supply::name).collect();
    let wanted = naming::wanted(&names, options);
    let (all, kept) = (names.len(), wanted.iter().filter(|&&wanted| wanted).count());
    if all > MAX_CHANNELS {
        let mut asked = options.channels.values();
        if let Some(name) = asked.find(|name| naming::matches(&names, name).is_empty()) {
            let cause = format!("the recording has no channel `{name}`");
            return Err(Error::invalid(cause, advice(name, names)));
        }
        if !(1..=MAX_CHANNELS).contains(&kept) {
            return Err(too_many_channels());
        }
        monitor.note(&format!(
            "Of {all} channels, {kept} are read: strain, currents, and those that --channel names."
        ));
    }
    let signals = signals.into_iter().zip(wanted);
    Ok((signals.filter(|&(_, is_wanted)| is_wanted || all <= MAX_CHANNELS)).collect())
}

impl Channel {
    fn of(lane: &Lane, lists_all_files: bool) -> Self {
        let grid = &lane.grid;
        Self {
            name: lane.name.clone(),
            detector: detector_of(&lane.name),
            rate_hz: grid.rate_hz,
            start: grid.start,
            span: grid.span(0..grid.len),
            samples: grid.len as u64,
            gain: lane.calibration.slope,
            files: match lists_all_files {
                true => lane.files(),
                false => vec![grid.first_path.to_path_buf()],
            },
        }
    }
}
