//! The likelihood itself: its greatest value in every pixel, and its values over the sky.

use std::ops::RangeInclusive;

use super::{Method, PreparedBlock, Run, SearchSettings};
use crate::compute::{Job, PixelMap, Slides};
use crate::sky::healpix;
use crate::transform::wdm;
use crate::trigger::Trigger;
use crate::{Detector, Direction, Error, GpsTime, Monitor, Recording, Result, Span};

/// The pixels of all maps of one call. They take 12 bytes each.
const MAX_PIXELS: f64 = 3e8;

/// The pixels of one resolution of the Wilson-Daubechies-Meyer transform, with both quadratures.
///
/// Likelihoods are 2 ln Λ. Like energies, they have 1 for each degree of freedom of the noise: a
/// wave that fills one pixel adds its SNR².
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LikelihoodMap {
    /// The step between its layers. Its columns are half the inverse of that apart.
    pub resolution_hz: f64,
    /// The centre of each layer.
    pub frequencies_hz: Vec<f64>,
    /// That of each column. For a network, the time at its first member.
    pub times: Vec<GpsTime>,
    /// `[layer][column]`: the energy of all channels, at each member's best delay. NaN where the data
    /// could not be searched.
    pub energy: Vec<f32>,
    /// The greatest likelihood over the sky, laid out likewise. In one channel it is the energy.
    pub likelihood: Vec<f32>,
    /// Its place on the grid, as a NESTED HEALPix index, or `u32::MAX` if there is none. Of a
    /// direction and its opposite, one site gives either.
    pub healpix: Vec<u32>,
    /// That grid's.
    pub nside: u32,
    is_one_site: bool,
}

impl LikelihoodMap {
    /// That of the pixel with this `index`, in the frame and the manner of an [`Event`](crate::Event)'s.
    pub fn direction(&self, index: usize) -> Option<Direction> {
        let cell = self.healpix.get(index).filter(|&&cell| cell != u32::MAX)?;
        let centre = healpix::centre(self.nside.ilog2() as u8, (*cell).into());
        Some(if self.is_one_site {
            centre.upper()
        } else {
            centre
        })
    }

    fn blank(run: &Run, span: Span, resolution_hz: f64) -> Self {
        let (band, step_s) = (run.tuning.band, wdm::step_s(resolution_hz));
        let layers = (band.low_hz / resolution_hz).ceil().max(1.0) as u32
            ..=(band.high_hz / resolution_hz) as u32;
        let frequencies_hz: Vec<_> = layers
            .map(|layer| f64::from(layer) * resolution_hz)
            .collect();
        let origin = GpsTime::from_seconds(span.start.floor_seconds());
        let [first, end] =
            [span.start, span.end].map(|time| ((time - origin) / step_s).ceil() as u64);
        let times: Vec<_> = (first..end)
            .map(|column| origin + column as f64 * step_s)
            .collect();
        let len = frequencies_hz.len() * times.len();
        Self {
            resolution_hz,
            frequencies_hz,
            times,
            energy: vec![f32::NAN; len],
            likelihood: vec![f32::NAN; len],
            healpix: vec![u32::MAX; len],
            nside: run.tuning.settings.nside,
            is_one_site: run.detector.members().len() == 1,
        }
    }

    /// Takes in the pixels of one block.
    fn fill(&mut self, part: &PixelMap) {
        let half_s = 0.5 * wdm::step_s(self.resolution_hz);
        let first = self
            .times
            .partition_point(|&time| time < part.start - half_s);
        let columns = part.energy.len() / part.layers;
        for (index, &energy) in part.energy.iter().enumerate() {
            let place = index / columns * self.times.len() + first + index % columns;
            self.energy[place] = energy;
            self.likelihood[place] = part.likelihood.get(index).copied().unwrap_or(energy);
            self.healpix[place] = part.direction.get(index).copied().unwrap_or(u32::MAX);
        }
    }
}

/// The likelihood of some pixels from every direction.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SkyLikelihood {
    /// 2 ln Λ, summed over the pixels, for each NESTED HEALPix index. The frame is that of an
    /// [`Event`](crate::Event)'s direction. Pixels cover the data twice, so the sum over a box that
    /// holds a whole wave has twice its SNR².
    pub likelihood: Vec<f64>,
    /// That grid's.
    pub nside: u32,
    /// The sum of their [`LikelihoodMap::energy`], which no likelihood exceeds.
    pub energy: f64,
    /// The centres of their layers.
    pub frequencies_hz: Vec<f64>,
    /// Those of their columns.
    pub times: Vec<GpsTime>,
}

impl SkyLikelihood {
    /// That of a HEALPix `index`.
    pub fn direction(&self, index: usize) -> Option<Direction> {
        (index < self.likelihood.len())
            .then(|| healpix::centre(self.nside.ilog2() as u8, index as u64))
    }
}

/// A map for each of the settings' `resolutions_hz`, of `span` or else of the whole recording.
///
/// The data are conditioned as [`search()`](crate::search()) does it, and scanned on its backend.
///
/// ```
/// use sphereburst::{Detector, SearchSettings, Silent, SimulationSettings};
///
/// let detector = Detector::load("minigrail")?;
/// let noise = sphereburst::simulate(&detector, &SimulationSettings::new(4.0), &Silent)?;
/// let mut settings = SearchSettings::default();
/// settings.resolutions_hz = Some(vec![16.0]);
/// let maps = sphereburst::likelihood_maps(&noise.into_recording()?, &detector, &settings, None, &Silent)?;
/// let middle = 16 * maps[0].times.len() + 64;
/// assert!(maps[0].likelihood[middle] <= maps[0].energy[middle]);
/// # Ok::<(), sphereburst::Error>(())
/// ```
pub fn likelihood_maps(
    recording: &Recording,
    detector: &Detector,
    settings: &SearchSettings,
    span: Option<Span>,
    monitor: &dyn Monitor,
) -> Result<Vec<LikelihoodMap>> {
    let run = exhaustive(recording, detector, settings.clone(), monitor)?;
    let span = within(&run, span.unwrap_or(run.span))?;
    let resolutions_hz = &run.tuning.resolutions_hz;
    let pixels = 2.0 * run.tuning.band.width_hz() * span.duration_s() * resolutions_hz.len() as f64;
    if pixels > MAX_PIXELS {
        return Err(Error::invalid(
            format!("the maps would take {:.0} GB", 12e-9 * pixels),
            "Give a shorter span or fewer resolutions_hz, or use `sphereburst search --save-maps`",
        ));
    }
    run.pipeline.choice.expect(span.duration_s());
    let mut maps: Vec<_> = resolutions_hz
        .iter()
        .map(|&hz| LikelihoodMap::blank(&run, span, hz))
        .collect();
    let scan = |prepared: &PreparedBlock| {
        let slides = Slides::zero_lag(&prepared.block);
        let job = Job {
            is_foreground: true,
            ..Job::new(&prepared.block, &slides)
        };
        Ok(prepared
            .pipeline
            .candidates(&[job], monitor)?
            .remove(0)
            .maps)
    };
    for_live_parts(&run, span, monitor, scan, |parts| {
        for part in &parts {
            let own = maps
                .iter_mut()
                .filter(|map| map.resolution_hz == part.spacing_hz);
            own.for_each(|map| map.fill(part));
        }
    })?;
    Ok(maps)
}

/// The likelihood over the sky of the pixels of `resolution_hz` from the one nearest to the starts of
/// `span` and `band_hz` up to the one nearest to their ends. With equal ends, that is one pixel.
pub fn sky_likelihood(
    recording: &Recording,
    detector: &Detector,
    settings: &SearchSettings,
    (span, band_hz): (Span, [f64; 2]),
    resolution_hz: f64,
    monitor: &dyn Monitor,
) -> Result<SkyLikelihood> {
    let settings = SearchSettings {
        resolutions_hz: Some(vec![resolution_hz]),
        ..settings.clone()
    };
    let run = exhaustive(recording, detector, settings, monitor)?;
    let (band, step_s) = (run.tuning.band, wdm::step_s(resolution_hz));
    let [first, last] = band_hz.map(|f_hz| (f_hz / resolution_hz).round());
    let layers_hz: RangeInclusive<f64> = first * resolution_hz..=last * resolution_hz;
    if !(band.low_hz.max(resolution_hz) <= *layers_hz.start()
        && first <= last
        && *layers_hz.end() <= band.high_hz)
    {
        return Err(Error::invalid(
            format!(
                "there are no pixels from {} to {} Hz",
                band_hz[0], band_hz[1]
            ),
            format!(
                "Give rising frequencies from {} to {} Hz, or another band_hz",
                band.low_hz, band.high_hz
            ),
        ));
    }
    let origin = GpsTime::from_seconds(span.start.floor_seconds());
    let columns = [span.start, span.end].map(|time| ((time - origin) / step_s).round());
    let wanted = Span::new(
        origin + (columns[0] - 0.5) * step_s,
        origin + (columns[1] + 0.5) * step_s,
    );
    let nside = run.tuning.settings.nside;
    let (mut likelihood, mut energy, mut covered_s) =
        (vec![0.0; 12 * nside.pow(2) as usize], 0.0, 0.0);
    let sum = |PreparedBlock {
                   pipeline, block, ..
               }: &PreparedBlock| {
        let sum = match &pipeline.trigger {
            Trigger::Evidence(engine) => engine.sum(block, layers_hz.clone(), monitor)?,
            Trigger::Paper(_) => None,
        };
        Ok((sum.expect("the run is exhaustive"), block.core.duration_s()))
    };
    for_live_parts(
        &run,
        within(&run, wanted)?,
        monitor,
        sum,
        |(sum, duration_s)| {
            for (index, total) in likelihood.iter_mut().enumerate() {
                *total += sum.likelihood.get(index).unwrap_or(&sum.energy);
            }
            (energy, covered_s) = (energy + sum.energy, covered_s + duration_s);
        },
    )?;
    if covered_s < wanted.duration_s() - 1e-6 {
        return Err(Error::invalid(
            format!(
                "some of the time from {} to {} cannot be searched",
                span.start, span.end
            ),
            "Keep clear of the data's ends, gaps and gates, which a search lists as left out",
        ));
    }
    Ok(SkyLikelihood {
        likelihood,
        nside,
        energy,
        frequencies_hz: (first as u64..=last as u64)
            .map(|layer| layer as f64 * resolution_hz)
            .collect(),
        times: (columns[0] as u64..=columns[1] as u64)
            .map(|column| origin + column as f64 * step_s)
            .collect(),
    })
}

fn exhaustive<'a>(
    recording: &'a Recording,
    detector: &'a Detector,
    settings: SearchSettings,
    monitor: &dyn Monitor,
) -> Result<Run<'a>> {
    let settings = SearchSettings {
        method: Method::FullSky,
        exhaustive: true,
        background_years: 0.0,
        ..settings.without_source()
    };
    Run::new(recording, detector, &settings, monitor)
}

fn within(run: &Run, span: Span) -> Result<Span> {
    span.intersection(run.span).ok_or_else(|| {
        Error::invalid(
            format!("there are no data from {} to {}", span.start, span.end),
            format!(
                "Give rising GPS times from {} to {}",
                run.span.start, run.span.end
            ),
        )
    })
}

/// Does `work` on each live part of `span`, as the core of its block, and hands on the results in order.
fn for_live_parts<T: Send>(
    run: &Run,
    span: Span,
    monitor: &dyn Monitor,
    work: impl Fn(&PreparedBlock) -> Result<T> + Sync,
    mut done: impl FnMut(T),
) -> Result<()> {
    let of_block = |mut prepared: PreparedBlock| {
        let parts: Vec<Span> = prepared
            .block
            .live
            .iter()
            .filter_map(|live| live.intersection(span))
            .collect();
        let of_part = |part: Span| {
            prepared.block.core = part;
            work(&prepared)
        };
        parts.into_iter().map(of_part).collect::<Result<Vec<T>>>()
    };
    for &chunk in run
        .chunks
        .iter()
        .filter(|chunk| chunk.intersection(span).is_some())
    {
        let (results, account) = run.for_each_block(chunk, monitor, of_block)?;
        account
            .warnings()
            .iter()
            .for_each(|warning| monitor.warn(warning));
        results.into_iter().flatten().for_each(&mut done);
    }
    Ok(())
}
