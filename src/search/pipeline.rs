//! The search of one whitened block. Every method, and every campaign, goes through here.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::event::{Event, drop_repeats};
use super::follow_up::{Request, SlideData};
use super::joining::LONG_S;
use super::{FollowUp, Method, Profile, Tuning};
use crate::compute::{Candidate, Choice, DenseScan, Engine, Job, KnownDirections, Slides, Tilting};
use crate::condition::{Block, Spectra};
use crate::detector::Detector;
use crate::judge::{Judge, Vetoes};
use crate::monitor::proceed;
use crate::reconstruct::Geometry;
use crate::sky::ScanReport;
use crate::threads::lock;
use crate::transform::symlet::Symlet;
use crate::trigger::{Paper, Trigger};
use crate::{Backend, GpsTime, Monitor, Polarisation, Result, Span};

/// Candidates this far outside a block's live time are followed up, as their bursts may lie inside:
/// a faint one, and one that is certain.
const MARGINS_S: [f64; 2] = [0.25, 1.0];
/// Both blocks report a burst this near their boundary, so that neither leaves it to the other.
const SHARED_MARGIN_S: f64 = 0.1;
/// The most events in each second of a block or slide, and the most fits. Only data that are
/// nothing like the noise matrix have more.
const EVENTS_PER_SECOND: f64 = 2.0;
/// A candidate beside a wave, with less of its energy, may be its flank.
const PIECE_SHARE: f64 = 0.1;
const FITS_PER_SECOND: f64 = 10.0;

/// The blocks in a submission to a GPU.
const GPU_BATCH: usize = 8;

/// What one block holds.
pub(crate) struct Findings {
    /// By time. Those near the core's ends may come from the next block too.
    pub(crate) events: Vec<Event>,
    /// The share of the candidates that were followed up. If there are too many, the weakest are not.
    pub(crate) followed: f64,
}

/// A search, ready for blocks of one detector.
pub(crate) struct Pipeline {
    pub(crate) tuning: Tuning,
    pub(super) geometry: Geometry,
    pub(super) trigger: Trigger,
    pub(crate) choice: Arc<Choice>,
    pub(super) judge: Judge,
    /// For some of the members, as they have been needed.
    subsets: Mutex<BTreeMap<Vec<usize>, Arc<Self>>>,
}

impl Pipeline {
    pub(crate) fn new(detector: &Detector, tuning: &Tuning, monitor: &dyn Monitor) -> Result<Self> {
        let settings = &tuning.settings;
        let backend = match settings.method {
            Method::Paper => Backend::Cpu,
            _ => settings.backend,
        };
        let choice = Choice::new(backend, settings.gpu.as_deref())?;
        let pipeline = Self::sharing(Arc::new(choice), detector, tuning)?;
        match pipeline
            .scan_report()
            .map(|report| (report.backend, report.adapter))
        {
            Some((Backend::Gpu, name)) => monitor.note(&format!("Searching on the GPU {name}")),
            Some((_, name)) => monitor.note(&format!("Searching on the CPU ({name})")),
            None => {}
        }
        Ok(pipeline)
    }

    fn sharing(choice: Arc<Choice>, detector: &Detector, tuning: &Tuning) -> Result<Self> {
        let settings = &tuning.settings;
        let detector = &detector.searching_for(settings.polarisation)?;
        let profile = Profile::of(detector).knowing(tuning.source.as_ref());
        let source = tuning.source.as_ref().map(|source| source.prior.clone());
        let (trigger, vetoes) = match settings.method {
            Method::Paper => {
                let symlet = Symlet::new(settings.paper.filter_length)?;
                (
                    Trigger::Paper(Paper(symlet, settings.paper.clone())),
                    Vetoes::Directions,
                )
            }
            Method::FullSky | Method::Scalar => {
                let engine = engine(detector, tuning, &profile, choice.clone())?;
                (Trigger::Evidence(Box::new(engine)), profile.vetoes)
            }
        };
        Ok(Self {
            tuning: tuning.clone(),
            geometry: Geometry::new(detector.clone(), profile.fit).knowing(source),
            trigger,
            choice,
            subsets: Mutex::default(),
            judge: Judge {
                vetoes,
                sky_saving: profile.sky_saving,
                evidence_weight: profile.evidence_weight,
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

    /// What draws the noise in which this search's false alarms are common, down to `lowest_rate_hz`.
    pub(crate) fn tilting(&self, serves_shortcut: bool, lowest_rate_hz: f64) -> Result<Tilting> {
        let mut tuning = self.tuning.clone();
        (tuning.settings.method, tuning.settings.exhaustive) = (Method::FullSky, false);
        let (detector, choice) = (self.detector(), Arc::new(Choice::new(Backend::Cpu, None)?));
        let profile = Profile::of(detector).knowing(tuning.source.as_ref());
        Ok(Tilting::new(
            engine(detector, &tuning, &profile, choice)?,
            &profile.prior(detector, &tuning),
            tuning.block_s,
            serves_shortcut,
            lowest_rate_hz,
            2.0 * profile.ringing_s,
        ))
    }

    /// Whether its candidates are fitted.
    pub(crate) fn fits(&self) -> bool {
        self.tuning.settings.follow_up == FollowUp::Fit
    }

    /// Whether there are members to shift against each other.
    pub(crate) fn can_slide(&self) -> bool {
        self.geometry.has_baseline()
    }

    pub(crate) fn detector(&self) -> &Detector {
        &self.geometry.detector
    }

    /// What the evidence has taken so far, if the method has one.
    pub(crate) fn scan_report(&self) -> Option<ScanReport> {
        self.trigger.report()
    }

    /// The search of these `members` of a network alone.
    pub(super) fn subset(&self, members: &[usize]) -> Result<Arc<Self>> {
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
        let pipeline = Arc::new(Self::sharing(self.choice.clone(), &detector, &tuning)?);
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
        Ok(self.search_all(&[(block, request)], monitor)?.remove(0))
    }

    /// The same for a batch of blocks, which are not scanned exhaustively.
    pub(super) fn search_all(
        &self,
        blocks: &[(&Block, Request)],
        monitor: &dyn Monitor,
    ) -> Result<Vec<Findings>> {
        let slides: Vec<_> = blocks
            .iter()
            .map(|(block, _)| Slides::zero_lag(block))
            .collect();
        let jobs = blocks
            .iter()
            .zip(&slides)
            .map(|(&(block, _), slides)| Job::new(block, slides));
        let each = blocks
            .iter()
            .zip(self.candidates(&jobs.collect::<Vec<_>>(), monitor)?);
        each.map(|(&(block, request), found)| {
            self.follow(block, &found.candidates, request, monitor)
        })
        .collect()
    }

    /// The blocks that are best searched together.
    pub(crate) fn batch_len(&self) -> usize {
        self.choice.device().map_or(1, |_| GPU_BATCH)
    }

    /// The events that the `candidates` of an unslid `block` are.
    pub(crate) fn follow(
        &self,
        block: &Block,
        candidates: &[Candidate],
        request: Request,
        monitor: &dyn Monitor,
    ) -> Result<Findings> {
        let gated = self.gated_events(block, request, monitor)?;
        self.follow_within(block, &block.live, candidates, gated, request, monitor)
    }

    /// The same for the candidates near some spans alone, beside the events that are `known`.
    pub(super) fn follow_within(
        &self,
        block: &Block,
        spans: &[Span],
        candidates: &[Candidate],
        known: Vec<Event>,
        request: Request,
        monitor: &dyn Monitor,
    ) -> Result<Findings> {
        let (mut events, followed) =
            self.events_near(block, spans, candidates, known, request, monitor)?;
        self.look_behind_glitches(block, &mut events, request, monitor)?;
        self.look_across_glitches(block, candidates, &mut events, request, monitor)?;
        let gates = block
            .gates
            .iter()
            .filter_map(|g| g.intersection(block.core));
        let own: Vec<Span> = gates.chain(block.live.iter().copied()).collect();
        events.retain(|event| {
            let margin_s = SHARED_MARGIN_S + 0.5 * event.duration_s;
            own.iter().any(|span| {
                let is_cut = event.duration_s > LONG_S && span.intersection(event.span()).is_some();
                is_cut || span.widened(margin_s).contains(event.time)
            })
        });
        Ok(Findings { events, followed })
    }

    /// The candidates of a `block` that has been changed, such as by silencing a glitch.
    pub(super) fn rescan(&self, block: &Block, monitor: &dyn Monitor) -> Result<Vec<Candidate>> {
        let slides = Slides::zero_lag(block);
        let mut found = self.candidates(&[Job::new(block, &slides)], monitor)?;
        Ok(found.remove(0).candidates)
    }

    /// The events near `spans` in such a block.
    pub(super) fn search_again(
        &self,
        block: &Block,
        spans: &[Span],
        request: Request,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Event>> {
        let candidates = self.rescan(block, monitor)?;
        Ok(self
            .events_near(block, spans, &candidates, Vec::new(), request, monitor)?
            .0)
    }

    /// [`Self::events`] for those `candidates` of an unslid `block` that are near `spans`.
    fn events_near(
        &self,
        block: &Block,
        spans: &[Span],
        candidates: &[Candidate],
        known: Vec<Event>,
        request: Request,
        monitor: &dyn Monitor,
    ) -> Result<(Vec<Event>, f64)> {
        let slide_data = SlideData {
            pipeline: self,
            block,
            slides: &Slides::zero_lag(block),
            candidates,
            request,
        };
        let is_near = |candidate: &&Candidate| {
            let [first, last] = candidate.times_s.map(|time_s| block.spectra.start + time_s);
            let around =
                Span::new(first, last).widened(MARGINS_S[usize::from(candidate.is_certain)]);
            spans.iter().any(|span| span.intersection(around).is_some())
        };
        self.events(
            &slide_data,
            candidates.iter().filter(is_near),
            known,
            monitor,
        )
    }

    /// The events that some `candidates` of one slide are, which come strongest first, added to
    /// `events`. Also gives [`Findings::followed`].
    pub(super) fn events<'a>(
        &self,
        slide_data: &SlideData,
        candidates: impl Iterator<Item = &'a Candidate>,
        mut events: Vec<Event>,
        monitor: &dyn Monitor,
    ) -> Result<(Vec<Event>, f64)> {
        let Spectra {
            start, duration_s, ..
        } = slide_data.block.spectra;
        let reaches_floor = |c: &&Candidate| {
            c.statistic
                .is_none_or(|own| own >= slide_data.request.floor)
        };
        let mut candidates = candidates.filter(reaches_floor);
        let (mut tried, mut followed) = (0.0, 1.0);
        while let Some(candidate) = candidates.next() {
            // Those below the threshold stand in nobody's way, so that the floor changes no other event.
            let louder =
                || (events.iter()).filter(|event| event.claim.strength >= self.tuning.threshold);
            if louder().any(|event| explains(event, start, candidate)) {
                continue;
            }
            if tried >= FITS_PER_SECOND * duration_s
                || events.len() as f64 > EVENTS_PER_SECOND * duration_s
            {
                followed = tried / (tried + 1.0 + candidates.count() as f64);
                break;
            }
            tried += 1.0;
            proceed(monitor)?;
            let event = match self.fits() {
                true => slide_data.fitted_event(
                    candidate,
                    &louder().map(Event::footprint).collect::<Vec<_>>(),
                ),
                false => slide_data.unfitted_event(candidate),
            };
            let is_removed = |event: &Event| {
                (slide_data.slides).touches_removed(
                    candidate.slide,
                    candidate.anchor_s,
                    [event.time - start; 2],
                )
            };
            events.extend(event.filter(|event| !is_removed(event)));
        }
        drop_repeats(&mut events);
        Ok((events, followed))
    }
}

fn engine(
    detector: &Detector,
    tuning: &Tuning,
    profile: &Profile,
    choice: Arc<Choice>,
) -> Result<Engine> {
    let known = tuning.source.as_ref().map(|source| -> KnownDirections {
        let (detector, prior) = (detector.clone(), source.prior.clone());
        Box::new(move |time, depth| prior.at(&detector, time).samples(depth).collect())
    });
    Engine::new(
        detector,
        &profile.prior(detector, tuning),
        known,
        tuning.band,
        tuning.block_s,
        dense_scan(detector, tuning)?,
        choice,
    )
}

/// The scan of an exhaustive search. In one channel the likelihood is the energy.
fn dense_scan(detector: &Detector, tuning: &Tuning) -> Result<Option<DenseScan>> {
    let settings = &tuning.settings;
    // A sphere sees both polarisations from everywhere.
    let modes = 5 + usize::from(settings.polarisation == Polarisation::Scalar);
    let whole = detector.lone_sphere().is_some() && detector.channels() == modes;
    let regulator = if whole { 0.0 } else { settings.regulator };
    let has_sky = settings.method == Method::FullSky && detector.channels() > 1;
    let new = || {
        DenseScan::new(
            detector,
            has_sky.then_some((settings.nside, regulator)),
            &tuning.resolutions_hz,
        )
    };
    settings.exhaustive.then(new).transpose()
}

/// Whether `candidate` is a part of `event`, holds it, or is a pixel's window ringing from it.
fn explains(event: &Event, block_start: GpsTime, candidate: &Candidate) -> bool {
    let (time_s, band_hz) = (event.time - block_start, event.claimed_band_hz());
    let times_s = event.claim.extent_s.map(|offset_s| time_s + offset_s);
    // A wave's next piece may touch it, and would be lost if it were not fitted and joined.
    let goes_on = event.is_accepted()
        && candidate.is_certain
        && candidate.energy > PIECE_SHARE * event.signal_energy
        && !(times_s[0]..times_s[1]).contains(&candidate.mean_time_s);
    candidate.overlaps(times_s, [band_hz.start, band_hz.end]) && !goes_on
        || candidate.could_ring_from(event.signal_energy, times_s)
}
