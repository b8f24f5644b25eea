//! What can be said of one stretch of time: its loudest event, how unusual that is in the data
//! around it, and how strong a wave could have hidden behind it.

mod limits;
pub(crate) mod table;

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::event::drop_repeats;
use super::pipeline::Findings;
use super::{Detail, Event, PreparedBlock, Run};
use crate::condition::Block;
use crate::time::union;
use crate::{Error, Monitor, Result, Span};
pub(super) use limits::check as check_limits;
pub use limits::{LimitWaveform, UpperLimit};

/// Events count from this far below the threshold, so that a quiet window still has a loudest one.
const FLOOR_MARGIN: f64 = 1.5;
/// The data on each side that a window is compared with: this many windows, and at least this long.
const OFF_SOURCE_WINDOWS: f64 = 500.0;
const OFF_SOURCE_S: f64 = 1024.0;
/// Injections go this near the window, where the noise and the antenna patterns are its own.
const NEARBY_S: f64 = 128.0;
/// An event that overlaps a window may have its centre in a block that is this far away.
const LONGEST_HALF_S: f64 = 32.0;

/// What a search says of its [`window`](crate::SearchSettings::window).
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WindowResult {
    /// The window.
    pub span: Span,
    /// The time in it that was searched.
    pub analysed_s: f64,
    /// The event that overlaps it, ranks highest and passes the vetoes. It may be below the threshold.
    pub loudest: Option<Event>,
    /// The number of equally long stretches outside the window that it was compared with.
    pub off_source_windows: usize,
    /// Those of them that overlap an event as loud.
    pub louder_windows: usize,
    /// The chance that noise gives as loud an event: the share of all windows, this one among them,
    /// that have one.
    pub p_value: f64,
    /// One for each waveform.
    pub upper_limits: Vec<UpperLimit>,
    /// What `monitor` was warned of.
    #[serde(skip)]
    pub(super) warnings: Vec<String>,
}

/// Refuses a window that has none of the `usable` time.
pub(super) fn check_usable(run: &Run, usable: &[Span]) -> Result<()> {
    let missed = |window: &Span| {
        usable
            .iter()
            .all(|span| span.intersection(*window).is_none())
    };
    let window = run.tuning.settings.window.filter(missed);
    window.map_or(Ok(()), |window| Err(empty(run, window)))
}

fn empty(run: &Run, Span { start, end }: Span) -> Error {
    Error::invalid(
        format!("nothing in the window from {start} to {end} can be searched"),
        format!(
            "Give times within the recording, GPS {} to {}, away from its ends, gaps and vetoes",
            run.span.start, run.span.end
        ),
    )
}

/// `None` if no window is set.
pub(super) fn examine(run: &Run, monitor: &dyn Monitor) -> Result<Option<WindowResult>> {
    let Some(window) = run.tuning.settings.window else {
        return Ok(None);
    };
    let floor = (run.tuning.threshold - FLOOR_MARGIN).max(0.0);
    let inside = survey(run, window, |_| true, floor, None, monitor)?;
    let analysed_s: f64 = inside.live.iter().map(|span| span.duration_s()).sum();
    if analysed_s <= 0.0 {
        return Err(empty(run, window));
    }
    let events = inside.events.into_iter();
    let loudest = events.max_by(|a, b| a.statistic.total_cmp(&b.statistic));
    let bar = loudest.as_ref().map_or(floor, |event| event.statistic);

    let reach_s = OFF_SOURCE_S.max(OFF_SOURCE_WINDOWS * window.duration_s().min(1e6));
    let alike = |prepared: &PreparedBlock| {
        inside
            .detectors
            .iter()
            .any(|d| d == prepared.pipeline.detector().name())
    };
    let around = survey(
        run,
        window.widened(reach_s),
        alike,
        bar,
        Some(window),
        monitor,
    )?;
    let (off_source_windows, louder) = count_windows(&around.live, &around.events, analysed_s);
    // A window without any event is as quiet as one can be.
    let louder_windows = loudest.as_ref().map_or(off_source_windows, |_| louder);

    let mut warnings = Vec::new();
    if analysed_s < 0.99 * window.duration_s() {
        warnings.push(format!(
            "only {analysed_s:.2} s of the window of {:.2} s could be searched, and its p-value \
                 and limits hold for that part",
            window.duration_s()
        ));
    }
    if off_source_windows == 0 {
        warnings.push("too few data lie outside the window to give it a p-value below 1".into());
    }
    let upper_limits =
        limits::upper_limits(run, &around.nearby, window, bar, &mut warnings, monitor)?;
    Ok(Some(WindowResult {
        span: window,
        analysed_s,
        loudest,
        off_source_windows,
        louder_windows,
        p_value: (louder_windows + 1) as f64 / (off_source_windows + 1) as f64,
        upper_limits,
        warnings,
    }))
}

/// Searches the `wanted` blocks of `span`, without the time of `hole`, from `floor` up.
fn survey(
    run: &Run,
    span: Span,
    wanted: impl Fn(&PreparedBlock) -> bool + Sync,
    floor: f64,
    hole: Option<Span>,
    monitor: &dyn Monitor,
) -> Result<Survey> {
    let reach = span.widened(LONGEST_HALF_S);
    let search = |prepared: PreparedBlock| {
        let Block { core, gates, .. } = &prepared.block;
        if core.intersection(reach).is_none() || !wanted(&prepared) {
            return Ok(None);
        }
        let events = prepared
            .passing(std::slice::from_ref(&prepared.block), floor, monitor)?
            .remove(0);
        // A gate that holds a wave has been searched.
        let opened = (gates.iter()).filter(|gate| events.iter().any(|e| gate.contains(e.time)));
        let live = opened.chain(&prepared.block.live);
        let live = live.filter_map(|live| live.intersection(span));
        let live: Vec<Span> = live.flat_map(|live| live.without(hole)).collect();
        let near = hole.and_then(|hole| core.intersection(hole.widened(NEARBY_S)));
        let name = (!live.is_empty()).then(|| prepared.pipeline.detector().name().to_owned());
        let near = near.and(name.as_ref()).map(|_| Arc::new(prepared));
        Ok(Some((events, live, name, near)))
    };
    let mut survey = Survey::default();
    let chunks = run
        .chunks
        .iter()
        .filter(|chunk| chunk.intersection(reach).is_some());
    let chunks: Vec<Span> = chunks.copied().collect();
    for (done, &chunk) in chunks.iter().enumerate() {
        let blocks = run.for_each_block(chunk, monitor, search)?.0;
        for (events, live, name, prepared) in blocks.into_iter().flatten() {
            survey.events.extend(events);
            survey.live.extend(live);
            survey.detectors.extend(name);
            survey.nearby.extend(prepared);
        }
        monitor.progress("Examining the window", done as u64 + 1, chunks.len() as u64);
    }
    survey.live = union(survey.live.drain(..));
    drop_repeats(&mut survey.events);
    survey.events.retain(|event| {
        let overlaps = |span: &Span| span.intersection(event.span()).is_some();
        survey.live.iter().any(overlaps) && !hole.iter().any(overlaps)
    });
    Ok(survey)
}

#[derive(Default)]
struct Survey {
    /// By time.
    events: Vec<Event>,
    live: Vec<Span>,
    /// The members that were on in each block.
    detectors: Vec<String>,
    /// The blocks near the hole.
    nearby: Vec<Arc<PreparedBlock>>,
}

impl PreparedBlock {
    /// The events that reach `floor` and pass the vetoes in each of `blocks`, which are this block's
    /// but for injections.
    fn passing(
        &self,
        blocks: &[Block],
        floor: f64,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Vec<Event>>> {
        let request = self.request(floor, Detail::Numbers);
        let blocks: Vec<_> = blocks.iter().map(|block| (block, request)).collect();
        let passing = |mut findings: Findings| {
            (findings.events).retain(|event| event.passes_vetoes() && event.statistic >= floor);
            findings.events
        };
        let each = self.pipeline.search_all(&blocks, monitor)?;
        Ok(each.into_iter().map(passing).collect())
    }
}

/// Joins the `live` time and cuts it into windows of `length_s`. Returns their number, and that of
/// those which overlap one of `events`.
fn count_windows(live: &[Span], events: &[Event], length_s: f64) -> (usize, usize) {
    let windows_before = |time| {
        let parts = live.iter().filter(|span| span.start < time);
        (parts
            .map(|span| span.end.min(time) - span.start)
            .sum::<f64>()
            / length_s) as usize
    };
    let count = live.last().map_or(0, |last| windows_before(last.end));
    let spans = events.iter().map(Event::span);
    let hit = spans.flat_map(|span| windows_before(span.start)..=windows_before(span.end));
    (count, BTreeSet::from_iter(hit).range(..count).count())
}
