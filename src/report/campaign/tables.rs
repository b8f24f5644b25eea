//! The methods side by side, in numbers.

use super::Results;
use super::curves::amplitude_name;
use crate::Result;
use crate::campaign::tables::{self as file, column};
use crate::report::group::Group;
use crate::report::page::{Page, TableEntry};
use crate::report::text::{fixed, number};
use crate::store::table::{ERROR, HIGH, LOW, Row};

const MAX_ROWS: usize = 200;

/// How a cell is made from the column with this name.
#[derive(Clone, Copy)]
enum Source<'a> {
    Text(&'a str),
    Number(&'static str),
    Count(&'static str),
    /// With its standard error, from the column that ends in `_error`.
    Measured(&'static str),
    /// With its interval, from the columns that end in `_low` and `_high`.
    Share(&'static str),
    Ladder,
}

impl Source<'_> {
    fn cell(self, row: &Row) -> Result<TableEntry> {
        let beside = |name: &str, ending: &str| row.number(&format!("{name}{ending}"));
        Ok(match self {
            Self::Text(name) => TableEntry::text(row.text(name)?),
            Self::Number(name) => TableEntry::number(row.number(name)?),
            Self::Count(name) => TableEntry::fixed(row.number(name)?, 0),
            Self::Ladder => TableEntry::text(amplitude_name(row)?),
            Self::Measured(name) => match (row.number(name)?, beside(name, ERROR)?) {
                (value, error) if error.is_nan() => TableEntry::number(value),
                (value, error) => TableEntry::keyed(&with_error(value, error), value),
            },
            Self::Share(name) => {
                let (share, low, high) =
                    (row.number(name)?, beside(name, LOW)?, beside(name, HIGH)?);
                TableEntry::keyed(&format!("{share:.3} ({low:.3} to {high:.3})"), share)
            }
        })
    }
}

/// The error goes to the last digit of the value, which gets more digits if that would make it zero.
fn with_error(value: f64, error: f64) -> String {
    let text = number(value);
    let (digits, power) = text.split_at(text.find('×').unwrap_or(text.len()));
    let unit = match digits.parse::<f64>() {
        Ok(mantissa) if !power.is_empty() => 10_f64.powf((value / mantissa).log10().round()),
        _ => 1.0,
    };
    let usual = digits
        .split_once('.')
        .map_or(0, |(_, decimals)| decimals.len());
    let shows = |&decimals: &usize| error / unit * 10_f64.powi(decimals as i32) > 0.5;
    let decimals = (usual..usual + 4).find(shows).unwrap_or(usual);
    let both = format!(
        "{} ± {:.decimals$}",
        fixed(value / unit, decimals),
        error / unit
    );
    match power {
        "" => both,
        _ => format!("({both}){power}"),
    }
}

fn table(
    (page, results): (&mut Page, &Results),
    file: &str,
    about: &str,
    group: &Group,
    columns: &[(&str, Source)],
) -> Result<()> {
    if group.rows.is_empty() {
        return Ok(());
    }
    page.paragraph(about);
    if group.rows.len() > MAX_ROWS {
        page.paragraph(&format!(
            "These are the first {MAX_ROWS} rows; {file} has all."
        ));
    }
    let scanned = results.scanned().map(|key| (key, Source::Text(key)));
    let columns: Vec<_> = scanned.chain(columns.iter().copied()).collect();
    let cells = |row| {
        columns
            .iter()
            .map(|&(heading, source)| Ok((heading, source.cell(row)?)))
            .collect()
    };
    page.table(
        file.trim_end_matches(".csv"),
        &group
            .rows
            .iter()
            .take(MAX_ROWS)
            .map(cells)
            .collect::<Result<Vec<_>>>()?,
    );
    Ok(())
}

pub(super) fn write(results: &Results, page: &mut Page) -> Result<()> {
    use Source::{Count, Ladder, Measured, Number, Share, Text};
    page.heading("The methods side by side");
    table(
        (page, results),
        file::SENSITIVITY,
        "The amplitudes at which each method accepts 50% and 90% of the waves, at its own threshold. \
         There is no figure where the injections do not reach that efficiency from both sides.",
        &results
            .of_populations(file::SENSITIVITY)?
            .only(column::STAGE, column::ACCEPTED)?,
        &[
            ("Population", Text(column::POPULATION)),
            ("Method", Text(column::METHOD)),
            ("Amplitude as", Ladder),
            ("50%", Measured(column::AMPLITUDE_50)),
            ("90%", Measured(column::AMPLITUDE_90)),
        ],
    )?;
    // Release 0.1.0 wrote no such table.
    if results.has_reach {
        table(
            (page, results),
            file::REACH,
            "How far each method sees a source that radiates this energy evenly in all directions. The \
             range is the radius of a ball that holds as many sources as are found.",
            &results.of_populations(file::REACH)?,
            &[
                ("Population", Text(column::POPULATION)),
                ("Method", Text(column::METHOD)),
                ("False-alarm rate (Hz)", Number(column::FALSE_ALARM_RATE)),
                ("hrss at 50% (1/√Hz)", Measured(column::HRSS_50)),
                ("hrss at 90% (1/√Hz)", Measured(column::HRSS_90)),
                ("Energy (M☉c²)", Number(column::ENERGY)),
                ("Range (Mpc)", Measured(column::RANGE)),
                (
                    "90% limit on the rate (1/Mpc³/year)",
                    Number(column::RATE_DENSITY_LIMIT),
                ),
            ],
        )?;
    }
    table(
        (page, results),
        file::COMPARISON,
        "The amplitude that the full-sky method needs over what another needs, at equal false-alarm \
         rates. Below 1, the full-sky method is the more sensitive.",
        &results
            .of_populations(file::COMPARISON)?
            .only(column::RANKING, column::STATISTIC)?,
        &[
            ("Population", Text(column::POPULATION)),
            ("Against", Text(column::AGAINST)),
            ("False-alarm rate (Hz)", Number(column::FALSE_ALARM_RATE)),
            ("Ratio at 50%", Measured(column::RATIO_50)),
            ("Ratio at 90%", Measured(column::RATIO_90)),
        ],
    )?;
    table(
        (page, results),
        file::GLITCH_REJECTION,
        "The share of glitches that pass each test alone, at the strictest cut that keeps 90% of the \
         waves, with its 95% interval. A test that cannot keep so many has no row.",
        &results.read(file::GLITCH_REJECTION, &[column::WAVES, column::GLITCHES])?,
        &[
            ("Waves", Text(column::WAVES)),
            ("Glitches", Text(column::GLITCHES)),
            ("Amplitude as", Ladder),
            ("Amplitude", Number(column::AMPLITUDE)),
            ("Method", Text(column::METHOD)),
            ("Test", Text(column::TEST)),
            ("Cut", Number(column::CUT)),
            ("Glitches kept", Share(column::GLITCH_EFFICIENCY)),
        ],
    )?;
    table(
        (page, results),
        file::COST,
        "The cost, in all and for each injection or second of background. The shared part is the \
         work that no one method causes, such as making the data.",
        &results.read(file::COST, &[])?,
        &[
            ("Method", Text(column::METHOD)),
            ("Task", Text(column::TASK)),
            ("Injections", Count(column::TRIALS)),
            ("Searched (s)", Count(column::SEARCHED_S)),
            ("CPU time (s)", Number(column::CPU_S)),
            ("CPU time for each (s)", Measured(column::CPU_S_EACH)),
        ],
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_shares_the_digits_and_the_power_of_its_value() {
        assert_eq!(with_error(7.256, 0.083), "7.26 ± 0.08");
        assert_eq!(with_error(1.0042, 0.0039), "1.004 ± 0.004");
        assert_eq!(with_error(1.0, 0.0), "1.00 ± 0.00");
        assert_eq!(with_error(1.384e-21, 4.1e-23), "(1.38 ± 0.04)×10⁻²¹");
        assert_eq!(with_error(9.999e-22, 2e-22), "(1.00 ± 0.20)×10⁻²¹");
    }
}
