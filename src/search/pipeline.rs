//! The search of one whitened block. Every method, and every campaign, goes through here.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};

use super::event::{Event, drop_repeats};
use super::follow_up::{FollowUp, Request};
use super::leads::Lead;
use super::{Method, Profile, Tuning};
use crate::condition::{Block, Spectra};
use crate::detector::Detector;
use crate::judge::{Judge, Verdict, Vetoes};
use crate::monitor::proceed;
use crate::reconstruct::Geometry;
use crate::sky::ScanReport;
use crate::threads::lock;
use crate::transform::symlet::Symlet;
pub(super) use crate::trigger::PixelMap;
use crate::trigger::{
    Choice, FullSky, MAX_PIXELS, Paper, Patch, Patches, Pixel, Resolution, Scalar, Slides, Started,
    Trigger, Triggers, sky_response,
};
use crate::{Backend, GpsTime, Monitor, Polarisation, Result, Span};

/// Pixels this far outside a block's core are clustered, so that a burst on the boundary is whole.
const PIXEL_MARGIN_S: f64 = 1.0;
/// Both blocks report a burst this near their boundary, so that neither leaves it to the other.
const SHARED_MARGIN_S: f64 = 0.1;
/// The most events in each second of a block or slide, and the most triggers. Only data that are
/// nothing like the noise matrix have more.
const EVENTS_PER_SECOND: f64 = 2.0;
const TRIGGERS_PER_SECOND: f64 = 10.0;
/// How far around a glitch the other members are searched without it.
const HIDDEN_MARGIN_S: f64 = 0.5;

/// The blocks in a submission to a GPU.
const GPU_BATCH: usize = 4;

/// What one block holds.
pub(crate) struct Findings {
    /// By time. Those near the core's ends may come from the next block too.
    pub(crate) events: Vec<Event>,
    /// The share of the triggers that were followed up. If there are too many, the weakest are not.
    pub(crate) followed: f64,
    /// From an exhaustive scan.
    pub(crate) maps: Vec<PixelMap>,
}

/// A search, ready for blocks of one detector.
pub(crate) struct Pipeline {
    pub(crate) tuning: Tuning,
    pub(super) geometry: Geometry,
    trigger: Box<dyn Trigger>,
    pub(crate) choice: Arc<Choice>,
    pub(super) judge: Judge,
    /// For some of the members, as they have been needed.
    subsets: Mutex<BTreeMap<Vec<usize>, Arc<Self>>>,
}

impl Pipeline {
    pub(crate) fn new(detector: &Detector, tuning: &Tuning, monitor: &dyn Monitor) -> Result<Self> {
        let settings = &tuning.settings;
        let backend = match scans_sky(settings.method, detector) {
            true => settings.backend,
            false => Backend::Cpu,
        };
        let choice = Choice::new(backend, settings.gpu.as_deref())?;
        Self::sharing(Arc::new(choice), detector, tuning, monitor)
    }

    fn sharing(
        choice: Arc<Choice>,
        detector: &Detector,
        tuning: &Tuning,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let settings = &tuning.settings;
        let detector = &detector.searching_for(settings.polarisation)?;
        let profile = Profile::of(detector).knowing(tuning.source.as_ref());
        let source = tuning.source.as_ref().map(|source| source.prior.clone());
        let coherent = scans_sky(settings.method, detector);
        let resolution = |&hz: &f64| Resolution::new(detector, hz, tuning.band, tuning.block_s);
        let energy = Scalar {
            detector: detector.clone(),
            resolutions: tuning.resolutions_hz.iter().map(resolution).collect(),
            pixel_threshold: tuning.pixel_threshold,
            cluster_threshold: tuning.cluster_threshold,
            patches: Patches::new(
                detector,
                &profile.boxes,
                tuning.band,
                tuning.block_s,
                tuning.patch_threshold,
                coherent,
            )?,
        };
        let (trigger, vetoes): (Box<dyn Trigger>, _) = match settings.method {
            Method::Paper => {
                let symlet = Symlet::new(settings.paper.filter_length)?;
                (
                    Box::new(Paper(symlet, settings.paper.clone())),
                    Vetoes::Directions,
                )
            }
            Method::FullSky if coherent => {
                // A sphere sees both polarisations from everywhere.
                let modes = 5 + usize::from(settings.polarisation == Polarisation::Scalar);
                let whole = detector.lone_sphere().is_some() && detector.channels() == modes;
                let regulator = if whole { 0.0 } else { settings.regulator };
                let response = sky_response(detector, settings.nside, regulator)?;
                let scope = (
                    settings.exhaustive,
                    source.clone().filter(|_| profile.scans_source),
                );
                let full_sky = FullSky::new(energy, response, scope, choice.clone(), monitor)?;
                (Box::new(full_sky), profile.vetoes)
            }
            Method::FullSky | Method::Scalar => (Box::new(energy), profile.vetoes),
        };
        Ok(Self {
            tuning: tuning.clone(),
            geometry: Geometry::new(detector.clone(), profile.priors).knowing(source),
            trigger,
            choice,
            subsets: Mutex::default(),
            judge: Judge {
                vetoes,
                sky_saving: profile.sky_saving,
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

    /// The search of these `members` of a network alone.
    pub(super) fn subset(&self, members: &[usize], monitor: &dyn Monitor) -> Result<Arc<Self>> {
        let subsets = || lock(&self.subsets);
        if let Some(pipeline) = subsets().get(members) {
            return Ok(pipeline.clone());
        }
        // Built outside the lock: a thread that waits for parallel work may pick up another block.
        let detector = self.detector().subset(members);
        let tuning = match members {
            [_] => self.tuning.for_singles(&detector),
            _ => self.tuning.clone(),
        };
        let pipeline = Arc::new(Self::sharing(
            self.choice.clone(),
            &detector,
            &tuning,
            monitor,
        )?);
        Ok(subsets()
            .entry(members.to_vec())
            .or_insert(pipeline)
            .clone())
    }

    /// The events in `block`.
    pub(crate) fn search(
        &self,
        block: &Block,
        request: Request,
        monitor: &dyn Monitor,
    ) -> Result<Findings> {
        let triggers = self.collect(block, Started::default(), monitor)?;
        self.follow(block, triggers, request, monitor)
    }

    /// The blocks that are best started together.
    pub(crate) fn batch_len(&self) -> usize {
        if self.choice.device().is_some() {
            GPU_BATCH
        } else {
            1
        }
    }

    /// The first of the three steps of [`Self::search`], for callers that keep a GPU busy. With
    /// `maps`, an exhaustive scan keeps every pixel's peak.
    pub(crate) fn start(
        &self,
        blocks: &[&Block],
        maps: bool,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Started>> {
        let slides: Vec<_> = blocks.iter().map(|block| unslid(block)).collect();
        let jobs: Vec<_> = blocks.iter().copied().zip(&slides).collect();
        self.trigger.start(&jobs, maps, monitor)
    }

    /// The second step, which waits for a GPU or does its work.
    pub(crate) fn collect(
        &self,
        block: &Block,
        started: Started,
        monitor: &dyn Monitor,
    ) -> Result<Triggers> {
        (self.trigger).find(block, &unslid(block), started, monitor)
    }

    /// The last step, which is the CPU's.
    pub(crate) fn follow(
        &self,
        block: &Block,
        Triggers { pixels, patches }: Triggers,
        request: Request,
        monitor: &dyn Monitor,
    ) -> Result<Findings> {
        let slides = unslid(block);
        let follow_up = FollowUp {
            pipeline: self,
            block,
            slides: &slides,
            layers: &pixels.layers,
            request,
        };
        let (mut events, followed) = self.events(&follow_up, pixels.list, &patches, monitor)?;
        self.look_behind_glitches(block, &mut events, request, monitor)?;
        events.retain(|event| {
            let margin_s = SHARED_MARGIN_S + 0.5 * event.duration_s;
            block
                .live
                .iter()
                .any(|live| live.widened(margin_s).contains(event.time))
        });
        Ok(Findings {
            events,
            followed,
            maps: pixels.maps,
        })
    }

    /// Where one of three or more members has a glitch, the others are searched without it. A wave
    /// that they accept takes the glitch's place among `events`.
    fn look_behind_glitches(
        &self,
        block: &Block,
        events: &mut Vec<Event>,
        request: Request,
        monitor: &dyn Monitor,
    ) -> Result<()> {
        let members = self.detector().members().len();
        for suspect in (0..members).filter(|_| members > 2) {
            let glitches = events.iter().filter(|event| {
                event.claim.suspect == Some(suspect)
                    && event.claim.strength >= self.tuning.threshold
            });
            let hidden = glitches.map(|event| event.footprint().span.widened(HIDDEN_MARGIN_S));
            let hidden: Vec<Span> = hidden.collect();
            if hidden.is_empty() {
                continue;
            }
            let others: Vec<usize> = (0..members).filter(|&member| member != suspect).collect();
            let known = others
                .iter()
                .filter_map(|&member| request.glitches.get(member));
            let glitches = &known.cloned().collect::<Vec<_>>();
            let (rest, request) = (
                self.subset(&others, monitor)?,
                Request {
                    glitches,
                    ..request
                },
            );
            let block = &block.subset(&others);
            let mut triggers = rest.collect(block, Started::default(), monitor)?;
            let is_hidden = |time_s: f64| {
                hidden
                    .iter()
                    .any(|s| s.contains(block.spectra.start + time_s))
            };
            triggers.pixels.list.retain(|pixel| is_hidden(pixel.time_s));
            triggers.patches.retain(|patch| is_hidden(patch.time_s));
            let findings = rest.follow(block, triggers, request, monitor)?;
            for mut wave in findings.events.into_iter().filter(Event::is_accepted) {
                let stands = |event: &Event| {
                    event.is_accepted()
                        && event.is_same_burst(&wave)
                        && !Verdict::is_beaten(event.statistic, wave.claim.strength)
                };
                if !events.iter().any(stands) {
                    events.retain(|event| !event.is_same_burst(&wave));
                    wave.standing.members = self.detector().name().to_owned();
                    events.push(wave);
                }
            }
            drop_repeats(events);
        }
        Ok(())
    }

    /// The pixels and the patches that pass in `slides`.
    pub(super) fn triggers(
        &self,
        block: &Block,
        slides: &Slides,
        monitor: &dyn Monitor,
    ) -> Result<Triggers> {
        self.trigger
            .find(block, slides, Started::default(), monitor)
    }

    /// Reconstructs the triggers of one slide, strongest first. Also gives [`Findings::followed`].
    pub(super) fn events(
        &self,
        follow_up: &FollowUp,
        pixels: Vec<Pixel>,
        patches: &[Patch],
        monitor: &dyn Monitor,
    ) -> Result<(Vec<Event>, f64)> {
        let mut followed = (MAX_PIXELS as f64 / pixels.len() as f64).min(1.0);
        let clusters = self.trigger.clusters(pixels, follow_up.request.floor);
        let (
            slides,
            Spectra {
                start, duration_s, ..
            },
        ) = (follow_up.slides, &follow_up.block.spectra);
        let (mut events, mut tried) = (Vec::<Event>::new(), 0.0);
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
            if tried > TRIGGERS_PER_SECOND * duration_s
                || events.len() as f64 > EVENTS_PER_SECOND * duration_s
            {
                followed *= (tried - 1.0) / (tried + leads.len() as f64);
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
        Ok((events, followed))
    }
}

/// In one channel the likelihood is the energy.
fn scans_sky(method: Method, detector: &Detector) -> bool {
    method == Method::FullSky && detector.channels() > 1
}

fn unslid(block: &Block) -> Slides {
    Slides::zero_lag(block, PIXEL_MARGIN_S)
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
