//! Injection tables. What a simulation writes can be read again, to repeat it.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use super::{
    Amplitude, Burst, Injection, InjectionKind, Length, SkyPosition, StrainSeries, Waveform,
};
use crate::io::atomic;
use crate::io::field::Field;
use crate::io::table::{Row, Table};
use crate::io::text::advice;
use crate::io::units::{KILOPARSEC_M, Quantity};
use crate::{Detector, Direction, Error, Polarisation, Result};

const FORMAT: u32 = 1;
const MAX_ROWS: usize = 1_000_000;
#[rustfmt::skip]
const COLUMNS: [Field; 27] = [
    Field("kind type injection_type"), Field::TIME,
    Field("frequency freq f f0 central_frequency"), Field("width"), Field("snr"), Field("hrss"),
    Field("theta θ"), Field("phi φ"), Field("psi ψ polarisation_angle polarization_angle"),
    Field("ellipticity"), Field("waveform shape"), Field("bandwidth bw"), Field("phase"),
    Field("file filename path waveform_file"), Field("ra right_ascension"),
    Field("dec declination"), Field::DETECTOR, Field("transducer"), Field("seed"), Field("format"),
    Field("polarisation polarization pol"), Field("mass_1 m1"), Field("mass_2 m2"), Field("tau τ"),
    Field("q quality_factor"), Field::DISTANCE, Field("force"),
];
/// So many columns are written: always, for waves that are no tensors, and for chirps. Earlier
/// releases can read a table that needs no more than they know.
const WRITTEN: [usize; 3] = [20, 21, 23];
/// What the columns with a unit measure.
const QUANTITIES: [(Quantity, &[&str]); 7] = [
    (Quantity::Force, &["force"]),
    (Quantity::Length, &["distance"]),
    (Quantity::Time, &["time", "width", "tau"]),
    (Quantity::Frequency, &["frequency", "bandwidth"]),
    (
        Quantity::Angle,
        &["theta", "phi", "psi", "phase", "ra", "dec"],
    ),
    (Quantity::AmplitudeDensity, &["hrss"]),
    (
        Quantity::Number,
        &["snr", "ellipticity", "q", "mass_1", "mass_2"],
    ),
];
const KINDS: [(&str, InjectionKind); 4] = [
    ("gw", InjectionKind::Wave),
    ("mode-glitch", InjectionKind::ModeGlitch),
    ("transducer-glitch", InjectionKind::TransducerGlitch),
    ("interferometer-glitch", InjectionKind::InterferometerGlitch),
];
const WAVEFORMS: [&str; 6] = [
    "sine-gaussian",
    "gaussian",
    "ring-down",
    "white-noise",
    "file",
    "chirp",
];

impl InjectionKind {
    /// The word in a table's `kind` column.
    pub(crate) fn name(self) -> &'static str {
        let entry = KINDS.iter().find(|(_, kind)| *kind == self);
        entry.expect("every kind is listed").0
    }
}

impl Waveform {
    /// The word in a table's `waveform` column.
    pub(crate) fn name(&self) -> &'static str {
        WAVEFORMS[match self {
            Self::SineGaussian { .. } => 0,
            Self::Gaussian { .. } => 1,
            Self::RingDown { .. } => 2,
            Self::WhiteNoise { .. } => 3,
            Self::Series(_) => 4,
            Self::Chirp { .. } => 5,
        }]
    }
}

impl Injection {
    /// Reads a table with a row for each injection. Its columns are listed in docs/simulation.md.
    pub fn read_table(path: &Path) -> Result<Vec<Self>> {
        Self::read(path, true)
    }

    /// The same for a calibration's pulses, whose strength is known. Any `snr` is passed over.
    pub fn read_pulses(path: &Path) -> Result<Vec<Self>> {
        match Self::read(path, false)? {
            pulses if pulses.is_empty() => Err(Error::input(
                path,
                "the table has no rows",
                "List the pulses",
            )),
            pulses => Ok(pulses),
        }
    }

    fn read(path: &Path, takes_snr: bool) -> Result<Vec<Self>> {
        let mut table = Table::open(path)?;
        let mut fields = COLUMNS;
        fields.swap(0, 1);
        let known = table.columns(&fields);
        known.refuse_unknown()?;
        let (time, mut columns) = (known.require(Field::TIME)?, HashMap::new());
        for field in COLUMNS {
            columns.extend(known.find(field)?.map(|column| (field.name(), column)));
        }
        for (quantity, names) in QUANTITIES {
            let mut columns = names.iter().filter_map(|name| columns.get(name));
            columns.try_for_each(|&column| table.expect(column, quantity))?;
        }
        if (columns.get("distance")).is_some_and(|&column| table.unit(column).is_empty()) {
            let cause = "the column `distance` has no unit";
            return Err(Error::input(path, cause, "Name it `distance_kpc`"));
        }
        let (mut injections, mut series) = (Vec::new(), HashMap::new());
        while let Some(row) = table.next_row()? {
            if injections.len() == MAX_ROWS {
                let cause = format!("the table has more than {MAX_ROWS} rows");
                return Err(Error::input(path, cause, "Split it"));
            }
            let cells = RowFields {
                row: &row,
                columns: &columns,
            };
            let injection = cells.check_format().and_then(|()| {
                let waveform = cells.waveform(path, &mut series)?;
                let (kind, amplitude) = (cells.kind()?, cells.amplitude(takes_snr)?);
                cells.complete(Self::new(kind, waveform, row.time(time)?, amplitude))
            });
            let place = format!("line {}", row.line());
            injections.push(injection.map_err(|error| located(error, &place).in_file(path))?);
        }
        Ok(injections)
    }
}

/// Says which row or injection an invalid value belongs to.
pub(crate) fn located(error: Error, place: &str) -> Error {
    match error {
        Error::Invalid { cause, remedy } => Error::invalid(format!("{place}: {cause}"), remedy),
        other => other,
    }
}

/// A row's cells by column name. An empty cell is the same as a missing column.
struct RowFields<'a> {
    row: &'a Row<'a>,
    columns: &'a HashMap<&'a str, usize>,
}

impl RowFields<'_> {
    fn filled(&self, name: &str) -> Option<usize> {
        let column = self.columns.get(name).copied();
        column.filter(|&column| !self.row.text(column).is_empty())
    }

    fn text(&self, name: &str) -> Option<&str> {
        self.filled(name).map(|column| self.row.text(column))
    }

    fn word(&self, name: &str) -> Option<String> {
        Some(self.text(name)?.to_lowercase().replace(['_', ' '], "-"))
    }

    fn number(&self, name: &str) -> Result<Option<f64>> {
        self.filled(name).map(|c| self.row.number(c)).transpose()
    }

    fn needed(&self, name: &str) -> Result<f64> {
        self.number(name)?.ok_or_else(|| missing(name))
    }

    /// Also takes `3.0`, which is how pandas writes a column of integers with gaps.
    fn integer<T: FromStr>(&self, name: &str) -> Result<Option<T>> {
        let parse = |column| {
            let text = self.row.text(column);
            text.strip_suffix(".0")
                .unwrap_or(text)
                .parse()
                .map_err(|_| {
                    let cause = format!("`{text:.60}` is not a whole number in range");
                    self.row.error(column, cause, "Write plain digits")
                })
        };
        self.filled(name).map(parse).transpose()
    }

    fn check_format(&self) -> Result<()> {
        match self.integer::<u32>("format")? {
            Some(format) if format > FORMAT => Err(Error::newer_format(format, FORMAT)),
            _ => Ok(()),
        }
    }

    fn kind(&self) -> Result<InjectionKind> {
        let Some(word) = self.word("kind") else {
            return Ok(InjectionKind::Wave);
        };
        let entry = KINDS.iter().find(|(name, _)| *name == word);
        let refuse = || unknown("kind", &word, KINDS.map(|(name, _)| name));
        entry.map(|(_, kind)| *kind).ok_or_else(refuse)
    }

    fn polarisation(&self) -> Result<Polarisation> {
        let Some(word) = self.word("polarisation") else {
            return Ok(Polarisation::Tensor);
        };
        let found = Polarisation::ALL
            .into_iter()
            .find(|family| family.name() == word);
        found.ok_or_else(|| {
            unknown(
                "polarisation",
                &word,
                Polarisation::ALL.map(Polarisation::name),
            )
        })
    }

    fn waveform(
        &self,
        table: &Path,
        read: &mut HashMap<PathBuf, StrainSeries>,
    ) -> Result<Waveform> {
        let implied = match (self.filled("file"), self.filled("mass_1")) {
            (Some(_), _) => "file",
            (_, Some(_)) => "chirp",
            _ => "sine-gaussian",
        };
        let word = self.word("waveform").unwrap_or_else(|| implied.into());
        let length = || -> Result<Length> {
            Ok(Length {
                width_s: self.number("width")?,
                tau_s: self.number("tau")?,
                q: self.number("q")?,
            })
        };
        let frequency = || self.needed("frequency");
        Ok(match word.as_str() {
            "sine-gaussian" => Waveform::SineGaussian {
                frequency_hz: frequency()?,
                width_s: length()?.of_bell(Some(frequency()?))?,
            },
            "gaussian" => Waveform::Gaussian {
                width_s: length()?.of_bell(None)?,
            },
            "ring-down" | "ringdown" => Waveform::RingDown {
                frequency_hz: frequency()?,
                width_s: length()?.of_decay(frequency()?)?,
            },
            "white-noise" | "white-noise-burst" => Waveform::WhiteNoise {
                frequency_hz: frequency()?,
                bandwidth_hz: self.needed("bandwidth")?,
                width_s: length()?.of_bell(None)?,
            },
            "chirp" => Waveform::chirp(
                [self.needed("mass_1")?, self.needed("mass_2")?],
                self.number("frequency")?,
            ),
            "file" => {
                let path = table.with_file_name("");
                let path = path.join(self.text("file").ok_or_else(|| missing("file"))?);
                if !read.contains_key(&path) {
                    read.insert(path.clone(), StrainSeries::read(&path)?);
                }
                let distance_m = self.number("distance")?;
                let distance_m =
                    distance_m.filter(|_| self.filled("snr").or(self.filled("hrss")).is_none());
                Waveform::Series(match distance_m {
                    Some(distance_m) => read[&path].at_distance(distance_m / KILOPARSEC_M)?,
                    None => read[&path].clone(),
                })
            }
            _ => return Err(unknown("waveform", &word, WAVEFORMS)),
        })
    }

    fn amplitude(&self, takes_snr: bool) -> Result<Amplitude> {
        let snr = self.number("snr")?.filter(|_| takes_snr);
        match (self.number("force")?, snr, self.number("hrss")?) {
            (Some(force_n), ..) => Ok(Amplitude::Force(force_n)),
            (_, Some(snr), _) => Ok(Amplitude::Snr(snr)),
            (.., Some(hrss)) => Ok(Amplitude::Hrss(hrss)),
            _ if self.text("file").is_some() => Ok(Amplitude::Unscaled),
            _ if takes_snr => Err(missing("snr` or `hrss")),
            _ => Err(missing("force` or `hrss")),
        }
    }

    fn position(&self) -> Result<SkyPosition> {
        let given = |names: [&str; 2]| names.iter().any(|name| self.filled(name).is_some());
        Ok(if given(["theta", "phi"]) {
            SkyPosition::Local(Direction {
                theta: self.needed("theta")?,
                phi: self.needed("phi")?,
            })
        } else if given(["ra", "dec"]) {
            SkyPosition::Equatorial {
                ra: self.needed("ra")?,
                dec: self.needed("dec")?,
            }
        } else {
            SkyPosition::Random
        })
    }

    fn complete(&self, injection: Injection) -> Result<Injection> {
        let injection = Injection {
            position: self.position()?,
            polarisation: self.polarisation()?,
            psi: self.number("psi")?.unwrap_or(0.0),
            ellipticity: self.number("ellipticity")?.unwrap_or(0.0),
            phase: self.number("phase")?.unwrap_or(0.0),
            detector: self.text("detector").map(str::to_owned),
            transducer: self.integer("transducer")?,
            seed: self.integer("seed")?,
            ..injection
        };
        injection.check()?;
        // These would change what the row means, so they are not passed over.
        let (kind, waveform) = (injection.kind, &injection.waveform);
        let (chirp, sampled, lasts) = (
            matches!(waveform, Waveform::Chirp { .. }),
            matches!(waveform, Waveform::Series(_)),
            waveform.width_s().is_some(),
        );
        for (name, applies, owner) in [
            ("mass_1", chirp, waveform.name()),
            ("mass_2", chirp, waveform.name()),
            ("width", !chirp, waveform.name()),
            ("tau", lasts, waveform.name()),
            ("q", lasts, waveform.name()),
            ("file", sampled, waveform.name()),
            ("distance", sampled, waveform.name()),
            ("polarisation", kind == InjectionKind::Wave, kind.name()),
            ("detector", kind != InjectionKind::Wave, kind.name()),
            (
                "transducer",
                kind == InjectionKind::TransducerGlitch,
                kind.name(),
            ),
        ] {
            if !applies && self.filled(name).is_some() {
                let cause = format!("`{name}` does not apply to a {owner}");
                return Err(Error::invalid(cause, "Leave the cell empty"));
            }
        }
        Ok(injection)
    }
}

fn missing(name: &str) -> Error {
    Error::invalid(format!("there is no `{name}`"), "Fill in that column")
}

fn unknown<const N: usize>(column: &str, word: &str, choices: [&str; N]) -> Error {
    Error::invalid(
        format!("unknown {column} `{word:.60}`"),
        advice(word, choices),
    )
}

/// Writes `bursts` with every digit, under [`COLUMNS`].
pub(crate) fn write_table(path: &Path, detector: &Detector, bursts: &[Burst]) -> Result<()> {
    let needed = |Burst { injection, .. }: &Burst| match injection.waveform {
        Waveform::Chirp { .. } => WRITTEN[2],
        _ => WRITTEN[usize::from(!injection.polarisation.is_tensor())],
    };
    let width = bursts.iter().map(needed).fold(WRITTEN[0], usize::max);
    atomic::write_with(path, |out| {
        let mut writer = csv::Writer::from_writer(out);
        writer.write_record(COLUMNS[..width].iter().map(|field| field.name()))?;
        for burst in bursts {
            writer.write_record(&record(detector, burst)[..width])?;
        }
        writer.flush()
    })
}

fn record(detector: &Detector, burst: &Burst) -> [String; WRITTEN[2]] {
    let number = |value: Option<f64>| value.map_or_else(String::new, |value| format!("{value:?}"));
    let (injection, direction) = (&burst.injection, burst.direction);
    let waveform = &injection.waveform;
    let sky = direction.and_then(|direction| detector.equatorial(direction, burst.time));
    let (mut bandwidth_hz, mut file, mut oscillates) = (None, None, false);
    let mut masses = [None; 2];
    match waveform {
        Waveform::Chirp { masses: both, .. } => (masses, oscillates) = (both.map(Some), true),
        Waveform::WhiteNoise {
            bandwidth_hz: b, ..
        } => bandwidth_hz = Some(*b),
        Waveform::Series(series) => file = series.path.as_ref(),
        Waveform::SineGaussian { .. } | Waveform::RingDown { .. } => oscillates = true,
        Waveform::Gaussian { .. } => {}
    }
    // No cell can start a spreadsheet formula: paths are absolute, and names start with a letter
    // or a digit.
    [
        injection.kind.name().into(),
        burst.time.to_string(),
        number(waveform.frequency_hz()),
        number(waveform.width_s()),
        number(Some(burst.snr).filter(|&snr| snr > 0.0)),
        number(Some(burst.hrss)),
        number(direction.map(|direction| direction.theta)),
        number(direction.map(|direction| direction.phi)),
        number(direction.map(|_| injection.psi)),
        number((oscillates && direction.is_some()).then_some(injection.ellipticity)),
        waveform.name().into(),
        number(bandwidth_hz),
        number(oscillates.then_some(injection.phase)),
        file.map(|path| path.display().to_string())
            .unwrap_or_default(),
        number(sky.map(|(ra, _)| ra)),
        number(sky.map(|(_, dec)| dec)),
        injection.detector.clone().unwrap_or_default(),
        injection
            .transducer
            .map(|n| n.to_string())
            .unwrap_or_default(),
        injection.seed.map(|n| n.to_string()).unwrap_or_default(),
        FORMAT.to_string(),
        direction
            .map_or("", |_| injection.polarisation.name())
            .into(),
        number(masses[0]),
        number(masses[1]),
    ]
}
