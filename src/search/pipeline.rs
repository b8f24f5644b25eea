//! The search of one whitened block. Every method, and every campaign, goes through here.

use std::sync::Arc;

use rayon::prelude::*;

use super::event::{Event, drop_repeats};
use super::follow_up::{Detail, FollowUp, Request};
use super::{Background, Method, Profile, Tuning};
use crate::condition::Block;
use crate::detector::Detector;
use crate::judge::{Judge, Vetoes};
use crate::monitor::proceed;
use crate::reconstruct::Geometry;
use crate::sky::{ScanReport, Scanner};
use crate::transform::symlet::Symlet;
use crate::transform::wdm;
pub(super) use crate::trigger::PixelMap;
use crate::trigger::{
    Cluster, FullSky, Paper, Pixel, Pixels, Scalar, Slides, Trigger, sky_response,
};
use crate::{GpsTime, Monitor, Result, Span};

/// Pixels this far outside a block's core are clustered, so that a burst on the boundary is whole.
const PIXEL_MARGIN_S: f64 = 1.0;
/// Both blocks report a burst this near their boundary, so that neither leaves it to the other.
const SHARED_MARGIN_S: f64 = 0.1;
/// The most atoms fitted for each second of a block or slide. Only data that are nothing like the
/// noise matrix need more.
const ATOMS_PER_SECOND: f64 = 20.0;
/// What an accepted event keeps out of the time slides, beyond its own length.
const REMOVED_MARGIN_S: f64 = 0.5;

/// What one block holds.
pub(crate) struct Findings {
    /// By time. Those near the core's ends may come from the next block too.
    pub(crate) events: Vec<Event>,
    /// There were too many triggers, and the weakest were passed over.
    pub(crate) crowded: bool,
    /// From an exhaustive scan.
    pub(crate) maps: Vec<PixelMap>,
}

/// A search, ready for blocks of one detector.
pub(crate) struct Pipeline {
    pub(crate) tuning: Tuning,
    pub(super) geometry: Geometry,
    trigger: Box<dyn Trigger>,
    pub(super) judge: Judge,
}

impl Pipeline {
    pub(crate) fn new(detector: &Detector, tuning: &Tuning, monitor: &dyn Monitor) -> Result<Self> {
        let (settings, profile) = (&tuning.settings, Profile::of(detector));
        let energy = Scalar {
            detector: detector.clone(),
            resolutions_hz: tuning.resolutions_hz.clone(),
            pixel_threshold: tuning.pixel_threshold,
            cluster_threshold: tuning.cluster_threshold,
        };
        let (trigger, vetoes): (Box<dyn Trigger>, _) = match settings.method {
            Method::Scalar => (Box::new(energy), profile.vetoes),
            Method::Paper => {
                let symlet = Symlet::new(settings.paper.filter_length)?;
                (
                    Box::new(Paper(symlet, settings.paper.clone())),
                    Vetoes::Directions,
                )
            }
            Method::FullSky => {
                let response = sky_response(detector, settings.nside, settings.regulator)?;
                let full_sky = FullSky {
                    energy,
                    scanner: Scanner::new(Arc::new(response), settings.backend, monitor)?,
                    exhaustive: settings.exhaustive,
                };
                (Box::new(full_sky), profile.vetoes)
            }
        };
        Ok(Self {
            tuning: tuning.clone(),
            geometry: Geometry::new(detector.clone(), profile.priors),
            trigger,
            judge: Judge {
                vetoes,
                calibration_uncertainty: settings.calibration_uncertainty,
                min_null_p: settings.min_null_p,
                min_witness_p: settings.min_witness_p,
                min_correlation: settings.min_correlation,
                min_subnetwork_snr: settings.min_subnetwork_snr,
                max_r: settings.paper.max_r,
                max_delta_rad: settings.paper.max_delta_rad,
            },
        })
    }

    /// Whether there are members to shift against each other.
    pub(crate) fn can_slide(&self) -> bool {
        self.geometry.has_baseline()
    }

    pub(crate) fn detector(&self) -> &Detector {
        &self.geometry.detector
    }

    /// What the sky scan has done so far, if the method has one.
    pub(crate) fn scan_report(&self) -> Option<ScanReport> {
        self.trigger.scan_report()
    }

    /// The events in `block`.
    pub(crate) fn search(
        &self,
        block: &Block,
        request: Request,
        monitor: &dyn Monitor,
    ) -> Result<Findings> {
        let slides = Slides::zero_lag(block, PIXEL_MARGIN_S);
        let mut pixels = self.trigger.pixels(block, &slides, monitor)?;
        let list = std::mem::take(&mut pixels.list);
        let (mut events, crowded) = self.events(
            self.follow_up(block, &pixels, request),
            &slides,
            list,
            monitor,
        )?;
        events.retain(|event| {
            block
                .live
                .iter()
                .any(|live| live.widened(SHARED_MARGIN_S).contains(event.time))
        });
        Ok(Findings {
            events,
            crowded,
            maps: pixels.maps,
        })
    }

    /// The background above `floor` from a network's time slides. The accepted events of
    /// `findings` are left out of the data.
    pub(crate) fn slide(
        &self,
        block: &Block,
        findings: &Findings,
        floor: f64,
        monitor: &dyn Monitor,
    ) -> Result<Background> {
        let accepted = findings.events.iter().filter(|event| event.is_accepted());
        let span = |event: &Event| {
            Span::new(event.time, event.time).widened(event.reach_s() + REMOVED_MARGIN_S)
        };
        let longest_pixel_s = wdm::step_s(self.tuning.resolutions_hz[0]);
        let slides = Slides::new(
            block,
            self.tuning.settings.slides,
            longest_pixel_s,
            &accepted.map(span).collect::<Vec<_>>(),
        );
        let Some(slides) = slides.filter(|_| self.can_slide() && !findings.crowded) else {
            return Ok(Background::default());
        };
        let mut pixels = self.trigger.pixels(block, &slides, monitor)?;
        pixels.list.sort_by_key(|pixel| pixel.slide);
        let request = Request {
            floor,
            detail: Detail::Numbers,
        };
        let each = pixels
            .list
            .par_chunk_by(|a, b| a.slide == b.slide)
            .map(|list| {
                Ok(self
                    .events(
                        self.follow_up(block, &pixels, request),
                        &slides,
                        list.to_vec(),
                        monitor,
                    )?
                    .0)
            });
        let events = each.collect::<Result<Vec<_>>>()?.into_iter().flatten();
        let counted = events.filter(|event| event.passes_vetoes() && event.statistic >= floor);
        Ok(Background {
            floor,
            duration_s: slides.live_s(),
            statistics: counted.map(|event| event.statistic).collect(),
        })
    }

    fn follow_up<'a>(
        &'a self,
        block: &'a Block,
        pixels: &'a Pixels,
        request: Request,
    ) -> FollowUp<'a> {
        FollowUp {
            pipeline: self,
            block,
            layers: &pixels.layers,
            request,
        }
    }

    /// Clusters the `pixels` of one slide and reconstructs the triggers, strongest first.
    fn events(
        &self,
        follow_up: FollowUp,
        slides: &Slides,
        pixels: Vec<Pixel>,
        monitor: &dyn Monitor,
    ) -> Result<(Vec<Event>, bool)> {
        let clusters = self.trigger.clusters(pixels, follow_up.request.floor);
        let start = follow_up.block.spectra.start;
        let mut events: Vec<Event> = Vec::new();
        let mut budget = (ATOMS_PER_SECOND * follow_up.block.spectra.duration_s) as usize;
        for cluster in &clusters {
            if events.iter().any(|event| explains(event, start, cluster)) {
                continue;
            }
            if budget == 0 {
                break;
            }
            proceed(monitor)?;
            let offsets_s = slides.offsets_s(cluster.seed().slide as usize, cluster.seed().time_s);
            let kept = |event: &Event| {
                !offsets_s
                    .iter()
                    .any(|offset_s| slides.is_removed(event.time - start + offset_s))
            };
            let event = follow_up.event(cluster, &offsets_s, &events);
            budget = budget.saturating_sub(event.as_ref().map_or(1, |event| event.atoms));
            events.extend(event.filter(kept));
        }
        drop_repeats(&mut events);
        Ok((events, budget == 0))
    }
}

/// Whether `cluster` is a part of `event`, or the tail of a pixel's window ringing from it.
fn explains(event: &Event, block_start: GpsTime, cluster: &Cluster) -> bool {
    let seed = cluster.seed();
    let beyond_s = ((block_start + seed.time_s - event.time).abs() - event.reach_s()).max(0.0);
    // The window's amplitude falls as the cube of the distance.
    let leak = 2.0 * event.signal_energy / (1.0 + beyond_s / seed.step_s()).powi(6);
    leak > f64::from(seed.statistic) && event.claimed_band_hz().contains(&seed.frequency_hz.into())
}
