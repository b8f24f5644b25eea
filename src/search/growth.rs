//! What each part of a run depends on, so that it can be kept when the run gains files, and made
//! where only some of them are.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::Run;
use crate::digest::digest;
use crate::store::InputFile;
use crate::{Channel, Span};

/// For each part, a text that changes with all that it depends on. `common` is what concerns
/// them all, and `inputs` are the recording's.
pub(super) fn part_identities(run: &Run, common: &Value, inputs: &[InputFile]) -> Vec<String> {
    let (common, settings) = (digest(common.to_string()), &run.tuning.settings);
    let of_chunk = |(index, files): (usize, Vec<usize>)| {
        let (chunk, window) = (run.chunks[index], run.window(run.chunks[index]));
        let within = |list: &[Span]| window.clip(list);
        let channel = |index: usize| {
            let Channel {
                name,
                rate_hz,
                start,
                gain,
                ..
            } = &run.recording.channels()[index];
            // Where its samples lie, in thousandths of a step.
            let phase = (1e3 * ((window.start - *start) * rate_hz).rem_euclid(1.0)).round() % 1e3;
            let vetoes = within(run.recording.vetoes(index));
            json!([
                name,
                run.recording.stored_name(index),
                rate_hz,
                gain,
                phase.abs(),
                vetoes
            ])
        };
        let channels: Vec<_> = run.channels_in_use().into_iter().map(channel).collect();
        let files: Vec<_> = files.into_iter().map(|file| inputs[file].clone()).collect();
        let lists = (
            settings.segments.as_deref().map(within),
            within(&settings.vetoes),
        );
        let data = json!([chunk, window, lists, channels, InputFile::identity(&files)]);
        digest(format!("{common}{data}{}", index >= run.first_preliminary))
    };
    let mut all: Vec<_> = inputs_of_chunks(run)
        .into_iter()
        .enumerate()
        .map(of_chunk)
        .collect();
    // A network's deep slides go round the whole run, and a sphere's stay in their chunk.
    let others = run.pipeline.can_slide().then(|| digest(all.concat()));
    for index in 0..run.deep_slides.parts() {
        let (chunk, numbers) = run.deep_slides.part(index);
        all.push(json!([all[chunk], numbers, others]).to_string());
    }
    all
}

/// For each chunk, the inputs from which it comes out as it does from all. With a chunk's own go
/// the first and the last of each channel, which give the run its span.
pub(super) fn inputs_for_jobs(run: &Run) -> Vec<Vec<usize>> {
    let (inputs, mut ends) = (run.recording.inputs(), BTreeSet::new());
    for channel in run.recording.channels() {
        let files = [channel.files.first(), channel.files.last()]
            .into_iter()
            .flatten();
        ends.extend(files.flat_map(|path| inputs.binary_search_by(|own| own.path.cmp(path))));
    }
    let mut each = inputs_of_chunks(run);
    each.iter_mut().for_each(|own| own.extend(&ends));
    each
}

/// For each chunk, the inputs that it reads.
fn inputs_of_chunks(run: &Run) -> Vec<Vec<usize>> {
    let windows: Vec<Span> = run.chunks.iter().map(|&chunk| run.window(chunk)).collect();
    let mut each = vec![Vec::new(); windows.len()];
    let spans = run.recording.input_spans(&run.channels_in_use());
    for (input, span) in (0..)
        .zip(spans)
        .filter_map(|(input, span)| Some((input, span?)))
    {
        let first = windows.partition_point(|window| window.end <= span.start);
        let end = windows.partition_point(|window| window.start < span.end);
        (first..end).for_each(|chunk| each[chunk].push(input));
    }
    each
}
