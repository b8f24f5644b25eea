//! Numbers and names as a reader sees them.

use crate::time::YEAR_S;

/// `text` as the content of an HTML or SVG element, or of a quoted attribute.
pub(super) fn escape(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            '\'' => out.push_str("&#39;"),
            // XML has no way to write most of these, so a saved plot would not open.
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => out.push(char::REPLACEMENT_CHARACTER),
            other => out.push(other),
        }
    }
    out
}

/// `value` with this many `decimals`, and a true minus sign. Empty for NaN.
pub(super) fn fixed(value: f64, decimals: usize) -> String {
    if value.is_nan() {
        return String::new();
    }
    let digits = format!("{:.decimals$}", value.abs());
    match value < 0.0 && digits.contains(|c| !matches!(c, '0' | '.')) {
        true => format!("−{digits}"),
        false => digits,
    }
}

/// `value` to three significant digits or to the nearest whole number, with a power of ten if it is
/// very large or small. Empty for NaN.
pub(super) fn number(value: f64) -> String {
    let scientific = format!("{value:.2e}");
    let Some((mantissa, exponent)) = scientific.split_once('e').filter(|_| value != 0.0) else {
        return fixed(value, 0);
    };
    if let Ok(exponent @ -3..6) = exponent.parse::<i32>() {
        return fixed(value, (2 - exponent).max(0) as usize);
    }
    let raise = |c: char| c.to_digit(10).map_or('⁻', |digit| RAISED[digit as usize]);
    let raised: String = exponent.chars().map(raise).collect();
    format!("{}×10{raised}", mantissa.replace('-', "−"))
}

const RAISED: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];

/// The name and length in seconds of the unit that suits `seconds`.
pub(super) fn time_unit(seconds: f64) -> (&'static str, f64) {
    match seconds {
        ..3600.0 => ("s", 1.0),
        ..259_200.0 => ("h", 3600.0),
        ..YEAR_S => ("days", 86_400.0),
        _ => ("years", YEAR_S),
    }
}

/// `seconds` with a unit that suits them.
pub(super) fn duration(seconds: f64) -> String {
    let (name, unit_s) = time_unit(seconds);
    format!("{} {name}", number(seconds / unit_s))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_digits_across_every_boundary() {
        for (value, expected) in [
            (0.0, "0"),
            (9.996, "10.0"),
            (2824.93, "2825"),
            (-0.001234, "−0.00123"),
            (9.677e-21, "9.68×10⁻²¹"),
            (-1.5e6, "−1.50×10⁶"),
            (f64::NAN, ""),
        ] {
            assert_eq!(number(value), expected);
        }
        assert_eq!(fixed(-0.001, 1), "0.0");
    }
}
