//! The numbers that a fit is tuned by. Their values are in `search/profile.rs`.

/// How the bursts of one kind of detector are fitted.
#[derive(Clone)]
pub(crate) struct FitProfile {
    pub(crate) priors: Priors,
    pub(crate) convergence: Convergence,
    /// The integral over the sky has cells that each hold under half the inverse of this.
    pub(crate) splits: usize,
    /// With this many wavelengths between two antennas, their map is a mean over its fringes.
    pub(crate) fringe_wavelengths: f64,
    /// Damps a polarisation that the detector hardly sees, in pictures.
    pub(crate) regulator: f64,
}

/// What is assumed of a burst before the data are seen.
#[derive(Clone)]
pub(crate) struct Priors {
    /// The chances of a Gaussian, a flat and a Lorentzian outline.
    pub(crate) outline_shares: [f64; 3],
    /// The part of those that is left on a rising track. A merger's outline has the rest.
    pub(crate) non_merger_share: f64,
    /// How many of its widths a loud burst's Gaussian outline may peak outside the band.
    pub(crate) flank_widths: f64,
    /// The chance that it is more than one packet.
    pub(crate) spread_share: f64,
    /// The chances that it follows a rising track, and a falling one.
    pub(crate) track_shares: [f64; 2],
    /// The chance that its frequency drifts linearly.
    pub(crate) bend_share: f64,
    /// A burst of this many packets is half as likely to be polarised as one of two or three.
    pub(crate) polarised_packets: f64,
    /// At equal SNR, an envelope's prior falls as this power of its hrss. Else noise at an insensitive
    /// frequency would add little energy and a huge strain.
    pub(crate) strain_index: f64,
    /// The most envelopes that one wave is the sum of.
    pub(crate) most_components: usize,
    /// What a further one needs: this share of the first one's energy, and this log Bayes factor.
    pub(crate) least_component_share: f64,
    pub(crate) least_component_log_bayes: f64,
}

/// When a fit goes on, and when it stops. All are natural logarithms of odds.
#[derive(Clone, Copy)]
pub(crate) struct Convergence {
    /// Noise gives this marginal likelihood almost anywhere, so a fit with less has lost its burst.
    pub(crate) least_log_marginal: f64,
    /// Newton's method starts again after such a gain: for a curved phase, and for a straight one.
    pub(crate) newton_gains: [f64; 2],
    /// The kinds of envelope are tried again after such a gain.
    pub(crate) kind_gain: f64,
    /// A direction that gains this much is worth a new envelope.
    pub(crate) direction_gain: f64,
    /// A hypothesis this far behind the best adds nothing to a map.
    pub(crate) negligible: f64,
}
