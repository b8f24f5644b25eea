//! Which frames and channels a file has, and where: from its table of contents, or by a walk
//! through all its structures.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;

use super::channel::Kind;
use super::structure::{DICTIONARY_CLASS, Reader, Structure};
use crate::io::damaged;
use crate::{GpsTime, Result};

/// The seconds are unsigned, but writers store times below zero in them, and LAL reads them so.
/// This is the year 2081.
const FIRST_NEGATIVE_S: u32 = 3_200_000_000;
/// Bounds the places of a file without a table of contents to 1 GiB.
const MAX_WALKED_PLACES: usize = 1 << 27;

pub(super) struct Contents {
    pub channels: Vec<(Kind, String)>,
    pub frames: Vec<Frame>,
    pub places: Places,
}

#[derive(Clone)]
pub(super) struct Frame {
    /// Its number in its file.
    pub index: usize,
    pub start: GpsTime,
    pub end: GpsTime,
    pub bytes: Range<u64>,
}

/// The position of each channel in each frame of a file.
#[derive(Clone)]
pub(super) enum Places {
    /// For each kind, how many channels there are and where the table of contents lists them.
    Listed { frames: u64, lists: [(u64, u64); 3] },
    /// By channel and frame.
    Walked(Vec<Vec<u64>>),
}

impl Places {
    /// `None` if the frame lacks that channel.
    pub(super) fn get(
        &self,
        reader: &mut Reader,
        column: usize,
        frame: &Frame,
    ) -> Result<Option<u64>> {
        let position = match self {
            Self::Walked(places) => places[column].get(frame.index).copied().unwrap_or(0),
            Self::Listed { frames, lists } => {
                let (mut column, mut lists) = (column as u64, &lists[..]);
                while let [(count, _), rest @ ..] = lists
                    && column >= *count
                {
                    (column, lists) = (column - count, rest);
                }
                reader.go_to(lists[0].1 + 8 * (column * frames + frame.index as u64))?;
                reader.u64()?
            }
        };
        Ok((position != 0).then_some(position))
    }
}

impl Contents {
    pub(super) fn read(path: &Path) -> Result<Self> {
        // Whatever is wrong with a table of contents, the walk either does without or names.
        match Self::listed(&mut Reader::open(path)?) {
            Ok(Some(contents)) if !contents.channels.is_empty() => Ok(contents),
            _ => Self::walked(&mut Reader::open(path)?),
        }
    }

    fn listed(reader: &mut Reader) -> Result<Option<Self>> {
        let (size, is_old) = (reader.size(), reader.version == 6);
        let last_bytes = match reader.version {
            6 => 42,
            8 => 46,
            _ => 50,
        };
        reader.go_to(size.saturating_sub(last_bytes))?;
        let last = reader.next_structure()?;
        reader.verify(last, 8)?;
        let (_frames, bytes) = (reader.u32()?, reader.u64()?);
        reader.skip(if is_old { 8 } else { 0 })?;
        let distance = reader.u64()?;
        if last.end != size || bytes != size || !(1..size).contains(&distance) {
            return Ok(None);
        }
        if !last.has_checksum {
            reader.verify_file(last)?;
        }
        let table = reader.structure_at(size - distance)?;
        reader.verify(table, 4)?;
        let frames = listed_frames(reader, table)?;
        if frames.is_empty() || !skip_to_channels(reader)? {
            return Ok(None);
        }
        let (mut channels, mut lists) = (Vec::new(), [(0, 0); 3]);
        for (kind, list) in Kind::ALL.into_iter().zip(&mut lists) {
            let count = reader.count()?;
            for _ in 0..count {
                channels.push((kind, reader.string()?));
            }
            // An ADC's channel and group numbers.
            reader.skip(if kind == Kind::Adc { 8 * count } else { 0 })?;
            *list = (count, reader.position());
            reader.skip((8 * count).saturating_mul(frames.len() as u64))?;
        }
        let places = Places::Listed {
            frames: frames.len() as u64,
            lists,
        };
        Ok(Some(Self {
            channels,
            frames,
            places,
        }))
    }

    fn walked(reader: &mut Reader) -> Result<Self> {
        let path = reader.path;
        let mut classes = HashMap::from([(DICTIONARY_CLASS, "FrSH".to_owned())]);
        let (mut frames, mut open) = (Vec::new(), None::<Frame>);
        let (mut columns, mut places) = (HashMap::new(), Vec::<Vec<u64>>::new());
        let mut all_have_checksums = true;
        loop {
            let structure = reader.next_structure()?;
            let class = classes.get(&structure.id.0).map_or("", String::as_str);
            all_have_checksums &= structure.has_checksum;
            match class {
                // Checked when its samples are read, so that opening does not read the whole file.
                "FrVect" => {}
                "FrEndOfFile" => reader.verify(structure, 8)?,
                _ => reader.verify(structure, 4)?,
            }
            match (class, Kind::of_class(class)) {
                ("FrSH", _) => {
                    let name = reader.string()?;
                    classes.insert(reader.u16()?, name);
                }
                ("FrameH", _) if open.is_none() => {
                    reader.string()?;
                    // Run, frame number and quality word.
                    reader.skip(12)?;
                    let time = (reader.u32()?, reader.u32()?);
                    // Leap seconds.
                    reader.skip(if reader.version < 9 { 2 } else { 0 })?;
                    let duration_s = reader.f64()?;
                    open = Some(Frame::new(frames.len(), time, duration_s, structure.start));
                }
                (_, Some(kind)) if open.is_some() => {
                    let column = *columns
                        .entry((kind, reader.string()?))
                        .or_insert(places.len());
                    places.resize_with(columns.len(), Vec::new);
                    if places.len() * frames.len() > MAX_WALKED_PLACES {
                        return Err(damaged(path, "it is too large to lack a table of contents"));
                    }
                    // Of two with one name, the last counts, as in a table of contents.
                    places[column].resize(frames.len(), 0);
                    places[column].push(structure.start);
                }
                ("FrEndOfFrame", _) if let Some(mut frame) = open.take() => {
                    frame.bytes.end = structure.end;
                    frames.push(frame);
                }
                ("FrameH" | "FrEndOfFrame", _) | (_, Some(_)) => {
                    return Err(damaged(path, "a frame lacks its header or its end"));
                }
                ("FrEndOfFile", _) => {
                    if structure.end != reader.size() || open.is_some() {
                        return Err(damaged(path, "its end marker is not at its end"));
                    }
                    if !all_have_checksums {
                        reader.verify_file(structure)?;
                    }
                    break;
                }
                _ => {}
            }
        }
        let mut channels: Vec<((Kind, String), usize)> = columns.into_iter().collect();
        channels.sort();
        let take = |&(_, column): &(_, usize)| std::mem::take(&mut places[column]);
        let mut places: Vec<Vec<u64>> = channels.iter().map(take).collect();
        places.iter_mut().for_each(Vec::shrink_to_fit);
        Ok(Self {
            channels: channels.into_iter().map(|(channel, _)| channel).collect(),
            frames,
            places: Places::Walked(places),
        })
    }
}

impl Frame {
    fn new(index: usize, (seconds, nanos): (u32, u32), duration_s: f64, position: u64) -> Self {
        let seconds = match seconds {
            FIRST_NEGATIVE_S.. => seconds.cast_signed().into(),
            _ => seconds.into(),
        };
        let start = GpsTime::from_seconds(seconds) + f64::from(nanos) * 1e-9;
        Self {
            index,
            start,
            end: start + duration_s,
            bytes: position..position,
        }
    }
}

/// The frames of the table of contents `table`, whose arrays each have an entry for every frame.
fn listed_frames(reader: &mut Reader, table: Structure) -> Result<Vec<Frame>> {
    fn array<T>(count: u64, mut next: impl FnMut() -> Result<T>) -> Result<Vec<T>> {
        (0..count).map(|_| next()).collect()
    }
    // Version 9 has the file's name in place of the leap seconds, and fewer arrays.
    let is_old = reader.version < 9;
    match is_old {
        true => reader.skip(2)?,
        false => drop(reader.string()?),
    }
    let count = reader.count()?;
    let old_count = if is_old { count } else { 0 };
    // Quality words.
    reader.skip(4 * count)?;
    let seconds = array(count, || reader.u32())?;
    let nanos = array(count, || reader.u32())?;
    let durations_s = array(count, || reader.f64())?;
    // Run and frame numbers.
    reader.skip(8 * old_count)?;
    let mut positions = array(count, || reader.u64())?;
    // Where the first structure of four kinds lies.
    reader.skip(32 * old_count)?;
    let frame = |i: usize| Frame::new(i, (seconds[i], nanos[i]), durations_s[i], positions[i]);
    let mut frames: Vec<Frame> = (0..count as usize).map(frame).collect();
    positions.sort_unstable();
    for frame in &mut frames {
        let next = positions.partition_point(|&position| position <= frame.bytes.start);
        frame.bytes.end = positions.get(next).copied().unwrap_or(table.start);
    }
    Ok(frames)
}

/// Passes the dictionary, the detectors and the static data. `false` if their layout is unsure.
fn skip_to_channels(reader: &mut Reader) -> Result<bool> {
    let strings =
        |reader: &mut Reader, count| (0..count).try_for_each(|_| reader.string().map(drop));
    let classes = reader.count()?;
    reader.skip(2 * classes)?;
    strings(reader, classes)?;
    let detectors = reader.count()?;
    strings(reader, detectors)?;
    reader.skip(8 * detectors)?;
    if reader.version == 9 {
        return Ok(true);
    }
    let kinds = reader.count()?;
    if reader.version == 6 {
        return Ok(kinds == 0);
    }
    strings(reader, 2 * kinds)?;
    reader.skip(4 * kinds)?;
    let instances = reader.count()?;
    reader.skip(20 * instances)?;
    Ok(true)
}
