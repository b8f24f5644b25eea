//! Finding lines, and notching them in the combinations of channels that carry them.

use std::ops::Range;

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::filter::Filter;
use super::kaiser::Kaiser;
use super::model::{Group, LINE_REACH};
use super::robust::{lower_quartile, median, power_at, running_median, runs};
use super::spectrogram::{Covariance, RANGE_SEGMENTS, Segments, Spectrogram, is_measurable};
use super::target::Target;
use super::{Baseband, NoiseModel};

/// In standard deviations: what a line's peak reaches, and where its skirts end.
const PEAK: f64 = 4.75;
const SKIRT: f64 = 1.3;
/// A line that adds less than this to the power of one channel does not matter.
const WEAKEST: f64 = 0.3;
/// The segments in which lines are sought when the model gives the rest of the noise.
const WATCHED_SEGMENTS: usize = 64;
/// The model's own filter copes with data whose peak is this far above the model's lowest point.
const MODEL_RANGE: f64 = 1e8;

/// The runs of nodes whose whitened power stands clearly above `floor`. A cell has `freedom`
/// degrees of freedom.
pub(super) fn find(covariances: &[Covariance], floor: &[f64], freedom: f64) -> Vec<Range<usize>> {
    let channels = covariances[0].matrix.nrows() as f64;
    let above = |node: usize, deviations: f64, least: f64| {
        let limit = power_at(deviations, freedom * covariances[node].samples.max(1.0));
        covariances[node].power() > floor[node] * limit.max(1.0 + least / channels)
    };
    let mut lines = runs(floor.len(), |node| above(node, SKIRT, 0.25 * WEAKEST));
    lines.retain(|line| line.clone().any(|node| above(node, PEAK, WEAKEST)));
    let widened = |line: Range<usize>| line.start.saturating_sub(1)..floor.len().min(line.end + 1);
    let mut flags = vec![false; floor.len()];
    lines.into_iter().for_each(|l| flags[widened(l)].fill(true));
    runs(flags.len(), |node| flags[node])
}

/// Notches `node`, whose cells have `covariance` after the target and should have `floor`.
///
/// A combination with λ times the floor's power is divided by λ, and not by its root. The filter is
/// the target smoothed with the window that measured the line, so a pure line then keeps less power
/// than the floor, however strong it is, and one that wanders or breathes has room to do so.
pub(super) fn notch(target: &mut Target, node: usize, covariance: &Covariance, floor: f64) {
    let n = covariance.matrix.nrows();
    let scale = covariance.matrix.trace().re.max(f64::MIN_POSITIVE);
    let eigen = covariance.matrix.unscale(scale).symmetric_eigen();
    let strongest = eigen.eigenvalues.max();
    // The largest eigenvalue that chance gives the other channels (the Marchenko-Pastur edge).
    let chance = (1.0 + (n as f64 / covariance.samples.max(1.0)).sqrt()).powi(2);
    let excess = eigen.eigenvalues.map(|value| {
        // Rounding hides whatever lies further below the strongest.
        match value.max(1e-14) * scale / floor {
            power if value == strongest || power > chance => power.max(1.0),
            _ => 1.0,
        }
    });
    let vectors = &eigen.eigenvectors;
    let gains = DMatrix::from_diagonal(&excess.map(|power| C64::from(power.recip())));
    target.matrices[node] = vectors * gains * vectors.adjoint() * &target.matrices[node];
    for (deviations, row) in target.deviations.iter_mut().zip(vectors.row_iter()) {
        let shares = row.iter().zip(&excess).map(|(u, e)| u.norm_sqr() / e);
        deviations[node] *= shares.sum::<f64>().sqrt();
    }
}

/// The model's filter with notches at the lines of `stretches`, or `None` if it needs none.
pub(crate) fn notched_model(model: &NoiseModel, stretches: &[Baseband]) -> Option<Filter> {
    let segments = Segments::new(model.band, stretches)?;
    let each = model.groups.par_iter();
    let targets: Vec<_> = each.map(|group| notched(group, &segments)).collect();
    targets.iter().any(Option::is_some).then(|| {
        let pairs = targets.into_iter().zip(&model.groups);
        let targets = pairs.map(|(target, group)| target.unwrap_or_else(|| group.target()));
        Filter::new(model.band, targets.collect())
    })
}

fn notched(group: &Group, segments: &Segments) -> Option<Target> {
    let cells = |most: usize, window: Kaiser| {
        (segments.thinned(most)).cells(group.member, group.outputs.clone(), window)
    };
    let peak = cells(RANGE_SEGMENTS, Kaiser::DEEPEST).peak;
    if !is_measurable(peak) {
        return None;
    }
    let nodes = 0..group.roots.len();
    let least = nodes.map(|node| group.least_density(node));
    let least = least.fold(f64::MAX, f64::min);
    let window = Kaiser::for_range(peak, least);
    let mut cells = cells(WATCHED_SEGMENTS, window);
    cells.transform(&group.roots);
    if !is_measurable(cells.peak / least) {
        return None;
    }
    // A change of level would scatter the mean powers, and some would pass for lines.
    cells.level_segments(&vec![true; group.roots.len()]);
    let freedom = 2.0 * cells.channels as f64;
    let covariances = cells.quiet_covariances(freedom);
    let powers: Vec<f64> = covariances.iter().map(Covariance::power).collect();
    let mut floor = running_median(&powers, LINE_REACH);
    // At an end of the band and among close lines, the median is a line's and not the floor's.
    let highest = 2.0 * median(&mut powers.clone());
    (floor.iter_mut()).for_each(|power| *power = power.min(highest).max(1.0));
    let mut lines = find(&covariances, &floor, freedom);
    lines.retain(|line| is_narrow_and_steady(&cells, &powers, &floor, line.clone()));
    let mut target = group.target();
    if lines.is_empty() && target.window.is_none() && peak < MODEL_RANGE * least {
        return None;
    }
    for node in lines.into_iter().flatten() {
        notch(&mut target, node, &covariances[node], floor[node]);
    }
    target.window = Some(window);
    Some(target)
}

/// Tells a line from a train of bursts, which a search with the model must not take for noise.
fn is_narrow_and_steady(
    cells: &Spectrogram,
    powers: &[f64],
    floor: &[f64],
    line: Range<usize>,
) -> bool {
    let excess = |node: usize| powers.get(node).map_or(0.0, |power| power - floor[node]);
    let Some(peak) = line.max_by(|&a, &b| excess(a).total_cmp(&excess(b))) else {
        return false;
    };
    // Two hertz away, where even the widest window has let go of a line.
    let beside = excess(peak.wrapping_sub(8)).min(excess(peak + 8));
    let usual = floor[peak] * power_at(-0.674, 2.0 * cells.channels as f64);
    // A line that is itself noise spends a quarter of its time below 0.29 of its mean.
    let share = if cells.segments < 8 { 0.5 } else { 0.2 };
    let history: Vec<f64> = cells.powers(peak).collect();
    let mut minutes = history.windows(history.len().min(16)).step_by(8);
    excess(peak) > 3.0 * beside
        && minutes.any(|some| lower_quartile(&mut some.to_vec()) - usual > share * excess(peak))
}
