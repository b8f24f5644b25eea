//! How a run's events compare with what noise gives.

use std::collections::BTreeMap;
use std::path::Path;

use statrs::distribution::{DiscreteCDF, Poisson};

use super::Search;
use super::catalogue::{Candidate, Catalogue};
use super::overview::STATISTIC;
use crate::Result;
use crate::report::group::Group;
use crate::report::page::{Page, TableEntry};
use crate::report::plot::{Axis, Chart, Point, Series, Style, Svg};
use crate::report::text::{duration, number};
use crate::search::stored::record::BackgroundSource;
use crate::search::table::{LIMITS, SLIDES, WINDOW, column};
use crate::store::table::{Row, rows};
use crate::time::YEAR_S;

/// Background events are counted in bins of this relative width.
const BIN_WIDTH: f64 = 0.002;
/// The chance that a Gaussian value lies more than one, two and three standard deviations low.
const TAILS: [f64; 3] = [0.158_655, 0.022_750, 0.001_350];
const BAND_POINTS: u32 = 400;

pub(super) fn write(
    dir: &Path,
    search: &Search,
    catalogue: &Catalogue,
    page: &mut Page,
) -> Result<()> {
    if search.outcome.background.is_some() {
        page.heading("Background");
    }
    write_slides(dir, search, catalogue, page)?;
    if let Some(svg) = count_against_rate(&catalogue.rates_hz, search.outcome.analysed_s) {
        page.figure(
            "inverse-false-alarm-rate",
            svg,
            "The accepted events that are at least so rare, and what noise alone would give, with \
             Poisson bands of 1, 2 and 3σ. The count levels off on the left, at the threshold.",
        );
    }
    Ok(())
}

fn write_slides(dir: &Path, search: &Search, catalogue: &Catalogue, page: &mut Page) -> Result<()> {
    let Some(BackgroundSource::Slides {
        duration_s,
        detectors,
    }) = &search.outcome.background
    else {
        return Ok(());
    };
    // The rate over the whole run: each set of detectors counts by its share of the time.
    let searched_s: f64 = detectors.values().map(|time| time.searched_s).sum();
    let rate_hz = |row: &Row| match row
        .text(column::DETECTORS)
        .ok()
        .and_then(|d| detectors.get(d))
    {
        Some(time) => Ok(row.parse::<f64>(column::RATE)? * time.searched_s / searched_s),
        None => Ok(duration_s.recip()),
    };
    let (points, count) = background_rates(&dir.join(SLIDES), rate_hz)?;
    let summary = format!(
        "In {} of time slides, the number of noise events that pass the vetoes is {count}.",
        duration(*duration_s)
    );
    if count == 0 {
        page.paragraph(&format!(
            "{summary} Confident events are left out of the slides."
        ));
        return Ok(());
    }
    let rank = |(event, rank): (&Candidate, u32)| {
        [event.statistic, f64::from(rank) / search.outcome.analysed_s]
    };
    let found = catalogue.accepted.iter().zip(1..).map(rank).collect();
    let series = vec![
        Series::line("Time slides", Style::BLACK, points),
        Series::dots("Accepted events", Style::nth(0), found),
        Series::level("One in all slides", duration_s.recip()),
    ];
    let chart = Chart::new(
        Axis::log(STATISTIC),
        Axis::log("Rate at or above the statistic (Hz)"),
        series,
    );
    page.figure("background", chart.draw(), &summary);
    Ok(())
}

/// The staircase of the rate at or above each statistic, and the number of events.
fn background_rates(
    path: &Path,
    rate_hz: impl Fn(&Row) -> Result<f64>,
) -> Result<(Vec<Point>, u64)> {
    let (mut bins, mut count) = (BTreeMap::<i32, f64>::new(), 0);
    for row in rows(path)? {
        let row = row?;
        let bin = (row.parse::<f64>(column::STATISTIC)?.ln() / BIN_WIDTH).round();
        *bins.entry(bin as i32).or_default() += rate_hz(&row)?;
        count += 1;
    }
    let (mut points, mut louder_hz) = (Vec::new(), 0.0);
    for (bin, own_hz) in bins.into_iter().rev() {
        let statistic = (f64::from(bin) * BIN_WIDTH).exp();
        points.extend([louder_hz, louder_hz + own_hz].map(|hz| [statistic, hz]));
        louder_hz += own_hz;
    }
    Ok((points, count))
}

/// `None` without a rate. `rates_hz` rise.
fn count_against_rate(rates_hz: &[f64], analysed_s: f64) -> Option<Svg> {
    let years = |rate_hz: &f64| (rate_hz * YEAR_S).recip();
    let analysed_years = analysed_s / YEAR_S;
    let shortest = 0.5 * years(rates_hz.last()?).min(analysed_years);
    let longest = 3.0 * years(rates_hz.first()?).max(analysed_years);
    let place =
        |k: u32| shortest * (longest / shortest).powf(f64::from(k) / f64::from(BAND_POINTS));
    let expected: Vec<Point> = (0..=BAND_POINTS)
        .map(place)
        .map(|x| [x, analysed_years / x])
        .collect();
    let mut series = Vec::new();
    for (label, tail) in ["Noise alone", "", ""].into_iter().zip(TAILS) {
        let band = expected.iter().map(|&[_, mean]| poisson_band(mean, tail));
        series.push(Series::line(label, Style::GUIDE, expected.clone()).spread(band.collect()));
    }
    let counts = || (1_u32..).map(f64::from).zip(rates_hz);
    let corners = counts().flat_map(|(count, hz)| [[years(hz), count - 1.0], [years(hz), count]]);
    let found = rates_hz.len() as f64;
    series.push(Series::line(
        "Accepted events",
        Style::nth(0),
        corners.chain([[shortest, found]]).collect(),
    ));
    let rarest = counts().take(30).map(|(count, hz)| [years(hz), count]);
    series.push(Series::dots("", Style::nth(0), rarest.collect()));
    let x = Axis::log("Inverse false-alarm rate (years)").between(shortest, longest);
    let y = Axis::log("Events").between(0.3, 3.0 * found.max(expected[0][1]).max(3.0));
    Some(Chart::new(x, y, series).draw())
}

/// The counts that leave at most the chance `tail` on each side.
fn poisson_band(mean: f64, tail: f64) -> [f64; 2] {
    let quantile = |share: f64| {
        let counts = Poisson::new(mean).ok()?;
        let least = (mean - 5.0 * mean.sqrt()).max(0.0) as u64;
        (least..).find(|&count| counts.cdf(count) >= share)
    };
    [tail, 1.0 - tail].map(|share| quantile(share).map_or(f64::NAN, |count| count as f64))
}

/// What the search says of its window, if it had one.
pub(super) fn write_window(dir: &Path, search: &Search, page: &mut Page) -> Result<()> {
    let Some(window) = search.setup.settings.window else {
        return Ok(());
    };
    page.heading(&format!(
        "The window from GPS {} to {}",
        window.start, window.end
    ));
    for row in Group::read(&dir.join(WINDOW))?.rows {
        page.paragraph(&match row.text(column::TIME)? {
            "" => "It holds no event.".into(),
            time => format!(
                "Its loudest event is at GPS {time}, with SNR {}. Of {} windows outside it, {} hold \
                 one as loud, so p = {}.",
                number(row.number(column::SNR)?),
                row.text(column::OFF_SOURCE_WINDOWS)?,
                row.text(column::LOUDER_WINDOWS)?,
                number(row.number(column::P_VALUE)?)
            ),
        });
    }
    let columns = [
        ("Sine-Gaussian's frequency (Hz)", column::FREQUENCY),
        ("Width (s)", column::WIDTH),
        ("90% upper limit on hrss (1/√Hz)", column::HRSS_90),
    ];
    let cells = |row: &Row| {
        let cell = |(heading, name)| Ok((heading, TableEntry::number(row.number(name)?)));
        columns.into_iter().map(cell).collect()
    };
    let limits = Group::read(&dir.join(LIMITS))?.rows;
    page.table(
        "upper-limits",
        &limits.iter().map(cells).collect::<Result<Vec<_>>>()?,
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From `scipy.stats.poisson.ppf`.
    #[test]
    fn bands_match_scipy() {
        assert_eq!(poisson_band(10.0, TAILS[0]), [7.0, 13.0]);
        assert_eq!(poisson_band(10.0, TAILS[2]), [2.0, 21.0]);
        assert_eq!(poisson_band(0.01, TAILS[2]), [0.0, 1.0]);
    }
}
