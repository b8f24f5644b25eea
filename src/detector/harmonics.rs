//! Real, orthonormal spherical harmonics without the Condon-Shortley sign.

use std::f64::consts::{PI, SQRT_2};

use nalgebra::Matrix3;

use crate::Direction;

/// The harmonic at place `index` in the order m = 0, 1c, 1s, 2c, 2s, …
pub(super) fn harmonic(degree: usize, index: usize, at: Direction) -> f64 {
    let order = index.div_ceil(2);
    let (sin, cos) = at.theta.sin_cos();
    // The normalised Legendre function: along the diagonal l = m, then upwards in l.
    let mut value = (1..=order).fold((0.25 / PI).sqrt(), |value, m| {
        value * sin * (1.0 + 0.5 / m as f64).sqrt()
    });
    let step = |l: usize| ((l * l - order * order) as f64 / (4.0 * (l * l) as f64 - 1.0)).abs();
    let mut below = 0.0;
    for l in order + 1..=degree {
        let above = (cos * value - step(l - 1).sqrt() * below) / step(l).sqrt();
        (below, value) = (value, above);
    }
    let angle = order as f64 * at.phi;
    match index {
        0 => value,
        _ if index % 2 == 1 => SQRT_2 * value * angle.cos(),
        _ => SQRT_2 * value * angle.sin(),
    }
}

/// The tensors whose contraction with h_ij gives h0…h4. They are dual to the 𝒴_N of
/// h_ij = Σ 𝒴_N,ij h_N, for which 𝒴_N : 𝒴_M = 15/8π δ_NM.
pub(super) fn mode_tensors() -> [Matrix3<f64>; 5] {
    let third = 3_f64.sqrt().recip();
    [
        [-third, 0.0, 0.0, 0.0, -third, 0.0, 0.0, 0.0, 2.0 * third],
        [0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 1.0, 0.0],
        [1.0, 0.0, 0.0, 0.0, -1.0, 0.0, 0.0, 0.0, 0.0],
        [0.0, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0],
    ]
    .map(|entries| Matrix3::from_row_slice(&entries) * (4.0 * PI / 15.0).sqrt())
}

/// The same for h5, whose harmonic is the constant δ_ij nⁱnʲ / √4π.
pub(super) fn scalar_mode_tensor() -> Matrix3<f64> {
    Matrix3::identity() * ((4.0 * PI).sqrt() / 3.0)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]

        #[test]
        fn each_multiplet_obeys_the_addition_theorem(
            degree in 0..=12_usize, theta in 0.0..PI, phi in 0.0..2.0 * PI,
        ) {
            let at = Direction { theta, phi };
            let sum: f64 = (0..=2 * degree).map(|i| harmonic(degree, i, at).powi(2)).sum();
            prop_assert!((sum * 4.0 * PI / (2 * degree + 1) as f64 - 1.0).abs() < 1e-12);
        }

        #[test]
        fn the_tensors_generate_the_quadrupole_harmonics(theta in 0.0..PI, phi in 0.0..2.0 * PI) {
            let at = Direction { theta, phi };
            let n = at.unit_vector();
            for (index, tensor) in mode_tensors().iter().enumerate() {
                let value = n.dot(&(tensor * n)) * 15.0 / (8.0 * PI);
                prop_assert!((value - harmonic(2, index, at)).abs() < 1e-14);
            }
        }
    }
}
