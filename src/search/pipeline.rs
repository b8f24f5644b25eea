//! The search of one whitened block. Every method, and every campaign, goes through here.

use std::collections::VecDeque;
use std::sync::Arc;

use rayon::prelude::*;

use super::event::{Event, drop_repeats};
use super::follow_up::{Detail, FollowUp, Request};
use super::leads::Lead;
use super::{Background, Method, Profile, Tuning};
use crate::condition::{Block, Spectra};
use crate::detector::Detector;
use crate::judge::{Judge, Vetoes};
use crate::monitor::proceed;
use crate::reconstruct::Geometry;
use crate::sky::{ScanReport, Scanner};
use crate::transform::symlet::Symlet;
use crate::transform::wdm;
pub(super) use crate::trigger::PixelMap;
use crate::trigger::{
    FullSky, Paper, Patch, Patches, Pixel, Scalar, Slides, Trigger, sky_response,
};
use crate::{GpsTime, Monitor, Result, Span};

/// Pixels this far outside a block's core are clustered, so that a burst on the boundary is whole.
const PIXEL_MARGIN_S: f64 = 1.0;
/// Both blocks report a burst this near their boundary, so that neither leaves it to the other.
const SHARED_MARGIN_S: f64 = 0.1;
/// The most events in each second of a block or slide, and the most triggers. Only data that are
/// nothing like the noise matrix have more.
const EVENTS_PER_SECOND: f64 = 2.0;
const TRIGGERS_PER_SECOND: f64 = 10.0;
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
            patches: Patches::new(
                detector,
                &profile.boxes,
                tuning.band,
                tuning.block_s,
                tuning.patch_threshold,
                settings.method == Method::FullSky,
            )?,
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
                // A sphere sees both polarisations from everywhere.
                let regulator = detector.lone_sphere().map_or(settings.regulator, |_| 0.0);
                let response = sky_response(detector, settings.nside, regulator)?;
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
                level_uncertainty: Profile::level_uncertainty(tuning.noise),
                calibration_uncertainty: settings.calibration_uncertainty,
                min_null_p: settings.min_null_p,
                min_witness_p: settings.min_witness_p,
                min_correlation: settings.min_correlation,
                min_subnetwork_snr: settings.min_subnetwork_snr,
                min_energy_share: settings.paper.min_energy_share,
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
        let pixels = self.trigger.pixels(block, &slides, monitor)?;
        let patches = self.trigger.patches(block, &slides, monitor)?;
        let follow_up = FollowUp {
            pipeline: self,
            block,
            slides: &slides,
            layers: &pixels.layers,
            request,
        };
        let (mut events, crowded) = self.events(&follow_up, pixels.list, &patches, monitor)?;
        events.retain(|event| {
            let margin_s = SHARED_MARGIN_S + 0.5 * event.duration_s;
            block
                .live
                .iter()
                .any(|live| live.widened(margin_s).contains(event.time))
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
        let patches = self.trigger.patches(block, &slides, monitor)?;
        let follow_up = FollowUp {
            pipeline: self,
            block,
            slides: &slides,
            layers: &pixels.layers,
            request,
        };
        let each = (0..slides.shifts_s.len()).into_par_iter().map(|slide| {
            let list = of_slide(&pixels.list, slide, |pixel| pixel.slide as usize).to_vec();
            let patches = of_slide(&patches, slide, |patch| patch.slide);
            Ok(self.events(&follow_up, list, patches, monitor)?.0)
        });
        let events = each.collect::<Result<Vec<_>>>()?.into_iter().flatten();
        let counted = events.filter(|event| event.passes_vetoes() && event.statistic >= floor);
        Ok(Background {
            floor,
            duration_s: slides.live_s(),
            statistics: counted.map(|event| event.statistic).collect(),
        })
    }

    /// Reconstructs the triggers of one slide, strongest first. Also says if there were too many.
    fn events(
        &self,
        follow_up: &FollowUp,
        pixels: Vec<Pixel>,
        patches: &[Patch],
        monitor: &dyn Monitor,
    ) -> Result<(Vec<Event>, bool)> {
        let clusters = self.trigger.clusters(pixels, follow_up.request.floor);
        let (
            slides,
            Spectra {
                start, duration_s, ..
            },
        ) = (follow_up.slides, &follow_up.block.spectra);
        let (mut events, mut tried, mut crowded) = (Vec::<Event>::new(), 0.0, false);
        let mut leads = VecDeque::from(Lead::all(&clusters, patches));
        while let Some(lead) = leads.pop_front() {
            // Those below the threshold stand in nobody's way, so that the floor changes no other event.
            let louder = || {
                events
                    .iter()
                    .filter(|event| event.claim.strength >= self.tuning.threshold)
            };
            if louder().any(|event| explains(event, *start, &lead)) {
                continue;
            }
            tried += 1.0;
            crowded = tried > TRIGGERS_PER_SECOND * duration_s
                || events.len() as f64 > EVENTS_PER_SECOND * duration_s;
            if crowded {
                break;
            }
            proceed(monitor)?;
            let event = follow_up.event(&lead, &louder().map(Event::footprint).collect::<Vec<_>>());
            let kept = |event: &Event| {
                !slides.touches_removed(lead.slide, lead.time_s, [event.time - *start; 2])
            };
            let event = event.filter(kept);
            if event
                .as_ref()
                .is_some_and(|event| event.claim.strength >= self.tuning.threshold)
            {
                leads.extend(lead.apart());
            }
            events.extend(event);
        }
        drop_repeats(&mut events);
        Ok((events, crowded))
    }
}

/// The part of `items`, which are sorted by slide, that is in `slide`.
fn of_slide<T>(items: &[T], slide: usize, slide_of: impl Fn(&T) -> usize) -> &[T] {
    let first = |slide: usize| items.partition_point(|item| slide_of(item) < slide);
    &items[first(slide)..first(slide + 1)]
}

/// Whether `lead` is a part of `event`, a pixel's window ringing from it, or a patch that holds it.
fn explains(event: &Event, block_start: GpsTime, lead: &Lead) -> bool {
    let (time_s, band_hz) = (event.time - block_start, event.claimed_band_hz());
    let Some(pixel) = lead.cluster.map(|cluster| cluster.seed()) else {
        let times_s = event.claim.extent_s.map(|offset_s| time_s + offset_s);
        return lead.patches[0].overlaps(times_s, [band_hz.start, band_hz.end]);
    };
    let beyond_s = (pixel.time_s - time_s).abs() - event.reach_s();
    pixel.could_leak_from(event.signal_energy, beyond_s)
        && band_hz.contains(&pixel.frequency_hz.into())
}
