//! GWF, the frame format of the gravitational-wave observatories, in versions 6, 8 and 9.
//!
//! A file is a chain of structures. Each frame holds channels, which point to the vectors with
//! their samples. A table of contents says where each channel of each frame lies.
//!
//! A run may have 86,400 frames a day, of thousands of channels. So nothing is kept for each
//! channel of each frame: files with the same channels share one list of them, and a channel's
//! places are looked up in the file when its samples are read.
//!
//! Opening reads each channel's header in the first and the last frame. If a frame has two channels of
//! one kind and name, the one in the table of contents counts. From version 8 on, the checksum of each
//! structure that is used is verified, a vector's when its samples are first read. In version 6 that of
//! the whole file is.

#[cfg(test)]
pub(super) mod builder;
mod channel;
mod compression;
mod contents;
mod run;
mod structure;
#[cfg(test)]
mod tests;
mod vector;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use super::series::naming::{self, Origin};
use super::series::options::Source;
use crate::{GpsTime, Monitor, Result};
use channel::Kind;
use contents::{Contents, Frame, Places};
pub(super) use run::FrameChannel;

/// The frame files of a recording, while they are opened.
#[derive(Clone, Default)]
pub(super) struct Catalogue {
    shelves: Vec<Shelf>,
    /// The index in `shelves`, by what decides the channels' names.
    known: HashMap<(Vec<(Kind, String)>, Origin), usize>,
}

/// Files that list the same channels.
#[derive(Clone)]
struct Shelf {
    /// As the files list them.
    channels: Vec<(Kind, String)>,
    /// Each channel's name in the recording; `None` for one of another detector.
    names: Vec<Option<String>>,
    files: Vec<(Arc<Path>, Places)>,
    /// Each with its index in `files`; in order of time, once all are known.
    frames: Vec<(usize, Frame)>,
    /// The index of the frame that ends last.
    latest: usize,
}

impl Catalogue {
    /// Adds the file `source`, and says whether it has any channel.
    pub(super) fn add(&mut self, source: &Source, monitor: &dyn Monitor) -> Result<bool> {
        let path: Arc<Path> = source.path.as_path().into();
        let Contents {
            channels,
            frames,
            places,
        } = Contents::read(&path)?;
        if channels.is_empty() {
            return Ok(false);
        }
        let entry = self.known.entry((channels, Origin::of(source)));
        let index = *entry.or_insert_with_key(|(channels, origin)| {
            let stored: Vec<&str> = channels.iter().map(|(_, name)| name.as_str()).collect();
            self.shelves.push(Shelf {
                names: naming::assign_detector(&stored, origin, &path, monitor),
                channels: channels.clone(),
                files: Vec::new(),
                frames: Vec::new(),
                latest: 0,
            });
            self.shelves.len() - 1
        });
        let shelf = &mut self.shelves[index];
        let file = shelf.files.len();
        (shelf.frames).extend(frames.into_iter().map(|frame| (file, frame)));
        shelf.files.push((path, places));
        Ok(true)
    }

    /// Every channel of every shelf. None has been read yet.
    pub(super) fn channels(self) -> Vec<FrameChannel> {
        let mut channels = Vec::new();
        for mut shelf in self.shelves {
            let path = |file: usize| &shelf.files[file].0;
            (shelf.frames).sort_by(|(a, x), (b, y)| (x.start, path(*a)).cmp(&(y.start, path(*b))));
            let end = |&index: &usize| -> GpsTime { shelf.frames[index].1.end };
            shelf.latest = (0..shelf.frames.len()).max_by_key(end).unwrap_or(0);
            let shelf = Arc::new(shelf);
            let named = (0..shelf.names.len()).filter(|&column| shelf.names[column].is_some());
            channels.extend(named.map(|column| FrameChannel::new(&shelf, column)));
        }
        channels
    }
}
