//! Fits a sphere's model to its own noise, and to pulses of known strength.
//!
//! [`stages`] finds the peak of the [`whittle`] likelihood in the chosen [`parameters`], without the
//! [`outliers`]. Noise cannot tell a common gain from the temperatures, so that [`scale`] is set last.

pub(crate) mod files;
mod outliers;
mod parameters;
mod pulses;
mod scale;
mod stages;
mod whittle;

use serde::{Deserialize, Serialize};

use crate::condition::{
    Band, Baseband, Currents, Downconverter, Readout, Selection, usable_stretches,
};
use crate::detector::{Sphere, within};
use crate::io::text::parse_toml;
use crate::monitor::proceed;
use crate::time::union;
use crate::{Detector, Error, Injection, Monitor, Recording, Result, Span};
pub use outliers::Misfit;
use parameters::{Parameter, USUAL, WIRING};
use scale::Estimate;
use stages::{Outcome, Plan};

/// The data that are read at a time.
const WINDOW_S: f64 = 256.0;
const DURATIONS_S: [f64; 2] = [16.0, 16_384.0];

/// What to fit, and to which data.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct CalibrationSettings {
    /// Groups such as `modes`, or keys of the detector's file such as `transducers.2.mass_kg`. With
    /// `None`, the usual groups are free, and others as far as the data demand it.
    pub free: Option<Vec<String>>,
    /// `None` takes the detector's band.
    pub band_hz: Option<[f64; 2]>,
    /// The most noise that is used, from the start.
    pub duration_s: f64,
    /// Only these times, if given.
    pub segments: Option<Vec<Span>>,
    /// Times to leave out.
    pub vetoes: Vec<Span>,
    /// Bursts of known strength in the recording, which give the absolute scale.
    #[serde(skip)]
    pub pulses: Vec<Injection>,
}

impl Default for CalibrationSettings {
    fn default() -> Self {
        Self {
            free: None,
            band_hz: None,
            duration_s: 1024.0,
            segments: None,
            vetoes: Vec::new(),
            pulses: Vec::new(),
        }
    }
}

/// One value of a sphere, before and after the fit.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FittedValue {
    /// Its key in a detector file, such as `transducers.2.frequency_hz`.
    pub key: String,
    /// Its value in the detector that was given.
    pub start: f64,
    /// Its best value.
    pub value: f64,
    /// Its standard error. That of a gain or a temperature leaves out the error of the scale.
    pub error: f64,
    /// False if the data have not even halved the prior's width.
    pub is_measured: bool,
}

/// What a calibration found.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CalibrationSummary {
    /// The detector's.
    pub name: String,
    /// The frequencies that were used.
    pub band_hz: [f64; 2],
    /// The noise that was used.
    pub duration_s: f64,
    /// The share of it that bursts, glitches and lines took away.
    pub share_left_out: f64,
    /// Every value that was free.
    pub values: Vec<FittedValue>,
    /// The relative standard error of the strain's scale.
    pub scale_error: f64,
    /// Of the detector that was given.
    pub before: Misfit,
    /// Of the fitted one.
    pub after: Misfit,
    /// What was changed besides the values, and what the data cannot fix.
    pub notes: Vec<String>,
    /// What may be wrong with the result.
    pub warnings: Vec<String>,
    pub(crate) pulses: Vec<pulses::Pulse>,
}

/// A sphere's model, fitted to a recording.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Calibration {
    /// The fitted detector, which knows its own uncertainty.
    pub detector: Detector,
    /// The values with their errors, and whether the model fits.
    pub summary: CalibrationSummary,
    /// The texts of `detector.toml` and `spectra.csv`.
    pub(crate) file: String,
    spectra: String,
}

/// Fits the model of the lone sphere `detector` to the currents in `recording`.
///
/// ```no_run
/// use sphereburst::{CalibrationSettings, Detector, Recording, Silent, Source, calibrate};
///
/// let recording = Recording::open(&[Source::new("run.h5")], &Default::default(), &Silent)?;
/// let (model, settings) = (Detector::load("minigrail")?, CalibrationSettings::default());
/// let calibration = calibrate(&recording, &model, &settings, &Silent)?;
/// assert!(calibration.summary.after.fits());
/// calibration.write("calibrated")?;
/// # Ok::<(), sphereburst::Error>(())
/// ```
pub fn calibrate(
    recording: &Recording,
    detector: &Detector,
    settings: &CalibrationSettings,
    monitor: &dyn Monitor,
) -> Result<Calibration> {
    let start = detector.lone_model()?;
    let names = (settings.free.clone()).unwrap_or(USUAL.map(String::from).into());
    let plan = Plan {
        parameters: Parameter::named(start, &names)?,
        wiring: names.iter().any(|name| name == WIRING),
        is_open: settings.free.is_none(),
    };
    settings.check(start, &plan)?;
    let band = Band::new(settings.band_hz.unwrap_or(detector.default_band_hz()))?;
    let selection = Selection {
        segments: settings.segments.as_deref(),
        vetoes: &settings.vetoes,
    };
    let data = read(
        recording,
        detector,
        &selection,
        band,
        settings.duration_s,
        monitor,
    )?;
    let currents = Currents::new(band, &data, 0).filter(|own| own.duration_s() >= DURATIONS_S[0]);
    let currents = currents.ok_or_else(|| {
        Error::invalid(
            format!(
                "the recording has less than {} s in which every current is usable",
                DURATIONS_S[0]
            ),
            "Give some minutes of data; `sphereburst info` shows their gaps and flaws",
        )
    })?;
    let outcome = stages::run(&currents, start, &plan, monitor)?;

    let mut estimate = Estimate::new(&outcome)?;
    let mut pulses = Vec::new();
    if !settings.pulses.is_empty() {
        let fitted = load(&outcome.fit.sphere.file(Default::default()))?;
        let lines = (0..currents.strips()).filter(|&strip| outcome.lines[strip]);
        let lines_hz: Vec<f64> = lines.map(|strip| currents.frequency_hz(strip)).collect();
        pulses = pulses::measure(
            recording,
            &selection,
            &fitted,
            band,
            &lines_hz,
            &settings.pulses,
            monitor,
        )?;
    }
    let remarks = estimate.set_scale(start, &mut pulses)?;
    let stated = detector.members()[0]
        .uncertainty()
        .cloned()
        .unwrap_or_default();
    let file = estimate.sphere()?.file(estimate.uncertainty(stated));
    let before = currents.whitenings(start);
    let samples: f64 = (outcome.moments.iter().zip(&outcome.lines))
        .map(|(own, &is_line)| if is_line { 0.0 } else { own.samples })
        .sum();
    let mut summary = CalibrationSummary {
        name: detector.name().into(),
        band_hz: [band.low_hz, band.high_hz],
        duration_s: currents.duration_s(),
        share_left_out: 1.0 - samples / currents.samples(),
        values: estimate.values(start)?,
        scale_error: estimate.scale_error,
        before: Misfit::new(&before, &outcome.moments, 0),
        after: outcome.misfit,
        notes: remarks.notes,
        warnings: remarks.warnings,
        pulses,
    };
    summary.remark_on(start, &outcome);
    summary
        .warnings
        .iter()
        .for_each(|warning| monitor.warn(warning));
    Ok(Calibration {
        spectra: files::spectra(&currents, &before, &outcome),
        detector: load(&file)?,
        summary,
        file,
    })
}

impl CalibrationSettings {
    fn check(&self, sphere: &Sphere, plan: &Plan) -> Result<()> {
        within(
            "the duration in seconds",
            self.duration_s,
            DURATIONS_S[0],
            DURATIONS_S[1],
        )?;
        self.pulses.iter().try_for_each(pulses::check)?;
        if plan.parameters.is_empty() {
            return Err(Error::invalid(
                "no value is free",
                "Name a group such as modes or gains",
            ));
        }
        if !self.pulses.is_empty() && !scale::is_free(sphere, &plan.parameters) {
            return Err(Error::invalid(
                "pulses set the gains and the temperatures together, and not all of them are free",
                "Free `gains` and `noise`, or give no pulses",
            ));
        }
        Ok(())
    }
}

impl FittedValue {
    /// The start, the value and the error, down to the error's second digit.
    pub(crate) fn rounded(&self) -> [String; 3] {
        let last = self.error.log10().floor() as i32 - 1;
        let text = |number: f64| match number.abs().log10().floor() as i32 {
            _ if (-7..=0).contains(&last) => format!("{number:.*}", -last as usize),
            first => format!(
                "{number:.*e}",
                first.saturating_sub(last).clamp(0, 12) as usize
            ),
        };
        [self.start, self.value, self.error].map(text)
    }
}

impl CalibrationSummary {
    /// Whether the model fits, in a sentence without its full stop.
    pub(crate) fn verdict(&self) -> String {
        let (before, after) = (self.before, self.after);
        format!(
            "The fitted model {} the data: χ² for each degree of freedom went from {:.2} to {:.2} (p = {:.3}), \
             and the resonances that leave a line from {} to {}",
            if after.fits() { "fits" } else { "does not fit" },
            before.reduced_chi_squared,
            after.reduced_chi_squared,
            after.p_value,
            before.uncancelled_lines,
            after.uncancelled_lines,
        )
    }

    fn remark_on(&mut self, start: &Sphere, outcome: &Outcome) {
        let (fitted, mut notes) = (&outcome.fit.sphere, Vec::new());
        for (place, channel) in fitted.recorded_channels().iter().enumerate() {
            let number = fitted.transducer_numbers()[place];
            if number != start.transducer_numbers()[place] {
                notes.push(format!(
                    "{channel} holds the current of transducer {number}"
                ));
            }
            let is_negative = |own: &Sphere| {
                own.value(&format!("transducers.{number}.gain"))
                    .is_ok_and(|gain| gain < 0.0)
            };
            if is_negative(fitted) != is_negative(start) {
                notes.push(format!("{channel} has the other sign"));
            }
        }
        if !outcome.freed.is_empty() {
            notes.push(format!(
                "The data demanded that these be free too: {}",
                outcome.freed.join(", ")
            ));
        }
        let loose = self.values.iter().filter(|value| !value.is_measured);
        let loose: Vec<&str> = loose.map(|value| &*value.key).collect();
        if !loose.is_empty() {
            notes.push(format!("The data cannot fix {}", loose.join(", ")));
        }
        self.notes.splice(..0, notes);
        if !self.after.fits() {
            self.warnings.push(
                "the fitted model does not fit the data, so its errors are too small; free more values, \
                 check the starting model, or keep --band inside the data's filters"
                    .into(),
            );
        }
    }
}

fn load(file: &str) -> Result<Detector> {
    let here = std::path::Path::new("");
    Detector::changed(
        &parse_toml::<toml::Table>(file, here)?.into(),
        here,
        &Default::default(),
    )
}

/// The times at which some channel has data.
fn present(recording: &Recording, readout: &Readout) -> Vec<Span> {
    union(
        readout
            .channels()
            .flat_map(|(_, _, channel)| recording.present(channel)),
    )
}

/// The parts of `window` in which every current is usable.
fn whole_stretches(
    recording: &Recording,
    readout: &Readout,
    selection: &Selection,
    window: Span,
) -> Result<Vec<Span>> {
    let stretches = usable_stretches(recording, readout, selection, window)?
        .0
        .into_iter();
    Ok(stretches
        .filter(|own| own.lost.is_none())
        .map(|own| own.span)
        .collect())
}

/// The first `duration_s` of usable currents in `band`.
fn read(
    recording: &Recording,
    detector: &Detector,
    selection: &Selection,
    band: Band,
    duration_s: f64,
    monitor: &dyn Monitor,
) -> Result<Vec<Baseband>> {
    let readout = Readout::new(detector, recording)?;
    readout.renumberings().for_each(|note| monitor.note(&note));
    readout.check_rates(recording, band.high_hz)?;
    let is_whole = |live: &crate::condition::Live| {
        live.members()
            .all(|(member, own)| readout.whole_sphere(member, own).is_some())
    };
    let live = readout.all_live().filter(is_whole).ok_or_else(|| {
        Error::invalid(
            format!("the recording lacks some of the currents {}", detector.members()[0].recorded_channels().join(", ")),
            "A fit needs them all: map the names with --channel, or leave a transducer out of the detector's file",
        )
    })?;
    let converter = Downconverter::as_recorded(band, recording, &readout, &live);
    let (mut data, mut left_s) = (Vec::new(), duration_s);
    for mut rest in present(recording, &readout) {
        while rest.duration_s() > 0.0 && left_s > 1.0 {
            proceed(monitor)?;
            let window = Span::new(rest.start, rest.end.min(rest.start + left_s.min(WINDOW_S)));
            rest.start = window.end;
            for span in whole_stretches(recording, &readout, selection, window)? {
                left_s -= span.duration_s();
                data.push(converter.convert(recording, span)?);
            }
        }
    }
    Ok(data)
}
