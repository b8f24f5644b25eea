//! What the judgement of a burst says.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Direction;

/// A burst's rank, and the tests that it passed or failed.
pub(crate) struct Verdict {
    pub(crate) statistic: f64,
    pub(crate) veto: Option<Rejection>,
    /// The member of a network that may have had a glitch.
    pub(crate) suspect: Option<usize>,
    pub(crate) direction: Direction,
    pub(crate) null_energy: f64,
    pub(crate) sphere: Option<SphereTests>,
    pub(crate) network: Option<NetworkTests>,
}

impl Verdict {
    /// Whether a wave in a whole network, of this `statistic`, is clearly less likely than a glitch
    /// in one member together with a wave of that `strength` in the others. The margin is for the
    /// misfit of loud waves, which grows with their energy.
    pub(crate) fn is_beaten(statistic: f64, strength: f64) -> bool {
        strength > 1.05 * statistic
    }
}

/// Why an event is not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Rejection {
    /// A sphere's sixth channel, which no quadrupole reaches, is excited.
    TransducerGlitch,
    /// A sphere's modes are not those of a transverse wave.
    ModeGlitch,
    /// A network's members do not agree, one is silent that should have seen it, or a triangle's null
    /// stream sees it.
    Incoherent,
    /// The paper's method: no pixel has a small enough r.
    NoDeterminantDirection,
    /// The paper's method: the two directions are too far apart.
    DirectionsDisagree,
    /// It passes the vetoes, but its statistic is below the threshold.
    Weak,
    /// Only one detector sees it, and the others were off or too deaf to confirm a wave. It may be
    /// a wave or a glitch, and has no direction.
    Unconfirmed,
}

/// The name in `events.csv`.
impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// Whether a lone sphere's event looks like a wave. A lone triangle's null stream is its witness.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SphereTests {
    /// The degrees of freedom of the null energy, which is χ² for a wave.
    pub null_dof: usize,
    /// The chance that a wave looks as much like a mode glitch.
    pub null_p: f64,
    /// The energy in the sixth channel, if there is one.
    pub witness_energy: Option<f64>,
    /// The chance that a wave looks as much like a transducer glitch.
    pub witness_p: Option<f64>,
    /// The smallest r among the pixels: 0 for a perfectly transverse tensor.
    pub r: f64,
    /// The determinant method's direction, if some pixel's r is small enough.
    pub determinant_direction: Option<Direction>,
    /// Its angle to the event's direction, in radians.
    pub delta: Option<f64>,
}

/// Whether a network's event looks like a wave.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NetworkTests {
    /// The part of the signal energy that pairs two different members.
    pub coherent_energy: f64,
    /// The coherent energy over the sum of it and the null energy.
    pub correlation: f64,
    /// The SNR without the loudest member, from the odds of a wave against a glitch in that one.
    #[serde(default)]
    pub subnetwork_snr: f64,
    /// The chance that a wave leaves as much in the null stream of a triangle, if there is one.
    #[serde(default)]
    pub witness_p: Option<f64>,
    /// The members that were on.
    pub members: Vec<MemberArrival>,
}

/// An event in one member of a network.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MemberArrival {
    /// Such as `H1`.
    pub name: String,
    /// The arrival here minus the arrival at the Earth's centre.
    pub delay_s: f64,
    /// Its part of the event's SNR. The squares add up.
    pub snr: f64,
}
