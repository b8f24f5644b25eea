//! Directions on the sky.

use std::f64::consts::TAU;

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

/// The direction towards a source: in the antenna's frame for a lone sphere, and in the
/// Earth-fixed frame for a network.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Direction {
    /// Polar angle from the z axis, in radians.
    pub theta: f64,
    /// Azimuth from the x axis, in radians.
    pub phi: f64,
}

impl Direction {
    /// The direction of a non-zero vector, with `phi` in `[0, 2π)`.
    pub(crate) fn of(vector: Vector3<f64>) -> Self {
        Self {
            theta: vector.x.hypot(vector.y).atan2(vector.z),
            phi: vector.y.atan2(vector.x).rem_euclid(TAU),
        }
    }

    pub(crate) fn unit_vector(self) -> Vector3<f64> {
        self.frame()[2]
    }

    /// The right-handed triad θ̂, φ̂, n̂.
    pub(crate) fn frame(self) -> [Vector3<f64>; 3] {
        let (sin_theta, cos_theta) = self.theta.sin_cos();
        let (sin_phi, cos_phi) = self.phi.sin_cos();
        [
            Vector3::new(cos_theta * cos_phi, cos_theta * sin_phi, -sin_theta),
            Vector3::new(-sin_phi, cos_phi, 0.0),
            Vector3::new(sin_theta * cos_phi, sin_theta * sin_phi, cos_theta),
        ]
    }

    /// The angle to `other`, in radians.
    pub fn angle_to(self, other: Self) -> f64 {
        let (a, b) = (self.unit_vector(), other.unit_vector());
        a.cross(&b).norm().atan2(a.dot(&b))
    }

    /// The angle to `other` or to its antipode, whichever is nearer: a sphere cannot tell them apart.
    pub fn axis_angle_to(self, other: Self) -> f64 {
        let angle = self.angle_to(other);
        angle.min(std::f64::consts::PI - angle)
    }

    /// This direction or its antipode, whichever has z ≥ 0.
    pub(crate) fn upper(self) -> Self {
        let vector = self.unit_vector();
        Self::of(if vector.z < 0.0 { -vector } else { vector })
    }
}
