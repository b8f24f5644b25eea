//! The search of a run's chunks: their events and their near slides.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use super::event::drop_repeats;
use super::results::Part;
use super::{Detail, PreparedBlock, Run};
use crate::compute::{Found, Job, PixelMap, Slides};
use crate::{Monitor, Result, Span};

/// Takes the maps of an exhaustive scan.
pub(super) type KeepMaps<'a> = &'a (dyn Fn(&[PixelMap]) -> Result<()> + Sync);

/// Searches the chunks with these `indices`, several at once, and gives each to `done` in order.
pub(super) fn search_chunks(
    run: &Run,
    indices: &[usize],
    monitor: &dyn Monitor,
    keep_maps: Option<KeepMaps>,
    mut done: impl FnMut(usize, Part) -> Result<()>,
) -> Result<()> {
    let total_s = indices
        .iter()
        .map(|&index| run.chunks[index].duration_s())
        .sum::<f64>() as u64
        + 1;
    let done_s = AtomicU64::new(0);
    run.pipeline.choice.expect(total_s as f64);
    let searched = |core: Span| {
        let seconds = core.duration_s() as u64;
        let done_s = done_s.fetch_add(seconds, Ordering::Relaxed) + seconds;
        monitor.progress("Searching", done_s, total_s);
    };
    let search_chunk = |&index: &usize| {
        search_chunk(
            run,
            index,
            run.tuning.threshold,
            Detail::Everything,
            keep_maps,
            &searched,
            monitor,
        )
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

/// The events and the near slides of one chunk. `searched` is told of each block's core.
pub(super) fn search_chunk(
    run: &Run,
    index: usize,
    floor: f64,
    detail: Detail,
    keep_maps: Option<KeepMaps>,
    searched: &(dyn Fn(Span) + Sync),
    monitor: &dyn Monitor,
) -> Result<Part> {
    let is_preliminary = index >= run.first_preliminary;
    let search_block = |(prepared, found): (PreparedBlock, Found)| {
        let PreparedBlock {
            pipeline, block, ..
        } = &prepared;
        let mut findings = pipeline.follow(
            block,
            &found.candidates,
            prepared.request(floor, detail),
            monitor,
        )?;
        for event in &mut findings.events {
            event.class.echoed = prepared.far_slides_find(event);
            event.hardware_injection = run.hardware_injection(event.time);
        }
        let mut part = Part {
            events: findings.events,
            crowded: Vec::from_iter((findings.followed < 1.0).then_some(block.core)),
            ..Part::default()
        };
        part.background.floor = floor;
        let stratum = part.background.stratum(pipeline.detector().name());
        stratum.searched_s = block.live_s();
        // They take most of the time, and would be made again with each new file.
        if !is_preliminary {
            stratum.near = prepared.near_slides(floor, monitor)?;
        }
        keep_maps.map_or(Ok(()), |keep| keep(&found.maps))?;
        searched(block.core);
        Ok((part, run.deep_slides.keeps_blocks().then_some(prepared)))
    };
    let search_batch = |prepared_blocks: Vec<PreparedBlock>| {
        let slides: Vec<_> = prepared_blocks
            .iter()
            .map(|prepared| Slides::zero_lag(&prepared.block))
            .collect();
        let jobs =
            prepared_blocks
                .iter()
                .zip(&slides)
                .map(|(PreparedBlock { block, .. }, slides)| Job {
                    is_foreground: true,
                    ..Job::new(block, slides)
                });
        let jobs: Vec<_> = jobs.collect();
        let find = |first: &PreparedBlock| first.pipeline.candidates(&jobs, monitor);
        let found = prepared_blocks
            .first()
            .map(find)
            .transpose()?
            .unwrap_or_default();
        prepared_blocks
            .into_par_iter()
            .zip(found)
            .map(search_block)
            .collect()
    };
    let (blocks, account) = run.for_each_batch(run.chunks[index], monitor, search_batch)?;
    let (parts, prepared_blocks): (Vec<_>, Vec<_>) = blocks.into_iter().unzip();
    run.deep_slides.keep(
        index,
        Arc::new(prepared_blocks.into_iter().flatten().collect()),
    );
    let mut chunk = Part {
        account,
        ..Part::default()
    };
    parts.into_iter().for_each(|part| chunk.absorb(part));
    drop_repeats(&mut chunk.events);
    Ok(chunk)
}
