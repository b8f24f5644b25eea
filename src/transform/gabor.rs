//! Gaussian wave packets (Gabor, doi:10.1049/ji-3-2.1946.0074), on a lattice that is eight times
//! as dense as a basis. A burst of a packet's shape then loses 6% of its energy on average.

use std::f64::consts::{PI, TAU};

use super::FilterBank;

/// The standard deviation of a packet's amplitude in frequency. With it, the lattice's steps are
/// the same share of a packet along both axes, and the packet is as wide as a WDM pixel.
pub(crate) fn width_hz(resolution_hz: f64) -> f64 {
    resolution_hz / PI.sqrt()
}

/// The same in time.
pub(crate) fn width_s(resolution_hz: f64) -> f64 {
    (TAU * width_hz(resolution_hz)).recip()
}

/// Layers `resolution_hz / 2` apart, with four points in each `1 / resolution_hz`.
pub(crate) fn bank(resolution_hz: f64, duration_s: f64) -> FilterBank {
    // It is cut off at 3.5 widths. Without a step or a kink there, a loud burst does not ring.
    let window = |x: f64| (-TAU * x * x).exp() - (-TAU).exp() * (1.0 + TAU * (1.0 - x * x));
    FilterBank::new(
        0.5 * resolution_hz,
        2.0 * resolution_hz,
        duration_s,
        1,
        window,
    )
}

#[cfg(test)]
mod tests {
    use num_complex::{Complex32 as C32, Complex64 as C64};

    use super::*;
    use crate::transform::narrow;

    #[test]
    fn a_sine_gaussian_of_the_stated_widths_is_one_pixel() {
        let (bank, arrival_s) = (bank(8.0, 4.0), 1.25);
        let bin = |bin: u32| {
            let f_hz = 64.0 + f64::from(bin) / 4.0;
            let amplitude = (-0.5 * ((f_hz - 100.0) / width_hz(8.0)).powi(2)).exp();
            narrow(C64::from_polar(amplitude, -TAU * f_hz * arrival_s))
        };
        let (spectrum, mut points): (Vec<C32>, _) = ((0..256).map(bin).collect(), Vec::new());
        bank.transform(&spectrum, 64.0, 25..=25, &mut points);
        let energy: f32 = spectrum.iter().map(C32::norm_sqr).sum();
        let share = |point: usize| f64::from(points[point].norm_sqr() / energy);
        assert!(share(40) > 0.999, "{}", share(40));
        let expected = (-0.5 * (bank.step_s() / width_s(8.0)).powi(2)).exp();
        assert!((share(41) - expected).abs() < 0.02, "{}", share(41));
    }
}
