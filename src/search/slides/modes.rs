//! A sphere's whitened modes, shifted against each other.
//!
//! In Gaussian noise they are independent, so this gives new noise of the same kind. A glitch falls
//! apart into one burst for each mode, so the result cannot show how often one looks like a wave.

use std::ops::Range;

use rayon::prelude::*;

use super::noise_event;
use crate::compute::Slides;
use crate::condition::Block;
use crate::judge::Sample;
use crate::search::{Background, Detail, Event, PreparedBlock};
use crate::{Monitor, Result, Span};

/// A whole block has 89 positions, and no slides beyond this number.
pub(super) const MOST: usize = 89 * 88;

/// The slides with these `numbers` of each of `prepared_blocks`, above `floor`.
pub(super) fn slides(
    prepared_blocks: &[PreparedBlock],
    numbers: Range<usize>,
    floor: f64,
    monitor: &dyn Monitor,
) -> Result<Background> {
    let mut background = Background::default();
    for prepared in prepared_blocks {
        let streams = prepared.block.series().len();
        let Some(slides) = Slides::new(&prepared.block, streams, numbers.clone(), usize::MAX)
        else {
            continue;
        };
        let each = (0..slides.shifts_s.len())
            .into_par_iter()
            .chunks(prepared.pipeline.batch_len());
        let each = each.map(|some| search(prepared, &slides, &some, floor, monitor));
        let stratum = background.stratum(prepared.pipeline.detector().name());
        (each.collect::<Result<Vec<_>>>()?.into_iter().flatten())
            .for_each(|sample| stratum.near.absorb(sample));
    }
    Ok(background)
}

fn search(
    prepared: &PreparedBlock,
    slides: &Slides,
    some: &[usize],
    floor: f64,
    monitor: &dyn Monitor,
) -> Result<Vec<Sample>> {
    let start = prepared.block.spectra.start;
    let span = |[first_s, last_s]: [f64; 2]| Span::new(start + first_s, start + last_s);
    let core = span([slides.first_s, slides.first_s + slides.length_s]);
    let block = |&slide: &usize| {
        let live: Vec<Span> = slides.live_s(slide).into_iter().map(span).collect();
        Block {
            gates: core.without(live.iter().copied()),
            core,
            live,
            ..prepared.block.rotated(core, &slides.shifts_s[slide])
        }
    };
    let blocks: Vec<Block> = some.iter().map(block).collect();
    let batch: Vec<_> = blocks
        .iter()
        .map(|block| (block, prepared.request(floor, Detail::Rank)))
        .collect();
    let each = some
        .iter()
        .zip(&blocks)
        .zip(prepared.pipeline.search_all(&batch, monitor)?);
    let samples = each.map(|((&slide, block), findings)| {
        let counts = |event: &&Event| {
            event.passes_vetoes() && block.live.iter().any(|live| live.contains(event.time))
        };
        let noise = |e: &Event| noise_event(e, &slides.offsets_s(slide, e.time - start), false);
        Sample {
            duration_s: block.live_s() * findings.followed,
            events: findings.events.iter().filter(counts).map(noise).collect(),
        }
    });
    Ok(samples.collect())
}
