//! From a cluster to an event: reconstruction, ranking and vetoes.

use num_complex::Complex64 as C64;

use super::cluster::Cluster;
use super::event::{Event, MemberArrival, NetworkTests, Rejection, SphereTests};
use super::pixels::Pixel;
use super::{Method, Tuning, packets};
use crate::condition::Block;
use crate::reconstruct::{
    Coherence, Fit, Geometry, ModePixel, NullTests, Seed, Segment, determinant_direction,
    likeliest_direction,
};
use crate::sky::Layer;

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
    pub(super) tuning: &'a Tuning,
    pub(super) geometry: &'a Geometry,
    pub(super) block: &'a Block,
    pub(super) layers: &'a [Layer],
    pub(super) request: Request,
}

impl FollowUp<'_> {
    /// Whether `cluster` is strong enough to be reconstructed.
    pub(super) fn triggers(&self, cluster: &Cluster) -> bool {
        match self.paper_significance(cluster) {
            Some(significance) => significance >= self.request.floor,
            None => cluster.strength(self.tuning.pixel_threshold) >= self.tuning.cluster_threshold,
        }
    }

    fn paper_significance(&self, cluster: &Cluster) -> Option<f64> {
        let settings = &self.tuning.settings;
        (settings.method == Method::Paper).then(|| packets::significance(cluster, &settings.paper))
    }

    /// The event that `cluster` is, with each member's data taken `offsets_s` later. It is fitted
    /// to what the `louder` events leave.
    pub(super) fn event(
        &self,
        cluster: &Cluster,
        offsets_s: &[f64],
        louder: &[Event],
    ) -> Option<Event> {
        let pixel = cluster.seed();
        // A wavelet packet's strongest coefficient can lie beside the burst, and the mean does not.
        let paper = self.tuning.settings.method == Method::Paper;
        let (time_s, frequency_hz) = if paper {
            cluster.centre()
        } else {
            (pixel.time_s, pixel.frequency_hz.into())
        };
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
        let fit = Fit::new(&segment, self.geometry, seed, &self.tuning.resolutions_hz)?;
        let statistic = self
            .paper_significance(cluster)
            .unwrap_or_else(|| fit.significant_energy().sqrt());
        if statistic.is_nan() || statistic < self.request.floor {
            return None;
        }
        let summary = fit.summary();
        // A fit that has left its trigger has found the flank of another burst, which has its own.
        if (summary.time - seed.time).abs() > cluster.reach_s() + 2.0 * pixel.step_s() + STRAY_S {
            return None;
        }
        let mut event = Event {
            time: summary.time.to_microsecond(),
            duration_s: summary.duration_s,
            frequency_hz: summary.frequency_hz,
            bandwidth_hz: summary.bandwidth_hz,
            snr: fit.snr(),
            hrss: summary.hrss,
            ellipticity: summary.ellipticity,
            psi: summary.psi,
            statistic,
            rejection: None,
            false_alarm_rate_hz: None,
            louder_than_background: false,
            direction: fit.direction(),
            equatorial: None,
            areas_deg2: None,
            signal_energy: fit.signal_energy(),
            null_energy: 0.0,
            sphere: None,
            network: None,
            peak_pixel: pixel.statistic.into(),
            pixels: cluster.pixels.len(),
            atoms: fit.atom_count(),
            sky_map: None,
            waveform: None,
            portrait: None,
        };
        let veto = if self.geometry.detector.is_network() {
            self.test_network(&fit, &mut event)
        } else {
            self.test_sphere(&fit, cluster, &mut event)
        };
        event.rejection =
            veto.or((event.statistic < self.tuning.threshold).then_some(Rejection::Weak));
        event.equatorial = self
            .geometry
            .detector
            .equatorial(event.direction, event.time);
        if self.request.detail >= Detail::SkyMap {
            let sky_map = fit.sky_map(event.time, self.request.detail >= Detail::Everything);
            event.areas_deg2 = Some((sky_map.area_deg2(0.5), sky_map.area_deg2(0.9)));
            event.sky_map = Some(sky_map);
        }
        if self.request.detail >= Detail::Everything {
            event.waveform = Some(fit.waveform());
            event.portrait = Some(fit.portrait(event.time, seed.spacing_hz));
        }
        Some(event)
    }

    fn test_sphere(&self, fit: &Fit, cluster: &Cluster, event: &mut Event) -> Option<Rejection> {
        let settings = &self.tuning.settings;
        let paper = settings.method == Method::Paper;
        let pixels: Vec<ModePixel> = cluster
            .principal_pixels()
            .map(|pixel| self.mode_pixel(pixel))
            .collect();
        if paper {
            event.direction = likeliest_direction(self.geometry, &pixels);
        }
        let (r, determinant_direction) =
            determinant_direction(self.geometry, &pixels, settings.paper.max_r);
        let delta = determinant_direction.map(|direction| direction.axis_angle_to(event.direction));
        let NullTests { modes, witness } = NullTests::new(fit, settings.calibration_uncertainty);
        event.null_energy = modes.energy;
        event.sphere = Some(SphereTests {
            null_dof: modes.freedom,
            null_p: modes.p_value,
            witness_energy: witness.map(|test| test.energy),
            witness_p: witness.map(|test| test.p_value),
            r,
            determinant_direction,
            delta,
        });
        if paper {
            let Some(delta) = delta else {
                return Some(Rejection::NoDeterminantDirection);
            };
            (delta >= settings.paper.max_delta_rad).then_some(Rejection::DirectionsDisagree)
        } else if witness.is_some_and(|test| test.p_value < settings.min_witness_p) {
            Some(Rejection::TransducerGlitch)
        } else {
            (modes.p_value < settings.min_null_p).then_some(Rejection::ModeGlitch)
        }
    }

    fn mode_pixel(&self, pixel: &Pixel) -> ModePixel {
        let (layer, modes) = (
            &self.layers[pixel.layer as usize],
            self.geometry.detector.channels(),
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

    fn test_network(&self, fit: &Fit, event: &mut Event) -> Option<Rejection> {
        let settings = &self.tuning.settings;
        let coherence = Coherence::new(fit);
        let members = self
            .geometry
            .detector
            .members()
            .iter()
            .zip(fit.delays_s())
            .zip(&coherence.member_snrs);
        event.statistic *= coherence.coherent_share.sqrt();
        event.null_energy = coherence.null_energy;
        event.network = Some(NetworkTests {
            coherent_energy: coherence.coherent_energy,
            correlation: coherence.correlation(),
            members: members
                .map(|((member, &delay_s), &snr)| MemberArrival {
                    name: member.name().to_owned(),
                    delay_s,
                    snr,
                })
                .collect(),
        });
        let coherent = coherence.correlation() >= settings.min_correlation
            && coherence.subnetwork_snr() >= settings.min_subnetwork_snr;
        (!coherent).then_some(Rejection::Incoherent)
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
