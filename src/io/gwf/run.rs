//! A channel across the frames of many files, as few long pieces.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::Shelf;
use super::channel::{Channel, Form};
use super::structure::Reader;
use super::vector::MAX_SAMPLES_IN_MEMORY;
use crate::io::damaged;
use crate::io::series::calibration::Calibration;
use crate::io::series::clock::rate_from_step;
use crate::io::series::masks::Role;
use crate::io::series::store::{Caches, Piece, Store, in_pages, unique_id};
use crate::{GpsTime, Result, Span};

/// Short frames are unpacked and cached together, up to this many samples.
const PAGE_SAMPLES: u64 = 1 << 14;
/// In samples. A frame that is further from its place starts a run of its own.
const RUN_TOLERANCE: f64 = 0.01;

/// One channel of the files on a shelf.
#[derive(Clone)]
pub(in crate::io) struct FrameChannel {
    shelf: Arc<Shelf>,
    column: usize,
}

impl FrameChannel {
    pub(super) fn new(shelf: &Arc<Shelf>, column: usize) -> Self {
        let shelf = Arc::clone(shelf);
        Self { shelf, column }
    }

    pub(in crate::io) fn name(&self) -> &str {
        self.shelf.names[self.column].as_deref().unwrap_or_default()
    }

    /// The files, each with the time of some of its frames.
    pub(in crate::io) fn files(&self) -> impl Iterator<Item = (Span, &Path)> {
        self.shelf.frames.chunk_by(|a, b| a.0 == b.0).map(|frames| {
            let (file, first) = &frames[0];
            let end = (frames.iter()).fold(first.end, |end, (_, frame)| end.max(frame.end));
            (Span::new(first.start, end), &*self.shelf.files[*file].0)
        })
    }

    /// The samples in each frame that is unpacked to a temporary file, at `rate_hz`.
    pub(in crate::io) fn long_frames(&self, rate_hz: f64) -> impl Iterator<Item = u64> {
        let frames = self.shelf.frames.iter();
        let lens = frames.map(move |(_, frame)| ((frame.end - frame.start) * rate_hz) as u64);
        lens.filter(|&len| len > MAX_SAMPLES_IN_MEMORY)
    }

    pub(in crate::io) fn file_count(&self) -> usize {
        self.shelf.files.len()
    }

    /// Its first and last frames, valid or not, which show its rate and its span.
    pub(in crate::io) fn ends(&self) -> Result<Vec<Piece>> {
        let mut cursor = Cursor::new(self);
        let mut first_of = |indices: &mut dyn Iterator<Item = usize>| -> Result<Option<Run>> {
            for index in indices {
                if let Some(channel) = cursor.channel(index)? {
                    return Ok(Some(Run::new(self, index, &channel)));
                }
            }
            Ok(None)
        };
        let (count, latest) = (self.shelf.frames.len(), self.shelf.latest);
        let Some(first) = first_of(&mut (0..count))? else {
            return Ok(Vec::new());
        };
        let last = first_of(&mut (first.frames.end..count).rev())?;
        let longest = first_of(&mut (first.frames.end..count - 1).filter(|&i| i == latest))?;
        let runs = [Some(first), last, longest].into_iter().flatten();
        Ok(runs.flat_map(|run| run.pieces(&[])).collect())
    }

    /// Its valid samples. This reads its header in every frame, and none of its samples.
    pub(in crate::io) fn pieces(&self) -> Result<Vec<Piece>> {
        let mut cursor = Cursor::new(self);
        let mut runs: Vec<(Run, Vec<Range<u64>>)> = Vec::new();
        for index in 0..self.shelf.frames.len() {
            let Some(channel) = cursor.channel(index)? else {
                continue;
            };
            match runs.last_mut() {
                Some((run, _)) if run.goes_on_with(index, &channel) => run.frames.end += 1,
                _ => runs.push((Run::new(self, index, &channel), Vec::new())),
            }
            let (run, invalid) = runs.last_mut().expect("one was just extended or added");
            let before = run.len() - channel.form.len;
            let marked = channel.invalid(cursor.reader(index)?, &self.shelf.frames[index].1)?;
            invalid.extend(marked.into_iter().map(|m| before + m.start..before + m.end));
        }
        Ok((runs
            .into_iter()
            .flat_map(|(run, invalid)| run.pieces(&invalid)))
        .collect())
    }
}

/// Reads a channel in one frame after another, and keeps the file open between them.
struct Cursor<'a> {
    channel: &'a FrameChannel,
    open: Option<(usize, Reader<'a>)>,
}

impl<'a> Cursor<'a> {
    fn new(channel: &'a FrameChannel) -> Self {
        Self {
            channel,
            open: None,
        }
    }

    fn reader(&mut self, index: usize) -> Result<&mut Reader<'a>> {
        let shelf = &self.channel.shelf;
        let file = shelf.frames[index].0;
        let open = match self.open.take() {
            Some(open) if open.0 == file => open,
            _ => (file, Reader::open(&shelf.files[file].0)?),
        };
        Ok(&mut self.open.insert(open).1)
    }

    fn channel(&mut self, index: usize) -> Result<Option<Channel>> {
        let FrameChannel { shelf, column } = self.channel;
        let ((file, frame), reader) = (&shelf.frames[index], self.reader(index)?);
        match shelf.files[*file].1.get(reader, *column, frame)? {
            Some(position) => Channel::read(reader, frame, position, &shelf.channels[*column]),
            None => Ok(None),
        }
    }
}

/// Frames that follow one another without a gap, and hold the channel in one form.
struct Run {
    channel: FrameChannel,
    id: u64,
    frames: Range<usize>,
    start: GpsTime,
    rate_hz: f64,
    form: Form,
}

impl Run {
    fn new(channel: &FrameChannel, index: usize, first: &Channel) -> Self {
        Self {
            channel: channel.clone(),
            id: unique_id(),
            frames: index..index + 1,
            start: first.start,
            rate_hz: rate_from_step(first.form.step_s),
            form: first.form.clone(),
        }
    }

    fn len(&self) -> u64 {
        self.frames.len() as u64 * self.form.len
    }

    fn goes_on_with(&self, index: usize, next: &Channel) -> bool {
        let miss = (next.start - self.start) * self.rate_hz - self.len() as f64;
        index == self.frames.end && next.form == self.form && miss.abs() < RUN_TOLERANCE
    }

    fn path(&self, index: usize) -> &Arc<Path> {
        let shelf = &self.channel.shelf;
        &shelf.files[shelf.frames[index].0].0
    }

    /// The run without the samples `invalid`, which are in order.
    fn pieces(self, invalid: &[Range<u64>]) -> Vec<Piece> {
        let run = Arc::new(self);
        let (name, form) = (run.channel.name(), &run.form);
        // Such as "0:DATA 1:CBC_CAT1".
        let bits = (form.unit.split_whitespace()).filter_map(|word| Some(word.split_once(':')?.1));
        let role = Role::of(name, &bits.collect::<Vec<_>>());
        let calibration = Calibration::new(&form.unit, form.slope, form.bias);
        let starts = [0].into_iter().chain(invalid.iter().map(|gap| gap.end));
        let ends = invalid.iter().map(|gap| gap.start).chain([run.len()]);
        let piece = |(start, end): (u64, u64)| Piece {
            name: name.to_owned(),
            role,
            path: Arc::clone(run.path(run.frames.start + (start / form.len) as usize)),
            start: run.start + start as f64 / run.rate_hz,
            rate_hz: run.rate_hz,
            len: end - start,
            full_scale: form.full_scale,
            calibration: calibration.clone(),
            store: Arc::clone(&run) as Arc<dyn Store>,
            offset: start,
        };
        (starts
            .zip(ends)
            .filter(|(start, end)| start < end)
            .map(piece))
        .collect()
    }

    fn frame(&self, cursor: &mut Cursor, index: usize) -> Result<Channel> {
        let channel = cursor
            .channel(index)?
            .filter(|c| c.form.len == self.form.len);
        channel.ok_or_else(|| damaged(self.path(index), "it changed while it was read"))
    }
}

impl Store for Run {
    fn read(&self, first: u64, out: &mut [f64], caches: &Caches) -> Result<()> {
        let frames_in_page = (PAGE_SAMPLES / self.form.len).max(1);
        let page_len = frames_in_page * self.form.len;
        let mut cursor = Cursor::new(&self.channel);
        in_pages(first, out, page_len, |number, first, out| {
            let index = self.frames.start + (number * frames_in_page) as usize;
            if page_len > MAX_SAMPLES_IN_MEMORY {
                let binary = caches.files.get((self.id, number), 1, || {
                    let vector = self.frame(&mut cursor, index)?.vector;
                    vector.on_disk(cursor.reader(index)?, self.path(index))
                })?;
                return binary.read(first, out, caches);
            }
            let frames = index..self.frames.end.min(index + frames_in_page as usize);
            let len = frames.len() as u64 * self.form.len;
            let page = caches.page((self.id, number), len, || {
                let mut page = Vec::with_capacity(len as usize);
                for index in frames {
                    let vector = self.frame(&mut cursor, index)?.vector;
                    page.extend(vector.samples(cursor.reader(index)?)?);
                }
                Ok(page)
            })?;
            page.read(first, out, caches)
        })
    }
}
