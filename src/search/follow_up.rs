//! From a cluster to an event.

use num_complex::Complex64 as C64;

use super::{Event, Pipeline};
use crate::Rejection;
use crate::condition::Block;
use crate::reconstruct::{Fit, ModePixel, Seed, Segment};
use crate::sky::Layer;
use crate::trigger::{Cluster, Pixel};

/// How far the centre of a burst may be from the pixels that triggered on it.
const STRAY_S: f64 = 0.4;

/// How much is worked out for each event.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Detail {
    Numbers,
    SkyMap,
    /// Also the waveform and the pictures.
    Everything,
}

/// What is wanted of a block.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    /// Events below this are dropped. Between it and the threshold they are [`Rejection::Weak`].
    pub(crate) floor: f64,
    pub(crate) detail: Detail,
}

/// Everything that the clusters of one block share.
pub(super) struct FollowUp<'a> {
    pub(super) pipeline: &'a Pipeline,
    pub(super) block: &'a Block,
    pub(super) layers: &'a [Layer],
    pub(super) request: Request,
}

impl FollowUp<'_> {
    /// The event that `cluster` is, with each member's data taken `offsets_s` later. It is fitted
    /// to what the `louder` events leave.
    pub(super) fn event(
        &self,
        cluster: &Cluster,
        offsets_s: &[f64],
        louder: &[Event],
    ) -> Option<Event> {
        let pixel = cluster.seed();
        let (
            Pipeline {
                tuning,
                geometry,
                judge,
                ..
            },
            (time_s, frequency_hz),
        ) = (self.pipeline, cluster.start);
        let seed = Seed {
            time: self.block.spectra.start + time_s,
            frequency_hz,
            spacing_hz: pixel.spacing_hz.into(),
        };
        let taken: Vec<_> = louder.iter().map(Event::footprint).collect();
        let segment = Segment::cut(
            self.block,
            seed.time,
            segment_duration_s(cluster),
            offsets_s,
            &taken,
        );
        let fit = Fit::new(&segment, geometry, seed, &tuning.resolutions_hz)?;
        let statistic = cluster
            .statistic
            .unwrap_or_else(|| fit.significant_energy().sqrt());
        if statistic.is_nan() || statistic < self.request.floor {
            return None;
        }
        let summary = fit.summary();
        // A fit that has left its trigger has found the flank of another burst, which has its own.
        if (summary.time - seed.time).abs() > cluster.reach_s() + 2.0 * pixel.step_s() + STRAY_S {
            return None;
        }
        let pixels = || {
            cluster
                .principal_pixels()
                .map(|p| self.mode_pixel(p))
                .collect()
        };
        let verdict = judge.verdict(&fit, statistic, pixels);
        let (time, everything) = (
            summary.time.to_microsecond(),
            self.request.detail == Detail::Everything,
        );
        let sky_map =
            (self.request.detail >= Detail::SkyMap).then(|| fit.sky_map(time, everything));
        let weak = (verdict.statistic < tuning.threshold).then_some(Rejection::Weak);
        Some(Event {
            time,
            duration_s: summary.duration_s,
            frequency_hz: summary.frequency_hz,
            bandwidth_hz: summary.bandwidth_hz,
            snr: fit.snr(),
            hrss: summary.hrss,
            ellipticity: summary.ellipticity,
            psi: summary.psi,
            statistic: verdict.statistic,
            rejection: verdict.veto.or(weak),
            false_alarm_rate_hz: None,
            louder_than_background: false,
            direction: verdict.direction,
            equatorial: geometry.detector.equatorial(verdict.direction, time),
            areas_deg2: (sky_map.as_ref()).map(|map| (map.area_deg2(0.5), map.area_deg2(0.9))),
            signal_energy: fit.signal_energy(),
            null_energy: verdict.null_energy,
            sphere: verdict.sphere,
            network: verdict.network,
            peak_pixel: pixel.statistic.into(),
            pixels: cluster.pixels.len(),
            atoms: fit.atom_count(),
            sky_map,
            waveform: everything.then(|| fit.waveform()),
            portrait: everything.then(|| fit.portrait(time, seed.spacing_hz)),
        })
    }

    fn mode_pixel(&self, pixel: &Pixel) -> ModePixel {
        let (layer, modes) = (
            &self.layers[pixel.layer as usize],
            self.pipeline.detector().channels(),
        );
        let amplitudes = &layer.pixels[pixel.place as usize * modes..][..modes];
        ModePixel {
            whitener: layer.whitener.clone(),
            amplitudes: amplitudes
                .iter()
                .map(|z| C64::new(z.re.into(), z.im.into()))
                .collect(),
        }
    }
}

/// The shortest segment with room for the burst. The cost of a fit is in proportion to it.
fn segment_duration_s(cluster: &Cluster) -> f64 {
    let needed_s = 2.0 * cluster.reach_s() + 8.0 * cluster.seed().step_s();
    // Parts of a loud burst, such as an inspiral, show beyond its pixels.
    let faint = cluster.seed().statistic < 50.0;
    match needed_s {
        ..=0.5 if faint => 1.0,
        ..=2.0 => 2.0,
        _ => 4.0,
    }
}
