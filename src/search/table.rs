//! A search's tables and their columns.

use std::path::Path;

use super::{Background, Event, MemberArrival, NetworkTests, Rejection, SphereTests};
use crate::condition::NoiseCurve;
use crate::detector::Instrument;
use crate::judge::NoiseEvent;
use crate::store::table::{Columns, Values, names};
use crate::time::YEAR_S;
use crate::{Detector, FittedStrain, Polarisation, PolarisationEvidence, Result};

names! {
    EVENTS = "events.csv",
    EVENTS_ECSV = "events.ecsv",
    NOISE = "noise.csv",
    SLIDES = "slides.csv",
    WINDOW = "window.csv",
    LIMITS = "upper-limits.csv",
}

/// The names of the columns that other tables have too, or that are read back.
pub(crate) mod column {
    super::names! {
        TIME = "time",
        ID = "id",
        PRELIMINARY = "preliminary",
        START = "start",
        END = "end",
        PEAK_TIME = "peak_time",
        FREQUENCY = "frequency",
        SNR = "snr",
        HRSS = "hrss",
        ACCEPTED = "accepted",
        REASON = "reason",
        STATISTIC = "statistic",
        FALSE_ALARM_RATE = "false_alarm_rate",
        IS_UPPER_LIMIT = "false_alarm_rate_is_upper_limit",
        RATE_WITHOUT_ITSELF = "false_alarm_rate_without_itself",
        RATE_PER_YEAR = "false_alarm_rate_per_year",
        P_VALUE = "p_value",
        THETA = "theta",
        PHI = "phi",
        RA = "ra",
        DEC = "dec",
        AREA_50 = "area_50",
        AREA_90 = "area_90",
        DURATION = "duration",
        BANDWIDTH = "bandwidth",
        SIGNAL_ENERGY = "signal_energy",
        LOG_EVIDENCE = "log_evidence",
        PEAK_PIXEL = "peak_pixel",
        NULL_ENERGY = "null_energy",
        NULL_DOF = "null_dof",
        NULL_P = "null_p",
        WITNESS_ENERGY = "witness_energy",
        WITNESS_P = "witness_p",
        R = "r",
        DELTA = "delta",
        CORRELATION = "correlation",
        SUBNETWORK_SNR = "subnetwork_snr",
        POLARISATION = "polarisation",
        CHIRP_MASS = "chirp_mass",
        HARDWARE_INJECTION = "hardware_injection",
        // These two go before an angle's name, and a member's.
        OF_DETERMINANT = "determinant_",
        SNR_OF = "snr_",
        H_PLUS = "h_plus",
        H_CROSS = "h_cross",
        // This one goes after either of those.
        ERROR_OF = "_error",
        LOG_BAYES = "log_bayes_",
        WIDTH = "width",
        HRSS_90 = "hrss_90",
        OFF_SOURCE_WINDOWS = "off_source_windows",
        LOUDER_WINDOWS = "louder_windows",
        DETECTOR = "detector",
        DETECTORS = "detectors",
        RATE = "rate",
        ECHOED = "echoed",
        MEASURED_ASD = "measured_one_sided_asd",
        MODEL_ASD = "model_one_sided_asd",
    }
}
use column::*;

type EventColumns<'a> = Columns<'a, Event>;

/// The columns of `events.csv` for `detector`.
pub(crate) fn events(detector: &Detector) -> EventColumns<'_> {
    let of_run = &mut columns_of_run();
    let mut columns = EventColumns::new()
        .time(TIME, |e| e.time)
        .number(FREQUENCY, |e| e.frequency_hz)
        .number(SNR, |e| e.snr)
        .number(HRSS, |e| e.hrss)
        .flag(ACCEPTED, Event::is_accepted)
        .text(REASON, |e| {
            e.rejection.map(|r| r.to_string()).unwrap_or_default()
        })
        .number(STATISTIC, |e| e.statistic)
        .taken(of_run, FALSE_ALARM_RATE)
        .taken(of_run, IS_UPPER_LIMIT)
        .number(THETA, |e| Some(confirmed(e)?.direction.theta))
        .number(PHI, |e| Some(confirmed(e)?.direction.phi));
    if detector.has_site() {
        columns = columns
            .number(RA, |e| Some(e.equatorial?.0))
            .number(DEC, |e| Some(e.equatorial?.1));
    }
    columns = columns
        .number(AREA_50, |e| Some(e.areas_deg2?.0))
        .number(AREA_90, |e| Some(e.areas_deg2?.1))
        .number(DURATION, |e| e.duration_s)
        .number(BANDWIDTH, |e| e.bandwidth_hz)
        .number("ellipticity", |e| Some(fitted(e)?.ellipticity))
        .number("psi", |e| Some(fitted(e)?.psi))
        .number(SIGNAL_ENERGY, |e| e.signal_energy)
        .number(NULL_ENERGY, |e| Some(fitted(e)?.null_energy));
    let with_tests = match detector.stands_alone() {
        true => with_sphere_tests(columns, detector),
        false => with_network_tests(columns, detector),
    };
    // New columns go last, for programs that count them off.
    let columns = with_tests
        .number(PEAK_PIXEL, |e| e.peak_pixel)
        .count("pixels", |e| e.pixels)
        .count("atoms", |e| e.atoms)
        .text(HARDWARE_INJECTION, |e| {
            e.hardware_injection.clone().unwrap_or_default()
        });
    let columns = columns.taken(of_run, RATE_WITHOUT_ITSELF);
    let mut columns = match detector.lone_sphere() {
        Some(_) => columns,
        None if detector.stands_alone() => columns.number(CHIRP_MASS, |e| e.chirp_mass),
        None => columns
            .number(SUBNETWORK_SNR, |e| Some(e.network.as_ref()?.subnetwork_snr))
            .number(CHIRP_MASS, |e| e.chirp_mass),
    };
    let has_null_stream = |member: &Instrument| member.interferometers().len() > 1;
    if !detector.stands_alone() && detector.members().iter().any(has_null_stream) {
        columns = columns.number(WITNESS_P, |e| e.network.as_ref()?.witness_p);
    }
    with_polarisations(columns, |e| e.polarisations)
        .text("utc", |e| e.time.utc_to_millisecond())
        .taken(of_run, RATE_PER_YEAR)
        .taken(of_run, P_VALUE)
        .number(LOG_EVIDENCE, |e| e.log_evidence)
        .time(START, |e| e.span().start)
        .time(END, |e| e.span().end)
        .time(PEAK_TIME, Event::peak_time)
        .taken(of_run, ID)
        .flag(PRELIMINARY, |e| e.is_preliminary)
        .number("hrss_error", |e| e.hrss_error)
}

/// Those of an event's columns that depend on the rest of its run.
pub(super) fn columns_of_run<'a>() -> EventColumns<'a> {
    EventColumns::new()
        .number(FALSE_ALARM_RATE, |e| e.false_alarm_rate_hz)
        .flag(IS_UPPER_LIMIT, |e| e.louder_than_background)
        .number(RATE_WITHOUT_ITSELF, |e| {
            e.false_alarm_rate_without_itself_hz
        })
        .number(RATE_PER_YEAR, |e| Some(e.false_alarm_rate_hz? * YEAR_S))
        .number(P_VALUE, |e| e.p_value)
        .text(ID, |e| e.id.clone())
}

/// The unit of an event's column, as astropy writes it.
pub(super) fn unit(name: &str) -> Option<&'static str> {
    Some(match name.trim_start_matches(OF_DETERMINANT) {
        TIME | START | END | PEAK_TIME | DURATION => "s",
        _ if name.starts_with("delay_") => "s",
        FREQUENCY | BANDWIDTH | FALSE_ALARM_RATE | RATE_WITHOUT_ITSELF => "Hz",
        RATE_PER_YEAR => "1 / yr",
        _ if name.starts_with(HRSS) => "Hz(-1/2)",
        THETA | PHI | RA | DEC | DELTA | "psi" => "rad",
        AREA_50 | AREA_90 => "deg2",
        CHIRP_MASS => "solMass",
        _ => return None,
    })
}

/// The family that fits best, and the evidence for each.
pub(crate) fn with_polarisations<'a, Row: 'a>(
    columns: Columns<'a, Row>,
    evidence: fn(&Row) -> Option<PolarisationEvidence>,
) -> Columns<'a, Row> {
    let mut columns = columns.text(POLARISATION, move |row| {
        evidence(row).map_or("", |e| e.best().name())
    });
    for (index, family) in Polarisation::ALL.into_iter().enumerate() {
        let name = format!("{LOG_BAYES}{}", family.name());
        columns = columns.number(&name, move |row| Some(evidence(row)?.each()[index]));
    }
    columns
}

/// `None` for a burst in one interferometer, which has no direction and no polarisation.
fn confirmed(event: &Event) -> Option<&Event> {
    (event.rejection != Some(Rejection::Unconfirmed)).then_some(event)
}

/// `None` for an event that has no polarisation and no null energy.
fn fitted(event: &Event) -> Option<&Event> {
    confirmed(event).filter(|event| event.is_fitted)
}

fn with_sphere_tests<'a>(columns: EventColumns<'a>, detector: &'a Detector) -> EventColumns<'a> {
    fn tests(event: &Event) -> Option<&SphereTests> {
        event.sphere.as_ref()
    }
    let determinant = |angle: &str| format!("{OF_DETERMINANT}{angle}");
    let columns = columns
        .count(NULL_DOF, |e| tests(e).map_or(0, |tests| tests.null_dof))
        .number(NULL_P, |e| Some(tests(e)?.null_p))
        .number(WITNESS_ENERGY, |e| tests(e)?.witness_energy)
        .number(WITNESS_P, |e| tests(e)?.witness_p)
        .number(&determinant(THETA), |e| {
            Some(tests(e)?.determinant_direction?.theta)
        })
        .number(&determinant(PHI), |e| {
            Some(tests(e)?.determinant_direction?.phi)
        })
        .number(R, |e| Some(tests(e)?.r))
        .number(DELTA, |e| tests(e)?.delta);
    if !detector.has_site() {
        return columns;
    }
    let angles = |e: &Event| detector.equatorial(tests(e)?.determinant_direction?, e.time);
    columns
        .number(&determinant(RA), move |e| Some(angles(e)?.0))
        .number(&determinant(DEC), move |e| Some(angles(e)?.1))
}

fn with_network_tests<'a>(columns: EventColumns<'a>, detector: &'a Detector) -> EventColumns<'a> {
    fn tests(event: &Event) -> Option<&NetworkTests> {
        event.network.as_ref()
    }
    fn member<'a>(event: &'a Event, name: &str) -> Option<&'a MemberArrival> {
        tests(event)?.members.iter().find(|m| m.name == name)
    }
    // An event without a fit has only the delays of its direction.
    let delay_s = move |event: &Event, name: &str| match event.is_fitted {
        true => Some(member(event, name)?.delay_s),
        false => {
            let mut delays_s = vec![0.0; detector.members().len()];
            detector.delays_s(confirmed(event)?.direction, &mut delays_s);
            Some(delays_s[detector.members().iter().position(|m| m.name() == name)?])
        }
    };
    let mut columns = columns
        .number("coherent_energy", |e| Some(tests(e)?.coherent_energy))
        .number(CORRELATION, |e| Some(tests(e)?.correlation));
    let names: Vec<&str> = detector.members().iter().map(|m| m.name()).collect();
    for &name in &names {
        columns = columns.number(&format!("{SNR_OF}{name}"), |e| Some(member(e, name)?.snr));
    }
    for (index, &first) in names.iter().enumerate() {
        for &second in &names[index + 1..] {
            // In alphabetical order, so that the name does not depend on how the network was listed.
            let (a, b) = (first.min(second), first.max(second));
            let delay = move |e: &Event| Some(delay_s(e, a)? - delay_s(e, b)?);
            columns = columns.number(&format!("delay_{a}_{b}"), delay);
        }
    }
    columns
}

pub(super) fn write_noise(path: &Path, curves: &[NoiseCurve]) -> Result<()> {
    let rows = (curves.iter()).flat_map(|curve| curve.points.iter().map(|&p| (&*curve.member, p)));
    Columns::<(&str, [f64; 3])>::new()
        .text(DETECTOR, |row| row.0)
        .number(FREQUENCY, |row| row.1[0])
        .number(MEASURED_ASD, |row| row.1[1])
        .number(MODEL_ASD, |row| Some(row.1[2]).filter(|&asd| asd > 0.0))
        .write(path, rows)
}

pub(super) fn write_slides(path: &Path, background: &Background) -> Result<()> {
    let rows = background.strata.iter().flat_map(|(members, stratum)| {
        (stratum.counted()).map(move |(event, rate_hz)| (event, &**members, rate_hz))
    });
    let mut rows: Vec<_> = rows.collect();
    rows.sort_by(|a, b| (a.1.cmp(b.1)).then(b.0.statistic.total_cmp(&a.0.statistic)));
    Columns::<(&NoiseEvent, &str, f64)>::new()
        .number(STATISTIC, |row| row.0.statistic)
        .text(DETECTORS, |row| row.1)
        .number(RATE, |row| row.2)
        .flag(ECHOED, |row| row.0.echoed)
        .write(path, rows)
}

pub(super) fn write_waveform(path: &Path, strain: &FittedStrain) -> Result<()> {
    let time = |&k: &usize| Some(strain.start + k as f64 / strain.rate_hz);
    let mut columns = Columns::new()
        .with(TIME, Values::Time(Box::new(time), None))
        .number(H_PLUS, |&k| strain.plus[k])
        .number(H_CROSS, |&k| strain.cross[k]);
    for (name, samples) in &strain.channels {
        columns = columns.number(name, |&k| samples[k]);
    }
    let of_channels = (strain.channels.iter().map(|own| &*own.0)).zip(&strain.channel_errors);
    let errors = [(H_PLUS, &strain.plus_error), (H_CROSS, &strain.cross_error)];
    for (name, errors) in errors.into_iter().chain(of_channels) {
        columns = columns.number(&format!("{name}{ERROR_OF}"), |&k| errors[k]);
    }
    columns.write(path, 0..strain.plus.len())
}
