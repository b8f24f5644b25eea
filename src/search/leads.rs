//! The order in which one slide's triggers are followed up, and which of them belong together.

use crate::reconstruct::Seed;
use crate::trigger::{Cluster, Patch};

/// A pixel this strong is a burst on its own, or a part of a loud one.
const LOUD_PIXEL: f32 = 50.0;
/// Loud clusters this far apart are taken for two bursts, unless a fit shows otherwise.
const GAP_S: f64 = 0.1;

/// Triggers that overlap. Their seeds compete for one event.
pub(super) struct Lead<'a> {
    pub(super) cluster: Option<&'a Cluster>,
    /// The best off the tracks and the best on one, if they passed.
    pub(super) patches: Vec<&'a Patch>,
    /// The time that is the burst's before any fit, from the block's start.
    pub(super) time_s: f64,
    pub(super) slide: usize,
    /// The times half way to the other loud clusters.
    pub(super) fences_s: Vec<f64>,
}

impl<'a> Lead<'a> {
    /// Loud clusters come first, because a patch can span several bursts. Then come the patches, and
    /// then the faint clusters that lie in none.
    pub(super) fn all(clusters: &'a [Cluster], patches: &'a [Patch]) -> Vec<Self> {
        let loud = clusters
            .iter()
            .take_while(|cluster| cluster.seed().statistic >= LOUD_PIXEL)
            .count();
        let meet =
            |cluster: &Cluster, patch: &Patch| patch.overlaps(cluster.times_s(), cluster.band_hz());
        let best_of_kinds = |near: &dyn Fn(&Patch) -> bool| -> Vec<&Patch> {
            let best = |tracked| {
                patches
                    .iter()
                    .find(|patch| patch.seed.track.is_some() == tracked && near(patch))
            };
            [false, true].into_iter().filter_map(best).collect()
        };
        let of_cluster = |cluster: &'a Cluster| Self {
            cluster: Some(cluster),
            patches: best_of_kinds(&|patch| meet(cluster, patch)),
            time_s: cluster.seed().time_s,
            slide: cluster.seed().slide as usize,
            fences_s: clusters[..loud]
                .iter()
                .filter_map(|other| fence_s(cluster, other))
                .collect(),
        };
        let mut leads: Vec<Self> = clusters[..loud].iter().map(of_cluster).collect();
        for patch in patches {
            if !leads
                .iter()
                .any(|lead| lead.patches.iter().any(|other| std::ptr::eq(*other, patch)))
            {
                let other_kind =
                    |other: &Patch| other.seed.track.is_some() != patch.seed.track.is_some();
                let others = best_of_kinds(&|other| {
                    other_kind(other) && other.overlaps(patch.times_s, patch.band_hz)
                });
                leads.push(Self {
                    cluster: clusters[loud..].iter().find(|cluster| meet(cluster, patch)),
                    patches: std::iter::once(patch).chain(others).collect(),
                    time_s: patch.time_s,
                    slide: patch.slide,
                    fences_s: Vec::new(),
                });
            }
        }
        for cluster in &clusters[loud..] {
            if !leads.iter().any(|lead| {
                lead.cluster
                    .is_some_and(|other| std::ptr::eq(other, cluster))
            }) {
                leads.push(of_cluster(cluster));
            }
        }
        leads
    }

    /// A lead for each of its triggers, if it has several. One event may not explain them all.
    pub(super) fn apart(&self) -> Vec<Self> {
        let lone = |cluster, patches, time_s| Self {
            cluster,
            patches,
            time_s,
            slide: self.slide,
            fences_s: Vec::new(),
        };
        let of_patches = self
            .patches
            .iter()
            .map(|&patch| lone(None, vec![patch], patch.time_s));
        let of_cluster = self
            .cluster
            .map(|cluster| lone(Some(cluster), Vec::new(), cluster.seed().time_s));
        let all: Vec<Self> = of_patches.chain(of_cluster).collect();
        if all.len() > 1 { all } else { Vec::new() }
    }

    /// Each seed, with the times that it covers.
    pub(super) fn seeds(&self) -> impl Iterator<Item = (Seed, [f64; 2])> {
        let of_cluster = self.cluster.map(|cluster| {
            let (pixel, (time_s, frequency_hz)) = (cluster.seed(), cluster.start);
            let (height_hz, energy) = (pixel.spacing_hz.into(), pixel.statistic.into());
            let [first_s, last_s] = cluster.times_s();
            let seed = Seed {
                time_s,
                frequency_hz,
                height_hz,
                length_s: None,
                track: None,
                energy,
            };
            (
                seed,
                [
                    first_s - 1.5 * pixel.step_s(),
                    last_s + 1.5 * pixel.step_s(),
                ],
            )
        });
        of_cluster
            .into_iter()
            .chain(self.patches.iter().map(|patch| {
                let margin_s = 0.4 * patch.seed.length_s.unwrap_or(0.0);
                (
                    patch.seed,
                    [patch.times_s[0] - margin_s, patch.times_s[1] + margin_s],
                )
            }))
    }
}

/// The middle of the quiet time between two clusters, unless `other` is only `own` ringing.
fn fence_s(own: &Cluster, other: &Cluster) -> Option<f64> {
    let (a, b) = (own.times_s(), other.times_s());
    let [start_s, end_s] = [a[1].min(b[1]), a[0].max(b[0])];
    let rings = other
        .seed()
        .could_leak_from(2.0 * f64::from(own.seed().statistic), end_s - start_s);
    (end_s - start_s > GAP_S && !rings).then_some(0.5 * (start_s + end_s))
}
