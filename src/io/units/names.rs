//! The names of columns and arrays, and the units that they carry.

use super::{Unit, density, split_brackets, without_brackets};
use crate::io::field::Field;

/// These end no name by chance.
#[rustfmt::skip]
const TELLING_UNITS: [&str; 15] = [
    "ms", "us", "µs", "ns", "kHz", "MHz", "deg", "pA", "nA", "uA", "µA", "mA", "mV", "uV", "cm",
];

/// The name and the unit in `width (ms)`, `I0 [nA]`, `time/s` or `frequency_kHz`.
pub(in crate::io) fn split_heading(heading: &str) -> (&str, &str) {
    let bracketed = split_brackets(heading).filter(|&(name, inside)| {
        // An index or an argument, as in `x[1]` and `h(t)`.
        let is_index = inside.bytes().all(|b| b.is_ascii_digit()) && !is_quantity_name(name);
        !name.is_empty() && !is_index && !matches!(inside, "t" | "f")
    });
    // Without brackets, `Channel A` and `H1/strain` are names, so one part must be telling.
    let appended = heading
        .rmatch_indices(['_', ' ', '/', ','])
        .find_map(|(at, mark)| {
            let (name, rest) = (heading[..at].trim(), heading[at + 1..].trim());
            let (unit, is_marked) = match rest.strip_prefix("in ") {
                Some(unit) => (unit, true),
                None if mark == "/" && density(&heading[at..]).is_some() => (&heading[at..], true),
                None => (rest, mark == "/" && !is_quantity_name(rest)),
            };
            // `I0_1` is a name, and `dt 5 ms` a statement.
            let is_figure = unit.starts_with(|c: char| c.is_ascii_digit())
                && !unit.starts_with("1/")
                && (unit.contains(' ') || !unit.starts_with("1e"));
            let is_unit = !is_figure && (is_marked || Unit::parse(unit).is_some());
            let is_word = !name.is_empty() && !heading.contains([':', ' ']);
            let is_spelled_out =
                rest.starts_with("in ") && !is_figure && Unit::parse(unit).is_some();
            let is_telling = (is_word && TELLING_UNITS.contains(&unit)) || is_spelled_out;
            (is_telling || (is_quantity_name(name) && is_unit))
                .then(|| (name, without_brackets(unit)))
        });
    // As in `time [ms] since start`.
    let inner = || {
        let end = heading.rfind([')', ']'])? + 1;
        let (name, unit) = split_brackets(&heading[..end])?;
        let is_scaled = Unit::parse(unit).is_some_and(|unit| !unit.is_base());
        let is_statement = heading[end..].contains(char::is_numeric);
        let is_index = unit.bytes().all(|b| b.is_ascii_digit());
        (is_scaled && !is_index && !is_statement && !name.is_empty()).then_some((name, unit))
    };
    // `strain (10 kpc)` says where the source is, and `sqrt(PSD)` is a formula.
    let is_unit = |&(name, unit): &(&str, &str)| {
        (!unit.ends_with("pc") || Field::DISTANCE.is(name)) && !Field("sqrt abs arg").is(name)
    };
    (appended.or(bracketed).or_else(inner).filter(is_unit)).unwrap_or((heading, ""))
}

pub(in crate::io) fn is_time_name(name: &str) -> bool {
    Field::TIME.is(name)
}

/// Whether `name` is a sphere's current or mode, such as `I0` or `h4`.
pub(in crate::io) fn is_sphere_name(name: &str) -> bool {
    let number = name.strip_prefix(['I', 'i', 'h']).unwrap_or("");
    !number.is_empty() && number.bytes().all(|b| b.is_ascii_digit())
}

/// Whether `name` is one that the readers look for, and that has a unit.
pub(in crate::io) fn is_quantity_name(name: &str) -> bool {
    const OTHERS: Field = Field(
        "bandwidth width hrss snr theta phi psi phase ra dec amplitude asd psd current t0 x0 epoch \
         dt dx delta_t time_step fs rate sample_rate sampling_rate sampling_frequency utc date",
    );
    #[rustfmt::skip]
    const FIELDS: [Field; 10] = [
        Field::TIME, Field::FREQUENCY, Field::START, Field::END, Field::DURATION, Field::DISTANCE,
        Field("strain"), Field::PLUS, Field::CROSS, OTHERS,
    ];
    FIELDS.iter().any(|field| field.is(name)) || is_sphere_name(name)
}

/// The name and unit in astropy's description of a column, `- {name: width, unit: ms, ...}`.
pub(in crate::io) fn astropy_column(line: &str) -> Option<(&str, &str)> {
    let entries = line.split_once("- {")?.1.trim_end().strip_suffix('}')?;
    let value = |key| {
        let mut entries = entries.split(", ");
        let value = entries.find_map(|entry| entry.strip_prefix(key))?;
        Some(value.trim_matches(['\'', '"']))
    };
    value("name: ").zip(value("unit: "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headings_are_split_only_where_they_hold_a_unit() {
        for (heading, name, unit) in [
            ("width (ms)", "width", "ms"),
            ("Width[ms]", "Width", "ms"),
            ("width_ms", "width", "ms"),
            ("width in ms", "width", "ms"),
            ("width/furlong", "width", "furlong"),
            ("gps_time_s", "gps_time", "s"),
            ("ASD (1/sqrt(Hz))", "ASD", "1/sqrt(Hz)"),
            ("ASD 1/sqrt(Hz)", "ASD", "1/sqrt(Hz)"),
            ("strain/sqrt(Hz)", "strain", "/sqrt(Hz)"),
            ("elapsed_ms", "elapsed", "ms"),
            ("time [ms] since start", "time", "ms"),
            ("bath [K]", "bath", "K"),
            ("time after bounce in ms", "time after bounce", "ms"),
            ("hplus_eq_cm", "hplus_eq", "cm"),
            ("distance_kpc", "distance", "kpc"),
        ] {
            assert_eq!(split_heading(heading), (name, unit));
        }
        for name in [
            "Channel A",
            "dt 5 ms",
            "sampled at 8 kHz",
            "H1/strain",
            "x[1]",
            "h(t)",
            "I0_1",
            "H1:PEM_A",
            "start_time",
            "hplus_10kpc",
            "strain (10 kpc)",
        ] {
            assert_eq!(split_heading(name), (name, ""));
        }
    }
}
