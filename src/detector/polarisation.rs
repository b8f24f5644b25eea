//! The three families of polarisations that a metric theory of gravity allows.

use nalgebra::Matrix3;
use serde::{Deserialize, Serialize};

use crate::Direction;

/// A pair of polarisations. With n̂ towards the source, their tensors are given below.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Polarisation {
    /// Plus θ̂θ̂ − φ̂φ̂ and cross θ̂φ̂ + φ̂θ̂, as in general relativity.
    #[default]
    Tensor,
    /// x θ̂n̂ + n̂θ̂ and y φ̂n̂ + n̂φ̂.
    Vector,
    /// Breathing θ̂θ̂ + φ̂φ̂ and longitudinal n̂n̂.
    Scalar,
}

impl Polarisation {
    pub(crate) const ALL: [Self; 3] = [Self::Tensor, Self::Vector, Self::Scalar];

    /// The name on the command line and in files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Tensor => "tensor",
            Self::Vector => "vector",
            Self::Scalar => "scalar",
        }
    }

    pub(crate) fn is_tensor(&self) -> bool {
        *self == Self::Tensor
    }

    /// How many times ψ turns the first polarisation into the second. A scalar wave has no
    /// orientation, so its ψ only mixes the two.
    pub(crate) fn turns(self) -> f64 {
        if self.is_tensor() { 2.0 } else { 1.0 }
    }

    /// What channels that contract `tensors` with h_ij record of the two polarisations.
    pub(crate) fn patterns(
        self,
        tensors: &[Matrix3<f64>],
        direction: Direction,
    ) -> impl Iterator<Item = [f64; 2]> {
        let [theta, phi, along] = direction.frame();
        tensors.iter().map(move |tensor| {
            let (on_theta, on_phi) = (tensor * theta, tensor * phi);
            match self {
                Self::Tensor => [
                    theta.dot(&on_theta) - phi.dot(&on_phi),
                    2.0 * theta.dot(&on_phi),
                ],
                Self::Vector => [2.0 * along.dot(&on_theta), 2.0 * along.dot(&on_phi)],
                Self::Scalar => [
                    theta.dot(&on_theta) + phi.dot(&on_phi),
                    along.dot(&(tensor * along)),
                ],
            }
        })
    }
}
