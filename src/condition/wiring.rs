//! Whether a sphere's currents are wired as its model says.
//!
//! The transducers see the same resonances with different signs and strengths, so the noise matrix
//! of the currents is a fingerprint of their order, signs and gains. Each cell of their spectrogram
//! counts only by its direction among the channels (Tyler's estimator), so neither filters nor
//! drifts nor bursts disturb the comparison.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64 as C64;

use super::residuals::{Bin, Currents};
use super::robust::median;
use crate::detector::Sphere;

/// Every order is tried for up to this many channels, and swaps and shifts for up to that many.
const MOST_CHANNELS: [usize; 2] = [7, 12];
/// The bins that are pooled for the misfit, in alternate runs that make two independent halves.
const POOL: [usize; 2] = [32, 4];
/// A smaller misfit is what any real model has.
const LEAST_MISFIT: f64 = 0.02;
/// A wiring explains the difference if it leaves no more than this share of the misfit.
const LEFT: f64 = 0.25;
/// A gain nearer to the others' than this factor is not worth naming.
const LEAST_GAIN: f64 = 1.05;

/// How to get the model's currents from the recorded ones.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Wiring {
    /// For each of the model's channels, the recorded one that carries it.
    pub(crate) sources: Vec<usize>,
    /// What that one is to be multiplied by.
    pub(crate) factors: Vec<f64>,
}

/// What a comparison with the model shows.
pub(super) enum Verdict {
    Fits,
    Miswired(Wiring),
    /// The matrix differs, but no wiring accounts for it.
    Differs,
}

/// Compares `bins`, a hertz or more apart, with the model.
pub(super) fn judge(bins: &[Bin]) -> Verdict {
    let Some(first) = bins.first() else {
        return Verdict::Fits;
    };
    let n = first.root.nrows();
    let (before, error) = Wiring::straight(n).misfit(bins);
    if before < LEAST_MISFIT + 6.0 * error {
        return Verdict::Fits;
    }
    let mut wiring = Wiring::likeliest(bins);
    let explained = wiring.misfit(bins).0 < LEFT * before + 3.0 * error;
    for factor in &mut wiring.factors {
        if factor.abs().ln().abs() < LEAST_GAIN.ln() {
            *factor = factor.signum();
        }
    }
    let changed = |i: usize| wiring.sources[i] != i || wiring.factors[i] != 1.0;
    match explained && (0..n).any(changed) {
        true => Verdict::Miswired(wiring),
        false => Verdict::Differs,
    }
}

impl Wiring {
    fn straight(channels: usize) -> Self {
        Self {
            sources: (0..channels).collect(),
            factors: vec![1.0; channels],
        }
    }

    /// The one that takes `currents` nearest to the noise of `sphere`.
    pub(crate) fn likeliest_for(currents: &Currents, sphere: &Sphere) -> Self {
        Self::likeliest(&currents.bins(&currents.whitenings(sphere)))
    }

    fn likeliest(bins: &[Bin]) -> Self {
        let n = bins[0].root.nrows();
        let mut wiring = Self::straight(n);
        if n > MOST_CHANNELS[1] {
            return wiring;
        }
        let orders = orders(n);
        for _ in 0..6 {
            wiring = wiring.improved(bins, &orders);
        }
        let usual = median(&mut wiring.factors.iter().map(|f| f.abs()).collect::<Vec<_>>());
        // The sign of all the channels together cannot be seen.
        let negated = wiring.factors.iter().filter(|&&f| f < 0.0).count();
        let scale = if 2 * negated > n { -usual } else { usual };
        wiring.factors.iter_mut().for_each(|f| *f /= scale);
        wiring
    }

    /// Whether it changes the order or a sign.
    pub(crate) fn is_crossed(&self) -> bool {
        !self.sources.is_sorted() || self.factors.iter().any(|&factor| factor < 0.0)
    }

    fn whitened(&self, bin: &Bin) -> DMatrix<C64> {
        let cell =
            |row: usize, segment| bin.cells[(self.sources[row], segment)] * self.factors[row];
        &bin.root * DMatrix::from_fn(bin.cells.nrows(), bin.cells.ncols(), cell)
    }

    /// The squared distance of the whitened directions' covariance from the identity, and its
    /// standard error in noise that follows the model.
    fn misfit(&self, bins: &[Bin]) -> (f64, f64) {
        let n = self.sources.len();
        let (mut sum, mut variance, mut weight) = (0.0, 0.0, f64::MIN_POSITIVE);
        for pool in bins.chunks(POOL[0]).filter(|pool| pool.len() > POOL[1]) {
            let mut halves = [0, 1].map(|_| (DMatrix::<C64>::zeros(n, n), 0.0));
            for (index, bin) in pool.iter().enumerate() {
                let (half, count) = &mut halves[index / POOL[1] % 2];
                let whitened = self.whitened(bin);
                let unit = by_energy(whitened.clone(), &whitened);
                *half += &unit * unit.adjoint();
                *count += unit.ncols() as f64;
            }
            // The product of two independent halves has no share from chance.
            let [(a, m), (b, k)] = halves.map(|(half, count)| {
                let identity = DMatrix::identity(n, n);
                (half.scale(n as f64 / count) - identity, count)
            });
            sum += m * k * a.dotc(&b).re;
            variance += m * k * (n * n) as f64;
            weight += m * k;
        }
        (sum / weight, variance.sqrt() / weight)
    }

    /// The likeliest wiring if each cell has the scale that this one gives it.
    fn improved(&self, bins: &[Bin], orders: &[Vec<usize>]) -> Self {
        let n = self.sources.len();
        // The mean whitened energy is Σ fᵢ fⱼ terms[(i, j)][(source i, source j)].
        let mut terms = vec![DMatrix::<f64>::zeros(n, n); n * n];
        for bin in bins {
            let cells = by_energy(bin.cells.clone(), &self.whitened(bin));
            let scale = n as f64 / (cells.ncols() * bins.len()) as f64;
            let covariance = (&cells * cells.adjoint()).scale(scale);
            let inverse = bin.root.adjoint() * &bin.root;
            for (term, weight) in terms.iter_mut().zip(&inverse) {
                term.zip_apply(&covariance, |sum, value| *sum += (weight.conj() * value).re);
            }
        }
        let mut best = (f64::INFINITY, self.clone());
        for order in orders {
            let form = DMatrix::from_fn(n, n, |i, j| terms[j * n + i][(order[i], order[j])]);
            let (cost, factors) = best_factors(&form);
            // Of wirings that a symmetric sphere cannot tell apart, the simplest is named.
            let moved = (0..n).filter(|&i| order[i] != i).count();
            let cost = cost + 2e-3 * moved as f64;
            if cost < best.0 {
                let sources = order.clone();
                best = (cost, Self { sources, factors });
            }
        }
        best.1
    }

    /// A warning that names the channels, and the options that would mend them.
    pub(super) fn describe(&self, names: &[&str]) -> String {
        let (mut faults, mut channels, mut gains) = (Vec::new(), Vec::new(), Vec::new());
        for (place, (&source, &factor)) in self.sources.iter().zip(&self.factors).enumerate() {
            let (name, recorded) = (names[place], names[source]);
            if source != place {
                channels.push(format!("{name}={recorded}"));
                if self.sources[source] != place {
                    faults.push(format!("{recorded} holds the current of {name}"));
                } else if place < source {
                    faults.push(format!("{name} and {recorded} are swapped"));
                }
            }
            if factor < 0.0 {
                faults.push(format!("{recorded} has the wrong sign"));
            }
            if factor.abs() != 1.0 {
                let gain = significant(factor.abs().recip());
                faults.push(format!(
                    "{recorded} has {gain} times the gain of the others"
                ));
            }
            if factor != 1.0 {
                gains.push(format!("{name}={}", significant(factor)));
            }
        }
        let options = [("--channel", channels), ("--gain", gains)].into_iter();
        let options: Vec<String> = (options.filter(|(_, values)| !values.is_empty()))
            .map(|(option, values)| format!("{option} {}", values.join(",")))
            .collect();
        format!(
            "the currents look miswired, so waves may be misplaced or rejected as glitches: the \
             noise would match the model if {}; check the wiring, run `sphereburst calibrate`, or \
             apply {}",
            faults.join(", and "),
            options.join(" ")
        )
    }
}

/// `value` to three digits.
fn significant(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

/// Divides each column of `cells` by the norm of the same column of `whitened`.
fn by_energy(mut cells: DMatrix<C64>, whitened: &DMatrix<C64>) -> DMatrix<C64> {
    for (mut cell, whitened) in cells.column_iter_mut().zip(whitened.column_iter()) {
        cell.unscale_mut(whitened.norm().max(f64::MIN_POSITIVE));
    }
    cells
}

/// The least of fᵀ `form` f − 2 Σ ln |fᵢ|, which is the Gaussian −ln likelihood, and its f.
fn best_factors(form: &DMatrix<f64>) -> (f64, Vec<f64>) {
    let n = form.nrows();
    let sizes = form.diagonal().map(|value| value.sqrt().recip());
    let signed =
        |signs: usize| DVector::from_fn(n, |i, _| sizes[i] * (1.0 - 2.0 * (signs >> i & 1) as f64));
    let energy = |f: &DVector<f64>| f.dot(&(form * f));
    let starts = (0..1 << (n - 1)).map(signed).map(|f| (energy(&f), f));
    let mut f = starts
        .fold((f64::INFINITY, sizes.clone()), |a, b| {
            if b.0 < a.0 { b } else { a }
        })
        .1;
    for _ in 0..60 {
        f.scale_mut((n as f64 / energy(&f)).sqrt());
        for i in 0..n {
            // The better root of a f² + b f = 1.
            let a = form[(i, i)];
            let b = form.column(i).dot(&f) - a * f[i];
            f[i] = -(b + (b * b + 4.0 * a).sqrt().copysign(b)) / (2.0 * a);
        }
    }
    let cost = energy(&f) - 2.0 * f.iter().map(|f| f.abs().ln()).sum::<f64>();
    (cost, f.iter().copied().collect())
}

/// The orders of `n` channels that are tried.
fn orders(n: usize) -> Vec<Vec<usize>> {
    let mut orders = vec![(0..n).collect::<Vec<_>>()];
    for last in 1..n {
        // Swapping each place in turn with every earlier one makes every order once.
        let bases = if n <= MOST_CHANNELS[0] {
            orders.len()
        } else {
            1
        };
        for (base, other) in (0..bases).flat_map(|base| (0..last).map(move |other| (base, other))) {
            let mut order = orders[base].clone();
            order.swap(other, last);
            orders.push(order);
        }
    }
    if n > MOST_CHANNELS[0] {
        orders.extend((1..n).map(|shift| (0..n).map(|i| (i + shift) % n).collect()));
    }
    orders
}
