//! Medians and runs.

use std::ops::Range;

/// The middle value. Reorders `values`, which must not be empty.
pub(crate) fn median(values: &mut [f64]) -> f64 {
    let odd = values.len() % 2 == 1;
    let (below, &mut middle, _) = values.select_nth_unstable_by(values.len() / 2, f64::total_cmp);
    if odd {
        return middle;
    }
    0.5 * (middle + below.iter().copied().fold(f64::MIN, f64::max))
}

/// The value that a quarter lie below. Reorders `values`, which must not be empty.
pub(crate) fn lower_quartile(values: &mut [f64]) -> f64 {
    let rank = (values.len() - 1) / 4;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// The indices within `reach` of `index`, in a list of `len`.
pub(crate) fn around(index: usize, reach: usize, len: usize) -> Range<usize> {
    index.saturating_sub(reach)..(index + reach + 1).min(len)
}

/// The median around each value. The window stays centred, so a slope does not bias it.
pub(crate) fn running_median(values: &[f64], reach: usize) -> Vec<f64> {
    let at = |index: usize| {
        let reach = reach.min(index).min(values.len() - 1 - index).max(4);
        median(&mut values[around(index, reach, values.len())].to_vec())
    };
    (0..values.len()).map(at).collect()
}

/// The unbroken runs of indices below `len` that pass `test`.
pub(crate) fn runs(len: usize, test: impl Fn(usize) -> bool) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for index in (0..len).filter(|&index| test(index)) {
        match runs.last_mut() {
            Some(last) if last.end == index => last.end += 1,
            _ => runs.push(index..index + 1),
        }
    }
    runs
}

/// What χ² over its `freedom` reaches `deviations` above its median (Wilson and Hilferty).
pub(crate) fn power_at(deviations: f64, freedom: f64) -> f64 {
    let variance = 2.0 / (9.0 * freedom);
    (1.0 - variance + deviations * variance.sqrt()).powi(3)
}
