//! Which time can be searched, with which channels, and why the rest cannot.

use std::collections::BTreeMap;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Live, Readout};
use crate::Recording;
use crate::time::union;
use crate::{Result, Span};

/// Between two flaws of one channel, less good data than this is not worth its edges.
const SHORTEST_RECOVERY_S: f64 = 2.0;
/// A shorter loss of one channel is cut from all of them, instead of searched without it.
const SHORTEST_LOSS_S: f64 = 16.0;

/// Time in which something was not searched.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LeftOut {
    /// When.
    #[serde(flatten)]
    pub span: Span,
    /// Why.
    pub reason: String,
}

impl LeftOut {
    pub(crate) fn new(span: Span, reason: impl Into<String>) -> Self {
        Self {
            span,
            reason: reason.into(),
        }
    }

    /// The parts of `list` inside `span`.
    pub(crate) fn within(list: &[Self], span: Span) -> impl Iterator<Item = Self> {
        list.iter()
            .filter_map(move |item| Some(Self::new(item.span.intersection(span)?, &item.reason)))
    }

    /// The seconds for each reason in `list`.
    pub(crate) fn totals(list: &[Self]) -> BTreeMap<&str, f64> {
        let mut totals = BTreeMap::new();
        for item in list {
            *totals.entry(item.reason.as_str()).or_default() += item.span.duration_s();
        }
        totals
    }

    /// Sorts `list`, and joins neighbours that have the same reason.
    pub(crate) fn tidy(list: &mut Vec<Self>) {
        list.sort_by(|a, b| (&a.reason, a.span).cmp(&(&b.reason, b.span)));
        list.dedup_by(|next, kept| {
            // Stored times are rounded to a fraction of a microsecond.
            let continues = next.reason == kept.reason && next.span.start - kept.span.end < 1e-6;
            if continues {
                kept.span.end = kept.span.end.max(next.span.end);
            }
            continues
        });
        list.sort_by_key(|item| item.span);
    }
}

/// The user's choice of time.
#[derive(Clone, Copy)]
pub(crate) struct Selection<'a> {
    /// Only these, if given.
    pub(crate) segments: Option<&'a [Span]>,
    pub(crate) vetoes: &'a [Span],
}

impl Selection<'_> {
    pub(crate) const OUTSIDE: &'static str = "outside the segment list";
    pub(crate) const VETOED: &'static str = "vetoed";

    /// All the time that is not vetoed.
    pub(crate) fn without_segments(self) -> Self {
        Self {
            segments: None,
            ..self
        }
    }
}

/// Unbroken data from one set of channels.
pub(crate) struct Stretch {
    pub(crate) span: Span,
    pub(crate) live: Live,
    /// What is wrong with the channels that it does without.
    pub(crate) lost: Option<String>,
}

/// Divides all of `window` into stretches and time left out.
pub(crate) fn usable_stretches(
    recording: &Recording,
    readout: &Readout,
    selection: &Selection,
    window: Span,
) -> Result<(Vec<Stretch>, Vec<LeftOut>)> {
    let channels: Vec<_> = readout.channels().collect();
    let flaws: Vec<Vec<LeftOut>> = channels
        .par_iter()
        .map(|&(_, _, channel)| channel_flaws(recording, channel, window))
        .collect::<Result<_>>()?;
    let unwanted = selection
        .segments
        .map_or_else(Vec::new, |s| window.without(s.iter().copied()));
    let vetoed = union(
        selection
            .vetoes
            .iter()
            .filter_map(|veto| veto.intersection(window)),
    );

    let spans = flaws
        .iter()
        .flatten()
        .map(|flaw| &flaw.span)
        .chain(&unwanted)
        .chain(&vetoed);
    let mut times: Vec<_> = spans
        .chain([&window])
        .flat_map(|s| [s.start, s.end])
        .collect();
    times.sort();
    times.dedup();

    let (mut stretches, mut left_out) = (Vec::<Stretch>::new(), Vec::new());
    for span in times.windows(2).map(|pair| Span::new(pair[0], pair[1])) {
        let covers = |spans: &[Span]| spans.iter().any(|s| s.contains(span.start));
        let flawed: Vec<(usize, usize, &str)> = (channels.iter().zip(&flaws))
            .filter_map(|(&(member, place, _), flaws)| {
                let flaw = flaws.iter().find(|flaw| flaw.span.contains(span.start))?;
                Some((member, place, flaw.reason.as_str()))
            })
            .collect();
        let lost = (!flawed.is_empty()).then(|| describe(readout, &flawed));
        let live =
            readout.live(|member, place| !flawed.iter().any(|f| (f.0, f.1) == (member, place)));
        if covers(&unwanted) {
            left_out.push(LeftOut::new(span, Selection::OUTSIDE));
        } else if covers(&vetoed) {
            left_out.push(LeftOut::new(span, Selection::VETOED));
        } else if let Some(live) = live {
            match stretches.last_mut() {
                Some(last) if last.span.end == span.start && last.live == live => {
                    last.span.end = span.end
                }
                _ => stretches.push(Stretch { span, live, lost }),
            }
        } else {
            let reason = lost.unwrap_or_else(|| "too few channels to give the modes".to_owned());
            left_out.push(LeftOut::new(span, reason));
        }
    }
    let shortest_s = SHORTEST_LOSS_S.min(0.5 * window.duration_s());
    stretches.retain(|stretch| match &stretch.lost {
        Some(reason) if stretch.span.duration_s() < shortest_s => {
            left_out.push(LeftOut::new(stretch.span, reason));
            false
        }
        _ => true,
    });
    Ok((stretches, left_out))
}

fn channel_flaws(recording: &Recording, channel: usize, window: Span) -> Result<Vec<LeftOut>> {
    let flaws = recording.survey(channel, window)?.into_iter();
    let mut flaws: Vec<_> = flaws
        .map(|(span, flaw)| LeftOut::new(span, flaw.reason()))
        .collect();
    for next in 1..flaws.len() {
        if flaws[next].span.start - flaws[next - 1].span.end < SHORTEST_RECOVERY_S {
            flaws[next - 1].span.end = flaws[next].span.start;
        }
    }
    LeftOut::tidy(&mut flaws);
    Ok(flaws)
}

/// Such as `I0, I1: gap; I3: constant`.
fn describe(readout: &Readout, flawed: &[(usize, usize, &str)]) -> String {
    let group = |group: &[(usize, usize, &str)]| {
        let names: Vec<_> = group
            .iter()
            .map(|&(member, place, _)| readout.name(member, place))
            .collect();
        format!("{}: {}", names.join(", "), group[0].2)
    };
    flawed
        .chunk_by(|a, b| a.2 == b.2)
        .map(group)
        .collect::<Vec<_>>()
        .join("; ")
}
