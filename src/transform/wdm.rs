//! The Wilson-Daubechies-Meyer transform, with both quadratures (Necula, Klimenko and Mitselmakher,
//! doi:10.1088/1742-6596/363/1/012032).
//!
//! The real and imaginary parts of a pixel are its coefficients in the two orthonormal WDM bases,
//! which swap roles from one pixel to the next. A pixel's energy thus does not depend on the
//! signal's phase, and all the pixels of one resolution hold twice the energy of the data.

use std::f64::consts::FRAC_PI_2;

use super::FilterBank;

/// The Meyer window at `offset` layer spacings from its centre. Shifted copies add up to one in
/// power. The lowest smooth order is the nearest to a Gaussian, and so catches most of a burst.
pub(crate) fn window(offset: f64) -> f64 {
    let x = offset.abs().min(1.0);
    (FRAC_PI_2 * x * x * (3.0 - 2.0 * x)).cos()
}

/// The time between pixels whose layers are `spacing_hz` apart.
pub(crate) fn step_s(spacing_hz: f64) -> f64 {
    0.5 / spacing_hz
}

/// `spacing_hz · duration_s` must be a whole number. Each layer is given at `oversampling` points
/// for each pixel.
pub(crate) fn bank(spacing_hz: f64, duration_s: f64, oversampling: usize) -> FilterBank {
    FilterBank::new(spacing_hz, spacing_hz, duration_s, oversampling, window)
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use num_complex::{Complex32 as C32, Complex64 as C64};
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(32))]

        /// Parseval's theorem for each basis alone holds for all data only if it is orthonormal.
        #[test]
        fn each_quadrature_is_an_orthonormal_basis(
            bins in prop::collection::vec((-1.0..1.0_f32, -1.0..1.0_f32), 256),
            level in 0..5_i32,
        ) {
            let spectrum: Vec<C32> = bins.iter().map(|&(re, im)| C32::new(re, im)).collect();
            let wdm = bank(2_f64.powi(level), 4.0, 1);
            let layers = wdm.layers(32.0, 160.0);
            let mut pixels = Vec::new();
            wdm.transform(&spectrum, 64.0, layers.clone(), &mut pixels);
            let mut energy = [0.0; 2];
            for (layer, row) in layers.zip(pixels.chunks(wdm.len())) {
                for (time, pixel) in row.iter().enumerate() {
                    energy[(layer + time) % 2] += pixel.re * pixel.re;
                    energy[(layer + time + 1) % 2] += pixel.im * pixel.im;
                }
            }
            let total: f32 = spectrum.iter().map(C32::norm_sqr).sum();
            prop_assert!(energy.iter().all(|e| (e / total - 1.0).abs() < 1e-4), "{energy:?} {total}");
        }
    }

    #[test]
    fn a_pulse_appears_at_its_time_with_the_carrier_phase() {
        let arrival_s = 1.0 + 1.0 / 32.0;
        let spectrum: Vec<C32> = (0..256)
            .map(|bin| C64::cis(-TAU * (64.0 + f64::from(bin) / 4.0) * arrival_s))
            .map(crate::transform::narrow)
            .collect();
        let wdm = bank(8.0, 4.0, 2);
        let mut points = Vec::new();
        wdm.transform(&spectrum, 64.0, 11..=11, &mut points);
        let peak = (0..points.len()).max_by(|&a, &b| points[a].norm().total_cmp(&points[b].norm()));
        assert_eq!(peak, Some(33));
        let expected = C64::cis(-TAU * 88.0 * arrival_s).arg();
        assert!((f64::from(points[33].arg()) - expected).abs() < 1e-4);
    }
}
