//! A first look at a recording: the band that it holds, and whether it can be right.
//!
//! It depends on nothing but the recording and the choice of time, so shards and resumes agree.

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::band::NODES_PER_HZ;
use super::held::Held;
use super::kaiser::Kaiser;
use super::levels::NOISELESS;
use super::misfit;
use super::residuals::Bin;
use super::residuals::Currents;
use super::robust::{lower_quartile, median, power_at, running_median};
use super::spectrogram::is_measurable;
use super::spectrogram::{Segments, Spectrogram};
use super::stretch::Stretch;
use super::whitener::hermitian_map;
use super::wiring::{self, Verdict};
use super::{Band, Downconverter, Readout, SHORTEST_ESTIMATE_S, Selection, usable_stretches};
use crate::statistics::hull;
use crate::{Recording, Result, Span};

/// The length of one look.
const LOOK_S: f64 = 32.0;
/// The windows from which looks are sought. They stay put as a run grows, and so do the band and
/// the choice of noise.
const LOOKS_FROM: [usize; 4] = [0, 16, 64, 256];
/// The band's ends are multiples of this, so that like data get the same band.
const BAND_STEP_HZ: f64 = 8.0;
/// A step down in frequency is taken if it adds this share to the SNR² of an inspiral.
const WORTH: f64 = 0.02;
/// The ratios of measured to modelled amplitude that a detector can have.
const PLAUSIBLE: std::ops::Range<f64> = 1e-2..1e3;
/// A power this far from the model's, beyond chance, is another noise.
const OTHER_NOISE: f64 = 1.1;
/// The bins over which a power is measured.
const LEVEL_BINS: usize = 32;
/// A segment with this many times the usual power there holds a burst.
const BURST: f64 = 1.5;
/// A bin with this many times the power of those around it holds a line.
const LINE: f64 = 2.0;

/// What the looks at a recording showed.
#[derive(Default)]
pub(crate) struct Probe {
    /// For each member that was seen, the lowest and highest frequency worth searching.
    bands_hz: Vec<Option<[f64; 2]>>,
    /// The lowest and highest ratio of measured to modelled amplitude, if a sphere's currents
    /// clearly have another noise than its model.
    pub(crate) other_noise: Option<[f64; 2]>,
    /// The longest look.
    pub(crate) longest_s: f64,
    /// Data that cannot be right: for each member and fault that was seen, a warning.
    faults: Vec<(usize, Fault, String)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    Copy,
    Scale,
    /// A sphere's currents do not fit its model, as they are wired or at all.
    Model,
}

/// What is to be looked at.
pub(crate) struct Subject<'a> {
    pub(crate) recording: &'a Recording,
    pub(crate) readout: &'a Readout,
    /// The widest band that could be searched.
    pub(crate) band: Band,
    /// The band reaches below this only where that is worth while.
    pub(crate) usual_low_hz: f64,
}

impl Probe {
    /// Looks at the data that are `present`, and by preference at those of the `selection`.
    pub(crate) fn new(subject: &Subject, present: &[Span], selection: &Selection) -> Result<Self> {
        let mut probe = Self {
            bands_hz: vec![None; subject.readout.members()],
            ..Self::default()
        };
        for selection in [*selection, selection.without_segments()] {
            let windows = windows(present, selection.segments);
            for share in shares(&windows) {
                if let Some(stretch) = first_stretch(subject, &selection, share)? {
                    probe.look(subject, &stretch)?;
                }
            }
            if probe.longest_s > 0.0 || selection.segments.is_none() {
                break;
            }
        }
        Ok(probe)
    }

    /// The band that a lone member holds, or at least two of a network's.
    pub(crate) fn band_hz(&self) -> Option<[f64; 2]> {
        let rank = self.bands_hz.len().min(2) - 1;
        let nth = |end: usize, sign: f64| {
            let bands = self.bands_hz.iter().flatten();
            let mut ends: Vec<f64> = bands.map(|band| sign * band[end]).collect();
            ends.sort_by(f64::total_cmp);
            ends.get(rank).map(|end| sign * end)
        };
        Some([nth(0, 1.0)?, nth(1, -1.0)?]).filter(|band| Band::new(*band).is_ok())
    }

    /// One for each cause that was found.
    pub(crate) fn warnings(&self) -> Vec<String> {
        self.faults.iter().map(|fault| fault.2.clone()).collect()
    }

    /// Whether there is a warning that a sphere's currents do not fit its model.
    pub(crate) fn is_miswired(&self) -> bool {
        self.faults.iter().any(|fault| fault.1 == Fault::Model)
    }

    fn warn(&mut self, member: usize, fault: Fault, warning: String) {
        if !self.faults.iter().any(|f| (f.0, f.1) == (member, fault)) {
            self.faults.push((member, fault, warning));
        }
    }

    fn look(&mut self, subject: &Subject, stretch: &Stretch) -> Result<()> {
        let (band, readout) = (subject.band, subject.readout);
        self.find_copies(subject, stretch)?;
        let converter = Downconverter::as_recorded(band, subject.recording, readout, &stretch.live);
        let data = [converter.convert(subject.recording, stretch.span)?];
        let Some(segments) = Segments::new(band, &data) else {
            return Ok(());
        };
        self.longest_s = self.longest_s.max(segments.duration_s());
        for (index, (member, live)) in stretch.live.members().enumerate() {
            let cells = segments.cells(index, 0..live.len(), Kaiser::DEEPEST);
            if !is_measurable(cells.peak) || !readout.knows_noise(member) {
                continue;
            }
            let noise = |node: usize| readout.recorded_noise(member, live, band.node_hz(node));
            let nodes = (0..band.nodes()).into_par_iter().step_by(NODES_PER_HZ);
            let model: Vec<DMatrix<C64>> = nodes.map(noise).collect();
            let density = |node: usize| model[node / NODES_PER_HZ].diagonal().mean().re;
            let expected: Vec<f64> = (0..band.nodes()).map(density).collect();
            let held = Held::new(
                &cells.mean_densities(),
                &expected,
                !readout.has_modes(member),
            );
            let mut ratios: Vec<f64> = held.indices().map(|node| held.ratios[node]).collect();
            if ratios.is_empty() {
                continue;
            }
            let names: Vec<&str> = live.iter().map(|&k| readout.name(member, k)).collect();
            let mut ratio = median(&mut ratios);
            if readout.has_modes(member) && ratio < 1.0 {
                // Someone else's modes may be as quiet everywhere as the model's are at best.
                ratio = ratios.iter().copied().fold(ratio, f64::max).min(1.0);
            }
            if !PLAUSIBLE.contains(&ratio.sqrt()) {
                self.warn(member, Fault::Scale, scale_warning(&names, ratio.sqrt()));
            }
            // A simulation without noise says nothing of the band or the wiring.
            let noiseless = ratio < NOISELESS;
            let own = match noiseless {
                true => [subject.usual_low_hz, band.high_hz],
                false => held_band(subject, &held, &expected),
            };
            let known = self.bands_hz[member].get_or_insert(own);
            *known = hull(*known, own);
            if readout.has_currents(member) && !noiseless {
                let sphere = readout.whole_sphere(member, live);
                let currents = sphere.zip(Currents::new(band, &data, index));
                let worst_hz = currents.and_then(|(sphere, own)| misfit::worst_hz(&own, sphere));
                self.compare_currents(member, &names, &bins(&cells, &model, &held), worst_hz);
            }
        }
        Ok(())
    }

    /// `misfit_hz` is a frequency at which the currents are known not to fit.
    fn compare_currents(
        &mut self,
        member: usize,
        names: &[&str],
        bins: &[Bin],
        misfit_hz: Option<f64>,
    ) {
        let verdict = wiring::judge(bins);
        if let Verdict::Miswired(wiring) = &verdict {
            self.warn(member, Fault::Model, wiring.describe(names));
        } else if let Some(f_hz) = misfit_hz {
            self.warn(member, Fault::Model, misfit_warning(names, f_hz));
        }
        // In each 32 Hz, a power and whether it is clearly not 1.
        let level = |bins: &[Bin]| {
            // Loud bursts may raise many of the segments.
            let mut energies = segment_energies(bins);
            let n = names.len() as f64;
            let scatter = 1.25 / (n * bins.len() as f64).sqrt();
            let expected = n * power_at(0.0, 2.0 * n) * (1.0 - 0.674 * scatter);
            let power = lower_quartile(&mut energies) / expected;
            let error = 1.36 * scatter / (energies.len() as f64).sqrt();
            (power, power.ln().abs() > OTHER_NOISE.ln() + 3.0 * error)
        };
        let levels: Vec<(f64, bool)> = bins.chunks(LEVEL_BINS).map(level).collect();
        // Bursts can raise a few of them, but lower none.
        let off = levels.iter().filter(|level| level.1);
        let other = 4 * off.clone().count() > levels.len() || off.clone().any(|l| l.0 < 0.7);
        let differs = match verdict {
            Verdict::Fits => false,
            Verdict::Miswired(_) => true,
            // Lines are notched, and so need no estimate.
            Verdict::Differs => !matches!(wiring::judge(&without_lines(bins)), Verdict::Fits),
        };
        if other || differs || misfit_hz.is_some() {
            let amplitudes = levels.iter().map(|level| level.0.sqrt());
            let low = amplitudes.clone().fold(f64::MAX, f64::min);
            (self.other_noise).get_or_insert([low, amplitudes.fold(0.0, f64::max)]);
        }
    }

    /// Warns of channels that begin `stretch` with the same samples, or their negatives.
    fn find_copies(&mut self, subject: &Subject, stretch: &Stretch) -> Result<()> {
        let mut seen: Vec<(&str, Vec<f64>)> = Vec::new();
        for (member, live) in stretch.live.members() {
            for &place in live {
                let channel = subject.readout.channel(member, place);
                let info = &subject.recording.channels()[channel];
                let first = ((stretch.span.start - info.start) * info.rate_hz).ceil() as i64;
                let mut sizes = vec![0.0; info.rate_hz as usize];
                subject.recording.read(channel, first + 1, &mut sizes)?;
                let start = sizes.iter().copied().find(|&x| x != 0.0).unwrap_or(1.0);
                sizes.iter_mut().for_each(|x| *x *= start.signum());
                let name = subject.readout.name(member, place);
                if let Some((other, _)) = seen.iter().find(|(_, samples)| *samples == sizes) {
                    let warning = format!(
                        "{other} and {name} hold the same samples, so their noise looks like a \
                         signal; check that each channel comes from its own file and --channel"
                    );
                    self.warn(member, Fault::Copy, warning);
                }
                seen.push((name, sizes));
            }
        }
        Ok(())
    }
}

/// The time that is `present` and in `segments`, in windows of at most one look.
fn windows(present: &[Span], segments: Option<&[Span]>) -> Vec<Span> {
    let chosen = |span: &Span| match segments {
        Some(segments) => span.without(span.without(segments.iter().copied())),
        None => vec![*span],
    };
    let cut = |span: Span| {
        let count = (span.duration_s() / LOOK_S).ceil() as usize;
        // The last one overlaps its neighbour, so that it is as long.
        let start = move |index: usize| (span.start + index as f64 * LOOK_S).min(span.end - LOOK_S);
        (0..count).filter_map(move |i| Span::new(start(i), start(i) + LOOK_S).intersection(span))
    };
    present.iter().flat_map(chosen).flat_map(cut).collect()
}

/// `windows`, cut where a further look is sought. That takes 16 of them.
fn shares(windows: &[Span]) -> impl Iterator<Item = &[Span]> {
    let starts = LOOKS_FROM
        .into_iter()
        .filter(|&first| first == 0 || first + 16 <= windows.len());
    let ends = starts.clone().skip(1).chain([windows.len()]);
    starts.zip(ends).map(|(first, end)| &windows[first..end])
}

/// The first stretch in `windows` that fills half a look, or else the longest that can be measured.
fn first_stretch(
    subject: &Subject,
    selection: &Selection,
    windows: &[Span],
) -> Result<Option<Stretch>> {
    let mut best: Option<Stretch> = None;
    let length_s = |best: &Option<Stretch>| best.as_ref().map_or(0.0, |s| s.span.duration_s());
    for &window in windows {
        for stretch in usable_stretches(subject.recording, subject.readout, selection, window)?.0 {
            if stretch.span.duration_s() > length_s(&best).max(SHORTEST_ESTIMATE_S - 1e-3) {
                best = Some(stretch);
            }
        }
        if length_s(&best) >= 0.5 * LOOK_S {
            break;
        }
    }
    Ok(best)
}

/// The frequencies that one member holds and that are worth searching.
fn held_band(subject: &Subject, held: &Held, model: &[f64]) -> [f64; 2] {
    let band = subject.band;
    let ratios = running_median(&held.ratios, 16);
    // An inspiral's power falls as f^(−7/3). The fade takes the first two hertz of any band.
    let snr_squared = |low_hz: f64| -> f64 {
        let nodes = held.indices().filter(|&n| band.node_hz(n) >= low_hz + 2.0);
        let terms = nodes.map(|n| band.node_hz(n).powf(-7.0 / 3.0) / (ratios[n] * model[n]));
        terms.sum()
    };
    let mut low_hz = subject.usual_low_hz;
    while low_hz - BAND_STEP_HZ >= band.low_hz
        && snr_squared(low_hz - BAND_STEP_HZ) > (1.0 + WORTH) * snr_squared(low_hz)
    {
        low_hz -= BAND_STEP_HZ;
    }
    let steps = |node: Option<usize>| band.node_hz(node.unwrap_or(0)) / BAND_STEP_HZ;
    [
        low_hz.max(BAND_STEP_HZ * steps(held.indices().next()).floor()),
        (band.high_hz).min(BAND_STEP_HZ * steps(held.indices().next_back()).ceil()),
    ]
}

/// The currents at each hertz from the first that is held to the last, except beside the model's
/// resonances, which the window would smear. Cells that hold a burst are left out.
fn bins(cells: &Spectrogram, model: &[DMatrix<C64>], held: &Held) -> Vec<Bin> {
    let n = cells.channels;
    let first = held.indices().next().unwrap_or(0).div_ceil(NODES_PER_HZ);
    let last = held.indices().next_back().unwrap_or(0) / NODES_PER_HZ;
    let bin = |hz: usize| {
        let root = hermitian_map(model[hz].clone(), |power| power.sqrt().recip());
        let change = |other: &DMatrix<C64>| (&root * other * &root).trace().re - n as f64;
        let mut near = model[hz.saturating_sub(2)..model.len().min(hz + 3)].iter();
        near.all(|other| change(other) < 2.0).then(|| Bin {
            cells: DMatrix::from_column_slice(n, cells.segments, cells.node(hz * NODES_PER_HZ)),
            root: root.clone(),
        })
    };
    let mut bins: Vec<Bin> = (first..last + 1).into_par_iter().filter_map(bin).collect();
    for some in bins.chunks_mut(LEVEL_BINS) {
        let energies = segment_energies(some);
        let most = BURST * lower_quartile(&mut energies.clone());
        let quiet = Vec::from_iter((0..energies.len()).filter(|&k| energies[k] <= most));
        (some.iter_mut()).for_each(|bin| bin.cells = bin.cells.select_columns(&quiet));
    }
    bins
}

fn without_lines(bins: &[Bin]) -> Vec<Bin> {
    let steady = |bin: &Bin| {
        let whitened = &bin.root * &bin.cells;
        let each = whitened.column_iter().map(|cell| cell.norm_squared());
        median(&mut each.collect::<Vec<_>>())
    };
    let energies: Vec<f64> = bins.iter().map(steady).collect();
    let usual = running_median(&energies, LEVEL_BINS / 2);
    let plain = (0..bins.len()).filter(|&k| energies[k] <= LINE * usual[k]);
    plain.map(|k| bins[k].clone()).collect()
}

/// The whitened energy of a cell in each segment: its median over `bins`, which lines do not raise.
fn segment_energies(bins: &[Bin]) -> Vec<f64> {
    let whitened: Vec<_> = bins.iter().map(|bin| &bin.root * &bin.cells).collect();
    let in_segment = |segment: usize| {
        let each = whitened
            .iter()
            .map(|own| own.column(segment).norm_squared());
        median(&mut each.collect::<Vec<_>>())
    };
    (0..whitened[0].ncols()).map(in_segment).collect()
}

fn misfit_warning(names: &[&str], f_hz: f64) -> String {
    format!(
        "the noise of {} does not fit the model, as near {f_hz:.0} Hz, so by default it is measured \
         from the data, and waves may still be misplaced or rejected as glitches; `sphereburst \
         calibrate` fits the model to the data",
        names.join(", ")
    )
}

fn scale_warning(names: &[&str], ratio: f64) -> String {
    let fault = match names {
        [_] => "this is not strain",
        _ => "the scale is wrong",
    };
    let cause = match ratio {
        1e17.. => {
            "the data may be whitened, or carry PyCBC's dynamic-range factor of 2^69, which \
             --gain 1.694e-21 removes"
        }
        _ => "check the unit of the data, and convert it with --gain",
    };
    format!(
        "the noise of {} is {ratio:.0e} times the model's amplitude, so {fault} and hrss is in no \
         known unit; {cause}",
        names.join(", ")
    )
}
