//! How a burst's energy is spread in frequency, in a few numbers.

const PARTS: usize = 25;

/// The median frequency in Hz of each of some equal parts of the energy, lowest first.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Quantiles(pub(crate) [f64; PARTS]);

impl Quantiles {
    /// The share of the energy that lies below each.
    pub(crate) fn shares() -> [f64; PARTS] {
        std::array::from_fn(|part| (part as f64 + 0.5) / PARTS as f64)
    }

    pub(crate) fn share_within(&self, [low_hz, high_hz]: [f64; 2]) -> f64 {
        let inside = self
            .0
            .iter()
            .filter(|f_hz| (low_hz..=high_hz).contains(f_hz));
        inside.count() as f64 / PARTS as f64
    }

    /// Together with `other`, which has `ratio` times the energy.
    pub(crate) fn with(&self, other: &Self, ratio: f64) -> Self {
        let mut parts = [
            self.0.map(|f_hz| (f_hz, 1.0)),
            other.0.map(|f_hz| (f_hz, ratio)),
        ]
        .concat();
        parts.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self(Self::shares().map(|share| {
            let mut left = share * (1.0 + ratio) * PARTS as f64;
            let reached = parts.iter().find(|part| {
                left -= part.1;
                left <= 0.0
            });
            reached.map_or(0.0, |part| part.0)
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_even_bands_keep_their_shares_when_they_are_joined() {
        let even = |low_hz: f64| Quantiles(Quantiles::shares().map(|share| low_hz + 100.0 * share));
        assert_eq!(even(100.0).share_within([100.0, 140.0]), 0.4);
        let both = even(500.0).with(&even(100.0), 0.25);
        let shares = [[100.0, 200.0], [200.0, 500.0], [500.0, 550.0]]
            .map(|band_hz| both.share_within(band_hz));
        assert_eq!(shares, [0.2, 0.0, 0.4]);
    }
}
