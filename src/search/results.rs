//! The results of chunks, and their union.

pub(super) mod id;

use serde::{Deserialize, Serialize};

use super::event::drop_repeats;
use super::run::Account;
use super::{Background, Event, Run, SearchSettings, WindowResult, chunks, slides, window};
use crate::condition::LeftOut;
use crate::time::YEAR_S;
use crate::time::union;
use crate::{Detector, Error, Monitor, Recording, Result, Span};

/// What one chunk, or several, gave.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Part {
    pub(super) events: Vec<Event>,
    pub(super) account: Account,
    /// From time slides.
    pub(super) background: Background,
    /// The slides that were added to those of the parts.
    #[serde(skip)]
    pub(super) further_slides: Background,
    /// Its length before the confident events left it.
    #[serde(skip)]
    pub(super) slid_s: f64,
    /// Where there were too many candidates to reconstruct them all.
    pub(super) crowded: Vec<Span>,
    #[serde(skip)]
    pub(super) window: Option<WindowResult>,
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
    /// The time in the slides that the false-alarm rates come from.
    pub background_s: f64,
    /// The least [`Event::p_value`]: the chance that noise alone gives a run with so rare an event.
    /// `None` if no event has a rate.
    pub p_value: Option<f64>,
    /// What can be said of the window, if one was set.
    pub window: Option<WindowResult>,
    /// What `monitor` was warned of, about the data and the results.
    pub warnings: Vec<String>,
}

/// Searches `recording` for bursts. Each fitted event comes with its waveform and, unless it is
/// from one interferometer alone, its sky map.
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
    chunks::search_chunks(&run, &all, monitor, None, |_, part| {
        whole.absorb(part);
        Ok(())
    })?;
    let deep: Vec<usize> = (0..run.deep_slides.parts()).collect();
    slides::slide_deep(&run, &deep, monitor, |_, background| {
        whole.background.absorb(background);
        Ok(())
    })?;
    whole.finish(&run, None, &[], monitor)?;
    let results = whole.results(&run, monitor);
    whole.check_analysed()?;
    Ok(results)
}

impl Event {
    /// Whether the data around it are still coming in.
    pub(crate) fn is_preliminary(&self) -> bool {
        self.is_preliminary
    }
}

/// From their rates, for a run of the `analysed` time.
pub(super) fn set_p_values(events: &mut [Event], analysed: &[Span]) {
    let analysed_s: f64 = analysed.iter().map(|span| span.duration_s()).sum();
    for event in events {
        event.p_value = (event.false_alarm_rate_hz).map(|hz| -(-hz * analysed_s).exp_m1());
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
    /// time slides. They keep their `earlier` names. Returns those that two chunks had both found.
    pub(super) fn finish(
        &mut self,
        run: &Run,
        background: Option<&Background>,
        earlier: &[id::Named],
        monitor: &dyn Monitor,
    ) -> Result<Vec<Event>> {
        let repeats = drop_repeats(&mut self.events);
        self.background.rate_unconfirmed(&mut self.events);
        match background {
            Some(background) => self.background = background.clone(),
            None => {
                self.further_slides = slides::top_up(run, &self.background, monitor)?;
                self.background.absorb(self.further_slides.clone());
            }
        }
        self.slid_s = self.background.duration_s();
        (self.background).rate_events(&mut self.events, run.slid_streams());
        self.window = window::examine(run, monitor)?;
        let account = &mut self.account;
        account.analysed = union(account.analysed.drain(..));
        // Its own warning says more, and an estimate would only hide the fault.
        account.model_mismatch.take_if(|_| run.miswired);
        set_p_values(&mut self.events, &account.analysed);
        label(run, &mut self.events, earlier);
        // The table's fit of the same burst is the finer, and has its rate.
        if let Some(loudest) = self
            .window
            .as_mut()
            .and_then(|window| window.loudest.as_mut())
        {
            let listed = self
                .events
                .iter()
                .find(|event| event.is_same_burst(loudest));
            if let Some(event) = listed.filter(|event| event.passes_vetoes()) {
                *loudest = event.clone();
            }
        }
        let gaps = run.span.without(run.chunks.iter().copied());
        account
            .left_out
            .extend(gaps.into_iter().map(|gap| LeftOut::new(gap, "no data")));
        LeftOut::tidy(&mut account.left_out);
        LeftOut::tidy(&mut account.channels_lost);
        Ok(repeats)
    }

    /// Also warns `monitor` of whatever the user should know.
    pub(super) fn results(&self, run: &Run, monitor: &dyn Monitor) -> SearchResults {
        let account = &self.account;
        let mut warnings = account.warnings();
        if let Some(first) = self.crowded.first() {
            warnings.push(format!(
                "{} blocks, from {:.0} on, had too many candidates, and only the strongest were reconstructed; \
                 check the noise",
                self.crowded.len(),
                first.start
            ));
        }
        warnings.extend(self.background_warnings(run));
        warnings.extend(
            self.window
                .iter()
                .flat_map(|window| window.warnings.clone()),
        );
        warnings.iter().for_each(|warning| monitor.warn(warning));
        SearchResults {
            events: self.events.clone(),
            settings: run.tuning.settings.clone(),
            analysed: account.analysed.clone(),
            left_out: account.left_out.clone(),
            channels_lost: account.channels_lost.clone(),
            background_s: self.background.duration_s(),
            p_value: (self.events.iter().filter_map(|event| event.p_value)).reduce(f64::min),
            window: self.window.clone(),
            // The monitor has had the run's own warnings already.
            warnings: [run.warnings.clone(), warnings].concat(),
        }
    }

    fn background_warnings(&self, run: &Run) -> Vec<String> {
        let (mut warnings, settings) = (Vec::new(), &run.tuning.settings);
        if run.detector.channels() == 1 {
            warnings.push(format!(
                "{} is alone, so its bursts are unconfirmed and have no direction; most are glitches",
                run.detector.name()
            ));
        }
        if self.background.lowest_weighted_hz().is_some() {
            warnings.push(
                "the false-alarm rates hold for Gaussian noise only; glitches raise the true ones"
                    .into(),
            );
        }
        let years = self.slid_s / YEAR_S;
        if years < settings.background_years {
            warnings.push(format!(
                "the data are used up after {years:.2e} years of background, of the {} asked for; \
                 give more data",
                settings.background_years
            ));
        }
        let expected = self.slid_s > 0.0 || (run.pipeline.can_slide() && settings.slides > 0);
        let unrated = (self.events.iter())
            .filter(|e| e.is_accepted() && !e.is_preliminary && e.false_alarm_rate_hz.is_none())
            .find(|e| expected && e.statistic >= self.background.floor);
        if let Some(event) = unrated {
            warnings.push(format!(
                "there is no background for the time when {} were on, so its events have no \
                 false-alarm rate",
                event.class.members
            ));
        }
        warnings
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

/// Names `events`, as far as possible by their `earlier` names, and marks the preliminary ones.
pub(super) fn label(run: &Run, events: &mut [Event], earlier: &[id::Named]) {
    id::name(events, earlier);
    // The chunk after an event may yet find it too, and fit it better.
    let is_open = |end| run.preliminary_from().is_some_and(|from| end > from);
    (events.iter_mut()).for_each(|e| e.is_preliminary = is_open(e.time + e.reach_s()));
}
