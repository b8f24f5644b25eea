//! The tables of a window.

use super::{UpperLimit, WindowResult};
use crate::Event;
use crate::search::table::column::*;
use crate::store::table::Columns;

/// The columns of `window.csv`, which has one row.
pub(crate) fn summary<'a>() -> Columns<'a, WindowResult> {
    fn loudest(result: &WindowResult) -> Option<&Event> {
        result.loudest.as_ref()
    }
    Columns::<WindowResult>::new()
        .time("start", |w| w.span.start)
        .time("end", |w| w.span.end)
        .number("analysed_s", |w| w.analysed_s)
        .number(P_VALUE, |w| w.p_value)
        .count(OFF_SOURCE_WINDOWS, |w| w.off_source_windows)
        .count(LOUDER_WINDOWS, |w| w.louder_windows)
        .flag(ACCEPTED, |w| loudest(w).is_some_and(Event::is_accepted))
        .time(TIME, |w| Some(loudest(w)?.time))
        .number(FREQUENCY, |w| Some(loudest(w)?.frequency_hz))
        .number(SNR, |w| Some(loudest(w)?.snr))
        .number(HRSS, |w| Some(loudest(w)?.hrss))
        .number(STATISTIC, |w| Some(loudest(w)?.statistic))
}

/// The columns of `upper-limits.csv`.
pub(crate) fn limits<'a>() -> Columns<'a, UpperLimit> {
    Columns::<UpperLimit>::new()
        .number(FREQUENCY, |limit| limit.waveform.frequency_hz)
        .number(WIDTH, |limit| limit.waveform.width_s)
        .number(HRSS_90, |limit| limit.hrss)
        .count("trials", |limit| limit.trials)
}
