//! How far the search sees, and the limits on rates that follow (Sutton, arXiv:1304.0210).

use std::f64::consts::PI;

use super::Totals;
use super::selections::{Ranking, Selection};
use super::sensitivity::{Fit, Fits, LEVELS, with_error};
use crate::Result;
use crate::campaign::config::Reach;
use crate::campaign::curve::Curve;
use crate::campaign::tables::{self, column::*};
use crate::statistics::chi_squared_quantile;

/// GM/c of the Sun, in m²/s.
const SUN: f64 = 1.327_124_400_18e20 / 299_792_458.0;
const MPC_M: f64 = 3.085_677_581_491_367e22;
/// A ladder must go so low that at most this share is found, or its range would lack the far sources.
const FAINTEST: f64 = 0.1;

/// The 90% upper limit on the rate of bursts that are always found. Any event may have been one.
pub(super) fn loud_rate_limit_per_year(reach: &Reach) -> f64 {
    0.5 * chi_squared_quantile(0.1, 2.0 * f64::from(reach.events + 1)) / reach.observed_years
}

/// The distance times the hrss, for a source that radiates `energy` suns evenly in all directions:
/// E = π²c³ D² f² hrss² / G.
fn distance_times_hrss_mpc(energy: f64, frequency_hz: f64) -> f64 {
    (SUN * energy).sqrt() / (PI * frequency_hz * MPC_M)
}

/// The share that is found of the sources in a ball at whose edge they have the hrss `edge`.
fn share_of_ball(curve: Curve, edge: f64) -> f64 {
    let steps = 400;
    let shell = |step: u32| {
        let radius = (f64::from(step) + 0.5) / f64::from(steps);
        3.0 * radius * radius * curve.efficiency(edge / radius) / f64::from(steps)
    };
    (0..steps).map(shell).sum()
}

/// Drafts `reach.csv`, and returns warnings.
pub(super) fn write<'a>(totals: &Totals, fits: &'a Fits<'a>) -> Result<Vec<String>> {
    let reach = &totals.config.reach;
    let chosen = |selection: &Selection| match selection {
        Selection::AtRate(cut) => {
            cut.ranking == Ranking::Statistic && Some(cut.rate_hz) == reach.false_alarm_rate
        }
        other => matches!(other, Selection::Accepted) && reach.false_alarm_rate.is_none(),
    };
    let mut rows = Vec::new();
    for fit in fits.fits.iter().filter(|fit| chosen(fit.selection)) {
        let each_hz = &totals.rms_frequencies_hz[fit.first_point];
        let squares: f64 = each_hz.iter().map(|hz| hz * hz).sum();
        rows.extend((!each_hz.is_empty()).then(|| (fit, (squares / each_hz.len() as f64).sqrt())));
    }

    let fills_volume = |fit: &Fit| totals.population(fit.first_point).fills_volume();
    let at_one_mpc = |frequency_hz: f64| distance_times_hrss_mpc(reach.energy, frequency_hz);
    // A volume's ladder is that of its edge, which no source has.
    let hrss = |fit: &Fit, level| {
        if fills_volume(fit) {
            [f64::NAN; 2]
        } else {
            fit.point(level)
        }
    };
    // The radius of a ball that holds as many sources as are found.
    let range = |&(fit, frequency_hz): &(&Fit, f64)| {
        let faintest = fit
            .rungs
            .iter()
            .min_by(|a, b| a.amplitude.total_cmp(&b.amplitude));
        let Some(rung) = faintest.filter(|rung| rung.passed <= FAINTEST * rung.trials) else {
            return [f64::NAN; 2];
        };
        let (edge_mpc, share) = (
            at_one_mpc(frequency_hz) / rung.amplitude,
            rung.passed / rung.trials,
        );
        match fills_volume(fit) {
            true if share == 0.0 => [f64::NAN; 2],
            true => [1.0, ((1.0 - share) / rung.passed).sqrt() / 3.0]
                .map(|x| x * edge_mpc * share.cbrt()),
            false if fit.amplitude(LEVELS[0], 0).is_nan() => [f64::NAN; 2],
            false => with_error(|replica| {
                edge_mpc * share_of_ball(fit.curves[replica], rung.amplitude).cbrt()
            }),
        }
    };
    let columns = (fits.columns::<f64>(METHOD))
        .number(FALSE_ALARM_RATE, |_| reach.false_alarm_rate)
        .measured(HRSS_50, move |row| hrss(row.0, LEVELS[0]))
        .measured(HRSS_90, move |row| hrss(row.0, LEVELS[1]))
        .number("rms_frequency", |row| row.1)
        .number(ENERGY, |_| reach.energy)
        .number("distance_50_mpc", move |row| {
            at_one_mpc(row.1) / hrss(row.0, LEVELS[0])[0]
        })
        .measured(RANGE, range)
        .number("observed_years", |_| reach.observed_years)
        .count("events", |_| reach.events as usize)
        .number(RATE_DENSITY_LIMIT, move |row| {
            loud_rate_limit_per_year(reach) / (4.0 / 3.0 * PI * range(row)[0].powi(3))
        });
    totals.write(tables::REACH, &totals.with_noise(columns), rows)?;

    let methods = totals.config.methods.iter().zip(&totals.selections);
    let lacking = methods.filter(|(_, selections)| !selections.iter().any(chosen));
    let warning = |(method, _): (&crate::Method, _)| {
        format!(
            "the background cannot measure the chosen false-alarm rate, so reach.csv lacks the {} \
             method; give more background or a lowest_false_alarm_rate for a low rate, or a larger floor_margin for a high one",
            method.name()
        )
    };
    Ok(lacking.map(warning).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// In SI units: G = 6.6743e-11, and M☉c² = 1.787e47 J.
    #[test]
    fn the_distance_gives_the_energy_back() {
        let (hrss, frequency_hz) = (1e-22, 153.0);
        let distance_m = distance_times_hrss_mpc(1e-8, frequency_hz) / hrss * 3.0857e22;
        let joules = 2.997_924_58e8_f64.powi(3) / 6.6743e-11
            * (PI * distance_m * frequency_hz * hrss).powi(2);
        assert!((joules / 1.787e39 - 1.0).abs() < 1e-3, "{joules}");
    }

    #[test]
    fn limits_are_poissons() {
        for (events, mean) in [(0, 2.303), (1, 3.890), (3, 6.681)] {
            let reach = Reach {
                events,
                observed_years: 0.5,
                ..Reach::default()
            };
            assert!((loud_rate_limit_per_year(&reach) - 2.0 * mean).abs() < 2e-3);
        }
    }
}
