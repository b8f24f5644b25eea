//! The results of chunks, and their union.

use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::event::drop_repeats;
use super::pipeline::PixelMap;
use super::run::Account;
use super::{Background, Detail, Event, Request, Run, SearchSettings};
use crate::condition::LeftOut;
use crate::time::union;
use crate::{Detector, Error, Monitor, Recording, Result, Span};

/// What one chunk, or several, gave.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Part {
    pub(super) events: Vec<Event>,
    pub(super) account: Account,
    /// From time slides.
    pub(super) background: Background,
    /// Where there were too many triggers to reconstruct them all.
    pub(super) crowded: Vec<Span>,
}

/// What a search found, and what it looked at.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SearchResults {
    /// Every candidate, accepted or not, in order of time.
    pub events: Vec<Event>,
    /// The settings, with every default filled in.
    pub settings: SearchSettings,
    /// The time that was searched.
    pub analysed: Vec<Span>,
    /// All the rest, from the first sample to the last.
    pub left_out: Vec<LeftOut>,
    /// Time that was searched without some channels.
    pub channels_lost: Vec<LeftOut>,
    /// What `monitor` was warned of, about the data and the results.
    pub warnings: Vec<String>,
}

/// Searches `recording` for bursts. Each event comes with its sky map and waveform.
///
/// ```
/// use sphereburst::{Amplitude, Detector, Injection, InjectionKind, Silent};
/// use sphereburst::{SimulationSettings, Waveform};
///
/// let detector = Detector::load("minigrail")?;
/// let mut settings = SimulationSettings::new(8.0);
/// let shape = Waveform::SineGaussian { frequency_hz: 2825.0, width_s: 0.05 };
/// let time = settings.start + 4.0;
/// settings.injections.push(Injection::new(InjectionKind::Wave, shape, time, Amplitude::Snr(30.0)));
/// let simulated = sphereburst::simulate(&detector, &settings, &Silent)?;
///
/// let recording = simulated.into_recording()?;
/// let results = sphereburst::search(&recording, &detector, &Default::default(), &Silent)?;
/// assert_eq!(results.events.len(), 1);
/// assert!((results.events[0].time - time).abs() < 0.02);
/// # Ok::<(), sphereburst::Error>(())
/// ```
pub fn search(
    recording: &Recording,
    detector: &Detector,
    settings: &SearchSettings,
    monitor: &dyn Monitor,
) -> Result<SearchResults> {
    let run = Run::new(recording, detector, settings, monitor)?;
    let mut whole = Part::default();
    let all: Vec<usize> = (0..run.chunks.len()).collect();
    run.search_chunks(
        &all,
        monitor,
        |_| Ok(()),
        |_, part| {
            whole.absorb(part);
            Ok(())
        },
    )?;
    whole.finish(&run, None);
    let results = whole.results(&run, monitor);
    whole.check_analysed()?;
    Ok(results)
}

impl Run<'_> {
    /// Searches the chunks with these `indices`, several at once, and gives each to `done` in order.
    pub(super) fn search_chunks(
        &self,
        indices: &[usize],
        monitor: &dyn Monitor,
        keep_maps: impl Fn(&[PixelMap]) -> Result<()> + Sync,
        mut done: impl FnMut(usize, Part) -> Result<()>,
    ) -> Result<()> {
        let total_s = indices
            .iter()
            .map(|&index| self.chunks[index].duration_s())
            .sum::<f64>() as u64
            + 1;
        let done_s = AtomicU64::new(0);
        let request = Request {
            floor: self.tuning.threshold,
            detail: Detail::Everything,
        };
        let search_chunk = |&index: &usize| {
            let (parts, account) =
                self.for_each_block(self.chunks[index], monitor, |pipeline, block| {
                    let findings = pipeline.search(block, request, monitor)?;
                    keep_maps(&findings.maps)?;
                    let background = pipeline.slide(block, &findings, request.floor, monitor)?;
                    let seconds = block.core.duration_s() as u64;
                    monitor.progress(
                        "Searching",
                        done_s.fetch_add(seconds, Ordering::Relaxed) + seconds,
                        total_s,
                    );
                    let crowded = findings.crowded.then_some(block.core).into_iter().collect();
                    Ok(Part {
                        events: findings.events,
                        background,
                        crowded,
                        account: Account::default(),
                    })
                })?;
            let mut chunk = Part {
                account,
                ..Part::default()
            };
            parts.into_iter().for_each(|part| chunk.absorb(part));
            drop_repeats(&mut chunk.events);
            Ok(chunk)
        };
        // A chunk keeps about four threads busy, and each one in flight takes memory.
        for batch in indices.chunks(rayon::current_num_threads() / 4 + 2) {
            let parts: Vec<Part> = batch.par_iter().map(search_chunk).collect::<Result<_>>()?;
            batch
                .iter()
                .zip(parts)
                .try_for_each(|(&index, part)| done(index, part))?;
        }
        monitor.progress("Searching", total_s, total_s);
        Ok(())
    }
}

impl Part {
    pub(super) fn absorb(&mut self, other: Self) {
        self.events.extend(other.events);
        self.account.absorb(other.account);
        self.background.absorb(other.background);
        self.crowded.extend(other.crowded);
    }

    /// Puts the chunks' results in order, and rates the events against `background` or else the
    /// time slides. Returns the events that two chunks had both found.
    pub(super) fn finish(&mut self, run: &Run, background: Option<&Background>) -> Vec<Event> {
        let repeats = drop_repeats(&mut self.events);
        background
            .unwrap_or(&self.background)
            .rate(&mut self.events);
        for event in &mut self.events {
            event.hardware_injection = run.hardware_injection(event.time);
        }
        let account = &mut self.account;
        account.analysed = union(account.analysed.drain(..));
        let gaps = run.span.without(run.chunks.iter().copied());
        account
            .left_out
            .extend(gaps.into_iter().map(|gap| LeftOut::new(gap, "no data")));
        LeftOut::tidy(&mut account.left_out);
        LeftOut::tidy(&mut account.channels_lost);
        repeats
    }

    /// Also warns `monitor` of whatever the user should know.
    pub(super) fn results(&self, run: &Run, monitor: &dyn Monitor) -> SearchResults {
        let account = &self.account;
        let mut warnings = account.warnings();
        if let Some(first) = self.crowded.first() {
            warnings.push(format!(
                "{} blocks, from {:.0} on, had too many triggers, and only the strongest were reconstructed; \
                 check the noise",
                self.crowded.len(),
                first.start
            ));
        }
        warnings.iter().for_each(|warning| monitor.warn(warning));
        SearchResults {
            events: self.events.clone(),
            settings: run.tuning.settings.clone(),
            analysed: account.analysed.clone(),
            left_out: account.left_out.clone(),
            channels_lost: account.channels_lost.clone(),
            // The monitor has had the run's own warnings already.
            warnings: [run.warnings.clone(), warnings].concat(),
        }
    }

    /// An empty table from no data at all must not pass for a quiet sky.
    pub(super) fn check_analysed(&self) -> Result<()> {
        if !self.account.analysed.is_empty() {
            return Ok(());
        }
        let reasons: Vec<_> = LeftOut::totals(&self.account.left_out)
            .into_iter()
            .map(|(reason, s)| format!("{s:.1} s: {reason}"))
            .collect();
        Err(Error::invalid(
            format!(
                "none of the data could be searched ({})",
                reasons.join("; ")
            ),
            "Look at the channels with `sphereburst info`, and check any segment lists",
        ))
    }
}
