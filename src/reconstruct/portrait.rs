//! Time-frequency pictures of an event.

use num_complex::{Complex32 as C32, Complex64 as C64};
use serde::{Deserialize, Serialize};

use super::pair::Pair;
use super::{Fit, Summary, Traces};
use crate::transform::narrow;
use crate::transform::wdm;

/// Points drawn for each pixel's duration.
const OVERSAMPLING: usize = 2;
/// The picture reaches at least this many pixels from its centre, and at most the next many.
const REACH: (f64, f64) = (10.0, 32.0);

/// Whitened energies on one grid, `[layer][time]`, for the event's direction.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Portrait {
    /// The first column's time, after the event's.
    pub(crate) first_s: f64,
    pub(crate) step_s: f64,
    pub(crate) first_hz: f64,
    pub(crate) step_hz: f64,
    /// In all channels.
    pub(crate) energy: Vec<Vec<f32>>,
    /// What a wave could explain.
    pub(crate) likelihood: Vec<Vec<f32>>,
    /// What it could not.
    pub(crate) null: Vec<Vec<f32>>,
    /// Release 0.1.0 stored none.
    pub(crate) traces: Option<Traces>,
}

impl Fit<'_> {
    /// Pictures in pixels of about the burst's proportions.
    pub(crate) fn portrait(&self, summary: &Summary) -> Portrait {
        let (segment, projection) = (self.segment, &self.projection);
        let band = segment.whitener.band;
        let regulator = self.geometry.profile.regulator;
        let bins = projection.normals.iter().zip(&projection.overlaps);
        let wave: Vec<Pair> = bins
            .map(|(normal, &overlap)| normal.regulated(regulator).solve(overlap))
            .collect();
        let null = projection.residual(segment, &wave);
        let data = &segment.streams[..segment.channels];
        let less = |(d, n): (&Vec<C64>, &Vec<C64>)| d.iter().zip(n).map(|(d, n)| d - n).collect();
        let explained: Vec<Vec<C64>> = data.iter().zip(&null).map(less).collect();

        let finest_hz = if segment.duration_s >= 2.0 { 1.0 } else { 4.0 };
        let fitting_hz = 0.8 * (summary.bandwidth_hz / summary.duration_s).sqrt();
        let spacing_hz = fitting_hz
            .min(0.25 * band.width_hz())
            .max(finest_hz)
            .log2()
            .round()
            .exp2();
        let time = summary.time.to_microsecond();
        let transform = wdm::bank(spacing_hz, segment.duration_s, OVERSAMPLING);
        let reach_hz =
            (4.0 * summary.bandwidth_hz / spacing_hz).clamp(REACH.0, REACH.1) * spacing_hz;
        let centre_hz = summary.frequency_hz;
        let layers = transform.layers(
            (centre_hz - reach_hz).max(band.low_hz),
            (centre_hz + reach_hz).min(band.high_hz),
        );
        let (pixel_s, len) = (wdm::step_s(spacing_hz), transform.len() as isize);
        let step_s = pixel_s / OVERSAMPLING as f64;
        let reach = (6.0 * summary.duration_s / pixel_s).clamp(REACH.0, REACH.1) as isize
            * OVERSAMPLING as isize;
        let middle = ((time - segment.centre) / step_s).round() as isize;
        let columns = (middle - reach).max(-len / 2)..(middle + reach + 1).min(len / 2);

        let picture = |streams: &[Vec<C64>]| {
            let mut rows = vec![vec![0.0; columns.len()]; layers.clone().count()];
            let mut points = Vec::new();
            for (stream, member) in streams.iter().zip(segment.whitener.stream_members()) {
                let aligned = stream
                    .iter()
                    .zip(segment.phasors(0, projection.delays_s[member]));
                let spectrum: Vec<C32> = aligned.map(|(d, phasor)| narrow(d * phasor)).collect();
                transform.transform(
                    &spectrum,
                    segment.frequency_hz(0),
                    layers.clone(),
                    &mut points,
                );
                for (row, layer) in rows.iter_mut().zip(points.chunks_exact(transform.len())) {
                    let energies = columns
                        .clone()
                        .map(|column| layer[column.rem_euclid(len) as usize].norm_sqr());
                    row.iter_mut()
                        .zip(energies)
                        .for_each(|(sum, energy)| *sum += energy);
                }
            }
            // A tenth is all that a picture shows, and it keeps the file small.
            rows.iter_mut()
                .flatten()
                .for_each(|energy: &mut f32| *energy = (*energy * 10.0).round() / 10.0);
            rows
        };
        Portrait {
            first_s: segment.centre - time + columns.start as f64 * step_s,
            step_s,
            first_hz: *layers.start() as f64 * spacing_hz,
            step_hz: spacing_hz,
            energy: picture(data),
            likelihood: picture(&explained),
            null: picture(&null),
            traces: Some(self.traces(summary)),
        }
    }
}
