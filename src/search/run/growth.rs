//! What each part of a run depends on, so that it can be kept when the run gains files, and made
//! where only some of them are.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{Run, WINDOW_S};
use crate::digest::digest;
use crate::store::InputFile;
use crate::{Channel, GpsTime, Span};

impl Run<'_> {
    /// Takes the recording to be growing. The chunks that more data will change are preliminary.
    pub(crate) fn expect_more_data(&mut self) {
        let channels = self.channels_in_use();
        let ends = channels
            .iter()
            .map(|&c| self.recording.channels()[c].span.end);
        // A detector that is further behind is off, and not late.
        let all_until = ends.filter(|&end| self.span.end - end < WINDOW_S).min();
        let settled = all_until.unwrap_or(self.span.end) - self.recording.survey_reach_s(&channels);
        self.first_preliminary = (self.chunks).partition_point(|&c| self.window(c).end < settled);
    }

    /// Where the preliminary chunks begin.
    pub(crate) fn preliminary_from(&self) -> Option<GpsTime> {
        Some(self.chunks.get(self.first_preliminary)?.start)
    }

    /// For each part, a text that changes with all that it depends on. `common` is what concerns
    /// them all, and `inputs` are the recording's.
    pub(crate) fn part_identities(&self, common: &Value, inputs: &[InputFile]) -> Vec<String> {
        let (common, settings) = (digest(common.to_string()), &self.tuning.settings);
        let of_chunk = |(index, files): (usize, Vec<usize>)| {
            let (chunk, window) = (self.chunks[index], self.window(self.chunks[index]));
            let within = |list: &[Span]| window.clip(list);
            let channel = |index: usize| {
                let Channel {
                    name,
                    rate_hz,
                    start,
                    gain,
                    ..
                } = &self.recording.channels()[index];
                // Where its samples lie, in thousandths of a step.
                let phase =
                    (1e3 * ((window.start - *start) * rate_hz).rem_euclid(1.0)).round() % 1e3;
                let vetoes = within(self.recording.vetoes(index));
                json!([
                    name,
                    self.recording.stored_name(index),
                    rate_hz,
                    gain,
                    phase.abs(),
                    vetoes
                ])
            };
            let channels: Vec<_> = self.channels_in_use().into_iter().map(channel).collect();
            let files: Vec<_> = files.into_iter().map(|file| inputs[file].clone()).collect();
            let lists = (
                settings.segments.as_deref().map(within),
                within(&settings.vetoes),
            );
            let data = json!([chunk, window, lists, channels, InputFile::identity(&files)]);
            digest(format!("{common}{data}{}", index >= self.first_preliminary))
        };
        let mut all: Vec<_> = self
            .inputs_of_chunks()
            .into_iter()
            .enumerate()
            .map(of_chunk)
            .collect();
        // A network's deep slides go round the whole run, and a sphere's stay in their chunk.
        let others = self.pipeline.can_slide().then(|| digest(all.concat()));
        for index in 0..self.deep_parts() {
            let (chunk, numbers) = self.deep_part(index);
            all.push(json!([all[chunk], numbers, others]).to_string());
        }
        all
    }

    /// For each chunk, the inputs from which it comes out as it does from all. With a chunk's own go
    /// the first and the last of each channel, which give the run its span.
    pub(crate) fn inputs_for_jobs(&self) -> Vec<Vec<usize>> {
        let (inputs, mut ends) = (self.recording.inputs(), BTreeSet::new());
        for channel in self.recording.channels() {
            let files = [channel.files.first(), channel.files.last()]
                .into_iter()
                .flatten();
            ends.extend(files.flat_map(|path| inputs.binary_search_by(|own| own.path.cmp(path))));
        }
        let mut each = self.inputs_of_chunks();
        each.iter_mut().for_each(|own| own.extend(&ends));
        each
    }

    /// For each chunk, the inputs that it reads.
    fn inputs_of_chunks(&self) -> Vec<Vec<usize>> {
        let windows: Vec<Span> = self
            .chunks
            .iter()
            .map(|&chunk| self.window(chunk))
            .collect();
        let mut each = vec![Vec::new(); windows.len()];
        let spans = self.recording.input_spans(&self.channels_in_use());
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

    fn channels_in_use(&self) -> Vec<usize> {
        self.readout
            .channels()
            .map(|(.., channel)| channel)
            .collect()
    }
}
