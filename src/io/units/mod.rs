//! Units as files spell them.

mod names;

use super::field::plain_name;
pub(super) use names::{
    astropy_column, is_quantity_name, is_sphere_name, is_time_name, split_heading,
};

pub(crate) const KILOPARSEC_M: f64 = 3.085_677_581_491_367e19;

/// What a unit measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quantity {
    Time,
    Frequency,
    Angle,
    Current,
    Voltage,
    Length,
    Force,
    /// Strain, counts, or a ratio.
    Number,
    /// Strain in Hz^-1/2, which is also the unit of hrss.
    AmplitudeDensity,
    PowerDensity,
}

impl Quantity {
    /// The unit that values are converted to.
    pub(crate) fn base_unit(self) -> &'static str {
        match self {
            Self::Time => "s",
            Self::Frequency => "Hz",
            Self::Angle => "rad",
            Self::Current => "A",
            Self::Voltage => "V",
            Self::Length => "m",
            Self::Force => "N",
            Self::Number => "1",
            Self::AmplitudeDensity => "1/sqrt(Hz)",
            Self::PowerDensity => "1/Hz",
        }
    }

    /// The remedy for a unit that does not measure this.
    pub(super) fn remedy(self) -> &'static str {
        match self {
            Self::Time => "Give times in s, ms, us, ns, min or hours",
            Self::Frequency => "Give frequencies in Hz, kHz or MHz",
            Self::Angle => "Give angles in rad or deg",
            Self::AmplitudeDensity => {
                "Give an amplitude in 1/sqrt(Hz); take the square root of a power density"
            }
            Self::Length => "Give lengths in cm, m, pc, kpc or Mpc",
            Self::Force => "Give forces in N, nN or pN",
            Self::Number => "Give plain numbers, without a unit",
            _ => "Give an SI unit, such as nA or mV",
        }
    }
}

/// `factor` × 10^`exponent` base units.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Unit {
    pub quantity: Quantity,
    factor: f64,
    exponent: i32,
}

#[rustfmt::skip]
const PREFIXES: [(&str, &str, i32); 10] = [
    ("a", "atto", -18), ("f", "femto", -15), ("p", "pico", -12), ("n", "nano", -9),
    ("u", "micro", -6), ("m", "milli", -3), ("c", "centi", -2), ("k", "kilo", 3),
    ("M", "mega", 6), ("G", "giga", 9),
];

impl Unit {
    /// `None` for a unit that is not known.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let text = (without_brackets(text).replace(['µ', 'μ'], "u")).replace('\u{2212}', "-");
        let (factor, exponent, name) = leading_factor(&text).unwrap_or((1.0, 0, &text));
        let unit = match name {
            "" if text.is_empty() => None,
            "" => Some(Self::of(Quantity::Number, 1.0)),
            _ => (Self::plain(name).or_else(|| Self::prefixed(name))).or_else(|| density(name)),
        }?;
        Some(Self {
            factor: factor * unit.factor,
            exponent: exponent + unit.exponent,
            ..unit
        })
    }

    fn of(quantity: Quantity, factor: f64) -> Self {
        Self {
            quantity,
            factor,
            exponent: 0,
        }
    }

    /// The units that take no prefix.
    fn plain(name: &str) -> Option<Self> {
        use Quantity::{Angle, Length, Number, Time};
        const DEGREE: f64 = std::f64::consts::PI / 180.0;
        let name = plain_name(name);
        let name = name.trim_end_matches('.');
        let (quantity, factor) = match name.strip_suffix('s').unwrap_or(name) {
            _ if name == "gps" => (Time, 1.0),
            "utc" | "gps" | "gpssec" | "gpssecond" => (Time, 1.0),
            "min" | "minute" => (Time, 60.0),
            "hr" | "hour" => (Time, 3600.0),
            "day" => (Time, 86_400.0),
            "deg" | "degree" | "°" => (Angle, DEGREE),
            "arcmin" => (Angle, DEGREE / 60.0),
            "arcsec" => (Angle, DEGREE / 3600.0),
            "hourangle" => (Angle, DEGREE * 15.0),
            _ if matches!(name, "dimensionless" | "unitless" | "h" | "m/m") => (Number, 1.0),
            "strain" | "count" | "ct" | "cnt" | "adccount" | "adc" | "adu" | "lsb" => (Number, 1.0),
            "pc" | "parsec" => (Length, 1e-3 * KILOPARSEC_M),
            "kpc" | "kiloparsec" => (Length, KILOPARSEC_M),
            "mpc" | "megaparsec" => (Length, 1e3 * KILOPARSEC_M),
            "%" | "percent" => (Number, 0.01),
            _ => return None,
        };
        Some(Self::of(quantity, factor))
    }

    fn prefixed(name: &str) -> Option<Self> {
        let base = |name: &str| match (name, &*name.to_lowercase()) {
            (_, "s" | "sec" | "secs" | "second" | "seconds") => Some(Quantity::Time),
            (_, "hz" | "hertz" | "1/s" | "s^-1") => Some(Quantity::Frequency),
            (_, "rad" | "radian" | "radians") => Some(Quantity::Angle),
            ("A", _) | (_, "amp" | "amps" | "ampere" | "amperes") => Some(Quantity::Current),
            ("N", _) | (_, "newton" | "newtons") => Some(Quantity::Force),
            ("V", _) | (_, "volt" | "volts") => Some(Quantity::Voltage),
            ("m", _) | (_, "meter" | "meters" | "metre" | "metres") => Some(Quantity::Length),
            _ => None,
        };
        let lower = name.to_lowercase();
        // Where letter case was lost, a prefix counts only if it cannot be another one.
        let name = match (name, &*lower) {
            ("mhz" | "MHZ", _) => return None,
            (_, "ms" | "msec" | "us" | "usec" | "ns" | "nsec" | "khz") => &lower,
            _ => name,
        };
        let with_prefix = PREFIXES.iter().find_map(|&(symbol, word, exponent)| {
            let spelled = lower.strip_prefix(word).and_then(base);
            Some((
                spelled.or_else(|| base(name.strip_prefix(symbol)?))?,
                exponent,
            ))
        });
        let (quantity, exponent) = base(name).map(|quantity| (quantity, 0)).or(with_prefix)?;
        Some(Self {
            exponent,
            ..Self::of(quantity, 1.0)
        })
    }

    /// `value` in base units. A prefix moves the decimal point, so 2.825 kHz is exactly 2825 Hz.
    pub(crate) fn convert(self, value: f64) -> f64 {
        let shifted = || {
            let text = format!("{value:e}");
            let (digits, exponent) = text.split_once('e')?;
            let exponent = exponent.parse::<i32>().ok()? + self.exponent;
            format!("{digits}e{exponent}").parse().ok()
        };
        match self.exponent {
            0 => value * self.factor,
            _ => shifted().unwrap_or(value) * self.factor,
        }
    }

    pub(crate) fn is_base(self) -> bool {
        (self.factor, self.exponent) == (1.0, 0)
    }

    /// Whether values in this unit can stand for `quantity`.
    pub(super) fn measures(self, quantity: Quantity) -> bool {
        // Noise curves and hrss are often labelled as strain.
        self.quantity == quantity
            || (self.quantity, quantity) == (Quantity::Number, Quantity::AmplitudeDensity)
    }
}

/// The factor and exponent at the start of `1e-21 strain` or `x10^-9 A`, and the rest.
fn leading_factor(text: &str) -> Option<(f64, i32, &str)> {
    let text = text.trim_start_matches(['x', '×']).trim_start();
    let power = ["10^", "10**", "1x10^"].map(|ten| text.strip_prefix(ten));
    let power = power.into_iter().flatten().next();
    let text = power.unwrap_or(text);
    let end = text.find(|c: char| !c.is_ascii_digit() && !".eE+-{}".contains(c));
    let (number, rest) = text.split_at(end.unwrap_or(text.len()));
    let (factor, exponent) = match (power, number.split_once(['e', 'E'])) {
        (Some(_), _) => ("1", number.trim_matches(['{', '}'])),
        // The 1 of `1/s` belongs to the unit.
        (None, None) if number == "1" && !rest.is_empty() => return None,
        (None, parts) => parts.unwrap_or((number, "0")),
    };
    let factor = factor.parse().ok().filter(|&factor| factor > 0.0)?;
    let exponent = exponent.parse::<i8>().ok()?;
    Some((factor, exponent.into(), rest.trim_start_matches([' ', '*'])))
}

/// Strain over the root of a hertz, or its square, however it is typeset.
fn density(name: &str) -> Option<Unit> {
    let mut form = name.to_lowercase();
    for (typeset, typed) in [
        ("√", "sqrt"),
        ("⁻", "-"),
        ("½", "1/2"),
        ("¹", "1"),
        ("²", "2"),
    ] {
        form = form.replace(typeset, typed);
    }
    form.retain(|c| !" ()[]{}^*·\\$".contains(c));
    let form = form.replace("0.5", "1/2").replace("per", "/");
    let form = form.replace("h/", "/");
    let numerators = ["strain2", "strain", "h2", "1"].map(|top| form.strip_prefix(top));
    let quantity = match numerators.into_iter().flatten().next().unwrap_or(&form) {
        "/sqrthz" | "/rthz" | "/roothz" | "/hz1/2" | "hz-1/2" | "s1/2" | "sqrts" => {
            Quantity::AmplitudeDensity
        }
        "/hz" | "hz-1" => Quantity::PowerDensity,
        _ => return None,
    };
    Some(Unit::of(quantity, 1.0))
}

/// Whether `text` stands where a unit could, and says that there is none.
pub(super) fn is_unstated(text: &str) -> bool {
    let text = without_brackets(text).to_lowercase();
    [
        "",
        "-",
        "--",
        "none",
        "n/a",
        "undef",
        "undefined",
        "unknown",
    ]
    .contains(&&*text)
}

/// The name before the brackets that end `text`, and what they hold.
pub(super) fn split_brackets(text: &str) -> Option<(&str, &str)> {
    let (open, close) = [('(', ')'), ('[', ']')]
        .into_iter()
        .find(|&(_, close)| text.ends_with(close))?;
    let mut depth = 0;
    let start = text.rfind(|c| {
        depth += i32::from(c == close) - i32::from(c == open);
        depth == 0
    })?;
    Some((text[..start].trim(), text[start + 1..text.len() - 1].trim()))
}

fn without_brackets(text: &str) -> &str {
    match split_brackets(text.trim()) {
        Some(("", inside)) => inside,
        _ => text.trim(),
    }
}

#[cfg(test)]
mod tests {
    use super::Quantity::*;
    use super::*;

    #[test]
    fn spellings_and_prefixes_are_converted_exactly() {
        for (spellings, quantity, value, expected) in [
            ("s|sec|Seconds|[s]|(GPS)|GPS seconds|S", Time, 5.0, 5.0),
            ("ms|msec|milliseconds|( ms )|MS|1e-3 s", Time, 5.0, 0.005),
            ("us|µs|μs|microsecond", Time, 125.0, 0.000_125),
            ("min|minutes", Time, 2.0, 120.0),
            ("kHz|KHZ|kilohertz|10^3 Hz", Frequency, 2.825, 2825.0),
            ("mHz", Frequency, 3.0, 0.003),
            ("MHz", Frequency, 3.0, 3e6),
            ("deg|Degrees|°", Angle, 180.0, std::f64::consts::PI),
            ("mrad", Angle, 1.0, 0.001),
            (
                "nA|nanoamperes|1e-09 A|x10**-9 A",
                Current,
                0.1257,
                1.257e-10,
            ),
            ("mV", Voltage, 7.0, 0.007),
            ("strain|Counts.|ct|1|dimensionless", Number, 3.0, 3.0),
            ("1e-21|10^-21 strain|1E-21*strain", Number, 3.0, 3e-21),
            (
                "Hz^-1/2|1/sqrt(Hz)|[1/√Hz]|strain/rtHz|1 / Hz(1/2)|Hz**-0.5|Hz^{-1/2}|\
                 strain s^1/2|Hz⁻½|strain per root Hz|h/sqrt(Hz)",
                AmplitudeDensity,
                2.0,
                2.0,
            ),
            ("1e-23/sqrt(Hz)|1e-23 Hz^-1/2", AmplitudeDensity, 2.0, 2e-23),
            ("1/Hz|strain^2/Hz|Hz^-1", PowerDensity, 2.0, 2.0),
        ] {
            for text in spellings.split('|') {
                let found = Unit::parse(text).map(|unit| (unit.quantity, unit.convert(value)));
                assert_eq!(found, Some((quantity, expected)), "{text}");
            }
        }
        for text in "|mhz|NA|Pa|rad/s|m/sqrt(Hz)|1/sqrt(kHz)|sqrt(Hz)|K|0|-1|furlong".split('|') {
            assert_eq!(Unit::parse(text), None, "{text}");
        }
    }
}
