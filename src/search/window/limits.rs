//! Upper limits from the loudest event: the hrss at which nine waves in ten would have been louder.
//!
//! Each trial is one wave in one place of the noise, and grows until it is louder. The limit is
//! where the ⌈0.9 (n + 1)⌉-th of n trials gets there. A real wave is just one more such trial, so
//! the limit covers it at least nine times in ten, however few the trials are.

use std::collections::BTreeMap;
use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use rand::RngExt;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::condition::{Band, Block};
use crate::detector::within;
use crate::search::{PreparedBlock, Profile, Run};
use crate::simulate::placement::{PIXEL_S, clearance_s};
use crate::simulate::{Injector, stream_rng};
use crate::{
    Amplitude, Burst, Error, Injection, InjectionKind, Monitor, Polarisation, Result,
    SearchSettings, SkyPosition, Span, Waveform,
};

const CONFIDENCE: f64 = 0.9;
const DEFAULT_TRIALS: usize = 100;
/// The growth of the hrss from rung to rung, and for how many rungs.
const LADDER: [(f64, usize); 3] = [(1.04, 8), (1.1, 8), (1.3, 10)];
/// A ladder whose first rung is already enough starts again this much lower, at most so often.
const RESTARTS: (f64, usize) = (1.3, 8);

/// A sine-Gaussian, as in an injection table.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LimitWaveform {
    /// Its central frequency.
    #[serde(rename = "frequency")]
    pub frequency_hz: f64,
    /// The standard deviation of its amplitude in time.
    #[serde(rename = "width")]
    pub width_s: f64,
}

/// How strong a wave in the window can have been.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UpperLimit {
    /// Its shape.
    pub waveform: LimitWaveform,
    /// The limit at 90% confidence, in Hz^−½. `None` if too many waves are missed at any strength.
    pub hrss: Option<f64>,
    /// The number of waves that it rests on.
    pub trials: usize,
}

/// Refuses settings of a window that cannot be used, and fills in their defaults.
pub(in crate::search) fn check(settings: &mut SearchSettings, band: Band) -> Result<()> {
    let Some(window) = settings.window else {
        return match settings.limit_waveforms.is_some() || settings.limit_trials.is_some() {
            true => Err(Error::invalid(
                "upper limits need a window",
                "Give --window START END",
            )),
            false => Ok(()),
        };
    };
    if window.end <= window.start {
        let cause = format!(
            "the window from {} to {} is empty",
            window.start, window.end
        );
        return Err(Error::invalid(cause, "Give its start and then its end"));
    }
    let trials = *settings.limit_trials.get_or_insert(DEFAULT_TRIALS);
    if trials > 0 {
        within("limit_trials, unless it is 0,", trials as f64, 19.0, 1e5)?;
    }
    for waveform in settings.limit_waveforms.iter().flatten() {
        let name = "the frequency of a limit's waveform";
        within(name, waveform.frequency_hz, band.low_hz, band.high_hz)?;
        within(
            "the width of a limit's waveform",
            waveform.width_s,
            1e-4,
            1.0,
        )?;
    }
    Ok(())
}

/// Three that divide the band: of 50 ms in a resonant detector's, and of Q = 9 in a wide one.
fn default_waveforms(band: Band) -> Vec<LimitWaveform> {
    let waveform = |share: f64| match band.high_hz > 4.0 * band.low_hz {
        true => {
            let frequency_hz = (band.low_hz * (band.high_hz / band.low_hz).powf(share)).round();
            let width_s = (9e4 / (TAU * frequency_hz)).round().max(1.0) / 1e4;
            LimitWaveform {
                frequency_hz,
                width_s,
            }
        }
        false => LimitWaveform {
            frequency_hz: (band.low_hz + share * band.width_hz()).round(),
            width_s: 0.05,
        },
    };
    [0.25, 0.5, 0.75].map(waveform).into()
}

/// One wave, of unit SNR in the model's noise, and the place that it takes.
struct Trial {
    prepared: usize,
    slot: usize,
    burst: Burst,
}

/// From injections into `prepared_blocks`, outside `window`, that must reach the statistic `bar`.
pub(super) fn upper_limits(
    run: &Run,
    prepared_blocks: &[Arc<PreparedBlock>],
    window: Span,
    bar: f64,
    warnings: &mut Vec<String>,
    monitor: &dyn Monitor,
) -> Result<Vec<UpperLimit>> {
    let (settings, band) = (&run.tuning.settings, run.tuning.band);
    let count = settings.limit_trials.unwrap_or(DEFAULT_TRIALS);
    let waveforms = settings
        .limit_waveforms
        .clone()
        .unwrap_or_else(|| default_waveforms(band));
    let mut injectors = BTreeMap::new();
    for detector in prepared_blocks
        .iter()
        .map(|prepared| prepared.pipeline.detector())
    {
        let new = || Injector::new(detector, [band.low_hz, band.high_hz]);
        injectors.entry(detector.name()).or_insert_with(new);
    }
    let mut limits = Vec::new();
    for (index, &waveform) in waveforms.iter().enumerate().filter(|_| count > 0) {
        let slots = slots(run, prepared_blocks, window, waveform, bar);
        let trial = |number: usize| {
            let (prepared, span) = slots[number % slots.len()];
            let injection = draw(
                run,
                &prepared_blocks[prepared],
                span,
                waveform,
                [index, number],
            );
            let injector = &injectors[prepared_blocks[prepared].pipeline.detector().name()];
            let burst = injector.resolve(&injection, number as u64)?;
            let slot = number % slots.len();
            Ok(Trial {
                prepared,
                slot,
                burst,
            })
        };
        let trials = (0..count).filter(|_| !slots.is_empty()).map(trial);
        let trials = trials.collect::<Result<Vec<_>>>()?;
        let hrss = limit(prepared_blocks, &trials, bar, monitor)?;
        if hrss.is_none() {
            let cause = match trials.len() {
                0 => "the data near the window have no room for injections",
                _ => "over a tenth of the waves are missed at any strength",
            };
            warnings.push(format!(
                "there is no upper limit at {} Hz: {cause}",
                waveform.frequency_hz
            ));
        }
        let trials = trials.len();
        limits.push(UpperLimit {
            waveform,
            hrss,
            trials,
        });
        monitor.progress(
            "Setting limits",
            limits.len() as u64,
            waveforms.len() as u64,
        );
    }
    Ok(limits)
}

/// The places, nearest to `window` first, where waves do not disturb each other. Each has its block.
fn slots(
    run: &Run,
    prepared_blocks: &[Arc<PreparedBlock>],
    window: Span,
    waveform: LimitWaveform,
    bar: f64,
) -> Vec<(usize, Span)> {
    let clearance_s = clearance_s(2.0 * bar, Profile::of(run.detector).ringing_s);
    let length_s = 8.0 * waveform.width_s + 2.0 * clearance_s + PIXEL_S;
    let mut slots = Vec::new();
    for (index, prepared) in prepared_blocks.iter().enumerate() {
        let live = prepared.block.live.iter();
        for free in live.flat_map(|live| live.without([window.widened(clearance_s)])) {
            let start = |slot: usize| free.start + slot as f64 * length_s;
            let all = 0..(free.duration_s() / length_s) as usize;
            slots.extend(all.map(|slot| (index, Span::new(start(slot), start(slot + 1)))));
        }
    }
    let distance_s =
        |slot: &(usize, Span)| (slot.1.start - window.end).max(window.start - slot.1.end);
    slots.sort_by(|a, b| distance_s(a).total_cmp(&distance_s(b)));
    slots
}

/// A wave from the source, or from anywhere, in any state of polarisation. A scalar one breathes.
fn draw(
    run: &Run,
    prepared: &PreparedBlock,
    slot: Span,
    waveform: LimitWaveform,
    path: [usize; 2],
) -> Injection {
    let mut rng = stream_rng(0, path.map(|step| step as u64));
    let time = slot.start + 0.5 * (slot.duration_s() + PIXEL_S * rng.random_range(-1.0..1.0));
    let LimitWaveform {
        frequency_hz,
        width_s,
    } = waveform;
    let shape = Waveform::SineGaussian {
        frequency_hz,
        width_s,
    };
    let mut injection = Injection::new(InjectionKind::Wave, shape, time, Amplitude::Snr(1.0));
    injection.polarisation = run.tuning.settings.polarisation;
    injection.phase = rng.random_range(0.0..TAU);
    if injection.polarisation != Polarisation::Scalar {
        injection.psi = rng.random_range(0.0..PI);
        injection.ellipticity = rng.random_range(-1.0..1.0);
    }
    if let Some(source) = &run.tuning.source {
        let prior = source.prior.at(prepared.pipeline.detector(), time);
        injection.position = SkyPosition::Local(prior.quantile(rng.random()));
    }
    injection
}

fn limit(
    prepared_blocks: &[Arc<PreparedBlock>],
    trials: &[Trial],
    bar: f64,
    monitor: &dyn Monitor,
) -> Result<Option<f64>> {
    if trials.is_empty() {
        return Ok(None);
    }
    let needed = (CONFIDENCE * (trials.len() + 1) as f64 - 1e-9).ceil() as usize;
    // About the hrss that gives three waves in four an SNR above the bar.
    let mut strains: Vec<f64> = trials.iter().map(|trial| trial.burst.hrss).collect();
    strains.sort_by(f64::total_cmp);
    let mut hrss =
        (bar + 0.5) * strains[3 * strains.len() / 4] * noise_ratio(prepared_blocks, &trials[0]);
    let (all, spare): (Vec<&Trial>, _) = (trials.iter().collect(), trials.len() - needed);
    let mut missed = missed_at(prepared_blocks, all.clone(), hrss, bar, monitor)?;
    for _ in 0..RESTARTS.1 {
        if missed.len() > spare {
            break;
        }
        hrss /= RESTARTS.0;
        missed = missed_at(prepared_blocks, all.clone(), hrss, bar, monitor)?;
    }
    let mut rungs = LADDER
        .into_iter()
        .flat_map(|(growth, rungs)| std::iter::repeat_n(growth, rungs));
    while missed.len() > spare {
        let Some(growth) = rungs.next() else {
            return Ok(None);
        };
        hrss *= growth;
        missed = missed_at(prepared_blocks, missed, hrss, bar, monitor)?;
    }
    Ok(Some(hrss))
}

/// The amplitude of the recording's noise over the model's, as the wave of `trial` meets them.
fn noise_ratio(prepared_blocks: &[Arc<PreparedBlock>], trial: &Trial) -> f64 {
    let PreparedBlock {
        pipeline, block, ..
    } = &*prepared_blocks[trial.prepared];
    let ratio = trial.burst.snr / block.spectra.snr_of(pipeline.detector(), &trial.burst);
    if ratio.is_normal() { ratio } else { 1.0 }
}

/// Those of `trials` that stay below `bar`, or are vetoed, at this `hrss`.
fn missed_at<'a>(
    prepared_blocks: &[Arc<PreparedBlock>],
    trials: Vec<&'a Trial>,
    hrss: f64,
    bar: f64,
    monitor: &dyn Monitor,
) -> Result<Vec<&'a Trial>> {
    // One search serves a trial in each slot of a block.
    let (mut turns, mut batches) = (BTreeMap::new(), BTreeMap::<_, Vec<&Trial>>::new());
    for trial in trials {
        let turn = turns
            .entry(trial.slot)
            .and_modify(|turn| *turn += 1)
            .or_insert(0);
        batches
            .entry((trial.prepared, *turn))
            .or_default()
            .push(trial);
    }
    let (batches, at_once) = (
        Vec::from_iter(batches),
        prepared_blocks[0].pipeline.batch_len(),
    );
    let search = |batches: &[((usize, usize), Vec<&'a Trial>)]| {
        let prepared = &prepared_blocks[batches[0].0.0];
        let inject = |(_, batch): &(_, Vec<&Trial>)| {
            let mut bursts: Vec<Burst> = batch.iter().map(|trial| trial.burst.clone()).collect();
            (bursts.iter_mut()).for_each(|burst| burst.scale(hrss / burst.hrss));
            let mut spectra = prepared.block.spectra.clone();
            spectra.inject(prepared.pipeline.detector(), &bursts);
            Block {
                live: prepared.block.live.clone(),
                gates: prepared.block.gates.clone(),
                ..spectra.into_block(prepared.block.core)
            }
        };
        let (blocks, mut missed): (Vec<_>, _) = (batches.iter().map(inject).collect(), Vec::new());
        for ((_, batch), events) in batches.iter().zip(prepared.passing(&blocks, bar, monitor)?) {
            missed.extend(batch.iter().copied().filter(|trial| {
                let span = trial.burst.match_window();
                !events.iter().any(|event| span.contains(event.time))
            }));
        }
        Ok(missed)
    };
    let by_block = batches.chunk_by(|a, b| a.0.0 == b.0.0);
    let together: Vec<_> = by_block.flat_map(|all| all.chunks(at_once)).collect();
    let missed: Vec<_> = together
        .into_par_iter()
        .map(search)
        .collect::<Result<_>>()?;
    Ok(missed.concat())
}
